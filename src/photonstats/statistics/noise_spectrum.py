"""The spectrum of the count rate's fluctuations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Integers
from .._assembly.generator import Generator
from .._checks import real_array
from .._experiment.evolution import inspect_states
from .._experiment.experiment import Experiment
from .._experiment.long_time import with_constant_counters
from .._experiment.question import question
from .._experiment.takes import Takes
from .._output.plots import Picture
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._runtime.threads import each_with_progress
from .._solvers.stationary.linear.resolvent import Resolvent
from .._solvers.stationary.spectrum import Response
from .._validity.lost_digits import watched_states
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.response import transmission as jitter_transmission
from ..physics.state import Initial

_FREQUENCIES = Axis("frequency", "frequencies", "frequency", "rad/s")
# The working memory that each frequency takes.
_BYTES_PER_FREQUENCY = 64
_TAKES = Takes.LASERS | Takes.OSCILLATOR | Takes.VARYING_OSCILLATOR


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NoiseSpectrum(Result):
    """The two-sided spectrum of the count rate, from `noise_spectrum`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequencies : ndarray
        Angular frequencies, as given.
    values : ndarray, shape (..., *frequencies.shape)
        Per unit time: the variance rate at 0, and the intensity, which is the shot noise, at infinity.

    Examples
    --------
    >>> ps.noise_spectrum(ps.models.two_level(gamma=1), ps.Laser(1), [-1, 0, 1]).values.shape
    (3,)
    """

    frequencies: Values
    values: Values

    _quantities = (Quantity("values", "noise spectrum", "1/s", (_FREQUENCIES,)),)
    _picture = Picture(("values",), "frequency", absolute=True)


@question
def noise_spectrum(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    frequencies: ArrayLike,
    detector: Detector | None = None,
    *,
    initial: Initial = None,
) -> NoiseSpectrum:
    """The spectrum of the count rate, S(w) = I + I^2 times the Fourier transform of g2 - 1.

    It is two-sided: a spectrum analyser, which adds both signs of the frequency, shows 2 S.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of them, or None
        Constant lasers that do not beat. Arrays in them are swept. None, or left out, for a `MasterEquation`
        with no drive.
    frequencies : array_like
        Angular frequencies, of either sign.
    detector : Detector, optional
        What is counted; by default every photon. Its jitter damps all but the shot noise. With a local
        oscillator this is the spectrum of homodyne detection, which shows squeezing.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    NoiseSpectrum
        Per unit time. The shape is the sweep's, then that of `frequencies`.

    Examples
    --------
    >>> ps.noise_spectrum(ps.models.two_level(gamma=1), ps.Laser(1), [0, 1e6]).values.round(4)
    array([0.1111, 0.3333])
    """
    given = real_array("frequencies", frequencies, working_bytes=_BYTES_PER_FREQUENCY)
    distinct, places = np.unique(abs(given.ravel()), return_inverse=True)
    with Experiment(emitter, laser, [detector], initial=initial, takes=_TAKES) as experiment:
        experiment.require_constant_laser("noise_spectrum")
        experiment.timing.treated("jitter", "delay")
        table, assembled = experiment.table(given.size, copies=5), experiment.assemble(depth=2)
        resolvent, transmission = (
            Resolvent(assembled),
            jitter_transmission(experiment.detectors[0].jitter, distinct),
        )

        def solve_points(generator: Generator, points: Integers) -> None:
            response = Response(resolvent, generator.counters, generator.counters)

            def solve(place: int) -> None:
                point = points.item(place)
                state, rates = watched_states(experiment, generator, np.array([point]))
                inspect_states(experiment, generator, point, state[0])
                excess = response.at(experiment.grid.point(point), state, distinct)[0] if rates[0, 0] else 0.0
                table[point] = (rates[0, 0] + 2 * transmission * excess)[places]
                experiment.validity.rates(point, table[point], what="noise spectrum")

            each_with_progress(solve, len(points), 40.0 * generator.size**2 * (generator.size + given.size))

        for generator, points in with_constant_counters(experiment, assembled):
            solve_points(generator, np.arange(experiment.grid.size) if points is None else points)
        return NoiseSpectrum(frequencies=given, values=experiment.shaped(table, *given.shape))
