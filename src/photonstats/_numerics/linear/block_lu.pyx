"""Sparse LU in 2 x 2 blocks with static pivoting, for neighbouring points of a sweep at once.

The order of the pivots is fixed beforehand, so every point takes the same steps, each in its own lane of a
vector register. A pivot that cancels is replaced by a small one, and iteration repairs the difference.
Li and Demmel, ACM Trans. Math. Softw. 29, 110 (2003).

A single point fills the lanes with neighbouring rows instead, where they are long.

A block is stored as its four elements by rows, each for all lanes. A node of one coordinate is padded.
"""

cimport cython
from libc.math cimport fabs, isinf
from libc.string cimport memcpy, memset

from photonstats._numerics.linear.block_pattern cimport Element, first_coordinate, node_of, part_of
from photonstats._numerics.linear.combination cimport Combination, Terms
from photonstats._numerics.double_double.arithmetic cimport LANES, dispatched, keep_scalar, unshared

from photonstats._runtime.threads import checkpoint

# A pivot below this fraction of the terms that were summed in it is raised to that size.
cdef double SMALLEST_PIVOT = 1e-10
# Below this fraction its rounding shows in the solution, so the factors count as approximate.
cdef double DOUBTFUL_PIVOT = 1e-6
# Where the first population is below this, as in a bright cavity, the other rows are as good as singular.
# They are then factorised again, with their diagonal larger by this fraction.
cdef double DAMPING = 1e-9
# The elimination looks for an interruption after about this many products of blocks.
cdef double UPDATES_BETWEEN_CHECKPOINTS = 1e8
# A row with this many blocks left of the diagonal shares most of them with its neighbours.
cdef Py_ssize_t LONG_ROW = 32


# The matrix at the points from `point` on, with its diagonal times a factor.
cdef struct Source:
    const Terms *terms
    Py_ssize_t point
    double diagonal


