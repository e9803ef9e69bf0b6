"""A schedule lists the constant and the smooth pieces of a drive, through which the solvers step.

Times are exact fractions, so that a short pulse keeps its length and shape however late it comes.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from itertools import accumulate, pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.limits import require_at_most, require_memory
from .shapes import OFF, Level, Levels, Shape, Shapes, Smooth

# Keeps rounding from adding a step to a piece that is a whole number of steps long.
_STEP_SLACK = 1 - 1e-12
# What Python takes to hold a piece, with its fraction and its shape.
_BYTES_PER_PIECE = 600
# A solver holds a series of the drive for every step of a piece, which for so many takes several gigabytes.
_MOST_STEPS = 10_000_000
_FEWER_STEPS = "use shorter times or pulses, or give all beats and trains a short common period"
# The largest value of a smooth piece is looked for at this many times in each step.
_SAMPLES_PER_STEP = 3


class Piece(NamedTuple):
    """A stretch of time in which the `shape` is constant, or is a smooth function of the time since it began.

    The piece is smooth if `shape` is callable, and this many equal `steps` then resolve it.
    """

    duration: Fraction
    shape: Level | Smooth
    steps: int

    @property
    def samples(self) -> Floats:
        """Evenly spaced times that show how large the shape gets."""
        count = _SAMPLES_PER_STEP * self.steps
        return np.arange(count + 1) * (float(self.duration) / count)


# Every laser on, or every laser off, for as long as a solver asks.
LIT = Piece(Fraction(0), 1.0, 1)
DARK = Piece(Fraction(0), 0.0, 1)


class Schedule(NamedTuple):
    """Contiguous pieces from t = 0. The `cycle` repeats for ever. Without one, the lasers end up off."""

    opening: list[Piece]
    cycle: list[Piece]

    @property
    def last(self) -> Piece | None:
        """The constant piece that goes on for ever after the opening, or None if the drive keeps changing."""
        if not self.cycle:
            return DARK
        return self.cycle[0] if len(self.cycle) == 1 and not callable(self.cycle[0].shape) else None

    def locate(self, times: Floats) -> Iterator[tuple[Piece, Integers, Floats]]:
        """Each piece in which some of `times` fall, the places of those, and their times since it began.

        A time at which two pieces meet belongs to the later one.
        """
        pieces = [*self.opening, *(self.cycle or [DARK])]
        starts = list(accumulate((piece.duration for piece in pieces[:-1]), initial=Fraction(0)))
        opening, exact = starts[len(self.opening)], [Fraction(time) for time in times.tolist()]
        if self.last is None:
            period = duration_of(self.cycle)
            exact = [time if time < opening else opening + (time - opening) % period for time in exact]
        # A time that is an edge but for rounding, such as start + duration, counts as that edge.
        numbers = np.searchsorted(np.array(starts, float), np.array(exact, float), "right") - 1
        for number in np.unique(numbers):
            (places,) = np.nonzero(numbers == number)
            yield pieces[number], places, np.array([exact[place] - starts[number] for place in places], float)


class Outline(NamedTuple):
    """A lone pulse, which is zero outside its ascending `breaks` and smooth between them.

    `shape(index, start)` is the pulse from the time `start` on, in the segment that follows `breaks[index]`.
    """

    breaks: list[Fraction]
    shape: Callable[[int, Fraction], Shape]

    def shape_from(self, start: Fraction) -> Shape:
        index = bisect_right(self.breaks, start) - 1
        return self.shape(index, start) if 0 <= index < len(self.breaks) - 1 else OFF


def duration_of(pieces: Sequence[Piece]) -> Fraction:
    return reduce(add, (piece.duration for piece in pieces)) if pieces else LIT.duration


def peak(piece: Piece) -> float:
    """About the largest modulus that any laser's envelope reaches during the piece."""
    values = piece.shape(piece.samples) if callable(piece.shape) else piece.shape
    return float(np.abs(values.envelopes if isinstance(values, Levels) else values).max(initial=0))


def split(piece: Piece, count: int) -> Iterator[Piece]:
    """A smooth piece in `count` equal parts, each timed from its own start. A constant one stays whole."""
    if count <= 1 or not callable(piece.shape):
        yield piece
        return
    length, steps = piece.duration / count, math.ceil(piece.steps / count)
    for index in range(count):
        yield Piece(length, piece.shape.after(float(index * length)), steps)


def once(outline: Outline) -> Schedule:
    """The part of the pulse that comes after t = 0."""
    edges = [Fraction(0), *outline.breaks[bisect_right(outline.breaks, 0) :]]
    return Schedule(joined(piece_of(b - a, outline.shape_from(a)) for a, b in pairwise(edges)), [])


def repeated(outline: Outline, period: Fraction, *, always_on: bool) -> Schedule:
    """The sum of copies of a pulse at 0, period, 2 period, ..., and with `always_on` at -period, ... too.

    The pulse is cut into layers that are one period long. During period k the drive is the sum of the layers
    up to the kth, so it repeats from the last layer on.
    """
    first, last = outline.breaks[0] // period, math.ceil(outline.breaks[-1] / period) - 1
    edges = sorted({Fraction(0), period, *(time % period for time in outline.breaks)})
    require_room(len(edges) * (last - first + 1))
    durations = [end - start for start, end in pairwise(edges)]
    shapes = [OFF] * len(durations)
    opening = [Piece(first * period, 0.0, 1)] if first > 0 and not always_on else []
    for layer in range(first, last + 1):
        offset = layer * period
        shapes = [shape + outline.shape_from(offset + edges[i]) for i, shape in enumerate(shapes)]
        if 0 <= layer < last and not always_on:
            opening += map(piece_of, durations, shapes)
    return Schedule(joined(opening), joined(map(piece_of, durations, shapes)))


def require_room(pieces: int) -> None:
    """Refuse a schedule that cannot fit in memory."""
    require_memory("the envelope", _BYTES_PER_PIECE * pieces, "use fewer samples or pulses")


def piece_of(duration: Fraction, *envelopes: Shape, gates: tuple[bool, ...] = ()) -> Piece:
    """The piece with these envelopes, one for each laser, in the simplest form that holds them."""
    shared = all(gates) and all(shape == envelopes[0] for shape in envelopes[1:])
    if paces := [shape.pace for shape in envelopes if shape.varies]:
        steps = max(math.ceil(_STEP_SLACK * float(duration) * max(paces)), 1)
        require_at_most("The number of steps through a beat", steps, _MOST_STEPS, _FEWER_STEPS)
        return Piece(duration, envelopes[0] if shared else Shapes(envelopes, gates), steps)
    values = tuple(shape.value for shape in envelopes)
    return Piece(duration, values[0] if shared else Levels(values, gates), 1)


def joined(pieces: Iterable[Piece]) -> list[Piece]:
    """The pieces, with neighbours that are equal and constant made one."""
    found: list[Piece] = []
    for piece in pieces:
        if found and not callable(piece.shape) and found[-1].shape == piece.shape:
            found[-1] = piece._replace(duration=found[-1].duration + piece.duration)
        else:
            found.append(piece)
    return found
