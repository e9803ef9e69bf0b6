"""GMRES on M^-1 A x = M^-1 b, where M is a block LU, with one point of a sweep in each lane.

Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 856 (1986). It does not restart: refinement does that.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from photonstats._numerics.linear.block_lu cimport BlockLU
from photonstats._numerics.linear.combination cimport Combination, Terms, is_constrained, multiply
from photonstats._numerics.double_double.arithmetic cimport LANES, dispatched, keep_scalar, unshared
from photonstats._numerics.double_double.kernels cimport Memory, Rows

from photonstats._runtime.threads import checkpoint

cdef enum:
    MAX_STEPS = 60

# The relative residual at which a solve stops.
cdef double TOLERANCE = 1e-10
# That for a rough solve. A point that misses even this is NaN, lest a stalled solve pass for a small one.
cdef double ROUGH = 1e-3
# If a vector has this many numbers, a step takes long enough to look for an interruption after it.
cdef Py_ssize_t LONG_STEP = 2**15


@cython.final
cdef class Gmres:
    """A preconditioner: from right-hand sides (1 or 2, size, points or 1) to solutions (1, size, points).

    It keeps its working arrays, so it serves one thread at a time. `steps` counts its products with A.
    A solve that needs more steps than its `patience` gives NaN, which leaves the point to another method.
    """

    cdef Combination matrix
    # The matrices that have a quicker product are left out of `terms`.
    cdef Terms terms
    cdef list products
    cdef bint has_products
    cdef BlockLU factors
    cdef Memory memory
    cdef readonly Py_ssize_t steps
    cdef Py_ssize_t numbers
    cdef int lanes
    cdef double patience
    cdef double *work
    cdef double *vectors[MAX_STEPS + 1]
    # The columns of the rotated Hessenberg matrix, each followed by its rotation's cosine and sine.
    cdef double *columns[MAX_STEPS]
    cdef double residuals[(MAX_STEPS + 1) * LANES]
    cdef double scale[LANES]
    cdef int length[LANES]

    def __cinit__(self, Combination matrix not None, BlockLU factors not None, double patience=INFINITY):
        if factors.size != matrix.terms.size or factors.points != matrix.terms.points:
            raise ValueError("mismatched shapes")
        self.matrix, self.factors, self.memory = matrix, factors, Memory()
        self.terms, self.products, self.patience = matrix.terms, [], patience
        self.terms.largest = <double *>self.memory.take((self.terms.count + 1) * sizeof(double))
        for term in range(self.terms.count + 1):
            self.terms.largest[term] = matrix.terms.largest[term]
            if factors.lanes == 1 and term < self.terms.count and (<Rows>matrix.owners[0][term]).product:
                self.products.append((term, (<Rows>matrix.owners[0][term]).product))
                self.terms.largest[term], self.has_products = 0, True
        self.lanes, self.numbers = factors.lanes, factors.size * factors.lanes
        self.work = <double *>self.memory.take(2 * self.numbers * sizeof(double))
        self.vectors[0] = <double *>self.memory.take(self.numbers * sizeof(double))

    def __call__(self, const double[:, :, ::1] right_side not None, bint rough=False):
        cdef Py_ssize_t size = self.factors.size, points = self.factors.points, given = right_side.shape[2]
        cdef Py_ssize_t strip, point
        cdef double *x = self.vectors[0]
        cdef double *solved
        if not right_side.shape[0] or right_side.shape[1] != size or given != 1 and given != points:
            raise ValueError("mismatched shapes")
        solution = np.empty((1, size, points))
        cdef double[:, :, ::1] out = solution
        with nogil:
            for strip in range(points // self.lanes):
                point = strip * self.lanes
                copy(x, self.lanes, &right_side[0, 0, point % given], given, size, self.lanes)
                self.factors.substitute(x, self.work, point)
                if self.factors.approximate:
                    self.iterate(point, ROUGH if rough else TOLERANCE)
                solved = self.work if self.factors.approximate else x
                copy(&out[0, 0, point], points, solved, self.lanes, size, self.lanes)
        return solution

    cdef int iterate(self, Py_ssize_t point, double tolerance) except -1 nogil:
        # From M^-1 b in the first vector to the solution in `work`.
        cdef int step = 0, lane
        cdef bint going = False
        normalise(self.vectors[0], self.scale, self.numbers, self.lanes)
        for lane in range(self.lanes):
            self.residuals[lane], self.length[lane] = self.scale[lane] > 0, 0
            going |= self.scale[lane] > 0
        while going and step < MAX_STEPS and step < self.patience:
            if self.columns[step] == NULL or self.numbers >= LONG_STEP:
                with gil:
                    self.make_room(step)
            multiply(&self.terms, self.vectors[step + 1], self.vectors[step], point, self.lanes)
            if self.has_products:
                with gil:
                    self.add_products(self.vectors[step + 1], self.vectors[step], point)
            self.factors.substitute(self.vectors[step + 1], self.work, point)
            orthogonalise(self.vectors, step + 1, self.columns[step], self.numbers, self.lanes)
            going = False
            for lane in range(self.lanes):
                if self.length[lane] == step and fabs(self.residuals[step * self.lanes + lane]) > tolerance:
                    going |= self.rotate(step, lane) > tolerance
            step += 1
        self.steps += step
        for lane in range(self.lanes):
            self.solve_triangle(step, lane, tolerance if step >= self.patience else ROUGH)
        combine(self.work, self.vectors, max(step, 1), self.residuals, self.numbers, self.lanes)
        return 0

    cdef add_products(self, double *out, double *x, Py_ssize_t point):
        cdef const double[:] image
        cdef int term, row
        for term, product in self.products:
            image = product(np.asarray(<double[:self.numbers]>x))
            if image.shape[0] != self.numbers:
                raise ValueError("mismatched shapes")
            for row in range(self.numbers):
                if not is_constrained(&self.terms, row):
                    out[row] += self.terms.coefficients[term * self.terms.points + point] * image[row]

    cdef make_room(self, int step):
        checkpoint()
        if self.columns[step] == NULL:
            self.vectors[step + 1] = <double *>self.memory.take(self.numbers * sizeof(double))
            self.columns[step] = <double *>self.memory.take((step + 4) * self.lanes * sizeof(double))

    cdef double rotate(self, int step, int lane) noexcept nogil:
        # Bring the new column to triangular form, and return the residual that is left.
        cdef int lanes = self.lanes, i
        cdef double *h = self.columns[step] + lane
        cdef double *g = self.residuals + step * lanes + lane
        cdef double cosine, sine, radius, above, below
        for i in range(step):
            cosine, sine = self.columns[i][(i + 2) * lanes + lane], self.columns[i][(i + 3) * lanes + lane]
            above, below = h[i * lanes], h[(i + 1) * lanes]
            h[i * lanes], h[(i + 1) * lanes] = cosine * above + sine * below, cosine * below - sine * above
        above, below = h[step * lanes], h[(step + 1) * lanes]
        h[step * lanes] = radius = sqrt(above * above + below * below)
        h[(step + 2) * lanes], h[(step + 3) * lanes] = above / radius, below / radius
        g[0], g[lanes] = above / radius * g[0], -below / radius * g[0]
        self.length[lane] = step + 1
        return fabs(g[lanes])

    cdef void solve_triangle(self, int steps, int lane, double accepted) noexcept nogil:
        # The residuals give way to the weights of the vectors.
        cdef int lanes = self.lanes, length = self.length[lane], i, j
        cdef double *y = self.residuals + lane
        cdef double scale = self.scale[lane] if fabs(y[length * lanes]) <= accepted else NAN
        for j in range(length - 1, -1, -1):
            y[j * lanes] /= self.columns[j][j * lanes + lane]
            for i in range(j):
                y[i * lanes] -= self.columns[j][i * lanes + lane] * y[j * lanes]
        for j in range(steps + 1):
            y[j * lanes] = y[j * lanes] * scale if j < length else 0 * scale


cdef dispatched copy(
    unshared out, Py_ssize_t out_stride, const double *x, Py_ssize_t stride, Py_ssize_t rows, int lanes
) noexcept nogil:
    # A single column is given to every lane.
    cdef Py_ssize_t row
    cdef int lane
    for row in range(rows):
        keep_scalar()
        if lanes == 1:
            out[row * out_stride] = x[row * stride]
        elif stride == 1:
            for lane in range(LANES):
                out[row * out_stride + lane] = x[row]
        else:
            for lane in range(LANES):
                out[row * out_stride + lane] = x[row * stride + lane]


# The loops below take LANES numbers at a time, whether those are one row of many points or many rows of one.

cdef inline void spread(unshared out, const double *values, int lanes) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        out[lane] = values[lane if lanes == LANES else 0]


cdef inline void dot(
    double *out, const double *a, const double *b, Py_ssize_t numbers, int lanes
) noexcept nogil:
    cdef double sums[LANES]
    cdef Py_ssize_t row, place
    cdef int lane
    memset(sums, 0, sizeof(sums))
    for row in range(numbers // LANES):
        keep_scalar()
        for lane in range(LANES):
            sums[lane] += a[row * LANES + lane] * b[row * LANES + lane]
    for lane in range(lanes):
        out[lane] = sums[lane]
    if lanes == 1:
        for lane in range(1, LANES):
            out[0] += sums[lane]
        for place in range(numbers - numbers % LANES, numbers):
            out[0] += a[place] * b[place]


cdef inline void add_multiple(
    unshared out, const double *weights, double sign, const double *x, Py_ssize_t numbers, int lanes
) noexcept nogil:
    cdef double each[LANES]
    cdef Py_ssize_t row, place
    cdef int lane
    spread(each, weights, lanes)
    for row in range(numbers // LANES):
        keep_scalar()
        for lane in range(LANES):
            out[row * LANES + lane] += sign * each[lane] * x[row * LANES + lane]
    for place in range(numbers - numbers % LANES, numbers):
        out[place] += sign * each[0] * x[place]


cdef inline void divide(unshared x, const double *norms, Py_ssize_t numbers, int lanes) noexcept nogil:
    cdef double each[LANES]
    cdef Py_ssize_t row, place
    cdef int lane
    spread(each, norms, lanes)
    for lane in range(LANES):
        each[lane] = 1 / each[lane] if each[lane] > 0 else 0
    for row in range(numbers // LANES):
        keep_scalar()
        for lane in range(LANES):
            x[row * LANES + lane] *= each[lane]
    for place in range(numbers - numbers % LANES, numbers):
        x[place] *= each[0]


cdef dispatched normalise(double *x, double *norms, Py_ssize_t numbers, int lanes) noexcept nogil:
    # First by the sum of the moduli, so that no square overflows or underflows.
    cdef double sums[LANES]
    cdef Py_ssize_t row, place
    cdef int lane
    memset(sums, 0, sizeof(sums))
    if lanes == 1:
        for place in range(numbers):
            sums[0] += fabs(x[place])
    else:
        for row in range(numbers // LANES):
            keep_scalar()
            for lane in range(LANES):
                sums[lane] += fabs(x[row * LANES + lane])
    for lane in range(lanes):
        sums[lane] = 1e-300 if sums[lane] < 1e-300 else sums[lane]
    divide(x, sums, numbers, lanes)
    dot(norms, x, x, numbers, lanes)
    for lane in range(lanes):
        norms[lane] = sqrt(norms[lane])
    divide(x, norms, numbers, lanes)
    for lane in range(lanes):
        norms[lane] *= sums[lane]


cdef dispatched orthogonalise(
    double **vectors, int new, double *column, Py_ssize_t numbers, int lanes
) noexcept nogil:
    # Modified Gram-Schmidt.
    cdef int old, lane
    for old in range(new):
        dot(column + old * lanes, vectors[old], vectors[new], numbers, lanes)
        add_multiple(vectors[new], column + old * lanes, -1, vectors[old], numbers, lanes)
    dot(column + new * lanes, vectors[new], vectors[new], numbers, lanes)
    for lane in range(lanes):
        column[new * lanes + lane] = sqrt(column[new * lanes + lane])
    divide(vectors[new], column + new * lanes, numbers, lanes)


cdef dispatched combine(
    double *out, double **vectors, int count, const double *weights, Py_ssize_t numbers, int lanes
) noexcept nogil:
    cdef int index
    memset(out, 0, numbers * sizeof(double))
    for index in range(count):
        add_multiple(out, weights + index * lanes, 1, vectors[index], numbers, lanes)
