"""The spectrum of the emitted light."""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import DoubleDoubles, Floats
from .._assembly.sectors import fed_sector
from .._assembly.terms import Settings
from .._checks import real_array
from .._experiment.evolution import ground_state, inspect_states, without_noise
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.radiation import Radiation
from .._experiment.single_pulse import SinglePulse
from .._experiment.takes import Takes
from .._output.plots import Picture, line_and_elastic
from .._results.layout import Axis, Quantity
from .._results.result import Result, Values
from .._solvers.stationary.spectrum import Spectrum
from .._solvers.transient.correlations.spectrum import periodic_spectrum
from .._solvers.transient.tilted_generator import TiltedGenerator
from .._validity.lost_digits import watch_spectrum, watched_states
from ..physics import Emitter, MasterEquation
from ..physics.lasers import LaserLike, is_laser_like, labelled
from ..physics.schedule import Piece
from ..physics.state import Initial

_FREQUENCIES = Axis("frequency", "frequencies", "emitted frequency", "rad/s")
# The working memory that each frequency takes.
_BYTES_PER_FREQUENCY = 48
# Under a train, the inelastic light is a difference that is rounded by this share of all the light.
_ROUNDING = 1e-14
# If it is less than this share of all the light, too few of its digits are left.
_FAINTEST_INELASTIC = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EmissionSpectrum(Result):
    """The spectrum of the emitted light, from `emission_spectrum`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequencies : ndarray
        Angular frequencies, as given, as offsets from the bare electronic transition.
    density : ndarray, shape (..., *frequencies.shape)
        Inelastic photons per unit time and unit angular frequency. After a single pulse, all its photons per
        unit angular frequency.
    elastic : ndarray, shape (...)
        Photons per unit time in the lines that have no width. Under a constant laser that is one line, at the
        laser's detuning. Under a train or a beat it is a whole comb, and after a single pulse it is 0.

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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PulseSpectrum(EmissionSpectrum):
    """The `EmissionSpectrum` after a single pulse, whose photons are not counted per unit time."""

    _quantities = (
        Quantity("density", "spectral density", "1/(rad/s)", (_FREQUENCIES,)),
        Quantity("elastic", "elastic weight"),
    )


@question
def emission_spectrum(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    frequencies: ArrayLike,
    *,
    initial: Initial = None,
) -> EmissionSpectrum:
    """The spectrum of the emitted light, with its true widths, shifts and sidebands.

    It is the Fourier transform of <c^dagger(t + delay) c(t)> in the delay. After a single pulse that is
    integrated over t, as by a spectrometer with a slow camera. Under a train or a beat it is averaged over
    the period. Photons of one colour from two transitions cannot be told apart, so c is the collective dipole
    operator, whatever the emitter's `emission` says. The counted operators of a `MasterEquation` are
    independent fields, whose spectra add.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, several of them, or None
        Constant, a single pulse or a train. Arrays in it are swept. None, or left out, for a `MasterEquation`
        with no drive.
    frequencies : array_like
        Angular frequencies, as offsets from the bare electronic transition.
    initial : str or array_like, optional
        Before a single pulse, the state at time 0, as in `moments`. Otherwise it only picks among several
        stationary states, as in `steady_state`.

    Returns
    -------
    EmissionSpectrum
        The elastic weight plus the integral of the density is the mean count rate, or after a single pulse
        the mean count. The density's shape is the sweep's, then that of `frequencies`.

    Raises
    ------
    ValueError
        If the light after a single pulse never ends.

    Examples
    --------
    >>> atom = ps.models.two_level(gamma=1)
    >>> ps.emission_spectrum(atom, ps.Laser(20), [0, 10, 20]).density.round(3)
    array([0.159, 0.001, 0.053])

    A very short pi pulse leaves one photon in a Lorentzian line, whose height is 2 / pi:

    >>> flash = ps.Laser(1e6 * np.pi, envelope=ps.pulses.square(1e-6))
    >>> ps.emission_spectrum(atom, flash, [0, 0.5]).density.round(4)
    array([0.6366, 0.3183])
    """
    colours = real_array("frequencies", frequencies, working_bytes=_BYTES_PER_FREQUENCY)
    envelopes = [each.envelope for _, each in labelled(laser)] if is_laser_like(laser) else []
    per_pulse = any(envelope is not None and envelope.period is None for envelope in envelopes)
    picked = None if per_pulse else initial
    with Experiment(emitter, laser, [None], initial=picked, takes=Takes.LASERS | Takes.BEAT) as experiment:
        density, elastic = experiment.table(colours.size, copies=5), experiment.table()
        if per_pulse:
            _after_a_pulse(experiment, initial, colours.ravel(), density)
            elastic[:] = 0
        else:
            _in_the_long_run(experiment, colours.ravel(), density, elastic)
        return (PulseSpectrum if per_pulse else EmissionSpectrum)(
            frequencies=colours,
            density=experiment.shaped(density, *colours.shape),
            elastic=experiment.shaped(elastic),
        )


def _after_a_pulse(experiment: Experiment, initial: Initial, colours: Floats, density: Floats) -> None:
    pulse = SinglePulse(experiment, "emission_spectrum", initial, counted=False)

    def solve(point: int) -> None:
        density[point] = _without_rounding(experiment, point, pulse.spectrum(point, colours))

    experiment.each_point(solve, pulse.operations)


def _in_the_long_run(experiment: Experiment, colours: Floats, density: Floats, elastic: Floats) -> None:
    emitter, generator = experiment.emitter, experiment.assemble(colour=True)
    fed, radiation = fed_sector(generator), Radiation(experiment, generator)
    spectrum = Spectrum(generator, radiation.fields)
    decay = (
        emitter.gamma if isinstance(emitter, Emitter) else max((k for k, _ in radiation.fields), default=1)
    )

    def stationary(point: int, settings: Settings) -> tuple[Floats, float]:
        state, rate = watched_states(experiment, fed, np.array([point]))
        inspect_states(experiment, fed, point, state[0])
        if not rate.any():
            return 0 * colours, 0.0
        floor, frames = sys.float_info.epsilon * abs(rate.item()) / decay, radiation.frames(settings).tolist()

        def spectrum_in(state: DoubleDoubles) -> tuple[Floats, float]:
            return spectrum.at(settings, fed.basis.embedded(state, generator.basis), colours, floor, frames)

        found, weight = spectrum_in(state)
        watch_spectrum(experiment, fed, point, lambda other: spectrum_in(other)[0], found, floor)
        experiment.validity.rates(point, found, what="spectral density")
        return found, weight

    def periodic(point: int, settings: Settings, cycle: list[Piece]) -> tuple[Floats, float]:
        def inspect(_: Floats, populations: Floats) -> None:
            experiment.validity.populations(point, populations)

        if not radiation.fields:
            return 0 * colours, 0.0
        tilted = TiltedGenerator.of(generator, settings, ground_state(generator), np.zeros(1))
        offsets = colours - radiation.frames(settings)[:, None]
        found, weight, rate = periodic_spectrum(tilted, cycle, radiation.signals, offsets, inspect)
        if found.size and (inelastic := abs(rate - weight)) < _FAINTEST_INELASTIC * rate:
            experiment.validity.remark(
                "elastic light",
                f"All but a share of {inelastic / rate:.0e} of this light is elastic, so rounding may change "
                f"the density by a share of {_ROUNDING / max(inelastic / rate, _ROUNDING):.0e}.",
                "Stronger pulses avoid that.",
            )
        return _without_rounding(experiment, point, found), weight

    def solve(point: int) -> None:
        settings, train = experiment.grid.point(point), experiment.train_at(point)
        found = stationary(point, settings) if train is None else periodic(point, settings, train.cycle)
        density[point], elastic[point] = found

    experiment.each_point(solve, 1e6 + 1e3 * fed.size**1.5 * (1 + colours.size))


def _without_rounding(experiment: Experiment, point: int, density: Floats) -> Floats:
    """The far wings under pulses may round to just below zero. A truly negative density is reported."""
    density = without_noise(density, density.max(initial=0))
    experiment.validity.rates(point, density, what="spectral density")
    return density
