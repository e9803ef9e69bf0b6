"""Bins in whole ticks, and the range of true times that each stands for.

An instrument reports only certain times. A bin that holds three of them gets half as many counts again as
its neighbour with two, so each is normalised by the times that it really holds.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats, Integers
from .._checks import refusal
from ._record import LAST_TICK, Record


class TickBins(NamedTuple):
    """The `edges` that photons are sorted by, and the `true` edges that these amount to. Both in ticks."""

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
        warnings.warn(
            f"{empty} of the bins fall between the instrument's steps of "
            f"{record.resolution * record.tick:.4g} s, so their values are NaN; make the bins that wide.",
            stacklevel=2,
        )
    return bins


def overlap(record: Record, bounds: Integers, edges: Integers) -> Floats:
    """For each block and bin: the ticks t of the block with t + d in the record, averaged over delays d."""
    start, length = bounds[:-1, None], np.diff(bounds)[:, None]
    ticks: Floats = length * (np.diff(edges) > 0).astype(float)
    # Only from these blocks do some delays lead out of the record.
    near = (bounds[:-1] + edges[0] < 0) | (bounds[1:] + edges[-1] > record.end)
    start, length = start[near], length[near]
    ticks[near] = _mean_clipped(record.end - start, length, edges) - _mean_clipped(-start, length, edges)
    return ticks


def _mean_clipped(origin: Integers, length: Integers, edges: Integers) -> Floats:
    """The mean of clip(origin - d, 0, length) over the whole numbers d in each bin."""
    low, high = origin - edges[1:] + 1, origin - edges[:-1] + 1
    first, last = low.clip(0, length), high.clip(0, length)
    rising = (last - first) * ((first + last - 1) / 2)
    level = (high - np.maximum(low, length)).clip(0) * length.astype(float)
    mean: Floats = (rising + level) / np.maximum(np.diff(edges), 1)
    return mean
