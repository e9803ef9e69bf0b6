"""A list of the maps that a state went through, so that their transposes can be applied in reverse order."""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.stdlib cimport free

from photonstats._solvers.transient.tables.kernels cimport Step, Table, rescale

# A row is scaled back to 1 when its size leaves the range from this number to its inverse.
cdef double FAINT = 1e-30


@cython.final
@cython.auto_pickle(False)
cdef class Tape:
    """The maps x -> M x that were made of the matrices of `tables`. Its length counts their terms."""

    def __cinit__(self, Tables tables not None):
        self.tables = tables

    def __dealloc__(self):
        forget(&self.steps)
        free(self.steps.entries)

    def __len__(self):
        if self.steps.out_of_memory:
            raise MemoryError
        return self.steps.count

    def clear(self):
        forget(&self.steps)

    def rewind(
        self,
        Py_ssize_t stop,
        Py_ssize_t least,
        double[:, ::1] rows not None,
        double[::1] logs not None,
        const Py_ssize_t[::1] marks not None,
        double[:, :, ::1] marked_rows not None,
        double[:, ::1] marked_logs not None,
    ):
        """Multiply `rows` from the right by the maps before the place `stop`, and return the place reached.

        It stops at the first whole map that takes it `least` terms back. Each row lacks the factor exp(log).
        At each place in `marks`, which ascend, the rows and logs are copied to the arrays of that name.
        """
        cdef Table *table = &self.tables.table
        cdef Py_ssize_t row, mark, place = stop, start = max(stop - least, 0), coordinate
        if not (
            0 <= stop <= len(self)
            and rows.shape[1] == marked_rows.shape[2] == table.size
            and rows.shape[0] == logs.shape[0] == marked_rows.shape[1] == marked_logs.shape[1]
            and marks.shape[0] == marked_rows.shape[0] == marked_logs.shape[0]
        ):
            raise ValueError("mismatched shapes")
        while 0 < start < stop and not self.steps.entries[start].first_term:
            start -= 1
        with nogil:
            for row in range(rows.shape[0]):
                place = stop
                for mark in range(marks.shape[0] - 1, -1, -1):
                    if not start <= marks[mark] <= place:
                        continue
                    logs[row] += backwards(table, self.steps.entries, marks[mark], place, &rows[row, 0])
                    place, marked_logs[mark, row] = marks[mark], logs[row]
                    for coordinate in range(table.size):
                        marked_rows[mark, row, coordinate] = rows[row, coordinate]
                logs[row] += backwards(table, self.steps.entries, start, place, &rows[row, 0])
        return start


cdef void forget(Steps *steps) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(steps.count):
        if steps.entries[place].owned:
            free(<void *>steps.entries[place].matrix)
    steps.count = 0


cdef inline double dot(const double *first, const double *second, int size) noexcept nogil:
    # Four running sums, so that no addition has to wait for the one before.
    cdef double a = 0, b = 0, c = 0, d = 0
    while size >= 4:
        a, b = a + first[0] * second[0], b + first[1] * second[1]
        c, d = c + first[2] * second[2], d + first[3] * second[3]
        first, second, size = first + 4, second + 4, size - 4
    while size:
        a, first, second, size = a + first[0] * second[0], first + 1, second + 1, size - 1
    return (a + c) + (b + d)


cdef double backwards(
    Table *table, const Step *steps, Py_ssize_t start, Py_ssize_t stop, double *row
) noexcept nogil:
    # row = row @ M for the maps from `stop` down to `start`. It returns the logarithm of what the row lacks.
    cdef double *total = table.work
    cdef const double *matrix
    cdef double scale = 0, value, largest
    cdef int size = table.size, column
    cdef bint begun = False
    cdef Py_ssize_t place
    for place in range(stop - 1, start - 1, -1):
        matrix = steps[place].matrix
        for column in range(size):
            value = row[column] if matrix == NULL else dot(row, matrix + column * table.rows, size)
            total[column] = steps[place].weight * value + (total[column] if begun else 0)
        begun = not steps[place].first_term
        if not begun:
            largest = 0
            for column in range(size):
                row[column], largest = total[column], max(largest, fabs(total[column]))
            if largest == 0:
                return -INFINITY
            if not FAINT < largest < 1 / FAINT:
                rescale(row, size, 1 / largest)
                scale += log(largest)
    return scale
