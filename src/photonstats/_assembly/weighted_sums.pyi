from collections.abc import Sequence

from .._arrays import Floats, Integers
from .._numerics.double_double.kernels import Rows

def weighted_sums(
    stacks: Sequence[Rows], weights: Floats, levels: int = 0, pivot: int = 0, traced: Sequence[int] = ()
) -> tuple[tuple[Integers, Integers, Floats, Floats], Floats]: ...
