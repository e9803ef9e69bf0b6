"""Propagation along a schedule, through its constant pieces, its smooth ones and the repeats of its cycle."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..._arrays import DoubleDoubles, Floats, Integers
from ..._numerics.double_double.sparse_matrix import widened
from ...physics.schedule import LIT, Piece, Schedule, duration_of
from .choice import Methods
from .floquet import FloquetMap
from .methods.propagator import Run, in_two_doubles
from .series import Columns


class Timeline:
    """One run along a `schedule`. None stands for lasers that are constant."""

    def __init__(self, run: Run, methods: Methods, schedule: Schedule | None) -> None:
        self.run, self.propagator = run, methods.for_run(run)
        self._schedule, self._start = schedule, Columns.of(run.tilted.start, run.series.blocks)
        self._opening, self._cycle = schedule or ([], [])

    def at(self, times: Floats) -> Columns:
        """The series at these times. For a batch of points, all the times of one point lie together."""
        points = self.run.tilted.points
        origins, times = np.arange(points).repeat(len(times)), np.tile(times, points)
        if self._schedule is None:
            return self.evolve(LIT, self._start, times, origins)
        result, exact, last = self._start.take(origins), widened(times), self._schedule.last
        elapsed = _since(exact, duration_of(self._opening))
        (later,) = (elapsed[0] > 0).nonzero()
        opened = self._through(self._opening, self._start, result, exact, origins, finish=len(later) > 0)
        if len(later) and last is not None:
            result.put(
                later, self.propagator(last).evolve_exactly(last, opened, elapsed[:, later], origins[later])
            )
        elif len(later):
            result.put(later, self._repeated(opened, times[later]))
        return result

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        """Take any states through one piece of the schedule, or a part of one: see `Propagator.evolve`."""
        return self.propagator(piece).evolve(piece, columns, times, origins)

    def floquet(self, start: Columns | None) -> FloquetMap:
        """The map of one period, which is right for the columns of `start`."""
        return FloquetMap(self.run, self.propagator, self._cycle, start)

    def _repeated(self, opened: Columns, times: Floats) -> Columns:
        """The states at `times`, which lie past the opening."""
        # The remainders are exact, so that a pulse is found again after any number of periods.
        opening, period = duration_of(self._opening), duration_of(self._cycle)
        periods, phases = zip(*(divmod(Fraction(time) - opening, period) for time in times), strict=True)
        distinct, origins = np.unique(np.array(periods, float), return_inverse=True)
        starts = opened
        if distinct.any():
            starts = self.floquet(opened).powers(opened, distinct, np.zeros(len(distinct), int))
        result = starts.take(origins)
        self._through(self._cycle, starts, result, np.array(list(map(in_two_doubles, phases))).T, origins)
        return result

    def _through(
        self,
        pieces: Sequence[Piece],
        state: Columns,
        result: Columns,
        times: DoubleDoubles,
        origins: Integers,
        *,
        finish: bool = False,
    ) -> Columns:
        """Write into `result` the columns `origins` of `state`, at those `times` that fall within `pieces`.

        With `finish`, return `state` at the end of the pieces.
        """
        end, local = Fraction(0), times
        for piece in pieces:
            end = end + piece.duration if end else piece.duration
            beyond = _since(times, end)
            (inside,) = ((local[0] > 0) & (beyond[0] <= 0)).nonzero()
            carried = np.arange(state.width if finish or (beyond[0] > 0).any() else 0)
            if not len(inside) + len(carried):
                break
            spans = np.empty((2, len(inside) + len(carried)))
            spans.T[: len(inside)], spans.T[len(inside) :] = local.T[inside], in_two_doubles(piece.duration)
            moved = self.propagator(piece).evolve_exactly(
                piece, state, spans, np.concatenate([origins[inside], carried])
            )
            if len(inside):
                result.put(inside, moved.take(np.arange(len(inside))))
                moved = moved.take(len(inside) + carried)
            state, local = moved, beyond
        return state


def _since(times: DoubleDoubles, moment: Fraction) -> DoubleDoubles:
    """The difference times - moment, in double-doubles (Knuth's two-sum)."""
    high, low = in_two_doubles(moment)
    rounded = times[0] - high
    taken = times[0] - rounded
    rest = ((times[0] - (rounded + taken)) + (taken - high)) + (times[1] - low)
    total = rounded + rest
    return np.array([total, rest - (total - rounded)])
