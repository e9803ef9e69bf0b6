"""What is read off a propagated series: moments, cumulants, the generating function, rates and states."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Complexes, DoubleDoubles, Floats
from ..._errors import ConvergenceError
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ...physics.schedule import LIT, Schedule, duration_of
from ..orders import HIGHEST_CONVERTED, cumulants_from_factorial, exponential_weights, factorials
from .methods.drive import counting_rate
from .methods.propagator import Precision, Run
from .pivoting import PivotCheck, on_a_full_pivot
from .propagation import Reading, is_smooth, propagate, smooth_duration, verified
from .series import Columns, Series, add_into
from .tilted_generator import UNDRIVEN, TiltedGenerator
from .timeline import Timeline

# Cumulants are verified down to this share of the mean, which leaves an error below the mean's own rounding.
_CUMULANT_FLOOR = 1e-6
# Mandel's Q may be far smaller, so a factorial cumulant of order k is verified down to k! times this share.
_FACTORIAL_FLOOR = 1e-16
# A smooth pulse is stepped through in doubles, which verify cumulants only down to this share.
_SMOOTH_CUMULANT_FLOOR = 1e-5
# Probabilities and rates, which decay or pass through zero, are verified down to this share of their largest.
DECAY_FLOOR = 1e-2
# No rate is verified on a smaller scale than this share of the emission rate, which leaves 1e-30 of it.
_FAINTEST_RATE = 1e-18
# A state that serves only to check the model's validity is verified on this scale, which leaves about 1e-5.
_VALIDITY_FLOOR = 1e5
# Within this many times the shortest time scale, the rounding in an empty pivot adds no visible light.
_PIVOT_REACH = 1e3
# An average over a beat first takes this many times for each step that resolves the beat.
_SAMPLES_PER_STEP = 16
# It takes no more times than this.
_MOST_SAMPLES = 2**18
# The averages over its even and over its odd times must agree this closely.
_AVERAGE_TOLERANCE = 1e-9


class WindowMoments(NamedTuple):
    """The last two axes are the points of a batch and the times. Any other is the order or the level."""

    factorial_moments: Floats
    factorial_cumulants: Floats
    cumulants: Floats
    rate: Floats
    populations: Floats
    # The size of each point's rate while it lasted, which sets the rounding error of a rate that has decayed.
    rate_scale: Floats


def count_moments(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, order: int
) -> WindowMoments:
    """The moments up to `order` of the number of counts between time 0 and each of the ascending `times`."""
    generator, scale, converted = tilted.generator, factorials(order)[:, None], order <= HIGHEST_CONVERTED
    duration = min(times.max(initial=0) or np.inf, smooth_duration(schedule) or np.inf)
    faintest = _FAINTEST_RATE * generator.count_rates[0].row_norms()[0]
    # The count rate is a sum of a few functionals of the state, whose weights may depend on time.
    weights = _rate_weights(tilted, schedule, times)
    sizes = abs(weights).max(axis=2, keepdims=True, initial=np.finfo(float).tiny)

    def by_point(rows: Floats) -> Floats:
        return rows.reshape(*rows.shape[:-1], tilted.points, rows.shape[-1] // tilted.points)

    def rate_scale(rates: Floats, mean: Floats) -> Floats:
        largest = abs(sizes * by_point(rates)).max(axis=(0, 2), initial=faintest)
        return np.asarray(np.maximum(largest, abs(by_point(mean)).max(axis=1, initial=0) / duration)[:, None])

    def read(tilted: TiltedGenerator, columns: Columns) -> Reading:
        log, states = _log_trace(columns), tilted.states(columns.x[:, 0])
        rates = (tilted.rate_rows @ states)[0]
        # Where the count is nearly certain, its variance is a small difference of two factorial cumulants.
        # It is taken in double-doubles, and only those two are verified.
        variance = (log[:, 1] + 2 * log[:, min(order, 2)]).sum(axis=0, keepdims=True)
        rate_floor = (DECAY_FLOOR * rate_scale(rates, log[0, 1]) / sizes)[..., 0]
        rows = [log[0, 1:], variance, rates, states[0, : generator.levels]]
        floors: list[Floats | float] = [
            cumulant_floor(log[0, 1:], schedule),
            np.inf,
            rate_floor.repeat(columns.width // tilted.points, axis=1),
            _VALIDITY_FLOOR,
        ]
        if converted:
            rows.append(_trace(columns)[0, 1:])
            floors.append(_moment_floor(rows[-1], schedule))
        floor = [np.broadcast_to(floor, row.shape) for floor, row in zip(floors, rows, strict=True)]
        return Reading(np.concatenate(rows), np.concatenate(floor))

    def read_moments(_: TiltedGenerator, columns: Columns) -> Reading:
        return Reading(columns.x[0, 1:, 0], _moment_floor(columns.x[0, 1:, 0], schedule))

    terms = None
    if generator.contractive and not tilted.detector and not is_smooth(schedule):
        # No coefficient of G has larger terms than those of light that is always as bright as it can be.
        pieces = [piece for part in schedule or () for piece in part] or [LIT]
        brightest = max(counting_rate(tilted, piece) for piece in pieces)
        powers = (1 + brightest * times.max(initial=0)) ** np.arange(1.0, order + 1)
        ordinary = [0.0], tilted.rate_rows.row_norms(), np.ones(generator.levels)
        terms = np.concatenate([powers, *ordinary, powers[: order * converted]])[:, None]
    values = _counted(tilted, Series(order + 1, centred=True), schedule, times, read, terms)
    factorial_cumulants, variance, rates, populations, moments = np.split(
        values, np.cumsum([order, 1, len(weights), generator.levels])
    )
    factorial_cumulants = scale * factorial_cumulants
    if converted:
        cumulants = cumulants_from_factorial(factorial_cumulants)
        cumulants[1:2] = variance
    else:
        moments = _counted(tilted, Series(order + 1), schedule, times, read_moments)
        cumulants = scale * log_series(tilted, schedule, times, order, exponential_weights(order))
    return WindowMoments(
        by_point(scale * moments),
        by_point(factorial_cumulants),
        by_point(cumulants),
        (weights * by_point(rates)).sum(axis=0),
        by_point(populations),
        rate_scale(rates, cumulants[0]),
    )


def _rate_weights(tilted: TiltedGenerator, schedule: Schedule | None, times: Floats) -> Floats:
    """The factor of each of `tilted.rate_rows` in the count rate, as (rows, points, times)."""
    weights = tilted.rate_weights(LIT.shape, np.tile(times, (tilted.points, 1)))
    if schedule is not None and tilted.counter_varies:
        for piece, places, since in schedule.locate(times):
            weights[..., places] = tilted.rate_weights(piece.shape, np.tile(since, (tilted.points, 1)))
    return weights


def _counted(
    tilted: TiltedGenerator,
    series: Series,
    schedule: Schedule | None,
    times: Floats,
    read: Callable[[TiltedGenerator, Columns], Reading],
    terms: Floats | None = None,
) -> Floats:
    """As `propagate`, with a pivot whose level does not end up empty in a long window."""

    def attempt(tilted: TiltedGenerator, check_pivot: PivotCheck) -> Floats:
        def check(run: Run, columns: Columns) -> None:
            if run.precision is Precision.DOUBLE_DOUBLE:
                count = columns.width // tilted.points
                check_pivot(run, tilted.states(columns.x[:, 0, :, count - 1 :: count]))

        long = tilted.norms[UNDRIVEN] * times.max(initial=0) > _PIVOT_REACH
        at_risk = long and not tilted.detector
        return propagate(
            tilted,
            series,
            schedule,
            times,
            partial(read, tilted),
            check=check if at_risk else None,
            terms=terms,
        )

    return on_a_full_pivot(tilted, attempt, restart=False)


def log_series(
    tilted: TiltedGenerator,
    schedule: Schedule | None,
    times: Floats,
    order: int,
    weights: tuple[float, ...] = (1.0,),
) -> Floats:
    """The coefficients 1 .. order of ln G at each time."""

    def read(_: TiltedGenerator, columns: Columns) -> Reading:
        log = _log_trace(columns)[0, 1:]
        return Reading(log, cumulant_floor(log, schedule, weights))

    return _counted(tilted, Series(order + 1, weights, centred=True), schedule, times, read)


def train_rates(
    tilted: TiltedGenerator, schedule: Schedule, order: int, weights: tuple[float, ...] = (1.0,)
) -> tuple[Floats, Floats]:
    """The same coefficients per unit time, long after a train or a beat has begun.

    With them comes the state at the start of a period, as one column that is good enough to judge validity.
    """
    period = float(duration_of(schedule.cycle))

    def read(state: DoubleDoubles, gain: Floats) -> Reading:
        floors = cumulant_floor(gain, schedule, weights), np.full(state[0].shape, _VALIDITY_FLOOR)
        return Reading(np.vstack([gain, state[0]]), np.vstack(floors))

    values = _settled(tilted, Series(order + 1, weights, centred=True), schedule, read)
    return values[:order, 0] / period, values[order:]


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
            floquet = timeline.floquet(None)
            columns, periods = floquet.settled(Columns.of(tilted.start, series.blocks))
            check_pivot(timeline.run, state := tilted.states(columns.x[:, 0, :, :1]))
            # A bright start may have left far more in ln G than a faint state adds.
            found = read(state, np.diff(_log_trace(columns)[:, 1:]).sum(axis=0) / periods)
            return found._replace(memory=floquet.memory * float(duration_of(schedule.cycle)))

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


def mean_state(tilted: TiltedGenerator, beat: Schedule) -> Floats:
    """The average over one period of a state that the `beat` restores, as one column.

    The trapezoid rule converges exponentially for a smooth periodic function, so the error of a rule is far
    below its distance from the rule with half as many times.
    """
    period, once = float(duration_of(beat.cycle)), Schedule(beat.cycle, [])
    count = _SAMPLES_PER_STEP * sum(piece.steps for piece in beat.cycle)
    while count <= _MOST_SAMPLES:
        states = states_at(tilted, once, np.arange(count) * (period / count))
        if abs((states[:, ::2] - states[:, 1::2]).mean(axis=1)).max() <= _AVERAGE_TOLERANCE:
            return np.asarray(states.mean(axis=1, keepdims=True))
        count *= 4
    raise ConvergenceError(
        "The state changes too often within one beat to be averaged. Use a faster beat, or give times."
    )


def generating_values(
    tilted: TiltedGenerator, schedule: Schedule | None, times: Floats, *tilt: complex
) -> Complexes:
    """G at s = 1 + sum(tilt), at each time."""

    def read(columns: Columns) -> Reading:
        parts = columns.x[0, :, 0]
        return Reading(parts, abs(parts).max(axis=0) + DECAY_FLOOR)

    real, *imaginary = propagate(tilted, Series.at(*tilt), schedule, times, read)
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


def _trace(columns: Columns) -> DoubleDoubles:
    """The series of G. Going through ln G would cancel the powers of a large mean."""
    from ..._numerics.double_double.power_series import divide_series

    trace = columns.x[:, :, :1].copy()
    # G is 1 at s = 1. Behind a detector, that place holds only the probability that it is awake.
    trace[0, 0], trace[1, 0] = 1, 0
    divide_series(trace, -columns.log)
    return trace[:, :, 0]


def _log_trace(columns: Columns) -> DoubleDoubles:
    """The series of ln G."""
    from ..._numerics.double_double.power_series import series_log

    log = series_log(columns.x[:, :, 0].copy())
    add_into(log, columns.log)
    return log


def _moment_floor(series: Floats, schedule: Schedule | None) -> Floats:
    """The floor of factorial moments, which vanish beyond the first for a single photon.

    It is a share of the moments that Poisson light of the same mean has, or of the mean if that is less.
    """
    poisson = (abs(series[0]) / np.arange(1, len(series) + 1)[:, None]).cumprod(axis=0)
    poisson = np.minimum(poisson, abs(series[0]))
    return np.asarray((_SMOOTH_CUMULANT_FLOOR if is_smooth(schedule) else _FACTORIAL_FLOOR) * poisson)


def cumulant_floor(log: Floats, schedule: Schedule | None, weights: tuple[float, ...] = (1.0,)) -> Floats:
    """The floor of the coefficients 1, 2, ... of ln G. Several `weights` make them ordinary cumulants."""
    mean, order = abs(log[0]), len(log)
    if is_smooth(schedule):
        return np.asarray(_SMOOTH_CUMULANT_FLOOR * mean * np.minimum(mean, 1) ** np.arange(order)[:, None])
    shares = np.minimum(_CUMULANT_FLOOR / factorials(order), _FACTORIAL_FLOOR if len(weights) == 1 else 1)
    return np.asarray(shares[:, None] * mean)
