"""Solve every point of a grid. Each method in turn takes the points that the last one could not solve."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..._arrays import Floats, Integers
from ..._assembly.terms import ENVELOPE, Settings, is_proportional
from ..._numerics.approximation.rational import interpolate
from ..._numerics.linear.refinement import trusted
from ..._numerics.linear.sparse_solver import LANES, LANES_PRICE
from ..._runtime.progress import progress
from ..._runtime.threads import checkpoint, each, interruptibly
from ..grid import Grid, Stretch
from .choice import Choice
from .nearest_pole import with_distances
from .system import Method, Shortcut, Store, System, Task, UnsolvedError, gathered

# Points are listed this many at a time, so that memory does not grow with the sweep.
_LISTED = 2**17
# With at least this many stretches, each thread takes whole ones. With fewer, the threads share each.
_MANY_STRETCHES = 4
# The costs of the methods are estimated from this many points.
_SAMPLED = 3
# A stretch with fewer points than this is not worth a shortcut.
_FEWEST_SHARED = 8
# A stretch with fewer points than this is not worth interpolating.
_FEWEST_INTERPOLATED = 100
# Nor is one that takes fewer operations than this, which is a few milliseconds.
_WORTH_INTERPOLATING = 3e7
# Interpolating across the lines of a spectrum solves about this many times the square root of its points.
_SOLVES_ACROSS_LINES = 16
# Results change more slowly with the strength of a drive, so there the factor is smaller.
_SOLVES_ALONG_DRIVE = 3
# The search for poles adds about this fraction to the cost of a point. A shortcut knows them already.
_SEARCH = 0.5


def sweep(choice: Choice, grid: Grid, task: Task, store: Store, *, linear: int | None = None) -> None:
    """Run `task` at every point of `grid`, and hand `store` the points and columns as they are verified.

    If `linear` is given, the columns of closely spaced points may be interpolated. It is the number of
    leading rows that need no accuracy, for which straight lines will do.
    """
    if not grid.size:
        return
    if grid.size == 1:
        # Fits and scans ask for one point thousands of times, so it skips all the planning.
        point = choice.system.at(grid.at(first := np.zeros(1, int)))
        methods = choice.methods(point, 1)
        solve = partial(Solver(choice, methods).in_turn, task, point, store=store)
        each(solve, [first], count=1, operations=methods[0].operations)
        return
    sample = _sample(choice, grid, grid.whole()[0])
    methods = choice.methods(sample, grid.size)
    free, length = _longest_line(choice, grid)
    shortcut = choice.shortcut(sample, free) if length >= _FEWEST_SHARED else None
    swept, *others = free or [""]
    operations = methods[0].operations
    interpolated = linear is not None and not others and length >= _FEWEST_INTERPOLATED
    driving = any({swept, ENVELOPE} <= term.coefficients.settings for term in choice.system.terms)
    per_root = _SOLVES_ALONG_DRIVE if driving else _SOLVES_ACROSS_LINES
    solves = min(length, per_root * length**0.5) if interpolated else length
    if shortcut and shortcut.setup < solves * (
        (1 + _SEARCH * interpolated) * operations - shortcut.operations
    ):
        operations = shortcut.operations + shortcut.setup / solves
    else:
        shortcut = None
    interpolated &= length * operations > _WORTH_INTERPOLATING
    whole, length = grid.whole(set(grid.names) - free if shortcut or interpolated else ())

    with progress(grid.size, "solving") as advance:

        def report(points: Integers, columns: Floats) -> None:
            store(points, columns)
            advance(len(points))

        def solve_stretch(stretch: Stretch) -> None:
            solver = Solver(choice, [*_shared(shortcut, choice, grid, stretch), *methods])
            for part in stretch.split(_LISTED):
                points = grid.indices(part)
                if interpolated and linear is not None:
                    points = solver.interpolate(task, grid.at(points), swept, points, linear, report)
                solver.solve(task, grid.at(points), points, report)

        count = grid.size // length
        each(
            solve_stretch,
            whole.split(length),
            count=count,
            operations=grid.size * operations * (count >= _MANY_STRETCHES),
        )


def _sample(choice: Choice, grid: Grid, stretch: Stretch) -> System:
    """The system at a few points of a stretch, which avoid its ends and its middle."""
    places = stretch.places
    if len(places) > _SAMPLED:
        places = places[len(places) // 7 :: len(places) // _SAMPLED][:_SAMPLED]
    return choice.system.at(grid.at(grid.indices(Stretch(stretch.axes, places))))


def _longest_line(choice: Choice, grid: Grid) -> tuple[frozenset[str], int]:
    """The settings that vary along the longest stretches whose points can share work, and their length.

    Along such a stretch the matrix is A + t D for one setting t, or else only its shifts change.
    """
    varying = [name for name in grid.names if grid.varies(name)]
    lines = [frozenset([name]) for name in varying if is_proportional(choice.system.terms, name)]
    lengths = {
        free: grid.whole(set(varying) - free)[1]
        for free in [*lines, choice.shifts.intersection(varying)]
        if free
    }
    return max(lengths.items(), key=lambda line: line[1], default=(frozenset(), 1))


def _shared(shortcut: Shortcut | None, choice: Choice, grid: Grid, stretch: Stretch) -> Iterator[Method]:
    """The shortcut's method, unless it fails, as it does where eigenvectors are nearly parallel."""
    if shortcut is not None:
        sample = _sample(choice, grid, stretch)
        with suppress(np.linalg.LinAlgError):
            method = interruptibly(partial(shortcut.share, sample), operations=shortcut.setup)
            if (preconditioner := method.prepare(sample)) and trusted(sample.matrix, preconditioner).any():
                yield method


