"""Fourier inversion's samples G(exp(i a_k)), a_k = 2 pi k / M, from few evaluations.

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

_NODES, _BATCH = 33, 4096
_SHORTEST_INTERPOLATED = 48
_NEGLIGIBLE = 1e-18
# Chebyshev coefficients must fall to the first share of the values, or level off below the second.
_RESOLVED, _NOISE = 2e-15, 1e-12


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
    nodes = chebyshev_nodes(low, high, _NODES)
    fit = Interpolant(nodes, samples := function(nodes))
    before, last = abs(fit.coefficients[-12:]).reshape(2, -1).max(axis=1)
    share = _NOISE if before < 4 * last else _RESOLVED
    return fit if last <= share * abs(samples).max() + _NEGLIGIBLE else None
