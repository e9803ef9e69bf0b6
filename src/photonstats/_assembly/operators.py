"""The operators of the master equation, read off an emitter."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Flags, Floats, Integers
from ..physics import Bath, Emitter, MasterEquation
from ..physics.drives import Drive
from ..physics.kinetic_scheme import KineticScheme
from ..physics.lasers import setting
from ..physics.rounding import cluster
from .beams import Beam, Visits, first_on_drive
from .dressing import DressedBaths
from .superoperator import Channels
from .terms import CONSTANT, Coefficients

Source = Emitter | MasterEquation


class Light(NamedTuple):
    """What the lasers do anywhere in a call: whether any is `coherent` or `pumped`, and the `beams` of each.

    Without `beams` there is one laser, which has no phase.
    """

    coherent: bool = True
    pumped: bool = False
    # The settings for which dressed baths are made ready. By default they are ready for any.
    visits: Visits | None = None
    beams: tuple[Beam, ...] = ()


class Process(NamedTuple):
    """A term of the master equation: -i [hamiltonian, rho] plus the dissipators, times a coefficient.

    With several coefficients, each has its own dissipators.
    """

    name: str
    coefficients: Coefficients
    hamiltonian: Complexes | None = None
    dissipators: Sequence[Channels | None] = (None,)


def processes(source: Source, light: Light, *, collective: bool) -> list[Process]:
    """All that acts on the source, the fixed part first.

    With `collective`, an emitter radiates through one dipole operator.
    """
    undriven, drives = hamiltonian(source), drives_of(source)
    beams = light.beams or (Beam(0, light.coherent, light.pumped),)
    acting = [Process("fixed", CONSTANT, undriven, [dissipators(source, collective=collective)])]
    for laser, beam in enumerate(beams):
        (_, drive, number), rabi = drives[beam.drive], setting("rabi", laser)
        if number is not None and laser == first_on_drive(beams, beam.drive):
            detuning = setting("detuning", laser)
            acting.append(Process(detuning, Coefficients.times(detuning), -number))
        field = coupling(drive) if beam.coherent else None
        acting.append(Process(setting("field", laser), Coefficients.times(rabi, np.real, laser), field))
        # A Hermitian drive does not feel the imaginary part of the envelope.
        if beam.coherent and beam.has_phase and (quadrature := coupling(1j * drive)).any():
            coefficients = Coefficients.times(rabi, np.imag, laser)
            acting.append(Process(setting("quadrature", laser), coefficients, quadrature))
        if beam.pumped:
            pump = setting("pump", laser)
            acting.append(
                Process(pump, Coefficients.times(pump, _power, laser), None, [pumping(source, drive)])
            )
    if source.baths and (baths := dressed_baths(source)) and any(drive.raising.any() for drive in drives):
        coefficients, channels = DressedBaths(baths, undriven, drives, beams).expansion(light.visits)
        if channels:
            acting.append(Process("dressing", coefficients, None, channels))
    return acting


def _power(envelope: Complexes) -> Floats:
    return np.asarray(np.real(envelope) ** 2 + np.imag(envelope) ** 2)


def hamiltonian(source: Source) -> Complexes:
    """The Hamiltonian with the lasers off, and at zero detuning."""
    return source.hamiltonian if isinstance(source, MasterEquation) else np.diag(source.energies)


def drives_of(source: Source) -> tuple[Drive, ...]:
    """The drives of the source. A master equation that has none gets one that does nothing."""
    if isinstance(source, MasterEquation):
        return source._drives or (Drive("", nothing := np.zeros(source.hamiltonian.shape), nothing),)
    operator, ground = np.zeros((source.size, source.size), source.dipole.dtype), len(source.ground)
    operator[ground : ground + len(source.excited), :ground] = source.dipole
    return (Drive("", operator, np.diag(excitation_numbers(source))),)


def excitation(source: Source) -> Complexes:
    """The operator that counts the quanta of the first drive. It is zero if that has no frame."""
    number = drives_of(source)[0].excitation
    return np.zeros((source.size, source.size)) if number is None else number


def raising(source: Source) -> Complexes:
    """The operator through which the first drive acts."""
    return drives_of(source)[0].raising


def excitation_numbers(source: Source) -> Integers:
    """A whole number for each level, from 0 up, which levels share if they hold the same quanta.

    An excitation counts only if it gives each level a whole number of its own. With one drive, the numbers
    are those of its quanta.
    """
    numbers = np.zeros(source.size, int)
    if isinstance(source, Emitter):
        numbers[len(source.ground) : source.size - len(source.dark)] = 1
        return numbers
    for _, _, number in source._drives:
        if number is not None and _is_diagonal(number):
            above_lowest = number.diagonal().real - number.diagonal().real.min()
            if np.allclose(above_lowest, above_lowest.round()) and above_lowest.max() < source.size:
                own = above_lowest.round().astype(int)
                combined = numbers * source.size + own
                numbers = np.unique(combined, return_inverse=True)[1] if numbers.any() else own
    return numbers


def coupling(drive: Complexes) -> Complexes:
    """The field's Hamiltonian for a Rabi frequency of 1."""
    return np.asarray(-0.5 * (drive + drive.conj().T))


