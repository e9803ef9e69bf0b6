"""The one schedule of a call, from its lasers' envelopes, their beats and the detectors' gates."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from .. import _checks
from .detector import Detector, gate_within_period
from .lasers import Lasers, no_common_period
from .merging import common_period, merged, merged_until
from .schedule import DARK, LIT, Outline, Piece, Schedule, duration_of, once, piece_of, repeated
from .shapes import OFF, Shape

# A schedule that stops at the last time asked for goes on by this factor, so that this time lies inside it.
_MARGIN = Fraction(1025, 1024)
_ALWAYS = Schedule([], [LIT._replace(duration=Fraction(1))])
# The points of a sweep share this many of the latest schedules.
_REMEMBERED = 16


class PulseSequence:
    """What changes in time during one call."""

    def __init__(self, lasers: Lasers, detectors: Sequence[Detector] = ()) -> None:
        self._lasers, self._detectors = lasers, detectors
        self.gated = any(detector.gate for detector in detectors)
        self.trains = sorted({each.period for each in lasers.envelopes if each and each.period})
        self.varies = self.gated or any(lasers.envelopes) or any(lasers.beating)
        if self.varies:
            self._remembered = lru_cache(_REMEMBERED)(self._built)

    def schedule(
        self, settings: Mapping[str, float], *, until: float = math.inf, always_on: bool = False
    ) -> Schedule | None:
        """The schedule at these settings, which is right at least `until` that time. None if nothing varies.

        With `always_on`, trains and beats have been running for ever, and single pulses are long past.
        """
        if not self.varies:
            return None
        lasers = self._lasers
        offsets = tuple(map(float, lasers.offsets(settings))) if any(lasers.beating) else (0.0,) * len(lasers)
        if not (self.gated or any(lasers.envelopes) or any(offsets)):
            return None
        return self._remembered(offsets, until, always_on)

    def phase_jump(self) -> float:
        """The largest jump of an envelope, anywhere in the sweep, where the clock of its beat starts anew."""
        lasers, jumps = self._lasers, [0.0]
        for number, offset in enumerate(lasers.offsets(lasers.settings)):
            if np.any(offset) and (period := lasers.restarts(number)):
                envelope = lasers.envelopes[number]
                cycle = (envelope._schedule(always_on=True) if envelope else _ALWAYS).cycle or [DARK]
                ends = (cycle[0], 0.0), (cycle[-1], float(cycle[-1].duration))
                size = min(_modulus(piece, time) for piece, time in ends)
                jumps.append(size * float(abs(2 * np.sin(offset * period / 2)).max()))
        return max(jumps)

    def _built(self, offsets: tuple[float, ...], until: float, always_on: bool) -> Schedule:
        lasers = self._lasers
        tracks = [_ALWAYS if each is None else each._schedule(always_on) for each in lasers.envelopes]
        if len(tracks) == 1 and not (self.gated or offsets[0]):
            return tracks[0]
        tracks += [self._gate(detector) for detector in self._detectors if self.gated]
        restarts = [lasers.restarts(number) if offset else None for number, offset in enumerate(offsets)]

        def combine(start: Fraction, duration: Fraction, shapes: dict[int, Shape]) -> Piece:
            envelopes = [
                shapes[k].turning(offset, float(start % Fraction(restart) if restart else start))
                if k in shapes
                else OFF
                for k, (offset, restart) in enumerate(zip(offsets, restarts, strict=True))
            ]
            gates = tuple(number in shapes for number in range(len(lasers), len(tracks)))
            return piece_of(duration, *envelopes or [OFF], gates=gates)

        cuts = sorted(set(filter(None, restarts)))
        endless = {
            number: offset
            for number, offset in enumerate(offsets)
            if offset and not restarts[number] and lasers.envelopes[number] is None
        }
        if not (self.trains or endless):
            return merged(tracks, None, combine)
        period = lasers.period(self.trains, endless)
        if period is not None and until > max(duration_of(track.opening) for track in tracks) + period:
            return merged(tracks, period, combine, cuts)
        if until == math.inf:
            raise no_common_period(self.trains, list(endless.values()))
        return merged_until(tracks, _MARGIN * Fraction(until or np.finfo(float).tiny), combine, cuts)

    def _gate(self, detector: Detector) -> Schedule:
        """An envelope that is 1 while the gate is open. The gate sees times that include the delay."""
        if detector.gate is None:
            return _ALWAYS
        start, stop = (Fraction(time) - Fraction(detector.delay) for time in detector.gate)
        if not self.trains:
            return once(Outline([start, stop], lambda index, time: Shape(1.0)))
        if (period := common_period(self.trains)) is None:
            got, remedy = f"the periods {self.trains}", "put them in a ratio of small whole numbers"
            raise ValueError(_checks.refusal("laser", "have a common period for a gate", got, remedy))
        start, stop = (time - Fraction(detector.delay) for time in gate_within_period(detector.gate, period))
        return repeated(Outline([start, stop], lambda index, time: Shape(1.0)), period, always_on=True)


def _modulus(piece: Piece, time: float) -> float:
    """The modulus of a single envelope at this time of the piece."""
    return float(abs(np.asarray(piece.shape(np.array(time)) if callable(piece.shape) else piece.shape)))
