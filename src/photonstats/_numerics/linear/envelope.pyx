"""The loops of `banded_lu.py`, which describes their arrays and checks their sizes.

numba's kernels call them as C functions, since numba does not vectorise loops as short as these.
"""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from photonstats._numerics.double_double.arithmetic cimport dispatched, keep_scalar, unshared

# An element holds the real parts of all the matrices, and then their imaginary parts.
cdef enum:
    MATRICES = 8
    WIDTH = 2 * MATRICES


cdef api void envelope_factorise(
    int64_t size, const int64_t *first, const int64_t *starts, double *lu
) noexcept nogil:
    factorise(size, first, starts, lu)


cdef api void envelope_solve(
    int64_t size, const int64_t *order, const int64_t *first, const int64_t *starts, const double *lu,
    int64_t columns, double *x,
) noexcept nogil:
    solve(size, order, first, starts, lu, columns, x)


cdef dispatched factorise(
    int64_t size, const int64_t *first, const int64_t *starts, double *lu
) noexcept nogil:
    cdef int64_t upper = (starts[size] - size) * WIDTH, i, j, k, own, other
    cdef double in_row[WIDTH]
    cdef double in_column[WIDTH]
    for i in range(size):
        own = (starts[i] - first[i]) * WIDTH
        for j in range(first[i], i):
            other = (starts[j] - first[j]) * WIDTH
            memcpy(in_row, lu + own + j * WIDTH, sizeof(in_row))
            memcpy(in_column, lu + upper + own + j * WIDTH, sizeof(in_column))
            for k in range(max(first[i], first[j]), j):
                keep_scalar()
                subtract_product(in_column, lu + other + k * WIDTH, lu + upper + own + k * WIDTH)
                subtract_product(in_row, lu + own + k * WIDTH, lu + upper + other + k * WIDTH)
            multiply(in_row, lu + j * WIDTH)
            subtract_product(lu + i * WIDTH, in_row, in_column)
            memcpy(lu + own + j * WIDTH, in_row, sizeof(in_row))
            memcpy(lu + upper + own + j * WIDTH, in_column, sizeof(in_column))
        invert(lu + i * WIDTH)


cdef dispatched solve(
    int64_t size, const int64_t *order, const int64_t *first, const int64_t *starts, const double *lu,
    int64_t columns, double *x,
) noexcept nogil:
    cdef int64_t upper = starts[size] - size, stride = columns * WIDTH, i, j, column
    for i in range(size):
        for j in range(first[i], i):
            eliminate(
                x + order[i] * stride, lu + (starts[i] - first[i] + j) * WIDTH, x + order[j] * stride, columns
            )
    for i in range(size - 1, -1, -1):
        for column in range(columns):
            keep_scalar()
            multiply(x + order[i] * stride + column * WIDTH, lu + i * WIDTH)
        for j in range(first[i], i):
            eliminate(
                x + order[j] * stride, lu + (upper + starts[i] - first[i] + j) * WIDTH, x + order[i] * stride,
                columns,
            )


cdef inline void eliminate(
    double *out, const double *factor, const double *x, int64_t columns
) noexcept nogil:
    # The matrices share their pattern, so an element that stayed zero in the first did so in all.
    cdef int64_t column
    if factor[0] != 0 or factor[MATRICES] != 0:
        for column in range(columns):
            keep_scalar()
            subtract_product(out + column * WIDTH, factor, x + column * WIDTH)


cdef inline void subtract_product(unshared out, const double *a, const double *b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(MATRICES):
        out[i] -= a[i] * b[i] - a[MATRICES + i] * b[MATRICES + i]
        out[MATRICES + i] -= a[i] * b[MATRICES + i] + a[MATRICES + i] * b[i]


cdef inline void multiply(unshared out, const double *a) noexcept nogil:
    cdef Py_ssize_t i
    cdef double real, imaginary
    for i in range(MATRICES):
        real, imaginary = out[i], out[MATRICES + i]
        out[i] = real * a[i] - imaginary * a[MATRICES + i]
        out[MATRICES + i] = real * a[MATRICES + i] + imaginary * a[i]


cdef inline void invert(unshared out) noexcept nogil:
    # Scaling first keeps the square from overflowing. A pivot of zero gives NaN.
    cdef Py_ssize_t i
    cdef double real, imaginary, scale
    for i in range(MATRICES):
        scale = 1 / (fabs(out[i]) + fabs(out[MATRICES + i]))
        real, imaginary = scale * out[i], scale * out[MATRICES + i]
        scale /= real * real + imaginary * imaginary
        out[i], out[MATRICES + i] = scale * real, -scale * imaginary
