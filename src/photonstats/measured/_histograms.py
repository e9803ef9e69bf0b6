"""Histograms of one time for each photon: since the last photon, or since the last sync."""

import numpy as np

from .._arrays import Floats, Integers
from ._bins import TickBins, overlap
from ._jackknife import Blocks, Estimate, per_count
from ._record import Record
from ._sync import split


def waiting_time(
    record: Record, blocks: Blocks, bins: TickBins, channels: tuple[int, ...]
) -> tuple[Estimate, Integers, Floats]:
    """The density of waits, their counts, and the counts for a density of 1 / s."""
    counts, photons = blocks.table(len(bins.edges) - 1, np.int64), blocks.table(1)
    previous = np.empty(0, np.int64)
    for ticks in record.ticks_in(channels, "waiting times"):
        for block, place in blocks.parts(ticks):
            times = np.append(previous, ticks[place])
            waits = np.diff(times)
            if record.intervals is not None:
                # A wait across a gap of the selection is unknown, since photons in the gap were dropped.
                waits = waits[np.diff(record.observed_before(times)) == waits]
            counts[block] += _histogram(waits, bins.edges)
            photons[block] += len(ticks[place])
            previous = times[-1:]
    # A long wait fits into the record in fewer places than a short one.
    room = overlap(record, np.array([0, record.end]), bins.edges, unbroken=True)[0] / record.observed
    return _ratio(blocks, counts, photons, room * np.diff(bins.true.clip(0)) * record.tick)


def decay_curve(
    record: Record, blocks: Blocks, bins: TickBins, channels: tuple[int, ...], period: float
) -> tuple[Estimate, Integers, Floats]:
    """The count rate in each bin of the period, its counts, and the time that was spent in it."""
    counts = blocks.table(len(bins.edges) - 1, np.int64)
    for ticks in record.ticks_in(channels, "decay curve"):
        for block, place in blocks.parts(ticks):
            counts[block] += _histogram(split(ticks[place], period)[1], bins.edges)
    return _ratio(blocks, counts, blocks.observed(record)[:, None] / period, np.diff(bins.true) * record.tick)


def _histogram(times: Integers, edges: Integers) -> Integers:
    return np.diff(np.searchsorted(np.sort(times), edges))


def _ratio(
    blocks: Blocks, counts: Integers, trials: Floats, width: Floats
) -> tuple[Estimate, Integers, Floats]:
    exposure = trials.sum() * width
    estimate = blocks.jackknife(lambda n, m: n / (m * width), counts, trials, least_error=per_count(exposure))
    return estimate, counts.sum(axis=0), exposure
