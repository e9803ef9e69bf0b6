"""The forward pass: the kernel that takes a state through a record, and sums its log-likelihood."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, log
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from photonstats._solvers.transient.tables.kernels cimport (
    Table, Tables, Time, between, later, rescale, trace_of
)
from photonstats._solvers.transient.tables.tape cimport Tape
from photonstats.inference.record.lone_counts cimport LoneCounts, lone_counts
from photonstats.inference.record.paths cimport (
    MOST_BITS, MOST_OPEN, Context, Path, add_count, close_windows, move, numbers_in
)
from photonstats.inference.record.readouts cimport Readout, Readouts, no_afterpulse, recover


cpdef enum Outcome:
    # How a stretch of counts ended: well, or at a count that has no chance, that has a negative
    # probability, or that comes within its detector's dead time.
    POSSIBLE
    IMPOSSIBLE
    NEGATIVE
    ASLEEP

# The state is scaled back to 1 when its size leaves the range from this number to its inverse.
cdef double FAINT = 1e-30
# The multiples of this number, modulo 1, are spread as evenly as can be.
cdef double GOLDEN_SECTION = 0.6180339887498949


# What is remembered of a detector's last count.
cdef struct LastCount:
    bint happened
    Time time


@cython.final
@cython.auto_pickle(False)
cdef class Forward:
    """One pass through a record, from `state` at the time `start`.

    The log-likelihood of each `block` counts, given the earlier ones, goes to `sums`. The events are at the
    times (`event_numbers`, `event_phases`), which ascend. An event switches the detectors of its `event_bits`
    off or on again; one with no bits is a mark, at which the state is copied to `marked_states`. With a
    `tape`, the maps are noted there, `marked_places` are its lengths at the marks, and nothing is summed.
    The `scales` are an `observation.Scales`.
    """

    cdef Context context
    cdef Path path
    # A copy of the path, on which questions about the near future are tried out.
    cdef Path probe
    cdef double *probe_states
    cdef Tables tables
    cdef Readouts readouts
    cdef LoneCounts lone
    cdef object owners
    cdef LastCount *last
    # What turns each detector's density of afterpulses into the units of its stored counter.
    cdef double[::1] dark_factors
    cdef bint jittered
    # The furthest that any detector's window reaches before and after its count's mean time.
    cdef double reach_before
    cdef double reach_after
    # A time by which all windows so far have closed. It moves smoothly with the jitter and the delay.
    cdef Time horizon
    cdef const int64_t[::1] event_numbers
    cdef const double[::1] event_phases
    cdef const int64_t[::1] event_bits
    cdef Py_ssize_t event
    cdef Py_ssize_t marks_due
    cdef double[:, ::1] states_at_marks
    cdef Py_ssize_t[::1] places_at_marks
    cdef double[::1] block_sums
    cdef int64_t block
    cdef int64_t block_index
    cdef int64_t left_in_block
    # Waits are timed from `watched_from`, where the log-probability of the record was `watched_log`.
    cdef Time watched_from
    cdef double watched_log
    # If this is a number, waits are timed only in whole periods from this phase, and `spread` places each
    # within its period.
    cdef double quiet_phase
    cdef double spread
    cdef readonly Py_ssize_t marked
    cdef readonly object sums, marked_states, marked_places
    # The number of counts that came so near the end of a dead time that jitter blurs which was first.
    cdef readonly double blurred_wakes

    def __cinit__(
        self,
        Tables tables not None,
        Readouts readouts not None,
        scales,
        state,
        start,
        const int64_t[::1] event_numbers not None,
        const double[::1] event_phases not None,
        const int64_t[::1] event_bits not None,
        int64_t block,
        Py_ssize_t blocks,
        Tape tape,
    ):
        cdef Table *table = &tables.table
        cdef const Readout *readout
        cdef int index, bits = (<object>table.sets - 1).bit_length()
        if not (
            readouts.count == table.detectors
            and bits <= MOST_BITS
            and max([readouts.each[index].bit for index in range(readouts.count)]) < bits
            and event_numbers.shape[0] == event_phases.shape[0] == event_bits.shape[0]
            and not (np.asarray(event_bits) >> bits).any()
            and min(block, blocks) > 0
        ):
            raise ValueError("mismatched shapes")
        self.last = <LastCount *>calloc(readouts.count, sizeof(LastCount))
        if self.last == NULL:
            raise MemoryError
        self.dark_factors = np.empty(readouts.count)
        for index in range(readouts.count):
            readout = readouts.each + index
            self.dark_factors[index] = exp(-table.jump_logs[index]) / scales.unit
            self.jittered |= readout.width > 0
            self.reach_before = max(self.reach_before, readout.mean)
            self.reach_after = max(self.reach_after, readout.horizon - readout.mean)

        vectors = max((1 if tape is None else table.size) << MOST_OPEN, 2 * table.size)
        cdef double[:, :, ::1] room = np.empty((6, vectors if self.jittered else 2, table.rows))
        np.asarray(room)[0, 0] = tables.vector(state)
        self.tables, self.readouts, self.owners = tables, readouts, (room, tape)
        self.context.table, self.context.readouts, self.context.bits = table, readouts.each, bits
        self.path.states, self.probe_states = &room[0, 0, 0], &room[1, 0, 0]
        self.context.held = &room[2, 0, 0]
        for index in range(3):
            self.context.trials[index] = &room[3 + index, 0, 0]
        self.path.clock = self.horizon = self.watched_from = Time(start[0], start[1])
        self.path.columns, self.path.steps = 1, NULL if tape is None else &tape.steps
        for index in range(bits):
            self.path.wakes[index] = self.path.clock
        self.context.brief = scales.brief
        self.quiet_phase = NAN if scales.quiet_phase is None else scales.quiet_phase
        self.lone = lone_counts(&self.context)

        self.event_numbers, self.event_phases, self.event_bits = event_numbers, event_phases, event_bits
        marks = np.count_nonzero(np.asarray(event_bits) == 0)
        self.states_at_marks = self.marked_states = np.empty((marks, table.size))
        self.places_at_marks = self.marked_places = np.empty(marks, np.intp)
        self.block_sums = self.sums = np.zeros(blocks)
        self.block = self.left_in_block = block

    def __dealloc__(self):
        free(self.last)

    @property
    def error(self):
        """The sum of the estimated relative errors of those integrals over jitter that were not resolved."""
        return self.path.error

    def follow(
        self,
        const int64_t[::1] numbers not None,
        const double[::1] phases not None,
        const short[::1] detectors not None,
        double[::1] survivals not None,
        double[:, ::1] shares not None,
    ):
        """Take in these counts, and return the `Outcome` and the place of the count that it concerns.

        The times are those at which the counts' windows open. There are no `phases` if all would be zero.
        Unless they are empty, `survivals` get the chance that each wait had of lasting so long, and `shares`
        the chance of each detector.
        """
        cdef Py_ssize_t count = numbers.shape[0], place = 0
        cdef bint phased = phases.shape[0] > 0, observed = survivals.shape[0] > 0
        cdef Time time, following
        cdef Outcome outcome = POSSIBLE
        if (
            count != detectors.shape[0]
            or (phased and count != phases.shape[0])
            or (observed and (len(survivals), *np.shape(shares)) != (count, count, self.readouts.count))
        ):
            raise ValueError("mismatched shapes")
        if count and not 0 <= np.min(detectors) <= np.max(detectors) < self.readouts.count:
            raise IndexError("no such detector")
        with nogil:
            self.context.table.steps = NULL if self.path.open else self.path.steps
            for place in range(count):
                time = following = Time(numbers[place], phases[place] if phased else 0)
                if place + 1 < count:
                    following = Time(numbers[place + 1], phases[place + 1] if phased else 0)
                if self.marks_due or self.event < self.event_bits.shape[0]:
                    self.pass_events(time, &following)
                if observed:
                    survivals[place] = self.observe(detectors[place], time, &shares[place, 0])
                outcome = self.take(detectors[place], time, following)
                if outcome != POSSIBLE:
                    break
                if observed:
                    self.watch(detectors[place])
            self.context.table.steps = NULL
        self.tables.check()
        return outcome, place

    def finish(self, end):
        """Go on to the time `end` with no count, or past the last window, and return the `Outcome`."""
        cdef Time stop = Time(end[0], end[1])
        cdef Outcome outcome
        with nogil:
            self.context.table.steps = NULL if self.path.open else self.path.steps
            if between(self.horizon, stop) > 0:
                self.horizon = stop
            stop = self.horizon
            self.pass_events(self.horizon, &stop)
            move(&self.context, &self.path, self.horizon)
            self.mark()
            self.context.table.steps = NULL
            outcome = self.normalise()
            self.settle()
        self.tables.check()
        return outcome

    cdef inline Outcome take(self, int detector, Time opened, Time following) noexcept nogil:
        # One count. Nothing else happens before `following`.
        cdef const Readout *readout = self.context.readouts + detector
        cdef double light = 1, dark = 0
        cdef Time horizon = opened
        if readout.dead_time or readout.trap_count:
            if not self.factors(detector, opened, &light, &dark):
                return ASLEEP
            self.last[detector] = LastCount(True, opened)
            self.blurred_wakes += light * max(1 - light / readout.untrapped, 0)
        if self.jittered:
            self.add(&self.path, detector, opened, light, dark, following)
            horizon = later(opened, readout.horizon)
            horizon = horizon if between(self.horizon, horizon) > 0 else self.horizon
        else:
            add_count(&self.context, &self.path, detector, opened, light, dark)
        self.horizon = horizon
        cdef Outcome outcome = self.normalise()
        self.left_in_block -= 1
        if not self.left_in_block:
            self.settle()
            self.block_index, self.left_in_block = self.block_index + 1, self.block
        return outcome

    cdef inline bint factors(self, int detector, Time opened, double *light, double *dark) noexcept nogil:
        # What the detector's last count does to the jump of one at this time. See `recover`.
        light[0], dark[0] = 1, 0
        if not self.last[detector].happened:
            return True
        cdef double wait = between(self.last[detector].time, opened)
        if not recover(self.context.readouts + detector, wait, light, dark):
            return False
        dark[0] *= self.dark_factors[detector]
        return True

    cdef inline void add(
        self, Path *path, int detector, Time opened, double light, double dark, Time following
    ) noexcept nogil:
        # A count that may have jitter. Windows that end before `following` are closed.
        if path.open:
            close_windows(&self.context, path, opened)
        if not self.lone.cross(path, detector, opened, light, dark, following):
            add_count(&self.context, path, detector, opened, light, dark)
            close_windows(&self.context, path, following)

    cdef inline Outcome normalise(self) noexcept nogil:
        cdef Path *path = &self.path
        cdef double size = 0
        cdef Py_ssize_t place
        if path.open:
            for place in range(numbers_in(&self.context, path)):
                size += fabs(path.states[place])
        else:
            size = trace_of(self.context.table, path.states)
        if not FAINT < size < 1 / FAINT:
            if not size > 0:
                return NEGATIVE if size < 0 else IMPOSSIBLE
            rescale(path.states, numbers_in(&self.context, path), 1 / size)
            path.scale += log(size)
        return POSSIBLE

    cdef void pass_events(self, Time until, Time *following) noexcept nogil:
        # Take in the events up to `until`, and bring `following` forward to the next event after that.
        cdef Time time
        while True:
            self.mark()
            if self.event == self.event_bits.shape[0]:
                break
            time = Time(self.event_numbers[self.event], self.event_phases[self.event])
            if between(time, until) < 0:
                if between(time, following[0]) > 0:
                    following[0] = time
                break
            close_windows(&self.context, &self.path, time)
            self.mark()
            move(&self.context, &self.path, time)
            self.path.shut ^= <int>self.event_bits[self.event]
            self.marks_due += self.event_bits[self.event] == 0
            self.event += 1
        close_windows(&self.context, &self.path, until)
        self.mark()

    cdef inline void mark(self) noexcept nogil:
        # A mark within a window has to wait until the emitter has a single state again.
        cdef size_t size = self.context.table.size * sizeof(double)
        while self.marks_due and not self.path.open:
            memcpy(&self.states_at_marks[self.marked, 0], self.path.states, size)
            self.places_at_marks[self.marked] = 0 if self.path.steps == NULL else self.path.steps.count
            self.marked, self.marks_due = self.marked + 1, self.marks_due - 1

    cdef inline Path *copied(self) noexcept nogil:
        self.probe = self.path
        self.probe.states = self.probe_states
        memcpy(self.probe_states, self.path.states, numbers_in(&self.context, &self.path) * sizeof(double))
        return &self.probe

    cdef inline double no_afterpulse_by(self, int detector, Time time) noexcept nogil:
        cdef const Readout *readout = self.context.readouts + detector
        if not self.last[detector].happened:
            return 1
        return no_afterpulse(readout, between(self.last[detector].time, time) - readout.mean)

    cdef double log_probability(self, Path *probe, Time time) noexcept nogil:
        # That of the counts since the last block, and of no further count until `time`.
        cdef int detector
        move(&self.context, probe, time)
        cdef double chance = trace_of(self.context.table, probe.states)
        for detector in range(self.readouts.count):
            chance *= self.no_afterpulse_by(detector, time)
        return probe.scale + log(chance)

    cdef void settle(self) noexcept nogil:
        # End a block at the horizon. Its sum is then a smooth function of the parameters, whichever way
        # its windows overlap with later ones. If its counts are impossible alone, the next block takes them.
        if self.path.steps != NULL:
            return
        cdef double value = self.log_probability(self.copied(), self.horizon)
        if fabs(value) < INFINITY:
            self.block_sums[min(self.block_index, self.block_sums.shape[0] - 1)] += value
            self.path.scale, self.watched_log = self.path.scale - value, self.watched_log - value

    cdef double log_unseen(self, int detector, Time time) noexcept nogil:
        # The log-probability that no count has been seen by this mean time: an average over the jitter.
        cdef const Readout *readout = self.context.readouts + detector
        cdef Path *probe = self.copied()
        cdef double first = self.log_probability(probe, later(time, readout.quantiles[0])), total = 1
        cdef int node
        for node in range(1, readout.quantile_count):
            total += exp(self.log_probability(probe, later(time, readout.quantiles[node])) - first)
        return first + log(total / readout.quantile_count)

    cdef inline Time period_before(self, Time time) noexcept nogil:
        return Time(time.number - (time.phase < self.quiet_phase), self.quiet_phase)

    cdef double survival(self, int detector, Time time) noexcept nogil:
        # The chance that the wait had of lasting until this mean time.
        if not self.quiet_phase >= 0:
            return min(exp(self.log_unseen(detector, time) - self.watched_log), 1.0)
        # An average over a few errors cannot follow a sharp pulse. A value between those at the ends of the
        # count's period is uniform too, if it is chosen without regard to the record.
        cdef Time start = self.period_before(time), end = Time(start.number + 1, start.phase)
        cdef double before = exp(self.log_unseen(detector, start) - self.watched_log)
        cdef double after = exp(self.log_unseen(detector, end) - self.watched_log)
        self.spread += GOLDEN_SECTION - (self.spread + GOLDEN_SECTION >= 1)
        return min(before + self.spread * (after - before), 1.0)

    cdef void watch(self, int detector) noexcept nogil:
        # Start to time the next wait, as soon as a count could no longer overlap with the earlier ones.
        cdef const Readout *readout = self.context.readouts + detector
        self.watched_from = later(self.horizon, self.reach_before)
        if readout.blur and self.readouts.count == 1:
            self.watched_from = later(self.watched_from, readout.dead_time)
        if self.quiet_phase >= 0:
            self.watched_from = self.period_before(self.watched_from)
            self.watched_from.number += 1
        self.watched_log = self.log_unseen(detector, self.watched_from)

    cdef double observe(self, int detector, Time opened, double *shares) noexcept nogil:
        # Before a count is taken in: the chance of each detector at its time, and that of so long a wait.
        cdef Time time = later(opened, self.context.readouts[detector].mean), own
        cdef Time end = later(time, self.reach_after)
        cdef double light, dark, total = 0, reference = NAN
        cdef int other, bit
        cdef Path *probe
        if between(self.watched_from, time) < 0:
            for other in range(self.readouts.count):
                shares[other] = NAN
            return NAN
        if not self.jittered:
            move(&self.context, &self.path, time)
        for other in range(self.readouts.count):
            own, bit = later(time, -self.context.readouts[other].mean), self.context.readouts[other].bit
            own, shares[other] = opened if other == detector else own, 0
            if self.readouts.count == 1:
                shares[other] = 1
            elif self.factors(other, own, &light, &dark) and not (bit >= 0 and self.path.shut >> bit & 1):
                probe = self.copied()
                self.add(probe, other, own, light, dark, end)
                move(&self.context, probe, end)
                reference = probe.scale if reference != reference else reference
                shares[other] = exp(probe.scale - reference) * trace_of(self.context.table, probe.states)
                shares[other] /= self.no_afterpulse_by(other, time)
            total += shares[other]
        rescale(shares, self.readouts.count, 1 / total)
        return self.survival(detector, time)
