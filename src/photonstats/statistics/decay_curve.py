"""The count rate against the time since a pulse, as in time-correlated single-photon counting."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._experiment.bins import checked_bins
from .._experiment.evolution import RATE_NOISE, Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.rates import landmarks, seen_periodic_rate, seen_rate
from .._solvers.transient.correlations.response import InstrumentResponse
from ..physics import Detector, Emitter, Laser, MasterEquation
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
        Counts per unit time. Times a bin's width and the number of pulses, they are the counts in that bin.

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
    laser: Laser | None,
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
    laser : Laser or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    times : array_like
        On the envelope's clock, of either sign, in the inverse unit of the rates. Under a train the curve
        repeats, so light that outlasts the period shows before the pulse.
    detector : Detector, optional
        What is counted; by default every photon. Its jitter blurs the curve, and its delay moves it.
    bin_width : float or array_like
        The rate is averaged over bins of this width, centred on the times. An array gives each bin its own.
    initial : str or array_like, optional
        The state at time 0, as in `moments`. Before then a stationary state shines as it does at 0, and any
        other gives only the background. Under a train it picks among several long-time states.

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
    centres = Times("times", times, minimum=None)
    repeats = isinstance(laser, Laser) and laser.envelope is not None and laser.envelope.period is not None
    with Experiment(emitter, laser, [detector], initial=initial if repeats else None) as experiment:
        experiment.timing.treated("jitter", "delay")
        (detector,) = experiment.detectors
        bins, response = (
            checked_bins(centres, bin_width, detector.delay),
            InstrumentResponse.of(detector.jitter),
        )
        table, evolution = (
            experiment.table(centres.size),
            Evolution(experiment, "steady" if repeats else initial, 2),
        )
        (functional,), train = (
            evolution.generator.count_rates,
            experiment.endless_train() if repeats else None,
        )
        stationary = initial is None or (isinstance(initial, str) and initial != "ground")

        def rates(point: int) -> Floats:
            tilted = evolution.tilted(point)
            evolution.inspect(point, tilted, landmarks(train or experiment.schedule, centres.distinct))
            if train is not None:
                return seen_periodic_rate(tilted, train.cycle, functional, bins, response)
            at_start = (functional @ tilted.states(tilted.start))[0].item()
            before = at_start if stationary else detector.background
            return seen_rate(tilted, experiment.schedule, functional, bins, response, before=before)

        def solve(point: int) -> None:
            scale = abs(values := rates(point)).max(
                initial=np.finfo(float).eps * functional.row_norms()[0] / RATE_NOISE
            )
            table[point] = without_noise(values, scale)
            experiment.validity.rates(point, values, noise=RATE_NOISE * scale)

        experiment.each_point(solve, evolution.operations)
        return DecayCurve(times=centres.given, values=experiment.shaped(table, *centres.shape))
