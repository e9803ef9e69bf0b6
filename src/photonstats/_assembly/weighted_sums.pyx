"""Weighted sums of sparse square matrices in double-doubles, one row at a time in a dense accumulator."""

import numpy as np

from libc.math cimport fabs

from photonstats._numerics.double_double.arithmetic cimport (
    DoubleDouble, add, double_double, multiply, negative,
)
from photonstats._numerics.double_double.kernels cimport Compressed, Memory, Rows


cdef struct Work:
    const Compressed *matrices
    const double *weights
    int count
    int size
    int levels
    int pivot
    # The row in hand, dense, and the columns that it has reached.
    DoubleDouble *sums
    bint *listed
    int *columns
    int reached


def weighted_sums(stacks, const double[:, ::1] weights not None, int levels=0, int pivot=0, traced=()):
    """The arrays of one sum for each row of `weights`, one below the other, and their largest column sums.

    Each of the `stacks` holds square matrices one below the other, and each of those has a column of weights.
    Unless `levels` is 0, the population `pivot` becomes coordinate 0 and then gives way to the trace, the sum
    of the first `levels` coordinates. Only the sums whose numbers are in `traced` change the trace.
    """
    cdef int size = (<Rows?>stacks[0]).matrix.columns if len(stacks) else 0, out, row, place, column
    cdef int outputs = weights.shape[0]
    if not size or not outputs or levels < 0 or not 0 <= pivot < max(levels, 1) <= size:
        raise ValueError("mismatched shapes")
    scratch = Memory()
    cdef Work work
    work.count, work.size, work.levels, work.pivot = weights.shape[1], size, levels, pivot
    work.matrices = squares(stacks, work.count, size, scratch)
    work.sums = <DoubleDouble *>scratch.zeros(size * sizeof(DoubleDouble))
    work.listed = <bint *>scratch.zeros(size * sizeof(bint))
    work.columns = <int *>scratch.take(size * sizeof(int))
    cdef double *column_sums = <double *>scratch.zeros(<size_t>outputs * size * sizeof(double))
    cdef Py_ssize_t capacity = 1, stored = 0
    cdef bint *counts = <bint *>scratch.zeros(outputs * sizeof(bint))
    for out in range(outputs):
        work.weights, counts[out] = &weights[out, 0], out in traced
        capacity += room(&work) + size * counts[out]
    if capacity >= 2**31:
        raise MemoryError
    starts, elements = np.zeros(<size_t>outputs * size + 1, np.intc), np.empty(capacity, np.intc)
    highs, lows, largest = np.empty(capacity), np.empty(capacity), np.zeros(outputs)
    cdef int[::1] indptr = starts, indices = elements
    cdef double[::1] high = highs, low = lows, norms = largest
    with nogil:
        for out in range(outputs):
            work.weights = &weights[out, 0]
            for row in range(size):
                if levels and row == 0:
                    gather_rows(&work, 0, levels if counts[out] else 0)
                else:
                    gather_rows(&work, 0 if row == pivot else row, 1)
                for place in range(work.reached):
                    column = work.columns[place]
                    if work.sums[column].high != 0:
                        indices[stored] = column
                        high[stored], low[stored] = work.sums[column].high, work.sums[column].low
                        column_sums[column] += fabs(high[stored])
                        norms[out] = max(norms[out], column_sums[column])
                        stored += 1
                    work.listed[column], work.sums[column] = False, double_double(0, 0)
                indptr[<size_t>out * size + row + 1] = <int>stored
            column_sums += size
    return (starts, elements[:stored], highs[:stored], lows[:stored]), largest


cdef Compressed *squares(stacks, int count, int size, Memory scratch) except NULL:
    cdef Compressed *matrices = <Compressed *>scratch.take(count * sizeof(Compressed))
    cdef Compressed stack
    cdef int found = 0, square
    for each in stacks:
        stack = (<Rows?>each).matrix
        if stack.columns != size or stack.rows % size or found + stack.rows // size > count:
            raise ValueError("mismatched shapes")
        for square in range(stack.rows // size):
            matrices[found] = stack
            matrices[found].indptr += square * size
            found += 1
    if found != count:
        raise ValueError("mismatched shapes")
    return matrices


cdef Py_ssize_t room(const Work *work) noexcept nogil:
    # No fewer than the elements of a sum, beside its row for the trace.
    cdef Py_ssize_t total = 0
    cdef int term, entry
    for term in range(work.count):
        if work.weights[term] != 0:
            for entry in range(work.matrices[term].indptr[0], work.matrices[term].indptr[work.size]):
                total += 1 + work.levels * (work.matrices[term].indices[entry] == work.pivot)
    return total


cdef void gather_rows(Work *work, int first, int count) noexcept nogil:
    cdef const Compressed *matrix
    cdef DoubleDouble value
    cdef int term, entry, column
    work.reached = 0
    for term in range(work.count):
        if work.weights[term] == 0:
            continue
        matrix = work.matrices + term
        for entry in range(matrix.indptr[first], matrix.indptr[first + count]):
            value, column = double_double(matrix.high[entry], matrix.low[entry]), matrix.indices[entry]
            value = multiply(value, double_double(work.weights[term], 0))
            if column != work.pivot:
                add_element(work, column or work.pivot, value)
                continue
            # The pivot's population is the trace less all the others.
            add_element(work, 0, value)
            for column in range(1, work.levels):
                add_element(work, column, negative(value))


cdef inline void add_element(Work *work, int column, DoubleDouble value) noexcept nogil:
    if not work.listed[column]:
        work.listed[column], work.columns[work.reached] = True, column
        work.reached += 1
    work.sums[column] = add(work.sums[column], value)
