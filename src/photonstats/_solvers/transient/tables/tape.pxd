from photonstats._solvers.transient.tables.kernels cimport Steps, Tables


cdef class Tape:
    cdef Steps steps
    cdef Tables tables
