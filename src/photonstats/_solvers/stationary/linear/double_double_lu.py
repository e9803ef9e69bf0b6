"""LU in double-doubles with complete pivoting, P A Q = L U: slow, and the last resort.

Its pivots tell a singular system from a merely slow one. `_numerics/linear/dense_lu.py` has the source.
"""

import numpy as np

from ...._numerics.linear.dense_lu import complete_pivoting
from ..system import Method, Preconditioner, SingularError, System
from ..uniqueness import SLOWEST_RATE

# With more unknowns than this it would take minutes.
LARGEST_DOUBLE_DOUBLE = 1800


def double_double_lu(size: int) -> Method:
    return Method(_prepare, 10.0 * size**3)


def _prepare(system: System) -> Preconditioner:
    least = system.fastest_rate() * (np.arange(system.size) >= system.constraints.rows)
    try:
        solve = complete_pivoting(system.dense(system.first, parts=2), SLOWEST_RATE, least)
    except np.linalg.LinAlgError:
        raise SingularError(system.first) from None
    return lambda right_side, rough=False: solve(right_side)
