"""The count rate after a count, on which g2 and the waiting time rest."""

from collections.abc import Callable

import numpy as np

from .._arrays import DoubleDoubles, Flags, Floats, Integers
from .._errors import ConvergenceError
from .._runtime.threads import each_with_progress
from .._solvers.transient.correlations.rates import seen_after_count, seen_rate
from .._solvers.transient.correlations.response import Bins, InstrumentResponse
from .._solvers.transient.detected import after_count
from .._solvers.transient.moments import rate_after
from .._solvers.transient.propagation import operations, require_room
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watched_states
from .evolution import RATE_NOISE, without_noise
from .experiment import Experiment
from .times import Times

# Stationary states are solved together, in batches of about this many numbers.
_BATCH_NUMBERS = 2**21


def darkness(experiment: Experiment, name: str, point: int) -> ValueError:
    """The refusal of a question that divides by a count rate of zero."""
    return ValueError(
        f"{name} needs a detector that counts, but the count rate is zero"
        f"{experiment.where(experiment.grid.point(point))}; {experiment.remedy_for_darkness}."
    )


class AfterCount:
    """What follows a count of the stationary stream. A lone detector's dead time and traps are included."""

    def __init__(self, experiment: Experiment, name: str) -> None:
        experiment.require_constant_laser(name)
        self._experiment, self._name = experiment, name
        self._detector = experiment.timing.detector_states()
        # Two counts take two photons out of the filters, so after the first only one has to be followed.
        self._after = experiment.assemble(depth=1)
        require_room(self._after.size, 1)
        self._before = experiment.assemble(depth=2) if experiment.filtered else self._after

    def each_point(
        self, function: Callable[[int, DoubleDoubles], None], among: Integers | None = None
    ) -> None:
        """Call `function` on every point, or on each `among` these, and on its stationary state."""
        chosen = np.arange(self._experiment.grid.size) if among is None else among
        length = max(1, _BATCH_NUMBERS // self._before.size)

        def batch(points: Integers) -> None:
            states, rates = watched_states(self._experiment, self._before, points)
            self._require_light(points, rates)
            each_with_progress(
                lambda place: function(points[place], states.take([place], axis=2)),
                len(points),
                operations(self._after.size, 1),
            )

        for start in range(0, len(chosen), length):
            batch(chosen[start : start + length])

    def _require_light(self, points: Integers, rates: Floats) -> None:
        """Refuse light that is too faint. `rates` are the detectors', and then the filters' moments."""
        experiment, cascade = self._experiment, self._before.cascade
        counts, moments = np.split(rates, [len(self._before.counters)])

        def where(flags: Flags | np.bool_) -> str:
            return experiment.where(experiment.grid.point(points[flags.argmax()]))

        if (dark := ~counts.all(axis=0)).any():
            raise darkness(experiment, self._name, points[dark.argmax()])
        if cascade is None:
            return
        # Where a filter passes no light at all, its moments are truly zero, and not lost in rounding.
        unlit = cascade.occupations[1:] @ (moments[: len(cascade.modes)] == 0) > 0
        if (faint := ((moments == 0) & ~unlit).any(axis=0)).any():
            raise ConvergenceError(
                f"The filtered light{where(faint)} is too faint to tell its photon pairs from rounding. "
                f"Use a stronger laser: {self._name} has long reached its weak-drive limit."
            )

    def rate(
        self,
        point: int,
        state: DoubleDoubles,
        first: int,
        second: int,
        delays: Floats,
        *,
        uninterrupted: bool,
    ) -> tuple[Floats, float]:
        """Detector `second`'s rate at ascending `delays` after a count of `first`, and its mean rate.

        If `uninterrupted`, it is the rate of the very next count.
        """
        if self._detector:
            tilted = self._tilted(point, state, 0)
            following, mean = after_count(tilted, self._detector, uninterrupted=uninterrupted)
            return self._checked(point, state, following(delays), np.array([mean]), 0)
        jumped, stationary = self._jumped(state, first)
        functional, scale = self._after.count_rates[second], abs(stationary[second])
        if delays.any():
            tilted = self._tilted(point, jumped, second)
            rate = rate_after(tilted, functional, delays, scale, uninterrupted=uninterrupted)
        else:
            # Nothing is propagated for g2(0), so a sweep of it needs neither dense matrices nor numba.
            rate = (functional @ jumped)[0, 0].repeat(len(delays))
        return self._checked(point, state, rate, stationary, second)

    def seen(
        self,
        point: int,
        state: DoubleDoubles,
        first: int,
        second: int,
        bins: Bins,
        response: InstrumentResponse,
    ) -> tuple[Floats, float]:
        """The same through an instrument response. Before the first count the rate is taken as zero."""
        if response.is_sharp(bins):
            delays = Times("delays", bins.centres)
            rate, mean = self.rate(point, state, first, second, delays.distinct, uninterrupted=False)
            return rate[delays.places], mean
        if self._detector:
            tilted = self._tilted(point, state, 0)
            rate, mean = seen_after_count(tilted, self._detector, bins, response)
            return self._checked(point, state, rate, np.array([mean]), 0)
        jumped, stationary = self._jumped(state, first)
        tilted = self._tilted(point, jumped, second)
        rate = seen_rate(tilted, None, bins, response, scale=abs(stationary[second]))
        return self._checked(point, state, rate, stationary, second)

    def _jumped(self, state: DoubleDoubles, first: int) -> tuple[DoubleDoubles, Floats]:
        """The state just after a count, and each detector's stationary rate."""
        before, after = self._before, self._after
        stationary = np.array([(functional @ state)[0].item() for functional in before.count_rates])
        jumped = np.zeros_like(state)
        before.counters[first].accumulate(jumped, state, np.array([1 / stationary[first]]))
        if before is not after:
            kept = slice(after.basis.levels)
            jumped = np.stack(
                [after.basis.coordinates(before.basis.matrix(part)[kept, kept]).real for part in jumped]
            )
        return jumped, stationary

    def _tilted(self, point: int, start: DoubleDoubles, second: int) -> TiltedGenerator:
        counters = np.eye(len(self._after.counters))[second]
        return TiltedGenerator.of(self._after, self._experiment.grid.point(point), start, counters)

    def _checked(
        self, point: int, state: DoubleDoubles, rate: Floats, stationary: Floats, second: int
    ) -> tuple[Floats, float]:
        """The rate without its rounding errors below zero. A rate that is truly negative is reported."""
        validity, rate = self._experiment.validity, without_noise(rate, abs(stationary[second]))
        validity.populations(point, state[0, : self._before.levels])
        validity.rates(point, np.append(rate, stationary), noise=RATE_NOISE * abs(stationary).min())
        return rate, float(stationary[second])
