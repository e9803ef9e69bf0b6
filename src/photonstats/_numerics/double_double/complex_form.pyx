"""A real matrix that acts on complex coordinates, rewritten for their combinations a + i b and a - i b."""

import numpy as np

from libc.string cimport memset

from photonstats._numerics.double_double.arithmetic cimport DoubleDouble, add, double_double, negative
from photonstats._numerics.double_double.kernels cimport Compressed, Memory, Rows


def complex_form(Rows source not None, int single_rows, int single_columns):
    """The arrays of a real sparse matrix with twice the rows and columns: Re and Im of each number in turn.

    The leading single coordinates stay as they are. Each later two, a and b, become a + i b and a - i b.
    """
    cdef Compressed matrix = source.matrix
    if not (0 <= single_rows <= matrix.rows and 0 <= single_columns <= matrix.columns):
        raise ValueError("mismatched shapes")
    if (matrix.rows - single_rows) % 2 or (matrix.columns - single_columns) % 2:
        raise ValueError("mismatched shapes")
    scratch = Memory()
    cdef Work work
    work.matrix, work.single_rows, work.single_columns = matrix, single_rows, single_columns
    work.sums = <DoubleDouble *>scratch.zeros(2 * <size_t>matrix.columns * sizeof(DoubleDouble))
    work.listed = <bint *>scratch.zeros(matrix.columns * sizeof(bint))
    work.firsts = <int *>scratch.take(matrix.columns * sizeof(int))
    starts = np.zeros(2 * matrix.rows + 1, np.intc)
    cdef int[::1] indptr = starts
    work.indptr, work.indices = &indptr[0], NULL
    with nogil:
        convert(&work)
    if work.stored >= 2**31:
        raise MemoryError
    arrays = np.empty(work.stored, np.intc), np.empty(work.stored), np.zeros(work.stored)
    cdef int[::1] indices = arrays[0]
    cdef double[::1] high = arrays[1], low = arrays[2]
    if work.stored:
        work.indices, work.high, work.low = &indices[0], &high[0], &low[0]
        with nogil:
            convert(&work)
    return starts, *arrays


cdef struct Work:
    Compressed matrix
    int single_rows
    int single_columns
    # The one or two rows in hand, dense, and the first column of each node that they reach.
    DoubleDouble *sums
    bint *listed
    int *firsts
    int reached
    # Without `indices`, the elements are only counted.
    Py_ssize_t stored
    int *indptr
    int *indices
    double *high
    double *low


cdef void convert(Work *work) noexcept nogil:
    cdef int row = 0, height, own, part, place, first
    work.stored = 0
    while row < work.matrix.rows:
        height = 1 if row < work.single_rows else 2
        gather_rows(work, row, height)
        for own in range(height):
            for part in range(2):
                for place in range(work.reached):
                    write_node(work, work.firsts[place], own, part)
                work.indptr[2 * (row + own) + part + 1] = <int>work.stored
        for place in range(work.reached):
            first = work.firsts[place]
            work.listed[first] = False
            memset(work.sums + 2 * first, 0, (2 if first < work.single_columns else 4) * sizeof(DoubleDouble))
        row += height


cdef inline void gather_rows(Work *work, int row, int height) noexcept nogil:
    cdef int own, entry, column, first
    cdef DoubleDouble element
    work.reached = 0
    for own in range(height):
        for entry in range(work.matrix.indptr[row + own], work.matrix.indptr[row + own + 1]):
            column = work.matrix.indices[entry]
            first = column if column < work.single_columns else column - ((column - work.single_columns) & 1)
            if not work.listed[first]:
                work.listed[first], work.firsts[work.reached] = True, first
                work.reached += 1
            element = double_double(work.matrix.high[entry], work.matrix.low[entry])
            work.sums[2 * column + own] = add(work.sums[2 * column + own], element)


cdef inline void write_node(Work *work, int first, bint conjugate, int part) noexcept nogil:
    # The row is (p + i r) a + (q + i s) b, with -i in place of i for the second of two.
    cdef DoubleDouble *sums = work.sums + 2 * first
    cdef DoubleDouble p = sums[0], r = negative(sums[1]) if conjugate else sums[1], q, s
    if first < work.single_columns:
        write(work, 2 * first + part, p, 1)
        write(work, 2 * first + 1 - part, r, 2 * part - 1)
        return
    q, s = sums[2], negative(sums[3]) if conjugate else sums[3]
    write(work, 2 * first + part, add(p, s), 0.5)
    write(work, 2 * first + 1 - part, add(r, negative(q)), part - 0.5)
    write(work, 2 * first + 2 + part, add(p, negative(s)), 0.5)
    write(work, 2 * first + 3 - part, add(r, q), part - 0.5)


cdef inline void write(Work *work, int column, DoubleDouble value, double factor) noexcept nogil:
    if value.high == 0:
        return
    if work.indices != NULL:
        work.indices[work.stored], work.high[work.stored] = column, factor * value.high
        if value.low != 0:
            work.low[work.stored] = factor * value.low
    work.stored += 1
