"""A detector's dead time, jitter and delay: a question treats each exactly, or the call warns of its size.

Whatever a question does not claim is left out, so a new question can never drop one silently.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._arrays import Floats
from .._assembly.generator import Generator
from .._errors import ConvergenceError, TooLargeError
from .._solvers.stationary.system import UnsolvedError
from .._solvers.transient.dead_time import behind_dead_time
from .._solvers.transient.moments import log_series
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Detector
from ..physics.detector import timing_error
from ..physics.schedule import duration_of
from ..physics.state import Initial

if TYPE_CHECKING:
    from .experiment import Experiment

Property = Literal["dead_time", "jitter", "delay"]
_PROPERTIES: tuple[Property, ...] = ("dead_time", "jitter", "delay")
# A smaller relative change is within the accuracy of every result.
_NEGLIGIBLE = 1e-9
# The loss to a dead time is computed at this many points of a sweep, and up to this many levels, or a third
# of that behind a filter.
_SAMPLES, _LARGEST_ESTIMATED = 9, 20
# The photons of a single pulse are followed for this many lifetimes after it.
_LIFETIMES = 10
_REMEDY = (
    "The manual's page on detectors lists the questions that treat each property exactly, and `simulate` "
    "treats them all."
)


class Timing:
    """What the `detectors` of one call do to the times of their counts, and what is `left_out` so far."""

    def __init__(self, detectors: Sequence[Detector], *, pulsed: bool) -> None:
        self._detectors, self._pulsed, self._shortest, self._steady = detectors, pulsed, 0.0, False
        self._highest_rate = 0.0
        self._treated: tuple[Property, ...] = ()
        self.left_out: set[Property] = set()
        for each in detectors:
            if each.dead_time or each.jitter or each.delay:
                self.left_out.update(name for name in _PROPERTIES if getattr(each, name))

    def treated(self, *names: Property) -> None:
        """The question includes these exactly, or they cannot change its answer."""
        self._treated += names
        self.left_out.difference_update(names)

    def dead_time(self) -> float:
        """The dead time that the question hereby treats: that of one unfiltered detector, without pulses."""
        if self._pulsed or len(self._detectors) != 1 or self._detectors[0].filter is not None:
            return 0.0
        self.left_out.discard("dead_time")
        return self._detectors[0].dead_time

    def in_windows(self, times: Floats, initial: Initial) -> Callable[[TiltedGenerator], TiltedGenerator]:
        """For counts from time 0 to `times`. Returns what puts a tilted generator behind the dead time."""
        if self.left_out:
            self._shortest = times[times > 0].min(initial=np.inf)
            self._steady = not self._pulsed and (
                initial == "steady" if isinstance(initial, str) else initial is None
            )
            if dead_time := self.dead_time():
                return partial(behind_dead_time, dead_time=dead_time, awake=not self._steady)
        return lambda tilted: tilted

    def reaches(self, rate: float) -> None:
        """The question weighs records with this count rate, which may be far above the usual one."""
        self._highest_rate = max(self._highest_rate, rate)

    def report(self, experiment: "Experiment", generator: Generator) -> None:
        """Give the call's warning the estimated size of all that is left out."""
        if not experiment.grid.size:
            return
        # For each detector, a bound on its count rate in any state; then that of an ideal detector.
        brightest = np.array([abs(rate.rounded().toarray()).max() for rate in generator.count_rates])
        rates = zip(brightest, self._detectors, strict=True)
        emission = float(max((rate - each.background) / (each.efficiency or 1) for rate, each in rates))
        sizes = self._shifts(max(emission, brightest.max()) + experiment.rabi)
        if "dead_time" in self.left_out:
            sizes["dead_time"] = max(
                _lost_share(experiment, brightest, emission),
                self._highest_rate * self._detectors[0].dead_time,
            )
        for name in _PROPERTIES:
            if name in self.left_out and sizes[name] > _NEGLIGIBLE:
                size = (
                    f"a share of up to about {sizes[name]:.1g}"
                    if sizes[name] < 1
                    else "as much as its own size"
                )
                text = f"The detector's {name} is left out, and may change this result by {size}."
                experiment.validity.remark(name, text, _REMEDY)

    def _shifts(self, fastest: float) -> dict[Property, float]:
        """How far the counts move, over the shortest time that matters."""
        means, deviations = np.array([timing_error(detector) for detector in self._detectors]).T
        delays = np.array([detector.delay for detector in self._detectors])
        # Only a difference between the detectors can show in a steady stream.
        delay, offset = (
            np.ptp(each) if self._steady else abs(each).max() for each in (delays, means - delays)
        )
        # The mean of a measured response is one more delay.
        jitter = offset * ("delay" not in self._treated) + deviations.max()
        if self._steady:
            # As many counts enter a window as leave it, so only their correlations matter.
            jitter *= min(1, jitter * fastest)
        rate = 1 / self._shortest if self._shortest else fastest
        return {"jitter": jitter * rate, "delay": delay * rate}


def _lost_share(experiment: "Experiment", brightest: Floats, emission: float) -> float:
    """The largest share of a detector's counts that follow another within its dead time."""
    from .evolution import Evolution

    dead_times = np.array([detector.dead_time for detector in experiment.detectors])
    bounds, envelope = dead_times * brightest, experiment.envelope
    if bounds.max() <= _NEGLIGIBLE or experiment.emitter.size * 3**experiment.filtered > _LARGEST_ESTIMATED:
        return float(bounds.max())
    span, period = 0.0, envelope.period if envelope else None
    if experiment.schedule is not None:
        pulse = float(duration_of(experiment.schedule.opening))
        span = period or pulse + _LIFETIMES / (emission or np.inf)
    schedule = experiment.endless_train() if period else experiment.schedule
    # Where the estimate fails, as it does among several stationary states, the bound stands.
    with suppress(ConvergenceError, TooLargeError, UnsolvedError):
        evolution = Evolution(experiment, "steady" if period else None, 3)
        shares, points = [0.0], np.unique(np.linspace(0, experiment.grid.size - 1, _SAMPLES).astype(int))
        for index in dead_times.nonzero()[0]:
            dead_time = dead_times[index]
            times, places = np.unique(
                [dead_time, max(span - dead_time, 0), max(span, dead_time)], return_inverse=True
            )
            for point in points:
                tilted = evolution.tilted(point, np.eye(len(dead_times))[index])
                (first, most, mean), excess = log_series(tilted, schedule, times, 2)[:, places]
                # The pairs within the span, and those across its end into the next period.
                pairs = mean**2 + 2 * excess[-1] + (dead_time < (period or 0)) * (mean - most) * first
                shares.append(min(pairs / mean if mean else 0, bounds[index]))
        return float(max(shares))
    return float(bounds.max())
