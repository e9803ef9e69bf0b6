"""The choice of methods for a propagation. They are tried in the order of their estimated cost."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

from ..._errors import TooLargeError
from ..._runtime.limits import MAX_DENSE_UNKNOWNS, require_memory
from ...physics.schedule import LIT, Piece, Schedule
from .methods.drive import driving_rate
from .methods.history import TYPICAL_COUNTS
from .methods.krylov import Krylov, krylov_operations
from .methods.krylov_samples import EFFORTS
from .methods.projection import projection_operations
from .methods.propagator import Precision, Propagator, Run
from .methods.radau import Radau, radau_operations
from .methods.settling import Settling
from .methods.squaring import Squaring, squaring_operations
from .methods.steps import MethodOfSteps, is_delayed
from .methods.taylor import Taylor, taylor_operations, taylor_steps
from .series import Series
from .tilted_generator import TiltedGenerator

# Up to this size, squaring in double-doubles costs less than choosing and checking another method.
ALWAYS_DOUBLE_DOUBLE = 64
_EXTENDED = Precision.DOUBLE_DOUBLE
# Squaring more unknowns than these would take many minutes.
_LARGEST_SQUARED = {Precision.DOUBLE: MAX_DENSE_UNKNOWNS, _EXTENDED: 1700}
# No method is tried that would take more operations than this, which is about ten minutes.
_PATIENCE = 3e13
# Radau takes about this many steps for each that the envelope needs, counting those that it repeats.
_RADAU_STEPS = 4
# Radau needs one more step for this many radians of Rabi oscillation.
_RADAU_RADIANS = 10
# An oscillation that would multiply the envelope's steps by more than this is taken to be damped.
_MOST_FOR_DRIVING = 20
# A projection may well fail, so it is tried only if Taylor steps would cost this many times as much.
_STIFF = 15
# The map of a period is formed on about three states for each level, but rarely on more than this many.
_MOST_IMAGES = 48
# A projection's size is not known beforehand. Its cost is estimated for this many unknowns.
_TYPICAL_PROJECTION = 100
# What is tried behind a detector: the effort of the emitter's projection, the precision of the squarings, and
# the number of Arnoldi steps on a dead time's history. With 0 steps the whole history is squared.
_ON_THE_WHOLE = (
    (None, Precision.DOUBLE, 40),
    (None, Precision.DOUBLE, 120),
    (None, Precision.DOUBLE, 360),
    (None, _EXTENDED, 120),
    (None, _EXTENDED, 0),
)
_ON_A_PROJECTION = (
    (EFFORTS[0], Precision.DOUBLE, 40),
    (EFFORTS[0], Precision.DOUBLE, 120),
    (EFFORTS[1], Precision.DOUBLE, 120),
    (EFFORTS[1], Precision.DOUBLE, 360),
    (EFFORTS[1], _EXTENDED, 120),
    (EFFORTS[2], _EXTENDED, 360),
    (EFFORTS[2], _EXTENDED, 0),
    (EFFORTS[3], _EXTENDED, 0),
)

_PROJECTIONS = {effort: partial(Krylov, effort=effort) for effort in EFFORTS}

MakePropagator = Callable[[Run], Propagator]


class Methods(NamedTuple):
    """One method for the constant pieces and one for the smooth pieces, with their estimated cost."""

    constant: MakePropagator
    smooth: MakePropagator
    precision: Precision
    operations: float

    @property
    def truncated(self) -> bool:
        """Whether the error is that of a projection. Unlike rounding, it can swamp the smallest values."""
        return isinstance(self.constant, partial) and self.constant.keywords.get("effort") is not None

    def for_run(self, run: Run) -> Callable[[Piece], Propagator]:
        constant, smooth = self.constant(run), self.smooth(run)
        return lambda piece: smooth if callable(piece.shape) else constant


def candidates(
    tilted: TiltedGenerator, series: Series, schedule: Schedule | None, time: float, *, maps: bool = False
) -> list[Methods]:
    """The ways to reach `time`, in the order in which to try them. `maps` propagate every state at once."""
    if tilted.detector:
        found = behind_a_detector(tilted, series, time, projected=False)
        if tilted.size > _TYPICAL_PROJECTION:
            found += behind_a_detector(tilted, series, time, projected=True)
        return sorted(found, key=lambda each: each.operations)
    last = LIT if schedule is None else schedule.last
    # A cycle of one constant piece is not repeated, but evolved like the dark time after a pulse.
    opening, cycle = schedule.opening if schedule else [], [] if last or not schedule else schedule.cycle
    spans = [(piece, min(float(piece.duration), time)) for piece in (*opening, *cycle)]
    if last is not None:
        rest = time - sum(span for _, span in spans)
        spans += [(last, rest)] * (rest > 0)
    # The map of a period needs the images of many states.
    images = min(tilted.size, 3 * tilted.generator.levels, _MOST_IMAGES)
    columns = tilted.size if maps else images if cycle else 1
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


def behind_a_detector(
    tilted: TiltedGenerator, series: Series, time: float, *, projected: bool
) -> list[Methods]:
    """The method of steps, on the whole emitter or on its projections."""
    detector, found = tilted.detector, {}
    fastest = max([tilted.norms.max(), *detector.release_rates])
    delayed = time < inf and is_delayed(tilted, series)
    size = (min(tilted.size, _TYPICAL_PROJECTION) if projected else tilted.size) * (1 + len(detector.traps))
    # One dead time is crossed first, with a block for each count in it. Then squaring reaches the time.
    counts, reach = (TYPICAL_COUNTS, time / detector.dead_time) if delayed else (1, time * fastest)
    # For so few unknowns, the exact method costs less than any attempt at a quicker one.
    small = not projected and size <= ALWAYS_DOUBLE_DOUBLE / (4 if delayed else 2)
    for effort, precision, steps in _ON_A_PROJECTION if projected else _ON_THE_WHOLE[-1 if small else 0 :]:
        if size > _LARGEST_SQUARED[precision]:
            continue
        steps *= delayed
        cost = squaring_operations(size, counts, fastest * detector.dead_time, precision)
        cost += projection_operations(tilted, effort, effort.photons) if effort else 0
        if time < inf:
            squared = min(counts * size, series.blocks * steps) or counts * size
            cost += squaring_operations(squared, series.blocks, reach, precision)
        # A projection leaves out more than double-doubles round away, so it always needs a check.
        checked_as = Precision.DOUBLE if effort or steps else precision
        for squaring in Squaring, *[Settling] * (precision is _EXTENDED and not steps and series.centred):
            method = partial(
                MethodOfSteps, squaring=squaring, effort=effort, arnoldi_steps=steps, precision=precision
            )
            # With no history to project, several rows are the same method, which is listed once.
            found[squaring, effort, steps, precision] = Methods(method, Radau, checked_as, cost)
    return [each for each in found.values() if each.operations < _PATIENCE]


def _smooth_methods(
    tilted: TiltedGenerator, series: Series, spans: list[tuple[Piece, float]], columns: int
) -> dict[MakePropagator, float]:
    """The cost of each method on these smooth pieces. Each piece comes with the time that is spent in it."""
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
    """Each method that can take these constant pieces, with its precision and its cost."""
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
        # There are two runs, and each holds a few working copies of the series.
        require_memory("Squaring", 16 * size**2 * (3 + 2 * (2 + 5 * blocks)), "")
        for method, precision in (Squaring, Precision.DOUBLE), (Squaring, _EXTENDED), (Settling, _EXTENDED):
            if size <= _LARGEST_SQUARED[precision]:
                cost = sum(squaring_operations(size, blocks, reach, precision) for reach in steps or [0])
                methods.append((method, precision, cost))
    return methods
