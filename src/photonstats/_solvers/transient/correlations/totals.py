"""All the photons that one pulse brings, however long the emitter glows after it.

The binomial moments S_k = <n! / (k! (n - k)!)> are followed until they stop changing. For faint light,
Bonferroni's inequalities give the brightness: 0 <= (1 - p_0) - (S_1 - S_2) <= S_3.
Feller, An Introduction to Probability Theory and Its Applications I (Wiley, 1968), chapter 4.
"""

from typing import NamedTuple

import numpy as np

from ....physics.schedule import DARK, Schedule, duration_of
from ..propagation import Reading, is_smooth, propagate
from ..series import Columns, Series
from ..tilted_generator import COUNTER, TiltedGenerator
from .flow import fastest_rate

# The afterglow is looked at after these many radians of the fastest rate.
_RADIANS = 2.0 ** np.arange(0, 55, 3)
_LONGEST = 1e307
# It is over once this share of the photons is left. The same share is left out of a series for 1 - p_0.
_LEFT = 1e-13
# Rounding lets a dark state shine at up to this share of the emission rate.
_LEAK = 1e-30
# Higher moments are verified down to this share of a Poisson stream's, for exact and for smooth pulses.
_MOMENT_FLOOR, _SMOOTH_MOMENT_FLOOR = 1e-12, 1e-5


class Totals(NamedTuple):
    """<n>, <n (n - 1)> and 1 - p_0. The `afterglow` is a power of two, or infinite if it never ends."""

    mean: float
    pairs: float
    brightness: float
    afterglow: float


def totals(tilted: TiltedGenerator, schedule: Schedule) -> Totals:
    pulse = float(duration_of(schedule.opening))
    fastest = max(fastest_rate(tilted, piece) for piece in (*schedule.opening, DARK))
    waits = np.ldexp(_RADIANS, -np.frexp(fastest)[1])
    waits = waits[waits < _LONGEST]
    share = _SMOOTH_MOMENT_FLOOR if is_smooth(schedule) else _MOMENT_FLOOR

    def binomial_moments(columns: Columns) -> Reading:
        moments = columns.x[0, 1:, 0]
        mean = abs(moments[0, -1])
        # The third only bounds what the first two leave out of 1 - p_0.
        return Reading(moments, np.array([[mean], [share * mean**2], [mean]]))

    def lit(columns: Columns) -> Reading:
        return Reading((1 - columns.x[0, :, 0]) - columns.x[1, :, 0])

    means, seconds, thirds = propagate(tilted, Series(4), schedule, pulse + waits, binomial_moments)
    allowed = _LEFT * abs(means).max() + _LEAK * tilted.norms[COUNTER] * waits[1:]
    first_dark = np.flatnonzero(abs(np.diff(means)) > allowed).max(initial=-1) + 1
    mean, second, third = (float(each[first_dark]) for each in (means, seconds, thirds))
    if first_dark == len(means) - 1:
        return Totals(mean, 2 * second, 1.0, np.inf)
    afterglow = float(waits[first_dark])
    # Where 1 - p_0 would cancel, Bonferroni's inequalities bound the rest of its series by the next term.
    if abs(third) <= _LEFT * abs(mean):
        return Totals(mean, 2 * second, mean - second, afterglow)
    brightness = propagate(tilted, Series.at(-1.0), schedule, np.array([pulse + afterglow]), lit)
    return Totals(mean, 2 * second, brightness.item(), afterglow)
