"""Loops over sparse matrices and vectors of double-doubles.

A block of vectors has shape (2, size, points): high and low parts, then coordinates, then the points of a
sweep. Shapes and indices are checked before any loop runs.
"""

import numpy as np

cimport cython
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memset

from photonstats._numerics.double_double.arithmetic cimport dispatched, exact_product, exact_sum


@cython.final
cdef class Memory:
    """Working arrays that last as long as this object."""

    cdef void *take(self, size_t size) except NULL:
        cdef void **blocks = <void **>realloc(self.blocks, (self.count // 16 + 1) * 16 * sizeof(void *))
        if blocks == NULL:
            raise MemoryError
        self.blocks = blocks
        blocks[self.count] = malloc(size + 64)
        if blocks[self.count] == NULL:
            raise MemoryError
        self.count += 1
        # On a cache line of its own, so that no vector straddles two.
        return <char *>blocks[self.count - 1] + (64 - <size_t>blocks[self.count - 1] % 64) % 64

    cdef void *zeros(self, size_t size) except NULL:
        return memset(self.take(size), 0, size)

    def __dealloc__(self):
        for block in range(self.count):
            free(self.blocks[block])
        free(self.blocks)


@cython.final
@cython.auto_pickle(False)
cdef class Rows:
    """The arrays of a `SparseMatrix`, found to be consistent."""

    def __cinit__(
        self,
        const int[::1] indptr not None,
        const int[::1] indices not None,
        const double[::1] high not None,
        const double[::1] low not None,
        int columns,
    ):
        cdef Py_ssize_t rows = indptr.shape[0] - 1, stored = indices.shape[0], place
        cdef int outside = columns < 0
        if rows < 0 or not indptr[rows] == stored == high.shape[0] == low.shape[0] or indptr[0]:
            raise ValueError("mismatched shapes")
        for place in range(rows):
            outside |= indptr[place] > indptr[place + 1]
        for place in range(stored):
            outside |= <unsigned int>indices[place] >= <unsigned int>columns
        if outside:
            raise ValueError("an index is out of range")
        self.arrays = indptr, indices, high, low
        self.matrix = Compressed(rows, columns, &indptr[0], NULL, NULL, NULL)
        if stored:
            self.matrix.indices, self.matrix.high, self.matrix.low = &indices[0], &high[0], &low[0]

    def __reduce__(self):
        return Rows, (*[array.base for array in self.arrays], self.matrix.columns)

    def accumulate(
        self,
        double[:, :, ::1] out not None,
        const double[:, :, ::1] x not None,
        const double[::1] scale not None,
    ):
        """out += scale * (matrix @ x), with one scale a point."""
        if (
            not out.shape[0] == x.shape[0] == 2
            or out.shape[1] != self.matrix.rows
            or x.shape[1] != self.matrix.columns
            or not out.shape[2] == x.shape[2] == scale.shape[0]
        ):
            raise ValueError("mismatched shapes")
        if out.shape[1] and x.shape[1] and x.shape[2]:
            with nogil:
                accumulate_block(&self.matrix, &out[0, 0, 0], &x[0, 0, 0], &scale[0], x.shape[2])

    def add_to(self, double[:, :, ::1] out not None, double scale):
        """out += scale * matrix, for a dense matrix with one part, which takes rounded sums, or two."""
        cdef Compressed matrix = self.matrix
        cdef Py_ssize_t row, entry, column
        cdef DoubleDouble total
        if not 1 <= out.shape[0] <= 2 or out.shape[1] != matrix.rows or out.shape[2] != matrix.columns:
            raise ValueError("mismatched shapes")
        with nogil:
            for row in range(matrix.rows):
                for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
                    column = matrix.indices[entry]
                    if out.shape[0] == 1:
                        out[0, row, column] += scale * matrix.high[entry]
                        continue
                    total = double_double(matrix.high[entry], matrix.low[entry])
                    total = multiply(total, double_double(scale, 0))
                    total = add(double_double(out[0, row, column], out[1, row, column]), total)
                    out[0, row, column], out[1, row, column] = total.high, total.low


cdef void accumulate_block(
    const Compressed *matrix, double *out, const double *x, const double *scale, Py_ssize_t points
) noexcept nogil:
    accumulate_strips(matrix, out, x, scale, points)


cdef dispatched accumulate_strips(
    const Compressed *matrix, double *out, const double *x, const double *scale, Py_ssize_t points
) noexcept nogil:
    # One narrow strip of x at a time, which stays in cache from row to row.
    cdef Py_ssize_t point = 0, low = matrix.rows * points
    cdef double *high
    cdef int row
    cdef bint wide
    while point < points:
        wide = point + LANES <= points
        for row in range(matrix.rows):
            high = out + row * points + point
            if matrix.indptr[row] == matrix.indptr[row + 1]:
                continue
            if wide:
                accumulate_row(matrix, row, high, high + low, x + point, scale + point, points, LANES)
            else:
                accumulate_row(matrix, row, high, high + low, x + point, scale + point, points, 1)
        point += LANES if wide else 1


def add_scaled(
    double[:, :, ::1] out not None, const double[:, :, ::1] x not None, const double[:, ::1] scale not None
):
    """out += scale * x, with one double-double of scale a point."""
    if (
        not out.shape[0] == x.shape[0] == scale.shape[0] == 2
        or out.shape[1] != x.shape[1]
        or not out.shape[2] == x.shape[2] == scale.shape[1]
    ):
        raise ValueError("mismatched shapes")
    with nogil:
        add_scaled_rows(out, x, scale)


cdef dispatched add_scaled_rows(
    double[:, :, ::1] out, const double[:, :, ::1] x, const double[:, ::1] scale
) noexcept nogil:
    cdef Py_ssize_t row, point
    cdef DoubleDouble total
    for row in range(out.shape[1]):
        for point in range(out.shape[2]):
            total = double_double(x[0, row, point], x[1, row, point])
            total = multiply(total, double_double(scale[0, point], scale[1, point]))
            total = add(double_double(out[0, row, point], out[1, row, point]), total)
            out[0, row, point], out[1, row, point] = total.high, total.low


def rounding_errors(double a, double b):
    """What rounding takes from a + b and from a b, and a b - 1 as the kernels' compiler rounds it."""
    cdef double found[3]
    find_rounding_errors(a, b, found)
    return found[0], found[1], found[2]


cdef dispatched find_rounding_errors(double a, double b, double *found) noexcept nogil:
    found[0], found[1], found[2] = exact_sum(a, b).low, exact_product(a, b).low, a * -b + 1


def chebyshev_polynomials(const double[::1] points not None, double low, double high, int count):
    """T_0 to T_(count - 1) on the interval from `low` to `high`, with one column a point."""
    if count < 2:
        raise ValueError("mismatched shapes")
    table = np.empty((count, points.shape[0]))
    cdef double[:, ::1] values = table
    cdef Py_ssize_t degree, point
    with nogil:
        for point in range(points.shape[0]):
            values[0, point], values[1, point] = 1, 2 * ((points[point] - low) / (high - low)) - 1
        for degree in range(2, count):
            for point in range(points.shape[0]):
                values[degree, point] = (
                    2 * values[1, point] * values[degree - 1, point] - values[degree - 2, point]
                )
    return table
