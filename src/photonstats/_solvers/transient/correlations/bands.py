"""Distant levels under a gentle pulse: the coherences fall into bands of frequency that never mix.

Write L = i D + V(t), where D holds each coherence's own frequency. If those frequencies lie in bands that are
far apart compared with V and with the pulse's bandwidth, then each band spans an invariant subspace R(t) that
follows the drive adiabatically:

    dR/dt + R A = (L - i centre) R,
    U(s, t) = sum over bands of exp(i centre (s - t)) R(s) u(s, t) R(t)^-1,

where u is the propagator of the small and slow generator A. The equation for R is iterated until it holds to
the last digit that matters, so this is a Schrieffer-Wolff transformation carried to all orders, and no
secular approximation. The cost then no longer depends on the distances between the levels.
See Schrieffer and Wolff, Phys. Rev. 149, 491 (1966), and Berry, Proc. R. Soc. A 414, 31 (1987).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from math import ceil, log, prod, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._arrays import Complexes, Flags, Floats
from ...._assembly.basis import to_coordinates, to_elements
from ...._errors import ConvergenceError
from ...._numerics.approximation.curves import Curve
from ...._numerics.approximation.skeleton import Skeleton, skeleton_of
from ...._runtime.limits import require_memory
from ...._runtime.threads import checkpoint
from ..methods.drive import driving_rate
from ..methods.propagator import Run
from .motion import Frame, Motion
from .path import Path
from .problem import Matrix, Problem, Stretch

# Two bands lie at least this many times the size of V apart.
_SEPARATION = 20
# The bandwidth of a smooth piece counts as this many times the inverse of its step.
_BANDWIDTH = 5
# R is found to one of these shares of its deviation from the identity. The second is for light that is itself
# only scattered far from resonance. A perturbed run stops ten times earlier.
TOLERANCES = 1e-10, 2e-15
_MOST_ITERATIONS = 30
# A corner of the pulse, or the initial state, may put this share of the light's amplitude into other bands.
_LEAK = 1e-9
# Parts of A(t) are left out if they are weaker than this share of the tolerance times the strongest.
_WEAKEST_PART = 1e-3
# The iteration holds this many arrays of the size of R.
_COPIES = 8


class Band(NamedTuple):
    """The `motions` in one band, whose propagator has the further factor exp(i `frequency` (s - t))."""

    frequency: float
    motions: list[Motion]


class Partition(NamedTuple):
    """The frequency of each element of rho, the bands, their least distance, and the size of V over that."""

    frequencies: Floats
    members: list[Flags]
    gap: float
    ratio: float


def partition(problem: Problem) -> Partition | None:
    """The band of the populations, and then those of positive frequency. None if there is only one."""
    populations, undriven = (
        problem.tilted.generator.basis.levels,
        sparse.csr_array(problem.generator(None)[0]),
    )
    frequencies = np.zeros(problem.size)
    frequencies[populations::2] = undriven.diagonal(-1)[populations::2]
    frequencies[populations + 1 :: 2] = -frequencies[populations::2]
    driving = max(
        max(driving_rate(problem.tilted, piece, 0.0) for piece in stretch.pieces)
        + stretch.smooth * _BANDWIDTH * sum(piece.steps for piece in stretch.pieces) / stretch.duration
        for stretch in problem.stretches
    )
    coupling = abs(undriven - _rotation(frequencies, populations)).sum(axis=0).max() + driving
    ascending = np.unique(abs(frequencies))
    if not len(breaks := np.flatnonzero(np.diff(ascending) > _SEPARATION * coupling)):
        return None
    gap, tops = np.diff(ascending)[breaks].min(), ascending[[*breaks, -1]]
    members = [
        abs(frequencies) <= tops[0],
        *((frequencies > a) & (frequencies <= b) for a, b in pairwise(tops)),
    ]
    return Partition(frequencies, members, float(gap), float(coupling / gap))


class _Couplings(NamedTuple):
    """V at the times of a stretch's skeleton. A constant stretch has one matrix, and no skeleton."""

    matrices: list[Matrix]
    skeleton: Skeleton | None


