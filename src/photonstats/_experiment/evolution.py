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
from ..physics.state import Initial as Initial
from ..physics.state import named_or_given
from .experiment import Experiment

# A rate that starts from zero may round to either side of it by this share of its largest value.
RATE_NOISE = 1e-12


class Evolution:
    """`blocks` is the longest series that will be propagated, and filters are followed to its order.

    Coherences that nothing feeds change no count, but one that never decays makes the long-time state
    ambiguous. So they are kept if `states` are wanted that follow from it.
    """

    def __init__(
        self, experiment: Experiment, initial: Initial, blocks: int, *, states: bool = False
    ) -> None:
        self.experiment, self._states = experiment, states
        if initial is None:
            initial = "thermal" if experiment.envelope else "steady"
        self._named, self._given = named_or_given(initial, experiment.emitter.size)
        complete = states and self._named == "steady"
        self.generator = experiment.assemble(depth=blocks - 1, initial=self._given, complete=complete)
        require_room(self.generator.size, blocks)
        self.operations, self._order = operations(self.generator.size, blocks), blocks - 1

    def tilted(self, point: int, counters: Any = None) -> TiltedGenerator:
        """Counting the sum of the detectors with the weights `counters`, by default all ones."""
        generator, settings = self.generator, self.experiment.grid.point(point)
        weights = np.ones(len(generator.counters)) if counters is None else np.asarray(counters, float)
        state, counting = self._start(point, settings)
        return TiltedGenerator.of(generator, settings, state, weights * counting)

    def inspect(self, point: int, tilted: TiltedGenerator, times: Floats) -> None:
        """Check the model's validity, for a question that does not follow the state itself."""
        if self.experiment.validity.at_risk:
            self.inspect_states(
                point, counts.states_at(tilted, self.experiment.schedule, times, coherences=False)
            )

    def inspect_states(self, point: int, states: Floats) -> None:
        inspect_states(self.experiment, self.generator, point, states)

    def _start(self, point: int, settings: Settings) -> tuple[DoubleDoubles, Flags | bool]:
        """The state, and which detectors can ever count: not those to which a lasting state is dark."""
        generator, envelope = self.generator, self.experiment.envelope
        if self._named == "ground":
            return ground_state(generator), True
        if self._given is not None:
            # Filters start empty.
            matrix = np.zeros((generator.basis.levels,) * 2, complex)
            matrix[: generator.levels, : generator.levels] = self._given
            return widened(generator.basis.coordinates(matrix).real[:, None]), True
        if self._named == "steady" and (train := self.experiment.train):
            weights = np.ones(len(generator.counters))
            tilted = TiltedGenerator.of(generator, settings, ground_state(generator), weights)
            return counts.train_state(tilted, train, coherences=self._states, counted=self._order > 0), True
        lit = settings["rabi"] or settings.get("pump")
        lasting = envelope is None and (self._named == "steady" or not lit)
        if self._named == "steady" and self._order:
            state, rates = watched_states(self.experiment, generator, np.array([point]), self._order)
        else:
            state, rates = stationary_states(generator, Grid({**settings, ENVELOPE: self._named == "steady"}))
        return state, not lasting or rates[: len(generator.counters), 0] != 0


def without_noise(values: Floats, scale: Floats | float) -> Floats:
    """Rates or variances, with zero for the rounding of a decayed one. Real negative values stay."""
    return np.where((values < 0) & (values >= -RATE_NOISE * scale), 0, values)


def ground_state(generator: Generator) -> DoubleDoubles:
    state = np.zeros((2, generator.size, 1))
    state[0, 0] = 1
    return state


def inspect_states(experiment: Experiment, generator: Generator, points: Any, states: Floats) -> None:
    """Check the validity of states, one a column."""
    if experiment.validity.at_risk:
        experiment.validity.populations(points, states[: generator.levels])
        for functional in generator.count_rates:
            rates = (functional @ widened(states))[0]
            noise = RATE_NOISE * abs(rates).max(initial=0) + SUSPECT * functional.row_norms()[0]
            experiment.validity.rates(points, rates[0], noise=noise)
