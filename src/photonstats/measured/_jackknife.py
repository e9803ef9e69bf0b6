"""Errors by the block jackknife.

The record is cut into K blocks, and an estimate f is a function of sums over them. With f_k the estimate
without block k, var f = (K - 1) / K sum_k (f_k - mean f_k)^2. This holds for any correlations among the
photons that die out within a block. Where the intensity has a longer memory, neighbouring blocks are merged.

H. R. Künsch, "The jackknife and the bootstrap for general stationary observations", Ann. Statist. 17, 1217
(1989).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.limits import require_memory
from ._record import Record

# Errors from this many blocks are themselves good to 9%.
_BLOCKS = 64
# Blocks are never merged to fewer than this many, whose errors are good to 27%.
_FEWEST_BLOCKS = 8
# Each block is split into this many parts, and the counts of neighbouring parts must be uncorrelated.
_PARTS = 4
# A correlation between neighbouring parts counts if it exceeds this many of its standard errors.
_SIGNIFICANT = 2.5
# Arrays of one number for each block and bin that an estimator holds at once.
_ARRAYS = 12


class Estimate(NamedTuple):
    """Values, their errors, and the jackknife's pseudo-value for each block."""

    values: Floats
    errors: Floats
    pseudo_values: Floats


class Blocks(NamedTuple):
    """The ticks that bound the blocks, how many are `merged` into one, and whether that was enough."""

    bounds: Integers
    merged: int
    independent: bool

    def table(self, bins: int, dtype: type = float) -> Floats:
        """Zeros for each block and bin."""
        blocks = len(self.bounds) - 1
        require_memory(f"the errors of {bins:,} bins", 8 * _ARRAYS * blocks * bins, "use fewer bins")
        return np.zeros((blocks, bins), dtype)

    def observed(self, record: Record) -> Integers:
        """The ticks of each block during which photons were recorded."""
        return np.diff(record.observed_before(self.bounds))

    def parts(self, ticks: Integers) -> list[tuple[int, slice]]:
        """Each block that holds some of the sorted `ticks`, with their place."""
        places = np.searchsorted(ticks, self.bounds)
        return [(k, slice(places[k], places[k + 1])) for k in np.flatnonzero(np.diff(places)).tolist()]

    def replicates(self, pseudo_values: Floats) -> Floats:
        """The pseudo-values of the merged blocks."""
        means: Floats = pseudo_values.reshape(-1, self.merged, *pseudo_values.shape[1:]).mean(axis=1)
        return means

    def jackknife(
        self, estimate: Callable[..., Floats], *sums: Floats, least_error: Floats | float
    ) -> Estimate:
        """`estimate` of the totals of `sums`, whose first axis runs over the blocks.

        A bin without events does not scatter at all, so no error is below `least_error`: that of one event.
        """
        totals = [part.sum(axis=0) for part in sums]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = estimate(*totals)
            values = np.where(np.isfinite(values), values, np.nan)
            without = estimate(*(total - part for total, part in zip(totals, sums, strict=True)))
        # If a single block holds all the events, nothing is left without it. The error then equals the value.
        without = np.where(np.isfinite(without), without, 0)
        deviations = (_BLOCKS - 1) * (without.mean(axis=0) - without)
        # A few merged blocks may agree by chance, so the error is never below that of the unmerged ones.
        variances = [
            each.var(axis=0, ddof=1) / len(each) for each in (deviations, self.replicates(deviations))
        ]
        errors = np.fmax(np.sqrt(np.maximum(*variances)), least_error)
        return Estimate(values, np.where(np.isnan(values), np.nan, errors), values + deviations)


def choose_blocks(record: Record) -> Blocks:
    """Merge until each block is much longer than any blinking or drift that the record shows."""
    parts = _PARTS * _BLOCKS
    # The parts hold equal shares of the time in which photons were recorded.
    shares = np.array([record.observed * part // parts for part in range(parts + 1)])
    starts = record.observed_before(record.stretches[:, 0])
    latest = np.searchsorted(starts, shares, "right") - 1
    bounds = record.stretches[latest, 0] + shares - starts[latest]
    bounds[[0, -1]] = 0, record.end
    counts = np.diff(record.photons_before(bounds, tuple(record.photons.totals))).astype(float)
    while (correlated := _correlated(counts)) and len(counts) > _PARTS * _FEWEST_BLOCKS:
        counts = counts[::2] + counts[1::2]
    return Blocks(bounds[::_PARTS], parts // len(counts), not correlated)


def _correlated(counts: Floats) -> bool:
    excess = counts - counts.mean()
    return bool(excess[1:] @ excess[:-1] > _SIGNIFICANT / math.sqrt(len(counts)) * (excess @ excess))


def per_count(exposure: Floats) -> Floats:
    """What one count adds to a value; NaN in a bin that could hold none."""
    return 1 / np.where(exposure > 0, exposure, np.nan)
