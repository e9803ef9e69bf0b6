"""The likelihood of a record, written out with SciPy for a two-level atom. It is slow, and has no tables."""

from itertools import pairwise, permutations

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

LOWERING, ONE = np.eye(2, k=1), np.eye(2)
TRACE = ONE.ravel()


def sandwich(operator):
    return np.kron(operator, operator.conj())


def dissipator(jump):
    loss = jump.conj().T @ jump
    return sandwich(jump) - (np.kron(loss, ONE) + np.kron(ONE, loss.T)) / 2


def liouvillian(rabi=0.0, pump=0.0, gamma=1.0):
    hamiltonian = -(rabi * LOWERING.T + np.conj(rabi) * LOWERING) / 2
    coherent = -1j * (np.kron(hamiltonian, ONE) - np.kron(ONE, hamiltonian.T))
    return coherent + gamma * dissipator(LOWERING) + pump * dissipator(LOWERING.T)


def counter(detector, field=0.0, gamma=1.0):
    """`field` is the laser's Rabi frequency times its envelope."""
    seen = np.sqrt(gamma) * LOWERING + detector.local_oscillator * field * ONE
    return detector.efficiency * sandwich(seen) + detector.background * np.eye(4)


def density(jitter):
    """The density of a timing error, and the times between which it is smooth."""
    if np.isscalar(jitter):
        return norm(0, jitter).pdf, jitter * np.array([-7, -3.5, 0, 3.5, 7])
    times, values = jitter
    area = np.diff(times) @ (values[1:] + values[:-1]) / 2
    return lambda x: np.interp(x, times, values / area, 0, 0), times


