"""Sparse LU with threshold pivoting, P A Q = L U, for a large point on which static pivots have failed.

`_numerics/linear/sparse_lu.py` has the source.
"""

import numpy as np
from scipy import sparse

from ...._numerics.linear.sparse_lu import sparse_lu
from ...._numerics.linear.sparse_solver import complete_factorisation
from ..system import Method, Preconditioner, System

# If a block LU of the same matrix needs more products of blocks than this, this one would take minutes.
_MOST_UPDATES = 1e10


def pivoted_sparse_lu(size: int) -> Method:
    return Method(_prepare, 10.0 * size**3)


def _prepare(system: System) -> Preconditioner | None:
    like = complete_factorisation(system.matrix, system.layout)
    if like is None or like.fill.updates > _MOST_UPDATES:
        return None
    matrix = system.sum_of_terms()
    try:
        solve = sparse_lu(sparse.vstack([system.constraints.rounded(), matrix[system.constraints.rows :]]))
    except np.linalg.LinAlgError:
        return None
    return lambda right_side, rough=False: np.ascontiguousarray(solve(right_side[0]))[None]
