"""The numba kernels that take a state through the counts of a record, and sum its log-likelihood."""

from math import exp, log
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.jit import borrowing, inlined
from .lanes import LANES, Lanes, lane, load, plus, store, zeros
from .table_kernels import (
    ASLEEP,
    GOING,
    IMPOSSIBLE,
    NEGATIVE,
    STATE,
    Clock,
    Tables,
    advance,
    apply,
    copy,
    small_product,
    trace_of,
)

# The state is scaled back to a trace of 1 from this size, or from its inverse.
_FAINT = 1e-30
# It cannot underflow from there within this many counts.
_UNCHECKED = 8


class Blindness(NamedTuple):
    """For each detector, in units: its dead time, how much earlier a count may seem to come, and how long
    it is still blind. While it is, its `flags` is part of the number of the set of tables."""

    dead_time: Floats
    slack: Floats
    remaining: Floats
    flags: Integers


@borrowing
def follow(
    tables: Tables,
    vectors: Floats,
    clock: Clock,
    blindness: Blindness,
    numbers: Integers,
    phases: Floats,
    detectors: Integers,
    done: int,
    block: int,
    sums: Floats,
    survivals: Floats,
) -> tuple[int, int]:
    """Take the state through these counts, of which `done` came before; a negative detector counts nothing.

    The log-likelihood of each `block` counts is added to `sums`. If `survivals` has room, it gets the
    probability of no count in each gap. Returns how it ended, and at which count.
    """
    number, phase, levels, remaining = clock.number, clock.phase, tables.levels, blindness.remaining
    scale, place, left, asleep = 0.0, done // block, block - done % block, 0
    for k in range(len(remaining)):
        asleep += blindness.flags[k] * (remaining[k] > 0)
    trace = 1.0
    for count in range(len(numbers)):
        detector, stop, decay = detectors[count], phases[count] if len(phases) else 0.0, 0.0
        while asleep:
            gap = step = max(numbers[count] - number + (stop - phase), 0.0)
            for k in range(len(remaining)):
                if 0 < remaining[k] < step:
                    step = remaining[k]
            if step < gap:
                whole = min(int(phase + step), numbers[count] - number)
                woken = phase + step - whole
                decay += advance(tables, asleep * tables.stride, vectors, STATE, phase, whole, woken)
                number, phase = number + whole, woken
            for k in range(len(remaining)):
                if remaining[k] > 0:
                    remaining[k] -= step
                    asleep -= blindness.flags[k] * (remaining[k] <= 0 and step < gap)
            if step == gap:
                break
        decay += advance(tables, asleep * tables.stride, vectors, STATE, phase, numbers[count] - number, stop)
        number, phase, scale = numbers[count], stop, scale + decay
        if len(survivals):
            survivals[count] = exp(decay) * trace_of(vectors, STATE, levels) / trace
        if detector >= 0:
            apply(tables.matrices, detector, vectors, STATE)
            scale += tables.logs[detector]
            if remaining[detector] > blindness.slack[detector]:
                return ASLEEP, count
            remaining[detector], asleep = blindness.dead_time[detector], 0
            for k in range(len(remaining)):
                asleep += blindness.flags[k] * (remaining[k] > 0)
        trace, left = trace_of(vectors, STATE, levels), left - 1
        if not (_FAINT < trace < 1 / _FAINT and left and count + 1 < len(numbers)):
            if not trace > 0:
                return NEGATIVE if trace < 0 else IMPOSSIBLE, count
            sums[place] += scale + log(trace)
            copy(vectors, STATE, STATE, 1 / trace)
            scale, trace = 0.0, 1.0
            if not left:
                place, left = place + 1, block
    return GOING, len(numbers)


@inlined
def _counted(
    tables: Tables, x: Lanes, numbers: Integers, detectors: Integers, count: int
) -> tuple[Lanes, float]:
    """The state after the next count, and the logarithm of the factor that it lacks."""
    # Unsigned indices spare numba the test for negative ones.
    gap, digits = numbers[np.uint64(count)] - numbers[np.uint64(count - 1)], (1 << tables.bits) - 1
    last = tables.counted + (detectors[np.uint64(count)] << tables.bits) + (gap & digits)
    index, scale = tables.floquet - 1, tables.logs[np.uint64(last)]
    while gap > digits:
        gap, index = gap >> tables.bits, index + digits
        if gap & digits:
            x = small_product(tables.matrices, index + (gap & digits), x)
            scale += tables.logs[np.uint64(index + (gap & digits))]
    return small_product(tables.matrices, last, x), scale


@inlined
def _rescaled(x: Lanes, scale: float, levels: int, due: bool) -> tuple[Lanes, float]:
    trace = 0.0
    for level in range(LANES):
        trace += lane(x, level) if level < levels else 0.0
    if due or not _FAINT < trace < 1 / _FAINT:
        return plus(zeros(), 1 / trace, x), scale + log(trace)
    return x, scale


@borrowing
def follow_two(
    tables: Tables,
    states: Floats,
    numbers: Integers,
    detectors: Integers,
    starts: Integers,
    length: int,
    done: int,
    block: int,
    sums: Floats,
) -> None:
    """Take two `states` through `length` counts each, where the tables have `counted`.

    They never leave their registers, and one moves while the other waits for its last product. Each has a row
    of `sums`, from the block of its first count on.
    """
    x, y, first, second, end = load(states, 0), load(states, 1), starts[0], starts[1], starts[0] + length
    x_left, y_left = block - (done + first) % block, block - (done + second) % block
    x_place, y_place, x_scale, y_scale = 0, 0, 0.0, 0.0
    while first < end:
        run = min(_UNCHECKED, x_left, y_left, end - first)
        for step in range(run):
            x, x_gain = _counted(tables, x, numbers, detectors, first + step)
            y, y_gain = _counted(tables, y, numbers, detectors, second + step)
            x_scale, y_scale = x_scale + x_gain, y_scale + y_gain
        first, second, x_left, y_left = first + run, second + run, x_left - run, y_left - run
        x, x_scale = _rescaled(x, x_scale, tables.levels, x_left == 0 or first == end)
        y, y_scale = _rescaled(y, y_scale, tables.levels, y_left == 0 or first == end)
        if x_left == 0 or first == end:
            sums[0, x_place], x_place, x_left, x_scale = x_scale, x_place + 1, block, 0.0
        if y_left == 0 or first == end:
            sums[1, y_place], y_place, y_left, y_scale = y_scale, y_place + 1, block, 0.0
    store(states, 0, x)
    store(states, 1, y)
