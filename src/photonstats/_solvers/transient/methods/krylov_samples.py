"""Samples of a Laplace transform, and the subspace that they span. `krylov_basis.py` chooses the samples."""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from ...._arrays import Complexes, Floats, Integers
from ...._numerics.linear.subspace import Subspace
from ...._runtime.threads import checkpoint
from ...stationary.linear.shifted import shifted_solvers


class Effort(NamedTuple):
    """How densely a projection samples."""

    # The ratio of neighbouring shifts on the ray.
    ratio: float
    # The number of powers of the resolvent at each shift.
    powers: int
    # The most counts that a sample follows.
    photons: int
    # The amplitude of the faintest ringing that is sampled.
    ringing: float
    # The most shifts that are spent on ringing.
    ringing_shifts: int
    # The share of a sample of ringing that the basis may leave out.
    ringing_tolerance: float
    # The share of an adjoint sample that the basis may leave out.
    adjoint_tolerance: float
    # The share of a sample that may be left out of the fast coherences, if only the counts are wanted.
    # They feel only its square.
    fast_tolerance: float
    # The largest projection that is squared in double-doubles.
    double_double: int
    # The cost, relative to that of the least effort.
    cost: float


EFFORTS = (
    Effort(8, 2, 8, 1e-8, 4, 1e-8, 1e-4, 1e-8, 48, 1),
    Effort(4, 2, 8, 1e-9, 100, 1e-8, 1e-4, 1e-10, 128, 5),
    Effort(3, 3, 12, 1e-11, 300, 1e-11, 1e-6, 1e-13, 1000, 60),
    Effort(2, 4, 20, 1e-12, 600, 1e-13, 1e-9, 1e-13, 2000, 400),
)

# The share of a sample on the ray that the basis may leave out. Much less would admit rounding errors.
TOLERANCE = 1e-13
# The direction of the ray. It lies close to the imaginary axis, so that damped oscillations are seen too.
_RAY = np.exp(1.2j)
# Once a shift brings no new direction, the next is up to this many times smaller.
_STRIDE = 100.0


class Sampler:
    """Samples of the Laplace transform under one generator. They are multiplied by `weights`."""

    def __init__(
        self,
        levels: int,
        generator: sparse.csr_array,
        counters: list[sparse.csr_array],
        starts: list[Floats],
        weights: Floats,
    ) -> None:
        self.generator, self.counters, self.starts, self._weights = generator, counters, starts, weights
        self._solvers, self._random = shifted_solvers(generator, levels), np.random.default_rng(0)

    def at(self, shift: complex, powers: int, photons: int, centre: complex = 0) -> Complexes:
        """One column for each power of the resolvent, count and start. J is replaced by J - `centre`."""
        checkpoint()
        solve, sources, found = self._solvers(shift), self.starts, []
        for _ in range(powers):
            fed: Complexes = np.zeros(self.starts[0].shape)
            chain = []
            for k in range(1 + photons):
                chain.append(-solve(fed + shift.real * sources[k] if k < len(sources) else fed))
                fed = self._counted(chain[-1]) - centre * chain[-1]
            found += (sources := chain)
        weighted: Floats = np.hstack(found) * self._weights[:, None]
        return np.asarray_chkfinite(weighted)

    def _counted(self, x: Complexes) -> Complexes:
        """Several counters get random weights each time, so that the samples span every order of counts."""
        first, *others = self.counters
        return np.asarray(sum((self._random.uniform(0, 2) * (each @ x) for each in others), first @ x))


class Group:
    """The span of the samples in some coordinates of one kind, which are either all slow or all fast.

    Fast coherences come with the `senses`, 1 or -1, in which they turn. Their real and imaginary parts get
    the same basis, with those signs. So the projection still turns them: no two rotations can cancel and
    leave a slow mode that is not real, and no rounding of a frequency spills into a damping.
    """

    def __init__(self, places: Integers, senses: Floats, exact: Floats, tolerance: float) -> None:
        self.places, self._senses, self._tolerance = places, senses[places[::2]], tolerance
        self._space = Subspace(self._folded(exact), TOLERANCE)

    def add(self, samples: Complexes, tolerance: float) -> int:
        """Hold the samples to within `tolerance`, or the group's own. Return the number of new directions."""
        scaled = self._folded(samples) * (TOLERANCE / max(tolerance, self._tolerance))
        return self._space.add(np.hstack([scaled.real, scaled.imag]))

    def rows(self, length: int) -> Floats:
        """The orthonormal basis, as rows with all coordinates."""
        basis, fast = self._space.basis(), bool(self._senses.any())
        rows = np.zeros(((1 + fast) * len(basis), length))
        if fast:
            rows[::2, self.places[::2]], rows[1::2, self.places[1::2]] = basis, basis * self._senses
        else:
            rows[:, self.places] = basis
        return rows

    def _folded(self, columns: Complexes) -> Complexes:
        own = columns[self.places]
        return np.hstack([own[::2], self._senses[:, None] * own[1::2]]) if self._senses.any() else own


class Span:
    """The span of the samples so far. Each of the `samplers` has a tolerance, and follows so many counts."""

    def __init__(
        self,
        samplers: dict[Sampler, tuple[float, int]],
        groups: list[Group],
        kinds: Integers,
        pivot: int,
        centre: float,
    ) -> None:
        self._samplers, self._groups, self._kinds = samplers, groups, kinds
        self._pivot, self._centre = pivot, centre
        # For each sampler and each shift on the ray, the norm of every sample within each kind.
        self._sizes: dict[Sampler, dict[float, Floats]] = {sampler: {} for sampler in samplers}

    def sample(self, shift: complex, effort: Effort, purpose: Literal["ray", "probe", "ringing"]) -> int:
        """Return the number of new directions. A shift at which the solve fails is passed over."""
        new, centre = 0, self._centre * (abs(shift) < abs(self._centre))
        for sampler, (tolerance, photons) in self._samplers.items():
            with suppress(np.linalg.LinAlgError, ValueError):
                depth = (1, min(photons, 1)) if purpose == "probe" else (effort.powers, photons)
                found, known = sampler.at(shift, *depth, centre), self._sizes[sampler]
                # The basis holds the fullest level anyway. Beside it, the rest of its kind would seem small.
                found[self._pivot] = 0
                kinds = range(self._kinds.max() + 1)
                sizes = np.array([np.linalg.norm(found[self._kinds == kind], axis=0) for kind in kinds])
                if purpose == "ray":
                    known[shift.real] = sizes
                elif purpose == "ringing":
                    # Ringing is measured against the slow motion that lasts about as long.
                    nearest = min(known, key=lambda rate: abs(np.log(rate / shift.real)))
                    sizes = known[nearest][:, : found.shape[1]]
                    tolerance = max(tolerance, effort.ringing_tolerance)
                for group in self._groups:
                    size = sizes[self._kinds[group.places[0]]]
                    new += group.add(found[:, size > 0] / size[size > 0], tolerance)
        return new

    def follow_ray(self, effort: Effort, highest: float, lowest: float) -> None:
        rate, probed = highest, False
        while (new := self.sample(rate * _RAY, effort, "ray")) >= 0 and rate > lowest:
            # The lowest shift sees every slow mode at once. If it too brings nothing new, none is left.
            if not new and not probed and rate > _STRIDE * lowest:
                if not self.sample(complex(lowest), effort, "probe"):
                    return
                probed = True
            rate /= effort.ratio if new else min(_STRIDE, max(rate / lowest, effort.ratio))
