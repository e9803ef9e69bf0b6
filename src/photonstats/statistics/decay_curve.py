"""The count rate against the time since a pulse, as in time-correlated single-photon counting."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._experiment.bins import checked_bins
from .._experiment.evolution import RATE_NOISE, Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.gating import GatedBins
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.rates import landmarks, seen_periodic_rate, seen_rate
from .._solvers.transient.correlations.response import InstrumentResponse
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike, is_laser_like, labelled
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
    centres = Times("times", times, minimum=None)
    envelopes = [each.envelope for _, each in labelled(laser)] if is_laser_like(laser) else []
    periods = [each.period for each in envelopes if each and each.period]
    # A gate only cuts the bins, so the light is computed without it.
    ungated = replace(detector, gate=None) if isinstance(detector, Detector) and detector.gate else detector
    with Experiment(
        emitter, laser, [ungated], initial=initial if periods else None, takes=Takes.ALL
    ) as experiment:
        experiment.timing.treated("jitter", "delay")
        detector, table = detector or experiment.detectors[0], experiment.table(centres.size)
        bins, response = (
            checked_bins(centres, bin_width, detector.delay),
            InstrumentResponse.of(detector.jitter),
        )
        named = initial if isinstance(initial, str) else "default" if initial is None else "given"
        periodic = bool(periods) or (experiment.repeats and named in ("default", "steady"))
        if periodic:
            experiment.require_lasting()
        gated = GatedBins.of(bins, detector, periods) if detector.gate else None
        evolution, bins = (
            Evolution(experiment, "steady" if periodic else initial, 2),
            gated.parts if gated else bins,
        )
        reach = float(response.arguments(bins)[1].max(initial=0))
        brightest = evolution.generator.count_rates[0].row_norms()[0]

        def rates(point: int) -> Floats:
            tilted, train = evolution.tilted(point), experiment.train_at(point) if periodic else None
            schedule = train or experiment.schedule_at(point, reach)
            evolution.inspect(point, tilted, landmarks(schedule, centres.distinct))
            if train is not None:
                return seen_periodic_rate(tilted, train.cycle, bins, response)
            before = detector.background
            if named not in ("ground", "given"):
                # A local oscillator follows the first laser, which is off before its pulse.
                lit = named == "steady" or not any(envelopes[:1])
                before = tilted.rate(float(lit), np.zeros(1), tilted.states(tilted.start)).item()
            return seen_rate(tilted, schedule, bins, response, before=before)

        def solve(point: int) -> None:
            values = gated.summed(rates(point)) if gated else rates(point)
            scale = abs(values).max(initial=np.finfo(float).eps * brightest / RATE_NOISE)
            table[point] = without_noise(values, scale)
            experiment.validity.rates(point, values, noise=RATE_NOISE * scale)

        experiment.each_point(solve, evolution.operations)
        return DecayCurve(times=centres.given, values=experiment.shaped(table, *centres.shape))
