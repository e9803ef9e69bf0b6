"""Propagation along a drive's schedule: constant stretches, smooth ones, and repeats of a cycle."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._arrays import Floats, Integers
from .._errors import NonUniqueSteadyStateError
from ..physics.schedule import Piece, Schedule
from .dynamics import Columns
from .ladder import Ladder
from .smooth import Stepper

# A train has settled, or never will, after 2^this periods: short of where rounding, of a double or
# of a pair, would itself mix two stationary states.
_HORIZON = {False: 44, True: 80}
_FORGOTTEN = 1e-13


def is_smooth(schedule: Schedule | None) -> bool:
    return schedule is not None and any(
        callable(piece.shape) for piece in (*schedule.opening, *schedule.cycle)
    )


class Timeline:
    """No schedule means a constant drive."""

    def __init__(self, ladder: Ladder, schedule: Schedule | None, *, coherences: bool = False) -> None:
        self._ladder, self._coherences = ladder, coherences
        self._opening, self._cycle = schedule or ([], [])
        self._final_drive, self._smooth = float(schedule is None), is_smooth(schedule)
        self._start = Columns.of(ladder.dynamics.start, ladder.series.blocks)
        self.period = float(_length(self._cycle))

    def at(self, times: Floats) -> Columns:
        first = np.zeros(len(times), int)
        result = self._start.take(first)
        (later,) = np.nonzero((elapsed := _since(times, _length(self._opening))) > 0)
        opened = self._through(self._opening, self._start, result, times, first, finish=len(later) > 0)
        if len(later):
            columns, elapsed = opened.take(first[later]), elapsed[later]
            if not self._cycle:
                self._ladder.evolve(self._final_drive, columns, elapsed)
            else:
                # Exact remainders, so that a pulse is found again after any number of periods.
                split = [
                    divmod(Fraction(time) - _length(self._opening), Fraction(self.period))
                    for time in times[later]
                ]
                periods, phases = np.array(split, float).T.copy()
                if periods.any():
                    self._ladder.repeat(self._propagator(opened), columns, periods)
                self._through(
                    self._cycle, columns.take(np.arange(len(later))), columns, phases, np.arange(len(later))
                )
            result.put(later, columns)
        return result

    def settled(self) -> tuple[Columns, float]:
        """A train's state after very many periods and after twice as many, and the time between."""
        dynamics, periods = self._ladder.dynamics, 2.0 ** _HORIZON[self._ladder.exact and not self._smooth]
        columns = dynamics.identity(self._ladder.series.blocks).take(np.r_[0, 0, 1 : dynamics.size])
        columns.put(np.arange(2), self._start)
        counts = np.full(columns.width, periods)
        counts[1] *= 2
        self._ladder.repeat(self._propagator(self._start), columns, counts)
        if abs(columns.x[0, 0, :, 2:]).max(initial=0) > _FORGOTTEN:
            raise NonUniqueSteadyStateError(
                "Under this pulse train the emitter still remembers its initial state "
                f"after {periods:.0e} periods, "
                "so it has no single long-time state. Use moments(..., initial=...) to "
                "follow a state of your choice."
            )
        return columns.take(np.arange(2)), periods * self.period

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._ladder, coherences=self._coherences)

    def _propagator(self, state: Columns) -> Columns:
        """The image of the identity after one period."""
        dynamics, guides, none = self._ladder.dynamics, None, np.zeros(0, int)
        if self._smooth:
            # Most columns are coherences that no pulse ever excites. Steps follow states that do occur:
            # this one, the next period's, and equal populations.
            following = self._through(self._cycle, state, state, none, none, finish=True)
            mixed = np.where(
                np.arange(dynamics.size) < dynamics.generator.levels, 1 / dynamics.generator.levels, 0
            )
            mixed[0] = 1
            guides = np.column_stack([state.x[0, 0], following.x[0, 0], mixed])
        identity = dynamics.identity(self._ladder.series.blocks)
        propagator = self._through(self._cycle, identity, identity, none, none, finish=True, guides=guides)
        self._ladder.perturbed(propagator.x[:, :, 1:], paired=not self._smooth)
        return propagator

    def _through(
        self,
        pieces: Sequence[Piece],
        state: Columns,
        result: Columns,
        times: Floats,
        origins: Integers,
        *,
        finish: bool = False,
        guides: Floats | None = None,
    ) -> Columns:
        """Write into `result` the columns `origins` of `state` at those `times` that fall within `pieces`.

        With `finish`, return `state` at their end.
        """
        begin, local = Fraction(0), times
        for piece in pieces:
            begin += piece.duration
            beyond, duration = _since(times, begin), float(piece.duration)
            (inside,) = np.nonzero((local > 0) & (beyond <= 0))
            carried = np.arange(state.width if finish or (beyond > 0).any() else 0)
            if not len(inside) + len(carried):
                break
            sources = np.concatenate([origins[inside], carried])
            spans = np.concatenate([local[inside], np.full(len(carried), duration)])
            if callable(piece.shape):
                moved = self._stepper.evolve(
                    piece.shape, duration / piece.panels, state, spans, sources, guides
                )
            else:
                moved = state.take(sources)
                self._ladder.evolve(piece.shape, moved, spans)
            result.put(inside, moved.take(np.arange(len(inside))))
            state, local = moved.take(len(inside) + carried), beyond
        return state


def _length(pieces: Sequence[Piece]) -> Fraction:
    return sum((piece.duration for piece in pieces), Fraction(0))


def _since(times: Floats, moment: Fraction) -> Floats:
    """times - moment, without rounding the moment first."""
    rounded = float(moment)
    return (times - rounded) - float(moment - Fraction(rounded))
