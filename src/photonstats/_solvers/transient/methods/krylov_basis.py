"""The shifts of the rational Krylov method, and the basis that its samples span.

Slow motion is sampled along a ray, from the inverse of the shortest time to that of the longest. A sudden
start also sets fast coherences ringing, and with more effort their frequencies get shifts of their own.
The count rate is sampled too, under the adjoint of L. The error in the counts is then the product of what
the two sets of samples leave out.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ...._arrays import Complexes, Flags, Floats, Integers
from ...._numerics.linear.subspace import Subspace
from ...._runtime.threads import checkpoint
from ...stationary.linear.shifted import shifted_solvers
from ..series import Columns
from ..tilted_generator import TiltedGenerator
from .propagator import Run


class Effort(NamedTuple):
    # Between neighbouring shifts, and the powers of the resolvent at each.
    ratio: float
    powers: int
    # The most counts that a sample follows.
    photons: int
    # The faintest ringing that is sampled, and the most shifts that it gets.
    ringing: float
    ringing_shifts: int
    # What the basis may leave out of a sample of ringing, and of an adjoint one.
    ringing_tolerance: float
    adjoint_tolerance: float
    # The largest projection that is squared in double-doubles.
    double_double: int
    cost: float


EFFORTS = (
    Effort(8, 2, 8, 1e-8, 4, 1e-8, 1e-4, 48, 1),
    Effort(4, 2, 8, 1e-9, 100, 1e-8, 1e-4, 128, 5),
    Effort(3, 3, 12, 1e-11, 300, 1e-11, 1e-6, 1000, 60),
    Effort(2, 4, 20, 1e-12, 600, 1e-13, 1e-9, 2000, 400),
)

_TOLERANCE = 1e-13
# The ray's direction. It begins at this many times the inverse of the shortest time.
_RAY, _HIGHEST = np.exp(1.2j), 8.0
# Once a shift brings nothing new, the next is this much smaller.
_STRIDE = 100.0
# Where the whole state is asked for, ringing is followed this much further.
_WHOLE_STATE = 1e-4
# Squaring a series longer than this costs so much that the least effort leaves ringing to the next.
_LONG_SERIES = 4
# Below this share of the fastest damping, the resolvent is rounding.
_LOWEST = 1e-13
# A coherence is left out if it stays below this share of its kind at shifts this far apart.
_UNVISITED, _SCOUTING_RATIO = 1e-15, 1e3


def metric(tilted: TiltedGenerator) -> Floats:
    """In the norm of a matrix a coherence counts twice. In that norm a Hamiltonian only rotates."""
    return np.where(np.arange(tilted.size) < tilted.generator.basis.levels, 1, np.sqrt(2))


class _Sampler(NamedTuple):
    """Samples are multiplied by `weights`, and kept to within `tolerance` of those on the ray."""

    generator: sparse.csr_array
    counter: sparse.csr_array
    starts: list[Floats]
    weights: Floats
    tolerance: float
    sizes: dict[float, Floats]
    solvers: Callable[[complex], Callable[[Complexes], Complexes]]

    @classmethod
    def of(
        cls,
        levels: int,
        generator: sparse.csr_array,
        counter: sparse.csr_array,
        starts: list[Floats],
        weights: Floats,
        tolerance: float,
    ) -> Self:
        return cls(generator, counter, starts, weights, tolerance, {}, shifted_solvers(generator, levels))

    def at(self, shift: complex, powers: int, photons: int, centre: complex = 0) -> Complexes:
        """With J - `centre` for J."""
        checkpoint()
        solve, sources, found = self.solvers(shift), self.starts, []
        for _ in range(powers):
            chain, fed = [], np.zeros(self.starts[0].shape)
            for k in range(1 + photons):
                chain.append(-solve(fed + shift.real * sources[k] if k < len(sources) else fed))
                fed = self.counter @ chain[-1] - centre * chain[-1]
            found += (sources := chain)
        weighted: Floats = np.hstack(found) * self.weights[:, None]
        return np.asarray_chkfinite(weighted)


def krylov_basis(
    run: Run, effort: Effort, envelope: complex, columns: Columns, shortest: float, longest: float
) -> Floats:
    """Orthonormal rows, in the generator's coordinates times the `metric`. The first has a trace."""
    tilted, series, levels = run.tilted, run.series, run.tilted.generator.basis.levels
    (generator, counter), weights = tilted.natural(envelope), metric(tilted)
    blocks = series.blocks - series.trace_only
    if effort.cost == 1 and blocks > _LONG_SERIES:
        effort = effort._replace(ringing_shifts=0)
    if run.coherences:
        # The adjoint serves the counts alone, so here the samples of the state must do without it.
        effort = effort._replace(
            powers=2 * effort.powers,
            ringing=effort.ringing * _WHOLE_STATE,
            ringing_tolerance=max(effort.ringing_tolerance * _WHOLE_STATE, _TOLERANCE),
        )
    starts, photons = [tilted.states(block)[0] for block in columns.x.swapaxes(0, 1)[:blocks]], blocks - 1
    if series.imaginary:
        starts, photons = [np.hstack(starts)], effort.photons
    elif series.shift:
        generator = generator + sum(series.shift).real * counter
    rate = _HIGHEST / shortest / effort.ratio ** (0.5 * run.perturbed)
    lowest, photons = (
        max(1 / longest, _LOWEST * abs(generator.diagonal()).max()),
        min(photons, effort.photons),
    )
    index = np.arange(tilted.size)[:, None]
    exact = np.hstack([index < levels, index == tilted.pivot, *starts])
    exact *= weights[:, None]
    kept, late = _visited(
        run, _Sampler.of(levels, generator, counter, starts, weights, 0), exact, rate, lowest, photons
    )
    generator, counter, weights = generator[kept][:, kept], counter[kept][:, kept], weights[kept]
    samplers = [
        _Sampler.of(levels, generator, counter, [start[kept] for start in starts], weights, _TOLERANCE)
    ]
    rate_of, trace = counter[: tilted.generator.levels].sum(axis=0), kept < tilted.generator.levels
    # Long after the first count, each block is mostly a multiple of the one before. That part is taken out.
    centre = (
        0.0
        if series.shift and not series.imaginary
        else float(rate_of @ late[kept] / (trace @ late[kept] or np.inf))
    )
    if rate_of.any() and not run.coherences:
        readout = (rate_of - centre * trace)[:, None] / abs(rate_of).max()
        adjoints = sparse.csr_array(generator.T), sparse.csr_array(counter.T), [readout]
        samplers.append(_Sampler.of(levels, *adjoints, 1 / weights, effort.adjoint_tolerance))
    # A basis vector that mixed slow and fast coordinates would round a slow rate away.
    kinds, fast = (
        tilted.kinds[kept],
        np.append(np.zeros(levels, bool), _is_fast(generator, levels, shortest).repeat(2)),
    )
    groups = [np.flatnonzero(2 * kinds + fast == label) for label in np.unique(2 * kinds + fast)]
    spaces = [Subspace(exact[kept[group]], _TOLERANCE) for group in groups]

    def sample(shift: complex, *, ringing: bool) -> int:
        """Returns the number of new directions. A shift at which the solve fails is passed over."""
        new = 0
        for sampler in samplers:
            with suppress(np.linalg.LinAlgError, ValueError):
                found = sampler.at(shift, effort.powers, photons, centre * (abs(shift) < abs(centre)))
                if not ringing:
                    sampler.sizes[shift.real] = np.array(
                        [np.linalg.norm(found[kinds == kinds[group[0]]], axis=0) for group in groups]
                    )
                sizes = sampler.sizes[min(sampler.sizes, key=lambda rate: abs(np.log(rate / shift.real)))]
                tolerance = max(sampler.tolerance, ringing * effort.ringing_tolerance)
                for space, group, size in zip(spaces, groups, sizes, strict=True):
                    scaled = found[group][:, size > 0] / size[size > 0] * (_TOLERANCE / tolerance)
                    new += space.add(np.hstack([scaled.real, scaled.imag]))
        return new

    while (new := sample(rate * _RAY, ringing=False)) >= 0 and rate > lowest:
        rate /= effort.ratio if new else min(_STRIDE, max(rate / lowest, effort.ratio))
    for shift in _ringing(samplers[0], effort, levels, shortest / (1 + run.perturbed), longest):
        sample(shift, ringing=True)
    parts = [space.basis() for space in spaces]
    rows, ends = np.zeros((sum(map(len, parts)), tilted.size)), np.cumsum([len(part) for part in parts])
    for group, part, end in zip(groups, parts, ends, strict=True):
        rows[end - len(part) : end, kept[group]] = part
    return rows


