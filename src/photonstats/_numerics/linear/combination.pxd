from photonstats._numerics.double_double.kernels cimport Compressed, Memory


cdef struct Terms:
    int size
    Py_ssize_t points
    # The constraints follow the `count` matrices, as one more with the coefficient 1.
    int count
    Compressed *matrices
    const double *coefficients
    # The largest modulus of each coefficient.
    double *largest


cdef class Combination:
    cdef Terms terms
    cdef readonly Py_ssize_t size, points, elements
    cdef Memory memory
    cdef object owners


cdef void multiply(
    const Terms *terms, double *out, const double *x, Py_ssize_t point, int lanes
) noexcept nogil


cdef inline bint is_constrained(const Terms *terms, int row) noexcept nogil:
    return terms.matrices[terms.count].indptr[row] != terms.matrices[terms.count].indptr[row + 1]


cdef inline int first_term(const Terms *terms, int row) noexcept nogil:
    return terms.count if is_constrained(terms, row) else 0
