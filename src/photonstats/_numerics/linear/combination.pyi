from collections.abc import Sequence

from ..._arrays import DoubleDoubles, Floats
from ..double_double.kernels import Rows

class Combination:
    size: int
    points: int
    elements: int
    def __init__(self, matrices: Sequence[Rows], coefficients: Floats, constraints: Rows) -> None: ...
    def residual(self, x: DoubleDoubles, right_side: DoubleDoubles | float) -> DoubleDoubles: ...
