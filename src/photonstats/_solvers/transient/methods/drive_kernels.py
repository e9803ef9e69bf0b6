"""The numba kernels for Chebyshev series of the drive, with the shape (intervals, driven parts, terms)."""

import numpy as np

from ...._arrays import Floats, Integers
from ...._runtime.jit import kernel

# The last two terms of a series must fall below this share of the drive. They are weighted by the length of
# the interval, so that halving ends even at a kink.
_RESOLVED = 1e-13
# On the flanks of a pulse, the drive counts as at least this share of its peak.
_FLANK = 1e-3
# Terms below this share of the largest are rounding, which the change to powers would magnify.
_NOISE = 2.0**-50


@kernel
def unresolved(series: Floats, norms: Floats, edges: Floats, longest: float) -> Integers:
    """The intervals between `edges` that must be halved, where the parts have these `norms`."""
    largest, tails, peak = np.zeros(len(series)), np.zeros(len(series)), 0.0
    for interval, part, term in np.ndindex(series.shape):
        size = abs(series[interval, part, term]) * norms[part]
        largest[interval], peak = max(largest[interval], size), max(peak, size)
        if term >= series.shape[2] - 2:
            tails[interval] = max(tails[interval], size * ((edges[interval + 1] - edges[interval]) / longest))
    coarse, count = np.empty(len(series), np.int64), 0
    for interval in range(len(series)):
        coarse[count] = interval
        count += tails[interval] > _RESOLVED * max(largest[interval], _FLANK * peak)
    return coarse[:count]


@kernel
def as_powers(series: Floats, to_powers: Floats) -> None:
    """Turn the Chebyshev series into power series, in place, without the terms that are only rounding."""
    rows, powers = series.reshape(-1, len(to_powers)), np.empty(len(to_powers))
    for row in range(len(rows)):
        noise = 0.0
        for term in range(len(powers)):
            noise, powers[term] = max(noise, _NOISE * abs(rows[row, term])), 0.0
        for term in range(len(powers)):
            for power in range(term + 1 if abs(rows[row, term]) > noise else 0):
                powers[power] += rows[row, term] * to_powers[term, power]
        for term in range(len(powers)):
            rows[row, term] = powers[term]
