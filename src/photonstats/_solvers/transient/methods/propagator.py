"""What every method of propagation is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ....physics.schedule import Piece
from ....physics.shapes import Level
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator

# Compiled code cannot be interrupted, so it returns after about this much work, which is under a second.
OPERATIONS_BETWEEN_CHECKPOINTS = 1e9

LinearMap = Callable[[Columns], Columns]


class Precision(Enum):
    """An arithmetic. Its value is the relative rounding error of a product."""

    DOUBLE = 2.0**-52
    DOUBLE_DOUBLE = 2.0**-104


class Run(NamedTuple):
    """One attempt at a propagation.

    A `perturbed` run changes the generator by about its rounding error, and takes other steps or shifts. Its
    distance from the plain run then estimates the error of both. Unless the `coherences` are wanted, a method
    need only resolve what can affect the counts.
    """

    tilted: TiltedGenerator
    series: Series
    precision: Precision
    coherences: bool = False
    perturbed: bool = False

    def perturb(self, values: DoubleDoubles, precision: Precision) -> DoubleDoubles:
        """In a perturbed run, change these double-doubles in place by the rounding error of `precision`."""
        if self.perturbed:
            signs = np.random.default_rng(0).integers(-1, 2, values.shape[1:], np.int8)
            values[int(precision is Precision.DOUBLE_DOUBLE)] += precision.value * values[0] * signs
        return values


class Propagator(ABC):
    """A method that carries series of states through one piece of a schedule."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        """The columns `origins`, each after its own time from the start of the piece."""

    def evolve_exactly(
        self, piece: Piece, columns: Columns, times: DoubleDoubles, origins: Integers
    ) -> Columns:
        """The same for times in double-doubles. Methods that step never get far enough to need them."""
        return self.evolve(piece, columns, times[0].copy(), origins)

    def across(self, piece: Piece, guides: Columns | None) -> LinearMap:
        """One linear map across the piece. It must be right for the `guides`; without any it may be rough."""
        return lambda columns: self.evolve(piece, columns, *to_the_end(piece, columns))


def to_the_end(piece: Piece, columns: Columns) -> tuple[Floats, Integers]:
    """The times and origins that take every column across the piece."""
    return np.full(columns.width, float(piece.duration)), np.arange(columns.width)


def level(piece: Piece) -> Level:
    """What acts during a constant piece."""
    return cast(Level, piece.shape)


def in_two_doubles(time: Fraction) -> tuple[float, float]:
    """The nearest double, and what it leaves of the time."""
    high = float(time)
    (top, bottom), (near_top, near_bottom) = time.as_integer_ratio(), high.as_integer_ratio()
    return high, (top * near_bottom - near_top * bottom) / (bottom * near_bottom)
