"""Convolution with a piecewise polynomial on evenly spaced cells, as a sum over a comb.

Such a density is sum_kj K_kj b_j(u - u_k), where b_j are the Lagrange polynomials of one cell and K_kj its
values at their nodes. Each b_j is convolved with f once, and a time then costs one evaluation for each K_kj.
Times that lie whole cells apart, as the bins of a histogram do, share those evaluations.
"""

from functools import partial

import numpy as np
from scipy import fft

from ..._arrays import Floats, Integers
from ..._runtime.threads import checkpoint
from .chebyshev import transform, values_at_nodes
from .curves import TERMS, Curve, distinct, tabulated

# A density with fewer cells than this is quicker to integrate cell by cell.
_FEWEST_CELLS = 16
# Cells count as equally long, and times as whole cells apart, within this share of a cell.
_UNEVEN = 1e-10
# So many values are evaluated at once, which keeps them in the cache.
_BATCH = 2**15
# A Fourier transform is tried only if it serves at least this many times.
_FEWEST_TIMES = 32
# Wrapping a histogram around a train's period splits its bins into a few runs, each evenly spaced.
_MOST_RUNS = 8
# A value from a Fourier transform is kept if the transform's rounding is below this share of it.
_TOLERANCE = 1e-10


def is_comb(density: Curve) -> bool:
    """Whether the density has many cells of one length and of a low degree."""
    lengths = np.diff(density.edges)
    low_degree = density.series.shape[2] < TERMS
    return bool(low_degree and len(lengths) >= _FEWEST_CELLS and np.ptp(lengths) < _UNEVEN * lengths[0])


class Comb:
    """The convolution of a `curve` with a `density` for which `is_comb` holds.

    Errors below the share `floor` of the curve's largest value do not matter.
    """

    def __init__(self, curve: Curve, density: Curve, floor: float) -> None:
        (cells, _, terms), edges = density.series.shape, density.edges
        self._teeth, self._step = edges[:-1], (edges[-1] - edges[0]) / cells
        self._components = curve.series.shape[1]
        to_series, ends = transform(terms)[1], np.array([0, self._step])
        self._weights = density.series[:, 0] @ values_at_nodes(terms)
        self._blurred = tabulated(
            partial(curve.convolved, Curve(ends, to_series[None], ends)),
            distinct(np.append(np.add.outer(curve.corners, ends), curve.edges)),
            floor=0,
            noise=floor,
        )

    def __call__(self, times: Floats) -> Floats:
        """The values at any times, with the shape (times, components)."""
        # One matrix product sums over cells and nodes, for all components.
        identity = np.eye(self._components)[:, None]
        weights = (self._weights[:, None, :, None] * identity).reshape(-1, self._components)
        values, stride = np.empty((len(times), self._components)), 1 + _BATCH // len(self._teeth)
        for part in (slice(start, start + stride) for start in range(0, len(times), stride)):
            checkpoint()
            arguments = (times[part, None] - self._teeth).ravel()
            values[part] = self._blurred(arguments).reshape(-1, len(weights)) @ weights
        return values

    def where_evenly_spaced(self, times: Floats) -> Floats:
        """The values that a few Fourier transforms give to full accuracy, and NaN in place of the others."""
        values, left = np.full((len(times), self._components), np.nan), np.arange(len(times))
        for _ in range(_MOST_RUNS):
            if len(left) < _FEWEST_TIMES:
                break
            origin = times[left[len(left) // 2]]
            places = (times[left] - origin) / self._step
            whole = np.rint(places)
            run = abs(places - whole) < _UNEVEN
            # The transform needs every tooth between the first time and the last, asked for or not.
            if (count := run.sum()) >= _FEWEST_TIMES and np.ptp(whole[run]) < count * len(
                self._teeth
            ) / TERMS:
                values[left[run]] = self._transformed(origin, whole[run].astype(np.int64))
            left = left[~run]
        return values

    def _transformed(self, origin: float, places: Integers) -> Floats:
        """The values at origin + places * step, as a discrete convolution."""
        first = places.min() - (len(self._teeth) - 1)
        arguments = origin - self._teeth[0] + self._step * np.arange(first, places.max() + 1)
        samples = self._blurred(arguments).T.copy().reshape(self._components, -1, len(arguments))
        length = fft.next_fast_len(len(arguments), real=True)
        product = (fft.rfft(samples, length) * fft.rfft(self._weights.T, length)).sum(axis=1)
        values = fft.irfft(product, length)[:, places - first]
        # Every value has the rounding of the largest ones, which would swamp the far tail of a decay.
        rounding = np.finfo(float).eps * abs(samples).max(axis=2) @ abs(self._weights).sum(axis=0)
        return np.where(_TOLERANCE * abs(values) > rounding[:, None], values, np.nan).T
