from photonstats._numerics.double_double.kernels cimport Memory


cdef struct Element:
    int term
    int column
    double value


cdef class Couplings:
    cdef Memory memory
    cdef readonly int size, singles, nodes, terms
    cdef readonly Py_ssize_t kept, dropped
    # The elements kept, by row; and each node's neighbours through them.
    cdef Py_ssize_t *starts
    cdef Element *elements
    cdef Py_ssize_t *link_starts
    cdef int *links
    # 1 for a node that is a poor pivot until its neighbours are eliminated, and 2 for a constraint.
    cdef unsigned char *late

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil


cdef class Fill:
    cdef Memory memory
    cdef readonly Couplings couplings
    cdef readonly Py_ssize_t blocks
    cdef readonly double updates
    # Which node each step eliminates, and the reverse.
    cdef int *order
    cdef int *step_of
    # The blocks left and right of the diagonal, by row, in ascending steps.
    cdef Py_ssize_t *lower_starts
    cdef Py_ssize_t *upper_starts
    cdef int *lower
    cdef int *upper


cdef inline int node_of(int coordinate, int singles) noexcept nogil:
    return coordinate if coordinate < singles else singles + ((coordinate - singles) >> 1)


cdef inline int part_of(int coordinate, int singles) noexcept nogil:
    return 0 if coordinate < singles else (coordinate - singles) & 1


cdef inline int first_coordinate(int node, int singles) noexcept nogil:
    return node if node < singles else 2 * node - singles
