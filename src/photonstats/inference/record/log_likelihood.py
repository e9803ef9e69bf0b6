"""The likelihood of a record of photons, count by count.

    L = tr exp(L0 (T - t_n)) J_kn ... exp(L0 (t_2 - t_1)) J_k1 exp(L0 t_1) rho

See Gammelmark and Mølmer, arXiv:1212.5700. For a classical emitter it is the likelihood of
Gopich and Szabo, J. Phys. Chem. B 113, 10965 (2009), with the count rates kept.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import ceil, inf

import numpy as np

from ... import _checks
from ..._arrays import Floats
from ..._experiment.experiment import Experiment
from ..._experiment.question import question
from ..._runtime.limits import require_at_most
from ..._runtime.progress import progress
from ..._runtime.threads import checkpoint
from ...measured import TimeTags
from ...physics import Detector, Emitter, Laser, MasterEquation
from ...physics.detector import timing_error
from ...physics.state import Initial
from .counts import Counts, CountStream, by_channel, period_in_ticks
from .electronics import timing_range
from .no_count import NoCount, untimed

Detectors = Detector | Sequence[Detector] | Mapping[int, Detector] | None

# The record is summed in at most this many blocks, which keeps rounding small and gives a fit its errors.
_BLOCKS = 2**14
# Jitter matters beyond this share of the inverse pace.
_HARMLESS_JITTER = 0.02
_MOST_BLINDED = 12
_CALL_OPERATIONS, _PRODUCTS = 1e9, 30


class ImpossibleRecord(ValueError):
    """The model gives the record no chance at all."""


@question
def log_likelihood(
    emitter: Emitter | MasterEquation,
    laser: Laser | None,
    tags: TimeTags,
    detectors: Detectors = None,
    *,
    initial: Initial = None,
) -> float:
    """The logarithm of the probability density of a whole record, with no bins.

    The density is tr exp(L0 (T - t_n)) J_kn ... J_k1 exp(L0 t_1) rho, where L0 is L less the J_k of the
    detectors that are awake. Efficiency, background, delay and dead time are exact. Of jitter only the mean
    is taken, with a warning where its spread matters.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser or None
        One constant laser, or a train, whose periods start at the syncs. None, or left out, for a
        `MasterEquation` without a drive.
    tags : TimeTags
        The record. Its tick is in the inverse unit of the rates.
    detectors : Detector, or a list or dictionary of them, optional
        Detector k is channel k. A list with one for each channel that has photons is matched to those in
        rising order, whatever their numbers. By default one detector counts every photon. All start awake.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0; by default the stationary one.

    Returns
    -------
    float
        Minus infinity if the record is impossible, as with two counts within a dead time.

    Examples
    --------
    >>> dark = ps.Detector(efficiency=0, background=2)
    >>> tags = ps.TimeTags([1, 4, 5], tick=0.1, duration=1)
    >>> found = ps.log_likelihood(ps.models.two_level(gamma=1), ps.Laser(1), tags, dark)
    >>> print(f"{found:.6f} {3 * np.log(2) - 2:.6f}")
    0.079442 0.079442
    """
    _checks.instance("tags", tags, TimeTags)
    counters = by_channel(detectors, list(tags.photons))
    with Experiment(emitter, laser, untimed(list(counters.values()))) as experiment:
        likelihood = Likelihood(NoCount(experiment, initial), tags, counters)
        for doubt in likelihood.doubts():
            warnings.warn(doubt, stacklevel=3)
        try:
            return float(likelihood.blocks().sum())
        except ImpossibleRecord:
            return -inf


def block_length(tags: TimeTags) -> int:
    """The counts in each block. The end of the record is taken as one more."""
    return ceil((len(tags) + 1) / _BLOCKS)


class Likelihood:
    def __init__(self, model: NoCount, tags: TimeTags, detectors: dict[int, Detector]) -> None:
        from .propagators import ALL_PLACES, Propagators

        self.model, self._tags, self._channels = model, tags, list(detectors)
        self._detectors, record = list(detectors.values()), tags._record
        period = period_in_ticks(record, model.period)
        self._unit = tags.tick * (period or 1)
        delays, self._jitters = np.transpose([timing_error(each) for each in self._detectors])
        self._dead_times = np.array([each.dead_time for each in self._detectors])
        blinded = np.flatnonzero(self._dead_times)
        require_at_most("The number of detectors with a dead time", len(blinded), _MOST_BLINDED, "merge some")
        self._flags = np.zeros(len(detectors), np.int64)
        self._flags[blinded] = 2 ** np.arange(len(blinded))
        self._stream = CountStream(
            record, self._channels, delays / tags.tick, period, phased=len(blinded) > 0
        )
        self._propagators = Propagators(
            model,
            (np.arange(2 ** len(blinded))[:, None] & self._flags == 0).astype(float),
            model.period or tags.tick,
            longest=self._stream.longest,
            places=ALL_PLACES if self._stream.phased else None,
            uses=len(tags) >> len(blinded),
        )

    def doubts(self) -> list[str]:
        """What is left out, where that matters."""
        doubts, jitter, pace = [], self._jitters.max(), self.model.pace
        if jitter * pace > _HARMLESS_JITTER:
            doubts.append(
                f"The likelihood leaves out the jitter of {jitter:.3g}, but the count rate changes within "
                f"{1 / pace:.3g}, so fast rates may be biased. A fit to g2 or to the decay curve includes it."
            )
        if blur := self._propagators.blur:
            doubts.append(
                "The model is too stiff or too large to follow within a smooth pulse, so counts that came "
                f"during one are timed only to {blur:.2g}. Square pulses are exact."
            )
        return doubts

    def blocks(self, survivals: Callable[[Floats], None] | None = None) -> Floats:
        """The log-likelihood of each block of counts, given the earlier ones.

        `survivals` is told the probability that each gap had of lasting as long as it did.
        """
        from . import table_kernels as kernels
        from .likelihood_kernels import Blindness, follow
        from .pieces import follow_in_pieces, lead_in

        tables, vectors = self._propagators.tables, self._propagators.vectors(kernels.ROWS)
        # Rounding to the instrument's steps, and jitter, can bring a count forward into the dead time.
        slack = np.array([np.ptp(timing_range(each)) + self._tags.resolution for each in self._detectors])
        blindness = Blindness(self._dead_times / self._unit, slack / self._unit, 0 * slack, self._flags)
        length, done, clock = block_length(self._tags), 0, None
        sums = np.zeros(len(self._tags) // length + 1)

        def in_turn(counts: Counts, clock: tuple[int, float], done: int) -> None:
            gaps = np.empty(len(counts.numbers) if survivals and counts.detectors[0] >= 0 else 0)
            status, place = follow(
                tables, vectors, kernels.Clock(*clock), blindness, *counts, done, length, sums, gaps
            )
            if status != kernels.GOING:
                raise self._failure(status, counts, place)
            if survivals:
                survivals(gaps)

        with progress(len(self._tags), "likelihood") as advance:
            for counts in self._stretches(advance):
                # Without its delay, a count may lie outside the record, which then stretches to take it in.
                clock, size = clock or min((0, 0.0), counts.time(0)), len(counts.numbers)
                if counts.detectors[0] < 0 and counts.time(0) < clock:
                    break
                head = lead_in(size) if tables.counted and not survivals else size
                in_turn(counts.part(slice(head)), clock, done)
                if head < size and not follow_in_pieces(
                    tables, vectors[kernels.STATE], counts.numbers, counts.detectors, done, length, sums
                ):
                    in_turn(counts.part(slice(head, None)), counts.time(head - 1), done + head)
                clock, done = counts.time(-1), done + size
        return sums

    def _stretches(self, advance: Callable[[int], None]) -> Iterator[Counts]:
        """Each is done soon enough for Ctrl-C and the progress bar."""
        most = ceil(_CALL_OPERATIONS / (_PRODUCTS * self.model.size**2))
        for chunk in self._stream:
            for start in range(0, len(chunk.numbers), most):
                checkpoint()
                yield (counts := chunk.part(slice(start, start + most)))
                advance(len(counts.numbers))
        yield self._stream.end()

    def _failure(self, status: int, counts: Counts, place: int) -> ValueError:
        from .table_kernels import ASLEEP, NEGATIVE

        time = sum(counts.time(place)) * self._unit
        count = f"count in channel {self._channels[counts.detectors[place]]} at {time:.12g}"
        if status == ASLEEP:
            return ImpossibleRecord(
                f"The {count} comes within the dead time of the one before; set dead_time to the shortest "
                "wait in that channel, which tags.waiting_time shows."
            )
        if status == NEGATIVE and not self.model.positive:
            return ValueError(
                f"The model gives the {count} a negative probability. Redfield theory is outside its range; "
                "the secular option (Bath(secular=True), or secular_bath=True) is safe."
            )
        return ImpossibleRecord(
            f"The model gives the {count} no chance at all; give the detector a background, or check its "
            "delay and the timing of the pulses."
        )
