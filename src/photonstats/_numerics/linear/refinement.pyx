"""Extra-precise iterative refinement: what turns any preconditioner M into a checked answer.

    x <- x + M^-1 (b - A x)

Solutions and residuals are double-doubles, so the limit is the solution of the equations as they were
written, not of their rounded matrix, and the size of a correction measures the error.
Demmel, Hida, Kahan, Li, Mukherjee and Riedy, ACM Trans. Math. Softw. 32, 325 (2006).
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from photonstats._numerics.linear.combination cimport Combination
from photonstats._numerics.double_double.arithmetic cimport (
    DoubleDouble, add, dispatched, double_double, unshared,
)
from photonstats._numerics.double_double.kernels cimport Compressed, Memory, Rows, accumulate_block

from photonstats._numerics.double_double.kernels import add_scaled
from photonstats._runtime.threads import checkpoint

# A solution is accepted after a relative correction this small, which leaves a far smaller error.
cdef double LAST_CORRECTION = 1e-10
# ... or once (last correction) x (its ratio to the one before) is below this.
cdef double ERROR_LEFT = 1e-16
# The error to aim for in a solution that later steps subtract from. It leaves nine digits of a Q of 1e-18.
cdef double POLISHED = 1e-27
# A preconditioner that needs more steps than this is too poor to be trusted.
cdef int MAX_STEPS = 12
# A value below this fraction of its scale is suspect: it may be rounding noise about an exact zero, as in a
# dark state.
cdef double SUSPECT_SHARE = 1e-28
# A suspect value is given this many steps to settle.
cdef int SUSPECT_STEPS = 7
# It is then solved again with the right-hand side scaled by this factor, which changes every rounding error.
cdef double RESCALING = 0.7
# It is real if the two solves agree to this fraction, and is set to zero otherwise.
cdef double PLAUSIBLE = 1e-3
# A value this near to underflow never counts as real.
cdef double FAINTEST = 1e-280
# With up to this many unknowns, a real value that is not accurate is left to a method in double-doubles.
cdef int LARGEST_RETRIED = 256
# A preconditioner is trusted if it recovers a known vector this well. For a singular matrix none can.
cdef double PROBE_TOLERANCE = 1e-4

SUSPECT = SUSPECT_SHARE


def refine(
    Combination matrix not None, preconditioner, right_side, Rows readout not None, bint polish, floor=0.0,
    noise=None,
):
    """Solve, and return x, `readout @ x`, and flags for the points that have converged.

    x must converge in norm, and each value of the read-out relative to itself. A value below `floor` that
    does not converge need only do so relative to `floor`. With `polish`, refinement goes on towards the last
    digit of the double-doubles for as long as it makes progress.

    If the preconditioner works in double-doubles, its corrections are only rounding errors. Their relative
    size is then written to `noise`.
    """
    cdef Iteration first = Iteration(matrix, preconditioner, right_side, readout, polish, floor)
    if noise is not None and first.double_double:
        noise[:] = <double[:first.points]>first.previous
    if first.any_suspect:
        rescaled = np.zeros_like(right_side)
        add_scaled(rescaled, right_side, np.full((2, right_side.shape[2]), [[RESCALING], [0]]))
        again = Iteration(matrix, preconditioner, rescaled, readout, polish, floor).values[0] / RESCALING
        error = (abs(again - first.values[0]) + FAINTEST) / np.maximum(abs(first.values[0]), DBL_MIN)
        # A value that is still shrinking towards zero would agree with its scaled copy, and is not real.
        real = (error < PLAUSIBLE) & ~first.moving
        first.values[:, first.suspect & ~real] = 0
        if not first.double_double and matrix.terms.size <= LARGEST_RETRIED:
            first.solved &= ~(first.suspect & real & (error > LAST_CORRECTION)).any(axis=0)
    return first.x, first.values, first.solved


cdef class Iteration:
    """One run of the iteration. `double_double` says that the preconditioner works in that precision."""

    cdef public object x, values, solved, suspect, moving
    cdef readonly bint double_double, any_suspect
    cdef Memory memory
    cdef Compressed readout
    cdef Py_ssize_t size, points
    cdef bint polish
    cdef double floor
    cdef double[:, :, ::1] solution, now
    cdef unsigned char[::1] done
    cdef unsigned char[:, ::1] doubted, unsettled
    # At each point: the sums of |x| and of |correction|, the non-zero elements of x now and a step ago,
    # and the last step's relative change.
    cdef double *norm
    cdef double *step_norm
    cdef double *filled
    cdef double *filled_before
    cdef double *previous
    cdef double *ones
    cdef double *before
    cdef double *reach

    def __cinit__(self, Combination matrix, preconditioner, right_side, Rows readout, bint polish, floor):
        cdef Py_ssize_t size = matrix.terms.size, points = matrix.terms.points, rows = readout.matrix.rows
        cdef Py_ssize_t point, row, entry
        cdef int step
        if readout.matrix.columns != size or not rows:
            raise ValueError("mismatched shapes")
        self.size, self.points, self.readout, self.polish = size, points, readout.matrix, polish
        self.floor = floor
        self.solution = self.x = np.zeros((2, size, points))
        self.now = self.values = np.zeros((2, rows, points))
        self.done = self.solved = np.zeros(points, bool)
        self.doubted = self.suspect = np.zeros((rows, points), bool)
        self.unsettled = self.moving = np.zeros((rows, points), bool)
        self.memory = Memory()
        self.norm = <double *>self.memory.zeros(((6 + 2 * rows) * points + rows) * sizeof(double))
        self.step_norm, self.filled = self.norm + points, self.norm + 2 * points
        self.filled_before, self.previous = self.norm + 3 * points, self.norm + 4 * points
        self.ones, self.before = self.norm + 5 * points, self.norm + 6 * points
        self.reach = self.before + 2 * rows * points
        for point in range(points):
            self.previous[point] = self.ones[point] = 1
        for row in range(rows):
            for entry in range(self.readout.indptr[row], self.readout.indptr[row + 1]):
                self.reach[row] += SUSPECT_SHARE * fabs(self.readout.high[entry])

        self.correct(preconditioner(right_side))
        for step in range(MAX_STEPS):
            checkpoint()
            self.correct(preconditioner(matrix.residual(self.x, right_side)))
            if self.judge(step):
                break
        for point in range(points):
            # A preconditioner that returns nothing corrects nothing. In double-doubles it is an underflow.
            if not self.double_double and self.norm[point] == 0:
                self.done[point] &= not right_side[0, :, point % right_side.shape[2]].any()

    cdef correct(self, const double[:, :, ::1] change):
        cdef Py_ssize_t points = self.points, numbers = 2 * self.readout.rows * points, part
        cdef double *x = &self.solution[0, 0, 0]
        if change is None or change.shape[1] != self.size or change.shape[2] != points:
            raise ValueError("mismatched shapes")
        self.double_double = change.shape[0] == 2
        with nogil:
            memcpy(self.filled_before, self.filled, points * sizeof(double))
            memset(self.step_norm, 0, points * sizeof(double))
            for part in range(change.shape[0]):
                memset(self.norm, 0, points * sizeof(double))
                memset(self.filled, 0, points * sizeof(double))
                add_change(x, &change[part, 0, 0], self.norm, self.size, points)
            memcpy(self.before, &self.now[0, 0, 0], numbers * sizeof(double))
            memset(&self.now[0, 0, 0], 0, numbers * sizeof(double))
            accumulate_block(&self.readout, &self.now[0, 0, 0], x, self.ones, points)

    cdef bint judge(self, int step) noexcept:
        """Mark the points that are solved, and tell whether another step would be in vain."""
        cdef Py_ssize_t point, row, points = self.points, rows = self.readout.rows
        cdef double change, size, moved, previous
        cdef bint settling, stalled, solved, finished = True
        # In double-doubles, corrections are only samples of the error, and need a margin.
        cdef double tolerance = LAST_CORRECTION / (10 if self.double_double else 1)
        cdef double settled = POLISHED if self.polish else LAST_CORRECTION
        self.any_suspect = False
        for point in range(points):
            change, previous = ratio(self.step_norm[point], self.norm[point]), self.previous[point]
            settling = False
            for row in range(rows):
                size = fabs(self.now[0, row, point])
                moved = fabs(
                    (self.now[0, row, point] - self.before[row * points + point])
                    + (self.now[1, row, point] - self.before[(rows + row) * points + point])
                )
                self.doubted[row, point] = size < self.reach[row] * self.norm[point] and size + moved > 0
                if self.doubted[row, point]:
                    self.any_suspect, self.unsettled[row, point] = True, moved > size
                    settling |= ratio(moved, size) > settled and step < SUSPECT_STEPS
                elif size == 0:
                    # An iterative preconditioner may not have come this far yet.
                    settling |= self.reach[row] > 0 and self.filled[point] > self.filled_before[point]
                else:
                    moved = ratio(moved, self.floor if step > 2 and size < self.floor else size)
                    change = moved if moved > change or not isfinite(size) else change
            stalled = change > 0.5 * previous
            solved = change <= tolerance
            if self.polish:
                # It takes two corrections to tell how fast they shrink.
                solved &= step > 0 and (stalled or change * change <= POLISHED * previous)
            elif not self.double_double:
                solved |= change * change <= ERROR_LEFT * previous
            self.done[point] = solved = solved and not settling
            finished &= solved or not isfinite(change) or (step > 2 and stalled and not settling)
            self.previous[point] = min(change, 1)
        return finished


cdef inline double ratio(double change, double size) noexcept nogil:
    return change / (DBL_MIN if size < DBL_MIN else size)


cdef dispatched add_change(
    double *x, const double *change, double *sums, Py_ssize_t size, Py_ssize_t points
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(size):
        add_row(
            x + row * points, x + (size + row) * points, change + row * points,
            sums, sums + points, sums + 2 * points, points,
        )


cdef inline void add_row(
    unshared high,
    unshared low,
    const double *change,
    unshared norm,
    unshared step_norm,
    unshared filled,
    Py_ssize_t points,
) noexcept nogil:
    cdef Py_ssize_t point
    cdef DoubleDouble total
    for point in range(points):
        total = add(double_double(high[point], low[point]), double_double(change[point], 0))
        high[point], low[point] = total.high, total.low
        norm[point] += fabs(total.high)
        step_norm[point] += fabs(change[point])
        filled[point] += 1.0 if total.high != 0 else 0.0


def patternless(Py_ssize_t size, Py_ssize_t points):
    """A block of numbers between -1 and 1 with no pattern, the same at every point and on every run."""
    block = np.zeros((2, size, points))
    cdef double[:, :, ::1] values = block
    cdef unsigned long long state = 1
    cdef Py_ssize_t row, point
    for row in range(size):
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        for point in range(points):
            values[0, row, point] = (state >> 11) / 2.0**52 - 1
    return block


def trusted(Combination matrix not None, preconditioner):
    """Where `preconditioner` is good in every direction, so that a small correction means a small error."""
    cdef Py_ssize_t size = matrix.terms.size, points = matrix.terms.points, row, point
    block, good = patternless(size, points), np.empty(points, bool)
    cdef const double[:, :, ::1] known = block, found = preconditioner(matrix.residual(block, 0.0))
    cdef unsigned char[::1] flags = good
    if found is None or not found.shape[0] or found.shape[1] != size or found.shape[2] != points:
        raise ValueError("mismatched shapes")
    flags[:] = 1
    with nogil:
        for row in range(size):
            for point in range(points):
                flags[point] &= fabs(found[0, row, point] + known[0, row, point]) < PROBE_TOLERANCE
    return good
