"""The basis of a rational Krylov projection: samples of the Laplace transform of the states that occur.

After k counts the transform is X_k = (shift - L)^-1 (x_k + J X_(k-1)). For slow motion it is sampled at
shifts along a ray in the complex plane, from the inverse of the shortest time to that of the longest. A
sudden start also sets fast coherences ringing, and their frequencies get shifts of their own.

The count rate is sampled too, under the adjoint of L. The error in the counts is then the product of what
the two sets of samples leave out. Each kind of coordinate has a basis of its own, so that a faint
excitation keeps its digits.
"""

from collections.abc import Iterator, Sequence
from math import ceil, log
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._arrays import Flags, Floats, Integers
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ....physics.shapes import Level
from ..tilted_generator import TiltedGenerator
from .krylov_samples import TOLERANCE, Effort, Group, Sampler, Span
from .propagator import Run

# The ray begins at this many times the inverse of the shortest time.
_HIGHEST_SHIFT = 8.0
# The ray ends no lower than this share of the fastest damping, below which the resolvent is all rounding.
_LOWEST_SHIFT = 1e-13
# If the whole state is asked for, ringing is followed to amplitudes that are smaller by this factor.
_WHOLE_STATE = 1e-4
# A coherence is left out from the start if it stays below this share of the largest of its kind.
_UNVISITED = 1e-15
# The ratio of the few shifts at which that is tested.
_SCOUTING_RATIO = 1e3
# The ray takes at least this many samples of each start, though for a single time it has only two or three
# shifts. The paper's molecule is then right to 1e-3 with 4 samples, 1e-9 with 16, and its rounding with 32.
_FEWEST_SAMPLES = 32


class Wanted(NamedTuple):
    """The states that a projection must hold, between the `shortest` and the `longest` time."""

    # The states at time 0, as columns in the generator's own coordinates. `starts[k]` has had k counts.
    starts: list[Floats]
    shortest: float
    longest: float
    envelope: Level = 1.0
    # The number of counts that are followed. None stands for any number.
    photons: int | None = None
    # States evolve under L + tilt J, where tilt = s - 1.
    tilt: float = 0.0
    # The detectors' own counters, if their counts are to be told apart.
    counters: Sequence[SparseMatrix] = ()
    # Whether the states are never lifted back to the emitter, so that only their counts need be right.
    counts_only: bool = False


def metric(tilted: TiltedGenerator) -> Floats:
    """The weight of each coordinate in the Frobenius norm, in which a Hamiltonian only rotates the state."""
    return np.where(np.arange(tilted.size) < tilted.generator.basis.levels, 1, np.sqrt(2))


