"""Covariances between the counts of several detectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, Integers
from .._checks import instance, refusal, sequence
from .._experiment.evolution import Evolution, Initial
from .._experiment.experiment import Experiment
from .._experiment.long_time import long_time_series
from .._experiment.question import question
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Component, Quantity
from .._results.result import Result, Values
from .._solvers.stationary.cumulants import Expansion
from .._solvers.transient import moments as counts
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watched_series
from ..physics import Detector, Emitter, Filter, Laser, MasterEquation
from ..physics.schedule import Schedule

_PAIR = (Component("detector_a", 0), Component("detector_b", 0))

# Efficiencies such as ten tenths may round to a little over 1.
_WHOLE = 1 + 1e-12
# An edge is tested just inside, so that rounding cannot make filters that touch overlap.
_INSIDE = 1 - 1e-6
# Gives a detector a scale even where its counts are exactly Poisson.
_SHOT_NOISE = 1e-16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Covariance(Result):
    """Covariances between the counts of several detectors, from `covariance`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray or None
        The ends of the windows, as given. None in the stationary case, which has no time axis.
    values : ndarray, shape (..., *times.shape, detectors, detectors)
        Covariances of the numbers of counts; per unit time in the stationary case.

    Examples
    --------
    >>> half = ps.Detector(efficiency=0.5)
    >>> ps.covariance(ps.models.two_level(gamma=1), ps.Laser(1), [half, half]).values.shape
    (2, 2)
    """

    times: Values | None
    values: Values

    _quantities = (Quantity("values", "covariance", axes=(TIMES, *_PAIR), stationary_unit="1/s"),)
    _picture = Picture(("values",), "time")


@question
def covariance(
    emitter: Emitter | MasterEquation,
    laser: Laser | None,
    detectors: Sequence[Detector],
    *,
    times: ArrayLike | None = None,
    initial: Initial = None,
) -> Covariance:
    """The covariance of the counts of every two detectors. The diagonal holds the variances.

    Detectors that see the same transition share its photons, as behind a beam splitter, so their
    efficiencies may not sum past 1. Two filters share photons where their full widths overlap.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation`.
    detectors : list of Detector
        What each one counts.
    times : array_like, optional
        The ends of the windows, in the inverse unit of the rates. By default, the long-time limit.
    initial : str or array_like, optional
        The state at time 0, as in `moments`. Without `times`, it picks among several stationary states.

    Returns
    -------
    Covariance
        Per unit time without `times`. The shape is the sweep's, that of `times`, then (detector, detector).

    Examples
    --------
    >>> half = ps.Detector(efficiency=0.5)
    >>> ps.covariance(ps.models.two_level(gamma=1), ps.Laser(1), [half, half]).values.round(4)
    array([[ 0.1111, -0.0556],
           [-0.0556,  0.1111]])
    """
    listed = [instance("detectors", each, Detector) for each in sequence("detectors", detectors, "detectors")]
    if not listed:
        raise ValueError(
            refusal("detectors", "hold at least one Detector", "none", "pass [ps.Detector(...), ...]")
        )
    windows, count = None if times is None else Times("times", times), len(listed)
    with Experiment(emitter, laser, listed, initial=initial if times is None else None) as experiment:
        _require_shared_photons(experiment)
        table = experiment.table(windows.size if windows else 1, count, count)
        if windows is None:
            experiment.timing.treated("jitter", "delay")
        if windows is None and experiment.timing.dead_time():
            long_time_series(experiment, [Expansion(0, 2)], partial(_store_variance, table))
        elif windows is None and experiment.envelope is None:
            _stationary(experiment, table[:, 0])
        else:
            _propagated(experiment, table, windows, initial)
        values = experiment.shaped(table, *(windows.shape if windows else ()), count, count)
        return Covariance(
            times=windows.given if windows else None, values=values, _setup={"detectors": listed}
        )


def _store_variance(table: Floats, points: Integers, series: Floats) -> None:
    table[points, 0, 0, 0] = series[0, 0] + 2 * series[0, 1]


def _stationary(experiment: Experiment, table: Floats) -> None:
    # Dark counts add only to the variances, and their rounding would drown a faint cross term.
    generator, count = experiment.assemble(depth=2, dark_counts=False), table.shape[1]
    backgrounds = np.array([[detector.background] for detector in experiment.detectors])

    def store(points: Integers, columns: Floats) -> None:
        experiment.validity.populations(points, columns[: generator.levels])
        series = columns[generator.levels :].reshape(count, 2, 1 + count, -1)
        rates, responses = series[:, 0, 0] + backgrounds, series[:, 1, 1:].transpose(2, 0, 1)
        experiment.validity.rates(points, rates)
        table[points] = responses + responses.transpose(0, 2, 1) + rates.T[:, :, None] * np.eye(count)

    watched_series(experiment, generator, [Expansion(a, 2) for a in range(count)], store, cross=True)


def _propagated(experiment: Experiment, table: Floats, windows: Times | None, initial: Initial) -> None:
    """At finite times, or per unit time under a train."""
    series: Callable[[TiltedGenerator], Floats]
    if windows is None:
        series = partial(counts.train_rates, schedule=cast(Schedule, experiment.endless_train()), order=2)
    else:
        detected, times = experiment.timing.in_windows(windows.distinct, initial), windows.distinct

        def series(tilted: TiltedGenerator) -> Floats:
            return counts.log_series(detected(tilted), experiment.schedule, times, 2)

    evolution, count = Evolution(experiment, initial if windows else "ground", 3), table.shape[2]
    alone = np.eye(count)

    def solve(point: int) -> None:
        mean, half = np.stack([series(evolution.tilted(point, own)).reshape(2, -1) for own in alone], axis=1)
        values = (mean + 2 * half).T[:, :, None] * alone
        # The second factorial cumulant is a quadratic form in the detectors' weights. Weights that bring
        # a faint and a bright detector to one scale keep its cross term from cancelling.
        sizes = abs(half).max(axis=1, initial=0) + _SHOT_NOISE * abs(mean).max(axis=1, initial=0)
        weights = np.ldexp(1.0, -np.frexp(sizes)[1] // 2)
        for a, b in combinations(range(count), 2):
            ratio = weights[b] / weights[a]
            pair = np.array([1, ratio]) / max(1, ratio)
            both = series(evolution.tilted(point, pair @ alone[[a, b]])).reshape(2, -1)[1]
            values[:, a, b] = values[:, b, a] = (both - pair**2 @ half[[a, b]]) / pair.prod()
        table[point] = values[windows.places] if windows else values
        experiment.validity.rates(point, mean)
        if windows is not None:
            evolution.inspect(point, evolution.tilted(point), windows.distinct)

    experiment.each_point(solve, evolution.operations * count**2)


def _require_shared_photons(experiment: Experiment) -> None:
    filters = [detector.filter for detector in experiment.detectors]
    shares = [counting.efficiency * counting.chosen for counting in experiment.countings]
    for tested in filters:
        # The most passbands overlap at the lower edge of one of them.
        seeing = [
            other is None or (tested is not None and _covers_lower_edge(other, tested)) for other in filters
        ]
        flags = np.stack(np.broadcast_arrays(*seeing), axis=-1).reshape(-1, len(filters))
        total = np.tensordot(np.unique(flags, axis=0), shares, 1).max(initial=0)
        if total > _WHOLE:
            requirement = "have efficiencies that sum to at most 1 wherever they watch the same photons"
            raise ValueError(
                refusal(
                    "detectors", requirement, f"a sum of {total:g}", "behind a 50:50 splitter each has 0.5"
                )
            )


def _covers_lower_edge(passband: Filter, tested: Filter) -> Flags:
    offset = (tested.center - passband.center) - _INSIDE * tested.width / 2
    return np.asarray(abs(offset) < passband.width / 2)
