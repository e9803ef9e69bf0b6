from photonstats._numerics.linear.block_pattern cimport Fill
from photonstats._numerics.double_double.kernels cimport Memory


cdef class BlockLU:
    cdef Memory memory
    cdef Fill fill
    cdef readonly int lanes
    cdef readonly Py_ssize_t size, points
    cdef readonly bint approximate
    cdef double *factors
    cdef Py_ssize_t strip_numbers

    cdef bint has_grown(self, Py_ssize_t strip) noexcept
    cdef void substitute(self, double *x, double *work, Py_ssize_t point) noexcept nogil
