"""The generator that every question goes through."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Flags, Floats
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .basis import Basis
from .cascade import Cascade
from .terms import Settings, Term, coefficients_of, matrices_of


@dataclass(frozen=True, eq=False)
class Generator:
    """L(s) = the sum of the terms + sum_a (s_a - 1) counters[a].

    The trace is the sum of the first `levels` coordinates. Behind filters the basis spans several
    copies of the emitter's levels, as `cascade` describes, and `bare` is the emitter's own generator.
    """

    basis: Basis
    levels: int
    terms: tuple[Term, ...]
    counters: tuple[SparseMatrix, ...]
    cascade: Cascade | None = None
    bare: "Generator | None" = None

    @property
    def size(self) -> int:
        return self.basis.size

    @cached_property
    def matrices(self) -> tuple[SparseMatrix, ...]:
        return matrices_of(self.terms)

    def coefficients(self, settings: Settings, shape: tuple[int, ...] = ()) -> Floats:
        """One row for each of `matrices`. The settings must broadcast to `shape`."""
        return coefficients_of(self.terms, settings, shape)

    def matrix(self, name: str) -> SparseMatrix:
        """The one matrix of a term."""
        ((matrix,),) = (term.matrices for term in self.terms if term.name == name)
        return matrix

    def restricted(self, keep: Flags) -> "Generator":
        """Without the coordinates that are not flagged, which must be whole, uncoupled coherences."""
        return replace(
            self,
            basis=self.basis.restricted(keep),
            terms=tuple(term.mapped(lambda matrix: matrix.restricted(keep)) for term in self.terms),
            counters=tuple(counter.restricted(keep) for counter in self.counters),
        )

    @cached_property
    def trace(self) -> SparseMatrix:
        return self.basis.population_rows(np.ones((1, self.levels)))

    @cached_property
    def count_rates(self) -> tuple[SparseMatrix, ...]:
        """The functional x -> tr J x of each counter."""
        return tuple(counter.sum_of_rows(self.levels) for counter in self.counters)
