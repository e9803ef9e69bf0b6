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
from .moments import DECAY_FLOOR, generating_values, log_series
from .propagation import Reading, operations, propagate
from .series import Columns, Series
from .tilted_generator import TiltedGenerator

# The Taylor series keeps its relative accuracy far into the tail, so it always serves up to this count.
_ALWAYS_SERIES = 10
# Its cost grows as the square of the count. Beyond this count Fourier inversion is always much cheaper.
_LONGEST_SERIES = 256
# Between those counts the series is used while it takes at most this many operations, or about a second.
_SERIES_OPERATIONS = 1e10
# The first guess at the range of counts is the mean, give or take this many deviations and as many counts.
_MARGIN = 10
# A range that proves too narrow is widened by this factor.
_WIDENING = 3
# After so many widenings the range is half a million times the first guess, and the search is given up.
_MAX_WIDENINGS = 12
# A range is complete once it leaves out no more than this probability.
_LEFT_OUT = 1e-12
# The end of the list is trimmed off as long as it holds less than this probability.
_TRIMMED = 1e-16
# The transform must reproduce the mean and the variance this closely, in units of the range's width.
_ALIASING = 1e-11
# The transform and its copies take about this much memory for each count.
_BYTES_PER_COUNT = 64
# The exponential of this is still safely within the range of a double.
_LARGEST_LOG = 600
# A sequence of up to this many pulses may emit its photons as one group.
_PULSES_IN_A_GROUP = 8
# The rounding noise of the transform is measured over this many neighbouring counts.
_NEIGHBOURS = 65


def count_distribution(
    tilted: TiltedGenerator, schedule: Schedule | None, time: float, max_count: int | None
) -> tuple[Floats, float]:
    """p_0 .. p_max_count, and the probability of more counts. With no `max_count`, the range is chosen."""
    times = np.array([time])
    if max_count is not None and _series_pays(tilted, max_count):
        return _by_series(tilted, schedule, times, max_count)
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
                probabilities[tilted.detector.most_counts(time, len(probabilities)) + 1 :] = 0
                return _cut(probabilities, max_count, mean)
        reach, ceiling = _WIDENING * reach, _WIDENING * ceiling
    raise ConvergenceError(
        "No range of counts was found to hold the distribution. Use a shorter time, or `moments`."
    )


def _series_pays(tilted: TiltedGenerator, count: int) -> bool:
    affordable = count <= _LONGEST_SERIES and operations(tilted.size, count) <= _SERIES_OPERATIONS
    # Behind a dead time a long series is too costly, since the history grows with its length.
    return count <= _ALWAYS_SERIES or (affordable and not tilted.detector.dead_time)


def _by_series(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, count: int
) -> tuple[Floats, float]:
    def read(columns: Columns) -> Reading:
        high, low = columns.x[:, :, 0, 0].tolist()
        tail = -fsum([-1.0, *high, *low]) if isfinite(sum(high) + sum(low)) else np.nan
        return Reading(np.array([*high, tail])[:, None], DECAY_FLOOR)

    values = propagate(tilted, Series(count + 1, tilt=(-1.0,)), schedule, times, read)[:, 0]
    # The tail is a difference from 1, so its rounding error can have either sign.
    return values[:-1], 0.0 if -_LEFT_OUT < values[-1] <= 0 else float(values[-1])


def _by_fourier_inversion(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, low: int, high: int
) -> Floats:
    """The probabilities from `low` counts to at least `high`. Other counts are aliased into that window."""
    length = fft.next_fast_len(high - low + 1, real=True)
    with progress(length // 2 + 1, "sampling") as advance:

        def sample(angles: Floats) -> Complexes:
            values = np.empty(len(angles), complex)
            # This is s - 1, written so that cos - 1 does not cancel.
            tilts = -2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles)

            def evaluate(index: int) -> None:
                values[index] = generating_values(tilted, schedule, times, complex(tilts[index]))[0]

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
    """The most photons that can come as a group of fixed size: one for each emitting level, or each pulse."""
    generator = tilted.generator
    emitting = np.count_nonzero(np.unique(generator.count_rates[0].indices) < generator.levels)
    return max(int(emitting), _PULSES_IN_A_GROUP if schedule else 1)


def _highest_count(tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, guess: float) -> float:
    """A count beyond which no probability is left, by Chernoff's bound P(n or more) <= G(s) / s^n.

    The value of s is the largest at which G stays finite if the counts reach `guess`.
    """
    log_s = _LARGEST_LOG / guess
    with suppress(ConvergenceError):
        if (value := generating_values(tilted, schedule, times, expm1(log_s))[0].real) > 0:
            return log(value / _TRIMMED) / log_s
    return inf


def _is_complete(window: Floats, low: int, mean: float, variance: float) -> bool:
    """Aliasing would show at the window's edges, or against the independently known mean and variance."""
    edge = max(len(window) // 50, 2)
    edges = max(abs(window[-edge:]).max(), abs(window[:edge]).max() if low else 0)
    offsets = (np.arange(len(window)) + (low - mean)) / len(window)
    misfit = max(abs(offsets @ window), abs(offsets**2 @ window - variance / len(window) ** 2))
    return bool(edges <= _ALIASING * window.max() and misfit <= _ALIASING)


def _cut(probabilities: Floats, max_count: int | None, mean: float) -> tuple[Floats, float]:
    """The probabilities up to `max_count`, without rounding noise, and the sum of the rest."""
    # The transform's rounding noise has either sign, so the deepest dip nearby measures it.
    noise = -2 * ndimage.minimum_filter1d(probabilities, _NEIGHBOURS)
    probabilities[(abs(probabilities) <= noise) & (noise <= _ALIASING * probabilities.max())] = 0
    if max_count is None:
        beyond = abs(probabilities[:0:-1]).cumsum()
        max_count = int(np.count_nonzero(beyond > _TRIMMED * min(1, mean**2)))
    kept = np.zeros(max_count + 1)
    kept[: len(probabilities)] = probabilities[: max_count + 1]
    return kept, float(probabilities[max_count + 1 :].sum())