class Bands:
    """The bands of one run. The `slow` motions are those in the band of the populations."""

    def __init__(self, run: Run, problem: Problem, parts: Partition, tolerance: float) -> None:
        self._run, self._problem, self._partition = run, problem, parts
        self._populations = problem.tilted.generator.basis.levels
        self._tolerance = tolerance * (10 if run.perturbed else 1)
        self._couplings = [self._couplings_in(stretch) for stretch in problem.stretches]
        self.slow = self._motions(parts.members[0], 0.0)

    def fast(self, path: Path, negligible: Callable[[float], float]) -> Iterator[Band]:
        """The other bands, but for those whose part of G is `negligible` at their frequency."""
        self._require_no_leak(path)
        sources, rows, mixing = self._outside_the_slow_band(path)
        for members in self._partition.members[1:]:
            own = self._partition.frequencies[members]
            centre, mirrored = (own.min() + own.max()) / 2, np.isin(-self._partition.frequencies, own)
            # A row reads an element through its own mirror image. Each band is also mixed with all the
            # others.
            bounds = [
                (_length(rows[back]) / 2 + mixing * _length(rows))
                * (_length(sources[fed]) + mixing * _length(sources))
                for fed, back in ((members, mirrored), (mirrored, members))
            ]
            if max(bounds) > negligible(centre):
                motions = self._motions(members, centre)
                motions = [
                    replace(a, finest=b.edges) if a.stretch.smooth else a
                    for a, b in zip(motions, self.slow, strict=True)
                ]
                if bounds[0] > negligible(centre):
                    yield Band(centre, motions)
                if bounds[1] > negligible(centre):
                    yield Band(-centre, [_conjugate(motion) for motion in motions])

    def _couplings_in(self, stretch: Stretch) -> _Couplings:
        problem, parts = self._problem, self._partition
        high, low = map(sparse.csr_array, problem.generator(None if stretch.smooth else stretch.pieces[0]))
        # The large frequencies are taken out before the low parts are added, so that no small term is lost.
        fixed = (high - _rotation(parts.frequencies, self._populations)) + low
        if not stretch.smooth:
            return _Couplings([fixed], None)
        driven = [sparse.csr_array(matrix) for matrix in problem.driven]
        drives = problem.drives(stretch, perturbed=self._run.perturbed)
        strengths = np.array([abs(matrix).sum(axis=0).max() for matrix in driven]) / parts.gap
        order = ceil(log(self._tolerance) / log(parts.ratio))
        skeleton = skeleton_of(
            drives.mapped(np.diag(strengths)),
            1 / parts.gap,
            order,
            10 * self._tolerance,
        )
        matrices = [
            sum((d * m for d, m in zip(row, driven, strict=True)), fixed) for row in drives(skeleton.times)
        ]
        return _Couplings(matrices, skeleton)

    def _motions(self, members: Flags, centre: float) -> list[Motion]:
        frequencies, found = self._partition.frequencies, []
        # The left subspace is the right one of the transposed generator, in which time runs backwards.
        mirrored = np.isin(-frequencies, frequencies[members])
        for stretch, (matrices, skeleton) in zip(self._problem.stretches, self._couplings, strict=True):
            slopes = skeleton.derivative if skeleton else np.zeros((1, 1))
            right, generators = self._subspace(matrices, slopes, frequencies, members)
            left, _ = self._subspace([matrix.T for matrix in matrices], -slopes, -frequencies, mirrored)
            generators += np.diag(1j * (frequencies[members] - centre))
            if not centre:
                # This band is its own mirror image, so it has real coordinates.
                change = to_elements(np.eye(right.shape[2]), self._populations)
                right, generators = (right @ change).real, np.linalg.solve(change, generators @ change).real
                left = (left @ change).real
            left = left @ np.linalg.inv(right.swapaxes(1, 2) @ left)
            frame = Frame(
                right.swapaxes(0, 1).copy(), left.swapaxes(0, 1).copy(), skeleton and skeleton.weights
            )
            found.append(
                Motion(self._run, stretch, frame, *_as_parts(generators, frame.weights, self._tolerance))
            )
        return found

    def _subspace(
        self, couplings: list[Matrix], slopes: Floats, frequencies: Floats, members: Flags
    ) -> tuple[Complexes, Complexes]:
        """R and V's part of A at the skeleton's times. The matrix `slopes` differentiates between those."""
        shape, populations = (len(couplings), len(members), int(members.sum())), self._populations
        require_memory("Separating the fast coherences", 16 * _COPIES * prod(shape), "use fewer levels")
        unmixed = to_coordinates(
            1.0 * (np.arange(len(members))[:, None] == np.flatnonzero(members)), populations
        )
        divisors = np.zeros(shape[1:], complex)
        divisors[~members] = -1j / np.subtract.outer(frequencies[~members], frequencies[members])
        deviation, generators = np.zeros(shape, complex), np.empty((shape[0], shape[2], shape[2]), complex)
        for _ in range(_MOST_ITERATIONS):
            drift, change = np.tensordot(slopes, deviation.view(float), 1).view(complex), 0.0
            for time, coupling in enumerate(couplings):
                checkpoint()
                pushed = to_elements(
                    (coupling @ (unmixed + to_coordinates(deviation[time], populations)).view(float)).view(
                        complex
                    ),
                    populations,
                )
                generators[time] = pushed[members]
                improved = (drift[time] + deviation[time] @ generators[time] - pushed) * divisors
                change = max(change, abs((improved - deviation[time]).view(float)).max())
                deviation[time] = improved
            if change <= self._tolerance * abs(deviation.view(float)).max():
                return np.array(
                    [unmixed + to_coordinates(each, populations) for each in deviation]
                ), generators
        raise ConvergenceError(
            "The pulse is too short or too strong for the coherences of the distant levels to follow it."
        )

    def _require_no_leak(self, path: Path) -> None:
        """Refuse a drive that jumps or has corners, and an initial state that rings."""
        problem, ends, leaks = self._problem, [], [0.0]
        for motion in self.slow:
            right, _, weights = motion.frame
            if weights is None:
                ends.append((right[:, 0], right[:, 0]))
                continue
            starts, stops = weights.mirrored().series[::-1].sum(axis=2), weights.series.sum(axis=2)
            ends.append((starts[0] @ right, stops[-1] @ right))
            # The triangular factor has the same lengths as the much larger matrix.
            triangle: Any = np.linalg.qr(
                (right - right[:, :1]).swapaxes(1, 2).reshape(-1, right.shape[1]), "r"
            )
            leaks.append(np.linalg.norm((starts[1:] - stops[:-1]) @ triangle.T, axis=1).max(initial=0))
        following = [*ends[1:], *ends[problem.first_repeated :][:1]]
        leaks += [abs(before[1] - after[0]).max() for before, after in zip(ends, following, strict=False)]
        if not problem.settled:
            leaks.append(abs(problem.start - path.states(0, np.zeros(1))).max())
        strongest = abs(problem.rows(problem.stretches[0], np.zeros(1))[0, -1]).max()
        if not max(leaks) <= _LEAK * sqrt(path.brightest[-1] / strongest if strongest else 0):
            raise ConvergenceError(
                "A sudden start, a corner of the pulse or the initial state makes the coherences of distant "
                "levels ring too fast to follow. Centre a Gaussian pulse 9 sigma after time 0, or leave out "
                "those levels."
            )

    def _outside_the_slow_band(self, path: Path) -> tuple[Floats, Floats, float]:
        """How large each element of the sources and rows gets there, and how strongly the bands mix."""
        sizes, mixing, outside = np.zeros((2, self._problem.size)), 0.0, ~self._partition.members[0]
        for index, times in path.samples():
            frame, rows = self.slow[index].frame, self._problem.rows(self._problem.stretches[index], times)
            rows = rows[:, : rows.shape[1] - self._problem.of_fields]
            for size, own, vectors in (
                (sizes[0], frame, path.sources(index, times)),
                (sizes[1], frame.dual, rows),
            ):
                rest = vectors - own.lifted(times, own.lowered(times, vectors))
                np.maximum(size, abs(to_elements(rest.T, self._populations)).max(axis=(1, 2)), out=size)
            mixing = max(mixing, abs(frame.right[outside]).max())
        return sizes[0], sizes[1], mixing


