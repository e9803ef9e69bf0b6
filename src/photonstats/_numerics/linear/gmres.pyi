from ..._arrays import Floats
from .block_lu import BlockLU
from .combination import Combination

class Gmres:
    steps: int
    def __init__(self, matrix: Combination, factors: BlockLU, patience: float = ...) -> None: ...
    def __call__(self, right_side: Floats, rough: bool = False) -> Floats: ...
