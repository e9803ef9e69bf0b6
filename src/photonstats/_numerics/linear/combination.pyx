"""A(p) = sum_k c_k(p) M_k at a batch of points p, with constraints in place of its first rows."""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from photonstats._numerics.double_double.arithmetic cimport LANES, dispatched, keep_scalar, unshared
from photonstats._numerics.double_double.kernels cimport Rows, accumulate_row


@cython.final
cdef class Combination:
    """`coefficients` has one row for each of `matrices`, and one column a point."""

    def __cinit__(self, matrices, const double[:, ::1] coefficients not None, Rows constraints not None):
        cdef int count = len(matrices), size = constraints.matrix.columns, term, row
        cdef Py_ssize_t points = coefficients.shape[1], point
        cdef Compressed matrix
        if coefficients.shape[0] != count or not points or not size or constraints.matrix.rows > size:
            raise ValueError("mismatched shapes")
        self.owners, self.memory = (tuple(matrices), constraints), Memory()
        cdef Compressed *parts = <Compressed *>self.memory.take((count + 1) * sizeof(Compressed))
        cdef double *values = <double *>self.memory.take(2 * (count + 1) * points * sizeof(double))
        cdef double *largest = <double *>self.memory.zeros((count + 1) * sizeof(double))
        cdef int *indptr = <int *>self.memory.take((size + 1) * sizeof(int))
        for term in range(count):
            parts[term] = matrix = (<Rows?>matrices[term]).matrix
            if matrix.rows != size or matrix.columns != size:
                raise ValueError("mismatched shapes")
        for row in range(size + 1):
            indptr[row] = constraints.matrix.indptr[min(row, constraints.matrix.rows)]
        parts[count] = constraints.matrix
        parts[count].rows, parts[count].indptr = size, indptr
        # The coefficients are followed by their negatives, for the residual.
        for term in range(count + 1):
            for point in range(points):
                values[term * points + point] = coefficients[term, point] if term < count else 1
                values[(count + 1 + term) * points + point] = -values[term * points + point]
                if not fabs(values[term * points + point]) <= largest[term]:
                    largest[term] = fabs(values[term * points + point])
        self.terms = Terms(size, points, count, parts, values, largest)
        self.size, self.points = size, points
        for term in range(count):
            self.elements += parts[term].indptr[size] if largest[term] != 0 else 0

    def residual(self, const double[:, :, ::1] x not None, right_side):
        """right_side - A x in double-doubles, to about 32 digits of the largest term."""
        if x.shape[0] != 2 or x.shape[1] != self.terms.size or x.shape[2] != self.terms.points:
            raise ValueError("mismatched shapes")
        residual = np.empty((2, x.shape[1], x.shape[2]))
        residual[...] = right_side
        cdef double[:, :, ::1] out = residual
        with nogil:
            subtract_strips(&self.terms, &out[0, 0, 0], &x[0, 0, 0])
        return residual


cdef void multiply(
    const Terms *terms, double *out, const double *x, Py_ssize_t point, int lanes
) noexcept nogil:
    # out = A x in doubles, for arrays (size, lanes) that belong to the points from `point` on.
    multiply_strip(terms, out, x, point, lanes)


cdef inline bint acts(const Terms *terms, int term, int row) noexcept nogil:
    cdef const int *starts = terms.matrices[term].indptr
    return terms.largest[term] != 0 and starts[row] != starts[row + 1]


cdef dispatched subtract_strips(const Terms *terms, double *out, const double *x) noexcept nogil:
    cdef Py_ssize_t points = terms.points, point = 0, low = terms.size * points
    cdef const double *scale
    cdef double *high
    cdef int row, term
    cdef bint wide
    while point < points:
        wide = point + LANES <= points
        for row in range(terms.size):
            high = out + row * points + point
            for term in range(first_term(terms, row), terms.count + 1):
                if not acts(terms, term, row):
                    continue
                scale = terms.coefficients + (terms.count + 1 + term) * points + point
                if wide:
                    accumulate_row(
                        &terms.matrices[term], row, high, high + low, x + point, scale, points, LANES
                    )
                else:
                    accumulate_row(&terms.matrices[term], row, high, high + low, x + point, scale, points, 1)
        point += LANES if wide else 1


cdef dispatched multiply_strip(
    const Terms *terms, double *out, const double *x, Py_ssize_t point, int lanes
) noexcept nogil:
    cdef double total[LANES]
    cdef const double *scale
    cdef int row, term, lane
    for row in range(terms.size):
        for lane in range(LANES):
            total[lane] = 0
        for term in range(first_term(terms, row), terms.count + 1):
            if not acts(terms, term, row):
                continue
            scale = terms.coefficients + term * terms.points + point
            if lanes == LANES:
                add_row_in_lanes(total, &terms.matrices[term], row, x, scale)
            else:
                total[0] += scale[0] * row_product(&terms.matrices[term], row, x)
        if lanes == LANES:
            memcpy(out + <Py_ssize_t>row * LANES, total, sizeof(total))
        else:
            out[row] = total[0]


# Both products keep several sums, so that no addition waits for the one before.

cdef inline void add_row_in_lanes(
    unshared total, const Compressed *matrix, int row, const double *x, const double *scale
) noexcept nogil:
    cdef double even[LANES]
    cdef double odd[LANES]
    cdef int entry = matrix.indptr[row], end = matrix.indptr[row + 1], lane
    for lane in range(LANES):
        even[lane] = odd[lane] = 0
    while entry + 1 < end:
        keep_scalar()
        add_multiple(even, matrix.high[entry], x + <Py_ssize_t>matrix.indices[entry] * LANES)
        add_multiple(odd, matrix.high[entry + 1], x + <Py_ssize_t>matrix.indices[entry + 1] * LANES)
        entry += 2
    if entry < end:
        add_multiple(even, matrix.high[entry], x + <Py_ssize_t>matrix.indices[entry] * LANES)
    for lane in range(LANES):
        total[lane] += scale[lane] * (even[lane] + odd[lane])


cdef inline void add_multiple(unshared total, double value, const double *x) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        total[lane] += value * x[lane]


cdef inline double row_product(const Compressed *matrix, int row, const double *x) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef int entry = matrix.indptr[row], end = matrix.indptr[row + 1]
    while entry + 1 < end:
        keep_scalar()
        even += matrix.high[entry] * x[matrix.indices[entry]]
        odd += matrix.high[entry + 1] * x[matrix.indices[entry + 1]]
        entry += 2
    if entry < end:
        even += matrix.high[entry] * x[matrix.indices[entry]]
    return even + odd
