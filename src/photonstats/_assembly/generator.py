"""The generator that every question goes through."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Flags, Floats
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .basis import Basis
from .cascade import Cascade
from .terms import Settings, Term, coefficients_of, matrices_of
from .weighted_sums import weighted_sums


@dataclass(frozen=True, eq=False)
class Generator:
    """L(s) = the sum of the terms + sum_a (s_a - 1) counters[a].

    The trace is the sum of the first `levels` coordinates. Behind filters the basis spans several
    copies of the emitter's levels, as `cascade` describes, and `bare` is the emitter's own generator.

    If a gate or a local oscillator makes any counter vary, counter a is the sum of `counter_terms[a]`. The
    `counters` are then only those with open gates and the strongest laser, and `at` gives the true ones.
    """

    basis: Basis
    levels: int
    terms: tuple[Term, ...]
    counters: tuple[SparseMatrix, ...]
    cascade: Cascade | None = None
    bare: "Generator | None" = None
    counter_terms: tuple[tuple[Term, ...], ...] = ()
    # Whether no error in the state can ever grow, as under a Lindblad equation with no filter.
    contractive: bool = False

    @property
    def size(self) -> int:
        return self.basis.size

    @cached_property
    def matrices(self) -> tuple[SparseMatrix, ...]:
        return matrices_of(self.terms)

    def coefficients(self, settings: Settings, shape: tuple[int, ...] = ()) -> Floats:
        """One row for each of `matrices`. The settings must broadcast to `shape`."""
        return coefficients_of(self.terms, settings, shape)

    def at(self, settings: Settings) -> "Generator":
        """The generator whose counters are constant, and are those at the settings of one point."""
        if not self.counter_terms:
            return self
        counters = []
        for terms in self.counter_terms:
            compiled = [matrix.compiled for matrix in matrices_of(terms)]
            arrays, _ = weighted_sums(compiled, coefficients_of(terms, settings)[None])
            counters.append(SparseMatrix(*arrays, self.size))
        return replace(self, counters=tuple(counters), counter_terms=())

    def matrix(self, name: str) -> SparseMatrix:
        """The one matrix of a term."""
        ((matrix,),) = (term.matrices for term in self.terms if term.name == name)
        return matrix

    def restricted(self, keep: Flags) -> "Generator":
        """The generator on the flagged coordinates. The others must be coherences that these do not feed."""

        def restricted(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(term.mapped(lambda matrix: matrix.restricted(keep)) for term in terms)

        return replace(
            self,
            basis=self.basis.restricted(keep),
            terms=restricted(self.terms),
            counter_terms=tuple(map(restricted, self.counter_terms)),
            counters=tuple(counter.restricted(keep) for counter in self.counters),
        )

    @cached_property
    def trace(self) -> SparseMatrix:
        return self.basis.population_rows(np.ones((1, self.levels)))

    @cached_property
    def remaining_population(self) -> SparseMatrix:
        """The first coordinate less the other populations: the missing one, if the first holds the trace."""
        return self.basis.population_rows(2 * np.eye(1, self.levels) - 1)

    @cached_property
    def count_rates(self) -> tuple[SparseMatrix, ...]:
        """The functional x -> tr J x of each counter."""
        return tuple(counter.sum_of_rows(self.levels) for counter in self.counters)