class Solver:
    """Solves batches of points with the given `methods`, and then with the last resorts of the `choice`."""

    def __init__(self, choice: Choice, methods: Sequence[Method]) -> None:
        self._choice, self._methods = choice, methods

    def solve(self, task: Task, settings: Settings, points: Integers, store: Store) -> None:
        """Store all these points, whose `settings` are arrays with one value for each."""
        # An even number of equal batches suits threads. The batches do not depend on the number of threads,
        # so that no digit of a result does.
        most = self._methods[0].batch
        count = 2 * (len(points) // (2 * most) + 1)
        length = min(most, LANES * (len(points) // (count * LANES) + 1))

        def solve_batch(start: int) -> None:
            part = slice(start, start + length)
            system = self._choice.system.at({name: values[part] for name, values in settings.items()})
            self.in_turn(task, system, points[part], store)

        starts = range(0, len(points), length)
        each(solve_batch, starts, count=len(starts), operations=len(points) * self._methods[0].operations)

    def interpolate(
        self, task: Task, settings: Settings, swept: str, points: Integers, linear: int, store: Store
    ) -> Integers:
        """Store most of these points, which differ only in the setting `swept`, and return the others."""
        along = partial(self.along, {name: values[:1] for name, values in settings.items()}, swept)
        locate = self._methods[0].poles
        poles = locate(swept) if locate else partial(along, partial(with_distances, task, swept))
        left = interpolate(
            partial(along, task),
            poles,
            settings[swept],
            linear,
            lambda places, columns: store(points[places], columns),
        )
        return np.asarray(points[left])

    def along(self, point: Settings, swept: str, task: Task, values: Floats) -> Floats:
        """The columns where the setting `swept` has these values, and the others are as at `point`."""
        settings = {name: value.repeat(len(values)) for name, value in point.items()} | {swept: values}
        return gathered(partial(self.solve, task, settings, np.arange(len(values))))

    def in_turn(self, task: Task, system: System, points: Integers, store: Store) -> None:
        """Store one batch of points, or raise `UnsolvedError` for the first that no method can solve."""
        for method in self._in_order():
            left = []
            for start in range(0, len(points), method.batch):
                checkpoint()
                own = points[start : start + method.batch]
                batch = _padded(system, start, len(own))
                preconditioner = method.prepare(batch)
                if preconditioner is None or method.probed:
                    good = np.full(batch.points, preconditioner is not None)
                else:
                    good = trusted(batch.matrix, preconditioner)
                if preconditioner and np.count_nonzero(good):
                    columns, converged = task(batch, preconditioner)
                    good &= converged
                    if np.count_nonzero(good) == batch.points:
                        store(own, columns[:, : len(own)])
                        continue
                    (places,) = np.nonzero(good[: len(own)])
                    store(own[places], columns[:, places])
                left.append(start + np.flatnonzero(~good[: len(own)]))
            if not left or not len(places := np.concatenate(left)):
                return
            system, points = system.select(places), points[places]
        raise UnsolvedError(system.first)

    def _in_order(self) -> Iterator[Method]:
        yield from self._methods
        yield from self._choice.last_resorts()


def _padded(system: System, start: int, count: int) -> System:
    """So many points from `start` on. The last is repeated if it pays to fill all the lanes."""
    length = count if count < LANES_PRICE else -(-count // LANES) * LANES
    if length == count == system.points:
        return system
    return system.select(start + np.minimum(np.arange(length), count - 1))
