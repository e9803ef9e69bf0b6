"""Sparse real matrices whose elements are double-doubles."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._arrays import DoubleDoubles, Flags, Floats, Integers
from .complex_form import complex_form
from .kernels import Rows

_MATRICES_SAMPLED = _STEPS_SAMPLED = 4


def widened(values: Floats) -> DoubleDoubles:
    """Doubles as double-doubles."""
    parts = np.zeros((2, *values.shape))
    parts[0] = values
    return parts


class SparseMatrix:
    """Compressed rows with elements `high + low`, never changed once made. Repeated positions add up."""

    __slots__ = "columns", "compiled", "high", "indices", "indptr", "low"

    def __init__(self, indptr: Integers, indices: Integers, high: Floats, low: Floats, columns: int) -> None:
        self.indptr, self.indices, self.high, self.low, self.columns = indptr, indices, high, low, columns
        self.compiled = Rows(indptr, indices, high, low, columns)

    @classmethod
    def from_elements(
        cls,
        shape: tuple[int, int],
        rows: Integers,
        columns: Integers,
        values: Floats,
        low: Floats | None = None,
    ) -> Self:
        """The matrix with these elements, which are listed by ascending row. Doubles have no `low` parts."""
        low = np.zeros(len(values)) if low is None else low
        indptr = rows.searchsorted(np.arange(shape[0] + 1)).astype(np.intc)
        return cls(indptr, columns.astype(np.intc), values.astype(float), low, shape[1])

    @classmethod
    def from_dense(cls, matrix: Floats) -> Self:
        rows, columns = matrix.nonzero()
        return cls.from_elements((len(matrix), matrix.shape[1]), rows, columns, matrix[rows, columns])

    @classmethod
    def empty(cls, rows: int, columns: int) -> Self:
        return cls.from_elements((rows, columns), *np.zeros((3, 0), int))

    @classmethod
    def identity(cls, size: int) -> Self:
        index = np.arange(size + 1, dtype=np.intc)
        return cls(index, index[:-1], np.ones(size), np.zeros(size), size)

    @classmethod
    def stack(cls, blocks: Sequence[Self]) -> Self:
        """The blocks one below the other."""
        counts = np.concatenate([[0], *(block.counts for block in blocks)])
        indices, high, low = zip(*((block.indices, block.high, block.low) for block in blocks), strict=True)
        elements = np.concatenate(indices), np.concatenate(high), np.concatenate(low)
        return cls(counts.cumsum(dtype=np.intc), *elements, blocks[0].columns)

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def elements(self) -> int:
        return len(self.indices)

    @property
    def counts(self) -> Integers:
        """The number of elements in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def row_of_element(self) -> Integers:
        return np.repeat(np.arange(self.rows), self.counts)

    def sum_of_rows(self, count: int) -> Self:
        """One row: the sum of the first `count`."""
        end = self.indptr[count]
        indptr = np.array([0, end], np.intc)
        return type(self)(indptr, self.indices[:end], self.high[:end], self.low[:end], self.columns)

    def restricted(self, keep: Flags, rows: Flags | None = None) -> Self:
        """The flagged columns, and the same or other `rows`, which may reach no other column."""
        counts, rows = self.counts, keep if rows is None else rows
        kept, renumbered = rows.repeat(counts), np.where(keep, keep.cumsum(dtype=np.intc) - 1, -1)
        indptr = np.concatenate([[0], counts[rows]]).cumsum(dtype=np.intc)
        columns = int(np.count_nonzero(keep))
        return type(self)(indptr, renumbered[self.indices[kept]], self.high[kept], self.low[kept], columns)

    def complex_form(self, single_rows: int, single_columns: int) -> Self:
        """For complex coordinates, of which each two after the single ones become a + i b and a - i b."""
        return type(self)(*complex_form(self.compiled, single_rows, single_columns), 2 * self.columns)

    def row_norms(self) -> Floats:
        return np.bincount(self.row_of_element, abs(self.high), self.rows)

    def accumulate(self, out: DoubleDoubles, x: DoubleDoubles, scale: Floats) -> None:
        """out += scale * (self @ x) for blocks of shape (2, size, points), with one scale a point."""
        self.compiled.accumulate(out, x, scale)

    def __matmul__(self, x: DoubleDoubles) -> DoubleDoubles:
        out = np.zeros((2, self.rows, x.shape[2]))
        self.compiled.accumulate(out, x, np.ones(x.shape[2]))
        return out

    def add_to(self, dense: Floats, scale: float) -> None:
        """dense += scale * self, where `dense` has one or two parts on its first axis."""
        if scale:
            self.compiled.add_to(dense, scale)

    def dense(self, *, parts: int = 1) -> Floats:
        """With the shape (parts, rows, columns)."""
        return dense_sum([self], [1.0], parts=parts)

    def rounded(self) -> sparse.csr_array:
        """The nearest matrix of doubles. It shares this one's arrays, so SciPy may not sort it in place."""
        high = self.high.view()
        high.flags.writeable = False
        return sparse.csr_array((high, self.indices, self.indptr), shape=(self.rows, self.columns))


