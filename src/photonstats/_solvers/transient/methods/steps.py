"""The method of steps, for the delay equation of the state x in which a detector with a dead time d is awake:

    dx/dt = (L - J) x(t) + s J' x(t - d),    dG/dt = (s - 1) tr J x(t).

With U_j(f) the propagator for j counts in the live time f, x(t + f) = sum_j U_j(f) s^j x(t - j d) exactly.
Few counts fit into one d, so the history h_j = s^j x(t - j d) is short. One matrix, linear in s, moves it on
by d, and scaling and squaring raises that to any power. `live_time.py` defines J' and finds the U_j.
See chapter 2 of Bellen and Zennaro, Numerical Methods for Delay Differential Equations (Oxford, 2003).
"""

from math import ceil, log2
from typing import cast

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._numerics.double_double.kernels import add_scaled
from ...._numerics.double_double.sparse_matrix import widened
from ...._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most, require_memory
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..live_time import REMEDY, LiveTime, product, tails
from ..series import Columns, add_into
from .propagator import Propagator, Run
from .squaring import Squaring

# |s| may exceed 1 by this much through rounding alone.
_UNIT_CIRCLE = 1e-9
# A direction is new if this share of it lies outside the basis.
_NEW = 1e-13
# In a step below this share of the fastest time, `Settling` would take a slow change for rounding.
_SHORT = 1e-4


class _History:
    """G stands in for the trace of h_0. It adds each h_j with the chance that the detector is still blind."""

    def __init__(
        self, run: Run, radius: float, extra: int, rests: Floats, integrated: tuple[bool, ...]
    ) -> None:
        self._precision, self._size, live_time = run.precision, run.tilted.size, LiveTime(run)
        steps, readouts = live_time.propagators(radius, extra, rests, integrated)
        self.readouts = dict(zip(integrated, readouts, strict=True))
        self._steps = steps.swapaxes(1, 2).reshape(2, self._size, -1)
        self._blind = tails(steps[:, :, 0]).reshape(2, 1, -1)
        self._blind[..., : self._size] = 0
        self.start = np.tile(
            run.tilted.start if run.tilted.awake else live_time.stationary, (steps.shape[1], 1)
        )
        self.start[:, self._size :] *= not run.tilted.awake
        self.start[:, 0, 0] = 1, 0
        self.rate = live_time.counter[0, 0]

    def plain(self, columns: DoubleDoubles) -> DoubleDoubles:
        """With the trace of h_0 back in place of G."""
        h, trace = columns.copy(), columns[:, :1].copy()
        add_into(trace, product(self._blind, columns, self._precision), -1.0)
        h[:, :1] = trace
        return h

    def moved(self, columns: DoubleDoubles) -> tuple[DoubleDoubles, DoubleDoubles]:
        """One step at s = 1, and its derivative in s."""
        h, older = self.plain(columns), np.zeros(columns.shape)
        older[:, self._size :] = h[:, : -self._size]
        step = older.copy()
        step[:, : self._size] = product(self._steps, h, self._precision)
        step[:, :1], older[:, :1] = columns[:, :1], product(self._blind, older, self._precision)
        return step, older


