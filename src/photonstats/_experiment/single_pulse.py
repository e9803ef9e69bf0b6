"""The set-up of the questions about all the light that follows one pulse."""

from threading import Lock

import numpy as np

from .._arrays import Floats
from .._errors import ConvergenceError
from .._solvers.transient.correlations.overlap import overlap
from .._solvers.transient.correlations.rates import landmarks
from .._solvers.transient.correlations.spectrum import spectrum_after_pulse
from .._solvers.transient.correlations.totals import Totals, brightness, totals, with_afterglow
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Emitter
from ..physics.schedule import Schedule, duration_of
from ..physics.state import Initial
from .after_count import darkness
from .evolution import Evolution
from .experiment import Experiment
from .radiation import Radiation

# The counts need the first three binomial moments.
_ORDER = 3
# A field dies out more slowly than its intensity. A spectrum follows it for this many times as long.
_LONGER = 64
# A filter is followed to more and more photons at once, until the brightness changes by less than this share.
_SETTLED = 1e-9
# Light that needs more photons than this in a filter at once is no source of single photons.
_DEEPEST = 16


class SinglePulse:
    """The light for the question with this `name`. If it is `counted`, its higher moments are found too."""

    def __init__(self, experiment: Experiment, name: str, initial: Initial, *, counted: bool) -> None:
        self._experiment, self._name, emitter = experiment, name, experiment.emitter
        if experiment.repeats or (
            (experiment.light.coherent or experiment.light.pumped) and not experiment.pulsed
        ):
            raise self._no_single_pulse("a train" if experiment.has_train else "None")
        self._initial = "thermal" if initial is None and not experiment.pulsed else initial
        self._order = _ORDER if counted else 1
        self._evolution = Evolution(experiment, self._initial, self._order + 1, colour=not counted)
        self._deeper, self._lock = {self._order: self._evolution}, Lock()
        self.operations, generator = self._evolution.operations, self._evolution.generator
        secular = isinstance(emitter, Emitter) and emitter.emission == "secular" and emitter.dipole.size > 1
        # Often the generator that counts is already the one that radiates.
        if not counted:
            generator = self._evolution.complete
        elif secular or experiment.filtered or generator.size < emitter.size**2:
            generator = experiment.assemble(depth=1, colour=True)
        self._radiation = Radiation(experiment, generator)

    def figures(self, point: int) -> Floats:
        """The mean count, the brightness, g2(0) and the indistinguishability."""
        tilted, schedule, found = self._followed(point)
        mean, half_pairs, _ = found.moments
        if not mean:
            raise darkness(self._experiment, self._name, point)
        lit = found.faint_brightness or self._brightness(point, tilted, schedule, found.afterglow)
        radiating, signals = self._radiation.starting_as(tilted), self._radiation.signals
        overlapping = overlap(radiating, with_afterglow(schedule, found.afterglow), signals)
        return np.array([mean, lit, 2 * half_pairs / mean / mean, overlapping])

    def spectrum(self, point: int, frequencies: Floats) -> Floats:
        """Photons per unit angular frequency."""
        tilted, schedule, found = self._followed(point)
        if not found.moments[0]:
            return np.zeros(len(frequencies))
        length = _LONGER * max(found.afterglow, float(duration_of(schedule.opening)))
        offsets = frequencies - self._radiation.frames(tilted.settings)[:, None]
        radiating, signals = self._radiation.starting_as(tilted), self._radiation.signals
        return spectrum_after_pulse(radiating, with_afterglow(schedule, length), signals, offsets)

    def _followed(self, point: int) -> tuple[TiltedGenerator, Schedule, Totals]:
        experiment, tilted = self._experiment, self._evolution.tilted(point)
        if (schedule := experiment.schedule_at(point) or Schedule([], [])).last is None:
            raise self._no_single_pulse("None for a laser that beats")
        rounded = not isinstance(experiment.emitter, Emitter) and bool(experiment.emitter.baths)
        found = totals(tilted, schedule, self._order, rounded_bath=rounded)
        if found.afterglow == np.inf:
            raise ValueError(
                f"{self._name} takes all the photons after a pulse, but this emitter goes on shining when "
                "it is over; leave out what excites it, or count in a window with moments or two_time."
            )
        if experiment.validity.at_risk:
            self._evolution.inspect(point, tilted, landmarks(schedule, np.zeros(0)))
            experiment.validity.rates(point, found.moments[:1], what="mean count")
        return tilted, schedule, found

    def _brightness(self, point: int, tilted: TiltedGenerator, schedule: Schedule, afterglow: float) -> float:
        """Behind a filter, the chance of no count involves any number of photons in the filter at once."""
        lit = brightness(tilted, schedule, afterglow)
        if not self._experiment.filtered:
            return lit
        for depth in range(self._order + 1, _DEEPEST + 1):
            with self._lock:
                if depth not in self._deeper:
                    self._deeper[depth] = Evolution(self._experiment, self._initial, depth + 1)
            before, lit = lit, brightness(self._deeper[depth].tilted(point), schedule, afterglow)
            if abs(lit - before) <= _SETTLED * abs(lit):
                return lit
        raise ConvergenceError(
            f"The filter holds more than {_DEEPEST} photons at once, too many to find the brightness; "
            "use moments for the mean and g2(0) of light so bright."
        )

    def _no_single_pulse(self, kind: str) -> ValueError:
        return ValueError(
            f"laser.envelope must be a single pulse for {self._name}, but is {kind}; pass one from "
            "ps.pulses, such as gaussian or square."
        )
