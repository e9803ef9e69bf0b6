"""The kernels that carry a state from one time to another, through the tables that `builder` makes.

States are changed in place. Whatever moves one returns the logarithm of a factor that the state then lacks.
`blind` numbers a set of detectors: it is the row of the builder's `sets`.
"""

import numpy as np

cimport cython
from libc.math cimport exp
from libc.stdlib cimport realloc
from libc.string cimport memcpy

from photonstats._numerics.double_double.arithmetic cimport dispatched, keep_scalar, unshared

TERMS = SERIES_TERMS


cdef enum:
    # The columns of a row of `origins`.
    WHOLE_UNITS = 0
    TREE = 1
    FIRST_SEGMENT = 2


@cython.final
@cython.auto_pickle(False)
cdef class Tables:
    """The arrays of a `Table`, found to be consistent. They serve one thread at a time."""

    def __cinit__(
        self,
        const double[:, :, ::1] matrices not None,
        const double[::1] logs not None,
        const double[::1] edges not None,
        const int64_t[:, ::1] origins not None,
        const int64_t[:, ::1] jumps not None,
        const double[::1] jump_logs not None,
        *,
        bint periodic,
        bint resolved,
        int levels,
        int bits,
        int fine,
        int coarse,
    ):
        cdef Table *table = &self.table
        cdef double[::1] work = np.zeros(2 * matrices.shape[2])
        table.stored, table.size, table.rows = matrices.shape[0], matrices.shape[1], matrices.shape[2]
        table.segments, table.sets, table.detectors = edges.shape[0] - 1, origins.shape[0], jump_logs.shape[0]
        if not (
            table.stored == logs.shape[0]
            and table.rows == table.size + table.size % 2
            and 0 < levels <= table.size
            and 0 < table.segments == jumps.shape[0] == origins.shape[1] - FIRST_SEGMENT
            and jumps.shape[1] == 2
            and np.isin(jumps[:, 1], (1, TERMS)).all()
        ):
            raise ValueError("mismatched shapes")
        self.owners = matrices, logs, edges, origins, jumps, jump_logs, work
        table.matrices, table.logs, table.edges = &matrices[0, 0, 0], &logs[0], &edges[0]
        table.origins, table.jumps, table.jump_logs = &origins[0, 0], &jumps[0, 0], &jump_logs[0]
        table.periodic, table.resolved, table.levels, table.work = periodic, resolved, levels, &work[0]
        table.bits, table.fine, table.coarse = bits, fine, coarse
        table.leaves = 1 << (<object>table.segments - 1).bit_length()
        table.varying_jumps = np.ptp(jumps[:, 0]) > 0 or jumps[0, 1] > 1

    cdef int check(self) except -1:
        if self.table.overrun:
            raise IndexError("a time lies beyond the tables of propagators")
        return 0

    def vector(self, state):
        """A copy of `state` with the length that the kernels need."""
        padded = np.zeros(self.table.rows)
        padded[: self.table.size] = state
        return padded

    def moved(self, state, double phase, double span, double largest_log):
        """`state` after `span` units from `phase`, in the first set. Its logarithm is capped."""
        cdef double[::1] x = self.vector(state)
        cdef double scale = advance(&self.table, 0, Time(0, phase), later(Time(0, phase), span), &x[0])
        self.check()
        return np.asarray(x)[: self.table.size] * exp(min(scale, largest_log))

    def counted(self, state, int detector, double phase):
        """J `state`, for the counter J of a detector at this phase."""
        cdef double[::1] x = self.vector(state)
        if not 0 <= detector < self.table.detectors:
            raise IndexError("no such detector")
        jump(&self.table, detector, segment_at(&self.table, phase), phase, 1, 0, &x[0])
        return np.asarray(x)[: self.table.size] * exp(self.table.jump_logs[detector])


cdef inline void small_product(
    const double *matrix, const double *x, double *y, int size, int rows
) noexcept nogil:
    # `rows` is known when this is compiled. An array of sums would be kept in memory, not in registers.
    cdef double y0 = 0, y1 = 0, y2 = 0, y3 = 0, y4 = 0, y5 = 0, y6 = 0, y7 = 0, factor
    cdef int column
    for column in range(size):
        keep_scalar()
        factor = x[column]
        y0, y1 = y0 + matrix[0] * factor, y1 + matrix[1] * factor
        if rows > 2:
            y2, y3 = y2 + matrix[2] * factor, y3 + matrix[3] * factor
        if rows > 4:
            y4, y5 = y4 + matrix[4] * factor, y5 + matrix[5] * factor
        if rows > 6:
            y6, y7 = y6 + matrix[6] * factor, y7 + matrix[7] * factor
        matrix += rows
    y[0], y[1] = y0, y1
    if rows > 2:
        y[2], y[3] = y2, y3
    if rows > 4:
        y[4], y[5] = y4, y5
    if rows > 6:
        y[6], y[7] = y6, y7


