"""An envelope as a list of smooth pieces, which is how solvers step through it.

Times are fractions, so that a short pulse keeps its length and shape however late it comes.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from .._runtime.limits import require_memory

_SIGMAS_PER_STEP = 1.5
# Keeps rounding from adding a step to a piece that is a whole number of them long.
_STEP_SLACK = 1 - 1e-12
_BYTES_PER_PIECE = 600
# From this many sigmas on a Gaussian is exactly zero, and its phase must not overflow.
_UNDERFLOWED = 40


class Piece(NamedTuple):
    """A constant drive, or a smooth function of the time since the piece began.

    The shape is resolved by this many equal `steps`.
    """

    duration: Fraction
    shape: "complex | Shape"
    steps: int


# A constant drive, on or off, for as long as it is asked for.
LIT, DARK = Piece(Fraction(0), 1.0, 1), Piece(Fraction(0), 0.0, 1)


class Schedule(NamedTuple):
    """Contiguous pieces from t = 0. The cycle then repeats for ever; without one the drive ends."""

    opening: list[Piece]
    cycle: list[Piece]


@dataclass(frozen=True, slots=True)
class Shape:
    """f(t) = value + slope t + sum exp(-(1 / sigma^2 + i chirp) (t - center)^2 / 2).

    A sum of shifted copies has this form too.
    """

    value: complex = 0.0
    slope: complex = 0.0
    centers: tuple[float, ...] = ()
    sigma: float = math.inf
    chirp: float = 0.0

    def __call__(self, times: Floats) -> Complexes:
        values = self.value + self.slope * times
        for center in self.centers:
            values = values + self._gaussian((times - center) / self.sigma)
        return values

    def shift(self, times: Floats) -> Floats:
        """-d arg f / dt, which adds to the detuning to give the instantaneous one. It is 0 where f is."""
        if not (self.chirp or self.value.imag or self.slope.imag):
            return np.zeros(np.shape(times))
        values, derivatives = self(times), np.full(np.shape(times), self.slope, complex)
        for center in self.centers:
            distance = (times - center) / self.sigma
            derivatives -= self._curvature * distance / self.sigma * self._gaussian(distance)
        return np.asarray(-np.divide(derivatives, values, out=0 * derivatives, where=values != 0).imag)

    @property
    def resolution(self) -> float:
        """The inverse of the Gaussians' bandwidth."""
        return self.sigma / abs(self._curvature)

    @property
    def _curvature(self) -> complex:
        return complex(1, self.chirp * self.sigma * self.sigma) if self.chirp else 1.0

    def _gaussian(self, distance: Floats) -> Complexes:
        """At a distance from its centre in sigmas."""
        return np.asarray(np.exp(-0.5 * self._curvature * np.minimum(abs(distance), _UNDERFLOWED) ** 2))

    def __add__(self, other: "Shape") -> "Shape":
        line = self.value + other.value, self.slope + other.slope
        sigma, chirp = min(self.sigma, other.sigma), self.chirp or other.chirp
        return Shape(*line, self.centers + other.centers, sigma, chirp)


_OFF = Shape()


class Outline(NamedTuple):
    """A lone pulse: zero outside its ascending `breaks`, and smooth between them.

    `shape(index, start)` is the pulse from the time `start`, in the segment that follows `breaks[index]`.
    """

    breaks: list[Fraction]
    shape: Callable[[int, Fraction], Shape]

    def shape_from(self, start: Fraction) -> Shape:
        index = bisect_right(self.breaks, start) - 1
        return self.shape(index, start) if 0 <= index < len(self.breaks) - 1 else _OFF


def duration_of(pieces: Sequence[Piece]) -> Fraction:
    return reduce(add, (piece.duration for piece in pieces)) if pieces else LIT.duration


def split(piece: Piece, count: int) -> Iterator[Piece]:
    """A smooth piece in `count` equal parts, each timed from its own start. A constant one stays whole."""
    if count <= 1 or not isinstance(shape := piece.shape, Shape):
        yield piece
        return
    length, steps = piece.duration / count, math.ceil(piece.steps / count)
    for start in (float(index * length) for index in range(count)):
        value, centers = shape.value + shape.slope * start, tuple(each - start for each in shape.centers)
        yield Piece(length, replace(shape, value=value, centers=centers), steps)


def once(outline: Outline) -> Schedule:
    """The part of the pulse that comes after t = 0."""
    edges = [Fraction(0), *outline.breaks[bisect_right(outline.breaks, 0) :]]
    return Schedule(_pieces((end - start, outline.shape_from(start)) for start, end in pairwise(edges)), [])


def repeated(outline: Outline, period: Fraction, *, always_on: bool) -> Schedule:
    """The sum of copies at 0, period, 2 period, ..., and with `always_on` at negative multiples too.

    The pulse is cut into layers one period long. During period k the drive is the sum of the layers up to
    the kth, so from the last layer on it repeats.
    """
    first, last = outline.breaks[0] // period, math.ceil(outline.breaks[-1] / period) - 1
    edges = sorted({Fraction(0), period, *(time % period for time in outline.breaks)})
    require_room(len(edges) * (last - first + 1))
    durations = [end - start for start, end in pairwise(edges)]
    shapes = [_OFF] * len(durations)
    opening = [(first * period, _OFF)] if first > 0 and not always_on else []
    for layer in range(first, last + 1):
        offset = layer * period
        shapes = [shape + outline.shape_from(offset + edges[i]) for i, shape in enumerate(shapes)]
        if 0 <= layer < last and not always_on:
            opening += zip(durations, shapes, strict=True)
    return Schedule(_pieces(opening), _pieces(zip(durations, shapes, strict=True)))


def require_room(pieces: int) -> None:
    """Refuse a schedule that cannot fit in memory."""
    require_memory("the envelope", _BYTES_PER_PIECE * pieces, "use fewer samples")


def _pieces(stretches: Iterable[tuple[Fraction, Shape]]) -> list[Piece]:
    pieces: list[Piece] = []
    for duration, shape in stretches:
        if shape.centers or shape.slope:
            steps = math.ceil(_STEP_SLACK * float(duration) / (_SIGMAS_PER_STEP * shape.resolution))
            pieces.append(Piece(duration, shape, max(steps, 1)))
        elif pieces and pieces[-1].shape == shape.value:
            pieces[-1] = Piece(pieces[-1].duration + duration, shape.value, 1)
        else:
            pieces.append(Piece(duration, shape.value, 1))
    return pieces
