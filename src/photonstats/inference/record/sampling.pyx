"""The kernels that draw counts, from a table or by a search, and that pass them through a detector."""

import numpy as np

from libc.math cimport INFINITY, exp, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from photonstats._solvers.transient.tables.kernels cimport (
    Table, Tables, Time, advance, between, jump, later, rescale, segment_at, trace_of
)


cdef enum:
    # The columns of the nodes of `renewal.Waits`.
    BELOW = 0
    TIME = 1
    RATES = 2


def draw_tabulated(
    waits,
    Py_ssize_t source,
    start,
    int64_t end,
    const double[:, ::1] uniform not None,
    int64_t[::1] numbers not None,
    double[::1] phases not None,
    short[::1] detectors not None,
):
    """Draw counts from the time `start` until the tick `end`. Return their number, and the last source."""
    cdef const double[:, ::1] nodes = waits.nodes
    cdef const int[:, ::1] guides = waits.guides
    cdef const Py_ssize_t[::1] lasts = waits.lasts, detector_of = waits.detectors, following = waits.following
    cdef Py_ssize_t outcomes = detector_of.shape[0], total = RATES + outcomes - 1
    cdef Py_ssize_t count = 0, cell, outcome, column
    cdef int64_t number = start[0]
    cdef double phase = start[1], goal, area, both, height, share, mark
    if not uniform.shape[0] == numbers.shape[0] == phases.shape[0] == detectors.shape[0]:
        raise ValueError("mismatched shapes")
    with nogil:
        while count < numbers.shape[0]:
            goal = uniform[count, 0]
            if goal >= nodes[lasts[source], BELOW]:
                break
            cell = guides[source, <Py_ssize_t>(goal * guides.shape[1])]
            cell += nodes[cell + 1, BELOW] <= goal
            while nodes[cell + 1, BELOW] <= goal:
                cell += 1
            area = (goal - nodes[cell, BELOW]) / (nodes[cell + 1, BELOW] - nodes[cell, BELOW])
            # Under a straight line that starts at `height`, area = height share + (1 - height) share^2.
            both = nodes[cell, total] + nodes[cell + 1, total]
            height = 2 * nodes[cell, total] / both if both > 0 else 1.0
            share = 2 * area / (height + sqrt(height * height + 4 * (1 - height) * area)) if area > 0 else 0.0
            phase += nodes[cell, TIME] + share * (nodes[cell + 1, TIME] - nodes[cell, TIME])
            if phase >= end - number:
                break
            number, phase, outcome = number + <int64_t>phase, phase - <int64_t>phase, 0
            if outcomes > 1:
                mark = uniform[count, 1] * ((1 - share) * nodes[cell, total] + share * nodes[cell + 1, total])
                for column in range(RATES, total):
                    outcome += (1 - share) * nodes[cell, column] + share * nodes[cell + 1, column] <= mark
            # Where one level follows every count, the processor can start the next draw before this one ends.
            if guides.shape[0] > 2:
                source = following[outcome]
            else:
                source = 0
            numbers[count], phases[count], detectors[count] = number, phase, <short>detector_of[outcome]
            count += 1
    return count, source


# The search for the time at which the trace falls to a goal.
cdef struct Search:
    Table *table
    Time clock
    # The state at the clock, a trial after it, and the earliest trial that was too late.
    double *state
    double *trial
    double *beyond
    int64_t end
    double grain
    double tolerance
    double first_step


cdef enum Found:
    COUNT
    END
    NEGATIVE_RATE


cdef Found find_time(Search *search, double goal) noexcept nogil:
    # Steps double until one goes too far, and are then halved down to the grain.
    cdef Table *table = search.table
    cdef size_t size = table.rows * sizeof(double)
    cdef double trace = 1, trace_beyond = 0, step = search.first_step, span, scale, remaining, share
    # The count comes within this time from the clock.
    cdef double reach = INFINITY
    cdef int64_t start = search.clock.number
    cdef Time stop
    cdef int row
    while reach > search.grain:
        if search.clock.number >= search.end:
            return END
        if table.periodic and search.clock.phase > 0 and reach == INFINITY:
            span, stop = 1 - search.clock.phase, Time(search.clock.number + 1, 0)
        else:
            while step >= reach or (step > search.end - search.clock.number and step > 1):
                step /= 2
            span, stop = step, later(search.clock, step - <int64_t>step)
            stop.number += <int64_t>step
        memcpy(search.trial, search.state, size)
        scale = advance(table, 0, search.clock, stop, search.trial)
        if scale:
            rescale(search.trial, table.rows, exp(scale))
        remaining = trace_of(table, search.trial)
        if remaining > trace + search.tolerance:
            return NEGATIVE_RATE
        if remaining > goal:
            search.state, search.trial = search.trial, search.state
            search.clock, trace, reach = stop, remaining, reach - span
            step *= 2 if reach == INFINITY else 1
        else:
            search.beyond, search.trial = search.trial, search.beyond
            trace_beyond, reach = remaining, span
    # The next search starts near the length of this wait.
    if search.clock.number - start > 2 * search.first_step:
        search.first_step *= 2
    else:
        search.first_step = max(search.first_step / 2, search.grain, 1.0)
    share = (trace - goal) / (trace - trace_beyond) if trace > trace_beyond else 0.0
    for row in range(table.rows):
        search.state[row] += share * (search.beyond[row] - search.state[row])
    search.clock = later(search.clock, share * reach)
    return COUNT