def _rotation(frequencies: Floats, populations: int) -> Matrix:
    """The superoperator i D, in real coordinates."""
    below = np.zeros(len(frequencies) - 1)
    below[populations::2] = frequencies[populations::2]
    return sparse.diags_array([below, -below], offsets=[-1, 1], shape=(len(frequencies),) * 2, format="csr")


def _as_parts(
    generators: Complexes, weights: Curve | None, tolerance: float
) -> tuple[Complexes, Curve | None]:
    """The parts and coefficients of a `Motion` whose generator has these values at a skeleton's times."""
    if weights is None:
        return np.array([generators[0], 0 * generators[0]]), None
    changes = (generators - generators[0]).reshape(len(generators), -1)
    mixtures, sizes, _ = np.linalg.svd(np.ascontiguousarray(changes).view(float), full_matrices=False)
    mixtures = mixtures[:, sizes > _WEAKEST_PART * tolerance * sizes[0]].T
    parts = (mixtures @ changes).reshape(-1, *generators.shape[1:])
    return np.concatenate([generators[:1], parts]), weights.mapped(mixtures)


def _conjugate(motion: Motion) -> Motion:
    right, left, weights = motion.frame
    return replace(motion, frame=Frame(right.conj(), left.conj(), weights), parts=motion.parts.conj())


def _length(sizes: Floats) -> float:
    """The Euclidean length, without overflow."""
    return float(np.hypot.reduce(sizes))
