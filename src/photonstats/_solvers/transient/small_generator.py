"""A checked projection of a large emitter, for methods whose own results cannot be compared between runs.

A simulation is random, so it cannot be checked against a perturbed run. Instead two projections, from
different samples, are compared on the quantities that a record is made of: the probability of no count, and
each detector's count rate, from the start and after a count.
"""

from math import inf, log
from typing import NamedTuple

import numpy as np

from ..._arrays import DoubleDoubles, Floats
from ..._assembly.basis import Basis
from ..._assembly.generator import Generator
from ..._assembly.terms import CONSTANT, Term
from ..._numerics.double_double.sparse_matrix import widened
from ..._runtime.limits import MAX_DENSE_UNKNOWNS
from ..._runtime.threads import each
from .live_time import sparse_form
from .methods.krylov_basis import Wanted
from .methods.krylov_samples import EFFORTS, Effort
from .methods.projection import Projection, project, projection_operations
from .methods.propagator import Precision, Run
from .methods.squaring import Squaring
from .moments import DECAY_FLOOR
from .series import Columns, Series
from .tilted_generator import TiltedGenerator

# The two projections must agree this closely. No record has enough photons to show a difference this small.
_TOLERANCE = 1e-9
# They are compared at times that lie this factor apart.
_PROBE_RATIO = 4.0
# They are compared for at most this many times the shortest time, which doubles can still resolve.
_LONGEST_PROBE = 1e14


class SmallGenerator(NamedTuple):
    """A `generator` with one constant term, whose first coordinate is the trace, and its `start`."""

    generator: Generator
    start: DoubleDoubles
    # States in the emitter's own coordinates are `basis` @ those in the small ones.
    basis: Floats


def checked_projection(
    tilted: TiltedGenerator, shortest: float, longest: float = inf
) -> SmallGenerator | None:
    """The projection on the states that any sequence of counts and waits reaches, under constant lasers.

    It holds for waits from `shortest` to `longest`. The result is None if no projection passes the check
    before it has half as many unknowns as the emitter.
    """
    counters = tilted.generator.at(tilted.settings).counters
    wanted = Wanted([tilted.states(tilted.start)[0]], shortest, longest, counters=counters, counts_only=True)
    for effort in EFFORTS:
        (projection, values), (_, others) = _both_runs(tilted, effort, wanted)
        if 2 * projection.system.size > min(tilted.size, MAX_DENSE_UNKNOWNS):
            return None
        scale = abs(values) + DECAY_FLOOR * abs(values).max(axis=-1, keepdims=True)
        if (abs(values - others) <= _TOLERANCE * scale).all():
            return _as_generator(tilted, projection)
    return None


def _both_runs(tilted: TiltedGenerator, effort: Effort, wanted: Wanted) -> list[tuple[Projection, Floats]]:
    """The plain and the perturbed projection, each with the values on which they are compared."""
    found = {}

    def attempt(perturbed: bool) -> None:
        run = Run(tilted, Series(), Precision.DOUBLE, perturbed=perturbed)
        projection = project(run, effort, wanted)
        found[perturbed] = projection, _probe(run, projection, wanted)

    each(
        attempt, (False, True), count=2, operations=2 * projection_operations(tilted, effort, effort.photons)
    )
    return [found[False], found[True]]


def _probe(run: Run, projection: Projection, wanted: Wanted) -> Floats:
    """The trace and each count rate, with the detectors blind and awake. Times run along the last axis."""
    system, counters = projection.system, np.array(projection.further)[:, 0]
    span = min(wanted.longest / wanted.shortest, _LONGEST_PROBE)
    times = wanted.shortest * _PROBE_RATIO ** np.arange(2 + int(log(span, _PROBE_RATIO)))

    def evolved(series: Series, states: Floats) -> Floats:
        columns = Columns.of(widened(states.repeat(len(times), axis=1)), 1)
        system.advance(Squaring(run._replace(series=series)), columns, np.resize(times, columns.width))
        return np.asarray(columns.x[0, 0])

    # Each detector counts once, from the mean of the states that the start leads to.
    typical = evolved(Series(), system.start[0]).mean(axis=1)
    states = np.column_stack([system.start[0], *(counters @ typical)])
    readouts = np.vstack([np.eye(1, system.size), counters[:, 0]])
    values = [readouts @ evolved(series, states) for series in (Series(), Series.at(-1.0))]
    # Each rate is compared on the scale that it has when the detectors are blind.
    return np.concatenate([each.reshape(len(readouts), -1, len(times)) for each in values], axis=-1)


def _as_generator(tilted: TiltedGenerator, projection: Projection) -> SmallGenerator:
    size = projection.system.size
    # No coordinate is paired with another as the parts of a coherence are, so each counts as a level.
    basis = Basis(np.zeros(size, int), np.eye(size, dtype=bool))
    term = Term("projected", (sparse_form(projection.system.generator),), CONSTANT)
    generator = Generator(basis, 1, (term,), tuple(map(sparse_form, projection.further)))
    return SmallGenerator(generator, projection.system.start, tilted.states(widened(projection.basis.T))[0])
