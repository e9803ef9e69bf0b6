"""The kernels that take the emitter's state through waits and counts, whose times may be uncertain.

With jitter, count i happened somewhere in a window, at the time t with the density q_i(t). While windows are
open, one state is kept for each subset S of their counts, namely those that have happened by now:

    dx_S / dt = L0 x_S + sum over i in S of q_i(t) J_i x_(S without i).

This integrates over every true time, and sums over every order of the counts. A step applies the jumps at
both its ends, with the weights that make it exact if the state changes linearly. That rule is symmetric in
time, so Romberg's extrapolation from one, two and four steps has the sixth order, and estimates its own
error: Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I (Springer, 1993), section II.9.
"""

from libc.math cimport exp, fabs, sqrt
from libc.stdlib cimport malloc
from libc.string cimport memcpy, memset

from photonstats._solvers.transient.tables.kernels cimport (
    across, advance, between, combine, jump, later, note, rescale, segment_at
)
from photonstats.inference.record.readouts cimport Integrals, integrals

BLIND_DETECTORS = MOST_BITS

# A cell is accepted if its fourth-order value is right to this share. The sixth-order one is then kept.
cdef double TOLERANCE = 1e-6
# The error of a cell goes with the fifth power of its length, so with this much to spare it may double.
cdef double SPARE = 64
# Cells may grow to this many times their first length.
cdef double LONGEST = 8
# To follow a transient after the edge of a pulse, they may shrink to this share of it, or to a brief time.
cdef double SHORTEST = 1.0 / 4096
# A transient is over after this many cells.
cdef int TRANSIENT_CELLS = 32
# From then on, their shortest length doubles after each so many cells.
cdef int CELLS_PER_DOUBLING = 3
# It ends at this share of the first length, which bounds the work that a very stiff model causes.
cdef double SHORTEST_LASTING = 1.0 / 16


# For each open window, the weight of its jump at the start and at the end of each of up to four steps.
cdef struct Weights:
    double start[MOST_OPEN][4]
    double end[MOST_OPEN][4]
    # The probability that the count has happened by the end of the cell.
    double passed[MOST_OPEN]


cdef int blind_until(const Context *context, const Path *path, Time *until) noexcept nogil:
    # The bits of the detectors that are blind now. `until` is brought forward to the next that wakes.
    cdef int bit, blind = path.shut
    for bit in range(context.bits):
        if between(path.clock, path.wakes[bit]) > 0:
            blind |= 1 << bit
            if between(path.wakes[bit], until[0]) > 0:
                until[0] = path.wakes[bit]
    return blind


cdef void set_wake(const Context *context, Path *path, int detector, Time wake) noexcept nogil:
    cdef int bit = context.readouts[detector].bit
    if bit >= 0 and between(path.wakes[bit], wake) > 0:
        path.wakes[bit] = wake


cdef void set_identity(const Context *context, Path *path) noexcept nogil:
    # From now on the path carries a matrix, which is the map from this time.
    cdef int column
    path.columns = context.table.size
    memset(path.states, 0, numbers_in(context, path) * sizeof(double))
    for column in range(path.columns):
        path.states[column * context.table.rows + column] = 1


cdef inline void wait(Context *context, Path *path, Time until) noexcept nogil:
    # With no window open.
    cdef Time stop
    cdef int blind, column
    cdef double scale = 0
    while between(path.clock, until) > 0:
        stop = until
        blind = blind_until(context, path, &stop)
        for column in range(path.columns):
            scale = advance(context.table, blind, path.clock, stop, path.states + column * context.table.rows)
        path.clock, path.scale = stop, path.scale + scale


cdef void kick(
    Context *context, const Path *path, double *states, int slot, int segment, double phase, double weight
) noexcept nogil:
    # x_(S with the count) += weight * jump x_S, for the count of one window.
    cdef const Window *window = &path.windows[slot]
    cdef int rows = context.table.rows, subset, _column, row
    cdef Py_ssize_t displacement = (<Py_ssize_t>path.columns * rows) << slot
    cdef double *image = context.held + rows
    if weight == 0:
        return
    for subset in range(1 << path.open):
        for _column in range(path.columns):
            if not subset >> slot & 1:
                for row in range(rows):
                    image[row] = states[row]
                jump(context.table, window.detector, segment, phase, window.light, window.dark, image)
                for row in range(rows):
                    states[displacement + row] += weight * image[row]
            states += rows


cdef void drift(
    Context *context, Path *path, double *states, const int *blind, int segment, double phase, double length
) noexcept nogil:
    # Each state evolves with no count, under the detectors that its own subset leaves awake.
    cdef int subset, _column
    cdef double scale
    for subset in range(1 << path.open):
        for _column in range(path.columns):
            scale = across(context.table, blind[subset], segment, phase, length, states)
            if scale:
                rescale(states, context.table.rows, exp(scale))
            states += context.table.rows


