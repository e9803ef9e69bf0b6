"""Bins in whole ticks, and the range of true times that each stands for.

An instrument reports times in steps. A bin that holds three steps collects 50% more counts than its neighbour
with two, so each bin is normalised by the steps that it really holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats, Integers
from .._checks import refusal
from .._runtime.threads import checkpoint
from ._record import LAST_TICK, Record
from ._warnings import warn

# Overlaps are computed for about this many numbers at a time, which stay in the processor's cache.
_BATCH = 2**16


class TickBins(NamedTuple):
    """The `edges` by which tags are sorted, and the `true` arrival times that they stand for, in ticks."""

    edges: Integers
    true: Floats

    @property
    def centres(self) -> Floats:
        centres: Floats = (self.edges[1:] + self.edges[:-1]) / 2
        return centres


def delay_bins(record: Record, edges: ArrayLike) -> TickBins:
    """Bins for the difference of two tags."""
    ticks = _rounded(record, edges)
    step, period = record.resolution, record.period

    def between_steps(origin: Floats | float) -> Floats:
        true: Floats = origin + (np.ceil((ticks - 0.5 - origin) / step) - 0.5) * step
        return true

    if period is None or step == 1:
        return _resolved(record, TickBins(ticks, between_steps(0)))
    # The steps start again at each sync. Two photons a delay apart are `lag` or `lag + 1` syncs apart,
    # and those syncs are rounded to a tick, up or down.
    lag, past = np.divmod(ticks / period, 1)
    true = np.zeros(len(ticks))
    for syncs, share in (lag, 1 - past), (lag + 1, past):
        origin, up = np.divmod(syncs * period, 1)
        true += share * ((1 - up) * between_steps(origin) + up * between_steps(origin + 1))
    return _resolved(record, TickBins(ticks, np.maximum.accumulate(true)))


def sync_bins(record: Record, edges: ArrayLike) -> TickBins:
    """Bins for the time after the sync."""
    ticks = _rounded(record, edges)
    true = np.ceil((ticks - 0.5) / record.resolution) * record.resolution
    return TickBins(ticks, _resolved(record, TickBins(ticks, true)).true.clip(0, record.period))


def _rounded(record: Record, edges: ArrayLike) -> Integers:
    given = _checks.real_vector("edges", edges, shortest=2)
    if (falling := np.diff(given, prepend=-np.inf) <= 0).any():
        got = _checks.first_flagged(given, falling)
        raise ValueError(refusal("edges", "rise", got, "sort them, and list each once"))
    if (far := abs(given) > LAST_TICK * record.tick).any():
        requirement, got = f"be within {LAST_TICK * record.tick:.3g} s", _checks.first_flagged(given, far)
        raise ValueError(refusal("edges", requirement, got, "give them in seconds"))
    return np.rint(given / record.tick).astype(np.int64)


def _resolved(record: Record, bins: TickBins) -> TickBins:
    if empty := np.count_nonzero(np.diff(bins.true) == 0):
        warn(
            f"{empty} of the bins fall between the instrument's steps of "
            f"{record.resolution * record.tick:.4g} s, so their values are NaN; make the bins that wide."
        )
    return bins


def overlap(record: Record, bounds: Integers, edges: Integers, *, unbroken: bool = False) -> Floats:
    """For each block and bin, the time in which the first photon of a pair with such a delay could be seen.

    That is the number of ticks t of the block for which both t and t + d were observed, averaged over the
    delays d of the bin. With `unbroken`, all the time between them must have been observed too.
    """
    starts, stops = record.stretches.T
    # The pieces that lie within one block and one stretch each.
    cuts = np.union1d(bounds, record.stretches)
    own = np.searchsorted(stops, cuts[:-1], "right").clip(max=len(stops) - 1)
    inside = (starts[own] <= cuts[:-1]) & (cuts[:-1] < stops[own])
    start, stop, own = cuts[:-1][inside], cuts[1:][inside], own[inside]
    block = np.searchsorted(bounds, start, "right") - 1
    # From most pieces no delay leads out of their own stretch.
    deep = (start + edges[0] >= starts[own]) & (stop + edges[-1] <= stops[own])
    ticks: Floats = np.outer(np.bincount(block, deep * (stop - start), len(bounds) - 1), np.diff(edges) > 0)
    # The others are set against each stretch that their delays reach.
    first = own if unbroken else np.searchsorted(stops, start + edges[0], "right")
    reached = ~deep * (1 if unbroken else np.searchsorted(starts, stop + edges[-1]) - first)
    for further in range(reached.max(initial=0)):
        checkpoint()
        pieces = np.flatnonzero(reached > further)
        for part in np.array_split(pieces, 1 + len(pieces) * len(edges) // _BATCH):
            ends = record.stretches[first[part] + further] - start[part, None]
            before, after = (_mean_clipped(end[:, None], (stop - start)[part, None], edges) for end in ends.T)
            np.add.at(ticks, block[part], after - before)
    return ticks


def _mean_clipped(origin: Integers, length: Integers, edges: Integers) -> Floats:
    """The mean of clip(origin - d, 0, length) over the whole numbers d in each bin."""
    low, high = origin - edges[1:] + 1, origin - edges[:-1] + 1
    first, last = low.clip(0, length), high.clip(0, length)
    rising = (last - first) * ((first + last - 1) / 2)
    level = (high - np.maximum(low, length)).clip(0) * length.astype(float)
    mean: Floats = (rising + level) / np.maximum(np.diff(edges), 1)
    return mean