def _visited(
    run: Run, sampler: _Sampler, exact: Floats, rate: float, lowest: float, photons: int
) -> tuple[Integers, Floats]:
    """The populations and the coherences that the state visits, which may be few. Then a late state."""
    levels, kinds = run.tilted.generator.basis.levels, run.tilted.kinds
    samples = [exact]
    try:
        for shift in np.geomspace(
            rate, lowest, 2 + int(abs(np.log(rate / lowest)) / np.log(_SCOUTING_RATIO))
        ):
            samples.append(sampler.at(complex(shift), 2, photons + 1).real)
    except (np.linalg.LinAlgError, ValueError):
        return np.arange(len(kinds)), np.zeros(len(kinds))
    sizes = abs(np.hstack(samples))
    largest = np.array([sizes[kinds == kind].max(axis=0) for kind in range(kinds.max() + 1)])
    visited = (sizes > _UNVISITED / 10**run.perturbed * largest[kinds]).any(axis=1)
    visited[:levels], visited[levels:] = True, visited[levels:].reshape(-1, 2).any(axis=1).repeat(2)
    return np.flatnonzero(visited), samples[-1][:, 0] / sampler.weights


def _frequencies(generator: sparse.csr_array, levels: int) -> Floats:
    """That of each coherence, on its own."""
    return np.asarray(abs(generator.diagonal(1)[levels::2] - generator.diagonal(-1)[levels::2]) / 2)


