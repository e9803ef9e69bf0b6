"""How rare the count rates are that differ from the mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._assembly.operators import is_lindblad
from .._checks import real_array, refusal
from .._experiment.evolution import RATE_NOISE
from .._experiment.experiment import Experiment
from .._experiment.long_time import with_constant_counters
from .._experiment.question import question
from .._experiment.takes import Takes
from .._output.plots import Picture
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._runtime.progress import progress
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import stationary_states
from .._solvers.stationary.leading_eigenvalue import LeadingEigenvalue
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial

_BIAS = Axis("bias", "bias", "bias")
# Eigenvectors are held in batches of about this many numbers.
_BATCH_NUMBERS = 2**20
_TAKES = Takes.LASERS | Takes.OSCILLATOR | Takes.VARYING_OSCILLATOR


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LargeDeviations(Result):
    """The large deviations of the number of counts n in a long window t, from `large_deviations`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    bias : ndarray
        The variable conjugate to n, as given: a pure number.
    growth : ndarray, shape (..., *bias.shape)
        The limit of ln <exp(bias n)> / t: the scaled cumulant generating function.
    intensity : ndarray, shape (..., *bias.shape)
        Its derivative: the count rate of the records that this bias favours.
    rate_function : ndarray, shape (..., *bias.shape)
        bias intensity - growth. That intensity has a probability of about exp(-t rate_function).

    Examples
    --------
    >>> ps.large_deviations(ps.models.two_level(gamma=1), ps.Laser(1), 0).intensity.round(4).item()
    0.3333
    """

    bias: Values
    growth: Values
    intensity: Values
    rate_function: Values

    _quantities = (
        Quantity("growth", "growth", "1/s", (_BIAS,)),
        Quantity("intensity", "intensity", "1/s", (_BIAS,)),
        Quantity("rate_function", "rate function", "1/s", (_BIAS,)),
    )
    _picture = Picture(("growth", "intensity"), "bias")


@question
def large_deviations(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    bias: ArrayLike,
    detector: Detector | None = None,
    *,
    initial: Initial = None,
) -> LargeDeviations:
    """The long-time growth of <exp(bias n)>, which is the leading eigenvalue of L + (exp(bias) - 1) J.

    Its derivatives at 0 are the cumulants of `steady_state`. A negative bias favours dim records, and a
    positive one bright ones; the literature on quantum trajectories often writes s for -bias.
    See Garrahan and Lesanovsky, Phys. Rev. Lett. 104, 160601 (2010).

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of them, or None
        Constant lasers that do not beat. Arrays in them are swept. None, or left out, for a `MasterEquation`
        with no drive.
    bias : array_like
        Real numbers, of any shape and in any order. The results must fit in a double.
    detector : Detector, optional
        What is counted; by default every photon. It cannot have a filter.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    LargeDeviations
        All per unit time. Shapes are the sweep's, then that of `bias`.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.large_deviations(atom, ps.Laser(0.5), 3 * np.log([1, 2, 3])).growth.round(9)
    array([0. , 0.5, 1. ])
    """
    biases = real_array("bias", bias)
    with Experiment(emitter, laser, [detector], initial=initial, takes=_TAKES) as experiment:
        experiment.require_constant_laser("large_deviations")
        experiment.require_no_filter("large_deviations")
        experiment.timing.treated("jitter", "delay")
        table, assembled = experiment.table(biases.size, 3, copies=2), experiment.assemble(depth=1)
        length = max(1, _BATCH_NUMBERS // assembled.levels**2)
        with progress(experiment.grid.size * biases.size, "solving") as advance:
            for generator, among in with_constant_counters(experiment, assembled):
                leading = LeadingEigenvalue(generator, lindblad=is_lindblad(emitter))
                count = biases.size * (experiment.grid.size if among is None else len(among))
                for start in range(0, count, length):
                    points, places = np.divmod(np.arange(start, min(start + length, count)), biases.size)
                    points = points if among is None else among[points]
                    table[points, places] = _solve(experiment, leading, points, biases.ravel()[places]).T
                    advance(len(points))
        growth, intensity, cost = (experiment.shaped(table[..., k].copy(), *biases.shape) for k in range(3))
        return LargeDeviations(bias=biases, growth=growth, intensity=intensity, rate_function=cost)


def _solve(experiment: Experiment, leading: LeadingEigenvalue, points: Integers, biases: Floats) -> Floats:
    """The growth, the intensity and the rate function as rows, for pairs of a point and a bias."""
    distinct, repeats = np.unique(points, return_inverse=True)
    grid = Grid(experiment.grid.at(distinct))
    states, rates = stationary_states(leading.generator, grid)
    settings = experiment.grid.at(points) | {"bias": biases}
    values, vectors = leading.at(settings, leading.seeded(grid, states[0])[:, repeats], rates[0, repeats])
    if (huge := np.isinf(values).any(axis=0)).any():
        remedy = "it is the logarithm of the weight of each count"
        raise ValueError(refusal("bias", "leave the results below 1e308", f"{biases[huge][0]:g}", remedy))
    # A large bias may climb out of a basis that holds the stationary state well.
    experiment.validity.populations(points, vectors[: leading.generator.levels])
    experiment.validity.rates(points, values[1], noise=RATE_NOISE * abs(rates).max())
    experiment.timing.reaches(values[1].max())
    return values
