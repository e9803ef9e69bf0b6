"""Covariances of the counts of several detectors, from their second factorial cumulants."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import cast

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.threads import each_with_progress
from .._solvers.orders import exponential_weights
from .._solvers.stationary.cumulants import Expansion
from .._solvers.stationary.harmonic_balance import Beats
from .._solvers.transient import moments as counts
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics.schedule import Schedule
from ..physics.state import Initial
from .evolution import Evolution
from .experiment import Experiment
from .long_time import long_time_series, stationary_series, stationary_where_possible, treat_timing
from .times import Times

# This share of its mean gives a detector a scale even where its counts are exactly Poisson.
_SHOT_NOISE = 1e-16


def long_time_covariances(experiment: Experiment, table: Floats) -> None:
    """Fill in the covariances per unit time, with the shape (points, detectors, detectors)."""
    if table.shape[1] == 1:

        def store(points: Integers, series: Floats) -> None:
            table[points, 0, 0] = 2 * series[0, 1]

        long_time_series(experiment, [Expansion(0, 2, exponential_weights(2))], store)
        return
    experiment.require_lasting()
    treat_timing(experiment)
    if len(periodic := stationary_where_possible(experiment, partial(_stationary, experiment, table))):
        evolution = Evolution(experiment, "ground", 3)

        def solve(place: int) -> None:
            point = periodic.item(place)
            train = cast(Schedule, experiment.train_at(point))
            table[point] = _by_polarisation(
                evolution, point, lambda each: counts.train_rates(each, train, 2)[0]
            )[0]

        each_with_progress(solve, len(periodic), evolution.operations * table.shape[1] ** 2)


def window_covariances(experiment: Experiment, table: Floats, windows: Times, initial: Initial) -> None:
    """Fill in the covariances of the counts in windows, as (points, times, detectors, detectors)."""
    detected, times = experiment.timing.in_windows(windows.distinct, initial), windows.distinct
    evolution = Evolution(experiment, initial, 3)

    def solve(point: int) -> None:
        schedule = experiment.schedule_at(point, times.max(initial=0))

        def series(tilted: TiltedGenerator) -> Floats:
            return counts.log_series(detected(tilted), schedule, times, 2)

        table[point] = _by_polarisation(evolution, point, series)[windows.places]
        evolution.inspect(point, evolution.tilted(point), times)

    experiment.each_point(solve, evolution.operations * table.shape[2] ** 2)


def _stationary(experiment: Experiment, table: Floats, among: Integers | None, beats: Beats | None) -> None:
    # Dark counts add only to the variances, and their rounding would drown a faint cross term.
    generator, count = experiment.assemble(depth=2, dark_counts=False), table.shape[1]
    backgrounds = np.array([[detector.background] for detector in experiment.detectors])

    def store(points: Integers, columns: Floats) -> None:
        series = columns.reshape(count, 2, 1 + count, -1)
        rates, responses = series[:, 0, 0] + backgrounds, series[:, 1, 1:].transpose(2, 0, 1)
        experiment.validity.rates(points, rates)
        table[points] = responses + responses.transpose(0, 2, 1) + rates.T[:, :, None] * np.eye(count)

    expansions = [Expansion(counter, 2) for counter in range(count)]
    stationary_series(experiment, generator, expansions, store, among, beats, cross=True)


def _by_polarisation(evolution: Evolution, point: int, series: Callable[[TiltedGenerator], Floats]) -> Floats:
    """The covariances at each time, from the `series` of ln G for each detector and for each sum of two.

    The second factorial cumulant is a quadratic form in the detectors' weights, so those fix its cross terms.
    """
    alone = np.eye(count := len(evolution.generator.counters))
    mean, half = np.stack([series(evolution.tilted(point, own)).reshape(2, -1) for own in alone], axis=1)
    values = (mean + 2 * half).T[:, :, None] * alone
    # Weights that bring a faint and a bright detector to one scale keep their cross term from cancelling.
    sizes = abs(half).max(axis=1, initial=0) + _SHOT_NOISE * abs(mean).max(axis=1, initial=0)
    weights = np.ldexp(1.0, -np.frexp(sizes)[1] // 2)
    for a, b in combinations(range(count), 2):
        ratio = weights[b] / weights[a]
        pair = np.array([1, ratio]) / max(1, ratio)
        both = series(evolution.tilted(point, pair @ alone[[a, b]])).reshape(2, -1)[1]
        values[:, a, b] = values[:, b, a] = (both - pair**2 @ half[[a, b]]) / pair.prod()
    evolution.experiment.validity.rates(point, mean)
    return np.asarray(values)
