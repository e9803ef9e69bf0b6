from ..._arrays import Integers
from .combination import Combination

class Couplings:
    size: int
    nodes: int
    kept: int
    dropped: int
    def __init__(self, matrix: Combination, singles: int, always: int, threshold: float) -> None: ...
    def graph(self) -> Integers: ...

class Fill:
    couplings: Couplings
    blocks: int
    updates: float
    def __init__(self, couplings: Couplings, order: Integers | None, limit: float) -> None: ...
