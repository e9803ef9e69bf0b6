"""Which photons are counted."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats
from ..measured import Measurement
from .immutable import Immutable, summary
from .response import Jitter, checked_jitter, mean_and_deviation


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Filter(Immutable):
    """A Lorentzian filter, with transmission 1 / (1 + 4 (w - center)^2 / width^2).

    Parameters
    ----------
    center : float or array_like
        The angular frequency of full transmission, as an offset from the bare electronic transition.
    width : float or array_like
        The full width at half maximum, a positive angular frequency. It broadcasts against `center`.

    Examples
    --------
    >>> ps.Filter(center=np.linspace(-20, 20, 401), width=2)
    Filter(center=<401 values from -20 to 20>, width=2)
    """

    center: Floats
    width: Floats

    def __init__(self, center: ArrayLike, width: ArrayLike) -> None:
        self._store(center=_checks.real_array("center", center), width=_checks.real_array("width", width))
        if (closed := self.width <= 0).any():
            got, remedy = _checks.first_flagged(self.width, closed), "pass the full width at half maximum"
            raise ValueError(_checks.refusal("width", "be positive", got, remedy))
        _checks.broadcast_shape(center=self.center, width=self.width)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the sweep: that of `center` and `width` broadcast together.

        Examples
        --------
        >>> ps.Filter(center=[-1, 0, 1], width=2).shape
        (3,)
        """
        return np.broadcast(self.center, self.width).shape

    def __repr__(self) -> str:
        return f"Filter(center={summary(self.center)}, width={summary(self.width)})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Detector(Immutable):
    """A photon counter. By default it counts every photon; a photon must meet all conditions that are given.

    Parameters
    ----------
    transitions : list of (int, int), or list of int, optional
        Pairs (excited, ground), each counted from 0 within its manifold. For a `MasterEquation`, indices
        into its `counted`; for a kinetic scheme, also pairs of levels (from, to).
    window : (float, float), optional
        The lowest and highest angular frequency of the transitions to count, as offsets from the bare
        electronic transition. Both ends are included, and either may be infinite.
    filter : Filter, optional
        Passes photons by their true frequency, not by that of their transition.
    efficiency : float
        The probability, from 0 to 1, that such a photon is counted.
    background : float
        The rate of dark counts, which are Poissonian and independent of the emitter.
    dead_time : float
        The time for which the detector is blind after each count, dark ones too. Photons in that time do
        not prolong it. The detector starts awake, except from "steady", where it is stationary too.
    jitter : float, Measurement or (array_like, array_like)
        The error in each count's time. A number is the standard deviation of a Gaussian. A `Measurement` is
        a histogram of the instrument's response: its floor of dark counts and the widening by its own bins
        are removed, and a fit allows for its shot noise. ``(times, values)`` is a density of any area, with
        straight lines between the samples and 0 outside them. A response is not centred, so its mean adds
        to `delay`.
    delay : float
        Added to each count's time. It may be negative.
    afterpulsing : list of (float, float)
        The ``(probability, lifetime)`` of each trap. Every count empties the traps and then fills at most one
        of them, each with its probability. Once the dead time is over, a full trap gives a count at the rate
        1 / lifetime.
    gate : (float, float), optional
        The detector counts, dark counts too, only between these times. Under a train it does so in every
        period.
    local_oscillator : complex
        The detector sees the field c + local_oscillator rabi f(t), where c is its one counted operator and f
        is the (first) laser's envelope. For the light that has passed an emitter with c = sqrt(k) D^+, where
        the laser acts through D, it is -i / (2 sqrt(k)).

    Examples
    --------
    >>> ps.Detector(window=(-np.inf, -1), efficiency=0.05)
    Detector(window=(-inf, -1.0), efficiency=0.05)
    >>> ps.Detector(dead_time=22e-9, jitter=([0, 1e-10, 4e-10], [0, 950, 0]))
    Detector(dead_time=2.2e-08, jitter=<3 values from 0 to 4e-10>)
    """

    transitions: tuple[tuple[int, int], ...] | tuple[int, ...] | None
    window: tuple[float, float] | None
    filter: Filter | None
    efficiency: float
    background: float
    # Detectors that were pickled without these fields find the defaults on the class.
    dead_time: float = 0.0
    jitter: Jitter = 0.0
    delay: float = 0.0
    afterpulsing: tuple[tuple[float, float], ...] = ()
    gate: tuple[float, float] | None = None
    local_oscillator: complex = 0j

    def __init__(
        self,
        *,
        transitions: Iterable[Sequence[int]] | Iterable[int] | None = None,
        window: Sequence[float] | None = None,
        filter: Filter | None = None,
        efficiency: float = 1.0,
        background: float = 0.0,
        dead_time: float = 0.0,
        jitter: float | Measurement | Sequence[ArrayLike] = 0.0,
        delay: float = 0.0,
        afterpulsing: Iterable[Sequence[float]] = (),
        gate: Sequence[float] | None = None,
        local_oscillator: complex = 0j,
    ) -> None:
        self._store(
            transitions=None if transitions is None else _checked_transitions(transitions),
            window=None if window is None else _checked_window(window),
            filter=None if filter is None else _checks.instance("filter", filter, Filter),
            efficiency=_checks.real_number("efficiency", efficiency, minimum=0, maximum=1),
            background=_checks.real_number("background", background, minimum=0),
            dead_time=_checks.real_number("dead_time", dead_time, minimum=0),
            jitter=checked_jitter(jitter),
            delay=_checks.real_number("delay", delay),
            afterpulsing=_checked_traps(afterpulsing),
            gate=None if gate is None else _checked_gate(gate),
            local_oscillator=_checked_amplitude(local_oscillator),
        )

    def __repr__(self) -> str:
        jitter = summary(self.jitter[0] if isinstance(self.jitter, tuple) else np.array(self.jitter))
        settings = {
            "transitions": None if self.transitions is None else reprlib.repr(self.transitions),
            "window": self.window,
            "filter": self.filter,
            "efficiency": None if self.efficiency == 1 else f"{self.efficiency:g}",
            "background": f"{self.background:g}" if self.background else None,
            "dead_time": f"{self.dead_time:g}" if self.dead_time else None,
            "jitter": jitter if self.jitter else None,
            "delay": f"{self.delay:g}" if self.delay else None,
            "afterpulsing": list(self.afterpulsing) or None,
            "gate": self.gate,
            "local_oscillator": f"{self.local_oscillator:g}" if self.local_oscillator else None,
        }
        return (
            f"Detector({', '.join(f'{key}={value}' for key, value in settings.items() if value is not None)})"
        )


