"""The resolvent of the emitter's own generator: (L - decay - i frequency) y = source.

y is not Hermitian, so each of its elements is an unknown of its own, with a real and an imaginary part.
The trace stands in for the first equation, so that a shift of zero is regular.
For many shifts it has the pole expansion V (Lambda - shift)^-1 V^-1, where L = V Lambda V^-1.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...._arrays import Complexes, Flags, Floats
from ...._assembly.basis import to_coordinates, to_elements
from ...._assembly.generator import Generator
from ...._assembly.terms import Coefficients, Settings, Term, matrices_of
from ...._numerics.double_double.sparse_matrix import SparseMatrix, dense_sum, linked
from ...._numerics.linear.poles import LARGEST_DIAGONALISED, Poles, diagonalisation_operations
from ...._numerics.linear.sparse_solver import Layout
from ..system import System

# Takes the sources in a sector, with the shape (elements, points or 1), and whether a rough solve will do.
# The first source is the trace that the solution must have.
ShiftedSolve = Callable[[Complexes, bool], Complexes]


class Resolvent:
    """The systems L - shift of one generator, where the shift is decay + i (frequency - frame).

    Those three are separate settings, so that their sum is never rounded.
    """

    def __init__(self, generator: Generator) -> None:
        self.generator = generator

    @cached_property
    def _terms(self) -> tuple[Term, ...]:
        levels = self.generator.basis.levels
        return tuple(
            term.mapped(lambda part: part.complex_form(levels, levels)) for term in self.generator.terms
        )

    def sector(self, seeds: Flags) -> Flags:
        """The elements that the generator links with those flagged, in the order of `Basis.elements`."""
        if seeds.all():
            return seeds
        populations = 2 * np.arange(self.generator.levels)
        trace = SparseMatrix.from_elements(
            (2 * len(seeds),) * 2, populations, 0 * populations, populations + 1
        )
        return linked([*matrices_of(self._terms), trace], seeds.repeat(2), 0)[::2]

    def system(self, sector: Flags) -> System:
        """The equations for the elements that are flagged in `sector`."""
        keep, levels, terms = sector.repeat(2), self.generator.levels * bool(sector[0]), self._terms
        if not sector.all():
            terms = tuple(term.mapped(lambda part: part.restricted(keep)) for term in terms)
        size, populations = 2 * int(np.count_nonzero(sector)), np.arange(2 * levels).reshape(-1, 2).T.ravel()
        trace = SparseMatrix.from_elements(
            (2 * bool(levels), size), populations % 2, populations, np.ones(2 * levels)
        )
        return System((*terms, *shift_terms(size)), trace, Layout(0, 2 * levels))

    @property
    def expansion_operations(self) -> tuple[float, float]:
        """What a `PoleExpansion` costs to make, and to use at one point."""
        size = self.generator.size
        setup = diagonalisation_operations(size) if 1 < size <= LARGEST_DIAGONALISED else np.inf
        return setup, 5.0 * size * (size + 200)


def shift_terms(size: int) -> Iterator[Term]:
    """The three terms of minus the shift: -decay, -i frequency and i frame."""
    rows = np.arange(size)
    signs = 1 - 2 * (rows % 2)
    shifts = {"decay": (rows, -np.ones(size)), "frequency": (rows ^ 1, signs), "frame": (rows ^ 1, -signs)}
    return (
        Term(name, (SparseMatrix.from_elements((size, size), rows, *elements),), Coefficients.times(name))
        for name, elements in shifts.items()
    )


class PoleExpansion:
    """One eigen-decomposition for all shifts, of L on the traceless matrices."""

    def __init__(self, generator: Generator, settings: Settings) -> None:
        matrix = dense_sum(generator.matrices, generator.coefficients(settings))[0]
        self._levels, levels = generator.basis.levels, generator.levels
        matrix[1:, 1:levels] -= matrix[1:, :1]
        self._poles = poles = Poles(matrix[1:, 1:])
        self.values = poles.values
        self._duals = np.hstack([-poles.duals @ matrix[1:, :1], poles.duals])
        self._vectors = np.vstack([-poles.vectors[: levels - 1].sum(axis=0), poles.vectors])

    def solver(self, sector: Flags, shifts: Complexes) -> ShiftedSolve:
        """The solve for the elements in `sector`, with one shift for each point."""
        divide, own = self._poles.divider(shifts), slice(None) if sector.all() else sector

        def solve(source: Complexes, rough: bool) -> Complexes:
            elements = np.zeros((len(sector), source.shape[1]), complex)
            elements[own] = source
            # Real matrices take half the work of complex ones.
            amplitudes = (self._duals @ to_coordinates(elements, self._levels).view(float)).view(complex)
            x = (self._vectors @ divide(amplitudes).view(float)).view(complex)
            x[0] += elements[0]
            return to_elements(x, self._levels)[own]

        return solve


def as_complex(x: Floats) -> Complexes:
    """From (parts, 2 n, points), in which real and imaginary parts alternate, to (n, points)."""
    return np.asarray(x[0, ::2] + 1j * x[0, 1::2])


def as_real(y: Complexes) -> Floats:
    """The inverse of `as_complex`, with one part."""
    return np.stack([y.real, y.imag], axis=1).reshape(1, 2 * len(y), -1)
