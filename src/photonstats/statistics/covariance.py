"""Covariances between the counts of several detectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags
from .._checks import instance, refusal, sequence
from .._experiment.covariances import long_time_covariances, window_covariances
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Component, Quantity
from .._results.result import Result, Values
from ..physics import Detector, Emitter, Filter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial

_PAIR = (Component("detector_a", 0), Component("detector_b", 0))

# Efficiencies that add up to 1, such as ten times 0.1, may round to a little more.
_WHOLE = 1 + 1e-12
# An edge is tested just inside, so that rounding cannot make filters that touch overlap.
_INSIDE = 1 - 1e-6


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
    laser: LaserLike | None,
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
    laser : Laser, list or dict of Laser, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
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
    with Experiment(
        emitter, laser, listed, initial=initial if times is None else None, takes=Takes.ALL
    ) as experiment:
        _require_shared_photons(experiment)
        table = experiment.table(windows.size if windows else 1, count, count)
        if windows is None:
            long_time_covariances(experiment, table[:, 0])
        else:
            window_covariances(experiment, table, windows, initial)
        values = experiment.shaped(table, *(windows.shape if windows else ()), count, count)
        return Covariance(
            times=windows.given if windows else None, values=values, _setup={"detectors": listed}
        )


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
