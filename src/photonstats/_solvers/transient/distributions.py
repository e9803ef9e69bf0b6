"""Count distributions, the coefficients of G(s) = sum_n p_n s^n.

Few counts come from G's Taylor series about s = 0. Many come from Fourier inversion, which for M counts gives

    sum_m p_(n + m M) = (1 / M) sum_k G(exp(i a_k)) exp(-i n a_k),    a_k = 2 pi k / M,

so the range of counts must hold the whole distribution. Abate and Whitt, Oper. Res. Lett. 12, 245 (1992).
"""

from contextlib import suppress
from math import ceil, expm1, floor, fsum, inf, isfinite, log, sqrt

import numpy as np
from scipy import fft, ndimage

from ..._arrays import Complexes, Floats
from ..._errors import ConvergenceError
from ..._numerics.approximation.fourier_inversion import characteristic_function
from ..._runtime.limits import MAX_COUNT, require_at_most, require_memory
from ..._runtime.progress import progress
from ..._runtime.threads import each
from ...physics.schedule import Schedule
from .choice import ALWAYS_DOUBLE_DOUBLE
from .moments import DECAY_FLOOR, generating_values, log_series
from .propagation import Reading, is_smooth, operations, propagate
from .series import Columns, Series
from .tilted_generator import TiltedGenerator

# The series keeps relative accuracy far into the tail, but costs the square of the count. It is used
# while it is the cheaper, or takes under about a second.
_ALWAYS_SERIES, _LONGEST_SERIES, _SERIES_OPERATIONS = 10, 256, 1e10
# The first guess at the range: the mean, give or take this many deviations and as many counts.
_MARGIN = 10
_WIDENING, _MAX_WIDENINGS = 3, 12
# A range is complete once it leaves out this much. Counts rarer than the second are trimmed off.
_LEFT_OUT, _TRIMMED = 1e-12, 1e-16
# In double-doubles, 1 less the probabilities has lost its ninth digit below the first size, and all below the
# second.
_CANCELLED, _ROUNDING = 1e-20, 1e-28
# How closely the transform must reproduce the mean and variance, in units of the range's width.
_ALIASING = 1e-11
_BYTES_PER_COUNT = 64
_LARGEST_LOG = 600
_PULSES_IN_A_GROUP = 8
# The transform's noise is measured over this many neighbouring counts.
_NEIGHBOURS = 65


def count_distribution(
    tilted: TiltedGenerator, schedule: Schedule | None, time: float, max_count: int | None
) -> tuple[Floats, float]:
    """p_0 .. p_max_count, and the probability of more counts. None picks the range."""
    times = np.array([time])
    if max_count is not None and _series_pays(tilted, max_count):
        probabilities, tail = _by_series(tilted, schedule, times, max_count)
        if abs(tail) < _CANCELLED and (further := _to_the_end_of_the_tail(tilted, schedule, probabilities)):
            longer, rest = _by_series(tilted, schedule, times, further)
            tail = fsum(longer[max_count + 1 :]) + rest * (rest > _ROUNDING)
        return probabilities, tail
    mean, half_second = log_series(tilted, schedule, times, 2)[:, 0]
    variance = max(mean + 2 * half_second, 0)
    reach = _MARGIN * (sqrt(variance) + min(1, abs(mean) ** (1 / _MARGIN)))
    ceiling = inf
    if _LONGEST_SERIES < mean < reach:
        # A blinking emitter's deviation is about its mean, but its counts end soon after the bright hump.
        ceiling = _highest_count(tilted, schedule, times, mean + reach)
    for _ in range(_MAX_WIDENINGS):
        top = min(mean + reach, ceiling)
        require_at_most("The range of counts", top, MAX_COUNT, "use a shorter time, or `moments`")
        low, high = max(floor(mean - reach), 0), max(ceil(top), 1)
        require_memory("This distribution", _BYTES_PER_COUNT * high, "use a shorter time, or `moments`")
        if _series_pays(tilted, high):
            probabilities, tail = _by_series(tilted, schedule, times, high)
            if tail <= _LEFT_OUT:
                return _cut(probabilities, max_count, mean)
        else:
            window = _by_fourier_inversion(tilted, schedule, times, low, high)
            if _is_complete(window, low, mean, variance):
                probabilities = np.concatenate([np.zeros(low), window])
                if time < high * tilted.dead_time:
                    probabilities[int(time / tilted.dead_time) + 2 :] = 0
                return _cut(probabilities, max_count, mean)
        reach, ceiling = _WIDENING * reach, _WIDENING * ceiling
    raise ConvergenceError(
        "No range of counts was found to hold the distribution. Use a shorter time, or `moments`."
    )


