"""Long-time cumulants and states, under constant lasers, a beat or a pulse train."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from .._arrays import Complexes, Floats, Integers
from .._assembly.generator import Generator
from .._assembly.operators import dressed_baths
from .._checks import integer
from .._errors import TooLargeError
from .._runtime.limits import MAX_ORDER, require_at_most
from .._runtime.threads import each_with_progress
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import Expansion, stationary_states
from .._solvers.stationary.harmonic_balance import Beats
from .._solvers.stationary.system import Store
from .._solvers.transient import moments as counts
from .._solvers.transient.detected import behind, detected_rates
from .._validity.lost_digits import watched_series
from ..physics.detector_states import DetectorStates
from ..physics.schedule import Schedule
from .evolution import Evolution, inspect_states
from .experiment import Experiment
from .takes import Takes


def checked_order(order: int) -> int:
    order = integer("order", order, minimum=1)
    require_at_most("order", order, MAX_ORDER, "`distribution` holds every moment")
    return order


def long_time_series(
    experiment: Experiment, expansions: Sequence[Expansion], store: Callable[[Integers, Floats], None]
) -> None:
    """Hand `store` points and their coefficients, with shape (expansions, order, points)."""
    experiment.require_lasting()
    order = max((expansion.order for expansion in expansions), default=1)

    def checked(points: Integers, series: Floats) -> None:
        series = series.reshape(len(expansions), order, len(points))
        experiment.validity.rates(points, series[:, 0])
        store(points, series)

    treat_timing(experiment)
    if states := experiment.timing.detector_states():
        _behind_detector(experiment, states, expansions, order, checked)
        return

    def stationary(among: Integers | None, beats: Beats | None) -> None:
        stationary_series(experiment, experiment.assemble(depth=order), expansions, checked, among, beats)

    if len(periodic := stationary_where_possible(experiment, stationary)):
        _over_periods(experiment, periodic, expansions, order, checked)


def treat_timing(experiment: Experiment) -> None:
    """Moving counts in time changes no long-time result, unless jitter carries them across a gate's edge."""
    experiment.timing.treated("delay")
    if Takes.GATE not in experiment.needs:
        experiment.timing.treated("jitter")


def stationary_where_possible(
    experiment: Experiment, solve: Callable[[Integers | None, Beats | None], None]
) -> Integers:
    """Let `solve` take the points that the stationary solvers can, and return the others.

    It is given the points, or None for all, and the beats that it must average over by harmonic balance.
    The others have to be followed through a period in time.
    """
    lasers = experiment.lasers
    if not experiment.repeats:
        solve(None, None)
        return np.zeros(0, int)
    points = np.arange(experiment.grid.size)
    if experiment.has_train:
        return points
    # Harmonic balance needs terms that are linear in the fields, and counters that are constant.
    beating_oscillator = Takes.OSCILLATOR in experiment.needs and lasers.beating[0]
    if not (dressed_baths(experiment.emitter) or beating_oscillator):
        with suppress(TooLargeError):
            solve(None, lasers.beat)
            return points[:0]
    beating = np.any(lasers.offsets(experiment.grid.at(points)), axis=0)
    if not beating.all():
        solve(points[~beating], None)
    return np.asarray(points[beating])


def stationary_series(
    experiment: Experiment,
    generator: Generator,
    expansions: Sequence[Expansion],
    store: Store,
    among: Integers | None,
    beats: Beats | None,
    *,
    cross: bool = False,
) -> None:
    """As `watched_series`, but the populations are checked here and are not handed to `store`."""

    def split(points: Integers, columns: Floats) -> None:
        experiment.validity.populations(points, columns[: generator.levels])
        store(points, columns[generator.levels :])

    for own, points in with_constant_counters(experiment, generator, among):
        watched_series(experiment, own, expansions, split, cross=cross, among=points, beats=beats)


def long_time_states(experiment: Experiment, store: Callable[[Integers, Complexes], None]) -> None:
    """Hand `store` points and their density matrices, with the shape (levels, levels, points).

    Under a train they are those at the start of a period. Under a beat they are averaged over it.
    """
    experiment.require_lasting()

    def stationary(among: Integers | None, beats: Beats | None) -> None:
        generator, grid = experiment.assemble(complete=True), experiment.grid
        points, grid = (np.arange(grid.size), grid) if among is None else (among, Grid(grid.at(among)))
        states = stationary_states(generator, grid, beats=beats)[0][0]
        inspect_states(experiment, generator, points, states)
        store(points, generator.basis.matrix(states))

    if not len(periodic := stationary_where_possible(experiment, stationary)):
        return
    evolution = Evolution(experiment, "steady", 1, states=True)

    def solve(place: int) -> None:
        tilted = evolution.tilted(point := periodic.item(place))
        if experiment.has_train:
            state = tilted.states(tilted.start)[0]
        else:
            state = counts.mean_state(tilted, cast(Schedule, experiment.train_at(point)))
        evolution.inspect_states(point, state)
        store(np.array([point]), evolution.generator.basis.matrix(state))

    each_with_progress(solve, len(periodic), evolution.operations)


def with_constant_counters(
    experiment: Experiment, generator: Generator, among: Integers | None = None
) -> Iterator[tuple[Generator, Integers | None]]:
    """Under constant lasers, generators whose counters are exact, each with its points. None is all points.

    There are several only if the Rabi frequency of a local oscillator is swept.
    """
    if not generator.counter_terms:
        yield generator, among
        return
    points = np.arange(experiment.grid.size) if among is None else among
    rabis = experiment.grid.at(points)["rabi"]
    order = rabis.argsort(kind="stable")
    distinct, starts = np.unique(rabis[order], return_index=True)
    for rabi, own in zip(distinct.tolist(), np.split(points[order], starts[1:]), strict=False):
        yield generator.at({"rabi": rabi}), own


def _behind_detector(
    experiment: Experiment, states: DetectorStates, expansions: Sequence[Expansion], order: int, store: Store
) -> None:
    evolution = Evolution(experiment, "steady", order + 1)

    def solve(point: int) -> None:
        tilted = behind(evolution.tilted(point), states)
        rates = [detected_rates(tilted, order, tuple(each.weights)) for each in expansions]
        store(np.array([point]), np.array(rates))
        evolution.inspect_states(point, tilted.states(tilted.start)[0])

    experiment.each_point(solve, evolution.operations)


def _over_periods(
    experiment: Experiment, points: Integers, expansions: Sequence[Expansion], order: int, store: Store
) -> None:
    """The series at these points, from the Floquet map of a train or a beat."""
    evolution, detectors = Evolution(experiment, "ground", order + 1), np.eye(len(experiment.countings))

    def solve(place: int) -> None:
        point = points.item(place)
        train = cast(Schedule, experiment.train_at(point))
        rates, states = zip(
            *(
                counts.train_rates(evolution.tilted(point, detectors[counter]), train, order, tuple(weights))
                for counter, _, weights in expansions
            ),
            strict=True,
        )
        store(np.array([point]), np.array(rates))
        evolution.inspect_states(point, states[0])

    each_with_progress(solve, len(points), evolution.operations)
