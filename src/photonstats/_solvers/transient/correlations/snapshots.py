"""The subspace of the states that occur in a two-time correlation of a large emitter.

The integrators step rho(t), and a few probes into which random mixtures of the sources S rho(t) are fed along
the way. Snapshots of all these span what G needs. The leading singular vectors of the snapshots are the basis
on which the generator is projected: this is the proper orthogonal decomposition of Sirovich, Q. Appl. Math.
45, 561 (1987). A perturbed run takes fewer probes and fewer vectors, and so shows whether those were enough.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ....physics.schedule import Piece, split
from ..timeline import Timeline
from .motion import Frame
from .problem import Problem, Stretch
from .time_scales import fastest_rate

# After the probes are fed, snapshots are taken at times that grow by this factor, to catch every decay.
_GROWTH = 2.0
# A perturbed run leaves out singular vectors that are this many times as strong.
_COARSER = 5.0


class Effort(NamedTuple):
    """The number of `probes`, the share below which snapshots are left out, and the periods to follow."""

    probes: int
    tolerance: float
    periods: int


# They are tried in this order.
EFFORTS = Effort(8, 1e-12, 2), Effort(20, 2e-14, 4)


class Snapshots:
    """The states and the probes of one effort, from which both runs take their frames."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self._problem, self._effort, timeline = problem, effort, problem.timeline()
        random, repeated = np.random.default_rng(0), problem.stretches[problem.first_repeated :]
        pieces = [
            piece
            for stretch in problem.stretches + repeated * (effort.periods - 1)
            for piece in stretch.pieces
        ]
        state, probes = problem.start[None], np.zeros((effort.probes, problem.size))
        states, emitted, carried = [], [], []
        for part in (part for piece in pieces for part in split(piece, piece.steps)):
            times = self._times(part)
            states.append(self._evolved(timeline, part, state, times)[:, 0])
            sources = problem.sources(Stretch.of([part]), np.append(0, times), np.vstack([state, states[-1]]))
            emitted.append(
                np.concatenate([sources.real, sources.imag] if problem.of_fields else [sources]).reshape(
                    -1, problem.size
                )
            )
            mixtures = random.normal(size=(effort.probes, len(emitted[-1]))) / sqrt(len(emitted[-1]))
            carried.append(self._evolved(timeline, part, probes + mixtures @ emitted[-1], times))
            state, probes = states[-1][-1:], carried[-1][-1]
        # Coordinates are weighted so that their length is that of the matrix, which a Hamiltonian conserves.
        coherences = np.arange(problem.size) >= problem.tilted.generator.basis.levels
        self._metric = np.where(coherences, sqrt(2), 1) * problem.observed
        changes = np.concatenate(states) - problem.start
        self._common = np.concatenate([self._normalised(each) for each in (changes, np.concatenate(emitted))])
        self._carried = self._normalised(np.concatenate(carried))

    def frame(self, *, perturbed: bool) -> Frame:
        """The frame of one run. It holds the start and the trace, which the projection thus conserves."""
        problem, seen = self._problem, self._problem.observed
        probes = self._carried[:, : self._effort.probes - perturbed].reshape(-1, problem.size)
        exact = np.linalg.qr((self._metric * [problem.trace, problem.start])[:, seen].T)[0]
        snapshots = np.concatenate([self._common, probes])[:, seen]
        snapshots -= snapshots @ exact @ exact.T
        _, sizes, directions = np.linalg.svd(np.linalg.qr(snapshots, "r"), full_matrices=False)
        directions = directions[sizes > self._effort.tolerance * (_COARSER if perturbed else 1)]
        basis = np.linalg.qr(np.hstack([exact, directions.T]))[0]
        right, left = np.zeros((2, problem.size, 1, basis.shape[1]))
        right[seen, 0], left[seen, 0] = basis / self._metric[seen, None], basis * self._metric[seen, None]
        return Frame(right, left)

    def _times(self, part: Piece) -> Floats:
        duration = float(part.duration)
        count = np.ceil(np.log1p(duration * fastest_rate(self._problem.tilted, part)) / np.log(_GROWTH))
        return np.asarray(duration * _GROWTH ** np.arange(-count, 1))

    def _evolved(self, timeline: Timeline, part: Piece, vectors: Floats, times: Floats) -> Floats:
        """The vectors at these times, with the shape (times, vectors, size)."""
        origins = np.tile(np.arange(len(vectors)), len(times))
        columns = timeline.evolve(part, self._problem.columns(vectors), times.repeat(len(vectors)), origins)
        return self._problem.states(columns).reshape(len(times), len(vectors), -1)

    def _normalised(self, snapshots: Floats) -> Floats:
        weighted = snapshots * self._metric
        return np.asarray(weighted / (abs(weighted).max() or 1))
