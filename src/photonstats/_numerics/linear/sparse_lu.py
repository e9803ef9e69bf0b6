"""Sparse LU with threshold pivoting, by SuperLU, which is kept from input that would crash it.

Demmel, Eisenstat, Gilbert, Li and Liu, SIAM J. Matrix Anal. Appl. 20, 720 (1999).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ..._arrays import Complexes

# A diagonal pivot is kept unless it is below this fraction of its column, so the fill stays as planned.
_PIVOT_THRESHOLD = 0.01


def sparse_lu(matrix: sparse.csr_array) -> Callable[[Complexes], Complexes]:
    """Solves with a real or complex matrix. Raises `LinAlgError` if it is singular or not finite."""
    rows = sparse.csr_matrix(matrix, dtype=np.result_type(matrix.dtype, float), copy=True)
    rows.check_format(full_check=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    size = rows.shape[0]
    if rows.shape != (size, size) or not size:
        raise ValueError("mismatched shapes")
    if not np.isfinite(rows.data).all():
        raise np.linalg.LinAlgError("The matrix is not finite.")
    # SuperLU reads outside its arrays when a column has no row left to pivot on.
    if not rows.diagonal().all() and structural_rank(rows) < size:
        raise np.linalg.LinAlgError("The matrix is structurally singular.")
    scale = np.maximum(np.maximum.reduceat(abs(rows.data), rows.indptr[:-1]), np.finfo(float).tiny)
    rows.data /= scale.repeat(np.diff(rows.indptr))
    try:
        factors = splu(rows.tocsc(), "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError("The matrix is singular.") from error
    return lambda columns: np.asarray(factors.solve((columns.T / scale).T))
