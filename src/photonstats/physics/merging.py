"""Merge the schedules of several envelopes into one, whose pieces end wherever any of theirs do."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, cycle, pairwise
from typing import cast

from .schedule import Piece, Schedule, duration_of, joined, require_room
from .shapes import Shape

# A common period may be at most this many times as long as the longest of the periods.
MOST_PERIODS = 1000
# Two periods are in a whole ratio if they miss it by less than this relative amount, as rounding makes them.
RATIO_TOLERANCE = 1e-13

# Makes a piece from its start, its duration and the shapes that are not zero, by their schedule's number.
Combine = Callable[[Fraction, Fraction, dict[int, Shape]], Piece]


def common_period(periods: Sequence[float], tolerance: float = RATIO_TOLERANCE) -> Fraction | None:
    """The shortest time that is a whole number of each of the periods, or None if there is none."""
    longest, count = Fraction(max(periods)), 1
    for period in periods:
        ratio = longest / Fraction(period)
        simple = ratio.limit_denominator(MOST_PERIODS)
        count = math.lcm(count, simple.denominator)
        if abs(simple / ratio - 1) > tolerance or count > MOST_PERIODS:
            return None
    return count * longest


def merged(
    schedules: Sequence[Schedule], period: Fraction | None, combine: Combine, cuts: Sequence[float] = ()
) -> Schedule:
    """One schedule for all, whose cycle has this `period`. That is None if they all end up constant.

    Pieces also end at every multiple of each of the `cuts`.
    """
    opening = max(duration_of(schedule.opening) for schedule in schedules)
    # A constant that goes on for ever is a cycle of any length.
    pieces = _pieces(schedules, opening + (period or opening or 1), combine, cuts, opening)
    cycle = joined(piece for start, piece in pieces if start >= opening)
    ends = period is None and cycle[0].shape == 0
    return Schedule(joined(piece for start, piece in pieces if start < opening), [] if ends else cycle)


def merged_until(
    schedules: Sequence[Schedule], end: Fraction, combine: Combine, cuts: Sequence[float] = ()
) -> Schedule:
    """The same up to the time `end` only, for which they need no common period."""
    return Schedule(joined(piece for _, piece in _pieces(schedules, end, combine, cuts, end)), [])


def _pieces(
    schedules: Sequence[Schedule], end: Fraction, combine: Combine, cuts: Sequence[float], edge: Fraction
) -> list[tuple[Fraction, Piece]]:
    """The pieces up to `end`, each with its start. One of them ends at `edge`."""
    require_room(sum(math.ceil(end / Fraction(cut)) for cut in cuts))
    spans = [(number, *span) for number, each in enumerate(schedules) for span in _unrolled(each, end)]
    multiples = (k * cut for cut in map(Fraction, cuts) for k in range(math.ceil(end / cut)))
    edges = sorted({Fraction(0), edge, end, *multiples, *(time for span in spans for time in span[1:3])})
    places = {time: place for place, time in enumerate(edges)}
    acting: list[dict[int, Shape]] = [{} for _ in edges[1:]]
    for number, start, stop, shape in spans:
        for place in range(places[start], places[stop]):
            acting[place][number] = shape.after(float(edges[place] - start)) if shape.varies else shape
    return [
        (start, combine(start, stop - start, shapes))
        for (start, stop), shapes in zip(pairwise(edges), acting, strict=True)
    ]


def _unrolled(schedule: Schedule, end: Fraction) -> Iterator[tuple[Fraction, Fraction, Shape]]:
    """The start, the stop and the shape of each piece before `end` in which one envelope is not zero."""
    if (last := schedule.last) is None:
        repeats = (end - duration_of(schedule.opening)) / duration_of(schedule.cycle)
        require_room(len(schedule.cycle) * math.ceil(repeats))
    start = Fraction(0)
    following = cycle(schedule.cycle) if last is None else [last._replace(duration=end)]
    for duration, shape, _ in chain(schedule.opening, following):
        if start >= end:
            return
        stop = min(start + duration, end)
        if shape != 0:
            yield start, stop, shape if isinstance(shape, Shape) else Shape(cast(complex, shape))
        start = stop
