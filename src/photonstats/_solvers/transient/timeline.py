"""Propagation along a drive's schedule: constant pieces, smooth ones, and repeats of a cycle."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ..._arrays import Floats, Integers
from ...physics.schedule import LIT, Piece, Schedule, duration_of
from .choice import Methods
from .floquet import FloquetMap
from .methods.propagator import Run
from .series import Columns

_NO_TIME = Fraction(0)


class Timeline:
    """No schedule means a constant drive."""

    def __init__(self, run: Run, methods: Methods, schedule: Schedule | None) -> None:
        self.run, self.propagator = run, methods.for_run(run)
        self._opening, self._cycle = schedule or ([], [])
        self._last = LIT if schedule is None else schedule.last
        self._lit, self._start = schedule is None, Columns.of(run.tilted.start, run.series.blocks)

    def at(self, times: Floats) -> Columns:
        first, last = np.zeros(len(times), int), self._last
        if self._lit:
            return self.evolve(LIT, self._start, times, first)
        result = self._start.take(first)
        (later,) = ((elapsed := _since(times, duration_of(self._opening))) > 0).nonzero()
        opened = self._through(self._opening, self._start, result, times, first, finish=len(later) > 0)
        if len(later) and last is not None:
            result.put(later, self.evolve(last, opened, elapsed[later], first[later]))
        elif len(later):
            result.put(later, self._repeated(opened, times[later]))
        return result

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        """Any states through one piece of the schedule or a part of one: see `Propagator.evolve`."""
        return self.propagator(piece).evolve(piece, columns, times, origins)

    def floquet(self, start: Columns | None) -> FloquetMap:
        """The map of one period, which is right for the columns of `start`."""
        return FloquetMap(self.run, self.propagator, self._cycle, start)

    def settled(self) -> tuple[Columns, float]:
        """A train's state after very many periods and after twice as many, and the number between."""
        return self.floquet(None).settled(self._start)

    def _repeated(self, opened: Columns, times: Floats) -> Columns:
        """The states at `times`, which lie past the opening."""
        # Exact remainders, so that a pulse is found again after any number of periods.
        opening, period = duration_of(self._opening), duration_of(self._cycle)
        periods, phases = np.array(
            [divmod(Fraction(time) - opening, period) for time in times], float
        ).T.copy()
        distinct, origins = np.unique(periods, return_inverse=True)
        starts = opened
        if distinct.any():
            starts = self.floquet(opened).powers(opened, distinct, np.zeros(len(distinct), int))
        result = starts.take(origins)
        self._through(self._cycle, starts, result, phases, origins)
        return result

    def _through(
        self,
        pieces: Sequence[Piece],
        state: Columns,
        result: Columns,
        times: Floats,
        origins: Integers,
        *,
        finish: bool = False,
    ) -> Columns:
        """Write into `result` the columns `origins` of `state` at those `times` that fall within `pieces`.

        With `finish`, return `state` at their end.
        """
        begin, local = _NO_TIME, times
        for piece in pieces:
            begin = begin + piece.duration if begin else piece.duration
            beyond = _since(times, begin)
            (inside,) = ((local > 0) & (beyond <= 0)).nonzero()
            carried = np.arange(state.width if finish or (beyond > 0).any() else 0)
            if not len(inside) + len(carried):
                break
            spans = np.concatenate([local[inside], [float(piece.duration)] * len(carried)])
            moved = self.propagator(piece).evolve(
                piece, state, spans, np.concatenate([origins[inside], carried])
            )
            if len(inside):
                result.put(inside, moved.take(np.arange(len(inside))))
                moved = moved.take(len(inside) + carried)
            state, local = moved, beyond
        return state


def _since(times: Floats, moment: Fraction) -> Floats:
    """times - moment, without rounding the moment first."""
    rounded = float(moment)
    (top, bottom), (near_top, near_bottom) = moment.as_integer_ratio(), rounded.as_integer_ratio()
    return (times - rounded) - (top * near_bottom - near_top * bottom) / (bottom * near_bottom)
