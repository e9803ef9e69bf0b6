"""Dense LU: in doubles by LAPACK, and in double-doubles with complete pivoting.

Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._arrays import Complexes, DoubleDoubles, Floats
from ..._runtime.threads import checkpoint
from .elimination import eliminate, substitute

# The elimination looks for an interruption after this many steps.
_STEPS_BETWEEN_CHECKPOINTS = 32


class LU:
    """A factorisation that overwrites its matrix. If that is singular or not finite, no solution is finite.

    Pivots are sought along the rows, so it does not matter that the rows range in size from slow rates to
    level gaps. If they are sought `down_columns`, the unknowns may range in size instead, and the matrix is
    not overwritten.
    """

    def __init__(self, matrix: Complexes, *, down_columns: bool = False) -> None:
        if matrix.shape != (len(matrix), len(matrix)) or not matrix.size:
            raise ValueError("mismatched shapes")
        if not np.isfinite(matrix).all():
            # Some builds of LAPACK pick a pivot outside the matrix when they compare with NaN.
            matrix = np.zeros_like(matrix)
        real = matrix.dtype == float
        factorise: Any = lapack.dgetrf if real else lapack.zgetrf
        self._substitute: Any = lapack.dgetrs if real else lapack.zgetrs
        # LAPACK reads a C-ordered matrix as its transpose, and pivots down the columns of what it reads.
        self._transposed = not down_columns
        self._factors, self._pivots, _ = factorise(
            matrix.T if self._transposed else matrix, overwrite_a=self._transposed
        )

    def solve(self, columns: Complexes) -> Complexes:
        if len(columns) != len(self._pivots):
            raise ValueError("mismatched shapes")
        if not columns.size:
            return columns.copy()
        return np.asarray(self._substitute(self._factors, self._pivots, columns, trans=self._transposed)[0])


def inverse(matrix: Floats) -> Floats:
    """The inverse by `LU`, which overwrites the matrix."""
    return np.ascontiguousarray(LU(matrix).solve(np.eye(len(matrix)))) if len(matrix) else matrix


def row_scales(matrix: Floats, least: Floats | float = 0.0) -> Floats:
    """A column of powers of two that bring each row, taken as no smaller than `least`, to about 1."""
    return np.asarray(np.ldexp(1.0, -np.frexp(np.maximum(abs(matrix).max(axis=1), least))[1])[:, None])


def complete_pivoting(
    matrix: DoubleDoubles, floor: float = 0.0, least: Floats | float = 0.0
) -> Callable[[DoubleDoubles], DoubleDoubles]:
    """A function that solves for one column (2, size, 1). Making it overwrites the `matrix`.

    Its rows are first multiplied by their `row_scales`. A pivot below `floor` then raises `LinAlgError`.
    """
    size, scales = matrix.shape[1], row_scales(matrix[0], least)
    matrix *= scales
    rows, columns = np.arange(size, dtype=np.intc), np.arange(size, dtype=np.intc)
    for begin in range(0, size, _STEPS_BETWEEN_CHECKPOINTS):
        checkpoint()
        end = min(begin + _STEPS_BETWEEN_CHECKPOINTS, size)
        if eliminate(matrix, rows, columns, begin, end, floor) < end:
            raise np.linalg.LinAlgError("The matrix is singular.")

    def solve(right_side: DoubleDoubles) -> DoubleDoubles:
        permuted, x = np.ascontiguousarray((scales * right_side)[:, rows, 0]), np.empty((2, size, 1))
        substitute(matrix, permuted)
        x[:, columns, 0] = permuted
        return x

    return solve
