"""Pole expansion of a matrix pencil: a whole sweep for the price of one eigen-decomposition.

Along a setting that enters linearly, A(t) = A + t D. Let c be the coordinates that D touches, and eliminate
the rest r. That leaves the Schur complement

    S + t D_cc = S V (1 + t Lambda) V^-1,    S = A_cc - A_cr A_rr^-1 A_rc,

where S^-1 D_cc = V Lambda V^-1 is diagonalised once. A_rr is singular where only the light links the
ground levels, and other methods then serve. It gains where a block LU fills in, as under a drive that is as
strong as the level spacing: 3.5 times on such a molecule of 20 levels, and 10 times on a full matrix.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from functools import partial

import numpy as np

from ...._arrays import DoubleDoubles, Flags, Floats
from ...._numerics.double_double.sparse_matrix import dense_sum
from ...._numerics.linear.dense_lu import inverse
from ...._numerics.linear.poles import LARGEST_DIAGONALISED, Poles, diagonalisation_operations
from ...._numerics.linear.sparse_solver import LANES
from ...._runtime.limits import MAX_DENSE_UNKNOWNS
from ..system import Method, Preconditioner, Shortcut, System

# A is taken at this fraction of the sample's range. It is no simple one, where a line or a point might lie.
_ORIGIN = 0.381966
# A batch has about this many unknowns in all, so that it stays in cache.
_BATCH_NUMBERS = 2**15


def pencil(sample: System, swept: str) -> Shortcut | None:
    """The shortcut along the setting `swept`, or None if the matrix is too large to diagonalise."""
    if sample.size > MAX_DENSE_UNKNOWNS or not (slope := sample.slope(swept)):
        return None
    touched = np.zeros(sample.size, bool)
    for matrix, _ in slope:
        touched[matrix.indices] = touched[matrix.counts > 0] = True
    size, poles = sample.size, int(np.count_nonzero(touched))
    if not 0 < poles <= LARGEST_DIAGONALISED:
        return None
    operations = 2.5 * size * (size + poles + 200) + 20 * sample.matrix.elements + 3e4
    setup = diagonalisation_operations(poles) + 2.0 * size**3
    return Shortcut(partial(_expand, swept, touched, operations), setup, operations)


def _expand(swept: str, touched: Flags, operations: float, sample: System) -> Method:
    values, (c,), (r,) = sample.settings[swept], touched.nonzero(), (~touched).nonzero()
    origin = (1 - _ORIGIN) * values.min() + _ORIGIN * values.max()
    (slope,) = dense_sum(*zip(*sample.slope(swept), strict=True))
    slope[: sample.constraints.rows] = 0
    (matrix,) = sample.dense(sample.first | {swept: origin})
    rest = inverse(matrix[r][:, r])
    feeding, following = matrix[c][:, r] @ rest, rest @ matrix[r][:, c]
    green = inverse(matrix[c][:, c] - matrix[c][:, r] @ following)
    poles = Poles(green @ slope[c][:, c])
    to_poles, from_poles = np.empty((len(c), sample.size)), np.empty((sample.size, len(c)))
    to_poles[:, c] = duals = poles.duals @ green
    to_poles[:, r], from_poles[c], from_poles[r] = -duals @ feeding, poles.vectors, -following @ poles.vectors

    def prepare(system: System) -> Preconditioner:
        divide = poles.divider(shifts := 1 / (origin - system.settings[swept]))

        def solve(right_side: DoubleDoubles, rough: bool = False) -> Floats:
            x = from_poles @ (divide(to_poles @ right_side[0]) * -shifts)
            x[r] += rest @ right_side[0, r]
            return np.asarray(x[None])

        return solve

    batch = max(_BATCH_NUMBERS // sample.size // LANES, 2) * LANES
    return Method(prepare, operations, batch, lambda _: origin - 1 / poles.values[poles.values != 0])
