"""The likelihood of a record of photons, count by count.

    L = tr exp(L0 (T - t_n)) J_kn ... exp(L0 (t_2 - t_1)) J_k1 exp(L0 t_1) rho

See Gammelmark and Mølmer, arXiv:1212.5700. For a classical emitter it is the likelihood of
Gopich and Szabo, J. Phys. Chem. B 113, 10965 (2009), with the count rates kept. With jitter it is integrated
over the true times t_i, as `paths` describes.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from math import ceil, sqrt
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Integers
from ..._errors import ValidityWarning
from ..._experiment.no_count import NoCount
from ..._runtime.progress import progress
from ..._runtime.withholding import warn
from ..._solvers.transient.tables.tape import Tape
from ...measured import TimeTags, record_behind, shared_dead_time
from ...physics import Detector, Emitter, MasterEquation
from ...physics.lasers import LaserLike
from .counts import Counts
from .detectors import experiment_of
from .forward import Forward, Outcome
from .observation import Observation

# The record is summed in at most this many blocks, which keeps rounding small and gives a fit its errors.
_BLOCKS = 2**14
# An approximation is reported if it changes the probability of the average count by more than this share.
_UNRESOLVED = 1e-4
# Jitter at the end of a dead time is reported if it affects more than this share of the counts.
_BLURRED_WAKES = 1e-2
# Under a train it biases a fitted jitter and delay by about this many times that share, times the jitter.
_BIAS_PER_BLURRED_WAKE = 2
# It is also reported if that exceeds their errors, which are about this many jitters / sqrt(counts).
_JITTER_ERROR = 2.5


class ImpossibleRecord(ValueError):
    """The model gives the record no chance at all."""


class Residuals(NamedTuple):
    """How well the model foresaw each count of a stretch, from the counts before it.

    Under the right model the `survivals`, the chances that the waits had of lasting so long, are independent
    and uniform. `shares[count, detector]` is the chance that each detector had of giving that count. Both are
    NaN for a count that jitter could have swapped with the one before. Under a train with jitter, the waits
    are judged only in whole periods, so a second count in the same period is NaN too.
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

    If it is `marked`, a pass through the record can note the state at any times.
    """

    def __init__(
        self, model: NoCount, tags: TimeTags, detectors: dict[int, Detector], *, marked: bool = False
    ) -> None:
        self.model, self._tags = model, tags
        self._observation = Observation(model, record_behind(tags), detectors)
        self._propagators = self._observation.propagators(marked=marked)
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
        longest: int | None = None,
    ) -> Iterator[Forward]:
        """Yield the pass after each stretch of up to `longest` counts, and at the end.

        The state is noted at the `marks`, which are ascending times in the unit of the rates.
        """
        observation, length = self._observation, block_length(self._tags)
        stretches = observation.stretches(longest or len(self._tags))
        first = next(stretches, None)
        self._last_pass = forward = Forward(
            self.tables,
            observation.readouts,
            observation.scales,
            self.model.start,
            observation.start(first),
            *observation.events(np.zeros(0) if marks is None else marks),
            length,
            len(self._tags) // length + 1,
            tape,
        )
        with progress(len(self._tags), "likelihood") as advance:
            for counts in chain([] if first is None else [first], stretches):
                self._follow(forward, counts, observe)
                advance(len(counts.numbers))
                yield forward
        if (outcome := forward.finish(observation.end)) != Outcome.POSSIBLE:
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
        share = forward.blurred_wakes / counts if forward else 0.0
        bias = _BIAS_PER_BLURRED_WAKE * share
        if share > _BLURRED_WAKES or (self.model.period and bias > _JITTER_ERROR / sqrt(counts)):
            doubts.append(
                "Some counts came within the jitter of the end of a dead time, which the likelihood blurs "
                "without regard to the emitter. That can bias a fitted jitter or delay by about "
                f"{bias:.1%} of the jitter, and rates by less. Under a train, it is worst if the dead time "
                "is a whole number of periods."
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

    def _follow(self, forward: Forward, counts: Counts, observe: Callable[[Residuals], None] | None) -> None:
        observation, means = self._observation, self._observation.means
        if (outside := observation.first_outside_gate(counts)) is not None:
            raise ImpossibleRecord(
                f"The {observation.described(counts, outside)} lies outside its detector's gate; widen the "
                "gate, or keep only the counts within it by tags.gate(start, stop)."
            )
        size = len(counts.numbers) if observe else 0
        survivals, shares = np.empty(size), np.empty((size, len(means)))
        outcome, place = forward.follow(*counts, survivals, shares)
        if outcome != Outcome.POSSIBLE:
            raise self._failure(outcome, observation.described(counts, place))
        if observe:
            times = counts.times + means[counts.detectors]
            for index, mean in enumerate(means):
                shares[:, index] *= observation.passes_gate(index, times - mean)
            with np.errstate(invalid="ignore"):
                shares /= shares.sum(axis=1, keepdims=True)
            observe(Residuals(times * observation.unit, counts.detectors, survivals, shares))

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