cdef dispatched large_product(
    const double *matrix, const double *x, unshared y, int size, int rows
) noexcept nogil:
    cdef int row, column
    for row in range(rows):
        y[row] = 0
    for column in range(size):
        for row in range(rows):
            y[row] += matrix[row] * x[column]
        matrix += rows


cdef inline void product(const Table *table, const double *matrix, const double *x, double *y) noexcept nogil:
    # y = matrix @ x, where y may be x.
    cdef int size = table.size
    if table.rows == 2:
        small_product(matrix, x, y, size, 2)
    elif table.rows == 4:
        small_product(matrix, x, y, size, 4)
    elif table.rows == 6:
        small_product(matrix, x, y, size, 6)
    elif table.rows == 8:
        small_product(matrix, x, y, size, 8)
    elif x == y:
        large_product(matrix, x, table.work, size, table.rows)
        memcpy(y, table.work, table.rows * sizeof(double))
    else:
        large_product(matrix, x, y, size, table.rows)


cdef void note(Steps *steps, const double *matrix, double weight, bint first_term, bint owned) noexcept nogil:
    cdef Step *entries
    if steps.count == steps.room:
        entries = <Step *>realloc(steps.entries, (2 * steps.room + 1) * sizeof(Step))
        if entries == NULL:
            steps.out_of_memory = True
            return
        steps.entries, steps.room = entries, 2 * steps.room + 1
    steps.entries[steps.count] = Step(matrix, weight, first_term, owned)
    steps.count += 1


cdef inline const double *stored(Table *table, int64_t index, int count) noexcept nogil:
    # The first of `count` matrices.
    if index < 0 or index + count > table.stored:
        table.overrun, index = True, 0
    return table.matrices + index * table.size * table.rows


cdef inline double apply(Table *table, int64_t index, double *x) noexcept nogil:
    cdef const double *matrix = stored(table, index, 1)
    if table.overrun:
        return 0
    product(table, matrix, x, x)
    if table.steps != NULL:
        note(table.steps, matrix, 1, True, False)
    return table.logs[index]


cdef void combine(
    Table *table, const double *matrices, const double *weights, int terms, double own, double *x
) noexcept nogil:
    # x = own * x + sum of weights[k] * matrices[k] @ x
    cdef double *image = table.work
    cdef double *total = table.work + table.rows
    cdef int term, row
    if table.overrun:
        return
    for row in range(table.rows):
        total[row] = own * x[row]
    for term in range(terms):
        product(table, matrices, x, image)
        for row in range(table.rows):
            total[row] += weights[term] * image[row]
        if table.steps != NULL:
            note(table.steps, matrices, weights[term], term == 0, False)
        matrices += table.size * table.rows
    if own and table.steps != NULL:
        note(table.steps, NULL, own, False, False)
    for row in range(table.rows):
        x[row] = total[row]


cdef void chebyshev_weights(double share, int terms, double *weights) noexcept nogil:
    # The Chebyshev polynomials at this share of their interval.
    cdef double place = 2 * share - 1, previous = place
    cdef int term
    weights[0] = 1
    for term in range(1, terms):
        weights[term], previous = 2 * place * weights[term - 1] - previous, weights[term - 1]


cdef int segment_at(const Table *table, double phase) noexcept nogil:
    cdef int segment = 0, step = table.leaves // 2
    while step:
        segment += step * (segment + step < table.segments and table.edges[segment + step] <= phase)
        step //= 2
    return segment


cdef bint is_constant(const Table *table, int segment) noexcept nogil:
    return table.origins[FIRST_SEGMENT + segment] > 0


cdef inline double share_of(const Table *table, int segment, double phase) noexcept nogil:
    return (phase - table.edges[segment]) / (table.edges[segment + 1] - table.edges[segment])


