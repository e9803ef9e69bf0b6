"""The generating function of the number of counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import complex_array
from .._experiment.evolution import Evolution
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import TIMES, Axis, Quantity
from .._results.result import Result, Values
from .._runtime.threads import each_with_progress
from .._solvers.transient.moments import generating_values
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GeneratingFunction(Result):
    """G(s, t), the sum over n of s^n p_n(t), from `generating_function`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        The ends of the windows, as given.
    s : ndarray
        The counting variable, as given: a pure number, which may be complex.
    values : ndarray, shape (..., *times.shape, *s.shape)
        G(s, t), complex if `s` is.

    Examples
    --------
    >>> ps.generating_function(ps.models.two_level(gamma=1), ps.Laser(1), [1, 2, 3], [0, 0.5]).values.shape
    (3, 2)
    """

    times: Values
    s: Values
    values: Values

    _quantities = (Quantity("values", "G(s, t)", axes=(TIMES, Axis("s", "s", "s"))),)
    _picture = Picture(("values",), "time")


@question
def generating_function(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    times: ArrayLike,
    s: ArrayLike,
    detector: Detector | None = None,
    *,
    initial: Initial = None,
) -> GeneratingFunction:
    """G(s, t) = sum_n s^n p_n(t) = tr exp[(L + (s - 1) J) t] rho.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of Laser, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    times : array_like
        The ends of the windows, in the inverse unit of the rates.
    s : array_like
        The counting variable: pure numbers, real or complex.
    detector : Detector, optional
        What is counted; by default every photon. It cannot have a filter.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0: stationary under the laser, stationary without it, level 0, a state vector or
        a density matrix. By default steady under a constant laser, and thermal under an envelope.

    Returns
    -------
    GeneratingFunction
        The shape is the sweep's, then that of `times`, then that of `s`.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.generating_function(atom, ps.Laser(0.5), 4, [0, 1], initial="ground").values
    array([0.67667642, 1.        ])
    """
    windows, variable = Times("times", times), complex_array("s", s)
    with Experiment(emitter, laser, [detector], takes=Takes.ALL) as experiment:
        experiment.require_no_filter("generating_function")
        table = experiment.table(windows.size, variable.size, dtype=variable.dtype.type)
        evolution = Evolution(experiment, initial, 2)
        detected = experiment.timing.in_windows(windows.distinct, initial)

        def solve(point: int) -> None:
            tilted = detected(ideal := evolution.tilted(point))
            schedule = experiment.schedule_at(point, windows.distinct.max(initial=0))

            def evaluate(place: int) -> None:
                values = generating_values(tilted, schedule, windows.distinct, variable.item(place), -1.0)
                table[point, :, place] = (values if np.iscomplexobj(table) else values.real)[windows.places]

            each_with_progress(evaluate, variable.size, evolution.operations)
            evolution.inspect(point, ideal, windows.distinct)

        experiment.each_point(solve, evolution.operations * variable.size)
        values = experiment.shaped(table, *windows.shape, *variable.shape)
        return GeneratingFunction(times=windows.given, s=variable, values=values)
