"""Which methods a propagation gets, cheapest first by their estimated cost."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

from ..._errors import TooLargeError
from ..._runtime.limits import MAX_DENSE_UNKNOWNS, require_memory
from ...physics.schedule import DARK, LIT, Piece, Schedule
from .live_time import TYPICAL_COUNTS
from .methods.drive import driving_rate
from .methods.krylov import Krylov, krylov_operations
from .methods.krylov_basis import EFFORTS
from .methods.propagator import Precision, Propagator, Run
from .methods.radau import Radau, radau_operations
from .methods.settling import Settling
from .methods.squaring import Squaring, squaring_operations
from .methods.steps import MethodOfSteps
from .methods.taylor import Taylor, taylor_operations, taylor_steps
from .series import Series
from .tilted_generator import TiltedGenerator

# Up to this size, squaring in double-doubles costs less than choosing and checking another method.
ALWAYS_DOUBLE_DOUBLE = 64
_EXTENDED = Precision.DOUBLE_DOUBLE
_LARGEST_SQUARED = {Precision.DOUBLE: MAX_DENSE_UNKNOWNS, _EXTENDED: 1700}
# No other method is tried that would take more operations than this: some ten minutes.
_PATIENCE = 3e13
# Radau takes about this many steps for each that the envelope needs, counting those that it repeats.
_RADAU_STEPS = 4
# It needs one more for this many radians of Rabi oscillation. Very many of those are taken to be damped.
_RADAU_RADIANS, _MOST_FOR_DRIVING = 10, 20
# A projection is tried only if Taylor steps would cost this many times as much, since it may well fail.
_STIFF = 15
# The sizes of the Krylov spaces that are tried for a dead time's history.
_KRYLOV_STEPS = 40, 120, 360

_PROJECTIONS = {effort: partial(Krylov, effort) for effort in EFFORTS}

MakePropagator = Callable[[Run], Propagator]


class Methods(NamedTuple):
    """For the constant and for the smooth pieces."""

    constant: MakePropagator
    smooth: MakePropagator
    precision: Precision
    operations: float

    @property
    def truncated(self) -> bool:
        """Whether the error is that of a basis, which can reach the smallest values, and not rounding."""
        return self.constant in _PROJECTIONS.values()

    def for_run(self, run: Run) -> Callable[[Piece], Propagator]:
        constant, smooth = self.constant(run), self.smooth(run)
        return lambda piece: smooth if callable(piece.shape) else constant


def candidates(
    tilted: TiltedGenerator, series: Series, schedule: Schedule | None, time: float, *, maps: bool = False
) -> list[Methods]:
    """The ways to reach `time`, in the order in which to try them. With `maps`, for every state at once."""
    if tilted.dead_time:
        return [each for each in _behind_dead_time(tilted, series, time) if each.operations < _PATIENCE]
    opening, cycle = schedule or ([], [])
    spans = [(piece, min(float(piece.duration), time)) for piece in (*opening, *cycle)]
    if not cycle:
        rest = time - sum(span for _, span in spans)
        spans += [(LIT if schedule is None else DARK, rest)] * (rest > 0)
    # The map of a period needs the images of many states.
    columns = tilted.size if maps else min(tilted.size, 3 * tilted.generator.levels) if cycle else 1
    smooth = _smooth_methods(tilted, series, [each for each in spans if callable(each[0].shape)], columns)
    constant = _constant_methods(
        tilted, series, [each for each in spans if not callable(each[0].shape)], columns
    )
    # Only Radau keeps a very slow rate over very many periods, so it is the last resort.
    quick = Radau if cycle and tilted.size <= ALWAYS_DOUBLE_DOUBLE else min(smooth, key=smooth.__getitem__)
    found = [
        Methods(
            method,
            crossing,
            precision,
            cost + smooth[crossing] * (tilted.size / columns if cycle and precision is _EXTENDED else 1),
        )
        for method, precision, cost in constant
        for crossing in (
            [Radau] if method is Settling else dict.fromkeys([quick, Radau if method is Squaring else quick])
        )
        if smooth[crossing] < _PATIENCE and (method is not Settling or (series.centred and time < inf))
    ]
    return sorted(found, key=lambda each: each.operations)


def _behind_dead_time(tilted: TiltedGenerator, series: Series, time: float) -> list[Methods]:
    size = tilted.size
    reach, steps = tilted.norms.max() * tilted.dead_time, time / tilted.dead_time
    if time == inf:
        # The stationary state takes one exponential and one factorisation.
        return [
            Methods(Squaring, Radau, precision, squaring_operations(size, 1, reach, precision))
            for precision, largest in _LARGEST_SQUARED.items()
            if size <= largest and (precision is _EXTENDED or size > ALWAYS_DOUBLE_DOUBLE / 2)
        ]
    rounded = squaring_operations(size, TYPICAL_COUNTS, reach, Precision.DOUBLE)
    cost = squaring_operations(TYPICAL_COUNTS * size, series.blocks, steps, _EXTENDED)
    found = [Methods(MethodOfSteps, Radau, _EXTENDED, cost)]
    if size > ALWAYS_DOUBLE_DOUBLE / 4:
        found[:0] = [
            Methods(partial(MethodOfSteps, steps=n), Radau, Precision.DOUBLE, rounded) for n in _KRYLOV_STEPS
        ]
    if series.centred:
        found.append(Methods(partial(MethodOfSteps, squaring=Settling), Radau, _EXTENDED, cost))
    return found


def _smooth_methods(
    tilted: TiltedGenerator, series: Series, spans: list[tuple[Piece, float]], columns: int
) -> dict[MakePropagator, float]:
    if not spans:
        return {Radau: 0.0}
    steps = sum(taylor_steps(tilted, series, piece, span) for piece, span in spans)
    driving = sum(span * driving_rate(tilted, piece) for piece, span in spans)
    fewest = sum(piece.steps for piece, _ in spans)
    radau_steps = _RADAU_STEPS * (fewest + min(driving / _RADAU_RADIANS, _MOST_FOR_DRIVING * fewest))
    return {
        Taylor: columns * steps * taylor_operations(tilted, series),
        Radau: columns * radau_steps * radau_operations(tilted, series),
    }


def _constant_methods(
    tilted: TiltedGenerator, series: Series, spans: list[tuple[Piece, float]], columns: int
) -> list[tuple[MakePropagator, Precision, float]]:
    size, blocks = tilted.size, series.blocks
    if size <= ALWAYS_DOUBLE_DOUBLE:
        return [(Squaring, _EXTENDED, 0.0), (Settling, _EXTENDED, 1.0)]
    steps = [taylor_steps(tilted, series, piece, span) + 1 for piece, span in spans]
    stepping = columns * sum(steps) * taylor_operations(tilted, series)
    methods: list[tuple[MakePropagator, Precision, float]] = [
        (Taylor, precision, cost)
        for precision in Precision
        if (cost := columns * sum(steps) * taylor_operations(tilted, series, precision)) < _PATIENCE
    ]
    for effort, krylov in _PROJECTIONS.items():
        cost = len(spans) * krylov_operations(tilted, series, effort, columns)
        if cost < min(stepping / _STIFF, _PATIENCE) and columns < size:
            methods.append((krylov, Precision.DOUBLE, cost))
    with suppress(TooLargeError):
        # Two runs, each with a few working copies of the series.
        require_memory("Squaring", 16 * size**2 * (3 + 2 * (2 + 5 * blocks)), "")
        for method, precision in (Squaring, Precision.DOUBLE), (Squaring, _EXTENDED), (Settling, _EXTENDED):
            if size <= _LARGEST_SQUARED[precision]:
                cost = sum(squaring_operations(size, blocks, reach, precision) for reach in steps or [0])
                methods.append((method, precision, cost))
    return methods
