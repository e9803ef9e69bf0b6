from collections.abc import Callable

from ..._arrays import DoubleDoubles, Flags, Floats
from ..double_double.kernels import Rows
from .combination import Combination

SUSPECT: float

def refine(
    matrix: Combination,
    preconditioner: Callable[[DoubleDoubles], Floats],
    right_side: DoubleDoubles,
    readout: Rows,
    polish: bool,
    floor: float = 0.0,
    noise: Floats | None = None,
) -> tuple[DoubleDoubles, DoubleDoubles, Flags]: ...
def patternless(size: int, points: int) -> DoubleDoubles: ...
def trusted(matrix: Combination, preconditioner: Callable[[DoubleDoubles], Floats]) -> Flags: ...
