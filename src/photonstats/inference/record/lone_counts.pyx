"""The map across the jitter's window of a count that has no neighbour within it.

Most counts are of this kind. Where the drive is constant throughout the window, the map is one matrix,

    K = integral of q(t) U(end, t) J U(t, start) dt.

Near a pulse it depends on the count's phase, and is a Chebyshev series in each of many bins of that. A map
is tabulated from `paths` once it has been wanted so often that this pays.
"""

import numpy as np

cimport cython
from libc.math cimport cos, exp, fabs
from libc.string cimport memcpy, memset

from photonstats._solvers.transient.tables.kernels cimport (
    Steps, Table, between, chebyshev_weights, combine, is_constant, later, segment_at, trace_of
)
from photonstats.inference.record.paths cimport add_count, blind_until, move, set_identity, set_wake
from photonstats.inference.record.readouts cimport Readout


cdef enum:
    # A bin is narrow against the response, so this many terms follow a Gaussian far into its tails.
    PHASE_TERMS = 8
    # The memory that all maps together may take.
    MAP_BYTES = 1 << 27
    # With more possible maps than this, so few counts share one that tabulating it would not pay.
    MOST_MAPS = 1 << 22

# A series is used only if its last two terms change the count's probability by less than this share.
cdef double TOLERANCE = 1e-5
cdef double PI = 3.141592653589793


cdef LoneCounts lone_counts(Context *context):
    cdef LoneCounts lone = LoneCounts.__new__(LoneCounts)
    cdef const Table *table = context.table
    bins = max([context.readouts[detector].bins for detector in range(table.detectors)])
    bins = min(bins, MOST_MAPS // (table.detectors * table.sets))
    terms = PHASE_TERMS if table.periodic else 1
    lone.context = context
    lone.places = np.zeros((table.detectors, table.sets, bins and table.segments + bins), np.intc)
    room = min(np.size(lone.places), MAP_BYTES // (16 * terms * <object>table.size * table.rows))
    lone.series = np.empty((room, 2 * terms, table.size, table.rows))
    lone.tails, lone.errors = np.empty((room, table.size)), np.empty(room)
    lone.states = np.empty((2 * table.size, table.rows))
    return lone


cdef inline Bin bin_of(const Table *table, const Readout *readout, double phase) noexcept nogil:
    # Each constant segment has one bin, for the windows that lie within it. The other bins follow.
    if not table.periodic:
        return Bin(0, 0, 0, 1)
    cdef int number = segment_at(table, phase)
    if phase + readout.width <= table.edges[number + 1] and is_constant(table, number):
        return Bin(number, table.edges[number], 0, 1)
    number = min(<int>(phase * readout.bins), readout.bins - 1)
    return Bin(table.segments + number, <double>number / readout.bins, 1.0 / readout.bins, PHASE_TERMS)


@cython.final
@cython.auto_pickle(False)
cdef class LoneCounts:
    """The maps that have been tabulated. Each has a series for a photon, and then one for an afterpulse."""

    cdef bint cross(
        self, Path *path, int detector, Time opened, double light, double dark, Time following
    ) noexcept nogil:
        # Take the path through a count and its window, if a map serves and nothing else happens before
        # `following`.
        cdef Context *context = self.context
        cdef Table *table = context.table
        cdef const Readout *readout = context.readouts + detector
        cdef double weights[2 * PHASE_TERMS]
        cdef double doubt = 0
        cdef int blind, term, row
        if path.open or not readout.width:
            return False
        cdef Bin own = bin_of(table, readout, opened.phase)
        cdef Time start = Time(opened.number, min(own.first, opened.phase)) if own.width else opened
        cdef Time end = later(start, own.width + readout.width), unchanged = end
        if own.number >= self.places.shape[2] or min(between(path.clock, start), between(end, following)) < 0:
            return False
        move(context, path, start)
        blind = blind_until(context, path, &unchanged)
        if between(unchanged, end) > 0:
            return False

        cdef int *place = &self.places[detector, blind, own.number]
        if place[0] >= 0:
            # Tabulating costs as much as so many counts.
            if place[0] < own.terms * table.size or self.made == self.series.shape[0]:
                place[0] += self.made < self.series.shape[0]
                return False
            self.tabulate(self.made, detector, blind, own)
            self.made += 1
            place[0] = -self.made
        cdef int index = -place[0] - 1

        cdef Py_ssize_t noted = 0 if table.steps == NULL else table.steps.count
        chebyshev_weights((opened.phase - start.phase) * readout.bins, own.terms, weights)
        for term in range(own.terms):
            weights[term], weights[own.terms + term] = light * weights[term], dark * weights[term]
        for row in range(table.size):
            context.held[row] = path.states[row]
            doubt += self.tails[index, row] * fabs(path.states[row])
        combine(table, &self.series[index, 0, 0, 0], weights, own.terms << (dark != 0), 0, path.states)
        if light * doubt > TOLERANCE * fabs(trace_of(table, path.states)):
            memcpy(path.states, context.held, table.size * sizeof(double))
            if table.steps != NULL:
                table.steps.count = noted
            return False
        path.clock, path.scale = end, path.scale + table.jump_logs[detector]
        path.error += self.errors[index]
        if readout.dead_time:
            set_wake(context, path, detector, later(opened, readout.mean + readout.dead_time))
        return True

    cdef void tabulate(self, int place, int detector, int blind, Bin own) noexcept nogil:
        # The series of one bin, by a discrete cosine transform.
        cdef Context *context = self.context
        cdef Table *table = context.table
        cdef const Readout *readout = context.readouts + detector
        cdef Py_ssize_t numbers = table.size * table.rows, number
        cdef double *series = &self.series[place, 0, 0, 0]
        cdef double weights[PHASE_TERMS]
        cdef double share, factor
        cdef int dark, node, term, bit, column
        cdef Time start = Time(0, own.first)
        cdef Path path
        cdef Steps *steps = table.steps
        table.steps, self.errors[place] = NULL, 0
        memset(series, 0, 2 * own.terms * numbers * sizeof(double))
        for dark in range(1 + (readout.trap_count > 0)):
            for node in range(own.terms):
                memset(&path, 0, sizeof(Path))
                path.clock, path.states, path.shut = start, &self.states[0, 0], blind
                for bit in range(context.bits):
                    path.wakes[bit] = start
                set_identity(context, &path)
                share = 0.5 - 0.5 * cos(PI * (node + 0.5) / own.terms)
                add_count(context, &path, detector, later(start, share * own.width), 1 - dark, dark)
                move(context, &path, later(start, own.width + readout.width))
                self.errors[place] = max(self.errors[place], path.error)
                chebyshev_weights(share, own.terms, weights)
                for term in range(own.terms):
                    factor = weights[term] * (1 + (term > 0)) / own.terms
                    factor *= exp(path.scale - table.jump_logs[detector])
                    for number in range(numbers):
                        series[(dark * own.terms + term) * numbers + number] += factor * path.states[number]
        for column in range(table.size):
            self.tails[place, column] = 0
            for term in range(max(own.terms - 2, 1), own.terms):
                number = term * numbers + column * table.rows
                self.tails[place, column] += fabs(trace_of(table, series + number))
        table.steps = steps
