"""The samples G(exp(i a_k)), a_k = 2 pi k / M, that Fourier inversion needs, from few evaluations of G.

The generating function G of a wide distribution is negligible at most angles, or else smooth, and
Chebyshev interpolation fills those intervals. Only near a = 0 does every sample have to be computed.
The inversion is that of Abate and Whitt, Oper. Res. Lett. 12, 245 (1992), at |s| = 1.
"""

from collections.abc import Callable
from itertools import pairwise
from math import isqrt

import numpy as np

from ..._arrays import Complexes, Floats
from .chebyshev import Interpolant, chebyshev_nodes

# Each interval is interpolated from this many Chebyshev nodes.
_NODES = 33
# An interval with no more samples than this is computed, since interpolating it would save too little.
_SHORTEST_INTERPOLATED = 48
# The interpolant is evaluated at this many samples at a time, which bounds the memory.
_BATCH = 4096
# A value of G below this is far below the rounding of the transform, in which G(1) = 1.
_NEGLIGIBLE = 1e-18
# An interval is resolved once its last Chebyshev coefficients fall below this share of its values.
_RESOLVED = 2e-15
# Coefficients that level off below this share are the rounding noise of G, which more nodes cannot remove.
_NOISE = 1e-12


def characteristic_function(
    function: Callable[[Floats], Complexes], length: int, group: int, advance: Callable[[int], object]
) -> Complexes:
    """`function` at the angles 2 pi k / length, for k from 0 to length // 2.

    Counts that come in groups of q make G peak at multiples of 2 pi / q, with nothing between to warn
    of it. So intervals end at all such angles, for q up to `group`.
    """
    values, unit = np.full(length // 2 + 1, np.nan, complex), 2 * np.pi / length

    def computed(points: Floats) -> Complexes:
        missing = points[np.isnan(values[points])]
        values[missing] = function(unit * missing)
        return np.asarray(values[points])

    def filled(begin: int, end: int, middle: int) -> bool:
        """Fill in the values of this interval, or return False if it has to be split."""
        if end - begin <= _SHORTEST_INTERPOLATED:
            computed(np.arange(begin, end + 1))
        elif abs(computed(np.array([begin, middle, end]))).max() <= _NEGLIGIBLE:
            values[begin + 1 : end] = 0
        elif end > 4 * begin or (fit := _interpolant(function, unit * begin, unit * end)) is None:
            return False
        else:
            for start in range(begin + 1, end, _BATCH):
                points = np.arange(start, min(start + _BATCH, end))
                values[points] = fit(unit * points)
        return True

    peaks = {round(length * p / q) for q in range(1, group + 1) for p in range((q + 1) // 2)}
    intervals = list(pairwise(sorted(peaks | {length // 2})))
    while intervals:
        begin, end = intervals.pop()
        # G varies on the scale of the distance from s = 1, so long intervals are split geometrically.
        middle = (
            max(isqrt(begin * end), begin + _SHORTEST_INTERPOLATED) if end > 4 * begin else (begin + end) // 2
        )
        if filled(begin, end, middle):
            advance(end - begin)
        else:
            intervals += [(begin, middle), (middle, end)]
    return values


def _interpolant(function: Callable[[Floats], Complexes], low: float, high: float) -> Interpolant | None:
    """The Chebyshev interpolant on this interval, or None if its coefficients do not fall far enough."""
    nodes = chebyshev_nodes(low, high, _NODES)
    fit = Interpolant(nodes, samples := function(nodes))
    before, last = abs(fit.coefficients[-12:]).reshape(2, -1).max(axis=1)
    share = _NOISE if before < 4 * last else _RESOLVED
    return fit if last <= share * abs(samples).max() + _NEGLIGIBLE else None
