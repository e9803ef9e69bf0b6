"""Put the generator together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Flags
from .._checks import refusal
from ..physics import Emitter
from ..physics.kinetic_scheme import KineticScheme
from .basis import Basis
from .cascade import Cascade, Mode, filter_settings
from .colour import quanta_carried
from .counters import counter_term, oscillator_term
from .generator import Generator
from .operators import (
    Light,
    Process,
    Source,
    emission,
    excitation,
    excitation_numbers,
    is_lindblad,
    jumps,
    processes,
    radiated_fields,
)
from .reachable import drain
from .sectors import fed_sector
from .superoperator import Channels, superoperator
from .terms import Coefficients, Term


class Counting(NamedTuple):
    """What one detector counts: the `chosen` transitions, and the amplitude of its local `oscillator`."""

    chosen: Flags
    efficiency: float = 1.0
    background: float = 0.0
    filtered: bool = False
    gated: bool = False
    oscillator: complex = 0j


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
    plain = origin is None and not (complete or filtered or any(each.oscillator for each in countings))
    kept = None
    if plain and isinstance(source, KineticScheme):
        # No rate makes a coherence, so only those of the initial state are needed.
        kept = np.zeros((source.size,) * 2, bool) if initial is None else np.ascontiguousarray(initial != 0)
    basis = Basis(excitation_numbers(source), kept)

    def build(basis: Basis, cascade: Cascade | None = None, bare: Generator | None = None) -> Generator:
        filters = iter(range(len(filtered)))
        counter_terms = []
        for number, counting in enumerate(countings):
            if cascade is not None and counting.filtered:
                counted = cascade.counting(next(filters), counting.efficiency)
            else:
                counted = _unfiltered(source, counting, collective=collective)
                counted = counted.repeated(basis.levels // source.size, source.size)
            counter_terms.append(_counter(basis, counted, counting, number, light))
        counters = tuple(terms[0].matrices[0] for terms in counter_terms)
        varying = tuple(counter_terms) if any(each.gated or each.oscillator for each in countings) else ()
        terms, contractive = _terms(basis, acting, cascade), cascade is None and is_lindblad(source)
        return Generator(basis, source.size, terms, counters, cascade, bare, varying, contractive)

    if filtered:
        modes = [
            Mode(index, rate, operator, quanta_carried(operator, excitation(source)))
            for index, counting in enumerate(filtered)
            for rate, operator in radiated_fields(source, counting.chosen)
        ]
        cascade = Cascade(modes, depth, source.size)
        bare = Generator(basis, source.size, _terms(basis, acting), ())
        generator = build(Basis(np.tile(basis.excited, cascade.copies)), cascade, bare)
    else:
        generator = build(basis)
    return generator if complete else fed_sector(generator, initial)


def _unfiltered(source: Source, counting: Counting, *, collective: bool) -> Channels:
    """The counted jumps. Beside a local oscillator that is one operator, and the efficiency comes later."""
    if not counting.oscillator:
        return emission(source, counting.chosen, collective=collective, efficiency=counting.efficiency)
    emitted = emission(source, counting.chosen, collective=collective)
    if (count := len(np.unique(emitted.channel))) > 1:
        requirement = "interfere with one counted operator"
        remedy = "pick one with transitions=[...], or give an Emitter emission='collective'"
        raise ValueError(refusal("detector.local_oscillator", requirement, f"{count} of them", remedy))
    return Channels.lindblad(emitted.row, emitted.column, emitted.value * np.sqrt(2 * emitted.weight))


def _counter(
    basis: Basis, counted: Channels, counting: Counting, number: int, light: Light
) -> tuple[Term, ...]:
    """The terms of the detector with this number. The first has all that does not depend on the laser."""
    gate, interference = number if counting.gated else None, []
    if counting.oscillator:
        amplitude, has_phase = counting.oscillator, light.beams[0].has_phase
        interference.append(
            oscillator_term(basis, counted, amplitude, counting.efficiency, gate, has_phase=has_phase)
        )
        counted = counted._replace(weight=counting.efficiency * counted.weight)
    if counting.background:
        # A dark count is a jump that changes nothing.
        level = np.arange(basis.levels)
        dark = Channels.lindblad(level, level, np.ones(basis.levels), counting.background)
        counted = Channels.join([counted, dark])
    return counter_term(basis, counted, gate), *interference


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
    groups += [jump for each in acting if each.name.startswith("pump") for jump in each.dissipators if jump]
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
                drift += 1j * cascade.excitation()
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