cdef int find_detector(Search *search, double uniform, double *rates) noexcept nogil:
    # Pick the detector that counts, and apply its jump. It returns -1 if a rate is negative.
    cdef Table *table = search.table
    cdef int segment = segment_at(table, search.clock.phase), detector
    cdef double total = 0, lowest = 0
    for detector in range(table.detectors):
        memcpy(search.trial, search.state, table.rows * sizeof(double))
        jump(table, detector, segment, search.clock.phase, 1, 0, search.trial)
        rates[detector] = exp(table.jump_logs[detector]) * trace_of(table, search.trial)
        lowest, total = min(lowest, rates[detector]), total + max(rates[detector], 0)
        rates[detector] = total
    if lowest < -search.tolerance * total or not total > 0:
        return -1
    detector = 0
    while detector + 1 < table.detectors and rates[detector] <= uniform * total:
        detector += 1
    jump(table, detector, segment, search.clock.phase, 1, 0, search.state)
    rescale(search.state, table.rows, 1 / trace_of(table, search.state))
    return detector


def draw(
    Tables tables not None,
    double[::1] state not None,
    start,
    int64_t end,
    double grain,
    double tolerance,
    const double[:, ::1] uniform not None,
    int64_t[::1] numbers not None,
    double[::1] phases not None,
    short[::1] detectors not None,
):
    """Draw counts from the time `start` until the unit `end`, and leave the `state` after the last.

    Each count comes when the trace has fallen to a uniform number, which is found to the `grain`, a power of
    two. It returns the number of counts, or None if a rate is negative beyond the `tolerance`.
    """
    cdef Table *table = &tables.table
    cdef double[:, ::1] room = np.tile(state, (3, 1))
    cdef double[::1] rates = np.empty(table.detectors)
    cdef Search search
    cdef Py_ssize_t count = 0
    cdef Found found = COUNT
    if not (
        state.shape[0] == table.rows
        and uniform.shape[0] == numbers.shape[0] == phases.shape[0] == detectors.shape[0]
        and uniform.shape[1] == 2
    ):
        raise ValueError("mismatched shapes")
    search.table, search.clock, search.end = table, Time(start[0], start[1]), end
    search.state, search.trial, search.beyond = &room[0, 0], &room[1, 0], &room[2, 0]
    search.grain, search.tolerance, search.first_step = grain, tolerance, max(grain, 1.0)
    with nogil:
        while count < numbers.shape[0]:
            found = find_time(&search, 1 - uniform[count, 0])
            if found != COUNT:
                break
            numbers[count], phases[count] = search.clock.number, search.clock.phase
            detectors[count] = <short>find_detector(&search, uniform[count, 1], &rates[0])
            if detectors[count] < 0:
                found = NEGATIVE_RATE
                break
            count += 1
        memcpy(&state[0], search.state, table.rows * sizeof(double))
    tables.check()
    return None if found == NEGATIVE_RATE else count


def register(
    const int64_t[::1] ticks not None,
    const double[::1] fractions not None,
    double dead_time,
    const double[::1] releases not None,
    int64_t end,
):
    """The counts that a detector makes of arrivals at these ticks and fractions, until the tick `end`.

    Count number n fills a trap that empties `releases[n]` after the dead time, unless another count comes
    first. It returns the counts' ticks and fractions, and the arrival behind each, or -1 for an afterpulse;
    or None if there are too few `releases`.
    """
    cdef Py_ssize_t room = releases.shape[0], arrivals = ticks.shape[0], arrival = 0, count = 0
    cdef int64_t[::1] count_ticks = np.empty(room, np.int64)
    cdef double[::1] count_fractions = np.empty(room)
    cdef Py_ssize_t[::1] sources = np.empty(room, np.intp)
    cdef Time last = Time(0, 0), following
    cdef double afterpulse = INFINITY
    if fractions.shape[0] != arrivals:
        raise ValueError("mismatched shapes")
    with nogil:
        while count < room:
            following = Time(ticks[arrival], fractions[arrival]) if arrival < arrivals else Time(end, 0)
            if afterpulse < between(last, following):
                last, sources[count] = later(last, afterpulse), -1
            elif arrival == arrivals:
                break
            else:
                arrival += 1
                if count and between(last, following) < dead_time:
                    continue
                last, sources[count] = following, arrival - 1
            count_ticks[count], count_fractions[count] = last.number, last.phase
            afterpulse, count = dead_time + releases[count], count + 1
    if count == room:
        return None
    return np.asarray(count_ticks)[:count], np.asarray(count_fractions)[:count], np.asarray(sources)[:count]
