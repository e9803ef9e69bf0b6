"""The recurrence of `cells.taylor_terms` for a real and sparse generator."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from photonstats._numerics.double_double.arithmetic cimport dispatched, unshared


# The parts of the generator side by side, in compressed rows, and the shape of the matrices that they act on.
cdef struct Parts:
    const int *indptr
    const int *indices
    const double *values
    Py_ssize_t size
    Py_ssize_t columns


def sum_series(
    const int[::1] indptr not None,
    const int[::1] indices not None,
    const double[::1] values not None,
    const double[:, :, ::1] drives not None,
    const double[::1] units not None,
    double[:, :, :, ::1] terms not None,
    int lowest_degree,
    double negligible,
):
    """Fill in the `terms` (cells, degrees, size, columns) after the first, and return the last degree."""
    cdef Py_ssize_t cells = terms.shape[0], driven = drives.shape[1], powers = drives.shape[2], cell, drive
    cdef Py_ssize_t numbers = terms.shape[2] * terms.shape[3]
    cdef int degree, highest = 0
    if not (
        cells == drives.shape[0] == units.shape[0]
        and indptr.shape[0] == terms.shape[2] + 1
        and indptr[terms.shape[2]] == indices.shape[0] == values.shape[0]
        and np.max(indices, initial=0) < (1 + driven) * terms.shape[2]
        and numbers
    ):
        raise ValueError("mismatched shapes")
    cdef double[:, ::1] mixed = np.empty((1 + driven, numbers))
    cdef int[::1] ends = np.empty(cells, np.intc)
    cdef Parts parts = Parts(&indptr[0], NULL, NULL, terms.shape[2], terms.shape[3])
    if values.shape[0]:
        parts.indices, parts.values = &indices[0], &values[0]
    with nogil:
        for cell in range(cells):
            degree = 0
            while degree + 1 < terms.shape[1] and (
                degree < max(lowest_degree, 1)
                or exceeds(&terms[cell, degree - 1, 0, 0], 2 * numbers, negligible)
            ):
                memcpy(&mixed[0, 0], &terms[cell, degree, 0, 0], numbers * sizeof(double))
                for drive in range(driven):
                    mix(
                        &drives[cell, drive, powers - 1],
                        min(degree + 1, powers),
                        &terms[cell, degree, 0, 0],
                        numbers,
                        &mixed[1 + drive, 0],
                    )
                degree += 1
                multiply(&parts, units[cell] / degree, &mixed[0, 0], &terms[cell, degree, 0, 0])
            ends[cell], highest = degree, max(highest, degree)
        for cell in range(cells):
            for degree in range(ends[cell] + 1, highest + 1):
                memset(&terms[cell, degree, 0, 0], 0, numbers * sizeof(double))
    return highest


cdef inline bint exceeds(const double *x, Py_ssize_t count, double limit) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(count):
        if fabs(x[place]) > limit:
            return True
    return False


cdef dispatched mix(
    const double *weights, Py_ssize_t count, const double *latest, Py_ssize_t numbers, unshared out
) noexcept nogil:
    """The sum over j < count of weights[-j] times the term that lies j before the `latest`."""
    cdef Py_ssize_t done = 0, place
    cdef double a, b, c, d
    cdef const double *x
    while count and weights[1 - count] == 0:
        count -= 1
    memset(out, 0, numbers * sizeof(double))
    # Four terms at a time save most of the loads and stores of the sum.
    while done + 4 <= count:
        a, b, c, d = weights[-done], weights[-done - 1], weights[-done - 2], weights[-done - 3]
        x = latest - done * numbers
        for place in range(numbers):
            out[place] += (a * x[place] + b * x[place - numbers]) + (
                c * x[place - 2 * numbers] + d * x[place - 3 * numbers]
            )
        done += 4
    while done < count:
        a, x = weights[-done], latest - done * numbers
        for place in range(numbers):
            out[place] += a * x[place]
        done += 1


cdef dispatched multiply(const Parts *parts, double factor, const double *x, unshared out) noexcept nogil:
    """out = factor * parts @ x."""
    cdef Py_ssize_t columns = parts.columns, row, entry, place
    cdef double value
    cdef const double *source
    memset(out, 0, parts.size * columns * sizeof(double))
    for row in range(parts.size):
        for entry in range(parts.indptr[row], parts.indptr[row + 1]):
            value, source = factor * parts.values[entry], x + parts.indices[entry] * columns
            for place in range(columns):
                out[row * columns + place] += value * source[place]
