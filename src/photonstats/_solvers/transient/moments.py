"""What is read off a propagated series: moments, cumulants, the generating function, rates and states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Complexes, DoubleDoubles, Floats
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ...physics.schedule import LIT, Schedule, duration_of
from ..orders import HIGHEST_CONVERTED, cumulants_from_factorial, exponential_weights, factorials
from .pivoting import PivotCheck, on_a_full_pivot
from .propagation import Reading, is_smooth, propagate, smooth_duration, verified
from .series import Columns, Series, add_into
from .tilted_generator import TiltedGenerator
from .timeline import Timeline

# Cumulants are verified down to the first share of the mean, which leaves an error below the mean's own
# rounding. Q may be far smaller, so the factorial ones go on to k! times the second share. The doubles
# of a smooth drive end at the third.
_CUMULANT_FLOOR, _FACTORIAL_FLOOR, _SMOOTH_CUMULANT_FLOOR = 1e-6, 1e-16, 1e-5
# Probabilities and rates, which decay or pass through zero, are verified down to this share of their largest.
DECAY_FLOOR = 1e-2
# No rate is verified on a smaller scale than this share of the emission rate, which leaves 1e-30 of it.
_FAINTEST_RATE = 1e-18
# A state that serves only to check the model's validity is verified on this scale, which leaves about 1e-5.
_VALIDITY_FLOOR = 1e5


class WindowMoments(NamedTuple):
    """Orders or levels, then times."""

    factorial_moments: Floats
    factorial_cumulants: Floats
    cumulants: Floats
    rate: Floats
    populations: Floats
    # The size of the rate while it lasted, which sets the rounding error of a decayed one.
    rate_scale: float


def count_moments(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, order: int
) -> WindowMoments:
    from ..._numerics.double_double.power_series import series_exp

    generator, scale = tilted.generator, factorials(order)[:, None]
    converted = order <= HIGHEST_CONVERTED
    duration = min(times.max(initial=0) or np.inf, smooth_duration(schedule) or np.inf)
    # The count rate is a sum of a few functionals of the state, whose weights may depend on time.
    weights = _rate_weights(tilted, schedule, times)
    sizes = abs(weights).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)

    def rate_scale(rate: Floats, mean: Floats) -> float:
        faintest = _FAINTEST_RATE * generator.count_rates[0].row_norms()[0]
        return float(max(abs(rate).max(initial=0), abs(mean).max(initial=0) / duration, faintest))

    def read(columns: Columns) -> Reading:
        log, states = _log_trace(columns), tilted.states(columns.x[:, 0])
        rates = (tilted.rate_rows @ states)[0]
        # Where the count is nearly certain, its variance is a small difference of two factorial cumulants.
        # It is taken in double-doubles, and only those two are verified.
        variance = (log[:, 1] + 2 * log[:, min(order, 2)]).sum(axis=0, keepdims=True)
        rows = [log[0, 1:], variance, rates, states[0, : generator.levels]]
        floors: list[Floats | float] = [
            cumulant_floor(log[0, 1:], schedule),
            np.inf,
            DECAY_FLOOR * rate_scale(sizes * rates, log[0, 1]) / sizes,
            _VALIDITY_FLOOR,
        ]
        if converted:
            rows.append(np.where(columns.log[0, 1] == 0, columns.x[0, 1:, 0], series_exp(log, 1.0)[0, 1:]))
            floors.append(_moment_floor(rows[-1], schedule))
        floor = [np.broadcast_to(floor, row.shape) for floor, row in zip(floors, rows, strict=True)]
        return Reading(np.concatenate(rows), np.concatenate(floor))

    def read_moments(columns: Columns) -> Reading:
        return Reading(columns.x[0, 1:, 0], _moment_floor(columns.x[0, 1:, 0], schedule))

    values = propagate(tilted, Series(order + 1, centred=True), schedule, times, read)
    factorial_cumulants, variance, rates, populations, moments = np.split(
        values, np.cumsum([order, 1, len(weights), generator.levels])
    )
    rate = (weights * rates).sum(axis=0)
    factorial_cumulants = scale * factorial_cumulants
    if converted:
        cumulants = cumulants_from_factorial(factorial_cumulants)
        cumulants[1:2] = variance
    else:
        moments = propagate(tilted, Series(order + 1), schedule, times, read_moments)
        cumulants = scale * log_series(tilted, schedule, times, order, exponential_weights(order))
    return WindowMoments(
        scale * moments,
        factorial_cumulants,
        cumulants,
        rate,
        populations,
        rate_scale(weights * rates, cumulants[0]),
    )


def _rate_weights(tilted: TiltedGenerator, schedule: Schedule | None, times: Floats) -> Floats:
    """The factor of each of `tilted.rate_rows` in the count rate at each time."""
    weights = tilted.rate_weights(LIT.shape, times)
    if schedule is not None and tilted.counter_varies:
        for piece, places, since in schedule.locate(times):
            weights[:, places] = tilted.rate_weights(piece.shape, since)
    return weights


def log_series(
    tilted: TiltedGenerator,
    schedule: Schedule | None,
    times: Floats,
    order: int,
    weights: tuple[float, ...] = (1.0,),
) -> Floats:
    """The coefficients 1 .. order of ln G at each time."""

    def read(columns: Columns) -> Reading:
        log = _log_trace(columns)[0, 1:]
        return Reading(log, cumulant_floor(log, schedule, weights))

    return propagate(tilted, Series(order + 1, weights, centred=True), schedule, times, read)


def train_rates(
    tilted: TiltedGenerator, schedule: Schedule, order: int, weights: tuple[float, ...] = (1.0,)
) -> Floats:
    """The same coefficients per unit time, long after a pulse train has begun."""
    period = float(duration_of(schedule.cycle))

    def read(_: DoubleDoubles, gain: Floats) -> Reading:
        return Reading(gain, cumulant_floor(gain, schedule, weights))

    return _settled(tilted, Series(order + 1, weights, centred=True), schedule, read)[:, 0] / period


def train_state(
    tilted: TiltedGenerator, schedule: Schedule, *, coherences: bool, counted: bool = False
) -> DoubleDoubles:
    """The state at the start of each period, long after a pulse train has begun.

    If it is to be `counted`, its mean count is verified too: the doubles of a smooth pulse can spoil a faint
    population that relaxes slowly.
    """
    series = Series(2, centred=True) if counted and is_smooth(schedule) else Series()

    def read(state: DoubleDoubles, gain: Floats) -> Reading:
        values = np.vstack([state.reshape(-1, 1), gain])
        return Reading(values, np.arange(len(values))[:, None] < state.size)

    values = _settled(tilted, series, schedule, read, coherences=coherences)
    return values[: 2 * tilted.size].reshape(2, -1, 1)


def _settled(
    tilted: TiltedGenerator,
    series: Series,
    schedule: Schedule,
    read: Callable[[DoubleDoubles, Floats], Reading],
    *,
    coherences: bool = False,
) -> Floats:
    """What `read` makes of a train's long-time state, and of what ln G gains in a period."""

    def attempt(tilted: TiltedGenerator, check_pivot: PivotCheck) -> Floats:
        def reading(timeline: Timeline) -> Reading:
            columns, periods = timeline.settled()
            check_pivot(timeline.run, state := tilted.states(columns.x[:, 0, :, :1]))
            # A bright start may have left far more in ln G than a faint state adds.
            return read(state, np.diff(_log_trace(columns)[:, 1:]).sum(axis=0) / periods)

        return verified(tilted, series, schedule, np.inf, reading, coherences=coherences)

    return on_a_full_pivot(tilted, attempt)


