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
from .schedule import Outline, Piece, Schedule, once, piece_of, repeated, require_room
from .shapes import OFF, Bell, Shape

# A Gaussian is 3e-18 of its peak this many sigmas from its centre.
_GAUSSIAN_REACH = 9
# Each further period that a pulse spans adds a copy of it to every piece of a train.
_MOST_PERIODS_SPANNED = 100
# The largest |chirp| sigma^2: the factor by which a chirp widens the pulse's spectrum.
_MOST_STRETCHED = 1e5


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
    """See `square`."""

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
    """See `gaussian`."""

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
    """See `sampled`."""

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
    """See `train`."""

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


def square(duration: float, start: float = 0.0) -> Envelope:
    """A pulse that is 1 for start <= t < start + duration, and otherwise 0. Its area is rabi * duration.

    Parameters
    ----------
    duration : float
        A positive time, in the inverse of the unit of angular frequency.
    start : float
        When it begins. Counting starts at t = 0, and any part of a pulse before then is cut off.

    Examples
    --------
    >>> ps.pulses.square(duration=2, start=1)([0, 1, 2, 3])
    array([0., 1., 1., 0.])
    """
    return Square(
        _checks.real_number("duration", duration, positive=True), _checks.real_number("start", start)
    )


def gaussian(sigma: float, center: float, *, chirp: float = 0.0) -> Envelope:
    """The pulse exp(-(t - center)^2 / (2 sigma^2)). Its area is rabi * sigma * sqrt(2 pi).

    Parameters
    ----------
    sigma : float
        A positive time, in the inverse of the unit of angular frequency. It is the width of the field:
        the intensity has a full width at half maximum of 2 sqrt(ln 2) sigma.
    center : float
        The time of the peak. The part before t = 0 is cut off, which at 6 sigma is 1e-9 of the area.
    chirp : float
        An angular frequency per time: the instantaneous detuning is detuning + chirp (t - center). It
        multiplies the pulse by exp(-i chirp (t - center)^2 / 2), and leaves its length as it is.

    Examples
    --------
    >>> ps.pulses.gaussian(sigma=1, center=8)([7, 8]).round(4)
    array([0.6065, 1.    ])
    """
    sigma, chirp = _checks.real_number("sigma", sigma, positive=True), _checks.real_number("chirp", chirp)
    if abs(chirp) * sigma * sigma > _MOST_STRETCHED:
        requirement = f"be at most {_MOST_STRETCHED:g} / sigma^2 in size"
        remedy = "check its unit, which is angular frequency per time"
        raise ValueError(_checks.refusal("chirp", requirement, str(chirp), remedy))
    return Gaussian(sigma, _checks.real_number("center", center), chirp)


def sampled(times: ArrayLike, values: ArrayLike) -> Envelope:
    """A pulse of straight lines between samples, and 0 outside them.

    Parameters
    ----------
    times : array_like, shape (n,)
        Two or more strictly increasing times, in the inverse of the unit of angular frequency.
    values : array_like, shape (n,)
        The factors on the Rabi frequency, which are not rescaled. They may be negative or complex: a phase
        exp(-i w t) raises the laser's frequency by w.

    Examples
    --------
    >>> ps.pulses.sampled(times=[0, 1, 3], values=[0, 1, 0])([0.5, 2.5, 4])
    array([0.5 , 0.25, 0.  ])
    """
    times, values = _checks.real_vector("times", times, shortest=2), _checks.complex_array("values", values)
    if not values.imag.any():
        values = _checks.real_array("values", values.real)
    if values.shape != times.shape:
        requirement, remedy = f"have the shape of times, {times.shape}", "give one value for each time"
        raise ValueError(_checks.refusal("values", requirement, f"shape {values.shape}", remedy))
    if (stalled := np.diff(times, prepend=-np.inf) <= 0).any():
        got, remedy = _checks.first_flagged(times, stalled), "sort the samples and remove repeated times"
        raise ValueError(_checks.refusal("times", "increase strictly", got, remedy))
    require_room(len(times))
    return Sampled(times, values)


def train(pulse: Envelope, period: float | None = None, *, frequency: float | None = None) -> Envelope:
    """The endless train sum_k pulse(t - k period), for k = 0, 1, 2, ... Tails that overlap add up.

    Parameters
    ----------
    pulse
        A square, Gaussian or sampled pulse, or a sum of them. Each may span at most 100 periods, where a
        Gaussian spans 18 sigma. A square one may be no longer than the period.
    period : float
        A positive time, in the inverse of the unit of angular frequency.
    frequency : float
        The repetition rate in place of `period`, as an angular frequency: ``80 * MHz`` is a period of
        12.5 ns. Do not write ``period=1 / (80 * MHz)``, which is 2 pi times shorter.

    Examples
    --------
    >>> ps.pulses.train(ps.pulses.square(1), period=10)([0.5, 5, 1000.5])
    array([1., 0., 1.])
    >>> from photonstats.units import MHz, ns
    >>> round(ps.pulses.train(ps.pulses.square(1 * ns), frequency=80 * MHz).period / ns, 9)
    12.5
    """
    if frequency is not None and period is None:
        period = math.tau / _checks.real_number("frequency", frequency, positive=True)
    elif frequency is not None or period is None:
        got, remedy = "neither" if period is None else "both", "pass period=12.5 * ns or frequency=80 * MHz"
        raise TypeError(_checks.refusal("period", "be given, or frequency in its place", got, remedy))
    period = _checks.real_number("period", period, positive=True)
    if isinstance(pulse, Sum) and pulse.period is None:
        return Sum(pulse.weights, tuple(train(each, period) for each in pulse.envelopes))
    if not isinstance(pulse, Pulse):
        error = ValueError if isinstance(pulse, Envelope) else TypeError
        got, remedy = _checks.described(pulse), "make it with ps.pulses.square, gaussian or sampled"
        raise error(_checks.refusal("pulse", "be a single pulse", got, remedy))
    length = pulse._extent()[1]
    shortest = length if isinstance(pulse, Square) else length / _MOST_PERIODS_SPANNED
    if period < shortest:
        requirement = f"be at least {shortest} for a pulse that spans {length}"
        remedy = "lengthen the period or shorten the pulse"
        raise ValueError(_checks.refusal("period", requirement, str(period), remedy))
    return Train(pulse, period)
