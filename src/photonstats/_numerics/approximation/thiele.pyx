"""Rational interpolation by Thiele's continued fraction, checked against itself.

    f(x) = a_0 + (x - z_0) / (a_1 + (x - z_1) / (a_2 + ...))

Each next node z_k is the one at which the fraction so far is worst, which keeps it stable: Salazar Celis,
arXiv:2109.10529. The value comes from a fraction through the nodes near a point. Two more go through only the
even and only the odd nodes, so that each has samples on which its error can be measured.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite

from photonstats._numerics.double_double.arithmetic cimport dispatched, unshared
from photonstats._numerics.double_double.kernels cimport Memory

cdef enum:
    # The most terms of a fraction.
    TERMS = 32
    # One fraction serves this many gaps between nodes.
    GAPS = 8
    # Points are evaluated this many at a time.
    CHUNK = 64

# A fraction takes no more terms once it meets all its other samples to this relative error.
cdef double EXACT = 2e-15


cdef struct Fraction:
    int terms
    double nodes[TERMS]
    double coefficients[TERMS]


# The fractions through all, the even and the odd nodes of one row of samples, and their error in one gap.
cdef struct Fit:
    Fraction fractions[3]
    double error


def interpolated(
    const double[::1] nodes not None,
    const double[:, ::1] samples not None,
    Py_ssize_t linear,
    const double[::1] points not None,
    double tolerance,
):
    """Each row of `samples` at the `points`, and where the error is below the relative `tolerance`.

    Nodes and points ascend. The first `linear` rows are only interpolated linearly.
    """
    cdef Py_ssize_t count = nodes.shape[0], rows = samples.shape[0], begin, end = 0, gap = 0, group
    cdef Py_ssize_t row, point, chunk
    cdef double slope, size
    cdef bint hopeful
    if count < 4 or samples.shape[1] != count or not 0 <= linear <= rows:
        raise ValueError("mismatched shapes")
    table, agreed = np.empty((rows, points.shape[0])), np.zeros(points.shape[0], bool)
    cdef double[:, ::1] values = table
    cdef unsigned char[::1] good = agreed
    memory = Memory()
    cdef Fit *fits = <Fit *>memory.take(rows * sizeof(Fit))
    cdef Py_ssize_t *fitted = <Py_ssize_t *>memory.zeros(rows * sizeof(Py_ssize_t))
    with nogil:
        while end < points.shape[0]:
            begin, end = end, end + 1
            while gap + 2 < count and nodes[gap + 1] < points[begin]:
                gap += 1
            while end < points.shape[0] and points[end] <= nodes[gap + 1]:
                end += 1
            group, hopeful = gap // GAPS + 1, True
            # The last rows are the hardest, and a gap in which one fails is left at that.
            for row in range(rows - 1, linear - 1, -1):
                if fitted[row] != group:
                    fitted[row] = group
                    fit_all(fits + row, &nodes[0], &samples[row, 0], count, group * GAPS - GAPS // 2)
                measure(fits + row, &nodes[gap], &samples[row, gap])
                size = max(fabs(samples[row, gap]), fabs(samples[row, gap + 1]))
                hopeful = fits[row].error <= tolerance * size
                if not hopeful:
                    break
            if not hopeful:
                continue
            for point in range(begin, end):
                good[point] = True
            for row in range(linear, rows):
                for chunk in range((end - begin + CHUNK - 1) // CHUNK):
                    point = begin + chunk * CHUNK
                    compare(
                        fits + row, &points[point], min(CHUNK, end - point), tolerance,
                        &values[row, point], &good[point],
                    )
            for row in range(linear):
                slope = (samples[row, gap + 1] - samples[row, gap]) / (nodes[gap + 1] - nodes[gap])
                for point in range(begin, end):
                    values[row, point] = samples[row, gap] + slope * (points[point] - nodes[gap])
    return table, agreed


cdef void fit_all(
    Fit *fits, const double *nodes, const double *samples, Py_ssize_t count, Py_ssize_t middle
) noexcept nogil:
    cdef Py_ssize_t first, place
    cdef double x[TERMS]
    cdef double f[TERMS]
    cdef int which, stride, size
    for which in range(3):
        stride = 2 if which else 1
        first = max(min(middle + 1 - stride * TERMS // 2, count - stride * TERMS), 0) + (which == 2)
        size = min(TERMS, (count - first + stride - 1) // stride)
        for place in range(size):
            x[place], f[place] = nodes[first + stride * place], samples[first + stride * place]
        fit(&fits.fractions[which], x, f, size)


cdef dispatched measure(Fit *fits, const double *ends, const double *samples) noexcept nogil:
    # The worst miss of any fraction at the ends of a gap, and their spread in its middle.
    cdef double x[3]
    cdef double expected[3]
    cdef double found[3]
    cdef int which, place
    x[0], x[1], x[2] = ends[0], ends[1], ends[0] / 2 + ends[1] / 2
    expected[0], expected[1], fits.error = samples[0], samples[1], 0
    for which in range(3):
        evaluate(&fits.fractions[which], x, 3, found)
        if which == 0:
            expected[2] = found[2]
        for place in range(3):
            if not isfinite(found[place]):
                fits.error = INFINITY
            fits.error = max(fits.error, fabs(found[place] - expected[place]))


cdef dispatched fit(Fraction *fraction, double *x, double *f, int size) noexcept nogil:
    # The samples not yet used are kept in front, with their inverse differences.
    cdef double differences[TERMS]
    cdef double found[TERMS]
    cdef double worst, error
    cdef int place, chosen = 0
    fraction.terms = 0
    for place in range(size):
        differences[place] = f[place]
        # From the smallest sample, so that the first term does not cancel in the others.
        chosen = place if fabs(f[place]) < fabs(f[chosen]) else chosen
    while chosen >= 0:
        fraction.nodes[fraction.terms], fraction.coefficients[fraction.terms] = x[chosen], differences[chosen]
        size -= 1
        x[chosen], f[chosen], differences[chosen] = x[size], f[size], differences[size]
        for place in range(size):
            differences[place] = (x[place] - fraction.nodes[fraction.terms]) / (
                differences[place] - fraction.coefficients[fraction.terms]
            )
        fraction.terms += 1
        evaluate(fraction, x, size, found)
        chosen, worst = -1, EXACT
        for place in range(size):
            error = fabs((found[place] - f[place]) / f[place])
            if error > worst and 0 < fabs(differences[place]) < INFINITY:
                chosen, worst = place, error


cdef inline void evaluate(const Fraction *fraction, const double *x, int size, unshared out) noexcept nogil:
    cdef int term, place
    for place in range(size):
        out[place] = fraction.coefficients[fraction.terms - 1]
    for term in range(fraction.terms - 2, -1, -1):
        for place in range(size):
            out[place] = fraction.coefficients[term] + (x[place] - fraction.nodes[term]) / out[place]


cdef dispatched compare(
    const Fit *fits, const double *x, int size, double tolerance, double *out, unsigned char *good
) noexcept nogil:
    # A fraction can have a spurious pole between its nodes, but two will not have the same.
    cdef double other[CHUNK]
    cdef double allowed
    cdef int place
    evaluate(&fits.fractions[0], x, size, out)
    evaluate(&fits.fractions[1], x, size, other)
    for place in range(size):
        allowed = tolerance * fabs(other[place])
        good[place] &= fabs(out[place] - other[place]) <= allowed and fits.error <= allowed < INFINITY