class MethodOfSteps(Propagator):
    """Only from the start of the run, and only for G and the count rate: it returns a state that has those.

    In doubles, a long history is projected on the Krylov space of so many `steps`, by Arnoldi's method.
    """

    def __init__(self, run: Run, squaring: type[Squaring] = Squaring, steps: int = 0) -> None:
        super().__init__(run)
        short = run.tilted.norms.max() * run.tilted.dead_time < _SHORT
        self._squaring = (Squaring if short else squaring)(run)
        self._steps = steps + run.perturbed * steps // 4

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        series = self.run.series
        if not len(times):
            return columns.take(origins)
        counts, rests = np.divmod(times, self.run.tilted.dead_time)
        history, (counts, places) = self._history(rests), np.unique(counts, return_inverse=True)
        h, log = self._whole_steps(history, counts)
        plain = history.plain(h.swapaxes(1, 2).reshape(2, h.shape[2], -1)).reshape(2, -1, *h.shape[1::2])
        counted, rate = np.zeros((2, 2, series.blocks, len(times)))
        for integrated, readout in history.readouts.items():
            total = counted if integrated else rate
            for row in range(plain.shape[1]):
                add_scaled(total, plain[:, row].take(places, axis=-1), readout[:, row].copy())
        generating = h[:, :, 0].take(places, axis=-1)
        self._add_tilted(generating, counted)
        found = Columns.of(np.zeros((2, self.run.tilted.size, len(times))), series.blocks)
        found.x[:, :, 0], found.log[:] = generating, log[..., places]
        if not series.shift:
            # The first block of G is known to be 1, which leaves room for the rate.
            brightest, found.x[:, 0, 0] = abs(history.rate).argmax(), 0
            found.x[:, 0, brightest] = rate[:, 0] / (history.rate[brightest] or 1)
        return found

    def _history(self, rests: Floats) -> _History:
        run, series = self.run, self.run.series
        radius = 2.0 ** ceil(log2(max(abs(1 + sum(series.shift)), 1)) - _UNIT_CIRCLE)
        # A moment of order k weighs k counts within one step like none.
        extra = (series.blocks - 1) * (not series.imaginary) + run.perturbed
        integrated = (True,) if series.shift else (False, True)[: series.blocks]
        key = MethodOfSteps, run.precision, run.perturbed, radius, extra, integrated
        known, history = run.tilted.memory.get(key, (None, None))
        if history is None or not np.array_equal(known, rests):
            run.tilted.memory[key] = rests, (history := _History(run, radius, extra, rests, integrated))
        return cast(_History, history)

    def _whole_steps(self, history: _History, counts: Floats) -> Columns:
        blocks, start, basis = self.run.series.blocks, history.start, None
        if not counts.any():
            return Columns.of(start, blocks)
        if 0 < blocks * self._steps < start.shape[1]:
            basis = self._krylov_basis(history)
            start = widened(basis.T @ start[0])
        size = start.shape[1]
        require_at_most("The number of unknowns in a dead time's history", size, MAX_DENSE_UNKNOWNS, REMEDY)
        require_memory("A dead time", 100 * blocks * (size**2 + history.start.shape[1] * len(counts)), REMEDY)
        parts = history.moved(widened(np.eye(size) if basis is None else basis))
        step, slope = (Columns.of(x if basis is None else widened(basis.T @ x[0]), blocks) for x in parts)
        self._add_tilted(step.x, slope.x)
        moved = Columns.of(start.repeat(len(counts), axis=2), blocks)
        self._squaring.repeat(step, start[0, :, 0], moved, counts)
        return moved if basis is None else Columns(widened(basis @ moved.x[0]), moved.log)

    def _add_tilted(self, total: DoubleDoubles, x: DoubleDoubles) -> None:
        """total += (s - 1) x, for two series."""
        series = self.run.series
        for shift in series.shift:
            add_into(total, x, shift.real)
        for power, weight in enumerate(series.weights[: series.blocks - 1], 1):
            raised = np.roll(x, power, axis=1)
            raised[:, :power] *= -1 if series.imaginary else 0
            add_into(total, raised, weight)

    def _krylov_basis(self, history: _History) -> Floats:
        """Orthonormal columns that span every block of the series' first steps. The first is G alone."""
        x = Columns.of(history.start, self.run.series.blocks).x[0, :, :, 0]
        krylov, basis = np.zeros((0, x.size)), np.eye(1, x.shape[1])
        for step in range(self._steps):
            checkpoint()
            if len(krylov := _extended(krylov, x.ravel())) == step:
                break
            x = krylov[-1].reshape(x.shape)
            for block in x:
                basis = _extended(basis, block * (basis[0] == 0))
            moved, slope = (part.swapaxes(1, 2).copy() for part in history.moved(widened(x.T)))
            self._add_tilted(moved, slope)
            x = moved[0]
        return basis.T


def _extended(rows: Floats, vector: Floats) -> Floats:
    """Gram-Schmidt, twice. Unlike a reflection, it leaves small coordinates their relative accuracy."""
    new = vector / abs(vector).max()
    for _ in range(2):
        new -= (rows @ new) @ rows
    return np.vstack([rows, new / norm]) if (norm := np.linalg.norm(new)) > _NEW else rows
