"""Sparse block LU of the strong couplings S, and GMRES for the rest: S^-1 A x = S^-1 b.

Where that costs less, S is all of A. `_numerics/block_lu.pyx` and `gmres.pyx` give the sources.
"""

from math import inf

from ...._numerics.linear.sparse_solver import (
    LANES,
    Factorisation,
    complete_factorisation,
    factorisations,
    uses,
)
from ..system import Method, Preconditioner, System

# The arrays of a batch take about this many bytes: they stay in cache, and Python's share stays small.
_BATCH_BYTES = 2**23


def block_lu(sample: System, points: int, budget: float = inf) -> list[Method]:
    """For `points` like those of the `sample`, cheapest first."""
    return [as_method(each, points) for each in factorisations(sample.matrix, sample.layout, points, budget)]


def complete_block_lu(size: int) -> Method:
    """Analysed only when a point needs it."""

    def prepare(system: System) -> Preconditioner | None:
        factorisation = complete_factorisation(system.matrix, system.layout)
        return factorisation.solver(system.matrix) if factorisation else None

    return Method(prepare, float(size) ** 3)


def as_method(factorisation: Factorisation, points: int) -> Method:
    def prepare(system: System) -> Preconditioner | None:
        return factorisation.solver(system.matrix)

    if points == 1 or not factorisation.in_lanes:
        return Method(prepare, factorisation.operations)
    batch = max(_BATCH_BYTES // (LANES * factorisation.bytes), 1) * LANES
    return Method(prepare, factorisation.operations * uses(points) / points, batch)
