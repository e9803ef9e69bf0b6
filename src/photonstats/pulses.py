"""Envelopes for `Laser`: each multiplies the Rabi frequency, and can be called on an array of times.

Envelopes add and scale exactly, so that a sequence of pulses needs no samples. A factor 1j is a quarter turn
of the laser's phase.

Examples
--------
>>> pi_pulse = ps.Laser(rabi=np.pi / 0.1, envelope=ps.pulses.square(0.1))
>>> pi_pulse.envelope([0.05, 0.2])
array([1., 0.])
>>> ramsey = ps.pulses.square(0.1) + 1j * ps.pulses.square(0.1, start=2.1)
>>> ramsey([0.05, 1, 2.15])
array([1.+0.j, 0.+0.j, 0.+1.j])
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from .physics.pulses import Envelope, Gaussian, Pulse, Sampled, Square, Sum, Train
from .physics.schedule import require_room

__all__ = ["gaussian", "sampled", "square", "train"]

# Each further period that a pulse spans adds a copy of it to every piece of a train.
_MOST_PERIODS_SPANNED = 100
# The largest |chirp| sigma^2: the factor by which a chirp widens the pulse's spectrum.
_MOST_STRETCHED = 1e5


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
