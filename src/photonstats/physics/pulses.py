"""Envelopes: the factor by which the Rabi frequency varies in time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Complexes, Floats
from .immutable import Immutable, summary
from .merging import common_period, merged
from .schedule import Outline, Piece, Schedule, once, piece_of, repeated
from .shapes import OFF, Bell, Shape

# A Gaussian is 3e-18 of its peak this many sigmas from its centre.
_GAUSSIAN_REACH = 9


class Envelope(Immutable, ABC):
    """A function of time that multiplies the Rabi frequency. `period` is None for a lone pulse.

    Envelopes can be added, subtracted, and multiplied or divided by real or complex numbers.
    """

    period: float | None
    # Makes a NumPy number on the left of an operator leave the work to the methods below.
    __array_ufunc__ = None

    def __call__(self, times: ArrayLike) -> Complexes:
        """The envelope at `times`, in their shape. It is real unless the pulse has a phase."""
        # Far from a short pulse, the distance in pulse lengths may overflow.
        with np.errstate(over="ignore", under="ignore"):
            values = self._values(_checks.real_array("times", times))
        return np.asarray(values, complex if self._has_phase else float)[()]

    def __add__(self, other: "Envelope | Literal[0]") -> "Envelope":
        # Python's sum() starts from 0.
        if isinstance(other, int | float) and other == 0:
            return self
        if not isinstance(other, Envelope):
            got, remedy = (
                _checks.described(other),
                "for a constant field beside it, pass a list of two lasers",
            )
            raise TypeError(_checks.refusal("what is added to an envelope", "be an envelope", got, remedy))
        return _summed([*self._terms, *other._terms])

    __radd__ = __add__

    def __mul__(self, factor: complex) -> "Envelope":
        number = _checked_factor(factor)
        return _summed([(number * weight, envelope) for weight, envelope in self._terms])

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Envelope":
        return self * (1 / _checked_factor(divisor))

    def __neg__(self) -> "Envelope":
        return self * -1

    def __sub__(self, other: "Envelope") -> "Envelope":
        return self + -other

    @property
    def _terms(self) -> "list[tuple[complex, Envelope]]":
        """The weights and the plain pulses or trains of which this is the sum."""
        return [(1.0, self)]

    @property
    def _has_phase(self) -> bool:
        return False

    @abstractmethod
    def _values(self, times: Floats) -> Complexes: ...

    @abstractmethod
    def _extent(self) -> tuple[float, float]:
        """When the first pulse begins, and how long it lasts."""

    @abstractmethod
    def _schedule(self, always_on: bool = False) -> Schedule:
        """The pieces from t = 0. With `always_on`, a train has run for ever and a lone pulse is over."""


class Pulse(Envelope):
    """An envelope that ends."""

    period = None

    @abstractmethod
    def _outline(self) -> Outline: ...

    def _schedule(self, always_on: bool = False) -> Schedule:
        return Schedule([], []) if always_on else once(self._outline())


@dataclass(frozen=True)
class Square(Pulse):
    """See `photonstats.pulses.square`."""

    duration: float
    start: float

    def _values(self, times: Floats) -> Floats:
        return (times >= self.start) & (times - self.start < self.duration)

    def _extent(self) -> tuple[float, float]:
        return self.start, self.duration

    def _outline(self) -> Outline:
        start = Fraction(self.start)
        return Outline([start, start + Fraction(self.duration)], lambda index, time: Shape(1.0))


@dataclass(frozen=True)
class Gaussian(Pulse):
    """See `photonstats.pulses.gaussian`."""

    sigma: float
    center: float
    chirp: float = 0.0

    @property
    def _has_phase(self) -> bool:
        return bool(self.chirp)

    def _values(self, times: Floats) -> Complexes:
        return Bell(1.0, self.center, self.sigma, self.chirp)(times)

    def _extent(self) -> tuple[float, float]:
        return self.center - _GAUSSIAN_REACH * self.sigma, 2 * _GAUSSIAN_REACH * self.sigma

    def _outline(self) -> Outline:
        center, reach = Fraction(self.center), _GAUSSIAN_REACH * Fraction(self.sigma)

        def shape(index: int, start: Fraction) -> Shape:
            return Shape(bells=(Bell(1.0, float(center - start), self.sigma, self.chirp),))

        return Outline([center - reach, center + reach], shape)

    def __repr__(self) -> str:
        chirp = f", chirp={self.chirp}" if self.chirp else ""
        return f"Gaussian(sigma={self.sigma}, center={self.center}{chirp})"


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Pulse):
    """See `photonstats.pulses.sampled`."""

    times: Floats
    values: Complexes

    @property
    def _has_phase(self) -> bool:
        return np.iscomplexobj(self.values)

    def _values(self, times: Floats) -> Complexes:
        return np.interp(times, self.times, self.values, left=0, right=0)

    def _extent(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1] - self.times[0])

    def _outline(self) -> Outline:
        breaks = [Fraction(time) for time in self.times.tolist()]
        values, slopes = self.values.tolist(), (np.diff(self.values) / np.diff(self.times)).tolist()

        def shape(index: int, start: Fraction) -> Shape:
            return Shape(values[index] + slopes[index] * float(start - breaks[index]), slopes[index])

        return Outline(breaks, shape)

    def __repr__(self) -> str:
        values = (
            f"|values|={summary(abs(self.values))}" if self._has_phase else f"values={summary(self.values)}"
        )
        return f"Sampled(times={summary(self.times)}, {values})"


@dataclass(frozen=True)
class Train(Envelope):
    """See `photonstats.pulses.train`."""

    pulse: Pulse
    period: float

    @property
    def _has_phase(self) -> bool:
        return self.pulse._has_phase

    def _extent(self) -> tuple[float, float]:
        return self.pulse._extent()

    def _values(self, times: Floats) -> Complexes:
        start, length = self.pulse._extent()
        if isinstance(self.pulse, Square):
            # One remainder decides, so that rounding opens no gap between squares that touch.
            return (times >= start) & ((times - start) % self.period < length)
        periods, phase = np.divmod(times, self.period)
        total = np.zeros(times.shape, complex if self._has_phase else float)
        for layer in range(math.floor(start / self.period), math.floor((start + length) / self.period) + 1):
            own_times = phase + layer * self.period
            # Where one copy ends just as the next begins, only the next counts.
            total += self.pulse._values(own_times) * ((periods >= layer) & (own_times - start < length))
        return total

    def _schedule(self, always_on: bool = False) -> Schedule:
        return repeated(self.pulse._outline(), Fraction(self.period), always_on=always_on)


@dataclass(frozen=True, repr=False)
class Sum(Envelope):
    """The sum of plain pulses or trains, each times its weight."""

    weights: tuple[complex, ...]
    envelopes: tuple[Envelope, ...]

    @property
    def period(self) -> float | None:  # type: ignore[override]
        """The common period of the trains among the envelopes, or None if there are none."""
        period = self._exact_period
        return None if period is None else float(period)

    @cached_property
    def _exact_period(self) -> Fraction | None:
        periods = sorted({each.period for each in self.envelopes if each.period})
        if periods and (period := common_period(periods)) is None:
            got, remedy = f"the periods {periods}", "give each to a laser of its own, in a list"
            raise ValueError(_checks.refusal("trains that are added", "have a common period", got, remedy))
        return period if periods else None

    @property
    def _terms(self) -> list[tuple[complex, Envelope]]:
        return list(zip(self.weights, self.envelopes, strict=True))

    @property
    def _has_phase(self) -> bool:
        return any(weight.imag or envelope._has_phase for weight, envelope in self._terms)

    def _values(self, times: Floats) -> Complexes:
        return np.asarray(sum(weight * envelope._values(times) for weight, envelope in self._terms))

    def _extent(self) -> tuple[float, float]:
        extents = [envelope._extent() for envelope in self.envelopes]
        first = min(start for start, _ in extents)
        return first, max((start - first) + length for start, length in extents)

    def _schedule(self, always_on: bool = False) -> Schedule:
        def added(start: Fraction, duration: Fraction, shapes: dict[int, Shape]) -> Piece:
            return piece_of(duration, sum((each.scaled(self.weights[k]) for k, each in shapes.items()), OFF))

        return merged([each._schedule(always_on) for each in self.envelopes], self._exact_period, added)

    def __repr__(self) -> str:
        return " + ".join(f"{each}" if weight == 1 else f"{weight} * {each}" for weight, each in self._terms)


def _summed(terms: list[tuple[complex, Envelope]]) -> Sum:
    weights = tuple(weight if weight.imag else weight.real for weight, _ in terms)
    total = Sum(weights, tuple(envelope for _, envelope in terms))
    # Trains with no common period are refused here, where the user adds them.
    _ = total.period
    return total


def _checked_factor(value: object) -> complex:
    if isinstance(value, Envelope) or (factor := _checks.complex_array("an envelope's factor", value)).ndim:
        got, remedy = _checks.described(value), "to sweep the height of a pulse, sweep the laser's rabi"
        raise TypeError(_checks.refusal("an envelope's factor", "be one number", got, remedy))
    return complex(factor)
