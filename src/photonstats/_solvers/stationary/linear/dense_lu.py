"""Dense LU with partial pivoting, P A = L U, point by point. `_numerics/linear` has the source."""

from ...._numerics.linear.dense_lu import LU
from ..system import Method, Preconditioner, System


def dense_lu(size: int) -> Method:
    return Method(_prepare, 1e6 + size**2 * (0.25 * size + 150))


def _prepare(system: System) -> Preconditioner:
    factors = LU(system.dense(system.first)[0])
    return lambda right_side, rough=False: factors.solve(right_side[0])[None]
