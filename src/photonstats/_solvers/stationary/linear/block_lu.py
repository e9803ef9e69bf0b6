"""Sparse block LU of the strong couplings S, and GMRES for the rest: S^-1 A x = S^-1 b.

Where that costs less, S is all of A. `block_lu.pyx` and `gmres.pyx` in `_numerics/linear` give the sources.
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

# The arrays of a batch take about this many bytes. They then stay in cache, and little time goes to Python.
_BATCH_BYTES = 2**23


def block_lu(sample: System, points: int, budget: float = inf) -> list[Method]:
    """The methods for so many `points` like those of the `sample`, the best first."""
    return [as_method(each, points) for each in factorisations(sample.matrix, sample.layout, points, budget)]


def complete_block_lu(size: int, budget: float = inf, batch: int = 1) -> Method:
    """The block LU of all couplings, planned only when a point needs it. It gives up beyond the `budget`."""

    def prepare(system: System) -> Preconditioner | None:
        plan = complete_factorisation(system.matrix, system.layout, budget)
        return plan.solver(system.matrix) if plan and (system.points == 1 or plan.in_lanes) else None

    return Method(prepare, min(float(size) ** 3, budget), batch)


def as_method(factorisation: Factorisation, points: int) -> Method:
    """The method that follows this plan at so many points."""

    def prepare(system: System) -> Preconditioner | None:
        return factorisation.solver(system.matrix)

    if points == 1 or not factorisation.in_lanes:
        return Method(prepare, factorisation.operations)
    batch = max(_BATCH_BYTES // (LANES * factorisation.bytes), 1) * LANES
    return Method(prepare, factorisation.operations * uses(points) / points, batch)
