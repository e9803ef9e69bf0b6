"""A record together with the timing of its detectors, in the terms that the likelihood's kernels use."""

from collections.abc import Iterator
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ..._experiment.no_count import NoCount
from ..._runtime.limits import require_at_most
from ..._runtime.threads import checkpoint
from ..._solvers.transient.tables.builder import Demand, Propagators
from ...measured import Record
from ...physics import Detector
from .counts import Counts, CountStream, in_units, period_in_ticks
from .gates import gate_behind, gated_cycle
from .paths import BLIND_DETECTORS
from .readout import readout_of
from .readouts import Readouts

# Times are followed to this many binary places of the time in which the count rate changes.
_EXACT_BITS = 44
# Integrals over jitter are good to about seven digits, so with jitter this many places are enough.
_JITTER_BITS = 30
# The steps of such an integral can shrink to this many binary places of the time in which the rate changes.
_BRIEF_BITS = 4
# They can also shrink to its first cell, halved this many times.
_CELL_HALVINGS = 14
# In a short record, such integrals cross about this many spans for each count.
_SPANS_PER_WINDOW = 16
# An integral follows every period of the drive within its window, and is refused for more than this many.
_MOST_PERIODS = 10_000
# A kernel returns to Python, for Ctrl-C and the progress bar, after counts that add up to this many matrix
# elements.
_CALL_ELEMENTS = 3e7
# A count whose window overlaps with others costs about this many times as much as a lone one.
_OVERLAP_COST = 1e3


class Scales(NamedTuple):
    """The times that a pass through a record must know of."""

    # The length of a unit, in the inverse unit of the rates.
    unit: float
    # A number of units that is short against the fastest change of the count rate.
    brief: float
    # Under a train with jitter: a phase that is far from the edges of all pulses and gates.
    quiet_phase: float | None