def dense_sum(
    matrices: Sequence[SparseMatrix], scales: Sequence[float] | Floats, *, parts: int = 1
) -> Floats:
    """A linear combination as a dense array of shape (parts, rows, columns)."""
    total = np.zeros((parts, matrices[0].rows, matrices[0].columns))
    for matrix, scale in zip(matrices, scales, strict=True):
        matrix.add_to(total, scale)
    return total


def linked(matrices: Sequence[SparseMatrix], seeds: Flags, singles: int) -> Flags:
    """The coordinates that square matrices couple with the `seeds`. After `singles`, each two go together."""
    first = np.arange(len(seeds))
    first[singles + 1 :: 2] -= 1
    # Most often a few steps along the rows' ends show that all are.
    ends, reached = _ends(matrices, [first]), seeds
    for _ in range(_STEPS_SAMPLED):
        if (reached := np.asarray(reached[ends].any(axis=0))).all():
            return reached
    groups = coupled_groups(matrices, [first, np.where(seeds, seeds.argmax(), first)])
    return np.asarray((groups == groups[seeds.argmax()]) & seeds.any())


def _ends(matrices: Sequence[SparseMatrix], companions: Sequence[Integers]) -> Integers:
    """A column for each row: itself, its companions, and its first and last neighbour in a few matrices."""
    ends = [own := np.arange(matrices[0].rows), *companions]
    for matrix in matrices[:_MATRICES_SAMPLED]:
        if len(matrix.indices):
            filled = matrix.counts > 0
            for places in matrix.indptr[:-1], matrix.indptr[1:] - 1:
                ends.append(np.where(filled, matrix.indices.take(places, mode="clip"), own))
    return np.array(ends)


def coupled_groups(matrices: Sequence[SparseMatrix], companions: Sequence[Integers] = ()) -> Integers:
    """A label for each coordinate, shared with all that it is coupled to, and with its `companions`."""
    # The rows' ends are few, and leave few elements that join different groups.
    ends, size = _ends(matrices, companions), matrices[0].rows
    starts = np.arange(0, ends.size + 1, len(ends))
    count, groups = _components(sparse.csr_array((np.ones(ends.size), ends.T.ravel(), starts), (size, size)))
    if count > 1:
        links = np.concatenate([_links_between(groups, matrix) for matrix in matrices], axis=1)
        if links.size:
            joined = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (count, count))
            groups = _components(joined.tocsr())[1][groups]
    return groups


def _components(graph: sparse.csr_array) -> tuple[int, Integers]:
    return connected_components(graph, directed=False)


def _links_between(groups: Integers, matrix: SparseMatrix) -> Integers:
    rows, columns = groups.repeat(matrix.counts), groups[matrix.indices]
    across = rows != columns
    return np.array([rows[across], columns[across]])
