"""The wait between one count and the next."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._arrays import DoubleDoubles
from .._experiment.after_count import AfterCount
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import DELAYS, Quantity
from .._results.result import Result, Values
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WaitingTime(Result):
    """The density of the wait between one count and the next, from `waiting_time`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    delays : ndarray
        The waits, as given.
    values : ndarray, shape (..., *delays.shape)
        Probability per unit time.

    Examples
    --------
    >>> ps.waiting_time(ps.models.two_level(gamma=1), ps.Laser(1), [1, 2, 3]).values.shape
    (3,)
    """

    delays: Values
    values: Values

    _quantities = (Quantity("values", "waiting-time density", "1/s", (DELAYS,)),)
    _picture = Picture(("values",), "delay")


@question
def waiting_time(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    delays: ArrayLike,
    detector: Detector | None = None,
    *,
    initial: Initial = None,
) -> WaitingTime:
    """The density of the wait between one count and the next, w(t) = tr(J exp[(L - J) t] J rho) / I.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of them, or None
        Constant lasers that do not beat. Arrays in them are swept. None, or left out, for a
        `MasterEquation` with no drive.
    delays : array_like
        The waits, in the inverse unit of the rates.
    detector : Detector, optional
        What is counted; by default every photon. It cannot have a filter. Its dead time and afterpulses
        are included exactly.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    WaitingTime
        Probability per unit time. The shape is the sweep's, then that of `delays`.

    Raises
    ------
    ValueError
        Where the detector counts nothing.

    Examples
    --------
    >>> ps.waiting_time(ps.models.two_level(gamma=1), ps.Laser(0.5), [0, 4]).values.round(4)
    array([0.    , 0.1353])
    """
    waits = Times("delays", delays)
    takes = Takes.LASERS | Takes.OSCILLATOR
    with Experiment(emitter, laser, [detector], initial=initial, takes=takes) as experiment:
        experiment.require_no_filter("waiting_time")
        table, after = experiment.table(waits.size), AfterCount(experiment, "waiting_time")
        experiment.timing.treated("delay")

        def solve(point: int, state: DoubleDoubles) -> None:
            density, _ = after.rate(point, state, 0, 0, waits.distinct, uninterrupted=True)
            table[point] = density[waits.places]

        after.each_point(solve)
        return WaitingTime(delays=waits.given, values=experiment.shaped(table, *waits.shape))
