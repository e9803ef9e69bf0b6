"""Moments of the number of counts in a finite window."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._arrays import Integers
from .._experiment.evolution import Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.long_time import checked_order
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import ORDER, TIMES, Quantity
from .._results.result import Result, Values
from .._solvers import orders
from .._solvers.transient.moments import count_moments
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.schedule import Schedule
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Moments(Result):
    """Moments of the number of counts between time 0 and each time, from `moments`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        The ends of the windows, as given.
    mean, variance, mandel_q : ndarray, shape (..., *times.shape)
        Of the number of counts; Q = variance / mean - 1.
    rate : ndarray, shape (..., *times.shape)
        Counts per unit time at the end of the window.
    factorial_moments, factorial_cumulants, cumulants : ndarray, shape (..., *times.shape, order)
        Of orders 1 to `order`.

    Examples
    --------
    >>> ps.moments(ps.models.two_level(gamma=1), ps.Laser(1), [3, 6]).mean.round(6)
    array([1., 2.])
    """

    times: Values
    mean: Values
    variance: Values
    mandel_q: Values
    rate: Values
    factorial_moments: Values
    factorial_cumulants: Values
    cumulants: Values

    _quantities = (
        Quantity("mean", "mean count", axes=(TIMES,)),
        Quantity("variance", "variance", axes=(TIMES,)),
        Quantity("mandel_q", "Mandel Q", axes=(TIMES,)),
        Quantity("rate", "count rate", "1/s", (TIMES,)),
        Quantity("factorial_moments", "factorial moment", axes=(TIMES, ORDER)),
        Quantity("factorial_cumulants", "factorial cumulant", axes=(TIMES, ORDER)),
        Quantity("cumulants", "cumulant", axes=(TIMES, ORDER)),
    )
    _picture = Picture(("mean", "mandel_q"), "time", growing="mean")


@question
def moments(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    times: ArrayLike,
    detector: Detector | None = None,
    *,
    order: int = 2,
    initial: Initial = None,
) -> Moments:
    """Moments and cumulants of the number of counts between time 0 and each of `times`.

    The factorial moments are the derivatives at s = 1 of G(s, t) = tr exp[(L + (s - 1) J) t] rho.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of Laser, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    times : array_like
        The ends of the windows, of any shape and in any order, in the inverse unit of the rates.
    detector : Detector, optional
        What is counted; by default every photon. Its dead time and afterpulses are exact under a constant
        laser.
    order : int
        The highest order returned.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0: stationary under the laser, stationary without it, level 0, a state vector or
        a density matrix. By default steady under a constant laser, and thermal under an envelope.
        With both kinds, the constant lasers have been on and the others off.

    Returns
    -------
    Moments
        Shapes are the sweep's, then that of `times`, then the order.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.moments(atom, ps.Laser(1), [0, 10, 1e9], initial="ground").mandel_q.round(4)
    array([ 0.    , -0.6537, -0.6667])
    """
    order, windows = checked_order(order), Times("times", times)
    with Experiment(emitter, laser, [detector], takes=Takes.ALL) as experiment:
        depth = max(order, 2)
        series = [experiment.table(windows.size, depth, copies=5) for _ in range(3)]
        rate = experiment.table(windows.size)
        evolution = Evolution(experiment, initial, depth + 1)
        detected = experiment.timing.in_windows(windows.distinct, initial)

        def solve(points: Integers, ideal: TiltedGenerator, schedule: Schedule | None) -> None:
            tilted = detected(ideal)
            counts = count_moments(tilted, schedule, windows.distinct, depth)
            for table, values in zip(series, counts[:3], strict=True):
                table[points] = orders.finite(values).transpose(1, 2, 0)[:, windows.places]
            rates = without_noise(counts.rate, counts.rate_scale)
            rate[points] = rates[:, windows.places]
            experiment.validity.rates(points, rates.T)
            if tilted is ideal:
                populations = counts.populations.reshape(len(counts.populations), counts.rate.size)
                experiment.validity.populations(points.repeat(len(windows.distinct)), populations)
            else:
                # Those populations are only the part in which the detector is awake.
                evolution.inspect(points.item(), ideal, windows.distinct)

        evolution.sweep(windows.distinct, solve)
        series[2][..., 1] = without_noise(series[2][..., 1], series[2][..., 0])
        factorial_moments, factorial_cumulants, cumulants = (
            experiment.shaped(table[..., :order], *windows.shape, order) for table in series
        )
        mean, second = series[1][..., 0], series[1][..., 1]
        return Moments(
            times=windows.given,
            mean=experiment.shaped(mean.copy(), *windows.shape),
            variance=experiment.shaped(series[2][..., 1].copy(), *windows.shape),
            mandel_q=experiment.shaped(orders.mandel_q(mean, second), *windows.shape),
            rate=experiment.shaped(rate, *windows.shape),
            factorial_moments=factorial_moments,
            factorial_cumulants=factorial_cumulants,
            cumulants=cumulants,
        )