cdef void jump(
    Table *table, int detector, int segment, double phase, double light, double dark, double *x
) noexcept nogil:
    # x = light * J x + dark * x, where J lacks the factor exp(jump_logs[detector]).
    cdef double weights[SERIES_TERMS]
    cdef int terms = <int>table.jumps[2 * segment + 1]
    cdef int64_t index = table.jumps[2 * segment] + detector * terms
    if terms == 1 and light == 1 and dark == 0:
        apply(table, index, x)
        return
    weights[0] = light
    if terms > 1:
        chebyshev_weights(share_of(table, segment, phase), terms, weights)
        rescale(weights, terms, light)
    combine(table, stored(table, index, terms), weights, terms, dark, x)


cdef inline double by_digits(
    Table *table, int64_t origin, int64_t whole, double fraction, double *x
) noexcept nogil:
    # Across whole + fraction units of a constant drive, one digit at a time.
    cdef int64_t digits = (<int64_t>1 << table.bits) - 1, index = origin - 1, digit
    cdef int place = 0
    cdef double scale = 0
    while whole > 0:
        table.overrun |= place == table.coarse
        if whole & digits:
            scale += apply(table, index + (whole & digits), x)
        whole, index, place = whole >> table.bits, index + digits, place + 1
    index, place = origin - 1, 0
    while fraction > 0 and place < table.fine:
        fraction, index, place = fraction * (digits + 1), index - digits, place + 1
        digit = min(<int64_t>fraction, digits)
        if digit:
            scale += apply(table, index + digit, x)
            fraction -= digit
    return scale


cdef inline const int64_t *origins_of(Table *table, int blind) noexcept nogil:
    if not 0 <= blind < table.sets:
        table.overrun, blind = True, 0
    return table.origins + blind * (FIRST_SEGMENT + table.segments)


cdef double across(
    Table *table, int blind, int segment, double phase, double length, double *x
) noexcept nogil:
    # From `phase` through a `length` that stays within one segment.
    cdef int64_t origin = origins_of(table, blind)[FIRST_SEGMENT + segment]
    cdef double weights[SERIES_TERMS]
    if origin > 0:
        return by_digits(table, origin, <int64_t>length, length - <int64_t>length, x)
    if not table.resolved:
        weights[0] = length / (table.edges[segment + 1] - table.edges[segment])
        combine(table, stored(table, -origin, 1), weights, 1, 1, x)
        return 0
    # To the middle of the cell by the inverse's series, and on from there.
    chebyshev_weights(share_of(table, segment, phase), SERIES_TERMS, weights)
    combine(table, stored(table, SERIES_TERMS - origin, SERIES_TERMS), weights, SERIES_TERMS, 0, x)
    chebyshev_weights(share_of(table, segment, phase + length), SERIES_TERMS, weights)
    combine(table, stored(table, -origin, SERIES_TERMS), weights, SERIES_TERMS, 0, x)
    return 0


cdef double within_period(Table *table, int blind, double start, double stop, double *x) noexcept nogil:
    cdef const double *edges = table.edges
    cdef int segment = segment_at(table, start), node, span
    cdef double scale = 0
    while start < stop:
        if start == edges[segment] and edges[segment + 1] <= stop:
            # Take the largest node of the tree that begins here and fits.
            node, span = table.leaves + segment, 1
            while node % 2 == 0 and edges[min(segment + 2 * span, table.segments)] <= stop:
                node, span = node // 2, 2 * span
            scale += apply(table, origins_of(table, blind)[TREE] + node, x)
            segment = min(segment + span, table.segments)
        else:
            scale += across(table, blind, segment, start, min(edges[segment + 1], stop) - start, x)
            segment += 1
        start = edges[segment]
    return scale


cdef double advance(Table *table, int blind, Time start, Time stop, double *x) noexcept nogil:
    # From any time to a later one. An earlier one leaves the state as it is.
    cdef int64_t whole = stop.number - start.number, origin = origins_of(table, blind)[WHOLE_UNITS]
    cdef bint borrowed = stop.phase < start.phase
    cdef double scale = 0
    if whole < borrowed:
        return 0
    if not table.periodic:
        return by_digits(table, origin, whole - borrowed, stop.phase - start.phase + borrowed, x)
    if whole > 0:
        if start.phase > 0:
            scale, whole = within_period(table, blind, start.phase, 1, x), whole - 1
        scale, start.phase = scale + by_digits(table, origin, whole, 0, x), 0
    return scale + within_period(table, blind, start.phase, stop.phase, x)