class Observation:
    """When each detector of a record looks, and when the window of each of its counts opens.

    The kernels count time in units: the periods of a train or a beat, or else the record's ticks. Each
    detector that can be blind, through a dead time or by being switched off, has one bit of a number. That
    number picks the tables for the detectors that are looking.
    """

    def __init__(self, model: NoCount, record: Record, detectors: dict[int, Detector]) -> None:
        self._model, self._record = model, record
        self._channels, self._detectors = list(detectors), list(detectors.values())
        sync = period_in_ticks(record, model.train_period)
        self._period = sync or (model.period and model.period / record.tick)
        self._ticks_per_unit = self._period or 1
        self.unit = record.tick * self._ticks_per_unit
        self._gates = [gate_behind(record, each, model.train_period, sync) for each in self._detectors]
        self._cycle = gated_cycle(model.cycle, self._detectors, self._gates) if model.cycle else None
        readouts = [readout_of(each, record, self._period) for each in self._detectors]
        self._windows = [window for window, _ in readouts]
        self._width = max(window.width for window in self._windows)
        if self._period:
            what = "The number of periods within the jitter"
            require_at_most(what, self._width, _MOST_PERIODS, "check its unit")
        # From each window's opening: the ticks until its count is recorded, and the units to its mean time.
        self._leads = np.array([window.lead for window in self._windows], float)
        self.means = np.array([window.mean for window in self._windows])
        self._stream = CountStream(record, self._channels, self._leads, self._period)
        # No two times of a pass are more than this many units apart.
        span = (record.end + 2 * abs(self._leads).max()) / self._ticks_per_unit
        self._longest = int(span + 4 * max(window.horizon for window in self._windows)) + 3
        self._switches = [self._switches_of(index) for index in range(len(detectors))]
        blind = np.array([recovery.dead_time > 0 for _, recovery in readouts])
        blind |= [each is not None for each in self._switches]
        what = "The number of detectors with a dead time, or in a selection of a record"
        require_at_most(what, blind.sum(), BLIND_DETECTORS, "merge some")
        bits = np.where(blind, blind.cumsum() - 1, -1)
        self._flags = blind << bits.clip(0)
        self.readouts = Readouts([(bit, *each) for bit, each in zip(bits.tolist(), readouts, strict=True)])

    @property
    def scales(self) -> Scales:
        unit, quiet_phase = self._model.period or self._record.tick, None
        if self._cycle and self._width and self._model.train_period:
            lengths = np.array([float(piece.duration) for piece, _ in self._cycle]) / unit
            quiet_phase = float((lengths.cumsum() - lengths / 2)[lengths.argmax()])
        return Scales(self.unit, self._model.resolution(_BRIEF_BITS, unit) / unit, quiet_phase)

    def propagators(self, *, marked: bool) -> Propagators:
        """The tables for a pass. If it is `marked`, it can stop at any time, and not only at whole ticks."""
        model, unit = self._model, self._model.period or self._record.tick
        sets = np.arange(self._flags.sum() + 1)[:, None] & self._flags == 0
        uses, finest = self._record.size // len(sets), None
        if self._width:
            cell = min(window.cell for window in self._windows if window.cell)
            finest = min(model.resolution(_JITTER_BITS, unit), cell * unit / 2**_CELL_HALVINGS)
            uses *= _SPANS_PER_WINDOW
        elif marked or self._stream.phased or self._flags.any():
            finest = model.resolution(_EXACT_BITS, unit)
        return model.propagators(self._cycle, sets.astype(float), Demand(unit, self._longest, finest, uses))

    def stretches(self, longest: int) -> Iterator[Counts]:
        """The counts, at most `longest` at a time, and few enough for a kernel to return soon."""
        overlapping = min(self._width * self._record.size * self._ticks_per_unit / self._record.end, 1)
        periods = max(self._width, 1) if self._period else 1
        cost = self._model.size**2 * (1 + _OVERLAP_COST * overlapping * periods)
        length = min(longest, ceil(_CALL_ELEMENTS / cost))
        for chunk in self._stream:
            for start in range(0, len(chunk.numbers), length):
                checkpoint()
                yield chunk.part(slice(start, start + length))

    def start(self, first: Counts | None) -> tuple[int, float]:
        """The time of the first state. It is before 0 if the `first` count is, without its delay."""
        if first is None or first.numbers[0] >= 0:
            return 0, 0.0
        number, phase = first.time(0)
        if self._model.stationary:
            return number, 0.0 if self._period else phase
        phase += self.means[first.detectors[0]]
        return min((0, 0.0), (number + floor(phase), phase % 1))

    @property
    def end(self) -> tuple[int, float]:
        (number,), (phase,) = in_units(np.array([self._record.end]), np.zeros(1), self._period)
        return number, phase

    def events(self, marks: Floats) -> tuple[Integers, Floats, Integers]:
        """The times at which a detector is switched, with its flag, and those of the `marks`, with 0."""
        ticks = [(marks / self._record.tick).clip(max=self._record.end)]
        flags, beyond = [np.zeros(len(marks), np.int64)], self._longest * self._ticks_per_unit
        for flag, switches in zip(self._flags, self._switches, strict=True):
            if switches is not None:
                # A pass starts with every detector looking, so it is first switched off, before any count.
                ticks.append(np.append(-beyond, switches).clip(-beyond, beyond))
                flags.append(np.full(len(ticks[-1]), flag))
        order = np.concatenate(ticks).argsort(kind="stable")
        whole, fractions = np.divmod(np.concatenate(ticks)[order], 1)
        return *in_units(whole.astype(np.int64), fractions, self._period), np.concatenate(flags)[order]

    def passes_gate(self, index: int, openings: Floats) -> Flags:
        """Whether a detector's gate lets through the counts whose windows open at these times."""
        if (gate := self._gates[index]) is None:
            return np.ones(len(openings), bool)
        recorded = (openings + self._leads[index] / self._ticks_per_unit) * (self._model.period or self.unit)
        # Rounding to the instrument's steps can move a count out of the gate.
        return gate.holds(recorded, slack=(self._record.resolution + 1) * self._record.tick)

    def first_outside_gate(self, counts: Counts) -> int | None:
        """The place of a count that its detector's gate would not have let through."""
        for index, gate in enumerate(self._gates):
            if (
                gate
                and (outside := (counts.detectors == index) & ~self.passes_gate(index, counts.times)).any()
            ):
                return int(outside.argmax())
        return None

    def described(self, counts: Counts, place: int) -> str:
        """Words by which a user finds this count in the record."""
        index = counts.detectors[place]
        time = sum(counts.time(place)) * self.unit + self._leads[index] * self._record.tick
        return f"count in channel {self._channels[index]} at {time:.12g}"

    def _switches_of(self, index: int) -> Floats | None:
        """The ticks at which a detector starts and stops to look, in turn, or None if it always does.

        They come from a selection of the record, or from a gate that opens only once.
        """
        record, gate, intervals = self._record, self._gates[index], self._record.intervals
        if gate and not gate.period:
            once = gate.intervals / record.tick
            intervals = once if intervals is None else intervals.clip(*once[0])
        if intervals is None:
            return None
        delay = self._leads[index] - self.means[index] * self._ticks_per_unit
        return np.asarray(intervals[intervals[:, 0] < intervals[:, 1]].ravel() - delay)
