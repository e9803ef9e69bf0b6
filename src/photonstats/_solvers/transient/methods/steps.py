"""The method of steps, for counts behind a detector with a dead time d, with traps, or with both.

The part x of the state in which the detector is awake obeys a delay equation:

    dx/dt = W x(t) + s J' x(t - d),    dG/dt = (s - 1) tr J' x(t).

`live_time.py` defines W and J'. One matrix, linear in s, moves the history of x on by d (`history.py`), and
scaling and squaring raises that matrix to any power. Where the delayed term vanishes or has no delay, the
equation is exponentiated directly.
See chapter 2 of Bellen and Zennaro, Numerical Methods for Delay Differential Equations (Oxford, 2003).
"""

from math import ceil, inf, log2
from typing import cast

import numpy as np
from scipy import linalg

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._numerics.double_double.kernels import add_scaled
from ...._numerics.double_double.sparse_matrix import widened
from ...._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most, require_memory
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..live_time import LiveTime, product
from ..series import Columns, Series, add_into
from ..tilted_generator import COUNTER, TiltedGenerator
from .dense_system import DenseSystem
from .history import REMEDY, History
from .krylov_basis import Wanted
from .krylov_samples import Effort
from .projection import project
from .propagator import Precision, Propagator, Run
from .squaring import Squaring

# A dead time below this share of the fastest time changes the results less than rounding does.
_UNNOTICED = 1e-17
# A value of s on the unit circle may lie outside it by this much, through rounding alone.
_UNIT_CIRCLE = 1e-9
# In Arnoldi's method a direction is new if this share of it lies outside the basis.
_NEW_DIRECTION = 1e-13
# A mode grows if its squared size gains more than this in one step. Less could be rounding.
_GROWING = 1e-10
# In a step shorter than this share of the fastest time, `Settling` would take a slow change for rounding.
_SHORT_STEP = 1e-4
# A projection with more unknowns than this would take many minutes in double-doubles.
_LARGEST_EXTENDED = 800
# Squaring the step holds about this many bytes for each element and block.
_BYTES_PER_ELEMENT = 100


def is_delayed(tilted: TiltedGenerator, series: Series) -> bool:
    """Whether the equation needs a history. It does not without a dead time, nor for the next count alone."""
    detector = tilted.detector
    noticed = max([tilted.norms.max(), *detector.release_rates]) * detector.dead_time > _UNNOTICED
    next_count = series.blocks == 1 and sum(series.tilt) == -1 and detector.start != "stationary"
    return bool(noticed and not next_count)


