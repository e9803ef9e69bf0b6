"""The set-up of a time-resolved question: its initial state and its tilted generator at each point."""

from typing import Any

import numpy as np

from .._arrays import DoubleDoubles, Flags, Floats
from .._assembly.generator import Generator
from .._assembly.terms import ENVELOPE, Settings
from .._numerics.double_double.sparse_matrix import widened
from .._numerics.linear.refinement import SUSPECT
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import stationary_states
from .._solvers.transient import moments as counts
from .._solvers.transient.propagation import operations, require_room
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watched_states
from ..physics.lasers import setting
from ..physics.schedule import Schedule
from ..physics.sequence import PulseSequence
from ..physics.state import Initial as Initial
from ..physics.state import named_or_given
from .apparatus import Apparatus

# A rate that starts from zero may round to either side of it by this share of its largest value.
RATE_NOISE = 1e-12


class Evolution:
    """The generator of a question in time. `blocks` is the length of the longest series to be propagated.

    Filters are followed to the order of that series. Coherences that nothing feeds change no count, but one
    that never decays makes the long-time state ambiguous. So they are kept if the question wants the `states`
    that follow from it.
    """

    def __init__(self, experiment: Apparatus, initial: Initial, blocks: int, *, states: bool = False) -> None:
        self.experiment, self._states, envelopes = experiment, states, experiment.lasers.envelopes
        # By default the constant lasers have always been on, and those with an envelope have been off.
        self._off = [k for k, envelope in enumerate(envelopes) if envelope] if initial is None else []
        if initial is None:
            initial = "thermal" if envelopes and all(envelopes) else "steady"
        self._named, self._given = named_or_given(initial, experiment.emitter.size)
        complete = states and self._named == "steady"
        self.generator = experiment.assemble(depth=blocks - 1, initial=self._given, complete=complete)
        require_room(self.generator.size, blocks)
        self.operations, self._order = operations(self.generator.size, blocks), blocks - 1

    def tilted(self, point: int, counters: Any = None) -> TiltedGenerator:
        """The operator that counts the sum of the detectors with the weights `counters`, by default all 1."""
        generator, settings = self.generator, self.experiment.grid.point(point)
        if not self.experiment.varies:
            generator = generator.at(settings)
        weights = np.ones(len(generator.counters)) if counters is None else np.asarray(counters, float)
        state, counting = self._start(point, generator, settings)
        return TiltedGenerator.of(generator, settings, state, weights * counting)

    def inspect(self, point: int, tilted: TiltedGenerator, times: Floats) -> None:
        """Check the model's validity, for a question that does not follow the state itself."""
        if self.experiment.validity.at_risk:
            schedule = self.experiment.schedule_at(point, times.max(initial=0))
            self.inspect_states(point, counts.states_at(tilted, schedule, times, coherences=False))

    def inspect_states(self, point: int, states: Floats) -> None:
        inspect_states(self.experiment, self.generator, point, states)

    def _start(
        self, point: int, generator: Generator, settings: Settings
    ) -> tuple[DoubleDoubles, Flags | bool]:
        """The initial state, and which detectors can ever count.

        A detector cannot if the state is dark to it and never changes. Its counts are then exactly zero.
        """
        experiment, steady = self.experiment, self._named == "steady"
        if self._named == "ground":
            return ground_state(generator), True
        if self._given is not None:
            # Filters start empty.
            matrix = np.zeros((generator.basis.levels,) * 2, complex)
            matrix[: generator.levels, : generator.levels] = self._given
            return widened(generator.basis.coordinates(matrix).real[:, None]), True
        strengths = {setting(name, k) for k in range(len(experiment.lasers)) for name in ("rabi", "pump")}
        off = {setting(name, k) for k in self._off for name in ("rabi", "pump")} if steady else set()
        before = {name: 0.0 if name in off else value for name, value in settings.items()}
        if steady and (cycle := self._cycle_before(point, before)):
            weights = np.ones(len(generator.counters))
            tilted = TiltedGenerator.of(generator, before, ground_state(generator), weights)
            return counts.train_state(tilted, cycle, coherences=self._states, counted=self._order > 0), True
        if steady and self._order and not off:
            state, rates = watched_states(experiment, generator.at(settings), np.array([point]), self._order)
        else:
            state, rates = stationary_states(generator, Grid({**before, ENVELOPE: steady}))
        lasting = not experiment.pulsed and (steady or not any(settings.get(name) for name in strengths))
        return state, not lasting or rates[: len(generator.counters), 0] != 0

    def _cycle_before(self, point: int, before: Settings) -> Schedule | None:
        """The trains or the beats that have brought about a steady initial state, if there are any."""
        experiment = self.experiment
        if experiment.has_train and not self._off:
            return experiment.train_at(point)
        if not any(experiment.lasers.beating):
            return None
        return PulseSequence(experiment.lasers.held_on).schedule(before, always_on=True)


def without_noise(values: Floats, scale: Floats | float) -> Floats:
    """Rates or variances, with zero for the rounding of a decayed one. Real negative values stay."""
    return np.where((values < 0) & (values >= -RATE_NOISE * scale), 0, values)


def ground_state(generator: Generator) -> DoubleDoubles:
    state = np.zeros((2, generator.size, 1))
    state[0, 0] = 1
    return state


def inspect_states(experiment: Apparatus, generator: Generator, points: Any, states: Floats) -> None:
    """Check the validity of states, one a column."""
    if experiment.validity.at_risk:
        experiment.validity.populations(points, states[: generator.levels])
        for functional in generator.count_rates:
            rates = (functional @ widened(states))[0]
            noise = RATE_NOISE * abs(rates).max(initial=0) + SUSPECT * functional.row_norms()[0]
            experiment.validity.rates(points, rates[0], noise=noise)
