"""The spectrum of the emitted light."""

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.operators import radiated_fields
from .._assembly.sectors import fed_sector
from .._checks import real_array
from .._experiment.evolution import inspect_states
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._output.plots import Picture, line_and_elastic
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._solvers.stationary.spectrum import Spectrum
from .._validity.lost_digits import watched_states
from ..physics import Emitter, Laser, MasterEquation
from ..physics.state import Initial

_FREQUENCIES = Axis("frequency", "frequencies", "emitted frequency", "rad/s")
_BYTES_PER_FREQUENCY = 48


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EmissionSpectrum(Result):
    """The stationary spectrum of the emitted light, from `emission_spectrum`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequencies : ndarray
        Angular frequencies, as given, as offsets from the bare electronic transition.
    density : ndarray, shape (..., *frequencies.shape)
        Inelastic photons per unit time and unit angular frequency.
    elastic : ndarray, shape (...)
        Photons per unit time in the elastic line, which has no width. It lies at the laser's detuning,
        or at 0 where there is no laser.

    Examples
    --------
    >>> ps.emission_spectrum(ps.models.two_level(gamma=1), ps.Laser(1), [-1, 0, 1]).elastic.round(4).item()
    0.1111
    """

    frequencies: Values
    density: Values
    elastic: Values

    _quantities = (
        Quantity("density", "spectral density", "1/s/(rad/s)", (_FREQUENCIES,)),
        Quantity("elastic", "elastic weight", "1/s"),
    )
    _picture = Picture(("density",), "frequency", line_and_elastic)


@question
def emission_spectrum(
    emitter: Emitter | MasterEquation, laser: Laser | None, frequencies: ArrayLike, *, initial: Initial = None
) -> EmissionSpectrum:
    """The stationary spectrum of the emitted light, with its true widths, shifts and sidebands.

    It is the Fourier transform of gamma <c^dagger(t) c(0)>. Photons of one colour from two transitions
    cannot be told apart, so c is the collective dipole operator, whatever the emitter's `emission` says.
    The counted operators of a `MasterEquation` are independent fields, whose spectra add.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser or None
        A constant laser. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    frequencies : array_like
        Angular frequencies, as offsets from the bare electronic transition.
    initial : str or array_like, optional
        Picks among several stationary states, as in `steady_state`.

    Returns
    -------
    EmissionSpectrum
        The elastic weight plus the integral of the density is the total count rate. The density's shape is
        the sweep's, then that of `frequencies`.

    Examples
    --------
    >>> mollow = ps.emission_spectrum(ps.models.two_level(gamma=1), ps.Laser(20), [0, 10, 20])
    >>> mollow.density.round(3)
    array([0.159, 0.001, 0.053])
    """
    colours = real_array("frequencies", frequencies, working_bytes=_BYTES_PER_FREQUENCY)
    with Experiment(emitter, laser, [None], initial=initial) as experiment:
        experiment.require_constant_laser("emission_spectrum")
        density, elastic = experiment.table(colours.size, copies=5), experiment.table()
        generator = experiment.assemble(colour=True)
        fed = fed_sector(generator)
        fields = radiated_fields(emitter, experiment.countings[0].chosen)
        spectrum = Spectrum(generator, fields)
        decay = (
            emitter.gamma if isinstance(emitter, Emitter) else max((rate for rate, _ in fields), default=1)
        )

        def solve(point: int) -> None:
            settings = experiment.grid.point(point)
            state, rate = watched_states(experiment, fed, np.array([point]))
            inspect_states(experiment, fed, point, state[0])
            if not rate.any():
                density[point] = elastic[point] = 0
                return
            floor = sys.float_info.epsilon * abs(rate.item()) / decay
            whole = fed.basis.embedded(state, generator.basis)
            density[point], elastic[point] = spectrum.at(settings, whole, colours.ravel(), floor)
            experiment.validity.rates(point, density[point], what="spectral density")

        experiment.each_point(solve, 1e6 + 1e3 * fed.size**1.5 * (1 + colours.size))
        return EmissionSpectrum(
            frequencies=colours,
            density=experiment.shaped(density, *colours.shape),
            elastic=experiment.shaped(elastic),
        )
