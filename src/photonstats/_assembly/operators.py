"""The operators of the master equation, read off an emitter."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Flags, Floats, Integers
from ..physics import Bath, Emitter, MasterEquation
from ..physics.kinetic_scheme import KineticScheme
from ..physics.rounding import cluster
from .dressing import DressedBaths, Visits
from .superoperator import Channels
from .terms import CONSTANT, Coefficients

Source = Emitter | MasterEquation


class Light(NamedTuple):
    """What the laser does anywhere in a call. Terms that vanish throughout are left out."""

    coherent: bool = True
    pumped: bool = False
    has_phase: bool = False
    # Only dressed baths ask. By default they are made ready for any setting.
    visits: Visits | None = None


class Process(NamedTuple):
    """A term of the master equation: -i [hamiltonian, rho] plus the dissipators, times a coefficient.

    With several coefficients, each has its own dissipators.
    """

    name: str
    coefficients: Coefficients
    hamiltonian: Complexes | None = None
    dissipators: Sequence[Channels | None] = (None,)


_DETUNING, _FIELD = Coefficients.times("detuning"), Coefficients.times("rabi", np.real)
_QUADRATURE = Coefficients.times("rabi", np.imag)
_PUMP = Coefficients.times("pump", lambda envelope: np.real(envelope) ** 2 + np.imag(envelope) ** 2)


def processes(source: Source, light: Light, *, collective: bool) -> list[Process]:
    """All that acts on the source, the fixed part first.

    With `collective`, an emitter radiates through one dipole operator.
    """
    undriven, number, drive = hamiltonian(source), excitation(source), raising(source)
    acting = [
        Process("fixed", CONSTANT, undriven, [dissipators(source, collective=collective)]),
        Process("detuning", _DETUNING, -number),
        Process("field", _FIELD, coupling(drive) if light.coherent else None),
    ]
    if light.coherent and light.has_phase:
        acting.append(Process("quadrature", _QUADRATURE, coupling(1j * drive)))
    if light.pumped:
        acting.append(Process("pump", _PUMP, None, [pumping(source)]))
    if source.baths and (baths := dressed_baths(source)) and drive.any():
        dressed = DressedBaths(baths, undriven, number, light.coherent * drive, has_phase=light.has_phase)
        coefficients, channels = dressed.expansion(light.visits)
        if channels:
            acting.append(Process("dressing", coefficients, None, channels))
    return acting


def hamiltonian(source: Source) -> Complexes:
    """With the laser off, and at zero detuning."""
    return source.hamiltonian if isinstance(source, MasterEquation) else np.diag(source.energies)


def excitation(source: Source) -> Complexes:
    """The operator that counts the laser's quanta."""
    if isinstance(source, Emitter):
        return np.diag(excitation_numbers(source))
    return np.zeros(source.hamiltonian.shape) if source.excitation is None else source.excitation


def excitation_numbers(source: Source) -> Integers:
    """Those of the levels, from 0 up. All are 0 unless each level has a whole number of its own."""
    numbers = np.zeros(source.size, int)
    if isinstance(source, Emitter):
        numbers[len(source.ground) : source.size - len(source.dark)] = 1
    elif source.excitation is not None and _is_diagonal(source.excitation):
        above_lowest = source.excitation.diagonal().real - source.excitation.diagonal().real.min()
        if np.allclose(above_lowest, above_lowest.round()) and above_lowest.max() < source.size:
            numbers[:] = above_lowest.round()
    return numbers


def raising(source: Source) -> Complexes:
    """The operator through which the laser acts."""
    if isinstance(source, MasterEquation):
        return np.zeros(source.hamiltonian.shape) if source.drive is None else source.drive
    operator, ground = np.zeros((source.size, source.size), source.dipole.dtype), len(source.ground)
    operator[ground : ground + len(source.excited), :ground] = source.dipole
    return operator


def coupling(drive: Complexes) -> Complexes:
    """The field's Hamiltonian for a Rabi frequency of 1."""
    return np.asarray(-0.5 * (drive + drive.conj().T))


def pumping(source: Source) -> Channels:
    """For a pump of 1: a jump for each transition of an emitter, or a master equation's drive as a whole."""
    drive = raising(source)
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
    """Emission, jumps and baths, with the laser off."""
    parts = jumps(source, collective=collective)
    if source.baths and _is_diagonal(undriven := hamiltonian(source)):
        parts += [redfield(bath, undriven.diagonal().real) for bath in source.baths]
    elif source.baths:
        nothing = np.zeros(undriven.shape)
        parts.append(DressedBaths(source.baths, undriven, nothing, nothing).undriven())
    return Channels.join(parts)


def _is_diagonal(operator: Complexes) -> bool:
    return bool(np.count_nonzero(operator) == np.count_nonzero(operator.diagonal()))


def redfield(bath: Bath, energies: Floats) -> Channels:
    """B_ik = A_ik S(E_k - E_i) / 2. A secular bath has one channel for each Bohr frequency."""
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
