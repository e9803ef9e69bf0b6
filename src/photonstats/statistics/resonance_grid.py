"""Detunings that resolve every line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Integers
from .._checks import instance, real_number, refusal
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._solvers import orders
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import Expansion, cumulant_series
from .._solvers.stationary.line_finder import resolving_grid
from ..physics import Emitter, Laser, MasterEquation
from ..physics.state import Initial


@question
def resonance_grid(
    emitter: Emitter | MasterEquation, laser: Laser, low: float, high: float, *, initial: Initial = None
) -> Floats:
    """Detunings that resolve every line of the stationary spectrum, however narrow.

    Lines are found as the poles of the stationary state in the detuning, so power-broadened, motionally
    narrowed and hot lines are all there. The points are spaced so that each line's height, its largest Q and
    its area by the trapezoid rule are right to 0.1%. A line is the stretch between two minima.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits. A master equation needs a `drive`.
    laser : Laser
        One constant laser, whose detuning is ignored. The grid serves all its Rabi frequencies and pumps.
    low, high : float
        The range of detunings, in the emitter's unit of angular frequency.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    ndarray, shape (points,)
        Ascending, from `low` to `high`: a few hundred points a line.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> detuning = ps.resonance_grid(atom, ps.Laser(1), -1e6, 2e6)
    >>> print(ps.steady_state(atom, ps.Laser(1, detuning)).intensity.max().round(3))
    0.333
    """
    if isinstance(emitter, MasterEquation) and emitter.drive is None:
        remedy = "without drive= and excitation= it has no laser to tune"
        raise TypeError(refusal("emitter", "take a laser", "a MasterEquation with no drive", remedy))
    instance("laser", laser, Laser, remedy="resonance_grid tunes one laser on one drive")
    low, high = real_number("low", low), real_number("high", high)
    if not low < high:
        raise ValueError(refusal("high", f"be above low, {low}", str(high), "swap the two"))
    real_number("high - low", high - low)
    with Experiment(emitter, replace(laser, detuning=np.zeros(())), [None], initial=initial) as experiment:
        experiment.require_constant_laser("resonance_grid")
        # The detunings are yet to be found.
        experiment.light = experiment.light._replace(visits=None)
        generator, drives = experiment.assemble(), np.broadcast_arrays(laser.rabi, laser.pump)
        rabis, pumps = np.unique(np.reshape(drives, (2, -1)), axis=1)
        if not len(rabis):
            return np.array([low, high])

        def spectra(detuning: Floats) -> Floats:
            values = np.empty((2, len(rabis) * len(detuning)))

            def store(points: Integers, columns: Floats) -> None:
                intensity, half = columns[-2:]
                values[:, points] = intensity, orders.mandel_q(intensity, 2 * half)

            cumulant_series(
                generator,
                Grid({"detuning": detuning, "rabi": rabis[:, None], "pump": pumps[:, None]}),
                [Expansion(0, 2)],
                store,
            )
            return values.reshape(2, len(rabis), len(detuning))

        settings = [{"rabi": rabi, "pump": pump} for rabi, pump in zip(rabis, pumps, strict=True)]
        return resolving_grid(generator, settings, spectra, low, high)
