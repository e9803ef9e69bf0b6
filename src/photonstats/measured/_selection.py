"""Parts of a record: a stretch of time, some channels, a gate after the sync, or a selection of intervals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import Integers
from ._record import CHANNEL, Chunk, Record, survey
from ._sync import split, sync_ticks


def cut(record: Record, start: int, stop: int, channels: tuple[int, ...]) -> Record:
    """The photons of `channels` in [start, stop), on a clock that starts again at zero."""
    syncs = 0
    if record.period is not None:
        syncs = min(round(start / record.period), int((stop - 1) / record.period))
        start = int(sync_ticks(np.array(syncs), record.period))
    photons = survey(partial(_between, record, start, stop, syncs, channels), record.size)
    end = max(stop - start, photons.last + 1)
    if record.intervals is None:
        return replace(record, photons=photons, end=end)
    # Keeping its time after the sync may have moved a photon by a tick, and so out of its interval.
    return select(replace(record, photons=photons, end=end, intervals=None), record.intervals - start)


def _between(record: Record, start: int, stop: int, syncs: int, kept: tuple[int, ...]) -> Iterator[Chunk]:
    for chunk in record.chunks("cutting"):
        if chunk.ticks[0] >= stop:
            return
        inside = slice(*np.searchsorted(chunk.ticks, [start, stop]))
        chosen = np.isin(chunk.channels[inside], kept)
        ticks, channels = (column[inside].compress(chosen) for column in chunk)
        if record.period is None:
            yield Chunk(ticks - start, channels)
        else:
            # Syncs are rounded to ticks, so subtracting `start` would change some times after the sync by
            # one.
            numbers, since = split(ticks, record.period)
            yield Chunk(sync_ticks(numbers - syncs, record.period) + since, channels)


def gate(record: Record, period: float, start: int, stop: int) -> Record:
    """The photons that came in [start, stop) after their sync."""
    photons = survey(partial(_gated, record, period, start, stop), record.size)
    earlier = record.gate or (start, stop)
    start = max(start, earlier[0])
    return replace(record, photons=photons, gate=(start, max(start, min(stop, earlier[1]))))


def _gated(record: Record, period: float, start: int, stop: int) -> Iterator[Chunk]:
    for chunk in record.chunks("gating"):
        since = split(chunk.ticks, period)[1]
        chosen = (since >= start) & (since < stop)
        yield Chunk(*(column.compress(chosen) for column in chunk))


def select(record: Record, intervals: Integers) -> Record:
    """The photons in any of the `intervals` [start, stop), which may overlap and come in any order."""
    kept = _covered([_covered([intervals], 1), record.stretches], 2)
    if not len(kept):
        raise ValueError("No time is left of the record; choose times, in seconds, in which it has photons.")
    photons = survey(partial(_selected, record, kept), record.size)
    return replace(record, photons=photons, intervals=None if kept.tolist() == [[0, record.end]] else kept)


def _covered(lists: list[Integers], depth: int) -> Integers:
    """The intervals in which at least `depth` of all the listed ones overlap."""
    starts, stops = np.sort(np.concatenate(lists), axis=0).T
    cuts = np.union1d(starts, stops)
    inside = np.searchsorted(starts, cuts, "right") - np.searchsorted(stops, cuts, "right") >= depth
    return np.asarray(cuts[np.diff(inside, prepend=False)].reshape(-1, 2))


def _selected(record: Record, intervals: Integers) -> Iterator[Chunk]:
    for chunk in record.chunks("selecting"):
        chosen = np.searchsorted(intervals.ravel(), chunk.ticks, "right") % 2 == 1
        yield Chunk(*(column.compress(chosen) for column in chunk))


def merged(record: Record, channels: tuple[int, ...]) -> Record:
    """The photons of `channels`, all in channel 0."""
    return replace(record, photons=survey(partial(_merged, record, channels), record.size))


def _merged(record: Record, channels: tuple[int, ...]) -> Iterator[Chunk]:
    for ticks in record.ticks_in(channels, "merging"):
        yield Chunk(ticks, np.zeros(len(ticks), CHANNEL))
