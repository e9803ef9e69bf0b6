"""Propagate by the cheapest method that can be shown to be accurate enough.

The error of a run is estimated by its distance from a perturbed run: see `Run`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import ConvergenceError, TooLargeError
from ..._runtime.limits import require_memory
from ..._runtime.threads import each
from ...physics.chains import chained
from ...physics.schedule import LIT, Piece, Schedule
from ..orders import finite
from .choice import ALWAYS_DOUBLE_DOUBLE, Methods, candidates
from .methods.drive import driving_rate
from .methods.propagator import OPERATIONS_BETWEEN_CHECKPOINTS, Precision, Run
from .methods.radau import UnresolvedPulseError
from .methods.squaring import squaring_operations
from .methods.taylor import Taylor, taylor_operations, taylor_steps
from .series import Columns, Series
from .tilted_generator import FIRST_DRIVEN, TiltedGenerator
from .timeline import Timeline

# The *reach* of a propagation is its time times the fastest rate, and rounding errors grow no faster than it.
# Within this reach, double-doubles need no second run. Cumulants, whose terms cancel, need a bound on those.
_SAFE_REACH = 1e17
# The same for a smooth pulse, which is stepped through in doubles.
_SAFE_SMOOTH_REACH = 1e5
# What double-doubles may lose for each unit of reach, relative to the largest value of a quantity.
_STEP_ROUNDING = 1e-31
# Beyond this reach the number of steps would overflow.
_MAX_REACH = 1e200
# Probabilities and the elements of a state stay below this, unless a mode grows.
_BOUNDED = 2
# How closely the two runs must agree under constant pieces: ten times closer than the promised nine digits.
_TOLERANCE = 1e-10
# The same under a smooth pulse, where eight digits are promised.
_SMOOTH_TOLERANCE = 2e-9
# Under a smooth pulse, no value is held to less than this share of its largest size at any time.
_SMOOTH_FLOOR = 1e-4
# A value that passes through zero is held to this share of the smaller of its two neighbours in time.
_CROSSING = 1e-2
# A time that has failed is therefore tried again together with this many later ones.
_NEIGHBOURS = 1
# A projection has errors even in a value that has yet to rise above its floor, as in the antibunching dip.
# Such a value is held to this share of the floor.
_RISING_FLOOR = 1e-2
# Work of fewer operations than this is spread over threads only if its dense products are large.
_LONG = 1e8
# The series at all the times of one run may take this many bytes. More times are split among several runs.
_STATE_BYTES = 2**29
# The series of a batch of points hold at most this many numbers, so that they stay in the cache.
_BATCH_NUMBERS = 2**17
# About how many vectors a run holds for each block.
_VECTORS = 100
# Where collocation gives up, this many Taylor steps may stand in: half a minute for a small emitter.
_MOST_TAYLOR_STEPS = 2e6
# For a large one, so many operations take as long.
_MOST_TAYLOR_OPERATIONS = 1e12
# The typical number of squarings.
_SQUARINGS = 30


class Reading(NamedTuple):
    """Values with the shape (rows, times), and a size below which their relative error does not matter.

    A long-time result may know the `memory` of the emitter: the time over which rounding errors can add up.
    """

    values: Floats
    floor: Floats | float = 0.0
    memory: float = inf


Attempt = Callable[[Timeline], Reading]


def require_room(size: int, blocks: int) -> None:
    require_memory("Propagating in time", 16 * _VECTORS * size * blocks, "use fewer levels, or a lower order")


def operations(size: int, blocks: int) -> float:
    """Roughly what one propagation costs."""
    return 2.0 * _SQUARINGS * blocks**2 * size**3


def is_smooth(schedule: Schedule | None) -> bool:
    return schedule is not None and any(callable(piece.shape) for pieces in schedule for piece in pieces)


def smooth_duration(schedule: Schedule | None) -> float:
    """The time that smooth pieces take up in the opening and one cycle."""
    pieces = [*schedule.opening, *schedule.cycle] if schedule else []
    return sum(float(piece.duration) for piece in pieces if callable(piece.shape))


def batch_length(size: int, blocks: int, schedule: Schedule | None, times: int) -> int:
    """How many points of a sweep may be propagated together, to this many times."""
    if size > ALWAYS_DOUBLE_DOUBLE or is_smooth(schedule) or (schedule is not None and schedule.last is None):
        return 1
    work = squaring_operations(size, blocks, 2.0**_SQUARINGS, Precision.DOUBLE_DOUBLE)
    return max(
        1, min(int(OPERATIONS_BETWEEN_CHECKPOINTS / work), _BATCH_NUMBERS // (size * blocks * times or 1))
    )


def propagate(
    tilted: TiltedGenerator,
    series: Series,
    schedule: Schedule | None,
    times: Floats,
    read: Callable[[Columns], Reading],
    *,
    coherences: bool = False,
    check: Callable[[Run, Columns], None] | None = None,
    terms: Floats | None = None,
) -> Floats:
    """What `read` makes of the series at `times`, which ascend. `check` is shown each run's series first.

    For a batch, the columns that are read and returned run over the points, and within each over the times.
    For `terms`, see `verified`.
    """
    length, points = max(1, _STATE_BYTES // (16 * series.blocks * max(tilted.size, 256))), tilted.points

    def attempt(times: Floats, timeline: Timeline) -> Reading:
        columns = timeline.at(times)
        if check is not None:
            check(timeline.run, columns)
        values, floor, _ = read(columns)
        if points == 1:
            return Reading(values, floor)
        # Errors are judged along the times, so each point gets rows of its own.
        shape = len(values) * points, len(times)
        return Reading(values.reshape(shape), np.broadcast_to(floor, values.shape).reshape(shape))

    def part(times: Floats) -> Floats:
        def first(count: int) -> tuple[float, Attempt]:
            return times.item(count - 1) if count else 0.0, partial(attempt, times[:count])

        return verified(
            tilted,
            series,
            schedule,
            *first(len(times)),
            coherences=coherences,
            first=first,
            terms=None if terms is None else terms.repeat(points, axis=0),
        )

    parts = [part(times[start : start + length]) for start in range(0, max(len(times), 1), length)]
    return np.concatenate(parts, axis=1).reshape(len(parts[0]) // points, points * len(times))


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
    terms: Floats | None = None,
) -> Floats:
    """The values of the first `attempt` up to `time` that its perturbed run confirms, or that needs none.

    An attempt that forms `maps` propagates the identity, and not one state. If its columns are ascending
    times, `first(count)` gives the time and the attempt for the first `count` of them, so that a surer method
    need repeat only those that have failed. `terms` is a column with a bound on the terms that cancel in each
    row of the values. Without it, a centred series always gets a perturbed run.
    """
    require_room(tilted.size, series.blocks)
    schedule = schedule and chained(schedule)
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
    # Only a run can show whether a train soon forgets. A small one loses nothing by waiting for that.
    settling = time == inf and tilted.size <= ALWAYS_DOUBLE_DOUBLE and not (smooth or tilted.detector)
    safe = settling or fastest * time < _SAFE_REACH
    safe &= not series.centred or (terms is not None and not smooth)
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
            ((values, floor, memory),) = readings(methods, False)
            if smooth:
                # A mode that grows magnifies the rounding of a smooth pulse's doubles.
                sure = abs(values) <= _BOUNDED
            else:
                largest = abs(finite(values)).max(axis=1, keepdims=True, initial=0)
                largest = largest if terms is None else np.maximum(largest, terms)
                reach = fastest * min(time, memory)
                sure = _STEP_ROUNDING * (1 + reach) * largest <= tolerance * _scale(values, floor, smooth)
                sure &= reach < _SAFE_REACH
            if sure.all():
                return values, None
            (other,) = readings(methods, True)
        else:
            (values, floor, _), other = readings(methods, False, True)
        if methods.truncated:
            reached = np.maximum.accumulate(abs(values), axis=1)
            floor = floor * np.where((reached < floor) & (floor < reached[:, -1:]), _RISING_FLOOR, 1)
        return values, (abs(values - other.values) / _scale(values, floor, smooth)).max(axis=0, initial=0)

    waiting, tried, later = candidates(tilted, series, schedule, time, maps=maps), set(), list[Floats]()
    while waiting:
        try:
            values, errors = estimate(methods := waiting.pop(0))
        except UnresolvedPulseError as unresolved:
            # Fast oscillations that must be followed anyway cost far less by Taylor steps.
            columns = tilted.size if maps or (schedule and schedule.last is None) else 1
            others = dict.fromkeys(
                each._replace(smooth=Taylor, operations=methods.operations) for each in (methods, *waiting)
            )
            waiting = [each for each in others if each[:3] not in tried]
            if not (waiting and _few_taylor_steps(tilted, series, pieces, time, columns)):
                raise ConvergenceError(*unresolved.args) from None
            continue
        if errors is None or (error := errors.max(initial=0)) <= tolerance:
            return np.concatenate([values, *later], axis=1) if later else values
        if methods.precision is Precision.DOUBLE_DOUBLE and not series.centred:
            finite(values)
        tried.add(methods[:3])
        # Often only the earliest times fail, and a surer method reaches those for little.
        count = 1 + int(np.flatnonzero(~(errors <= tolerance))[-1]) + _NEIGHBOURS
        if first is not None and count < len(errors) and not tilted.detector:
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


def _few_taylor_steps(
    tilted: TiltedGenerator, series: Series, pieces: Sequence[Piece], time: float, columns: int
) -> bool:
    """Whether Taylor steps would take so many columns through the smooth pieces within about a minute."""
    smooth = [piece for piece in pieces if callable(piece.shape)]
    steps = columns * sum(
        taylor_steps(tilted, series, each, min(float(each.duration), time)) for each in smooth
    )
    return (
        steps <= _MOST_TAYLOR_STEPS and steps * taylor_operations(tilted, series) <= _MOST_TAYLOR_OPERATIONS
    )


def confirms(reading: Reading, other: Reading, *, smooth: bool) -> bool:
    """Whether the reading of a perturbed run agrees as closely as `verified` demands."""
    errors = abs(reading.values - other.values) / _scale(reading.values, reading.floor, smooth)
    return bool(errors.max(initial=0) <= (_SMOOTH_TOLERANCE if smooth else _TOLERANCE))


def _scale(values: Floats, floor: Floats | float, smooth: bool) -> Floats:
    """The size against which the error of each value is measured."""
    size = abs(values)
    scale = size + floor + np.finfo(float).tiny / _TOLERANCE
    scale[:, 1:-1] += _CROSSING * np.minimum(size[:, :-2], size[:, 2:])
    return np.asarray(scale + smooth * _SMOOTH_FLOOR * size.max(axis=1, keepdims=True, initial=0))
