from photonstats._solvers.transient.tables.kernels cimport Time
from photonstats.inference.record.paths cimport Context, Path


# The windows that share a map: its number among those of a detector, the first phase at which they open, the
# range of their phases, and the terms of a series over that range.
cdef struct Bin:
    int number
    double first
    double width
    int terms


cdef class LoneCounts:
    cdef Context *context
    # For each detector, set of blind detectors and bin: how often its map was wanted, or minus its place.
    cdef int[:, :, ::1] places
    # For each map, its series of matrices, the error of each column, and the error of its integrals.
    cdef double[:, :, :, ::1] series
    cdef double[:, ::1] tails
    cdef double[::1] errors
    cdef double[:, ::1] states
    cdef int made

    cdef bint cross(
        self, Path *path, int detector, Time opened, double light, double dark, Time following
    ) noexcept nogil
    cdef void tabulate(self, int place, int detector, int blind, Bin own) noexcept nogil


cdef LoneCounts lone_counts(Context *context)
