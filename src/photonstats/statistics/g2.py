"""The intensity correlation function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import DoubleDoubles, Floats, Integers
from .._experiment.after_count import AfterCount, darkness
from .._experiment.bins import checked_bins
from .._experiment.evolution import RATE_NOISE, Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.pairs import one_or_two, sides_of
from .._experiment.question import question
from .._experiment.takes import Takes, require_taken
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import DELAYS, Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.coincidences import Side, coincidences
from .._solvers.transient.correlations.response import InstrumentResponse
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class G2(Result):
    """The normalised intensity correlation or coincidence histogram, from `g2`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    delays : ndarray
        Times from the first count to the second, as given.
    values : ndarray, shape (..., *delays.shape)
        g2, a pure number that is 1 for uncorrelated counts.

    Examples
    --------
    >>> ps.g2(ps.models.two_level(gamma=1), ps.Laser(1), [1, 100]).values[-1].round(6).item()
    1.0
    """

    delays: Values
    values: Values

    _quantities = (Quantity("values", "g2", axes=(DELAYS,)),)
    _picture = Picture(("values",), "delay")


@question
def g2(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    delays: ArrayLike,
    detector: Detector | Sequence[Detector] | None = None,
    *,
    bin_width: ArrayLike = 0.0,
    initial: Initial = None,
) -> G2:
    """The intensity correlation, g2(t) = tr(J_b exp(L t) J_a rho) / (I_a I_b).

    Under a pulse train or a beat it is averaged over the time of the first count, and I_a and I_b are the
    mean rates. That is the coincidence histogram, whose distant peaks each have an area of one period.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, several of them, or None
        A constant laser or a train. Arrays in it are swept. None, or left out, for a `MasterEquation` with
        no drive.
    delays : array_like
        Times from the first count to the second, of either sign, in the inverse unit of the rates.
    detector : Detector or a pair of them, optional
        What is counted; by default every photon. With a pair (a, b), a positive delay means that b counts
        after a. Efficiencies cancel, unless there is background. Each of the two counts has its own jitter
        and delay. The dead time and afterpulsing of a single detector are exact under a constant laser.
    bin_width : float or array_like
        g2 is averaged over bins of this width, centred on the delays. An array gives each bin its own.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`, and has no other effect: this is a
        long-time result. For the correlation after a given state, or after a single pulse, use `two_time`.

    Returns
    -------
    G2
        The shape is the sweep's, then that of `delays`.

    Raises
    ------
    ValueError
        Where a detector counts nothing, since g2 is then 0 / 0.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.g2(atom, ps.Laser(0.25), [-4, 0, 4]).values.round(4)
    array([0.8009, 0.    , 0.8009])
    >>> pulses = ps.Laser(10 * np.pi, envelope=ps.pulses.train(ps.pulses.square(0.1), 40))
    >>> ps.g2(atom, pulses, [0, 40, 4e7], bin_width=40).values.round(4)
    array([0.0238, 1.    , 1.    ])
    """
    signed = Times("delays", delays, minimum=None)
    with Experiment(emitter, laser, one_or_two(detector), initial=initial, takes=Takes.ALL) as experiment:
        experiment.require_lasting()
        first, second = experiment.detectors[0], experiment.detectors[-1]
        experiment.timing.treated("delay")
        # A gate acts on the recorded times, so jitter would move counts across its edges.
        gated, response = Takes.GATE in experiment.needs, InstrumentResponse()
        if not gated:
            experiment.timing.treated("jitter")
            response = InstrumentResponse.of(second.jitter, first.jitter)
        bins = checked_bins(signed, bin_width, second.delay - first.delay)
        sides, places = sides_of(bins, response, len(experiment.detectors))
        table = experiment.table(signed.size)
        if not experiment.repeats:
            _stationary(experiment, sides, places, table)
        else:
            # In a sweep, lasers that beat at most points may have the same frequency at some.
            if still := [point for point in range(len(table)) if experiment.train_at(point) is None]:
                _stationary(experiment, sides, places, table, np.array(still))
            _periodic(experiment, sides, places, table)
        return G2(delays=signed.given, values=experiment.shaped(table, *signed.shape))


def _stationary(
    experiment: Experiment,
    sides: Sequence[Side],
    places: Integers,
    table: Floats,
    among: Integers | None = None,
) -> None:
    require_taken(experiment.needs, Takes.LASERS | Takes.BEAT | Takes.OSCILLATOR)
    after = AfterCount(experiment, "g2")

    def solve(point: int, state: DoubleDoubles) -> None:
        seen = [np.divide(*after.seen(point, state, *side)) for side in sides]
        table[point] = np.bincount(places, np.concatenate([np.zeros(0), *seen]), table.shape[1])

    after.each_point(solve, among)


def _periodic(experiment: Experiment, sides: Sequence[Side], places: Integers, table: Floats) -> None:
    evolution, validity = Evolution(experiment, "ground", 3), experiment.validity

    def solve(point: int) -> None:
        def inspect(rates: Floats, populations: Floats) -> None:
            validity.rates(point, rates)
            if not rates.all():
                raise darkness(experiment, "g2", point)
            validity.populations(point, populations)

        if (train := experiment.train_at(point)) is not None:
            seen = coincidences(evolution.tilted(point), train.cycle, sides, inspect)
            values = np.bincount(places, seen, table.shape[1])
            table[point] = without_noise(values, scale := values.max(initial=1))
            validity.rates(point, values, noise=RATE_NOISE * scale, what="coincidence histogram")

    experiment.each_point(solve, evolution.operations)
