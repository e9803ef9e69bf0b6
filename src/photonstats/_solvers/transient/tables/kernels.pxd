from libc.stdint cimport int64_t


cdef enum:
    # The terms of a Chebyshev series across a cell.
    SERIES_TERMS = 20


# A whole number of units, and a phase in [0, 1).
cdef struct Time:
    int64_t number
    double phase


# One term of x -> sum of weight * matrix @ x. No matrix stands for the identity.
cdef struct Step:
    const double *matrix
    double weight
    bint first_term
    bint owned


# The linear maps that a state went through, in their order.
cdef struct Steps:
    Step *entries
    Py_ssize_t count
    Py_ssize_t room
    bint out_of_memory


cdef struct Table:
    # Each matrix lies column by column, with `rows` numbers in a column: `size`, rounded up to be even.
    const double *matrices
    const double *logs
    Py_ssize_t stored
    int size
    int rows
    # The trace is the sum of this many first coordinates.
    int levels
    # The phases that bound the `segments` of a period. A constant drive has one segment.
    bint periodic
    const double *edges
    int segments
    # The number of leaves of the tree: `segments`, rounded up to a power of two.
    int leaves
    # A row for each set of detectors: the digit table of whole units, the tree, and then for each segment
    # its digit table, or minus the first term of its series.
    const int64_t *origins
    int sets
    # For each segment, the first matrix of the counters and the number of terms that each has.
    const int64_t *jumps
    const double *jump_logs
    int detectors
    bint varying_jumps
    bint resolved
    # The bits of a digit, and the places of a digit table below and above the binary point.
    int bits
    int fine
    int coarse
    # Room for two vectors.
    double *work
    # If this is not NULL, every map is noted there.
    Steps *steps
    # Set if a time lay beyond the tables, which is a fault of the caller.
    bint overrun


cdef class Tables:
    cdef Table table
    cdef object owners

    cdef int check(self) except -1


cdef inline double between(Time start, Time stop) noexcept nogil:
    return (stop.number - start.number) + (stop.phase - start.phase)


cdef inline Time later(Time time, double span) noexcept nogil:
    cdef double total = time.phase + span
    cdef int64_t whole = <int64_t>total
    whole -= total < whole
    time.number, time.phase = time.number + whole, total - whole
    if time.phase >= 1:
        time.number, time.phase = time.number + 1, 0
    return time


cdef inline double trace_of(const Table *table, const double *x) noexcept nogil:
    cdef double total = 0
    cdef int level
    for level in range(table.levels):
        total += x[level]
    return total


cdef inline void rescale(double *x, Py_ssize_t count, double factor) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(count):
        x[place] *= factor


cdef int segment_at(const Table *table, double phase) noexcept nogil
cdef bint is_constant(const Table *table, int segment) noexcept nogil
cdef void chebyshev_weights(double share, int terms, double *weights) noexcept nogil
cdef void note(Steps *steps, const double *matrix, double weight, bint first_term, bint owned) noexcept nogil
cdef void combine(
    Table *table, const double *matrices, const double *weights, int terms, double own, double *x
) noexcept nogil
cdef void jump(
    Table *table, int detector, int segment, double phase, double light, double dark, double *x
) noexcept nogil
cdef double across(
    Table *table, int blind, int segment, double phase, double length, double *x
) noexcept nogil
cdef double advance(Table *table, int blind, Time start, Time stop, double *x) noexcept nogil
