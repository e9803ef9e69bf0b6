"""The kernel behind every superoperator: Redfield tensor, field elements and emission terms.

Each of them has the form

    rho -> K rho + sum_c B_c rho A_c^dagger + h.c.,

where each element of B is that of A times a real weight. So one kernel builds them all, row by row,
in the real coordinates of `Basis`. Its cost follows the non-zero elements. Products and sums are kept
as double-doubles, so a slow rate survives being added to a fast one, and a dark state stays dark.
"""

import numpy as np

cimport cython
from libc.stdlib cimport qsort
from libc.string cimport memset

from photonstats._numerics.double_double.arithmetic cimport (
    DoubleDouble, add, dispatched, exact_product, exact_sum, multiply, negative, double_double
)
from photonstats._numerics.double_double.kernels cimport Memory


cdef struct Complex:
    DoubleDouble real
    DoubleDouble imag


cdef inline Complex times_conjugate(const double *a, const double *b, DoubleDouble weight) noexcept nogil:
    cdef Complex result
    if a[1] == 0 and b[1] == 0:
        result.real = multiply(weight, exact_product(a[0], b[0]))
        result.imag.high = result.imag.low = 0
    else:
        result.real = multiply(weight, add(exact_product(a[0], b[0]), exact_product(a[1], b[1])))
        result.imag = multiply(weight, add(exact_product(a[1], b[0]), exact_product(-a[0], b[1])))
    return result


# One element of one A_c. `place` is where it was given, which keeps the sort stable.
cdef struct Entry:
    int row
    int column
    Py_ssize_t channel
    Py_ssize_t place
    double value[2]
    double weight


cdef int by_row_and_channel(const void *first, const void *second) noexcept nogil:
    cdef const Entry *a = <const Entry *>first
    cdef const Entry *b = <const Entry *>second
    if a.row != b.row:
        return a.row - b.row
    if a.channel != b.channel:
        return 1 if a.channel > b.channel else -1
    return (a.place > b.place) - (a.place < b.place)