def krylov_basis(run: Run, effort: Effort, wanted: Wanted) -> Floats:
    """Orthonormal rows, in the generator's coordinates times the `metric`. The first has a trace."""
    tilted, levels = run.tilted, run.tilted.generator.basis.levels
    if run.coherences:
        # The adjoint serves only the counts, so here the samples of the state must do without its help.
        effort = effort._replace(
            powers=2 * effort.powers,
            ringing=effort.ringing * _WHOLE_STATE,
            ringing_tolerance=max(effort.ringing_tolerance * _WHOLE_STATE, TOLERANCE),
        )
    (generator, counter), weights = tilted.natural(wanted.envelope), metric(tilted)
    if wanted.tilt:
        generator = generator + wanted.tilt * counter
    counters = [each.rounded() for each in wanted.counters] or [counter]
    photons = effort.photons if wanted.photons is None else min(wanted.photons, effort.photons)
    highest = _HIGHEST_SHIFT / wanted.shortest / effort.ratio ** (0.5 * run.perturbed)
    lowest = max(1 / wanted.longest, _LOWEST_SHIFT * (abs(generator.diagonal()).max() or highest))
    # The basis holds these without any error: the trace, the pivot's level and the starts.
    index = np.arange(tilted.size)[:, None]
    exact = np.hstack([index < levels, index == tilted.pivot, *wanted.starts]) * weights[:, None]
    scout = Sampler(levels, generator, counters, wanted.starts, weights)
    kept, late = _visited(run, scout, exact, highest, lowest, photons)

    generator, counter, *counters = (each[kept][:, kept] for each in (generator, counter, *counters))
    forward = Sampler(levels, generator, counters, [start[kept] for start in wanted.starts], weights[kept])
    samplers, trace = {forward: (TOLERANCE, photons)}, kept < tilted.generator.levels
    # Long after the first count, each block is mostly the mean rate times the one before. That part is
    # subtracted, since it would hide what is new.
    late = late[kept] / weights[kept] * (not wanted.tilt)
    rates = np.array([each[trace].sum(axis=0) for each in counters])
    means = rates @ late / (trace @ late or np.inf)
    centre, counting = float(means.sum()), np.flatnonzero(rates.any(axis=1))
    if len(counting) and not run.coherences:
        readouts = (rates - np.outer(means, trace))[counting].T / abs(rates[counting]).max(axis=1)
        transposed, *adjoints = (sparse.csr_array(each.T) for each in (generator, *counters))
        adjoint = Sampler(levels, transposed, adjoints, [readouts], 1 / weights[kept])
        # If any number of counts is wanted, the long chains of the state leave the adjoint little to add.
        samplers[adjoint] = effort.adjoint_tolerance, photons // 4 if wanted.photons is None else photons
    senses = np.sign(_frequencies(generator, levels)) * _is_fast(generator, levels, wanted.shortest)
    senses, kinds = np.append(np.zeros(levels), senses.repeat(2)), tilted.kinds[kept]
    # A basis vector that mixed slow and fast coordinates would round a slow rate away.
    labels = 2 * kinds + (senses != 0)
    loosest = 0, wanted.counts_only * effort.fast_tolerance / 10**run.perturbed
    groups = [
        Group(np.flatnonzero(labels == label), senses, exact[kept], loosest[label % 2])
        for label in np.unique(labels)
    ]
    basis = Span(samplers, groups, kinds, tilted.pivot, centre)
    shifts = 1 + ceil(max(log(highest / lowest, effort.ratio), 1))
    powers = max(effort.powers, _FEWEST_SAMPLES // (shifts * (1 + photons)))
    basis.follow_ray(effort._replace(powers=powers), highest, lowest)
    for shift in _ringing(forward, effort, levels, wanted.shortest / (1 + run.perturbed), 1 / lowest):
        basis.sample(shift, effort, "ringing")
    found = np.vstack([group.rows(len(kept)) for group in groups])
    rows = np.zeros((len(found), tilted.size))
    rows[:, kept] = found
    return rows


def _visited(
    run: Run, sampler: Sampler, exact: Floats, highest: float, lowest: float, photons: int
) -> tuple[Integers, Floats]:
    """The coordinates that the state visits, which may be few, and a sample at a late time."""
    levels, kinds = run.tilted.generator.basis.levels, run.tilted.kinds
    shifts = np.geomspace(highest, lowest, 2 + int(abs(np.log(highest / lowest)) / np.log(_SCOUTING_RATIO)))
    try:
        samples = [exact, *(sampler.at(complex(shift), 2, photons + 1).real for shift in shifts)]
    except (np.linalg.LinAlgError, ValueError):
        return np.arange(len(kinds)), np.zeros(len(kinds))
    sizes = abs(np.hstack(samples))
    sizes[run.tilted.pivot] = 0
    largest = np.array([sizes[kinds == kind].max(axis=0) for kind in range(kinds.max() + 1)])
    visited = (sizes > _UNVISITED / 10**run.perturbed * largest[kinds]).any(axis=1)
    visited[:levels], visited[levels:] = True, visited[levels:].reshape(-1, 2).any(axis=1).repeat(2)
    return np.flatnonzero(visited), samples[-1][:, 0]


def _frequencies(generator: sparse.csr_array, levels: int) -> Floats:
    """The frequency, with its sign, at which each coherence would turn if it were coupled to nothing."""
    return np.asarray((generator.diagonal(1)[levels::2] - generator.diagonal(-1)[levels::2]) / 2)


def _is_fast(generator: sparse.csr_array, levels: int, shortest: float) -> Flags:
    """Which coherences turn too fast for the ray to reach them."""
    return np.asarray(abs(_frequencies(generator, levels)) * shortest > _HIGHEST_SHIFT / 2)


def _ringing(
    sampler: Sampler, effort: Effort, levels: int, shortest: float, longest: float
) -> Iterator[complex]:
    """Shifts beside the frequencies of the coherences that the start, or a count, sets off most strongly."""
    generator = sampler.generator
    frequencies = abs(_frequencies(generator, levels))
    damping = -generator.diagonal()[levels:].reshape(-1, 2).mean(axis=1)
    kicked = np.hstack([*sampler.starts, *(counter @ sampler.starts[0] for counter in sampler.counters)])
    # A coherence that starts to change at some slope rings with the amplitude slope / frequency.
    slopes = abs(generator @ kicked)[levels:] / np.maximum(abs(kicked).max(axis=0), np.finfo(float).tiny)
    slopes = slopes.max(axis=1).reshape(-1, 2).max(axis=1)
    fast = _is_fast(generator, levels, shortest)
    amplitudes = np.where(fast, slopes / frequencies * np.exp(-damping.clip(min=0) * shortest / 4), 0)
    count = 0
    while amplitudes.max(initial=0) > effort.ringing and count < effort.ringing_shifts:
        frequency = frequencies[amplitudes.argmax()]
        near = abs(frequencies - frequency) * shortest < 1
        amplitudes[near], slowest = 0, max(damping[near].min(), 1 / longest)
        # With more effort, the real parts of the shifts span the whole time for which the ringing lasts.
        needed = int(np.ceil(-np.log(shortest * slowest) / np.log(effort.ratio**2))) if effort.cost > 1 else 1
        steps = max(needed, 1)
        yield from (complex(effort.ratio ** (-2 * step) / shortest, frequency) for step in range(steps))
        count += steps
