"""Counting statistics of each emission line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.assemble import Counting
from .._checks import instance
from .._experiment.experiment import Experiment
from .._experiment.long_time import long_time_series
from .._experiment.question import question
from .._experiment.takes import Takes
from .._output.plots import Picture, sticks
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._solvers import orders
from .._solvers.stationary.cumulants import Expansion
from ..physics import Emitter
from ..physics.lasers import LaserLike
from ..physics.lines import transition_frequencies
from ..physics.rounding import cluster
from ..physics.state import Initial

_LINES = Axis("frequency", "frequency", "emitted frequency", "rad/s")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EmissionLines(Result):
    """Long-time counting statistics of each emission line, from `emission_lines`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequency : ndarray, shape (lines,)
        Angular frequencies, ascending, as offsets from the bare electronic transition.
    intensity : ndarray, shape (..., lines)
        Counts per unit time in each line.
    mandel_q : ndarray, shape (..., lines)
        Q of each line, counted on its own.

    Examples
    --------
    >>> ps.emission_lines(ps.models.two_level(gamma=1), ps.Laser(1)).intensity.round(4)
    array([0.3333])
    """

    frequency: Values
    intensity: Values
    mandel_q: Values

    _quantities = (
        Quantity("intensity", "intensity", "1/s", (_LINES,)),
        Quantity("mandel_q", "Mandel Q", axes=(_LINES,)),
    )
    _picture = Picture(("intensity", "mandel_q"), "frequency", sticks)


@question
def emission_lines(emitter: Emitter, laser: LaserLike, *, initial: Initial = None) -> EmissionLines:
    """The long-time count rate and Q of each emission line: the paper's emission spectra.

    Each photon is given the frequency of its transition, so the lines have no width; `emission_spectrum`
    and `Filter` count by true colour. Degenerate transitions are one line, and forbidden ones are left out.

    Parameters
    ----------
    emitter : Emitter
        What emits.
    laser : Laser or list of them
        What drives it. Arrays in it are swept. Results are averaged over a train or a beat.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    EmissionLines
        Frequencies and rates are in the emitter's unit. Shapes are the sweep's, then the line.

    Examples
    --------
    >>> relaxation = np.diag([1, 0], 1)
    >>> emitter = ps.Emitter([0, 50], [0], [[0.8, 0.6]], gamma=1, jumps=[relaxation])
    >>> lines = ps.emission_lines(emitter, ps.Laser(1))
    >>> lines.frequency, (lines.intensity / lines.intensity.sum()).round(2)
    (array([-50.,   0.]), array([0.36, 0.64]))
    """
    instance(
        "emitter", emitter, Emitter, remedy="for a MasterEquation, use covariance with one detector a jump"
    )
    with Experiment(emitter, laser, initial=initial, takes=Takes.LASERS | Takes.BEAT) as experiment:
        allowed = emitter.dipole != 0
        frequencies, labels = transition_frequencies(emitter)[allowed], np.full(allowed.shape, -1)
        labels[allowed] = cluster(frequencies, max(abs(emitter.ground).max(), abs(emitter.excited).max()))
        _, first = np.unique(labels[allowed], return_index=True)
        intensity, mandel_q = experiment.table(len(first), copies=2), experiment.table(len(first))
        experiment.countings = [Counting(labels == line) for line in range(len(first))]
        if emitter.emission == "collective":
            experiment.validity.resolution(emitter, labels, experiment.rabi)

        def store(points: Integers, series: Floats) -> None:
            intensity[points], mandel_q[points] = (
                series[:, 0].T,
                orders.mandel_q(series[:, 0], 2 * series[:, 1]).T,
            )

        if len(first):
            long_time_series(experiment, [Expansion(line, 2) for line in range(len(first))], store)
        return EmissionLines(
            frequency=frequencies[first],
            intensity=experiment.shaped(intensity, len(first)),
            mandel_q=experiment.shaped(mandel_q, len(first)),
        )