def _is_fast(generator: sparse.csr_array, levels: int, shortest: float) -> Flags:
    """Which coherences turn too fast for the ray to reach them."""
    return _frequencies(generator, levels) * shortest > _HIGHEST / 2


def _ringing(
    sampler: _Sampler, effort: Effort, levels: int, shortest: float, longest: float
) -> Iterator[complex]:
    """Shifts beside the frequencies of the coherences that the start, or a count, sets off most strongly."""
    generator = sampler.generator
    frequencies = _frequencies(generator, levels)
    damping = -generator.diagonal()[levels:].reshape(-1, 2).mean(axis=1)
    kicked = np.hstack([*sampler.starts, sampler.counter @ sampler.starts[0]])
    slopes = abs(generator @ kicked)[levels:] / np.maximum(abs(kicked).max(axis=0), np.finfo(float).tiny)
    slopes = slopes.max(axis=1).reshape(-1, 2).max(axis=1)
    fast = _is_fast(generator, levels, shortest)
    amplitudes = np.where(fast, slopes / frequencies * np.exp(-damping.clip(min=0) * shortest / 4), 0)
    count = 0
    while amplitudes.max(initial=0) > effort.ringing and count < effort.ringing_shifts:
        frequency = frequencies[amplitudes.argmax()]
        near = abs(frequencies - frequency) * shortest < 1
        amplitudes[near], slowest = 0, max(damping[near].min(), 1 / longest)
        steps = (
            1
            if effort.cost == 1
            else max(1, int(np.ceil(-np.log(shortest * slowest) / np.log(effort.ratio**2))))
        )
        yield from (complex(effort.ratio ** (-2 * step) / shortest, frequency) for step in range(steps))
        count += steps