def pumping(source: Source, drive: Complexes) -> Channels:
    """The jumps of a pump of 1: one for each transition, or a master equation's drive as a whole."""
    row, column = drive.nonzero()
    return Channels.lindblad(
        row, column, drive[row, column], apart=isinstance(source, Emitter | KineticScheme)
    )


def dressed_baths(source: Source) -> list[Bath]:
    return [bath for bath in source.baths if bath.dressed or isinstance(source, MasterEquation)]


def jumps(source: Source, *, collective: bool) -> list[Channels]:
    """Emission and the other Lindblad operators."""
    others = [Channels.lindblad(jump.row, jump.col, jump.data) for jump in source.jumps]
    return [emission(source, True, collective=collective), *others]


def dissipators(source: Source, *, collective: bool) -> Channels:
    """The emission, the other jumps and the baths, with the lasers off."""
    parts = jumps(source, collective=collective)
    if source.baths and _is_diagonal(undriven := hamiltonian(source)):
        parts += [redfield(bath, undriven.diagonal().real) for bath in source.baths]
    elif source.baths:
        parts.append(DressedBaths(source.baths, undriven).undriven())
    return Channels.join(parts)


def _is_diagonal(operator: Complexes) -> bool:
    return bool(np.count_nonzero(operator) == np.count_nonzero(operator.diagonal()))


def redfield(bath: Bath, energies: Floats) -> Channels:
    """The channels with B_ik = A_ik S(E_k - E_i) / 2. A secular bath has one for each Bohr frequency."""
    row, column = np.nonzero(bath.operator)
    values, frequencies = bath.operator[row, column], energies[column] - energies[row]
    channel = cluster(frequencies, abs(energies).max()) if bath.secular else np.zeros(len(row), int)
    return Channels(channel, row, column, values, 0.5 * bath._rates(frequencies))


def emission(source: Source, chosen: Flags | bool, *, collective: bool, efficiency: float = 1.0) -> Channels:
    """The jumps of the `chosen` transitions, or of the chosen counted operators. True chooses all."""
    if isinstance(source, MasterEquation):
        operators = compress(source.counted, np.broadcast_to(chosen, len(source.counted)))
        return Channels.join([Channels.lindblad(c.row, c.col, c.data, efficiency) for c in operators])
    upper, lower = (source.dipole * chosen).nonzero()
    overlaps = source.dipole[upper, lower].conj()
    apart = not collective and source.emission == "secular"
    return Channels.lindblad(
        lower, upper + len(source.ground), overlaps, efficiency * source.gamma, apart=apart
    )


def radiated_fields(source: Source, chosen: Flags) -> list[tuple[float, Complexes]]:
    """The independent fields sqrt(rate) c of the chosen transitions, as (rate, c). c has no unit."""
    emitted = emission(source, chosen, collective=True)
    fields = []
    for channel in np.unique(emitted.channel):
        own = emitted.channel == channel
        operator = np.zeros((source.size, source.size), complex)
        operator[emitted.row[own], emitted.column[own]] = emitted.value[own]
        # A power of two, so that scaling rounds nothing.
        size = 2.0 ** np.round(np.log2(abs(operator).max()))
        rate = source.gamma if isinstance(source, Emitter) else 1.0
        fields.append((rate * size**2, operator / size))
    return fields


def is_lindblad(source: Source) -> bool:
    """Whether the form of the equation alone guarantees positive rates and no growing mode."""
    return all(bath.secular for bath in source.baths)


def transition_widths(emitter: Emitter) -> Floats:
    """Roughly the full width of each transition with no laser: the rates out of its two levels."""
    losses = dissipators(emitter, collective=False)
    rates = np.bincount(losses.column, 2 * losses.weight * abs(losses.value) ** 2, emitter.size)
    ground = len(emitter.ground)
    return np.asarray(rates[ground : ground + len(emitter.excited), None] + rates[:ground])
