"""The counts of a record on the emitter's clock: without the detectors' delays, in units and phases."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._checks import refusal
from ...measured import CHANNEL, LAST_TICK, Record
from .electronics import time_order

# A period that was typed from a data sheet is within this share of the one that the syncs measure.
_SAME_PERIOD = 1e-3


class Counts(NamedTuple):
    """Each count's unit, its phase there, and its detector. If all phases are zero, they may be left out."""

    numbers: Integers
    phases: Floats
    detectors: Integers

    def part(self, place: slice) -> "Counts":
        return Counts(*(column[place] for column in self))

    def time(self, place: int) -> tuple[int, float]:
        return int(self.numbers[place]), float(self.phases[place]) if len(self.phases) else 0.0

    @property
    def times(self) -> Floats:
        """In units, rounded to doubles."""
        return self.numbers + (self.phases if len(self.phases) else 0.0)


def period_in_ticks(record: Record, period: float | None) -> float | None:
    """The `period` of a train, as the record's syncs measure it. They may come more or less often."""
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


def in_units(ticks: Integers, fractions: Floats | float, period: float | None) -> tuple[Integers, Floats]:
    """Whole ticks and fractions of one, as whole periods and phases, if there is a `period`."""
    if period is None:
        return ticks, np.asarray(fractions)
    numbers = (ticks / period).astype(np.int64)
    # One product of floats would lose ticks past 2^53.
    phases = ((ticks - numbers * int(period)) - numbers * (period % 1) + fractions) / period
    carried = np.floor(phases)
    return numbers + carried.astype(np.int64), np.minimum(phases - carried, np.nextafter(1, 0))


class CountStream:
    """The counts of `channels` in stretches, by ascending time. `delays` and `period` are in ticks."""

    def __init__(self, record: Record, channels: list[int], delays: Floats, period: float | None) -> None:
        if abs(delays).max() > LAST_TICK / 2:
            got = f"{abs(delays).max() * record.tick:g}"
            raise ValueError(refusal("delay", "be within the reach of the ticks", got, "give it in seconds"))
        self._record, self._period = record, period
        self._whole, self._fractions = np.floor(-delays).astype(np.int64), -delays % 1
        self._reordered = bool(np.ptp(delays))
        self.phased = period is not None or bool(self._fractions.any())
        self._places = np.zeros(2**16, CHANNEL)
        self._places[channels] = np.arange(len(channels))
        self._renumbered = channels != list(range(len(channels)))

    def __iter__(self) -> Iterator[Counts]:
        held = np.zeros(0, np.int64), np.zeros(0, CHANNEL)
        for ticks, channels in self._record.stream():
            detectors = self._places[channels] if self._renumbered else channels
            if not self._reordered:
                yield self._counts(ticks + self._whole[0] if self._whole[0] else ticks, detectors)
                continue
            # A count of the next chunk may have been sent before the last ones of this.
            safe = ticks[-1] + self._whole.min()
            ticks = np.append(held[0], ticks + self._whole[detectors])
            detectors = np.append(held[1], detectors)
            order = time_order(ticks, self._fractions[detectors])
            ticks, detectors = ticks[order], detectors[order]
            cut = np.searchsorted(ticks, safe)
            held = ticks[cut:], detectors[cut:]
            if cut:
                yield self._counts(ticks[:cut], detectors[:cut])
        if len(held[0]):
            yield self._counts(*held)

    def _counts(self, ticks: Integers, detectors: Integers) -> Counts:
        fractions = self._fractions[detectors] if self.phased else np.zeros(0)
        return Counts(*map(np.ascontiguousarray, (*in_units(ticks, fractions, self._period), detectors)))
