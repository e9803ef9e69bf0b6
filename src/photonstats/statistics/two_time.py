"""Correlations of the light at every pair of two times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Complexes, Floats
from .._checks import integer, refusal
from .._experiment.evolution import RATE_NOISE, Evolution, without_noise
from .._experiment.experiment import Experiment
from .._experiment.pairs import one_or_two
from .._experiment.question import question
from .._experiment.radiation import Radiation
from .._experiment.takes import Takes
from .._experiment.times import Times
from .._output.plots import Picture
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._runtime.limits import require_memory
from .._solvers.transient.correlations.maps import correlation_map
from .._solvers.transient.correlations.problem import counter_signals
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial

_AXES = Axis("time_1", "times", "first time", "s"), Axis("time_2", "times", "second time", "s")
# The two runs and their comparison hold about this many maps for each field, beside the result.
_WORKING_COPIES = 8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TwoTime(Result):
    """A correlation of the light at every pair of two times, from `two_time`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        As given.
    order : int
        1 for the field's correlation, and 2 for the coincidences.
    values : ndarray, shape (..., *times.shape, *times.shape)
        For order 1, the complex <c^dagger(t_i) c(t_j)> in counts per unit time. For order 2, the joint rate
        of counts at t_i and at t_j, per unit time squared.

    Examples
    --------
    >>> ps.two_time(ps.models.two_level(gamma=1), ps.Laser(1), [0, 1, 2]).values.shape
    (3, 3)
    """

    times: Values
    order: int
    values: Values

    _picture = Picture(("values",), "time_2")

    @property
    def _quantities(self) -> tuple[Quantity, ...]:  # type: ignore[override]
        label, unit = ("field correlation", "1/s") if self.order == 1 else ("coincidence rate", "1/s^2")
        return (Quantity("values", label, unit, _AXES),)


@question
def two_time(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    times: ArrayLike,
    detector: Detector | Sequence[Detector] | None = None,
    *,
    order: int = 1,
    initial: Initial = None,
) -> TwoTime:
    """The correlation of the field, or of the counts, at every pair of `times` after a given start.

    For order 1 it is <c^dagger(t_i) c(t_j)>, whose diagonal is the count rate. The field c and its frame are
    those of `g1`: light at the offset w from the bare transition turns as exp(i w (t_i - t_j)). For order 2
    it is the joint rate of a count at t_i and another at t_j. Neither is normalised or averaged.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, several of them, or None
        Constant, a single pulse or a train. Arrays in it are swept. None, or left out, for a `MasterEquation`
        with no drive.
    times : array_like
        Times from 0 on, in the inverse unit of the rates. They need be neither sorted nor evenly spaced.
    detector : Detector, or for order 2 a pair of them, optional
        What is seen; by default every photon. It may have a filter. With a pair (a, b), a counts at t_i and b
        at t_j. Dark counts enter order 2 only.
    order : {1, 2}
        1 for the field, and 2 for the counts.
    initial : {"thermal", "steady", "ground"} or array_like, optional
        The state at time 0, as in `moments`. By default it is stationary: with the laser off before a pulse,
        and under the laser if that is constant.

    Returns
    -------
    TwoTime
        The shape is the sweep's, then that of `times` twice.

    Examples
    --------
    An excited atom emits one photon, whose wave packet is exp(-t / 2):

    >>> atom, dark = ps.models.two_level(gamma=1), ps.Laser(0)
    >>> ps.two_time(atom, dark, [0, 2], initial=[0, 1]).values.real.round(4)
    array([[1.    , 0.3679],
           [0.3679, 0.1353]])

    Under a laser it can emit again, but never twice at once:

    >>> ps.two_time(atom, ps.Laser(2), [1, 2], order=2, initial="ground").values.round(4)
    array([[0.    , 0.2081],
           [0.2081, 0.    ]])
    """
    order, when = integer("order", order, minimum=1), Times("times", times)
    if order > 2:
        raise ValueError(refusal("order", "be 1 or 2", str(order), "moments gives the counts to any order"))
    detectors = one_or_two(detector) if order == 2 else [detector]
    dark_counts = order == 1 and isinstance(detector, Detector) and detector.background > 0
    if dark_counts:
        detectors = [replace(detector, background=0.0)]  # type: ignore[type-var]
    takes = Takes.ALL if order == 2 else Takes.LASERS | Takes.BEAT
    with Experiment(emitter, laser, detectors, takes=takes) as experiment:  # type: ignore[arg-type]
        table = experiment.table(when.size, when.size, dtype=complex if order == 1 else float)
        evolution = Evolution(experiment, initial, order + 1, colour=order == 1)
        radiation = Radiation(experiment, evolution.complete) if order == 1 else None
        maps = _WORKING_COPIES * (len(radiation.fields) if radiation else len(detectors))
        require_memory("A map of two times", maps * table[:1].nbytes, "ask for fewer times")

        def solve(point: int) -> None:
            if radiation is None:
                values = _coincidences(evolution, point, when.distinct)
            else:
                values = _coherence(evolution, radiation, point, when.distinct)
            table[point] = values[when.places[:, None], when.places]

        if when.size:
            experiment.each_point(solve, evolution.operations + when.size**2)
        if dark_counts:
            text = "The detector's background is left out of the field's correlation, since it has no field."
            experiment.validity.remark("background", text, "Add it to the diagonal for the count rate.")
        return TwoTime(
            times=when.given, order=order, values=experiment.shaped(table, *when.shape, *when.shape)
        )


def _coherence(evolution: Evolution, radiation: Radiation, point: int, times: Floats) -> Complexes:
    tilted, schedule = evolution.tilted(point), evolution.experiment.schedule_at(point, times[-1])
    evolution.inspect(point, tilted, times)
    if not radiation.fields:
        return np.zeros((len(times), len(times)))
    pairs = [(field, field) for field in range(len(radiation.fields))]
    fields = correlation_map(radiation.starting_as(tilted), schedule, radiation.signals, pairs, times)
    delays = np.subtract.outer(times, times)
    frames = radiation.frames(tilted.settings)
    lower = np.tril(
        sum(own * np.exp(1j * frame * delays) for own, frame in zip(fields, frames, strict=True)), -1
    )
    rates = fields.diagonal(0, 1, 2).real.sum(axis=0)
    return np.asarray(lower + lower.conj().T + np.diag(without_noise(rates, rates.max())))


def _coincidences(evolution: Evolution, point: int, times: Floats) -> Floats:
    tilted, schedule = evolution.tilted(point), evolution.experiment.schedule_at(point, times[-1])
    evolution.inspect(point, tilted, times)
    signals = counter_signals(tilted.generator)
    maps = correlation_map(tilted, schedule, signals, [(0, 1), (1, 0)] if signals[1:] else [(0, 0)], times)
    # On and above the diagonal the first detector counts first, and below it the second one does.
    values = maps[0].T + np.tril(maps[-1], -1)
    scale = abs(values).max()
    evolution.experiment.validity.rates(
        point, values.ravel(), noise=RATE_NOISE * scale, what="coincidence rate"
    )
    return without_noise(values, scale)
