"""The likelihood of a record of photons, count by count.

    L = tr exp(L0 (T - t_n)) J_kn ... exp(L0 (t_2 - t_1)) J_k1 exp(L0 t_1) rho

See Gammelmark and Mølmer, arXiv:1212.5700. For a classical emitter it is the likelihood of
Gopich and Szabo, J. Phys. Chem. B 113, 10965 (2009), with the count rates kept. With jitter it is integrated
over the true times t_i, as `paths` describes.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from math import ceil, floor
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Integers
from ..._errors import ValidityWarning
from ..._runtime.limits import require_at_most
from ..._runtime.progress import progress
from ..._runtime.threads import checkpoint
from ..._runtime.withholding import warn
from ..._solvers.transient.tables.builder import Demand
from ..._solvers.transient.tables.tape import Tape
from ...measured import TimeTags, record_behind, shared_dead_time
from ...physics import Detector, Emitter, MasterEquation
from ...physics.lasers import LaserLike
from .counts import Counts, CountStream, in_units, period_in_ticks
from .forward import Forward, Outcome
from .gates import gate_behind, gated_cycle
from .no_count import NoCount, experiment_of
from .paths import BLIND_DETECTORS
from .readout import readout_of
from .readouts import Readouts

# The record is summed in at most this many blocks, which keeps rounding small and gives a fit its errors.
_BLOCKS = 2**14
# Times are followed to this many binary places of the time in which the count rate changes.
_EXACT_BITS = 44
# Integrals over jitter are good to about seven digits, so with jitter this many places are enough.
_JITTER_BITS = 30
# The shortest step of such an integral is its first cell, halved this many times.
_CELL_HALVINGS = 14
# Integrating over jitter crosses this many times as many spans as there are counts, in a short record.
_SPANS_PER_WINDOW = 16
# A kernel returns to Python, for Ctrl-C and the progress bar, after about this many matrix elements.
_CALL_ELEMENTS = 3e7
# An approximation is reported if it changes the probability of the average count by more than this share.
_UNRESOLVED = 1e-4
# Jitter at the end of a dead time is reported if it affects more than this share of the counts.
_BLURRED_WAKES = 1e-2


class ImpossibleRecord(ValueError):
    """The model gives the record no chance at all."""


class Residuals(NamedTuple):
    """How well the model foresaw each count of a stretch, from the counts before it.

    Under the right model the `survivals`, the chances that the waits had of lasting so long, are independent
    and uniform. `shares[count, detector]` is the chance that each detector had of giving that count. Both are
    NaN for a count that jitter could have swapped with the one before.
    """

    # In the unit of the rates, without the delay.
    times: Floats
    detectors: Integers
    survivals: Floats
    shares: Floats


def block_length(tags: TimeTags) -> int:
    """The number of counts in each block. The end of the record is taken as one more."""
    return ceil((len(tags) + 1) / _BLOCKS)


class Likelihood:
    """A model, a record, and the detector of each of its channels.

    The kernels count time in units: periods of a train or a beat, or else the record's ticks. If `marked`,
    a pass can stop at any time, and not only at ticks.
    """

    def __init__(
        self, model: NoCount, tags: TimeTags, detectors: dict[int, Detector], *, marked: bool = False
    ) -> None:
        self.model, self._tags, self._channels = model, tags, list(detectors)
        self._record, self._detectors = record_behind(tags), list(detectors.values())
        record, sync = self._record, period_in_ticks(self._record, model.train_period)
        self._period = sync or (model.period and model.period / record.tick)
        self._unit = record.tick * (self._period or 1)
        self._gates = [gate_behind(record, each, model.train_period, sync) for each in self._detectors]
        self._windows, recoveries = zip(
            *(readout_of(each, record, self._period) for each in self._detectors), strict=True
        )
        self._leads = np.array([window.lead for window in self._windows], float)
        self._stream = CountStream(record, self._channels, self._leads, self._period)
        self._looking = [self._looking_times(index) for index in range(len(detectors))]
        blind = np.array(
            [bool(a.dead_time) or b is not None for a, b in zip(recoveries, self._looking, strict=True)]
        )
        what = "The number of detectors with a dead time, or in a selection of a record"
        require_at_most(what, blind.sum(), BLIND_DETECTORS, "merge some")
        bits = np.where(blind, blind.cumsum() - 1, -1)
        self._flags = blind << bits.clip(0)
        self._readouts = Readouts(list(zip(bits.tolist(), self._windows, recoveries, strict=True)))
        sets = (np.arange(2 ** blind.sum())[:, None] & self._flags == 0).astype(float)
        cycle = gated_cycle(model.cycle, self._detectors, self._gates) if model.cycle else None
        whole_ticks = not (self._stream.phased or blind.any() or marked)
        self._propagators = model.propagators(cycle, sets, self._demand(len(sets), whole_ticks=whole_ticks))
        self.tables = self._propagators.tables
        self._last_pass: Forward | None = None

    @classmethod
    def of(
        cls,
        emitter: Emitter | MasterEquation,
        laser: LaserLike | None,
        tags: TimeTags,
        detectors: dict[int, Detector],
    ) -> Self:
        """The likelihood of a record that starts in the stationary state."""
        with experiment_of(emitter, laser, list(detectors.values())) as experiment:
            return cls(NoCount(experiment, None), tags, detectors)

    def blocks(self, observe: Callable[[Residuals], None] | None = None) -> Floats:
        """The log-likelihood of each block of counts, given the earlier ones. `observe` gets each stretch."""
        *_, forward = self.passing(observe=observe)
        return forward.sums

    def passing(
        self,
        *,
        observe: Callable[[Residuals], None] | None = None,
        marks: Floats | None = None,
        tape: Tape | None = None,
        longest: int = 2**62,
    ) -> Iterator[Forward]:
        """Yield the pass after each stretch of up to `longest` counts, and at the end.

        The state is noted at the `marks`, which are ascending times in the unit of the rates.
        """
        stretches = self._stretches(min(longest, ceil(_CALL_ELEMENTS / self.model.size**2)))
        first = next(stretches, None)
        start, length = self._start(first), block_length(self._tags)
        events = self._events(np.zeros(0) if marks is None else marks)
        state, blocks = self.model.start, len(self._tags) // length + 1
        self._last_pass = forward = Forward(
            self.tables, self._readouts, self._unit, state, start, *events, length, blocks, tape
        )
        with progress(len(self._tags), "likelihood") as advance:
            for counts in chain([] if first is None else [first], stretches):
                self._follow(forward, counts, observe)
                advance(len(counts.numbers))
                yield forward
        (number,), (phase,) = in_units(np.array([self._record.end]), np.zeros(1), self._period)
        if (outcome := forward.finish((number, phase))) != Outcome.POSSIBLE:
            raise self._failure(outcome, "end of the record")
        yield forward

    def doubts(self) -> list[str]:
        """What is only approximate, where that matters. Some of it shows only after a pass."""
        doubts, forward, counts = [], self._last_pass, max(len(self._tags), 1)
        if doubt := self._propagators.doubt:
            doubts.append(doubt)
        if forward and (error := forward.error / counts) > _UNRESOLVED:
            doubts.append(
                "The jitter is long against the emitter's fastest changes, or against the time between "
                f"counts, so the probability of the average count is right only to about {error:.0e}."
            )
        if forward and (share := forward.blurred_wakes / counts) > _BLURRED_WAKES:
            doubts.append(
                f"About {share:.0%} of the counts came within the jitter of the end of a dead time. The "
                "likelihood blurs that end without regard to the emitter, which may bias rates slightly."
            )
        return doubts

    def warn_of_doubts(self, *, stacklevel: int) -> None:
        """Give the `doubts` as one warning, together with what the record shows and no model can have."""
        doubts = self.doubts()
        if shared := shared_dead_time(self._tags):
            doubts.append(
                f"The record's channels share a dead time of about {shared:.3g} s: a count in one blinds the "
                "others too. The likelihood gives each detector only its own, so it takes that gap for "
                "antibunching. Merge the channels into one, and give its detector this dead_time."
            )
        if doubts:
            warn(" ".join(doubts), ValidityWarning, stacklevel=stacklevel + 1)

    def _demand(self, sets: int, *, whole_ticks: bool) -> Demand:
        unit, uses = self.model.period or self._record.tick, len(self._tags) // sets
        reach = max(window.horizon for window in self._windows)
        longest = int((self._record.end + 2 * abs(self._leads).max()) / (self._period or 1) + 4 * reach) + 3
        if not reach:
            return Demand(
                unit, longest, None if whole_ticks else self.model.resolution(_EXACT_BITS, unit), uses
            )
        cell = min(window.cell for window in self._windows if window.cell)
        finest = min(self.model.resolution(_JITTER_BITS, unit), cell * unit / 2**_CELL_HALVINGS)
        return Demand(unit, longest, finest, uses * _SPANS_PER_WINDOW)

    def _looking_times(self, index: int) -> Floats | None:
        """The ticks at which a detector starts and stops to look, in turn, or None if it always does.

        They come from a selection of the record, or from a gate that opens only once.
        """
        record, gate, window = self._record, self._gates[index], self._windows[index]
        once = gate.intervals / record.tick if gate and not gate.period else None
        intervals = once if record.intervals is None else record.intervals
        if intervals is None:
            return None
        intervals = intervals.clip(*(once[0] if once is not None else (0, record.end)))
        delay = window.lead - window.mean * (self._period or 1)
        return np.asarray(intervals[intervals[:, 0] < intervals[:, 1]].ravel() - delay).clip(
            -(2.0**61), 2.0**61
        )

    def _events(self, marks: Floats) -> tuple[Integers, Floats, Integers]:
        """The times at which a detector is switched or a mark lies, and the flag of that detector, or 0."""
        ticks, flags = (
            [(marks / self._record.tick).clip(max=self._record.end)],
            [np.zeros(len(marks), np.int64)],
        )
        for flag, switches in zip(self._flags, self._looking, strict=True):
            if switches is not None:
                # The pass starts with every detector looking, so it is first switched off, before any count.
                ticks.append(np.append(-(2.0**61), switches))
                flags.append(np.full(len(ticks[-1]), flag))
        order = np.concatenate(ticks).argsort(kind="stable")
        whole, fractions = np.divmod(np.concatenate(ticks)[order], 1)
        return *in_units(whole.astype(np.int64), fractions, self._period), np.concatenate(flags)[order]

    def _start(self, first: Counts | None) -> tuple[int, float]:
        """The time of the first state. It is before 0 if a count is, once its delay is taken off."""
        if first is None or first.numbers[0] >= 0:
            return 0, 0.0
        number, phase = first.time(0)
        if self.model.stationary:
            return number, 0.0 if self._period else phase
        phase += self._windows[first.detectors[0]].mean
        return min((0, 0.0), (number + floor(phase), phase % 1))

    def _stretches(self, longest: int) -> Iterator[Counts]:
        for chunk in self._stream:
            for start in range(0, len(chunk.numbers), longest):
                checkpoint()
                yield chunk.part(slice(start, start + longest))

    def _follow(self, forward: Forward, counts: Counts, observe: Callable[[Residuals], None] | None) -> None:
        size = len(counts.numbers)
        survivals, shares = (np.empty(size), np.empty((size, len(self._gates)))) if observe else (None, None)
        self._require_open_gates(counts)
        outcome, place = forward.follow(*counts, survivals, shares)
        if outcome != Outcome.POSSIBLE:
            raise self._failure(outcome, self._described(counts, place))
        if observe and survivals is not None and shares is not None:
            means = np.array([window.mean for window in self._windows])
            times = counts.times + means[counts.detectors]
            for index in range(len(self._gates)):
                shares[:, index] *= self._in_gate(index, times - means[index])
            with np.errstate(invalid="ignore"):
                shares /= shares.sum(axis=1, keepdims=True)
            observe(Residuals(times * self._unit, counts.detectors, survivals, shares))

    def _in_gate(self, index: int, openings: Floats) -> Floats | bool:
        """Whether a detector's gate lets through the counts whose windows open at these times, in units."""
        if (gate := self._gates[index]) is None:
            return True
        # Rounding to the instrument's steps can move a count out of the gate.
        slack, unit = (self._record.resolution + 1) * self._record.tick, self.model.period or self._unit
        return gate.holds((openings + self._leads[index] / (self._period or 1)) * unit, slack)

    def _require_open_gates(self, counts: Counts) -> None:
        for index in range(len(self._gates)):
            if (
                self._gates[index]
                and (outside := (counts.detectors == index) & ~self._in_gate(index, counts.times)).any()
            ):
                raise ImpossibleRecord(
                    f"The {self._described(counts, int(outside.argmax()))} lies outside its detector's gate; "
                    "widen the gate, or keep only the counts within it by tags.gate(start, stop)."
                )

    def _described(self, counts: Counts, place: int) -> str:
        index = counts.detectors[place]
        time = sum(counts.time(place)) * self._unit + self._leads[index] * self._record.tick
        return f"count in channel {self._channels[index]} at {time:.12g}"

    def _failure(self, outcome: Outcome, what: str) -> ValueError:
        if outcome == Outcome.ASLEEP:
            return ImpossibleRecord(
                f"The {what} comes within the dead time of the one before; set dead_time to the shortest "
                "wait in that channel, which tags.waiting_time shows."
            )
        if outcome == Outcome.NEGATIVE and not self.model.positive:
            return ValueError(
                f"The model gives the {what} a negative probability. Redfield theory is outside its range; "
                "the secular option (Bath(secular=True), or secular_bath=True) is safe."
            )
        return ImpossibleRecord(
            f"The model gives the {what} no chance at all; give the detector a background, or check its "
            "delay and the timing of the pulses."
        )
