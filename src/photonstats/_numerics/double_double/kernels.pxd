from photonstats._numerics.double_double.arithmetic cimport (
    LANES, DoubleDouble, add, double_double, gather, keep_scalar, multiply, unshared
)


cdef struct Compressed:
    int rows
    int columns
    const int *indptr
    const int *indices
    const double *high
    const double *low


cdef class Rows:
    cdef Compressed matrix
    cdef object arrays
    # None, or a function that gives the rounded product with one vector more quickly than the rows do.
    cdef public object product


cdef class Memory:
    cdef void **blocks
    cdef Py_ssize_t count

    cdef void *take(self, size_t size) except NULL
    cdef void *zeros(self, size_t size) except NULL


cdef void accumulate_block(
    const Compressed *matrix, double *out, const double *x, const double *scale, Py_ssize_t points
) noexcept nogil


cdef inline void accumulate_row(
    const Compressed *matrix,
    int row,
    unshared out_high,
    unshared out_low,
    const double *x,
    const double *scale,
    Py_ssize_t points,
    int lanes,
) noexcept nogil:
    # out += scale * (one row @ x), for `lanes` of the points of a block.
    cdef double sum_high[LANES]
    cdef double sum_low[LANES]
    cdef const double *x_high
    cdef const double *x_low
    cdef DoubleDouble total, element
    cdef int entry, lane
    for lane in range(lanes):
        sum_high[lane] = sum_low[lane] = 0
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        keep_scalar()
        element = double_double(matrix.high[entry], matrix.low[entry])
        x_high = x + matrix.indices[entry] * points
        x_low = x_high + matrix.columns * points
        for lane in range(lanes):
            total = double_double(sum_high[lane], sum_low[lane])
            total = gather(total, element, double_double(x_high[lane], x_low[lane]))
            sum_high[lane], sum_low[lane] = total.high, total.low
    for lane in range(lanes):
        total = multiply(double_double(sum_high[lane], sum_low[lane]), double_double(scale[lane], 0))
        total = add(double_double(out_high[lane], out_low[lane]), total)
        out_high[lane], out_low[lane] = total.high, total.low
