"""A train or a beat that has always been on: its long-time state, and the powers of its Floquet map P."""

from collections.abc import Sequence
from math import frexp, inf

import numpy as np

from ...._arrays import Complexes, Floats
from ....physics.schedule import Piece, Schedule, duration_of
from ..pivoting import PivotCheck, on_a_full_pivot
from ..propagation import Reading, verified
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline
from .bands import Band
from .factors import Stage, counted
from .motion import total_map
from .problem import Problem, Signal, own_columns
from .reduction import Reduction

# Doubles are enough for a map that forgets its initial state within this many squarings.
_DOUBLE_SQUARINGS = 16
# If it has smooth pieces, whose rounding is larger, it must do so within this many.
_SMOOTH_SQUARINGS = 12
# It has forgotten once what remains is below this, since the fourth power of that is nothing.
_REMAINDER = 1e-9
# If the light of a period is below this share of the first pulse's, the emitter has gone dark for good.
_BLEACHED = 1e-20
# No correlation is followed for more than 2 to the power of this many periods, unless a delay asks for it.
_MOST_DIGITS = 64


def settled_problem(tilted: TiltedGenerator, cycle: Sequence[Piece], signals: Sequence[Signal]) -> Problem:
    """Its period begins after the longest piece, so that the pulse lies where times are rounded least."""
    pieces = list(cycle)
    if len(pieces) > 1 and not callable(pieces[0].shape) and pieces[0].shape == pieces[-1].shape:
        pieces.append(Piece(pieces.pop(0).duration + (last := pieces.pop()).duration, last.shape, 1))
    longest = max(range(len(pieces)), key=lambda index: pieces[index].duration)
    return Problem(tilted, Schedule([], pieces[longest + 1 :] + pieces[: longest + 1]), signals, settled=True)


class Train:
    """One run of a settled problem, for delays up to `reach`. Its `path` is the state during a period."""

    def __init__(self, reduction: Reduction, reach: float = inf) -> None:
        self.reduction, self.period = reduction, float(duration_of(reduction.problem.schedule.cycle))
        self._digits = frexp(reach / self.period + 1)[1] if reach < inf else _MOST_DIGITS
        self._frame, self._zero = reduction.slow[0].frame, np.zeros(1)
        self._trace = self._frame.dual.lowered(self._zero, reduction.problem.trace[None, None])[0, 0]
        self._lowest = self._frame.lowered(self._zero, np.eye(1, reduction.problem.size)[None])[0, 0]
        self._powers = (quick := self._quick_powers()) or self._slow_powers()
        reduction.magnification *= 2.0 ** (len(quick) - 2) if quick else inf
        self.path = reduction.path(self._powers[-1] @ self._lowest)

    def powers(self, band: Band) -> list[Complexes]:
        """P, P^2, P^4, ... in a band, without its carrier. The last one stands for all later ones."""
        if not band.frequency:
            return self._powers
        powers = [total_map(band.motions)]
        while len(powers) <= self._digits and abs(powers[-1]).max() > _REMAINDER**4:
            powers.append(powers[-1] @ powers[-1])
        return powers

    def mean(self, slow: Sequence[Stage], row: int) -> float:
        """The average of a count rate over the period. It is zero if the emitter has gone dark for good."""
        terms = counted(self.path, slow, row) / self.period
        fresh, first = self._lowest, 0.0
        for stage in slow:
            fresh, first = stage.map @ fresh, first + stage.arriving.curve(row).integral().real @ fresh
        return 0.0 if abs(terms).sum() <= _BLEACHED * first / self.period else self.reduction.light(terms)

    def _quick_powers(self) -> list[Floats] | None:
        """The powers up to one that gives the long-time state. None if rounding would blur the memory."""
        powers, trace = [total_map(self.reduction.slow)], self._trace
        smooth = any(stretch.smooth for stretch in self.reduction.problem.stretches)
        for _ in range(_SMOOTH_SQUARINGS if smooth else _DOUBLE_SQUARINGS):
            power = powers[-1]
            if abs(power - np.outer(power @ self._lowest, trace)).max() < _REMAINDER:
                state = np.linalg.matrix_power(power, 4) @ self._lowest
                return [*powers, np.outer(state / (trace @ state), trace)]
            powers.append(power @ power)
        return None

    def _slow_powers(self) -> list[Floats]:
        """The same from the integrators' own Floquet map, which keeps the slowest rates."""
        problem, size = self.reduction.problem, len(self._trace)
        basis = self._frame.lifted(self._zero, np.eye(size)[None])[0]
        key = "powers", self._digits, basis.tobytes()
        if key not in problem.tilted.memory:
            problem.tilted.memory[key] = _floquet_images(problem, basis, self._digits)
        images = self._frame.lowered(self._zero, problem.tilted.memory[key][None])[0]
        return [*images[:-1].reshape(-1, size, size).swapaxes(1, 2), np.outer(images[-1], self._trace)]


def _floquet_images(problem: Problem, basis: Floats, digits: int) -> Floats:
    """The vectors of the `basis` after 1, 2, 4, ... periods, one a row, followed by the long-time state."""
    counts, origins = np.repeat(2.0 ** np.arange(digits), len(basis)), np.tile(np.arange(len(basis)), digits)

    def with_pivot(tilted: TiltedGenerator, check_pivot: PivotCheck) -> Floats:
        start = own_columns(tilted, problem.embedded(basis))

        def attempt(timeline: Timeline) -> Reading:
            floquet = timeline.floquet(start)
            state = tilted.states(floquet.settled(Columns.of(tilted.start, 1))[0].x[:, 0, :, :1])
            check_pivot(timeline.run, state)
            images = tilted.states(floquet.powers(start, counts, origins).x[:, 0])
            return Reading(problem.restricted(np.concatenate([images, state], axis=2)).reshape(-1, 1), 1.0)

        return verified(tilted, Series(), problem.schedule, inf, attempt, coherences=True, maps=True)

    return on_a_full_pivot(problem.tilted, with_pivot).reshape(-1, problem.size)
