"""Which couplings a block LU keeps, and which blocks its elimination fills.

The first `singles` coordinates are a node each. The others form nodes of two, such as the real and
imaginary part of one number. The fill follows from the elimination tree of the symmetrised pattern:
Davis, Direct Methods for Sparse Linear Systems (SIAM, 2006), chapter 4.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from photonstats._numerics.linear.combination cimport Combination, Terms, first_term, is_constrained
from photonstats._numerics.double_double.kernels cimport Compressed

# A node is a poor pivot if it would increase a neighbour's diagonal by the square of this factor, and its own
# diagonal is smaller than that neighbour's by this factor. It is then eliminated late.
cdef double GROWTH = 1e3


@cython.final
cdef class Couplings:
    """The elements with |a_ij| > threshold sqrt(d_i d_j) at any point, where d is a node's own rate.

    Those among the first `always` coordinates are all kept. With no threshold, so is every element, and
    the result serves any points.
    """

    def __cinit__(self, Combination matrix not None, int singles, int always, double threshold):
        cdef const Terms *terms = &matrix.terms
        if not 0 <= singles <= terms.size or (terms.size - singles) % 2:
            raise ValueError("mismatched shapes")
        self.size, self.singles, self.terms = terms.size, singles, terms.count
        self.nodes = (terms.size + singles) // 2
        self.memory, scratch = Memory(), Memory()
        self.starts = <Py_ssize_t *>self.memory.zeros((self.size + 1) * sizeof(Py_ssize_t))
        self.link_starts = <Py_ssize_t *>self.memory.zeros((self.nodes + 1) * sizeof(Py_ssize_t))
        self.late = <unsigned char *>self.memory.zeros(self.nodes)
        cdef double *roots = <double *>scratch.take(self.size * sizeof(double))
        cdef double *block = <double *>scratch.take(4 * terms.points * sizeof(double))
        cdef int *seen = <int *>scratch.zeros(self.nodes * sizeof(int))
        with nogil:
            find_roots(terms, singles, block, roots)
            select(self, terms, roots, always, threshold)
        self.links = <int *>self.memory.take(self.kept * sizeof(int))
        with nogil:
            link(self, seen)

    def __dealloc__(self):
        free(self.elements)

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil:
        cdef Element *elements = <Element *>realloc(self.elements, capacity * sizeof(Element))
        if elements == NULL:
            with gil:
                raise MemoryError
        self.elements = elements
        return 0

    def graph(self):
        """The two ends of each link between nodes that are not eliminated late."""
        ends = np.empty((2, self.link_starts[self.nodes]), np.intc)
        cdef int[:, ::1] view = ends
        cdef Py_ssize_t count = 0, place
        cdef int node
        for node in range(self.nodes):
            for place in range(self.link_starts[node], self.link_starts[node + 1]):
                if not (self.late[node] or self.late[self.links[place]]):
                    view[0, count], view[1, count] = node, self.links[place]
                    count += 1
        return ends[:, :count]


cdef void find_roots(const Terms *terms, int singles, double *block, double *roots) noexcept nogil:
    # For each coordinate, the root of about the least singular value of its node's block at any point.
    cdef Py_ssize_t points = terms.points, point
    cdef int first = 0, width, row, term, entry, place
    cdef const Compressed *matrix
    cdef const double *scale
    cdef double least, a, b, c, d, norm
    while first < terms.size:
        width = 1 if first < singles else 2
        memset(block, 0, 4 * points * sizeof(double))
        for row in range(first, first + width):
            for term in range(first_term(terms, row), terms.count):
                matrix = &terms.matrices[term]
                for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
                    if <unsigned int>(matrix.indices[entry] - first) < <unsigned int>width:
                        place = 2 * (row - first) + matrix.indices[entry] - first
                        scale = terms.coefficients + term * points
                        for point in range(points):
                            block[4 * point + place] += scale[point] * matrix.high[entry]
        least = INFINITY
        for point in range(points):
            a, b, c, d = block[4 * point], block[4 * point + 1], block[4 * point + 2], block[4 * point + 3]
            norm = max(fabs(a), fabs(b), fabs(c), fabs(d))
            least = min(least, fabs(a / norm * d - b / norm * c) if width == 2 and norm != 0 else norm)
        roots[first] = roots[first + width - 1] = sqrt(least)
        first += width


cdef int select(
    Couplings self, const Terms *terms, const double *roots, int always, double threshold
) except -1 nogil:
    cdef Py_ssize_t capacity = 0, kept = 0, dropped = 0
    cdef int row, node, term, entry, column, begin, end, singles = self.singles
    cdef const Compressed *matrix
    cdef double size, scale, bound
    cdef bint weak
    for row in range(terms.size):
        node, bound = node_of(row, singles), threshold * roots[row]
        if is_constrained(terms, row):
            self.late[node] = 2
        for term in range(first_term(terms, row), terms.count + 1):
            matrix, scale = &terms.matrices[term], terms.largest[term]
            if threshold != 0 and scale == 0:
                continue
            begin, end = matrix.indptr[row], matrix.indptr[row + 1]
            if kept + end - begin > capacity:
                capacity = 2 * capacity + end - begin + 4 * terms.size
                self.reserve(capacity)
            for entry in range(begin, end):
                column, size = matrix.indices[entry], scale * fabs(matrix.high[entry])
                weak = size < bound * roots[column] and max(row, column) >= always
                if weak and node_of(column, singles) != node:
                    dropped += 1
                    continue
                self.elements[kept] = Element(term, column, matrix.high[entry])
                kept += 1
                if size > GROWTH * roots[row] * roots[column] and not self.late[node]:
                    self.late[node] = GROWTH * roots[row] ** 2 <= roots[column] ** 2
        self.starts[row + 1] = kept
    self.kept, self.dropped = kept, dropped
    return 0


cdef void link(Couplings self, int *seen) noexcept nogil:
    cdef Py_ssize_t count = 0, place
    cdef int row, node, other
    for row in range(self.size):
        node = node_of(row, self.singles)
        seen[node] = node + 1
        for place in range(self.starts[row], self.starts[row + 1]):
            other = node_of(self.elements[place].column, self.singles)
            if seen[other] != node + 1:
                seen[other], self.links[count] = node + 1, other
                count += 1
        self.link_starts[node + 1] = count


@cython.final
cdef class Fill:
    """The pattern of the factors when the nodes are eliminated in `order`, by default last to first.

    Each factor has `blocks` blocks off the diagonal, and the elimination takes `updates` products of two.
    If that is more than `limit`, it is given as infinite, and the pattern cannot be used.
    """

    def __cinit__(self, Couplings couplings not None, const int[::1] order, double limit):
        cdef int nodes = couplings.nodes, step = 0, place, node, lateness
        self.couplings, self.memory, scratch = couplings, Memory(), Memory()
        if order is not None and not np.array_equal(np.sort(order), np.arange(nodes)):
            raise ValueError("the order is no permutation")
        self.order = <int *>self.memory.take(2 * nodes * sizeof(int))
        self.step_of = self.order + nodes
        for lateness in range(3):
            for place in range(nodes):
                node = nodes - 1 - place if order is None else order[place]
                if couplings.late[node] == lateness:
                    self.order[step], self.step_of[node] = node, step
                    step += 1
        self.lower_starts = <Py_ssize_t *>self.memory.zeros(2 * (nodes + 1) * sizeof(Py_ssize_t))
        self.upper_starts = self.lower_starts + nodes + 1
        cdef Py_ssize_t *starts = <Py_ssize_t *>scratch.zeros((2 * nodes + 2) * sizeof(Py_ssize_t))
        cdef Py_ssize_t *cursor = starts + nodes + 2
        cdef int *earlier = <int *>scratch.take(couplings.link_starts[nodes] * sizeof(int))
        cdef int *tree = <int *>scratch.take(2 * nodes * sizeof(int))
        with nogil:
            list_earlier(self, starts, earlier)
            trace_paths(self, starts, earlier, tree, tree + nodes, NULL, limit)
        if self.updates > limit:
            self.updates = INFINITY
            return
        for step in range(nodes):
            self.lower_starts[step + 1] += self.lower_starts[step]
            self.upper_starts[step + 1] += self.upper_starts[step]
            cursor[step] = self.upper_starts[step]
        self.blocks = self.upper_starts[nodes]
        self.lower = <int *>self.memory.take(2 * self.blocks * sizeof(int))
        self.upper = self.lower + self.blocks
        with nogil:
            trace_paths(self, starts, earlier, tree, tree + nodes, cursor, limit)
            transpose(self, cursor)


cdef void list_earlier(Fill self, Py_ssize_t *starts, int *earlier) noexcept nogil:
    # For each step, the earlier steps that it is linked with, in either direction.
    cdef int nodes = self.couplings.nodes, node, a, b, placing
    cdef Py_ssize_t place
    for placing in range(2):
        for node in range(nodes):
            for place in range(self.couplings.link_starts[node], self.couplings.link_starts[node + 1]):
                a, b = self.step_of[node], self.step_of[self.couplings.links[place]]
                if placing:
                    earlier[starts[max(a, b) + 1]] = min(a, b)
                starts[max(a, b) + 2 - placing] += 1
        if not placing:
            for node in range(nodes):
                starts[node + 2] += starts[node + 1]


cdef void trace_paths(
    Fill self, const Py_ssize_t *starts, const int *earlier, int *parent, int *seen,
    Py_ssize_t *cursor, double limit,
) noexcept nogil:
    # A row of the lower factor holds all that lies on the tree's paths from its earlier neighbours to itself.
    # Without a cursor the blocks are counted, and with one they are listed in the upper factor.
    cdef int step, other
    cdef Py_ssize_t place
    for step in range(self.couplings.nodes):
        parent[step], seen[step] = -1, step
        for place in range(starts[step], starts[step + 1]):
            other = earlier[place]
            while seen[other] != step:
                seen[other] = step
                if cursor == NULL:
                    self.updates += 2 * self.upper_starts[other + 1] + 1
                    self.upper_starts[other + 1] += 1
                    self.lower_starts[step + 1] += 1
                else:
                    self.upper[cursor[other]] = step
                    cursor[other] += 1
                if parent[other] < 0:
                    parent[other] = step
                other = parent[other]
        if self.updates > limit:
            return


cdef void transpose(Fill self, Py_ssize_t *cursor) noexcept nogil:
    cdef int step
    cdef Py_ssize_t place
    for step in range(self.couplings.nodes):
        cursor[step] = self.lower_starts[step]
    for step in range(self.couplings.nodes):
        for place in range(self.upper_starts[step], self.upper_starts[step + 1]):
            self.lower[cursor[self.upper[place]]] = step
            cursor[self.upper[place]] += 1
