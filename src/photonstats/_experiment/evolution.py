"""The set-up of a time-resolved question: its initial state and its tilted generator at each point."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import DoubleDoubles, Flags, Floats, Integers
from .._assembly.generator import Generator
from .._assembly.sectors import fed_sector
from .._assembly.terms import ENVELOPE, Settings
from .._errors import ConvergenceError
from .._numerics.double_double.sparse_matrix import widened
from .._numerics.linear.refinement import SUSPECT
from .._runtime.threads import each_with_progress
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import stationary_states
from .._solvers.transient import moments as counts
from .._solvers.transient.propagation import batch_length, operations, require_room
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watched_states
from ..physics.lasers import setting
from ..physics.schedule import Schedule
from ..physics.sequence import PulseSequence
from ..physics.state import Initial, named_or_given
from .apparatus import Apparatus
from .takes import Takes

# A rate that starts from zero may round to either side of it by this share of its largest value.
RATE_NOISE = 1e-12
# The points of a batch share a pivot, which must hold at least this population at each.
_SHARED_PIVOT = 1e-3


class Evolution:
    """The generator of a question in time. `blocks` is the length of the longest series to be propagated.

    Filters are followed to the order of that series. Coherences that nothing feeds change no count, but one
    that never decays makes the long-time state ambiguous. So they are kept if the question wants the `states`
    that follow from it. A question about `colour` gets collective emission, and finds the generator with all
    its coherences as `complete`.
    """

    def __init__(
        self,
        experiment: Apparatus,
        initial: Initial,
        blocks: int,
        *,
        states: bool = False,
        colour: bool = False,
    ) -> None:
        self.experiment, self._states, envelopes = experiment, states, experiment.lasers.envelopes
        # By default the constant lasers have always been on, and those with an envelope have been off.
        self._off = [k for k, envelope in enumerate(envelopes) if envelope] if initial is None else []
        if initial is None:
            initial = "thermal" if envelopes and all(envelopes) else "steady"
        self._named, self._given = named_or_given(initial, experiment.emitter.size)
        complete = states and self._named == "steady"
        self.generator = self.complete = experiment.assemble(
            depth=blocks - 1, initial=self._given, complete=complete, colour=colour
        )
        if colour and not complete:
            self.generator = fed_sector(self.complete, self._given)
        require_room(self.generator.size, blocks)
        self.operations, self._order = operations(self.generator.size, blocks), blocks - 1

    def tilted(self, point: int, counters: Any = None) -> TiltedGenerator:
        """The operator that counts the sum of the detectors with the weights `counters`, by default all 1."""
        generator, settings = self.generator, self.experiment.grid.point(point)
        if not self.experiment.varies:
            generator = generator.at(settings)
        weights = np.ones(len(generator.counters)) if counters is None else np.asarray(counters, float)
        state, counting = self._start(np.array([point]), generator, settings)
        return TiltedGenerator.of(generator, settings, state, weights * counting[:, 0])

    def sweep(
        self, times: Floats, solve: Callable[[Integers, TiltedGenerator, Schedule | None], None]
    ) -> None:
        """Call `solve` on all points, with their operator and their schedule up to the last of the `times`.

        Where the solvers take a batch of points, it gets many at once.
        """
        experiment, until = self.experiment, times.max(initial=0)
        size, length = experiment.grid.size, self._batch_length(times)

        def solve_one(point: int) -> None:
            solve(np.array([point]), self.tilted(point), experiment.schedule_at(point, until))

        def solve_batch(number: int) -> None:
            points = np.arange(number * length, min(size, (number + 1) * length))
            # A batch that fails is taken point by point, since a single point has more methods to try.
            with suppress(ConvergenceError):
                if len(points) > 1 and (tilted := self._batch(points)) is not None:
                    solve(points, tilted, experiment.schedule_at(0, until))
                    return
            for point in points.tolist():
                solve_one(point)

        if length == 1:
            experiment.each_point(solve_one, self.operations)
        else:
            each_with_progress(solve_batch, -(-size // length), self.operations * length)

    def inspect(self, point: int, tilted: TiltedGenerator, times: Floats) -> None:
        """Check the model's validity, for a question that does not follow the state itself."""
        if self.experiment.validity.at_risk:
            schedule = self.experiment.schedule_at(point, times.max(initial=0))
            self.inspect_states(point, counts.states_at(tilted, schedule, times, coherences=False))

    def inspect_states(self, points: Integers | int, states: Floats) -> None:
        inspect_states(self.experiment, self.generator, points, states)

    def _batch_length(self, times: Floats) -> int:
        """Points share a batch only if they share a schedule, and the detectors have no memory."""
        experiment = self.experiment
        remembering = any(each.dead_time or each.afterpulsing for each in experiment.detectors)
        if experiment.grid.size <= 1 or remembering or Takes.BEAT in experiment.needs:
            return 1
        schedule = experiment.schedule_at(0, times.max(initial=0))
        if experiment.has_train and self._named == "steady":
            return 1
        return batch_length(self.generator.size, self._order + 1, schedule, len(times))

    def _batch(self, points: Integers) -> TiltedGenerator | None:
        """The operator of these points, unless they differ in their pivot or in being dark."""
        grid, generator = self.experiment.grid, self.generator
        state, counting = self._start(points, generator, settings := grid.at(points))
        state = np.broadcast_to(state, (2, generator.size, len(points)))
        populations = state[0, : generator.levels]
        if not counting.all() or populations[populations.sum(axis=1).argmax()].min() < _SHARED_PIVOT:
            return None
        shaped = {
            name: each[:, None] if grid.varies(name) else each.item(0) for name, each in settings.items()
        }
        return TiltedGenerator.of(generator, shaped, state, np.ones(len(generator.counters)))

    def _start(
        self, points: Integers, generator: Generator, settings: Settings
    ) -> tuple[DoubleDoubles, Flags]:
        """The initial states, and which detectors can ever count. Points that share them share a column.

        A detector counts exactly nothing if the state is dark to it and never changes.
        """
        experiment, steady = self.experiment, self._named == "steady"
        counting = np.ones((len(generator.counters), 1), bool)
        if self._named == "ground":
            return ground_state(generator), counting
        if self._given is not None:
            # Filters start empty.
            matrix = np.zeros((generator.basis.levels,) * 2, complex)
            matrix[: generator.levels, : generator.levels] = self._given
            return widened(generator.basis.coordinates(matrix).real[:, None]), counting
        off = _strengths(self._off if steady else ())
        before = {name: 0.0 if name in off else value for name, value in settings.items()}
        if steady and (cycle := self._cycle_before(points.item(0), before)):
            tilted = TiltedGenerator.of(generator, before, ground_state(generator), np.ones(len(counting)))
            state = counts.train_state(tilted, cycle, coherences=self._states, counted=self._order > 0)
            return state, counting
        if steady and self._order and not off:
            state, rates = watched_states(experiment, generator, points, self._order)
        else:
            state, rates = stationary_states(generator, Grid({**before, ENVELOPE: steady}))
        if experiment.pulsed:
            return state, counting
        lit = sum(abs(settings.get(name, 0)) for name in _strengths(range(len(experiment.lasers)))) != 0
        return state, (rates[: len(counting)] != 0) | (lit & (not steady))

    def _cycle_before(self, point: int, before: Settings) -> Schedule | None:
        """The trains or the beats that have brought about a steady initial state, if there are any."""
        experiment = self.experiment
        if experiment.has_train and not self._off:
            return experiment.train_at(point)
        if not any(experiment.lasers.beating):
            return None
        return PulseSequence(experiment.lasers.held_on).schedule(before, always_on=True)


def _strengths(lasers: Iterable[int]) -> set[str]:
    """The settings that turn these lasers off if they are zero."""
    return {setting(name, laser) for laser in lasers for name in ("rabi", "pump")}


def without_noise(values: Floats, scale: Floats | float) -> Floats:
    """Rates or variances, with zero in place of a negative value that is only rounding."""
    return np.where((values < 0) & (values >= -RATE_NOISE * scale), 0, values)


def ground_state(generator: Generator) -> DoubleDoubles:
    state = np.zeros((2, generator.size, 1))
    state[0, 0] = 1
    return state


def inspect_states(experiment: Apparatus, generator: Generator, points: Any, states: Floats) -> None:
    """Check the validity of the model in these states, of which each column is one."""
    if experiment.validity.at_risk:
        experiment.validity.populations(points, states[: generator.levels])
        for functional in generator.count_rates:
            rates = (functional @ widened(states))[0]
            noise = RATE_NOISE * abs(rates).max(initial=0) + SUSPECT * functional.row_norms()[0]
            experiment.validity.rates(points, rates[0], noise=noise)