class Atom:
    """`pieces` are (duration, L, [J of each detector]), and repeat. L includes the counted jumps."""

    def __init__(self, pieces):
        self.edges = np.cumsum([0, *(duration for duration, _, _ in pieces)])
        self.jumps = np.array([jumps for _, _, jumps in pieces])
        self.generators = np.array([whole for _, whole, _ in pieces])
        self.modes = [np.linalg.eig(whole - sum(jumps)) for _, whole, jumps in pieces]

    def stationary(self):
        cycle = np.eye(4)
        for generator, duration in zip(self.generators, np.diff(self.edges), strict=True):
            cycle = expm(generator * duration) @ cycle
        return np.linalg.solve(np.vstack([TRACE, (cycle - np.eye(4))[1:]]), np.eye(4)[0])

    def breaks(self, start, stop):
        """Where the drive changes."""
        if len(self.edges) == 2:
            return np.zeros(0)
        periods = np.arange(start // self.edges[-1], stop // self.edges[-1] + 1)
        times = np.add.outer(periods * self.edges[-1], self.edges[:-1]).ravel()
        return times[(start < times) & (times < stop)]

    def piece(self, times):
        return np.searchsorted(self.edges, times % self.edges[-1], "right") - 1

    def waited(self, states, starts, stops):
        """Each row of `states` after its own wait with no count."""
        starts, stops = np.broadcast_arrays(np.atleast_1d(starts), stops)
        for a, b in pairwise([starts.min(), *self.breaks(starts.min(), stops.max()), stops.max()]):
            values, vectors = self.modes[self.piece((a + b) / 2)]
            spans = stops.clip(a, b) - starts.clip(a, b)
            states = (states @ np.linalg.inv(vectors).T * np.exp(np.outer(spans, values))) @ vectors.T
        return states

    def through_cluster(self, state, start, stop, counts, order=8):
        """Sum over all orders and true times of `counts`, which are (seen time, detector, jitter)."""
        nodes, weights = np.polynomial.legendre.leggauss(order)
        corners = [seen - density(jitter)[1] if jitter else [seen] for seen, _, jitter in counts]
        corners = np.union1d(np.concatenate(corners), self.breaks(start, stop))
        total = 0
        for sequence in permutations(counts):
            states, times = state[None], np.array([start])
            for seen, detector, jitter in sequence:
                if jitter:
                    edges = np.maximum(corners, times[:, None])
                    halves = np.diff(edges)[..., None] / 2
                    later = edges[:, :-1, None] + halves * (nodes + 1)
                    factors = halves * weights * density(jitter)[0](seen - later)
                else:
                    later, factors = np.full((len(times), 1, 1), seen), 1.0 * (times <= seen)[:, None, None]
                if not len(source := factors.nonzero()[0]):
                    break
                later, factors = later[factors != 0], factors[factors != 0]
                states = self.waited(states[source], times[source], later) * factors[:, None]
                states, times = (
                    np.einsum("nij,nj->ni", self.jumps[self.piece(later), detector], states),
                    later,
                )
            else:
                total = total + self.waited(states, times, stop).sum(axis=0)
        return total

    def log_likelihood(self, tags, detectors, order=8):
        """With jitter, but no dead time. The ticks must be negligibly short."""
        counts = [
            (tick * tags.tick - detectors[k].delay, k, detectors[k].jitter)
            for tick, k in zip(tags.ticks, tags.channels, strict=True)
        ]
        clusters = []
        for window, count in sorted(
            ((seen - density(jitter)[1][[-1, 0]] if jitter else np.array([seen, seen])).tolist(), index)
            for index, (seen, _, jitter) in enumerate(counts)
        ):
            if clusters and window[0] < clusters[-1][1]:
                clusters[-1][1] = max(clusters[-1][1], window[1])
                clusters[-1][2].append(counts[count])
            else:
                clusters.append([*window, [counts[count]]])
        state, clock, total = self.stationary(), 0.0, 0.0
        for start, stop, members in clusters:
            state = self.through_cluster(
                self.waited(state[None], clock, start)[0], start, stop, members, order
            )
            total, state, clock = total + np.log((TRACE @ state).real), state / (TRACE @ state), stop
        return total + np.log((TRACE @ self.waited(state[None], clock, tags.duration)[0]).real)

    def sharp_log_likelihood(self, tags, detectors, looking=None, breaks=()):
        """With no jitter. Traps are states beside the emitter; `looking(k, t)` changes at `breaks`."""
        traps = [
            [(1 - sum(p for p, _ in each.afterpulsing), np.inf), *each.afterpulsing] for each in detectors
        ]
        counts = [
            (tick * tags.tick - detectors[k].delay, k)
            for tick, k in zip(tags.ticks, tags.channels, strict=True)
        ]
        others = [
            *(time + detectors[k].dead_time for time, k in counts),
            *breaks,
            *self.breaks(0, tags.duration),
        ]
        events = sorted(
            [*counts, *((time, -1) for time in others if time < tags.duration), (tags.duration, -1)]
        )
        state, total = np.zeros((*map(len, traps), 4), complex), 0.0
        state[(0,) * len(traps)] = self.stationary()
        for (start, _), (stop, fired) in pairwise([(0, -1), *events]):
            middle, piece = (start + stop) / 2, self.piece((start + stop) / 2)
            generator = self.generators[piece].copy()
            for k, detector in enumerate(detectors):
                dead = any(k == own and time < middle < time + detector.dead_time for time, own in counts)
                if not dead and (looking is None or looking(k, middle)):
                    generator -= self.jumps[piece, k]
                    kept = np.exp([-(stop - start) / lifetime for _, lifetime in traps[k]])
                    state = np.moveaxis(np.moveaxis(state, k, -1) * kept, -1, k)
            state = state @ expm(generator * (stop - start)).T
            if fired >= 0:
                emptied = sum(
                    part @ self.jumps[piece, fired].T + part / lifetime
                    for part, (_, lifetime) in zip(np.moveaxis(state, fired, 0), traps[fired], strict=True)
                )
                state = np.stack([p * emptied for p, _ in traps[fired]], axis=fired)
            trace = (state @ TRACE).sum().real
            state, total = state / trace, total + np.log(trace)
        return total
