"""All the photons that one pulse brings, however long the emitter glows after it.

The binomial moments S_k = <n! / (k! (n - k)!)> are followed until they stop changing. For faint light,
Bonferroni's inequalities give the brightness: 0 <= (1 - p_0) - (S_1 - S_2) <= S_3.
See Feller, An Introduction to Probability Theory and Its Applications I (Wiley, 1968), chapter 4.
"""

from fractions import Fraction
from math import frexp, ldexp, log
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ....physics.schedule import DARK, Schedule, duration_of
from ..choice import ALWAYS_DOUBLE_DOUBLE
from ..methods.propagator import Precision, Run
from ..methods.taylor import Taylor
from ..propagation import Reading, is_smooth, propagate
from ..series import Columns, Series
from ..tilted_generator import COUNTER, TiltedGenerator
from .problem import Problem, closure
from .stepped import SteppedStates
from .time_scales import fastest_rate

# The afterglow is looked at after each of these numbers of radians of the fastest rate.
_RADIANS = 2.0 ** np.arange(0, 55, 3)
# Later times would overflow.
_LONGEST = 1e307
# The afterglow is over once this share of the photons is left. A series for 1 - p_0 may leave out as much.
_LEFT = 1e-13
# Rounding the Hamiltonian and the jumps lets a dark state shine at up to this share of the emission rate.
_LEAK = 1e-30
# Rounding a bath's eigenbasis leaves a steady glow of up to this share of the fastest rate.
_GLOW = 1e-14
# Such a glow is put down to rounding only if it adds less than this share to the photons of the pulse.
_HARMLESS = 1e-10
# The coordinates that can still give light are empty once they hold this share of the most that they held.
_EMPTY = 1e-15
# They are looked at this often during each stretch of the pulse.
_LOOKS = 16
# They are stepped for no more than this many radians after it.
_MOST_STEPPED = 2**14
# Higher moments are verified down to this share of those of a Poisson stream.
_MOMENT_FLOOR = 1e-12
# Under a smooth pulse, whose steps are in doubles, they are verified down to this share.
_SMOOTH_MOMENT_FLOOR = 1e-5


class Totals(NamedTuple):
    """The binomial `moments` S_1, S_2, ... and the length of the `afterglow`.

    That is a power of two, or infinite if the light never ends.
    """

    moments: Floats
    afterglow: float

    @property
    def faint_brightness(self) -> float | None:
        """1 - p_0 from three moments, if they are enough. For light so faint, 1 - p_0 itself would cancel."""
        mean, second, third = self.moments
        return float(mean - second) if abs(third) <= _LEFT * abs(mean) else None


def totals(tilted: TiltedGenerator, schedule: Schedule, order: int, *, rounded_bath: bool) -> Totals:
    """The moments up to this order, which is at most 3, for a schedule that ends in a constant piece.

    A `rounded_bath` has its rates from eigenvectors that were computed in doubles, so that it excites the
    emitter a little for ever.
    """
    pulse = float(duration_of(schedule.opening))
    fastest = max(fastest_rate(tilted, piece) for piece in (*schedule.opening, schedule.last or DARK))
    waits = np.ldexp(_RADIANS, -np.frexp(fastest)[1])
    waits = waits[waits < _LONGEST]
    share = _SMOOTH_MOMENT_FLOOR if is_smooth(schedule) else _MOMENT_FLOOR

    def binomial_moments(columns: Columns) -> Reading:
        moments = columns.x[0, 1:, 0]
        mean = abs(moments[0, -1])
        # The third only bounds what the first two leave out of 1 - p_0.
        return Reading(moments, np.array([[mean], [share * mean**2], [mean]])[:order])

    if tilted.size > ALWAYS_DOUBLE_DOUBLE and (afterglow := _emptied(tilted, schedule, fastest)):
        waits = np.array([afterglow])
    moments = propagate(tilted, Series(order + 1), schedule, pulse + waits, binomial_moments)
    if len(waits) == 1:
        return Totals(moments[:, 0], float(waits[0]))
    gains = abs(np.diff(moments[0]))
    glow = gains[-1] / (waits[-1] - waits[-2])
    glow *= rounded_bath and glow <= _GLOW * fastest
    allowed = _LEFT * abs(moments[0, 1:]) + (_LEAK * tilted.norms[COUNTER] + 2 * glow) * waits[1:]
    first_dark = np.flatnonzero(gains > allowed).max(initial=-1) + 1
    ended = first_dark < len(gains) and glow * waits[first_dark] <= _HARMLESS * abs(moments[0, first_dark])
    return Totals(moments[:, first_dark], float(waits[first_dark]) if ended else np.inf)


def _emptied(tilted: TiltedGenerator, schedule: Schedule, fastest: float) -> float | None:
    """The time after the pulse at which nothing is left that could give light, if a few steps reach it.

    That spares a large emitter the search through all later times.
    """
    if not fastest * -log(_EMPTY) < _MOST_STEPPED * tilted.norms[COUNTER]:
        return None
    problem, last = Problem(tilted, with_afterglow(schedule, 1 / fastest), []), schedule.last or DARK
    row = problem.restricted(tilted.generator.count_rates[0].dense().swapaxes(1, 2)).ravel()
    live = closure(abs(problem.generator(last)[0]).T, row != 0, tilted.generator.basis.levels)
    if live[0]:
        return None
    states = SteppedStates(problem, perturbed=False)
    seen = [states(k, np.linspace(0, each.duration, _LOOKS)) for k, each in enumerate(problem.stretches[:-1])]
    state = states(len(seen), np.zeros(1))
    largest, taylor = (
        abs(np.concatenate([*seen, state])[:, live]).max(initial=0),
        Taylor(Run(tilted, Series(), Precision.DOUBLE)),
    )
    columns, waited, wait = problem.columns(state), 0.0, ldexp(1.0, -frexp(fastest)[1])
    while wait * fastest <= _MOST_STEPPED:
        columns = taylor.evolve(last, columns, np.array([wait - waited]), np.zeros(1, int))
        left = abs(problem.states(columns)[:, live]).max(initial=0)
        if left <= _EMPTY * (largest := max(largest, left)):
            return wait
        waited, wait = wait, 2 * wait
    return None


def brightness(tilted: TiltedGenerator, schedule: Schedule, afterglow: float) -> float:
    """The probability of at least one count before the afterglow is over."""

    def lit(columns: Columns) -> Reading:
        return Reading((1 - columns.x[0, :, 0]) - columns.x[1, :, 0])

    end = np.array([float(duration_of(schedule.opening)) + afterglow])
    return float(propagate(tilted, Series.at(-1.0), schedule, end, lit).item())


def with_afterglow(schedule: Schedule, length: float) -> Schedule:
    """The opening of the schedule, followed by its last piece for this long."""
    return Schedule([*schedule.opening, (schedule.last or DARK)._replace(duration=Fraction(length))], [])
