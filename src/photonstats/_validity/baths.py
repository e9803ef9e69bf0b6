"""How much it matters that a bath ignores the laser, or that a dressed bath is secular."""

import numpy as np

from .._arrays import Floats
from .._assembly.dressed_levels import DressedLevels, driven_hamiltonians, jump_rates
from .._assembly.operators import Source, drives_of, raising
from .._solvers.grid import Grid
from .._solvers.stationary.rate_equations import populations_with_restarts
from ..physics import Bath, Emitter
from ..physics.lasers import Lasers
from .trials import NEGLIGIBLE, NO_EFFECT, Effect, Trials, ratio, relative, trials

# A change does not count at a point of a sweep that has less than this fraction of the brightest one's light.
_FAINT = 1e-6
# The frequencies at which a spectrum is probed, as fractions of the largest one between dressed levels.
_PROBES = np.outer([1, -1], 2.0 ** -np.arange(12)).ravel()


def undressed_baths(emitter: Emitter, lasers: Lasers, grid: Grid, rabi: float) -> Effect:
    """The relative change that dressing the baths would make. `rabi` is the strongest drive."""
    undressed = [bath for bath in emitter.baths if not bath.dressed]
    energies, strength = emitter.energies.tolist(), float(np.vdot(emitter.dipole, emitter.dipole).real)
    detuning = max(abs(laser.detuning).max() for laser in lasers.each)
    reach = max(energies) - min(energies) + detuning + rabi * strength**0.5
    try:
        # Most calls end here, since no frequency that the laser can bring about would change a rate by much.
        largest_change = 0.0
        for bath in undressed:
            rates = bath._rates(reach * _PROBES).tolist()
            largest_change += (max(rates) - min(rates)) * (abs(bath.operator) ** 2).sum(axis=0).max()
        if largest_change <= NEGLIGIBLE * emitter.gamma * strength / len(emitter.excited):
            return NO_EFFECT
        tried = trials(emitter, lasers, grid, emitter.size**3)
        return Effect(tried.points, _change_by_dressing(emitter, tried))
    except np.linalg.LinAlgError:
        # Nothing relaxes at these settings, so the bath changes nothing.
        return NO_EFFECT
    except Exception:
        # A user's spectrum for an undressed bath need not be defined away from the Bohr frequencies.
        if all(bath._valid_everywhere for bath in emitter.baths):
            raise
        return NO_EFFECT


def _change_by_dressing(emitter: Emitter, tried: Trials) -> Floats:
    """The relative change of the count rate or, if it is larger, that of the widths of the emitted lines."""
    levels = DressedLevels(driven_hamiltonians(emitter, tried.detunings, tried.rabis))
    bare, drive = emitter.energies, raising(emitter)
    # The first axis of these arrays holds the model with dressed baths, and then the model as it was given.
    rates = np.array(
        [levels.dressed_rates(jump_rates(emitter) + tried.pump[:, None, None] * abs(drive) ** 2)] * 2
    )
    dephasing = np.zeros(rates.shape)
    for bath in emitter.baths:
        operator, weighted = (
            levels.dressed(bath.operator),
            np.array([levels.weighted(bath.operator, bath._rates)] * 2),
        )
        if not bath.dressed:
            spectrum = bath._rates((bare - bare[:, None]).ravel()).reshape(bath.operator.shape)
            weighted[1] = levels.dressed(bath.operator * spectrum)
        rates += (operator.conj() * weighted).real
        dephasing -= operator.diagonal(0, 1, 2).real[:, :, None] * weighted.diagonal(0, 2, 3).real[:, :, None]

    populations = populations_with_restarts(rates, levels.shares[:, 0], tried.restart)
    counts = (populations * (abs(drive) ** 2).sum(axis=1).dot(levels.shares)).sum(axis=2)
    widths = rates.sum(axis=2)[..., None] + dephasing + tried.restart[:, None, None]
    widths += widths.swapaxes(2, 3)
    lines = abs(levels.dressed(drive.conj().T)) ** 2 * abs(populations[0])[:, None, :]
    broadened = (lines * (1 - np.eye(emitter.size)) * relative(*widths)).sum(axis=(1, 2))
    sizes = np.maximum(relative(*counts), ratio(broadened, lines.sum(axis=(1, 2))))
    # Between dressed levels, any line that is driven on resonance looks saturated, however weak the laser.
    brightest = min(counts.max(), (tried.rabis.max() / emitter.gamma) ** 2)
    return np.where(counts.max(axis=0) < _FAINT * brightest, 0, sizes)


def secular_baths(source: Source, baths: list[Bath], lasers: Lasers, grid: Grid) -> Effect:
    """The rate at which dressed `baths` mix two levels that the laser has hardly split, over their width."""
    tried = trials(source, lasers, grid, source.size**3)
    levels = DressedLevels(driven_hamiltonians(source, tried.detunings, tried.rabis))

    def between_levels(bath: Bath) -> Floats:
        def spectrum(frequencies: Floats) -> Floats:
            values = np.zeros(frequencies.shape)
            values[frequencies != 0] = bath._rates(frequencies[frequencies != 0])
            return values

        return np.asarray(
            (levels.dressed(bath.operator).conj() * levels.weighted(bath.operator, spectrum)).real
        )

    rates = np.sum([between_levels(bath) for bath in baths], axis=0)
    leaving = rates.sum(axis=1) + jump_rates(source).sum(axis=0) @ levels.shares + tried.restart[:, None]
    widths = (leaving[:, None] + leaving[..., None]) / 2
    # An excitation has an element between two levels only where a laser has mixed them.
    numbers = (drive.excitation for drive in drives_of(source) if drive.excitation is not None)
    mixed = np.minimum(2 * sum(abs(levels.dressed(number)) for number in numbers), 1) ** 2
    sizes = mixed * ratio(rates, widths) * ratio(widths, np.hypot(widths, levels.released)) ** 2
    return Effect(tried.points, sizes.max(axis=(1, 2)))