@cython.final
cdef class BlockLU:
    """The factors of the couplings of `fill`. They are `approximate` unless they invert `matrix`."""

    def __cinit__(self, Combination matrix not None, Fill fill not None):
        cdef const Terms *terms = &matrix.terms
        cdef int nodes = fill.couplings.nodes, begin
        cdef double damping
        cdef Py_ssize_t strip
        if (fill.couplings.size, fill.couplings.terms) != (terms.size, terms.count) or isinf(fill.updates):
            raise ValueError("mismatched shapes")
        self.fill, self.size, self.points = fill, terms.size, terms.points
        self.lanes = 1 if terms.points % LANES else LANES
        self.strip_numbers = (nodes + 2 * fill.blocks) * 4 * self.lanes
        self.memory, scratch = Memory(), Memory()
        self.factors = <double *>self.memory.take(
            self.points // self.lanes * self.strip_numbers * sizeof(double)
        )
        self.approximate = fill.couplings.dropped > 0
        cdef double *row = <double *>scratch.zeros(<size_t>nodes * 4 * self.lanes * sizeof(double))
        cdef double *bundle = NULL
        if self.lanes == 1 and fill.updates > LONG_ROW**2 * nodes:
            bundle = <double *>scratch.zeros(<size_t>nodes * 4 * LANES * sizeof(double))
        cdef int stride = <int>max(
            nodes / (1 + fill.updates * self.lanes / UPDATES_BETWEEN_CHECKPOINTS), LANES
        )
        for strip in range(self.points // self.lanes):
            for damping in 0, DAMPING:
                begin = 0
                while begin < nodes:
                    if begin:
                        checkpoint()
                    with nogil:
                        factorise(self, terms, row, bundle, strip, begin, min(begin + stride, nodes), damping)
                    begin += stride
                if not self.has_grown(strip):
                    break
                self.approximate = True

    cdef bint has_grown(self, Py_ssize_t strip) noexcept:
        # A trace is eliminated last, with a pivot of one over the first population.
        cdef int last = self.fill.couplings.nodes - 1, lane
        cdef const double *inverse = self.factors + strip * self.strip_numbers
        inverse += <Py_ssize_t>last * 4 * self.lanes
        if self.fill.couplings.late[self.fill.order[last]] == 2:
            for lane in range(self.lanes):
                if not fabs(inverse[lane]) + fabs(inverse[self.lanes + lane]) > DAMPING:
                    return True
        return False

    cdef void substitute(self, double *x, double *work, Py_ssize_t point) noexcept nogil:
        # Solve in place, for an array (size, lanes) of the points from `point` on. `work` is twice as long.
        substitute_strip(self, self.factors + point // self.lanes * self.strip_numbers, x, work)


cdef dispatched factorise(
    BlockLU self, const Terms *terms, double *row, double *bundle, Py_ssize_t strip, int step, int end,
    double damping,
) noexcept nogil:
    cdef double *factors = self.factors + strip * self.strip_numbers
    cdef const Py_ssize_t *starts = self.fill.lower_starts
    cdef Source source = Source(terms, strip * self.lanes, 1 + damping)
    while step < end:
        if self.lanes == LANES:
            self.approximate |= eliminate_row(self.fill, source, factors, row, step, LANES)
        elif bundle == NULL or step + LANES > end or starts[step + 1] - starts[step] < LONG_ROW:
            self.approximate |= eliminate_row(self.fill, source, factors, row, step, 1)
        else:
            self.approximate |= eliminate_bundle(self.fill, source, factors, row, bundle, step)
            step += LANES - 1
        step += 1


cdef inline bint eliminate_row(
    Fill fill, Source source, double *factors, double *row, int step, int lanes
) noexcept nogil:
    cdef double peak[LANES]
    cdef double largest = scatter(fill, source, row, step, lanes, lanes)
    memset(peak, 0, sizeof(peak))
    return finish_row(fill, factors, row, step, fill.lower_starts[step], peak, largest, lanes)


cdef inline bint eliminate_bundle(
    Fill fill, Source source, double *inverses, double *row, double *bundle, int first
) noexcept nogil:
    # Rows from `first` on, one a lane, take all earlier rows together. Then each is finished on its own.
    cdef Py_ssize_t width = 4 * LANES, entry
    cdef double *lower = inverses + fill.couplings.nodes * 4
    cdef double *upper = lower + fill.blocks * 4
    cdef double multiplier[4 * LANES]
    cdef double largest[LANES]
    cdef double peak[LANES]
    cdef Py_ssize_t cursor[LANES]
    cdef int waiting[LANES]
    cdef int lane, earlier, i, step
    cdef bint doubtful = False
    for lane in range(LANES):
        largest[lane] = scatter(fill, source, bundle + lane, first + lane, 1, LANES)
        cursor[lane], peak[lane] = fill.lower_starts[first + lane], 0
        for i in range(4):
            peak[lane] += fabs(bundle[(first + lane) * width + i * LANES + lane])
    while True:
        earlier = first
        for lane in range(LANES):
            waiting[lane] = first
            if cursor[lane] < fill.lower_starts[first + lane + 1]:
                waiting[lane] = fill.lower[cursor[lane]]
            earlier = min(earlier, waiting[lane])
        if earlier == first:
            break
        memset(multiplier, 0, sizeof(multiplier))
        add_product(multiplier, bundle + earlier * width, inverses + <Py_ssize_t>earlier * 4, -1, LANES, 1)
        memset(bundle + earlier * width, 0, sizeof(multiplier))
        for lane in range(LANES):
            if waiting[lane] == earlier:
                for i in range(4):
                    lower[4 * cursor[lane] + i] = multiplier[i * LANES + lane]
                cursor[lane] += 1
        for entry in range(fill.upper_starts[earlier], fill.upper_starts[earlier + 1]):
            keep_scalar()
            add_product(bundle + fill.upper[entry] * width, multiplier, upper + entry * 4, 1, LANES, 1)
    for lane in range(LANES):
        step = first + lane
        for entry in range(cursor[lane], fill.lower_starts[step + 1]):
            move_block(row, bundle + lane, fill.lower[entry])
        move_block(row, bundle + lane, step)
        for entry in range(fill.upper_starts[step], fill.upper_starts[step + 1]):
            move_block(row, bundle + lane, fill.upper[entry])
        doubtful |= finish_row(fill, inverses, row, step, cursor[lane], &peak[lane], largest[lane], 1)
    return doubtful


cdef inline void move_block(unshared row, unshared lane, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(4 * step, 4 * step + 4):
        row[place], lane[place * LANES] = lane[place * LANES], 0


cdef inline bint finish_row(
    Fill fill, double *inverses, double *row, int step, Py_ssize_t begin,
    double *peak, double largest, int lanes,
) noexcept nogil:
    # The factors are the pivots' inverses, then the lower blocks, then the upper ones. `row` is left zero.
    cdef Py_ssize_t width = 4 * lanes, place, entry
    cdef double *lower = inverses + fill.couplings.nodes * width
    cdef double *upper = lower + fill.blocks * width
    cdef double *pivot = row + step * width
    cdef double multiplier[4 * LANES]
    cdef int earlier
    raise_peak(peak, pivot, lanes)
    for place in range(begin, fill.lower_starts[step + 1]):
        earlier = fill.lower[place]
        memset(multiplier, 0, width * sizeof(double))
        add_product(multiplier, row + earlier * width, inverses + earlier * width, -1, lanes, lanes)
        memset(row + earlier * width, 0, width * sizeof(double))
        memcpy(lower + place * width, multiplier, width * sizeof(double))
        if is_zero(multiplier, width):
            continue
        for entry in range(fill.upper_starts[earlier], fill.upper_starts[earlier + 1]):
            keep_scalar()
            add_product(row + fill.upper[entry] * width, multiplier, upper + entry * width, 1, lanes, lanes)
        raise_peak(peak, pivot, lanes)
    for place in range(fill.upper_starts[step], fill.upper_starts[step + 1]):
        memcpy(upper + place * width, row + fill.upper[place] * width, width * sizeof(double))
        memset(row + fill.upper[place] * width, 0, width * sizeof(double))
    if fill.order[step] < fill.couplings.singles:
        memcpy(pivot + 3 * lanes, pivot, lanes * sizeof(double))
    cdef bint doubtful = invert(inverses + step * width, pivot, peak, largest, lanes)
    memset(pivot, 0, width * sizeof(double))
    return doubtful


cdef inline double scatter(
    Fill fill, Source source, unshared row, int step, int lanes, int stride
) noexcept nogil:
    # Spread a node's elements over `row`, and return the largest.
    cdef int singles = fill.couplings.singles, node = fill.order[step], part, lane
    cdef int first = first_coordinate(node, singles)
    cdef Py_ssize_t place, target
    cdef const double *scale
    cdef double largest = 0
    cdef Element element
    for part in range(1 if node < singles else 2):
        for place in range(fill.couplings.starts[first + part], fill.couplings.starts[first + part + 1]):
            element = fill.couplings.elements[place]
            target = fill.step_of[node_of(element.column, singles)]
            target = (4 * target + 2 * part + part_of(element.column, singles)) * stride
            scale = source.terms.coefficients + element.term * source.terms.points + source.point
            if element.column == first + part:
                element.value *= source.diagonal
            largest = max(largest, fabs(element.value) * source.terms.largest[element.term])
            for lane in range(lanes):
                row[target + lane] += element.value * scale[lane]
    return largest


cdef inline void add_product(
    unshared out, const double *a, const double *b, double sign, int lanes, int b_lanes
) noexcept nogil:
    # out += sign a b, where b has as many lanes, or one for all.
    cdef double b0, b1, b2, b3
    cdef Py_ssize_t i, j
    for i in range(lanes):
        j = i if b_lanes > 1 else 0
        b0, b1, b2, b3 = b[j], b[b_lanes + j], b[2 * b_lanes + j], b[3 * b_lanes + j]
        out[i] += sign * (a[i] * b0 + a[lanes + i] * b2)
        out[lanes + i] += sign * (a[i] * b1 + a[lanes + i] * b3)
        out[2 * lanes + i] += sign * (a[2 * lanes + i] * b0 + a[3 * lanes + i] * b2)
        out[3 * lanes + i] += sign * (a[2 * lanes + i] * b1 + a[3 * lanes + i] * b3)


cdef inline bint is_zero(const double *block, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(width):
        if block[i] != 0:
            return False
    return True


cdef inline void raise_peak(unshared peak, const double *block, int lanes) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size
    for i in range(lanes):
        size = fabs(block[i]) + fabs(block[lanes + i])
        size += fabs(block[2 * lanes + i]) + fabs(block[3 * lanes + i])
        peak[i] = size if size > peak[i] else peak[i]


cdef inline bint invert(
    unshared out, const double *pivot, const double *peak, double largest, int lanes
) noexcept nogil:
    cdef double scale, a, b, c, d, norm, determinant, nudge
    cdef Py_ssize_t i
    cdef int doubtful = 0
    for i in range(lanes):
        scale = 1 / (peak[i] if peak[i] > 0 else largest)
        a, b = scale * pivot[i], scale * pivot[lanes + i]
        c, d = scale * pivot[2 * lanes + i], scale * pivot[3 * lanes + i]
        norm, determinant = fabs(a) + fabs(b) + fabs(c) + fabs(d), fabs(a * d - b * c)
        doubtful |= determinant <= DOUBTFUL_PIVOT * norm
        nudge = 4 * SMALLEST_PIVOT if determinant <= SMALLEST_PIVOT * norm else 0
        a, d = a - nudge, d - nudge
        scale /= a * d - b * c
        out[i], out[lanes + i] = scale * d, -scale * b
        out[2 * lanes + i], out[3 * lanes + i] = -scale * c, scale * a
    return doubtful


cdef dispatched substitute_strip(BlockLU self, const double *factors, double *x, double *work) noexcept nogil:
    if self.lanes == LANES:
        substitute_lanes(self.fill, factors, x, work, LANES)
    else:
        substitute_lanes(self.fill, factors, x, work, 1)


cdef inline void substitute_lanes(
    Fill fill, const double *inverses, double *x, double *work, int lanes
) noexcept nogil:
    cdef Py_ssize_t width = 4 * lanes, half = 2 * lanes, place
    cdef int nodes = fill.couplings.nodes, singles = fill.couplings.singles, step
    cdef const double *lower = inverses + nodes * width
    cdef const double *upper = lower + fill.blocks * width
    cdef double total[2 * LANES]
    cdef double solved[2 * LANES]
    cdef double *own
    for step in range(nodes):
        own = x + <Py_ssize_t>first_coordinate(fill.order[step], singles) * lanes
        memcpy(total, own, lanes * sizeof(double))
        if fill.order[step] < singles:
            memset(total + lanes, 0, lanes * sizeof(double))
        else:
            memcpy(total + lanes, own + lanes, lanes * sizeof(double))
        # The lower blocks are stored with their signs changed.
        for place in range(fill.lower_starts[step], fill.lower_starts[step + 1]):
            keep_scalar()
            add_image(total, lower + place * width, work + fill.lower[place] * half, 1, lanes)
        memcpy(work + step * half, total, half * sizeof(double))
    for step in range(nodes - 1, -1, -1):
        memcpy(total, work + step * half, half * sizeof(double))
        for place in range(fill.upper_starts[step], fill.upper_starts[step + 1]):
            keep_scalar()
            add_image(total, upper + place * width, work + fill.upper[place] * half, -1, lanes)
        memset(solved, 0, half * sizeof(double))
        add_image(solved, inverses + step * width, total, 1, lanes)
        memcpy(work + step * half, solved, half * sizeof(double))
        own = x + <Py_ssize_t>first_coordinate(fill.order[step], singles) * lanes
        memcpy(own, solved, lanes * sizeof(double))
        if fill.order[step] >= singles:
            memcpy(own + lanes, solved + lanes, lanes * sizeof(double))


cdef inline void add_image(
    unshared out, const double *a, const double *x, double sign, int lanes
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lanes):
        out[i] += sign * (a[i] * x[i] + a[lanes + i] * x[lanes + i])
        out[lanes + i] += sign * (a[2 * lanes + i] * x[i] + a[3 * lanes + i] * x[lanes + i])
