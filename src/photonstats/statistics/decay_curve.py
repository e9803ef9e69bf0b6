"""The count rate against the time since a pulse, as in time-correlated single-photon counting."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._experiment.bins import checked_bins
from .._experiment.decay import Decay, train_periods
from .._experiment.experiment import Experiment
from .._experiment.gating import without_gate
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Quantity
from .._results.result import Result, Values
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DecayCurve(Result):
    """The count rate against time, from `decay_curve`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        As given.
    values : ndarray, shape (..., *times.shape)
        Counts per unit time. Multiply by the width of a bin and the number of pulses for the counts in it.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.decay_curve(atom, ps.Laser(0), [0, 1], initial=[0, 1]).values.round(4)
    array([1.    , 0.3679])
    """

    times: Values
    values: Values

    _quantities = (Quantity("values", "count rate", "1/s", (TIMES,)),)
    _picture = Picture(("values",), "time")


@question
def decay_curve(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    times: ArrayLike,
    detector: Detector | None = None,
    *,
    bin_width: ArrayLike = 0.0,
    initial: Initial = None,
) -> DecayCurve:
    """The count rate tr J rho(t), within the period of a long pulse train or after one pulse.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of them, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    times : array_like
        On the envelope's clock, of either sign, in the inverse unit of the rates. Under a train the curve
        repeats, so light that outlasts the period shows before the pulse. So does the curve under a beat of
        constant lasers, unless `initial` gives another start.
    detector : Detector, optional
        What is counted; by default every photon. Its jitter blurs the curve, and its delay moves it.
        Outside its gate the curve is 0.
    bin_width : float or array_like
        The rate is averaged over bins of this width, centred on the times. An array gives each bin its own.
    initial : str or array_like, optional
        The state at time 0, as in `moments`. Before time 0 a stationary state has the count rate that it has
        at 0, and any other state gives only the dark counts. Under a train, `initial` only picks among
        several long-time states.

    Returns
    -------
    DecayCurve
        Counts per unit time. The shape is the sweep's, then that of `times`.

    Examples
    --------
    >>> laser = ps.Laser(100 * np.pi, envelope=ps.pulses.train(ps.pulses.square(0.01), 12.5))
    >>> diode = ps.Detector(jitter=0.1, delay=2)
    >>> ps.decay_curve(ps.models.two_level(gamma=1), laser, [1, 2, 3], diode).values.round(3)
    array([0.   , 0.445, 0.372])
    """
    centres, periods = Times("times", times, minimum=None), train_periods(laser)
    origin = initial if periods else None
    with Experiment(emitter, laser, [without_gate(detector)], initial=origin, takes=Takes.ALL) as experiment:
        experiment.timing.treated("jitter", "delay")
        detector = detector or experiment.detectors[0]
        bins, table = checked_bins(centres, bin_width, detector.delay), experiment.table(centres.size)
        decay = Decay(experiment, detector, bins, initial, periods)

        def solve(point: int) -> None:
            table[point] = decay.rates(point)

        experiment.each_point(solve, decay.operations)
        return DecayCurve(times=centres.given, values=experiment.shaped(table, *centres.shape))
