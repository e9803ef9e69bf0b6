"""What the lasers and the detectors' gates do during one piece of a schedule."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._arrays import Complexes, Floats

# One step of a solver resolves a Gaussian over this many of its sigmas.
_SIGMAS_PER_STEP = 1.5
# One step resolves a beat over this many radians.
_RADIANS_PER_STEP = 4.0
# This many sigmas from its centre a Gaussian underflows to zero. Stopping there keeps its phase finite.
_UNDERFLOW_SIGMAS = 40


class Bell(NamedTuple):
    """The Gaussian weight exp(-(1 / sigma^2 + i chirp) (t - center)^2 / 2)."""

    weight: complex
    center: float
    sigma: float
    chirp: float = 0.0

    @property
    def curvature(self) -> complex:
        """The factor of -(t - center)^2 / (2 sigma^2) in the exponent. It is real without a chirp."""
        return complex(1, self.chirp * self.sigma * self.sigma) if self.chirp else 1.0

    def __call__(self, times: Floats) -> Complexes:
        distance = np.minimum(abs((times - self.center) / self.sigma), _UNDERFLOW_SIGMAS)
        return np.asarray(self.weight * np.exp(-0.5 * self.curvature * distance**2))

    def derivative(self, times: Floats) -> Complexes:
        return np.asarray(-self.curvature * ((times - self.center) / self.sigma) / self.sigma * self(times))


@dataclass(frozen=True, slots=True)
class Shape:
    """One envelope, f(t) = (value + slope t + the sum of the bells) exp(-i frequency t)."""

    value: complex = 0.0
    slope: complex = 0.0
    bells: tuple[Bell, ...] = ()
    frequency: float = 0.0

    def __call__(self, times: Floats) -> Complexes:
        values = self.value + self.slope * times
        for bell in self.bells:
            values = values + bell(times)
        return values * np.exp(-1j * self.frequency * times) if self.frequency else values

    def derivative(self, times: Floats) -> Complexes:
        """df / dt."""
        slopes = sum((bell.derivative(times) for bell in self.bells), self.slope + np.zeros(np.shape(times)))
        if not self.frequency:
            return slopes
        return np.asarray(slopes * np.exp(-1j * self.frequency * times) - 1j * self.frequency * self(times))

    @property
    def varies(self) -> bool:
        return bool(self.bells or self.slope or (self.frequency and self.value))

    @property
    def pace(self) -> float:
        """The number of steps per unit time that resolve it."""
        bandwidth = max((abs(bell.curvature) / bell.sigma for bell in self.bells), default=0.0)
        return bandwidth / _SIGMAS_PER_STEP + abs(self.frequency) / _RADIANS_PER_STEP

    def scaled(self, factor: complex) -> "Shape":
        bells = tuple(bell._replace(weight=factor * bell.weight) for bell in self.bells)
        return Shape(factor * self.value, factor * self.slope, bells, self.frequency)

    def after(self, start: float) -> "Shape":
        """The same function, on a clock that reads zero at the time `start`."""
        bells = tuple(bell._replace(center=bell.center - start) for bell in self.bells)
        return Shape(self.value + self.slope * start, self.slope, bells).turning(self.frequency, start)

    def turning(self, frequency: float, start: float) -> "Shape":
        """This shape, which has no frequency yet, times exp(-i frequency (start + t))."""
        if not frequency:
            return self
        turned = self.scaled(np.exp(-1j * frequency * start))
        return Shape(turned.value, turned.slope, turned.bells, frequency)

    def __add__(self, other: "Shape") -> "Shape":
        """The sum of two shapes that have no frequency."""
        return Shape(self.value + other.value, self.slope + other.slope, self.bells + other.bells)


OFF = Shape()


class Levels(NamedTuple):
    """The envelope of each laser, as numbers or arrays, and whether each detector's gate is open.

    With no `gates` listed, all are open. A plain number in place of `Levels` is the envelope of every laser.
    """

    envelopes: tuple[Any, ...]
    gates: tuple[bool, ...] = ()


@dataclass(frozen=True, slots=True)
class Shapes:
    """The `Levels` of several lasers as a function of time. No gate opens or closes meanwhile."""

    envelopes: tuple[Shape, ...]
    gates: tuple[bool, ...] = ()

    def __call__(self, times: Floats) -> Levels:
        return Levels(tuple(shape(times) for shape in self.envelopes), self.gates)

    def derivative(self, times: Floats) -> Levels:
        return Levels(tuple(shape.derivative(times) for shape in self.envelopes))

    def after(self, start: float) -> Self:
        return type(self)(tuple(shape.after(start) for shape in self.envelopes), self.gates)


# What acts during a constant piece, and during a smooth one.
Level = complex | Levels
Smooth = Shape | Shapes
