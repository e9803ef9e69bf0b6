"""Choose how to solve each point of a sweep: the quickest method first, safer ones for what it leaves."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._assembly.generator import DETUNING, FIELD, Generator
from .._limits import MAX_DENSE_UNKNOWNS, require_at_most, require_memory
from .._progress import progress
from .._threads import checkpoint, each, watched
from .direct import LARGEST_BATCHED, dense_inverse, paired_inverse
from .grid import Grid, Run
from .iterative import iterative_inverse
from .laser_sweep import LaserSweep
from .refinement import trusted
from .resolvent import DirectResolvent, PoleResolvent, Resolvent
from .system import Inverse, System
from .triangular import triangular_inverse

# Sizes, in unknowns, from which or up to which a method pays.
_SMALLEST_ITERATIVE = 1025
_LARGEST_EIGEN = 2500
_LARGEST_PAIRED = 1800
_SMALLEST_STRUCTURED = 100
# An eigen-decomposition costs about this many direct solves.
_SHORTEST_SHARED_RUN = 24
# A batch of vectors holds about this many numbers: it stays in cache, and Python's share stays small.
_BATCH_NUMBERS = 2**16
_SMALLEST_BATCH = 32
# With this many runs, threads take whole runs; with fewer they share each.
_MANY_RUNS = 4

Prepare = Callable[[System], Inverse]
# Solves a batch with a given inverse, patiently or not. Returns one column a point, and which are good.
Task = Callable[[System, Inverse, bool], tuple[Floats, Flags]]
Store = Callable[[Integers, Floats], None]


class UnsolvedError(Exception):
    """No method solved the system at these coefficients."""

    def __init__(self, coefficients: Floats) -> None:
        super().__init__()
        self.coefficients = coefficients


class Method(NamedTuple):
    prepare: Prepare
    batch: int = 1
    probed: bool = False
    patient: bool = True


class Shortcut(NamedTuple):
    """Work shared by all the points at which the coefficients `held` are the same."""

    held: tuple[int, ...]
    share: Callable[[System], Prepare]


class Plan(NamedTuple):
    system: System
    shortcuts: Sequence[Shortcut]
    methods: Sequence[Method]


def stationary_plan(generator: Generator) -> Plan:
    system, basis = System.stationary(generator), generator.basis
    if generator.cascade is not None and generator.bare is not None:
        structured = partial(triangular_inverse, generator, generator.cascade, generator.bare)
        return resolvent_plan(system, generator.bare, structured)
    shortcuts = [
        Shortcut((held,), lambda sample, swept=swept: LaserSweep(sample, basis.inner, swept).inverse)  # type: ignore[misc]
        for held, swept in ((FIELD, DETUNING), (DETUNING, FIELD))
        if 0 < basis.size - basis.inner <= _LARGEST_EIGEN and basis.size <= MAX_DENSE_UNKNOWNS
    ]
    iterative = [Method(partial(iterative_inverse, basis=basis))] if basis.size >= _SMALLEST_ITERATIVE else []
    return Plan(system, shortcuts, [*iterative, *_dense_methods(system, generator.levels)])


def require_resolvable(size: int) -> None:
    """Refuse an emitter with more unknowns than a dense resolvent takes."""
    require_at_most(
        "The number of levels squared, to resolve colour,", size, MAX_DENSE_UNKNOWNS, "use fewer levels"
    )
    require_memory("Resolving colour", 128 * size**2, "use fewer levels")


def resolvent_plan(
    system: System, bare: Generator, structured: Callable[[Resolvent, System], Inverse]
) -> Plan:
    """For a system that `structured` inverts through shifted solves with the generator `bare`."""

    def through(kind: type[Resolvent], sample: System) -> Prepare:
        return partial(structured, kind(bare, sample.coefficients[:, 0]))

    shortcuts = (
        [Shortcut((DETUNING, FIELD), partial(through, PoleResolvent))]
        if 1 < bare.size <= _LARGEST_EIGEN
        else []
    )
    direct = (
        [Method(lambda point: through(DirectResolvent, point)(point))]
        if system.size >= _SMALLEST_STRUCTURED
        else []
    )
    return Plan(system, shortcuts, [*direct, *_dense_methods(system, bare.levels)])


def _dense_methods(system: System, populations: int) -> list[Method]:
    methods = []
    if system.size <= MAX_DENSE_UNKNOWNS:
        batch = 4 * _BATCH_NUMBERS // system.size**2 if system.size <= LARGEST_BATCHED else 1
        methods.append(Method(dense_inverse, batch))
    if system.size <= _LARGEST_PAIRED:
        methods.append(Method(partial(paired_inverse, populations=populations)))
    return methods


def sweep(plan: Plan, grid: Grid, task: Task, store: Store) -> None:
    """Run `task` at every point of `grid`, and hand `store` the points and columns as they are verified."""
    size = plan.system.size
    shortcut = max(plan.shortcuts, key=lambda option: grid.whole(option.held)[1], default=None)
    if shortcut is None or grid.whole(shortcut.held)[1] < _SHORTEST_SHARED_RUN:
        shortcut = None
    whole, length = grid.whole(shortcut.held if shortcut else ())
    # Small systems are bound by the work around their products, which counts as a few hundred unknowns.
    operations = grid.size * (20.0 * size * (size + 100) if shortcut else size**2 * (size + 300.0))

    with progress(grid.size, "solving") as advance:

        def solve_run(run: Run) -> None:
            methods = [
                *(_shared_methods(plan.system, grid, run, shortcut) if shortcut else ()),
                *plan.methods,
            ]

            def solve_batch(batch: Run) -> None:
                points = grid.indices(batch)
                _try_in_turn(methods, plan.system.at(grid.at(points)), points, task, store)
                advance(len(points))

            batch = methods[0].batch
            each(solve_batch, run.split(batch), count=-(-length // batch), operations=operations)

        runs = grid.size // max(length, 1)
        each(solve_run, whole.split(max(length, 1)), count=runs, operations=operations * (runs >= _MANY_RUNS))


def _shared_methods(system: System, grid: Grid, run: Run, shortcut: Shortcut) -> list[Method]:
    places = run.places[len(run.places) // 7 :: len(run.places) // 3]
    sample = system.at(grid.at(grid.indices(Run(run.axes, places))))
    with suppress(np.linalg.LinAlgError):
        prepare = watched(partial(shortcut.share, sample), operations=10.0 * system.size**3)
        if trusted(sample, prepare(sample)).any():
            batch = max(_BATCH_NUMBERS // system.size // 8 * 8, _SMALLEST_BATCH)
            return [Method(prepare, batch, probed=True, patient=False), Method(prepare, batch, probed=True)]
    return []


def _try_in_turn(
    methods: Sequence[Method], system: System, points: Integers, task: Task, store: Store
) -> None:
    for method in methods:
        solved = np.zeros(len(points), bool)
        for start in range(0, len(points), method.batch):
            checkpoint()
            part = slice(start, start + method.batch)
            batch = system.select(part)
            inverse = method.prepare(batch)
            good = np.ones(batch.points, bool) if method.probed else trusted(batch, inverse)
            if good.any():
                columns, converged = task(batch, inverse, method.patient)
                solved[part] = good = good & converged
                store(*((points[part], columns) if good.all() else (points[part][good], columns[:, good])))
        if solved.all():
            return
        system, points = system.select(~solved), points[~solved]
    raise UnsolvedError(system.coefficients[:, 0])
