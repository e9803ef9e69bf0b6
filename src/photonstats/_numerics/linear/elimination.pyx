"""Gaussian elimination in double-doubles, with complete pivoting: slow, and the last resort."""

from libc.math cimport fabs

from photonstats._numerics.double_double.arithmetic cimport (
    DoubleDouble, add, dispatched, divide, double_double, multiply, negative
)


def eliminate(double[:, :, ::1] matrix, int[::1] rows, int[::1] columns, int begin, int end, double floor):
    """Take steps `begin` to `end` of an LU factorisation in place, permuting `rows` and `columns`.

    Stops where no pivot exceeds `floor`, and returns the number of steps done since the first.
    """
    cdef int step = begin
    if matrix is None or rows is None or columns is None or matrix.shape[0] != 2:
        raise ValueError("mismatched shapes")
    if not 0 <= begin <= end <= matrix.shape[1] == matrix.shape[2] == rows.shape[0] == columns.shape[0]:
        raise ValueError("mismatched shapes")
    with nogil:
        while step < end and bring_pivot(matrix, rows, columns, step) > floor:
            reduce_below(matrix, step)
            step += 1
    return step


cdef double bring_pivot(double[:, :, ::1] a, int[::1] rows, int[::1] columns, int step) noexcept nogil:
    cdef int size = a.shape[1], i, j, part, row = step, column = step
    cdef double largest = 0
    for i in range(step, size):
        for j in range(step, size):
            if fabs(a[0, i, j]) > largest:
                largest, row, column = fabs(a[0, i, j]), i, j
    rows[step], rows[row] = rows[row], rows[step]
    columns[step], columns[column] = columns[column], columns[step]
    for part in range(2):
        for j in range(size):
            a[part, step, j], a[part, row, j] = a[part, row, j], a[part, step, j]
        for i in range(size):
            a[part, i, step], a[part, i, column] = a[part, i, column], a[part, i, step]
    return largest


cdef dispatched reduce_below(double[:, :, ::1] a, int step) noexcept nogil:
    cdef Py_ssize_t size = a.shape[1], i, j
    cdef DoubleDouble factor, total
    for i in range(step + 1, size):
        if a[0, i, step] == 0:
            continue
        factor = divide(
            double_double(a[0, i, step], a[1, i, step]), double_double(a[0, step, step], a[1, step, step])
        )
        a[0, i, step], a[1, i, step] = factor.high, factor.low
        factor = negative(factor)
        for j in range(step + 1, size):
            total = multiply(factor, double_double(a[0, step, j], a[1, step, j]))
            total = add(double_double(a[0, i, j], a[1, i, j]), total)
            a[0, i, j], a[1, i, j] = total.high, total.low


def substitute(const double[:, :, ::1] factors not None, double[:, ::1] x not None):
    """Solve with finished factors, in place, for one permuted vector."""
    cdef Py_ssize_t size = factors.shape[1], i
    cdef DoubleDouble value
    if not x.shape[0] == factors.shape[0] == 2 or not x.shape[1] == factors.shape[2] == size:
        raise ValueError("mismatched shapes")
    with nogil:
        for i in range(size):
            value = remainder(factors, x, i, 0, i)
            x[0, i], x[1, i] = value.high, value.low
        for i in range(size - 1, -1, -1):
            value = divide(
                remainder(factors, x, i, i + 1, size), double_double(factors[0, i, i], factors[1, i, i])
            )
            x[0, i], x[1, i] = value.high, value.low


cdef inline DoubleDouble remainder(
    const double[:, :, ::1] a, double[:, ::1] x, Py_ssize_t i, Py_ssize_t begin, Py_ssize_t end
) noexcept nogil:
    cdef DoubleDouble total = double_double(x[0, i], x[1, i])
    cdef Py_ssize_t j
    for j in range(begin, end):
        total = add(total, multiply(double_double(-a[0, i, j], -a[1, i, j]), double_double(x[0, j], x[1, j])))
    return total
