"""Which methods a system gets, cheapest first. docs/method-stationary.md has the same choice as a table."""

from collections.abc import Callable
from functools import cache, partial
from math import inf
from operator import attrgetter
from typing import NamedTuple

from ..._assembly.cascade import Cascade, filter_settings
from ..._assembly.generator import Generator
from ..._numerics.linear.sparse_solver import SMALLEST_ITERATED, Factorisation, uses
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
    """`methods` and `shortcut` take a sample of the points: with their number, or the settings that vary.

    Beside single settings, the `shifts` of a resolvent may vary together. `last_resorts` follow the methods.
    """

    system: System
    methods: Callable[[System, int], list[Method]]
    last_resorts: Callable[[], list[Method]]
    shortcut: Callable[[System, frozenset[str]], Shortcut | None]
    shifts: frozenset[str] = frozenset()


def stationary_choice(generator: Generator) -> Choice:
    system = System.stationary(generator)
    if generator.cascade is not None and generator.bare is not None:
        return _filtered_choice(system, generator, generator.cascade, generator.bare)

    def last_resorts() -> list[Method]:
        if system.size <= LARGEST_DOUBLE_DOUBLE:
            return with_pivoting(system.size)
        return [Method(partial(_refuse_several_states, generator), 0), *with_pivoting(system.size)]

    def methods(sample: System, points: int) -> list[Method]:
        if sample.size < SMALLEST_ITERATED:
            return block_lu(sample, points)
        if isinstance(generator.basis, Harmonics):
            return general_methods(sample, points)
        iterated = sylvester(generator.basis, sample)
        found = general_methods(sample, points, iterated.operations)
        if sample.size > MAX_DENSE_UNKNOWNS or iterated.operations < found[0].operations:
            found = sorted([*found, iterated], key=attrgetter("operations"))
        return found

    return Choice(system, methods, last_resorts, lambda sample, free: pencil(sample, *free))


def general_methods(sample: System, points: int, budget: float = inf) -> list[Method]:
    """Block LU within the `budget`, unless the matrix is so full that dense LU is quicker."""
    methods = block_lu(sample, points, budget)
    if sample.size > MAX_DENSE_UNKNOWNS:
        return methods or [complete_block_lu(sample.size)]
    dense = dense_lu(sample.size)
    return [method for method in methods if method.operations < dense.operations] or [dense]


def with_pivoting(size: int) -> list[Method]:
    if size > MAX_DENSE_UNKNOWNS:
        return [complete_block_lu(size), pivoted_sparse_lu(size)]
    return [dense_lu(size), double_double_lu(size)] if size <= LARGEST_DOUBLE_DOUBLE else [dense_lu(size)]


def only_solving(methods: list[Method]) -> list[Method]:
    """For a system that can be singular although the emitter has one stationary state."""

    def prepare(method: Method, system: System) -> Preconditioner | None:
        try:
            return method.prepare(system)
        except SingularError:
            raise UnsolvedError(system.first) from None

    return [method._replace(prepare=partial(prepare, method)) for method in methods]


def _refuse_several_states(generator: Generator, point: System) -> None:
    if len(closed_groups(generator, point.first)) > 1 or has_second_solution(point):
        raise SingularError(point.first)
    if point.size <= LARGEST_DOUBLE_DOUBLE:
        double_double_lu(point.size).prepare(point)


def _filtered_choice(system: System, generator: Generator, cascade: Cascade, bare: Generator) -> Choice:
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
        return [Method(examine, 0), *only_solving(with_pivoting(system.size))]

    def shortcut(sample: System, free: frozenset[str]) -> Shortcut | None:
        return hierarchy().by_poles() if free <= shifts else None

    return Choice(system, methods, last_resorts, shortcut, shifts)
