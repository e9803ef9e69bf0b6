"""Real coordinates for Hermitian matrices."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._arrays import Complexes, DoubleDoubles, Flags, Floats, Integers
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .kernel import number_coordinates


class Basis:
    """The coordinates of a density matrix: its populations, then Re and Im of each coherence in use.

    A generator keeps matrices Hermitian, so it is real in these coordinates. Optical coherences come
    last, so that they are eliminated first. A matrix that is not Hermitian has complex coordinates.
    """

    def __init__(self, excited: Integers, kept: Flags | None = None) -> None:
        """`kept` is the matrix of the coherences in use, by default all."""
        self.excited, self.levels = excited, len(excited)
        self.first, self.second, self.position = number_coordinates(
            np.ascontiguousarray(excited, np.intp), kept
        )
        self.size = 2 * len(self.first) - self.levels

    def restricted(self, keep: Flags) -> Self:
        """The basis without the coherences whose coordinates are not flagged."""
        return type(self)(self.excited, keep[self.position] & (self.position >= 0))

    @cached_property
    def elements(self) -> tuple[Integers, Integers]:
        """The rows and columns of the populations, then of each coherence and its mirror image in turn."""
        ends = np.stack([self.first, self.second], axis=1)[self.levels :]
        diagonal = np.arange(self.levels)
        return np.append(diagonal, ends), np.append(diagonal, ends[:, ::-1])

    def embedded(self, x: DoubleDoubles, wider: Self) -> DoubleDoubles:
        """The same vectors, of shape (2, size, points), in a basis that has further coherences."""
        places = wider.position[self.elements]
        places[self.levels + 1 :: 2] += 1
        block = np.zeros((2, wider.size, x.shape[2]))
        block[:, places] = x
        return block

    def population_rows(self, weights: Floats) -> SparseMatrix:
        """One functional for each row of `weights`, which weighs the leading populations."""
        rows, columns = weights.nonzero()
        return SparseMatrix.from_elements((len(weights), self.size), rows, columns, weights[rows, columns])

    def coordinates(self, matrix: Complexes) -> Complexes:
        """The coordinates, with the shape (size, ...), of matrices with the shape (levels, levels, ...)."""
        return to_coordinates(matrix[self.elements], self.levels)

    def matrix(self, x: Complexes) -> Complexes:
        """The inverse of `coordinates`."""
        matrix = np.zeros((self.levels, self.levels, *x.shape[1:]), complex)
        matrix[self.elements] = to_elements(x, self.levels)
        return matrix

    def column_stacked(self, operator: sparse.csr_array) -> sparse.csr_array:
        """The same superoperator acting on column-stacked matrices."""
        # Each change of basis has two elements a row. For a population, the second is zero.
        coherence = self.first != self.second
        real_part = self.position[self.first, self.second]
        places = np.stack([self.first + self.levels * self.second, self.second + self.levels * self.first], 1)
        columns, values = np.zeros((self.levels**2, 2), np.intc), np.zeros((self.levels**2, 2), complex)
        columns[places, 0], columns[places, 1] = real_part[:, None], (real_part + coherence)[:, None]
        values[places, 0], values[places, 1] = 1, coherence[:, None] * np.array([1j, -1j])
        to_stacked = _two_a_row(values, columns, self.size)
        values = np.zeros((self.size, 2), complex)
        values[: self.levels, 0] = 1
        values[self.levels :: 2], values[self.levels + 1 :: 2] = (0.5, 0.5), (-0.5j, 0.5j)
        from_stacked = _two_a_row(values, places.repeat(1 + coherence, axis=0), self.levels**2)
        result: sparse.csr_array = to_stacked @ operator @ from_stacked
        result.eliminate_zeros()
        result.sort_indices()
        return result


def to_elements(x: Complexes, levels: int) -> Complexes:
    """From coordinates along the first axis to the matrix elements, in the order of `Basis.elements`."""
    elements, imaginary = x.astype(complex), 1j * x[levels + 1 :: 2]
    elements[levels + 1 :: 2] = elements[levels::2] - imaginary
    elements[levels::2] += imaginary
    return elements


def to_coordinates(elements: Complexes, levels: int) -> Complexes:
    x, upper, lower = elements.astype(complex), elements[levels::2], elements[levels + 1 :: 2]
    x[levels::2], x[levels + 1 :: 2] = 0.5 * (upper + lower), -0.5j * (upper - lower)
    return x


def _two_a_row(values: Complexes, columns: Integers, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, 2, dtype=np.intc)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))
