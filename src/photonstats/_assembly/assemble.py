"""Put the generator together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Flags
from ..physics import Emitter
from ..physics.kinetic_scheme import KineticScheme
from .basis import Basis
from .cascade import Cascade, Mode, filter_settings
from .generator import Generator
from .operators import (
    Light,
    Process,
    Source,
    emission,
    excitation_numbers,
    jumps,
    processes,
    pumping,
    radiated_fields,
)
from .reachable import drain
from .sectors import fed_sector
from .superoperator import Channels, superoperator
from .terms import Coefficients, Term


class Counting(NamedTuple):
    """What one detector counts."""

    chosen: Flags
    efficiency: float = 1.0
    background: float = 0.0
    filtered: bool = False


_COHERENT = Light()


def assemble(
    source: Source,
    countings: Sequence[Counting] = (),
    *,
    light: Light = _COHERENT,
    depth: int = 0,
    initial: Complexes | None = None,
    origin: Complexes | None = None,
    complete: bool = False,
    collective: bool = False,
) -> Generator:
    """The generator of `source`, with one counter for each of `countings`.

    Filters are followed to `depth` quanta. Unless the basis must be `complete`, it leaves out the
    coherences that neither a population nor `initial` ever feeds. Its stationary states are only those
    that the density matrix `origin` leads to.
    """
    filtered = [counting for counting in countings if counting.filtered]
    collective = collective or bool(filtered)
    acting = processes(source, light, collective=collective)
    if origin is not None:
        acting[0] = _drained(source, countings, acting, origin, collective=collective)
    basis = Basis(excitation_numbers(source))

    def build(basis: Basis, cascade: Cascade | None = None, bare: Generator | None = None) -> Generator:
        copies, filters = basis.levels // source.size, iter(range(len(filtered)))
        counters = []
        for counting in countings:
            if cascade is not None and counting.filtered:
                counted = cascade.counting(next(filters), counting.efficiency)
            else:
                counted = emission(
                    source, counting.chosen, collective=collective, efficiency=counting.efficiency
                )
                counted = counted.repeated(copies, source.size)
            if counting.background:
                # A dark count is a jump that changes nothing.
                level = np.arange(basis.levels)
                dark = Channels.lindblad(level, level, np.ones(basis.levels), counting.background)
                counted = Channels.join([counted, dark])
            counters.append(superoperator(basis, channels=counted))
        return Generator(basis, source.size, _terms(basis, acting, cascade), tuple(counters), cascade, bare)

    if filtered:
        modes = [
            Mode(index, rate, operator)
            for index, counting in enumerate(filtered)
            for rate, operator in radiated_fields(source, counting.chosen)
        ]
        cascade = Cascade(modes, depth, source.size)
        bare = Generator(basis, source.size, _terms(basis, acting), ())
        generator = build(Basis(np.tile(basis.excited, cascade.copies)), cascade, bare)
    else:
        generator = build(basis)
    return generator if complete else fed_sector(generator, initial, always=isinstance(source, KineticScheme))


def _drained(
    source: Source,
    countings: Sequence[Counting],
    acting: Sequence[Process],
    origin: Complexes,
    *,
    collective: bool,
) -> Process:
    """The fixed process, with jumps out of all the states that `origin` never reaches."""
    hermitian = [each.hamiltonian for each in acting if each.hamiltonian is not None]
    groups = [Channels.join(jumps(source, collective=collective))]
    groups += [pumping(source) for each in acting if each.name == "pump"]
    if isinstance(source, Emitter) and (collective or source.emission == "collective"):
        # Part of a collective dipole is an operator of its own.
        groups += [emission(source, counting.chosen, collective=True) for counting in countings]
    extra = drain(origin, hermitian + [bath.operator for bath in source.baths], groups)
    return acting[0]._replace(dissipators=[Channels.join([*filter(None, acting[0].dissipators), extra])])


def _terms(basis: Basis, acting: Sequence[Process], cascade: Cascade | None = None) -> tuple[Term, ...]:
    copies = 1 if cascade is None else cascade.copies
    levels, terms = basis.levels // copies, []
    for name, coefficients, hamiltonian, dissipators in acting:
        drift = None
        if hamiltonian is not None:
            drift = -1j * (hamiltonian if copies == 1 else np.kron(np.eye(copies), hamiltonian))
            if cascade is not None and name == "detuning":
                # The frame rotates with the laser, and so do the filters' quanta.
                drift += 1j * cascade.number()
        matrices = [
            superoperator(basis, drift, each and each.repeated(copies, levels), loss=True)
            for each in dissipators
        ]
        terms.append(Term(name, tuple(matrices), coefficients))
    if cascade is not None:
        for index in sorted({mode.filter for mode in cascade.modes}):
            drifts = -1j * cascade.number(index), cascade.width_drift(index)
            for name, drift in zip(filter_settings(index), drifts, strict=True):
                terms.append(Term(name, (superoperator(basis, drift),), Coefficients.times(name)))
    return tuple(terms)