cdef void weigh(
    const Context *context, const Path *path, double past, double step, Weights *weights
) noexcept nogil:
    # For four steps, from `past` after the clock on: the integrals of q times the two straight lines
    # that are 1 at one end of a step and 0 at the other.
    cdef const Readout *readout
    cdef Integrals before, after
    cdef double time, area, early
    cdef int slot, index
    for slot in range(path.open):
        readout = context.readouts + path.windows[slot].detector
        time = between(path.windows[slot].opened, path.clock) + past
        after = integrals(readout, time)
        for index in range(4):
            before, after = after, integrals(readout, time + (index + 1) * step)
            if before.knot == after.knot:
                # On so short a step, differences of the integrals would lose their digits.
                area = 0.5 * step * (before.value + after.value)
                early = step * (2 * before.value + after.value) / 6
            else:
                area = max(after.once - before.once, 0)
                early = min(max((after.twice - before.twice) / step - before.once, 0), area)
            weights.start[slot][index], weights.end[slot][index] = early, area - early
        weights.passed[slot] = after.once


cdef void merge_steps(Weights *weights, int windows, int steps) noexcept nogil:
    # From the weights of twice as many steps, to those of `steps`.
    cdef int slot, index
    cdef double middle
    for slot in range(windows):
        for index in range(steps):
            middle = 0.5 * (weights.end[slot][2 * index] + weights.start[slot][2 * index + 1])
            weights.start[slot][index] = weights.start[slot][2 * index] + middle
            weights.end[slot][index] = weights.end[slot][2 * index + 1] + middle


