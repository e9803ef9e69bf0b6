"""The emitter's own state."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Complexes, Integers
from .._experiment.evolution import Evolution
from .._experiment.experiment import Experiment
from .._experiment.long_time import long_time_states
from .._experiment.question import question
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._solvers.transient import moments as counts
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.schedule import Schedule
from ..physics.state import Initial


@question
def density_matrix(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    times: ArrayLike | None = None,
    *,
    initial: Initial = None,
) -> Complexes:
    """The density matrix, in the frame that rotates with the (first) laser. Levels are ground, excited, dark.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of Laser, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    times : array_like, optional
        In the inverse unit of the rates. By default the result is the stationary state. Under a train that
        is the long-time state at the start of each period, and under a beat it is the average over the beat.
    initial : str or array_like, optional
        The state at time 0, as in `moments`. Without `times`, it picks among several stationary states.

    Returns
    -------
    ndarray of complex
        The shape is the sweep's, then that of `times`, then (levels, levels).

    Examples
    --------
    >>> ps.density_matrix(ps.models.two_level(gamma=1), ps.Laser(1)).diagonal().real.round(4)
    array([0.6667, 0.3333])
    """
    instants = Times("times", 0.0 if times is None else times)
    with Experiment(
        emitter, laser, [None], initial=initial if times is None else None, takes=Takes.ALL
    ) as experiment:
        table = experiment.table(instants.size, emitter.size, emitter.size, copies=4, dtype=complex)
        if times is None:

            def store(points: Integers, matrices: Complexes) -> None:
                table[points, 0] = matrices.transpose(2, 0, 1)

            long_time_states(experiment, store)
        else:
            evolution = Evolution(experiment, initial, 1, states=True)

            def solve(points: Integers, tilted: TiltedGenerator, schedule: Schedule | None) -> None:
                states = counts.states_at(tilted, schedule, instants.distinct)
                evolution.inspect_states(points.repeat(len(instants.distinct)), states)
                chosen = states.reshape(len(states), len(points), len(instants.distinct))[
                    ..., instants.places
                ]
                table[points] = evolution.generator.basis.matrix(chosen).transpose(2, 3, 0, 1)

            evolution.sweep(instants.distinct, solve)
        return np.asarray(experiment.shaped(table, *instants.shape, emitter.size, emitter.size))