def number_coordinates(const Py_ssize_t[::1] excited not None, const unsigned char[:, ::1] kept):
    """The two levels of each population and `kept` coherence, and the matrix of their places."""
    cdef Py_ssize_t levels = excited.shape[0], count = levels, i, j
    cdef int optical
    if kept is not None and not kept.shape[0] == kept.shape[1] == levels:
        raise ValueError("mismatched shapes")
    both, places = np.empty((2, levels * (levels + 1) // 2), np.intc), np.empty((levels, levels), np.intc)
    cdef int[:, ::1] ends = both, position = places
    for i in range(levels):
        ends[0, i] = ends[1, i] = position[i, i] = i
    for optical in range(2):
        for i in range(levels):
            for j in range(i + 1, levels):
                if kept is not None and not kept[i, j]:
                    position[i, j] = position[j, i] = -1
                elif (excited[i] != excited[j]) == optical:
                    ends[0, count], ends[1, count] = i, j
                    position[i, j] = position[j, i] = 2 * count - levels
                    count += 1
    return both[0, :count], both[1, :count], places


@cython.final
cdef class Assembler:
    """One superoperator under construction, from the `drift` K and the `channels` A_c. Either may be None.

    With `loss`, K gains -sum_c A_c^dagger B_c, which conserves the trace.
    """

    cdef Memory memory
    cdef const int[::1] first, second
    cdef const int[:, ::1] position
    cdef Py_ssize_t levels, size
    # The entries by row and then by channel, and where each row starts.
    cdef Entry *entries
    cdef int *start
    # K, dense, with the columns in use in each row.
    cdef Complex *drift
    cdef int *drift_columns
    cdef int *drift_count
    # The real and the imaginary row of the element in hand, dense and side by side, with the columns in use.
    cdef DoubleDouble *sums
    cdef int *owner
    cdef int *used
    cdef int used_count[2]
    cdef int element

    def __cinit__(self, first not None, second not None, position not None, drift, channels, bint loss):
        self.first, self.second, self.position, self.memory = first, second, position, Memory()
        cdef Py_ssize_t levels = self.position.shape[0]
        self.levels, self.size = levels, 2 * self.first.shape[0] - levels
        self.check_basis()
        self.drift = <Complex *>self.memory.zeros(levels * levels * sizeof(Complex))
        self.start = <int *>self.memory.zeros((2 * levels + 1) * sizeof(int))
        self.drift_count = self.start + levels + 1
        self.drift_columns = <int *>self.memory.take(levels * levels * sizeof(int))
        if drift is not None:
            self.read_drift(np.ascontiguousarray(drift, complex))
        if channels is not None:
            self.read_channels(channels)
        with nogil:
            if loss:
                self.subtract_loss()
            self.index_drift()

    cdef check_basis(self):
        cdef Py_ssize_t i, j, levels = self.levels
        cdef bint outside = False
        if self.position.shape[1] != levels or not levels <= self.first.shape[0] == self.second.shape[0]:
            raise ValueError("mismatched shapes")
        for i in range(self.first.shape[0]):
            outside |= not (0 <= self.first[i] < levels and 0 <= self.second[i] < levels)
        for i in range(levels):
            for j in range(levels):
                outside |= self.position[i, j] >= self.size - (i != j)
        if outside:
            raise ValueError("an index is out of range")

    cdef read_drift(self, const double complex[:, ::1] drift):
        cdef Py_ssize_t i, k
        if not drift.shape[0] == drift.shape[1] == self.levels:
            raise ValueError("mismatched shapes")
        for i in range(self.levels):
            for k in range(self.levels):
                self.drift[i * self.levels + k].real.high = drift[i, k].real
                self.drift[i * self.levels + k].imag.high = drift[i, k].imag

    cdef read_channels(self, channels):
        cdef const Py_ssize_t[:] channel = np.asarray(channels[0], np.intp)
        cdef const Py_ssize_t[:] row = np.asarray(channels[1], np.intp)
        cdef const Py_ssize_t[:] column = np.asarray(channels[2], np.intp)
        cdef const double complex[:] value = np.asarray(channels[3], complex)
        cdef const double[:] weight = np.asarray(channels[4], float)
        cdef Py_ssize_t count = channel.shape[0], place
        cdef Entry *entry
        if not count == row.shape[0] == column.shape[0] == value.shape[0] == weight.shape[0] < 2**31:
            raise ValueError("mismatched shapes")
        self.entries = <Entry *>self.memory.take(count * sizeof(Entry))
        for place in range(count):
            if not (0 <= row[place] < self.levels and 0 <= column[place] < self.levels):
                raise ValueError("an index is out of range")
            entry = self.entries + place
            entry.row, entry.column = row[place], column[place]
            entry.channel, entry.place = channel[place], place
            entry.value[0], entry.value[1], entry.weight = value[place].real, value[place].imag, weight[place]
            self.start[entry.row + 1] += 1
        for place in range(self.levels):
            self.start[place + 1] += self.start[place]
        qsort(self.entries, count, sizeof(Entry), by_row_and_channel)

    cpdef Py_ssize_t capacity(self):
        """An upper bound on the number of non-zero elements."""
        cdef Py_ssize_t total = 0, terms, element
        cdef int i, j, a, b, a_end, b_end
        with nogil:
            for element in range(self.first.shape[0]):
                i, j = self.first[element], self.second[element]
                terms = self.drift_count[i] + self.drift_count[j]
                a, b = self.start[i], self.start[j]
                while self.next_shared_channel(i, j, &a, &b, &a_end, &b_end):
                    terms += <Py_ssize_t>(a_end - a) * (b_end - b)
                    a, b = a_end, b_end
                total += 2 * min(2 * terms, self.size)
        return total

    def fill(self):
        """The compressed rows: where each starts, and the elements' columns, high parts and low parts."""
        cdef Py_ssize_t capacity = self.capacity()
        if capacity >= 2**31:
            raise MemoryError
        arrays = [np.empty(self.size + 1, np.intc), np.empty(capacity, np.intc)]
        arrays += np.empty(capacity), np.zeros(capacity)
        cdef int[::1] indptr = arrays[0], indices = arrays[1]
        cdef double[::1] high = arrays[2], low = arrays[3]
        self.sums = <DoubleDouble *>self.memory.take(2 * self.size * sizeof(DoubleDouble))
        self.owner = <int *>self.memory.take(4 * self.size * sizeof(int))
        self.used = self.owner + 2 * self.size
        memset(self.owner, -1, 2 * self.size * sizeof(int))
        with nogil:
            write_rows(self, indptr, indices, high, low)
        # The pages past the last element are never touched, and cost no memory.
        stored = slice(indptr[self.size])
        return arrays[0], arrays[1][stored], arrays[2][stored], arrays[3][stored]

    cdef inline int channel_end(self, int row, int entry) noexcept nogil:
        cdef int end = entry + 1
        while end < self.start[row + 1] and self.entries[end].channel == self.entries[entry].channel:
            end += 1
        return end

    cdef inline bint next_shared_channel(
        self, int i, int j, int *a, int *b, int *a_end, int *b_end
    ) noexcept nogil:
        while a[0] < self.start[i + 1] and b[0] < self.start[j + 1]:
            if self.entries[a[0]].channel < self.entries[b[0]].channel:
                a[0] += 1
            elif self.entries[a[0]].channel > self.entries[b[0]].channel:
                b[0] += 1
            else:
                a_end[0], b_end[0] = self.channel_end(i, a[0]), self.channel_end(j, b[0])
                return True
        return False

    cdef inline void subtract_loss(self) noexcept nogil:
        cdef int row, begin, end, a, b
        cdef Complex term
        cdef Complex *target
        cdef DoubleDouble weight
        for row in range(self.levels):
            begin = self.start[row]
            while begin < self.start[row + 1]:
                end = self.channel_end(row, begin)
                for a in range(begin, end):
                    for b in range(begin, end):
                        weight = double_double(self.entries[b].weight, 0)
                        term = times_conjugate(self.entries[b].value, self.entries[a].value, weight)
                        target = self.drift + self.entries[a].column * self.levels + self.entries[b].column
                        target.real = add(target.real, negative(term.real))
                        target.imag = add(target.imag, negative(term.imag))
                begin = end

    cdef inline void index_drift(self) noexcept nogil:
        cdef int i, k
        for i in range(self.levels):
            for k in range(self.levels):
                if self.drift[i * self.levels + k].real.high or self.drift[i * self.levels + k].imag.high:
                    self.drift_columns[i * self.levels + self.drift_count[i]] = k
                    self.drift_count[i] += 1

    cdef inline void deposit(self, int part, int column, DoubleDouble value) noexcept nogil:
        if value.high == 0:
            return
        cdef DoubleDouble *target = self.sums + 2 * column + part
        if self.owner[2 * column + part] == self.element:
            target[0] = add(target[0], value)
        else:
            self.owner[2 * column + part] = self.element
            self.used[part * self.size + self.used_count[part]] = column
            self.used_count[part] += 1
            target[0] = value

    cdef inline void couple(self, int k, int m, DoubleDouble real, DoubleDouble imag) noexcept nogil:
        # The element in hand gains (real + i imag) rho_km.
        cdef int column = self.position[k, m]
        if column < 0:
            return
        self.deposit(0, column, real)
        self.deposit(1, column, imag)
        if k != m:
            self.deposit(0, column + 1, negative(imag) if k < m else imag)
            self.deposit(1, column + 1, real if k < m else negative(real))

    cdef inline void collect(self, int i, int j) noexcept nogil:
        cdef int entry, k, a, b, a_end, b_end, p, q
        cdef Complex term
        cdef DoubleDouble weight
        for entry in range(self.drift_count[i]):
            k = self.drift_columns[i * self.levels + entry]
            term = self.drift[i * self.levels + k]
            self.couple(k, j, term.real, term.imag)
        for entry in range(self.drift_count[j]):
            k = self.drift_columns[j * self.levels + entry]
            term = self.drift[j * self.levels + k]
            self.couple(i, k, term.real, negative(term.imag))
        a, b = self.start[i], self.start[j]
        while self.next_shared_channel(i, j, &a, &b, &a_end, &b_end):
            for p in range(a, a_end):
                for q in range(b, b_end):
                    weight = exact_sum(self.entries[p].weight, self.entries[q].weight)
                    term = times_conjugate(self.entries[p].value, self.entries[q].value, weight)
                    self.couple(self.entries[p].column, self.entries[q].column, term.real, term.imag)
            a, b = a_end, b_end


cdef dispatched write_rows(
    Assembler self, int[::1] indptr, int[::1] indices, double[::1] high, double[::1] low
) noexcept nogil:
    cdef int row = 0, stored = 0, element, part, entry, column
    indptr[0] = 0
    for element in range(self.first.shape[0]):
        self.element = element
        self.used_count[0] = self.used_count[1] = 0
        self.collect(self.first[element], self.second[element])
        for part in range(1 if element < self.levels else 2):
            for entry in range(self.used_count[part]):
                column = self.used[part * self.size + entry]
                if self.sums[2 * column + part].high != 0:
                    indices[stored] = column
                    high[stored] = self.sums[2 * column + part].high
                    # Pages of `low` that stay zero are never touched, and cost no memory.
                    if self.sums[2 * column + part].low != 0:
                        low[stored] = self.sums[2 * column + part].low
                    stored += 1
            row += 1
            indptr[row] = stored
