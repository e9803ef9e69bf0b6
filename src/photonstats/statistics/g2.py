"""The intensity correlation function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import DoubleDoubles, Floats, Integers
from .._checks import described, refusal
from .._experiment.after_count import AfterCount, darkness
from .._experiment.bins import checked_bins
from .._experiment.evolution import RATE_NOISE, Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import DELAYS, Quantity
from .._results.result import Result, Values
from .._solvers.transient.correlations.histogram import Period, under_train
from .._solvers.transient.correlations.rates import seen_behind_dead_time
from .._solvers.transient.correlations.response import Bins, InstrumentResponse
from .._solvers.transient.moments import DECAY_FLOOR
from .._solvers.transient.propagation import Reading
from ..physics import Detector, Emitter, Laser, MasterEquation
from ..physics.schedule import Piece, duration_of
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
    laser: Laser | None,
    delays: ArrayLike,
    detector: Detector | Sequence[Detector] | None = None,
    *,
    bin_width: ArrayLike = 0.0,
    initial: Initial = None,
) -> G2:
    """The intensity correlation, g2(t) = tr(J_b exp(L t) J_a rho) / (I_a I_b).

    Under a pulse train it is averaged over the time of the first count, and I_a and I_b are the mean rates.
    That is the coincidence histogram, whose distant peaks each have an area of one period.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser or None
        A constant laser or a train. Arrays in it are swept. None, or left out, for a `MasterEquation` with
        no drive.
    delays : array_like
        Times from the first count to the second, of either sign, in the inverse unit of the rates.
    detector : Detector or a pair of them, optional
        What is counted; by default every photon. With a pair (a, b), a positive delay means that b counts
        after a. Efficiencies cancel, unless there is background. Each of the two counts has its own jitter
        and delay. The dead time of a single detector is exact under a constant laser.
    bin_width : float or array_like
        g2 is averaged over bins of this width, centred on the delays. An array gives each bin its own.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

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
    detectors = list(detector) if isinstance(detector, tuple | list) else [detector]
    if isinstance(detector, tuple | list) and len(detectors) != 2:
        raise ValueError(
            refusal("detector", "be one Detector or two", described(detector), "pass (first, second)")
        )
    with Experiment(
        emitter, laser, detectors, initial=initial, takes=Takes.LASERS | Takes.OSCILLATOR
    ) as experiment:  # type: ignore[arg-type]
        experiment.timing.treated("jitter", "delay")
        first, second = experiment.detectors[0], experiment.detectors[-1]
        bins = checked_bins(signed, bin_width, second.delay - first.delay)
        sides = _sides(bins, InstrumentResponse.of(second.jitter, first.jitter), len(detectors) - 1)
        table = experiment.table(signed.size)
        if (train := experiment.endless_train()) is None:
            _stationary(experiment, sides, table)
        else:
            _pulsed(experiment, train.cycle, sides, table)
        return G2(delays=signed.given, values=experiment.shaped(table, *signed.shape))


class _Side(NamedTuple):
    """The pairs in which detector `first` truly counts before `second`, and the `places` that they reach."""

    first: int
    second: int
    places: Integers
    bins: Bins
    response: InstrumentResponse


def _sides(bins: Bins, response: InstrumentResponse, last: int) -> list[_Side]:
    (earliest, latest) = response.arguments(bins)
    # A sharp delay of zero is the limit from above.
    (forward,), (backward,) = (latest >= 0).nonzero(), (earliest < 0).nonzero()

    def side(
        first: int, second: int, places: Integers, signs: Floats | int, response: InstrumentResponse
    ) -> _Side:
        return _Side(first, second, places, Bins(signs * bins.centres[places], bins.widths[places]), response)

    if not last:
        # With one detector, both signs of the delay share one propagation.
        signs = np.repeat([1, -1], [len(forward), len(backward)])
        return [side(0, 0, np.append(forward, backward), signs, response)]
    sides = side(0, 1, forward, 1, response), side(1, 0, backward, -1, response.mirrored())
    return [each for each in sides if len(each.places)]


def _summed(sides: Sequence[_Side], seen: Callable[[_Side], Floats], count: int) -> Floats:
    return sum((np.bincount(side.places, seen(side), count) for side in sides), np.zeros(count))


def _stationary(experiment: Experiment, sides: Sequence[_Side], table: Floats) -> None:
    after, dead_time = AfterCount(experiment, "g2"), experiment.timing.dead_time()

    def solve(point: int, state: DoubleDoubles) -> None:
        def seen(side: _Side) -> Floats:
            if dead_time:
                awake, stationary = after.behind_dead_time(point, state, dead_time, uninterrupted=False)
                rate = seen_behind_dead_time(awake, stationary, dead_time, side.bins, side.response)
            else:
                rate, stationary = after.seen(point, state, side.first, side.second, side.bins, side.response)
            return rate / stationary

        table[point] = _summed(sides, seen, table.shape[1])

    after.each_point(solve)


def _pulsed(experiment: Experiment, cycle: Sequence[Piece], sides: Sequence[_Side], table: Floats) -> None:
    evolution, count = Evolution(experiment, "ground", 3), table.shape[1]
    generator, validity = evolution.generator, experiment.validity
    period = float(duration_of(cycle))
    reach = max((side.response.arguments(side.bins)[1].max(initial=0) for side in sides), default=0)

    def solve(point: int) -> None:
        def read(train: Period) -> Reading:
            means = np.array([train.mean(0), train.mean(-1)])
            validity.rates(point, means / period)
            if not means.all():
                raise darkness(experiment, "g2", point)
            validity.populations(point, train.states()[: generator.levels])
            pairs = _summed(
                sides, lambda side: train.histogram(side.first, side.second, side.bins, side.response), count
            )
            return Reading(pairs[None] / means[0] / means[1], DECAY_FLOOR)

        tilted = evolution.tilted(point)
        (values,) = under_train(tilted, cycle, generator.count_rates, generator.counters, reach, read, period)
        table[point] = without_noise(values, scale := values.max(initial=1))
        validity.rates(point, values, noise=RATE_NOISE * scale, what="coincidence histogram")

    experiment.each_point(solve, evolution.operations)