def states_at(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, *, coherences: bool = True
) -> Floats:
    """The coordinates of the density matrix at each time."""
    return propagate(
        tilted,
        Series(),
        schedule,
        times,
        lambda columns: Reading(tilted.states(columns.x[:, 0])[0], 1.0 if coherences else _VALIDITY_FLOOR),
        coherences=coherences,
    )


def generating_values(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, *shift: complex
) -> Complexes:
    """G at s = 1 + sum(shift), at each time."""

    def read(columns: Columns) -> Reading:
        parts = columns.x[0, :, 0]
        return Reading(parts, abs(parts).max(axis=0) + DECAY_FLOOR)

    real, *imaginary = propagate(tilted, Series.at(*shift), schedule, times, read)
    return np.asarray(real + 1j * sum(imaginary))


def rate_after(
    tilted: TiltedGenerator, functional: SparseMatrix, delays: Floats, scale: float, *, uninterrupted: bool
) -> Floats:
    """A count rate of about the size `scale`. If `uninterrupted`, the next count's."""

    def read(columns: Columns) -> Reading:
        rate = (functional @ tilted.states(columns.x[:, 0]))[0]
        return Reading(rate, DECAY_FLOOR * scale)

    return np.asarray(
        propagate(tilted, Series.at(-1.0) if uninterrupted else Series(), None, delays, read)[0]
    )


def _log_trace(columns: Columns) -> DoubleDoubles:
    from ..._numerics.double_double.power_series import series_log

    log = series_log(columns.x[:, :, 0].copy())
    add_into(log, columns.log)
    return log


def _moment_floor(series: Floats, schedule: Schedule | None) -> Floats:
    """A share of a Poisson stream's moments, or of the mean. A single photon's are zero beyond the first."""
    poisson = (abs(series[0]) / np.arange(1, len(series) + 1)[:, None]).cumprod(axis=0)
    poisson = np.minimum(poisson, abs(series[0]))
    return np.asarray((_SMOOTH_CUMULANT_FLOOR if is_smooth(schedule) else _FACTORIAL_FLOOR) * poisson)


def cumulant_floor(log: Floats, schedule: Schedule | None, weights: tuple[float, ...] = (1.0,)) -> Floats:
    mean, order = abs(log[0]), len(log)
    if is_smooth(schedule):
        return np.asarray(_SMOOTH_CUMULANT_FLOOR * mean * np.minimum(mean, 1) ** np.arange(order)[:, None])
    shares = np.minimum(_CUMULANT_FLOOR / factorials(order), _FACTORIAL_FLOOR if len(weights) == 1 else 1)
    return np.asarray(shares[:, None] * mean)