cdef double try_cell(
    Context *context, Path *path, const int *blind, int segment, double past, double length
) noexcept nogil:
    # The states after one cell are left in the first trial. It returns their relative error.
    cdef Weights weights
    cdef double *states
    cdef double step, phase
    cdef int trial, steps, index, slot
    weigh(context, path, past, length / 4, &weights)
    for trial in range(3):
        states, steps = context.trials[trial], 4 >> trial
        step = length / steps
        memcpy(states, path.states, numbers_in(context, path) * sizeof(double))
        for index in range(steps):
            phase = path.clock.phase + past + index * step
            for slot in range(path.open):
                kick(context, path, states, slot, segment, phase, weights.start[slot][index])
            drift(context, path, states, blind, segment, phase, step)
            for slot in range(path.open - 1, -1, -1):
                kick(context, path, states, slot, segment, phase + step, weights.end[slot][index])
        merge_steps(&weights, path.open, steps // 2)
    return extrapolate(context, path, weights.passed)


cdef double extrapolate(Context *context, const Path *path, const double *passed) noexcept nogil:
    cdef double *fine = context.trials[0]
    cdef const double *middle = context.trials[1]
    cdef const double *coarse = context.trials[2]
    cdef double worst = 0, chance, correction, error, size
    cdef int subset, slot, _column, row, rows = context.table.rows
    for subset in range(1 << path.open):
        chance = 1
        for slot in range(path.open):
            chance *= passed[slot] if subset >> slot & 1 else 1
        for _column in range(path.columns):
            error = size = 0
            for row in range(rows):
                correction = (4 * fine[row] - 5 * middle[row] + coarse[row]) * (1.0 / 45)
                fine[row] += (fine[row] - middle[row]) * (1.0 / 3) + correction
                if row < context.table.levels:
                    error, size = error + fabs(correction), size + fabs(fine[row])
            # In the leading tail of a response, a state is far smaller than it will probably become.
            if error > 0:
                worst = max(worst, sqrt(chance) * error / (size + error))
            fine, middle, coarse = fine + rows, middle + rows, coarse + rows
    return worst


cdef void cross(Context *context, Path *path, const int *blind, int segment, double span) noexcept nogil:
    # Integrate over a `span` in which neither the segment nor the awake detectors change.
    cdef double first = context.readouts[path.windows[0].detector].cell
    cdef double past = 0, cell, length, shortest, error
    cdef int slot, cells = 0
    for slot in range(1, path.open):
        first = min(first, context.readouts[path.windows[slot].detector].cell)
    cell, shortest = first, min(first * SHORTEST, context.brief)
    while past < span:
        cell = max(cell, shortest)
        length = min(cell, span - past)
        error = try_cell(context, path, blind, segment, past, length)
        if error > TOLERANCE and length > shortest:
            while cell >= length:
                cell /= 2
            continue
        memcpy(path.states, context.trials[0], numbers_in(context, path) * sizeof(double))
        past, cells = span if length < cell else past + length, cells + 1
        if cells > TRANSIENT_CELLS and cells % CELLS_PER_DOUBLING == 0:
            shortest = min(2 * shortest, first * SHORTEST_LASTING)
        # A transient misses the tolerance only where a state starts from zero, and is still negligible.
        if error > TOLERANCE and cells > TRANSIENT_CELLS:
            path.error += error
        elif error < TOLERANCE / SPARE and cell < LONGEST * first:
            cell *= 2


cdef void integrate(Context *context, Path *path, Time until) noexcept nogil:
    # With windows open, none of which closes before `until`.
    cdef const Table *table = context.table
    cdef const Window *window
    cdef int blind[1 << MOST_OPEN]
    cdef int segment, slot, subset, flag
    cdef Time stop, edge
    while between(path.clock, until) > 0:
        stop, segment = until, segment_at(table, path.clock.phase)
        edge = later(Time(path.clock.number, 0), table.edges[segment + 1])
        if table.periodic and between(edge, stop) > 0:
            stop = edge
        blind[0] = blind_until(context, path, &stop)
        for slot in range(path.open):
            window, flag = &path.windows[slot], 0
            if context.readouts[window.detector].dead_time and between(path.clock, window.wake) > 0:
                flag = 1 << context.readouts[window.detector].bit
                if between(window.wake, stop) > 0:
                    stop = window.wake
            for subset in range(1 << slot):
                blind[subset + (1 << slot)] = blind[subset] | flag
        cross(context, path, blind, segment, between(path.clock, stop))
        path.clock = stop


cdef void close(Context *context, Path *path, int slot) noexcept nogil:
    # Keep only the states in which this window's count has happened.
    cdef Py_ssize_t run = (<Py_ssize_t>path.columns * context.table.rows) << slot, index
    for index in range(1 << (path.open - 1 - slot)):
        memcpy(path.states + index * run, path.states + (2 * index + 1) * run, run * sizeof(double))
    if context.readouts[path.windows[slot].detector].dead_time:
        set_wake(context, path, path.windows[slot].detector, path.windows[slot].wake)
    path.open -= 1
    for index in range(slot, path.open):
        path.windows[index] = path.windows[index + 1]
    if not path.open and path.steps != NULL:
        note_map(context, path)


cdef void note_map(Context *context, Path *path) noexcept nogil:
    # The path has carried the map through its windows. Note that, and apply it to the state that was held.
    cdef size_t size = numbers_in(context, path) * sizeof(double)
    cdef double *matrix = <double *>malloc(size)
    cdef double one = 1
    if matrix == NULL:
        path.steps.out_of_memory = True
    else:
        note(path.steps, <double *>memcpy(matrix, path.states, size), 1, True, True)
    combine(context.table, path.states, &one, 1, 0, context.held)
    memcpy(path.states, context.held, context.table.rows * sizeof(double))
    path.columns, context.table.steps = 1, path.steps


cdef void close_windows(Context *context, Path *path, Time until) noexcept nogil:
    # Go on to the end of each window that ends by `until`, and no further.
    cdef Time stop, end
    cdef int slot, first
    while path.open:
        stop, first = until, -1
        for slot in range(path.open):
            end = later(path.windows[slot].opened, context.readouts[path.windows[slot].detector].width)
            if between(end, stop) >= 0:
                stop, first = end, slot
        if first < 0:
            return
        integrate(context, path, stop)
        close(context, path, first)


cdef void move(Context *context, Path *path, Time until) noexcept nogil:
    # On to `until`, with no new count.
    if path.open:
        close_windows(context, path, until)
        if path.open:
            integrate(context, path, until)
            return
    wait(context, path, until)


cdef void close_oldest(Context *context, Path *path) noexcept nogil:
    # Make room for another window. If the oldest count has not happened yet, it is taken to happen now.
    cdef const Readout *readout = context.readouts + path.windows[0].detector
    cdef double rest = max(1 - integrals(readout, between(path.windows[0].opened, path.clock)).once, 0)
    kick(context, path, path.states, 0, segment_at(context.table, path.clock.phase), path.clock.phase, rest)
    close(context, path, 0)
    path.error += rest


cdef void add_count(
    Context *context, Path *path, int detector, Time opened, double light, double dark
) noexcept nogil:
    # Go on to a count. With jitter, `opened` is the start of its window, which is left open.
    cdef Table *table = context.table
    cdef const Readout *readout = context.readouts + detector
    cdef Py_ssize_t vector
    cdef int segment
    move(context, path, opened)
    path.scale += table.jump_logs[detector]
    if not readout.width:
        segment = segment_at(table, opened.phase) if table.varying_jumps else 0
        for vector in range(path.columns << path.open):
            jump(table, detector, segment, opened.phase, light, dark, path.states + vector * table.rows)
        if readout.dead_time:
            set_wake(context, path, detector, later(opened, readout.dead_time))
        return
    if path.open == MOST_OPEN:
        close_oldest(context, path)
    elif not path.open and path.steps != NULL:
        memcpy(context.held, path.states, table.rows * sizeof(double))
        set_identity(context, path)
        table.steps = NULL
    memset(path.states + numbers_in(context, path), 0, numbers_in(context, path) * sizeof(double))
    cdef Time wake = later(opened, readout.mean + readout.dead_time)
    path.windows[path.open] = Window(detector, opened, wake, light, dark)
    path.open += 1
