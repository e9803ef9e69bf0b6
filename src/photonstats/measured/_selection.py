"""Parts of a record: a stretch of time, some channels, or a gate after the sync."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ._record import Chunk, Record, survey
from ._sync import split, sync_ticks


def cut(record: Record, start: int, stop: int, channels: tuple[int, ...]) -> Record:
    """The photons of `channels` in [start, stop), on a clock that starts again at zero."""
    syncs = 0
    if record.period is not None:
        syncs = min(round(start / record.period), int((stop - 1) / record.period))
        start = int(sync_ticks(np.array(syncs), record.period))
    photons = survey(partial(_between, record, start, stop, syncs, channels), record.size)
    return replace(record, photons=photons, end=max(stop - start, photons.last + 1))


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
            # Syncs are rounded to ticks, so a plain shift would change some times after the sync by one.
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
