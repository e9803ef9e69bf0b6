"""Convolution with a piecewise polynomial on evenly spaced cells, as a sum over a comb.

Such a density is sum_kj K_kj b_j(u - u_k), where b_j are the Lagrange polynomials of one cell and K_kj its
values at their nodes. Each b_j is convolved with f once, and a time then costs one evaluation for each K_kj.
"""

from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._runtime.threads import checkpoint
from .chebyshev import transform
from .curves import TERMS, Curve, Function, distinct, tabulated

# Fewer cells than this are integrated one by one. The others may differ in length by this share.
_FEWEST_CELLS, _UNEVEN = 16, 1e-10
_BATCH = 2**15


def is_comb(density: Curve) -> bool:
    lengths = np.diff(density.edges)
    low_degree = density.series.shape[2] < TERMS
    return bool(low_degree and len(lengths) >= _FEWEST_CELLS and np.ptp(lengths) < _UNEVEN * lengths[0])


def combed(curve: Curve, density: Curve, floor: float) -> Function:
    """times -> the convolution there, with the shape (times, components)."""
    (cells, _, terms), edges = density.series.shape, density.edges
    to_series, ends = transform(terms)[1], np.array([0, (edges[-1] - edges[0]) / cells])
    weights = density.series[:, 0] @ np.linalg.inv(to_series)
    blurred = tabulated(
        partial(curve.convolved, Curve(ends, to_series[None], ends)),
        distinct(np.append(np.add.outer(curve.corners, ends), curve.edges)),
        floor=0,
        noise=floor,
    )
    # One matrix product then sums over cells and nodes, for all components.
    components = curve.series.shape[1]
    weights = (weights[:, None, :, None] * np.eye(components)[:, None]).reshape(-1, components)

    def convolution(times: Floats) -> Floats:
        values, stride = np.empty((len(times), components)), 1 + _BATCH // cells
        for part in (slice(start, start + stride) for start in range(0, len(times), stride)):
            checkpoint()
            values[part] = (
                blurred((times[part, None] - edges[:-1]).ravel()).reshape(-1, len(weights)) @ weights
            )
        return values

    return convolution
