# One detector as the likelihood sees it. `readout.py` explains the fields. Times are in the tables' units.
cdef struct Readout:
    int bit
    double mean
    double width
    double horizon
    double cell
    int bins
    # Five rows of `knots` numbers each.
    const double *response
    int knots
    const double *quantiles
    int quantile_count
    double dead_time
    double slack
    double blur
    # Two rows of `samples` numbers each.
    const double *recovery
    int samples
    # Three rows of `trap_count` numbers each.
    const double *traps
    int trap_count
    # The probability that a count fills no trap.
    double untrapped


cdef class Readouts:
    cdef Readout *each
    cdef int count
    cdef list owners


# The response at some time: the last knot before it, its value, its area so far, and that area's integral.
cdef struct Integrals:
    const double *knot
    double value
    double once
    double twice


cdef Integrals integrals(const Readout *readout, double time) noexcept nogil
cdef bint recover(const Readout *readout, double wait, double *light, double *dark) noexcept nogil
cdef double no_afterpulse(const Readout *readout, double wait) noexcept nogil
