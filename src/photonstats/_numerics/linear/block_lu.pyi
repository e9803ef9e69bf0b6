from .block_pattern import Fill
from .combination import Combination

class BlockLU:
    approximate: bool
    def __init__(self, matrix: Combination, fill: Fill) -> None: ...
