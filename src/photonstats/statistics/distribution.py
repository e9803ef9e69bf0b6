"""The probability of each number of counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._checks import integer
from .._experiment.evolution import Evolution
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture, against_poisson
from .._results.layout import TIMES, Axis, Quantity
from .._results.result import Result, Values
from .._runtime.limits import MAX_COUNT, require_at_most
from .._solvers.transient.distributions import count_distribution
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial

_TIME = TIMES._replace(attribute="time")
_COUNTS = Axis("count", "counts", "number of counts n")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Distribution(Result):
    """The probability of each number of counts in a window, from `distribution`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    time : ndarray
        The length of the window, as given.
    probabilities : ndarray, shape (..., *time.shape, max_count + 1)
        Of 0 to `max_count` counts.
    tail : ndarray, shape (..., *time.shape)
        The probability of more than `max_count` counts. It is 1 less the others, so below about 1e-20 it
        has lost its digits.
    counts : ndarray of int, shape (max_count + 1,)
        The numbers 0 to `max_count`.

    Examples
    --------
    >>> ps.distribution(ps.models.two_level(gamma=1), ps.Laser(1), 2, max_count=3).counts
    array([0, 1, 2, 3])
    """

    time: Values
    probabilities: Values
    tail: Values

    _quantities = (
        Quantity("probabilities", "probability", axes=(_TIME, _COUNTS)),
        Quantity("tail", "probability of more counts", axes=(_TIME,)),
    )
    _picture = Picture(("probabilities",), "count", against_poisson)

    @property
    def counts(self) -> Integers:
        """The numbers of counts along the last axis of `probabilities`.

        Examples
        --------
        >>> found = ps.distribution(ps.models.two_level(gamma=1), ps.Laser(1), 3)
        >>> print((found.probabilities @ found.counts).round(6))
        1.0
        """
        return np.arange(self.probabilities.shape[-1])


@question
def distribution(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    time: ArrayLike,
    detector: Detector | None = None,
    *,
    max_count: int | None = None,
    initial: Initial = None,
) -> Distribution:
    """The probability p_n of n counts between time 0 and `time`: the coefficient of s^n in G(s, t).

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of them, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation`
        with no drive.
    time : float or array_like
        The end of the window, in the inverse unit of the rates.
    detector : Detector, optional
        What is counted; by default every photon. It cannot have a filter. Under a constant laser its dead
        time and afterpulses are included exactly.
    max_count : int, optional
        The last count listed. By default the list leaves out less than 1e-12 of the probability.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0: stationary under the laser, stationary without it, level 0, a state vector or
        a density matrix. By default steady under a constant laser, and thermal under an envelope.

    Returns
    -------
    Distribution
        Shapes are the sweep's, then that of `time`, then the count.

    Examples
    --------
    >>> pi_pulse = ps.Laser(np.pi, envelope=ps.pulses.square(1))
    >>> ps.distribution(ps.models.two_level(gamma=1), pi_pulse, 40, max_count=2).probabilities.round(4)
    array([0.0199, 0.8876, 0.091 ])
    """
    windows = Times("time", time)
    with Experiment(emitter, laser, [detector], takes=Takes.ALL) as experiment:
        experiment.require_no_filter("distribution")
        if max_count is not None:
            max_count = integer("max_count", max_count, minimum=0)
            require_at_most("max_count", max_count, MAX_COUNT, "leave it out, and the range is picked")
        table = experiment.table(windows.size, 1 + (max_count or 0), copies=2)
        evolution = Evolution(experiment, initial, 3)
        detected = experiment.timing.in_windows(windows.distinct, initial)
        found: dict[int, list[tuple[Floats, float]]] = {}

        def solve(point: int) -> None:
            tilted = detected(ideal := evolution.tilted(point))
            schedule = experiment.schedule_at(point, windows.distinct.max(initial=0))
            found[point] = [count_distribution(tilted, schedule, end, max_count) for end in windows.distinct]
            # The longest list so far sets the size of the result, which is held twice at the end.
            longest = max((len(listed) for listed, _ in found[point]), default=0)
            experiment.require_room(windows.size, longest, copies=2)
            evolution.inspect(point, ideal, windows.distinct)

        experiment.each_point(solve, evolution.operations)
        length = max((len(listed) for row in found.values() for listed, _ in row), default=table.shape[2])
        table, tail = experiment.table(windows.size, length), experiment.table(windows.size)
        table[:] = 0
        for point, row in found.items():
            for place, (listed, beyond) in enumerate(row[index] for index in windows.places):
                table[point, place, : len(listed)], tail[point, place] = listed, beyond
        return Distribution(
            time=windows.given,
            probabilities=experiment.shaped(table, *windows.shape, length),
            tail=experiment.shaped(tail, *windows.shape),
        )
