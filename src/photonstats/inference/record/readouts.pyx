"""The kernels that evaluate a detector's timing response, and its recovery after a count."""

cimport cython
from libc.math cimport exp
from libc.stdlib cimport calloc, free

# After this many lifetimes a trap is empty, to the last digit of a double.
cdef double EMPTIED = 40


@cython.final
@cython.auto_pickle(False)
cdef class Readouts:
    """A list of `readout.Readout`, in the form that the kernels use."""

    def __cinit__(self, readouts):
        cdef const double[:, ::1] response, recovery, traps
        cdef const double[::1] quantiles
        cdef Readout *own
        self.count, self.owners = len(readouts), list(readouts)
        self.each = <Readout *>calloc(self.count, sizeof(Readout))
        if self.each == NULL:
            raise MemoryError
        for index, (bit, window, states) in enumerate(self.owners):
            own = self.each + <int>index
            response, quantiles = window.response, window.quantiles
            recovery, traps = states.table, states.traps
            if (response.shape[0], recovery.shape[0], traps.shape[0]) != (5, 2, 3) or (
                (window.width and response.shape[1] < 2) or (states.blur and recovery.shape[1] < 2)
            ):
                raise ValueError("mismatched shapes")
            own.bit, own.mean, own.width, own.horizon = bit, window.mean, window.width, window.horizon
            own.cell, own.bins = window.cell, window.bins
            own.dead_time, own.slack, own.blur = states.dead_time, states.slack, states.blur
            own.knots, own.quantile_count = response.shape[1], quantiles.shape[0]
            own.samples, own.trap_count = recovery.shape[1], traps.shape[1]
            own.response = &response[0, 0] if own.knots else NULL
            own.recovery = &recovery[0, 0] if own.samples else NULL
            own.traps = &traps[0, 0] if own.trap_count else NULL
            own.quantiles, own.untrapped = &quantiles[0], 1 - states.traps[0].sum()

    def __dealloc__(self):
        free(self.each)


cdef Integrals integrals(const Readout *readout, double time) noexcept nogil:
    cdef const double *knot = readout.response
    cdef int count = readout.knots, left = count, half
    if time <= knot[0]:
        return Integrals(NULL, 0, 0, 0)
    while left > 1:
        half = left // 2
        knot, left = knot + half * (knot[half] <= time), left - half
    cdef double past = time - knot[0], height = knot[count], slope = knot[2 * count], area = knot[3 * count]
    return Integrals(
        knot,
        height + past * slope,
        area + past * (height + past * slope * 0.5),
        knot[4 * count] + past * (area + past * (height * 0.5 + past * slope * (1.0 / 6))),
    )


cdef bint recover(const Readout *readout, double wait, double *light, double *dark) noexcept nogil:
    # A count that comes `wait` after the last one has the rate light * (that of photons) + dark.
    # `light` is the chance that the detector is awake and has not afterpulsed, and `dark` the density of
    # afterpulses. It returns whether the detector can count at all.
    cdef double since = wait - readout.dead_time, place, full, rate
    cdef const double *sample
    cdef int trap, count = readout.trap_count
    if since < -readout.blur - readout.slack:
        return False
    if readout.blur and since < readout.blur:
        place = max(since / readout.blur + 1, 0) * 0.5 * (readout.samples - 1)
        sample = readout.recovery + min(<int>place, readout.samples - 2)
        place -= sample - readout.recovery
        light[0] = sample[0] + place * (sample[1] - sample[0])
        sample += readout.samples
        dark[0] = sample[0] + place * (sample[1] - sample[0])
        return True
    light[0], dark[0], since = readout.untrapped, 0, max(since - readout.blur, 0)
    for trap in range(count):
        rate = readout.traps[count + trap]
        if rate * since < EMPTIED:
            full = readout.traps[2 * count + trap] * exp(-rate * since)
            light[0], dark[0] = light[0] + full, dark[0] + rate * full
    return True


cdef double no_afterpulse(const Readout *readout, double wait) noexcept nogil:
    # The chance that no afterpulse has come within `wait` of a count.
    cdef double chance = readout.untrapped, since = max(wait - readout.dead_time, 0)
    cdef int trap
    for trap in range(readout.trap_count):
        chance += readout.traps[trap] * exp(-readout.traps[readout.trap_count + trap] * since)
    return chance
