"""The counts of a record as the emitter sent them: without the detectors' delays, in units and phases."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._arrays import Floats, Integers
from ..._checks import refusal
from ...measured._record import CHANNEL, LAST_TICK, Held, Record
from ...physics import Detector
from .electronics import time_order
from .no_count import listed

# A period that was typed from a data sheet is within this share of the one that the syncs measure.
_SAME_PERIOD = 1e-3
_STRETCH = 2**20


class Counts(NamedTuple):
    """There are no `phases` where all would be zero."""

    numbers: Integers
    phases: Floats
    detectors: Integers

    def part(self, place: slice) -> "Counts":
        return Counts(*(column[place] for column in self))

    def time(self, place: int) -> tuple[int, float]:
        return int(self.numbers[place]), float(self.phases[place]) if len(self.phases) else 0.0


def by_channel(detectors: Any, channels: list[int]) -> dict[int, Detector]:
    """Detector k is channel k. A list as long as the `channels` is also matched to them in rising order."""
    if isinstance(detectors, Mapping):
        numbers = [
            _checks.integer("a key of detectors", key, minimum=np.iinfo(CHANNEL).min) for key in detectors
        ]
        found = dict(zip(numbers, listed(list(detectors.values())), strict=True))
    else:
        found = dict(enumerate(listed(detectors)))
        if len(found) == len(channels):
            found = dict(zip(sorted(channels), found.values(), strict=True))
    if not set(channels) <= set(found):
        requirement, got = f"hold one for each of the channels {sorted(channels)}", f"only {sorted(found)}"
        remedy = "pass a list or a dictionary by channel, or drop channels with tags.cut(channels=...)"
        raise ValueError(refusal("detectors", requirement, got, remedy))
    return found


def period_in_ticks(record: Record, period: float | None) -> float | None:
    """That of the laser. The record's own syncs say it best, and may come every few pulses or in between."""
    if period is None or record.period is None:
        return period and period / record.tick
    ratio = period / record.tick / record.period
    measured = record.period * round(ratio) if ratio > 1 else record.period / round(1 / ratio)
    if abs(measured * record.tick / period - 1) > _SAME_PERIOD:
        requirement = (
            f"be that of the record's syncs, {record.period * record.tick:.9g}, or a whole multiple or part"
        )
        raise ValueError(refusal("the train's period", requirement, f"{period:.9g}", "pass tags.period"))
    return measured


class CountStream:
    """`delays` holds one for each of `channels`, and `period` is in ticks too."""

    def __init__(
        self, record: Record, channels: list[int], delays: Floats, period: float | None, *, phased: bool
    ) -> None:
        if abs(delays).max() > LAST_TICK / 2:
            got = f"{abs(delays).max() * record.tick:g}"
            raise ValueError(refusal("delay", "be within the reach of the ticks", got, "give it in seconds"))
        self._record, self._period = record, period
        self.phased = phased or period is not None or bool((delays % 1).any())
        self._shifts, self._fractions = np.floor(-delays).astype(np.int64), -delays % 1
        self._places = np.zeros(2**16, CHANNEL)
        self._places[channels] = np.arange(len(channels))
        self._renumbered = channels != list(range(len(channels)))
        # No gap is longer than this many units.
        self.longest = int((record.end + 2 * abs(delays).max()) / (period or 1)) + 2

    def end(self) -> Counts:
        """The end of the record, at which no detector counts."""
        return self._counts(np.array([self._record.end]), np.zeros(1), np.full(1, -1, CHANNEL))

    def __iter__(self) -> Iterator[Counts]:
        shifted = self._shifts.any() or self._fractions.any()
        if not shifted and not self.phased and isinstance(self._record.photons.stream, Held):
            # Longer stretches give threads enough to share.
            ticks, channels = self._record.whole
            for part in (slice(start, start + _STRETCH) for start in range(0, len(ticks), _STRETCH)):
                yield self._counts(ticks[part], np.zeros(0), self._detectors(channels[part]))
            return
        held = np.zeros(0, np.int64), np.zeros(0, CHANNEL)
        for ticks, channels in self._record.photons.stream():
            if not len(ticks):
                continue
            detectors = self._detectors(channels)
            if not shifted:
                yield self._counts(ticks, np.zeros(len(ticks) * self.phased), detectors)
                continue
            # A count of the next chunk may have been sent before the last ones of this.
            safe = ticks[-1] + self._shifts.min()
            ticks, detectors = (
                np.append(held[0], ticks + self._shifts[detectors]),
                np.append(held[1], detectors),
            )
            order = time_order(ticks, self._fractions[detectors])
            ticks, detectors = ticks[order], detectors[order]
            cut = np.searchsorted(ticks, safe)
            held = ticks[cut:], detectors[cut:]
            if cut:
                yield self._counts(ticks[:cut], self._fractions[detectors[:cut]], detectors[:cut])
        if len(held[0]):
            yield self._counts(held[0], self._fractions[held[1]], held[1])

    def _detectors(self, channels: Integers) -> Integers:
        return self._places[channels] if self._renumbered else channels

    def _counts(self, ticks: Integers, fractions: Floats, detectors: Integers) -> Counts:
        # The kernel is compiled once, for arrays that it may write to.
        ticks, detectors = np.require(ticks, None, ["C", "W"]), np.require(detectors, None, ["C", "W"])
        if (period := self._period) is None:
            return Counts(ticks, fractions if self.phased else np.zeros(0), detectors)
        numbers = (ticks / period).astype(np.int64)
        # One product of floats would lose ticks past 2^53.
        phases = ((ticks - numbers * int(period)) - numbers * (period % 1) + fractions) / period
        carried = np.floor(phases)
        return Counts(numbers + carried.astype(np.int64), phases - carried, detectors)