def _series_pays(tilted: TiltedGenerator, count: int) -> bool:
    affordable = count <= _LONGEST_SERIES and operations(tilted.size, count) <= _SERIES_OPERATIONS
    # A dead time's history grows with the length of the series.
    return count <= _ALWAYS_SERIES or (affordable and not tilted.dead_time)


def _to_the_end_of_the_tail(tilted: TiltedGenerator, schedule: Schedule | None, probabilities: Floats) -> int:
    """The count up to which a faint tail must be summed. It is 0 where the terms would be no more exact."""
    count, (before, last) = len(probabilities), np.append(1, probabilities)[-2:]
    if last <= 0 or is_smooth(schedule) or tilted.dead_time or tilted.size > ALWAYS_DOUBLE_DOUBLE:
        return 0
    # A margin for a fall that slows down.
    return (
        count + 2 + ceil(min(log(_LEFT_OUT) / log(last / before) if last < before else inf, count + _MARGIN))
    )


def _by_series(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, count: int
) -> tuple[Floats, float]:
    def read(columns: Columns) -> Reading:
        high, low = columns.x[:, :, 0, 0].tolist()
        tail = -fsum([-1.0, *high, *low]) if isfinite(sum(high) + sum(low)) else np.nan
        return Reading(np.array([*high, tail])[:, None], DECAY_FLOOR)

    values = propagate(tilted, Series(count + 1, shift=(-1.0,)), schedule, times, read)[:, 0]
    # The tail is a difference from 1, so its rounding error can have either sign.
    return values[:-1], 0.0 if -_LEFT_OUT < values[-1] <= 0 else float(values[-1])


def _by_fourier_inversion(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, low: int, high: int
) -> Floats:
    """p_low and on, to at least p_high. Counts outside that window are folded into it."""
    length = fft.next_fast_len(high - low + 1, real=True)
    with progress(length // 2 + 1, "sampling") as advance:

        def sample(angles: Floats) -> Complexes:
            values = np.empty(len(angles), complex)
            # s - 1, without the cancellation in cos - 1.
            shifts = -2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)

            def evaluate(index: int) -> None:
                values[index] = generating_values(tilted, schedule, times, complex(shifts[index]))[0]

            each(
                evaluate,
                range(len(angles)),
                count=len(angles),
                operations=len(angles) * operations(tilted.size, 4),
            )
            return values

        values = characteristic_function(sample, length, _largest_group(tilted, schedule), advance)
    return np.roll(fft.irfft(values.conj(), length), -low)


def _largest_group(tilted: TiltedGenerator, schedule: Schedule | None) -> int:
    """To emit exactly q photons at a time takes q emitting levels to count them off, or q pulses."""
    generator = tilted.generator
    emitting = np.count_nonzero(np.unique(generator.count_rates[0].indices) < generator.levels)
    return max(int(emitting), _PULSES_IN_A_GROUP if schedule else 1)


def _highest_count(tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, guess: float) -> float:
    """Chernoff's bound P(n or more) <= G(s) / s^n, at the largest s that a count of `guess` leaves finite."""
    log_s = _LARGEST_LOG / guess
    with suppress(ConvergenceError):
        if (value := generating_values(tilted, schedule, times, expm1(log_s))[0].real) > 0:
            return log(value / _TRIMMED) / log_s
    return inf


def _is_complete(window: Floats, low: int, mean: float, variance: float) -> bool:
    """Folding would show at the window's edges, or against the independently known mean and variance."""
    edge = max(len(window) // 50, 2)
    edges = max(abs(window[-edge:]).max(), abs(window[:edge]).max() if low else 0)
    offsets = (np.arange(len(window)) + (low - mean)) / len(window)
    misfit = max(abs(offsets @ window), abs(offsets**2 @ window - variance / len(window) ** 2))
    return bool(edges <= _ALIASING * window.max() and misfit <= _ALIASING)


def _cut(probabilities: Floats, max_count: int | None, mean: float) -> tuple[Floats, float]:
    # The transform's rounding noise has either sign, so the deepest dip nearby measures it.
    noise = -2 * ndimage.minimum_filter1d(probabilities, _NEIGHBOURS)
    probabilities[(abs(probabilities) <= noise) & (noise <= _ALIASING * probabilities.max())] = 0
    if max_count is None:
        beyond = abs(probabilities[:0:-1]).cumsum()
        max_count = int(np.count_nonzero(beyond > _TRIMMED * min(1, mean**2)))
    kept = np.zeros(max_count + 1)
    kept[: len(probabilities)] = probabilities[: max_count + 1]
    return kept, float(probabilities[max_count + 1 :].sum())
