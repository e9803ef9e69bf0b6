"""Which energies and frequencies count as equal."""

import numpy as np

from .._arrays import Floats, Integers

# Sums, differences and eigenvalues are uncertain by this share of the largest value that went into them.
ROUNDING = 40 * float(np.finfo(float).eps)


def cluster(values: Floats, scale: float) -> Integers:
    """Ascending labels 0, 1, ..., shared by values equal up to the rounding of energies of size `scale`."""
    order = np.argsort(values, kind="stable")
    labels = np.zeros(len(values), np.intp)
    labels[order[1:]] = np.cumsum(np.diff(values[order]) > ROUNDING * scale)
    return labels
