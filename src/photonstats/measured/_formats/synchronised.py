"""Refer each photon to the last recorded sync, as T3 mode does.

A laser's period drifts against the tagger's clock, so no constant period fits a whole T2 record. Here the
syncs are put on an even grid at their mean period, and each photon keeps its time after its own sync.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Integers
from .._record import Chunk
from .._sync import sync_ticks
from .source import Log, Source, Unreadable, ordered

# A gap between two syncs is regular if it is this near to a whole number of periods, as a fraction of one.
_REGULAR = 0.05
# With fewer gaps than this, a detector cannot be told from a laser.
_FEWEST_GAPS = 8


def are_irregular(gaps: Integers, period: float | None = None) -> bool:
    """Whether most of these gaps between syncs are no multiples of the `period`, by default their median."""
    if len(gaps) < _FEWEST_GAPS:
        return False
    periods = gaps / (period or max(float(np.median(gaps)), 1))
    return bool(np.median(abs(periods - np.maximum(np.rint(periods), 1))) > _REGULAR)


def synchronised(source: Source, channel: int, nominal: float | None) -> Source:
    """`source` without its `channel` of syncs. These come `nominal` ticks apart, or a multiple of that."""
    if source.period is not None:
        raise Unreadable("has its photons referred to the sync already; leave out sync=.")
    recent, first, periods = np.empty(0, np.int64), 0, 0
    irregular = False
    for ticks, channels in ordered(source):
        syncs = np.concatenate([recent, ticks[channels == channel]])
        if len(gaps := np.diff(syncs)):
            nominal = nominal or max(float(np.median(gaps)), 1)
            irregular = irregular or are_irregular(gaps, nominal)
            first = first if periods else int(syncs[0])
            periods += int(_periods(gaps, nominal).sum())
        recent = syncs[-1:]
    if not periods or nominal is None or (period := (int(recent[0]) - first) / periods) < 1:
        raise Unreadable("has fewer than two syncs there; give the channel that holds them as sync=.")
    duration = source.duration and source.duration - first * source.tick
    read = partial(_referred, source, channel, nominal, period)
    remark = (
        "has syncs that do not come at a regular period, so the times between its photons are distorted. "
        "If they are a detector's counts, leave out sync=; if most syncs went unrecorded, pass period=."
    )
    remarks = (*source.remarks, remark) if irregular else source.remarks
    return replace(source, read=read, period=period, duration=duration, remarks=remarks)


def _periods(gaps: Integers, nominal: float) -> Integers:
    return np.rint(gaps / nominal).astype(np.int64)


def _referred(source: Source, channel: int, nominal: float, period: float, log: Log) -> Iterator[Chunk]:
    recent, number = np.empty(0, np.int64), 0
    for ticks, channels in ordered(source, log):
        syncs = np.concatenate([recent, ticks[channels == channel]])
        if not len(syncs):
            continue
        numbers = number + np.cumsum(_periods(np.diff(syncs, prepend=syncs[0]), nominal))
        kept = (channels != channel) & (ticks >= syncs[0])
        own = np.searchsorted(syncs, ticks[kept], "right") - 1
        yield Chunk(sync_ticks(numbers[own], period) + ticks[kept] - syncs[own], channels[kept])
        recent, number = syncs[-1:], int(numbers[-1])
    log.clock = int(number * period)
