"""Propagate by the cheapest method that can be shown to be enough.

The error of a run is estimated by its distance from a perturbed run: see `Run`.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import ConvergenceError, TooLargeError
from ..._runtime.limits import require_memory
from ..._runtime.threads import each
from ...physics.schedule import LIT, Schedule
from ..orders import finite
from .choice import Methods, candidates
from .methods.drive import driving_rate
from .methods.propagator import Precision, Run
from .series import Columns, Series
from .tilted_generator import FIRST_DRIVEN, TiltedGenerator
from .timeline import Timeline

# Rounding grows no faster than (fastest rate) x (time). Within this reach double-doubles need no check,
# nor do the doubles of a smooth pulse within the second. Cumulants, which cancel, always need one.
_SAFE_REACH, _SAFE_SMOOTH_REACH = 1e17, 1e5
# So does a value so far below the largest in its row that this much rounding a step could show.
_STEP_ROUNDING = 1e-31
_MAX_REACH = 1e200
# Probabilities and the elements of a state stay below this.
_BOUNDED = 2
# How closely the two runs must agree, under a piecewise constant and under a smooth drive.
_TOLERANCE, _SMOOTH_TOLERANCE = 1e-10, 2e-9
# Under a smooth drive, errors are relative to the pulse as a whole and not to its first flank.
_SMOOTH_FLOOR = 1e-4
# A value that passes through zero is held to this share of its smaller neighbour in time.
_CROSSING = 1e-2
# So a failed time is tried again beside this many later ones.
_NEIGHBOURS = 1
# A value that has yet to rise above its floor, as in the antibunching dip, is exact under rounding. Under a
# projection it is held to this share of the floor.
_RISING_FLOOR = 1e-2
# Shorter work than this many operations is judged by its dense products alone.
_LONG = 1e8
_STATE_BYTES = 2**29
# The vectors that a run holds, for each block; and the typical number of squarings.
_VECTORS, _SQUARINGS = 100, 30


class Reading(NamedTuple):
    """Values (rows, times), and a size below which their relative error does not matter."""

    values: Floats
    floor: Floats | float = 0.0


Attempt = Callable[[Timeline], Reading]


def require_room(size: int, blocks: int) -> None:
    require_memory("Propagating in time", 16 * _VECTORS * size * blocks, "use fewer levels, or a lower order")


def operations(size: int, blocks: int) -> float:
    """Roughly what one propagation costs."""
    return 2.0 * _SQUARINGS * blocks**2 * size**3


def is_smooth(schedule: Schedule | None) -> bool:
    return schedule is not None and any(callable(piece.shape) for pieces in schedule for piece in pieces)


def smooth_duration(schedule: Schedule | None) -> float:
    """Of the opening and one cycle."""
    pieces = [*schedule.opening, *schedule.cycle] if schedule else []
    return sum(float(piece.duration) for piece in pieces if callable(piece.shape))


def propagate(
    tilted: TiltedGenerator,
    series: Series,
    schedule: Schedule | None,
    times: Floats,
    read: Callable[[Columns], Reading],
    *,
    coherences: bool = False,
) -> Floats:
    """What `read` makes of the series at `times`, which ascend."""
    length = max(1, _STATE_BYTES // (16 * series.blocks * max(tilted.size, 256)))

    def part(times: Floats) -> Floats:
        def first(count: int) -> tuple[float, Attempt]:
            return times.item(count - 1) if count else 0.0, lambda timeline: read(timeline.at(times[:count]))

        return verified(tilted, series, schedule, *first(len(times)), coherences=coherences, first=first)

    return np.concatenate(
        [part(times[start : start + length]) for start in range(0, max(len(times), 1), length)], axis=1
    )


def verified(
    tilted: TiltedGenerator,
    series: Series,
    schedule: Schedule | None,
    time: float,
    attempt: Attempt,
    *,
    coherences: bool = False,
    maps: bool = False,
    first: Callable[[int], tuple[float, Attempt]] | None = None,
) -> Floats:
    """The values of the first `attempt` up to `time` that its perturbed run confirms, or that needs none.

    One that forms `maps` propagates the identity, and not one state. Where columns are ascending times,
    `first` gives the same arguments for so many of them.
    """
    require_room(tilted.size, series.blocks)
    pieces = [piece for pieces in schedule or () for piece in pieces] or [LIT]
    driving = max(driving_rate(tilted, piece) for piece in pieces)
    if schedule is not None and not driving and not tilted.counter_varies:
        # With no field the shape is of no account, and exact steps leave no noise in place of zeros.
        schedule = Schedule(*([piece._replace(shape=0.0) for piece in pieces] for pieces in schedule))
    smooth, fastest = is_smooth(schedule), max(driving, *tilted.norms[:FIRST_DRIVEN].tolist())
    if time < inf and fastest * time > _MAX_REACH:
        raise TooLargeError(
            f"The time must be below {_MAX_REACH / fastest:.0e} for these rates, but is {time:g}."
        )
    safe = fastest * time < _SAFE_REACH and not series.centred
    if smooth and schedule is not None:
        safe &= fastest * smooth_duration(schedule) < _SAFE_SMOOTH_REACH and schedule.last is not None
    tolerance, error = _SMOOTH_TOLERANCE if smooth else _TOLERANCE, None

    def readings(methods: Methods, *perturbed: bool) -> list[Reading]:
        found = {}

        def run(one: bool) -> None:
            found[one] = attempt(
                Timeline(Run(tilted, series, methods.precision, coherences, one), methods, schedule)
            )

        each(
            run,
            perturbed,
            count=len(perturbed),
            operations=methods.operations
            if methods.operations > _LONG
            else operations(min(tilted.size, 64), series.blocks),
        )
        return [found[one] for one in perturbed]

    def estimate(methods: Methods) -> tuple[Floats, Floats | None]:
        """The values, and the relative error of each column if they needed a check."""
        if methods.precision is Precision.DOUBLE_DOUBLE and safe:
            ((values, floor),) = readings(methods, False)
            if smooth:
                # A mode that grows magnifies the rounding of a smooth pulse's doubles.
                sure = abs(values) <= _BOUNDED
            else:
                largest = abs(finite(values)).max(axis=1, keepdims=True, initial=0)
                sure = _STEP_ROUNDING * fastest * time * largest <= tolerance * _scale(values, floor, smooth)
            if sure.all():
                return values, None
            (other,) = readings(methods, True)
        else:
            (values, floor), other = readings(methods, False, True)
        if methods.truncated:
            reached = np.maximum.accumulate(abs(values), axis=1)
            floor = floor * np.where((reached < floor) & (floor < reached[:, -1:]), _RISING_FLOOR, 1)
        return values, (abs(values - other.values) / _scale(values, floor, smooth)).max(axis=0, initial=0)

    waiting, tried, later = candidates(tilted, series, schedule, time, maps=maps), set(), list[Floats]()
    while waiting:
        values, errors = estimate(methods := waiting.pop(0))
        if errors is None or (error := errors.max(initial=0)) <= tolerance:
            return np.concatenate([values, *later], axis=1) if later else values
        if methods.precision is Precision.DOUBLE_DOUBLE and not series.centred:
            finite(values)
        tried.add(methods[:3])
        # Often only the earliest times fail, and a surer method reaches those for little.
        count = 1 + int(np.flatnonzero(~(errors <= tolerance))[-1]) + _NEIGHBOURS
        if first is not None and count < len(errors) and not (tilted.dead_time or tilted.detector):
            (time, attempt), later = first(count), [values[:, count:], *later]
            waiting = [one for one in candidates(tilted, series, schedule, time) if one[:3] not in tried]
    if error is None:
        raise TooLargeError(
            f"Propagating {tilted.size:,} unknowns in {series.blocks} blocks this far would take too long; "
            "use fewer levels, a lower order or a shorter time, or ask for long-time results."
        )
    finite(values)
    raise ConvergenceError(
        f"The best method leaves a relative error of about {error:.0e} in this propagation, above "
        f"{tolerance:.0e}. Ask for {'a shorter time or ' * (time < inf)}a lower order"
        + (", or use square pulses, which are exact." if smooth else ".")
    )


def confirms(reading: Reading, other: Reading, *, smooth: bool) -> bool:
    """Whether the reading of a perturbed run agrees as closely as `verified` demands."""
    errors = abs(reading.values - other.values) / _scale(reading.values, reading.floor, smooth)
    return bool(errors.max(initial=0) <= (_SMOOTH_TOLERANCE if smooth else _TOLERANCE))


def _scale(values: Floats, floor: Floats | float, smooth: bool) -> Floats:
    size = abs(values)
    scale = size + floor + np.finfo(float).tiny / _TOLERANCE
    scale[:, 1:-1] += _CROSSING * np.minimum(size[:, :-2], size[:, 2:])
    return np.asarray(scale + smooth * _SMOOTH_FLOOR * size.max(axis=1, keepdims=True, initial=0))
