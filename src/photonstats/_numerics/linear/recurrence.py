"""The linear recurrence of a decay that is fed step by step. It is a bidiagonal system, which BLAS solves."""

import numpy as np
from scipy.linalg import blas

from ..._arrays import Floats


def decaying_sums(kept: Floats | float, fed: Floats) -> Floats:
    """x_0 = 0, and x_(k+1) = kept_k x_k + fed_k."""
    band = np.zeros((2, len(fed) + 1), order="F")
    band[1, :-1] = -kept
    return np.asarray(blas.dtbsv(1, band, np.append(0, fed), lower=True, diag=True))