def timing_error(detector: Detector) -> tuple[float, float]:
    """The mean and the standard deviation of what jitter and delay add to a count's time."""
    mean, deviation = mean_and_deviation(detector.jitter)
    return detector.delay + mean, deviation


def gate_within_period(gate: tuple[float, float], period: Fraction) -> tuple[Fraction, Fraction]:
    """When a gate opens and closes under a train. As in a measured record, it closes at the next sync."""
    start, stop = map(Fraction, gate)
    if start >= period:
        requirement, remedy = (
            f"open within the period of {float(period):g}",
            "time it from the period's start",
        )
        raise ValueError(_checks.refusal("detector.gate", requirement, str(gate), remedy))
    return start, min(stop, start + period, period)


def _checked_traps(value: object) -> tuple[tuple[float, float], ...]:
    traps = []
    for index, item in enumerate(_checks.sequence("afterpulsing", value, "(probability, lifetime) pairs")):
        name = f"afterpulsing[{index}]"
        probability, lifetime = _checks.pair(name, item, "a list of traps, such as [(0.01, 50e-9)]")
        traps.append(
            (
                _checks.real_number(f"the probability of {name}", probability, minimum=0, maximum=1),
                _checks.real_number(f"the lifetime of {name}", lifetime, positive=True),
            )
        )
    if (total := sum(probability for probability, _ in traps)) >= 1:
        requirement = "add up to less than 1, or else the afterpulses never end"
        remedy = "pass fractions, such as 0.01 for 1%"
        raise ValueError(_checks.refusal("afterpulsing's probabilities", requirement, f"{total:g}", remedy))
    return tuple(traps)


def _checked_gate(value: object) -> tuple[float, float]:
    start, stop = (_checks.real_number("gate", end) for end in _checks.pair("gate", value, "(start, stop)"))
    if start >= stop:
        remedy = "for a gate across the end of a train's period, let it start at a negative time"
        raise ValueError(_checks.refusal("gate", "have start < stop", f"({start}, {stop})", remedy))
    return start, stop


def _checked_amplitude(value: object) -> complex:
    if type(value) is complex and not value:
        return value
    if (amplitude := _checks.complex_array("local_oscillator", value)).ndim:
        got, remedy = _checks.described(value), "use ps.scan to vary it"
        raise TypeError(_checks.refusal("local_oscillator", "be one number", got, remedy))
    return complex(amplitude)


def _checked_transitions(value: object) -> tuple[int | tuple[int, ...], ...]:
    items = _checks.sequence("transitions", value, "(excited, ground) pairs or of indices")
    transitions = tuple(_checked_transition(f"transitions[{i}]", item) for i, item in enumerate(items))
    if len(set(map(type, transitions))) > 1:
        got, remedy = reprlib.repr(transitions), "use pairs for an Emitter and indices for a MasterEquation"
        raise ValueError(_checks.refusal("transitions", "be all pairs or all indices", got, remedy))
    for transition, count in Counter(transitions).items():
        if count > 1:
            got = f"{transition} repeated"
            raise ValueError(_checks.refusal("transitions", "be distinct", got, "list each one once"))
    return transitions


def _checked_transition(name: str, value: object) -> int | tuple[int, ...]:
    if not isinstance(value, Iterable):
        return _checks.integer(name, value, minimum=0)
    return tuple(
        _checks.integer(name, index, minimum=0) for index in _checks.pair(name, value, "(excited, ground)")
    )


def _checked_window(value: object) -> tuple[float, float]:
    ends = _checks.pair("window", value, "(low, high)")
    low, high = (_checks.real_number("window", end, finite=False) for end in ends)
    if low > high:
        raise ValueError(_checks.refusal("window", "have low <= high", f"({low}, {high})", "swap its ends"))
    return low, high
