"""Which methods a system is given, and in which order. docs/method-stationary.md has this as a table."""

from collections.abc import Callable
from functools import cache, partial
from math import inf
from operator import attrgetter
from typing import NamedTuple

from ..._assembly.cascade import Cascade, filter_settings
from ..._assembly.generator import Generator
from ..._numerics.linear.sparse_solver import LANES, SMALLEST_ITERATED, Factorisation, uses
from ..._runtime.limits import MAX_DENSE_UNKNOWNS
from .harmonics import Harmonics
from .linear.block_lu import as_method, block_lu, complete_block_lu
from .linear.block_triangular import Hierarchy
from .linear.dense_lu import dense_lu
from .linear.double_double_lu import LARGEST_DOUBLE_DOUBLE, double_double_lu
from .linear.pencil import pencil
from .linear.sparse_lu import pivoted_sparse_lu
from .linear.sylvester import sylvester
from .system import Method, Preconditioner, Shortcut, SingularError, System, UnsolvedError
from .uniqueness import closed_groups, has_second_solution

# Up to this many elements, a filter hierarchy may be cheapest as one matrix.
_LARGEST_WHOLE = 50_000


class Choice(NamedTuple):
    """The ways to solve one system.

    `methods` takes a sample of a sweep's points and their whole number. The `last_resorts` are tried where
    those methods fail. `shortcut` takes the sample and the names of the settings that vary along a stretch of
    the sweep. That is one setting, or any of those that only move the `shifts` z in L - z.
    """

    system: System
    methods: Callable[[System, int], list[Method]]
    last_resorts: Callable[[], list[Method]]
    shortcut: Callable[[System, frozenset[str]], Shortcut | None]
    shifts: frozenset[str] = frozenset()


def stationary_choice(generator: Generator) -> Choice:
    """The choice for the stationary equations of a generator."""
    system = System.stationary(generator)
    if generator.cascade is not None and generator.bare is not None:
        return _filtered_choice(system, generator, generator.cascade, generator.bare)

    def last_resorts() -> list[Method]:
        if system.size <= LARGEST_DOUBLE_DOUBLE:
            return fallbacks(system.size)
        examine = Method(partial(_refuse_several_states, generator), 0)
        return [*without_gmres(system.size), examine, *with_pivoting(system.size)]

    def methods(sample: System, points: int) -> list[Method]:
        if sample.size < SMALLEST_ITERATED:
            return block_lu(sample, points)
        if isinstance(generator.basis, Harmonics):
            return general_methods(sample, points)
        iterated = sylvester(generator.basis, sample)
        found = general_methods(sample, points, iterated.operations)
        if sample.size > MAX_DENSE_UNKNOWNS or iterated.operations < found[0].operations:
            found.insert(len(found) * (iterated.operations >= found[0].operations), iterated)
        return found

    return Choice(system, methods, last_resorts, lambda sample, free: pencil(sample, *free))


def general_methods(sample: System, points: int, budget: float = inf) -> list[Method]:
    """Block LU within the `budget`, unless the matrix is so full that dense LU is quicker."""
    methods = block_lu(sample, points, budget)
    if sample.size > MAX_DENSE_UNKNOWNS:
        return methods or [complete_block_lu(sample.size)]
    dense = dense_lu(sample.size)
    return [method for method in methods if method.operations < dense.operations] or [dense]


def fallbacks(size: int) -> list[Method]:
    """What to try, in turn, at the points where the first methods have failed."""
    return [*without_gmres(size), *with_pivoting(size)]


def without_gmres(size: int) -> list[Method]:
    """Most often it is GMRES that has failed, and a complete block LU is far quicker than a dense one."""
    if size < SMALLEST_ITERATED:
        return []
    return [complete_block_lu(size, dense_lu(min(size, MAX_DENSE_UNKNOWNS)).operations, LANES)]


def with_pivoting(size: int) -> list[Method]:
    """The slow methods that do not depend on a fixed order of pivots."""
    if size > MAX_DENSE_UNKNOWNS:
        return [complete_block_lu(size), pivoted_sparse_lu(size)]
    return [dense_lu(size), double_double_lu(size)] if size <= LARGEST_DOUBLE_DOUBLE else [dense_lu(size)]


def only_solving(methods: list[Method]) -> list[Method]:
    """The same methods for a system whose being singular does not mean several stationary states."""

    def prepare(method: Method, system: System) -> Preconditioner | None:
        try:
            return method.prepare(system)
        except SingularError:
            raise UnsolvedError(system.first) from None

    return [method._replace(prepare=partial(prepare, method)) for method in methods]


def _refuse_several_states(generator: Generator, point: System) -> None:
    """Raise `SingularError` if any proof of a second stationary state succeeds at this point."""
    if len(closed_groups(generator, point.first)) > 1 or has_second_solution(point):
        raise SingularError(point.first)
    if point.size <= LARGEST_DOUBLE_DOUBLE:
        double_double_lu(point.size).prepare(point)


def _filtered_choice(system: System, generator: Generator, cascade: Cascade, bare: Generator) -> Choice:
    """Behind filters, the hierarchy is solved block by block unless it is small."""
    hierarchy = cache(partial(Hierarchy, generator, cascade, bare))
    shifts = frozenset(name for mode in cascade.modes for name in filter_settings(mode.filter))

    def methods(sample: System, points: int) -> list[Method]:
        found = []
        if sample.matrix.elements <= _LARGEST_WHOLE:
            found.append(
                as_method(Factorisation.analysed(sample.matrix, sample.layout, 0, uses(points)), points)
            )
        if not found or (
            sample.size >= SMALLEST_ITERATED and found[0].operations > hierarchy().overhead(points)
        ):
            found.append(hierarchy().directly(sample, points, general_methods))
        return sorted(found, key=attrgetter("operations"))[:1]

    def examine(point: System) -> None:
        _refuse_several_states(bare, System.stationary(bare).at(point.settings))

    def last_resorts() -> list[Method]:
        return [Method(examine, 0), *only_solving(fallbacks(system.size))]

    def shortcut(sample: System, free: frozenset[str]) -> Shortcut | None:
        return hierarchy().by_poles() if free <= shifts else None

    return Choice(system, methods, last_resorts, shortcut, shifts)