class MethodOfSteps(Propagator):
    """Propagation behind a detector. It starts at time 0, and returns states that hold only G and the rate.

    With an `effort`, the emitter is first replaced by its projection. With a number of `arnoldi_steps`, the
    history is projected too, on the Krylov space of so many steps. Either way the run counts as one in
    doubles, so that it is always checked, but the small system is squared in the given `precision`.
    """

    def __init__(
        self,
        run: Run,
        *,
        squaring: type[Squaring] = Squaring,
        effort: Effort | None = None,
        arnoldi_steps: int = 0,
        precision: Precision | None = None,
    ) -> None:
        super().__init__(run := run._replace(precision=precision or run.precision))
        step = run.tilted.norms.max() * run.tilted.detector.dead_time
        short = is_delayed(run.tilted, run.series) and step < _SHORT_STEP
        self._squaring, self._effort = (Squaring if short else squaring)(run), effort
        # A perturbed run takes more steps, so that it also tests whether they were enough.
        self._arnoldi_steps = arnoldi_steps + run.perturbed * arnoldi_steps // 4

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        tilted, series = self.run.tilted, self.run.series
        if not len(times):
            return columns.take(origins)
        # A rate is read at s = 1, and after a count also at s = 0, where it is that of the next count.
        with_rate = not series.tilt or tilted.detector.start == "waking"
        solve = self._by_steps if is_delayed(tilted, series) else self._directly
        generating, rate = solve(self.live_time(self._shortest(times)), times, with_rate)
        found = Columns.of(np.zeros((2, tilted.size, len(times))), series.blocks)
        found.x[:, :, 0], found.log[:] = generating.x[:, :, 0], generating.log
        if with_rate:
            # The first block of G is not needed then. In its place stands a state that has this count rate.
            functional = tilted.parts.rounded()[[COUNTER * tilted.size]].toarray()[0]
            brightest, found.x[:, 0, 0] = abs(functional).argmax(), 0
            found.x[:, 0, brightest] = rate / (functional[brightest] or 1)
        return found

    def live_time(self, shortest: float = inf) -> LiveTime:
        """The matrices of the emitter, or of a projection that holds from the `shortest` time on."""
        run, tilted = self.run, self.run.tilted
        key = LiveTime, run.precision, run.perturbed, self._effort
        # Once the detector wakes, the state changes about as fast as the brightest level is counted.
        pace = max(1 / shortest, 1 / tilted.detector.shortest_time, tilted.norms[COUNTER])
        shortest = 1 / pace if self._effort else 0
        covered, live_time = tilted.memory.get(key, (None, None))
        if live_time is None or covered > shortest:
            if self._effort is None:
                emitter = DenseSystem.of(tilted)
            else:
                wanted = Wanted([tilted.states(tilted.start)[0]], shortest, inf, counts_only=True)
                emitter = project(run, self._effort, wanted).system
                if run.precision is Precision.DOUBLE_DOUBLE:
                    what = "The number of unknowns that need extended precision behind a detector"
                    require_at_most(what, emitter.size, _LARGEST_EXTENDED, "use fewer levels")
            tilted.memory[key] = shortest, (live_time := LiveTime(run, emitter))
        return cast(LiveTime, live_time)

    def _shortest(self, times: Floats) -> float:
        """The shortest time for which the emitter is followed after a sudden change.

        A dead time lets the emitter relax after every count, so then only a start of its own is sudden.
        """
        detector = self.run.tilted.detector
        sudden = detector.start == "awake" or not detector.dead_time
        return float(times[times > 0].min(initial=inf)) if sudden else inf

    def _directly(self, live_time: LiveTime, times: Floats, _: bool) -> tuple[Columns, DoubleDoubles]:
        """G in the first coordinate of some columns, and the count rate."""
        start = live_time.start(self.run.tilted.detector)
        moved = Columns.of(start.repeat(len(times), axis=2), self.run.series.blocks)
        DenseSystem(live_time.generator, live_time.counter, start).advance(self._squaring, moved, times)
        return moved, product(live_time.counter[:, :1], moved.x[:, 0], self.run.precision)[:, 0]

    def _by_steps(self, live_time: LiveTime, times: Floats, with_rate: bool) -> tuple[Columns, DoubleDoubles]:
        """The same, from a whole number of steps and the rest of each time."""
        counts, rests = np.divmod(times, live_time.dead_time)
        history = self._history(live_time, rests, with_rate)
        counts, places = np.unique(counts, return_inverse=True)
        h, log = self._whole_steps(history, counts)
        plain = history.plain(h.swapaxes(1, 2).reshape(2, h.shape[2], -1)).reshape(2, -1, *h.shape[1::2])
        counted, rate = np.zeros((2, 2, self.run.series.blocks, len(times)))
        for integrated, readout in history.readouts.items():
            total = counted if integrated else rate
            for row in range(plain.shape[1]):
                add_scaled(total, plain[:, row].take(places, axis=-1), readout[:, row].copy())
        generating = h[:, :, 0].take(places, axis=-1)
        self._add_tilted(generating, counted)
        return Columns(generating[:, :, None], log[..., places]), rate[:, 0]

    def _history(self, live_time: LiveTime, rests: Floats, with_rate: bool) -> History:
        """The last one is kept, since a distribution asks for many values of s."""
        run, series = self.run, self.run.series
        radius = 2.0 ** ceil(log2(max(abs(1 + sum(series.tilt)), 1)) - _UNIT_CIRCLE)
        # In a moment of order k, as many as k counts within one step matter however rare they are.
        extra = (series.blocks - 1) * (not series.imaginary) + run.perturbed
        integrated = (False,) * with_rate + (True,) * (series != Series())
        key = History, live_time, run.tilted.detector.start, radius, extra, integrated
        known, history = run.tilted.memory.get(key, (None, None))
        if history is None or not np.array_equal(known, rests):
            history = History(run, live_time, radius, extra, rests, integrated)
            run.tilted.memory[key] = rests, history
        return cast(History, history)

    def _whole_steps(self, history: History, counts: Floats) -> Columns:
        """The history after each of these numbers of steps."""
        blocks, start = self.run.series.blocks, history.start
        if not counts.any():
            return Columns.of(start, blocks)
        basis = duals = None
        if 0 < blocks * self._arnoldi_steps < start.shape[1]:
            rows = self._arnoldi_basis(history)
            basis, duals = (rows / history.importance).T, rows * history.importance
            start = widened(duals @ start[0])
        size = start.shape[1]
        require_at_most("The number of unknowns in a dead time's history", size, MAX_DENSE_UNKNOWNS, REMEDY)
        elements = size**2 + history.start.shape[1] * len(counts)
        require_memory("A dead time", _BYTES_PER_ELEMENT * blocks * elements, REMEDY)
        parts = history.moved(widened(np.eye(size) if basis is None else basis))
        step, slope = (Columns.of(x if duals is None else widened(duals @ x[0]), blocks) for x in parts)
        if basis is not None:
            self._stabilise(step.x[0, 0, 1:, 1:])
        self._add_tilted(step.x, slope.x)
        moved = Columns.of(start.repeat(len(counts), axis=2), blocks)
        self._squaring.repeat(step, start[0, :, 0], moved, counts)
        return moved if basis is None else Columns(widened(basis @ moved.x[0]), moved.log)

    def _stabilise(self, step: Floats) -> None:
        """Damp the growing modes of a projected step, in place. Its stable invariant subspace is untouched.

        Such modes come from the projection, and the history does not hold them until they have grown. A
        perturbed run damps them less, so the two runs differ if one did matter.
        """
        triangle, vectors, stable = linalg.schur(step, sort=lambda x, y: x * x + y * y < 1 + _GROWING)
        if stable < len(step):
            growing, vectors = triangle[stable:, stable:], vectors[:, stable:]
            kept = self.run.perturbed / (2 * np.linalg.norm(growing))
            step -= (1 - kept) * vectors @ growing @ vectors.T

    def _add_tilted(self, total: DoubleDoubles, x: DoubleDoubles) -> None:
        """total += (s - 1) x, for two series."""
        series = self.run.series
        for offset in series.tilt:
            add_into(total, x, offset.real)
        for power, weight in enumerate(series.weights[: series.blocks - 1], 1):
            raised = np.roll(x, power, axis=1)
            raised[:, :power] *= -1 if series.imaginary else 0
            add_into(total, raised, weight)

    def _arnoldi_basis(self, history: History) -> Floats:
        """Rows that span every block of the series' first steps. The first is G alone.

        They are orthonormal once each unknown of the history is multiplied by its importance.
        """
        weights = history.importance
        x = Columns.of(history.start, self.run.series.blocks).x[0, :, :, 0] * weights
        krylov, basis = np.zeros((0, x.size)), np.eye(1, x.shape[1])
        for step in range(self._arnoldi_steps):
            checkpoint()
            if len(krylov := _extended(krylov, x.ravel())) == step:
                break
            x = krylov[-1].reshape(x.shape)
            for block in x:
                basis = _extended(basis, block * (basis[0] == 0))
            moved, slope = (part.swapaxes(1, 2).copy() for part in history.moved(widened((x / weights).T)))
            self._add_tilted(moved, slope)
            x = moved[0] * weights
        return basis


def _extended(rows: Floats, vector: Floats) -> Floats:
    """Orthonormal rows with one more, if the vector is new.

    Gram-Schmidt is done twice. Unlike a Householder reflection, it keeps the digits of small coordinates.
    """
    new = vector / abs(vector).max()
    for _ in range(2):
        new -= (rows @ new) @ rows
    return np.vstack([rows, new / norm]) if (norm := np.linalg.norm(new)) > _NEW_DIRECTION else rows
