"""The numba kernels that draw counts, from a table or by a search, and that drop those in a dead time."""

from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ..._runtime.jit import borrowing, inlined, kernel
from .table_kernels import (
    BEYOND,
    FINISHED,
    GOING,
    NEGATIVE,
    STATE,
    TRIAL,
    ZERO,
    Clock,
    Tables,
    add,
    advance,
    apply,
    copy,
    trace_of,
)

_BELOW, _TIME, _RATES = range(3)


class Waits(NamedTuple):
    """The distribution of the wait from each source: a level after a count or, last, the first state."""

    # For each source in turn, rows of: the probability of a shorter wait, the wait in ticks, and the running
    # sum of the rates of the outcomes.
    nodes: Floats
    # For each source, the last node at or below each of some evenly spaced probabilities, and its last node.
    guides: Integers
    lasts: Integers
    # The detector of each outcome, and the source that it leaves.
    detectors: Integers
    following: Integers


@kernel
def draw_tabulated(
    waits: Waits,
    source: int,
    number: int,
    phase: float,
    end: int,
    uniform: Floats,
    numbers: Integers,
    phases: Floats,
    detectors: Integers,
) -> tuple[int, int]:
    """Draw counts from the tick `number` + `phase` until `end`. Returns their number, and the last source."""
    nodes, guides, outcomes = waits.nodes, waits.guides, len(waits.detectors)
    total = _RATES + outcomes - 1
    for count in range(len(numbers)):
        goal = uniform[count, 0]
        if goal >= nodes[waits.lasts[source], _BELOW]:
            return count, source
        cell = np.int64(guides[source, int(goal * guides.shape[1])])
        cell += nodes[cell + 1, _BELOW] <= goal
        while nodes[cell + 1, _BELOW] <= goal:
            cell += 1
        area = (goal - nodes[cell, _BELOW]) / (nodes[cell + 1, _BELOW] - nodes[cell, _BELOW])
        # Under a straight line that starts at `height`, area = height share + (1 - height) share^2.
        both = nodes[cell, total] + nodes[cell + 1, total]
        height = 2 * nodes[cell, total] / both if both > 0 else 1.0
        share = 2 * area / (height + sqrt(height * height + 4 * (1 - height) * area)) if area > 0 else 0.0
        phase += nodes[cell, _TIME] + share * (nodes[cell + 1, _TIME] - nodes[cell, _TIME])
        if phase >= end - number:
            return count, source
        number, phase, outcome = number + int(phase), phase - int(phase), 0
        if outcomes > 1:
            mark = uniform[count, 1] * ((1 - share) * nodes[cell, total] + share * nodes[cell + 1, total])
            for column in range(_RATES, total):
                outcome += (1 - share) * nodes[cell, column] + share * nodes[cell + 1, column] <= mark
        # Where one level follows every count, the next draw need not wait for this one.
        source = waits.following[outcome] if len(guides) > 2 else 0
        numbers[count], phases[count], detectors[count] = number, phase, waits.detectors[outcome]
    return len(numbers), source


@inlined
def _try(tables: Tables, vectors: Floats, phase: float, whole: int, stop: float) -> float:
    """The state at a later time, as the trial, and its trace."""
    copy(vectors, STATE, TRIAL, 1.0)
    scale = advance(tables, ZERO, vectors, TRIAL, phase, whole, stop)
    if scale:
        copy(vectors, TRIAL, TRIAL, exp(scale))
    return trace_of(vectors, TRIAL, tables.levels)


@inlined
def _rate(count_rates: Floats, detector: int, vectors: Floats) -> float:
    rate = 0.0
    for place in range(count_rates.shape[1]):
        rate += count_rates[detector, place] * vectors[STATE, place]
    return rate


@borrowing
def draw(
    tables: Tables,
    vectors: Floats,
    count_rates: Floats,
    clock: Clock,
    end: int,
    grain: float,
    tolerance: float,
    uniform: Floats,
    numbers: Integers,
    phases: Floats,
    detectors: Integers,
) -> tuple[int, int]:
    """Draw counts until the unit `end`. Each comes when the trace has fallen to a uniform number.

    Steps double until one goes too far, and are then halved down to the `grain`, a power of two. A rate that
    is negative beyond the `tolerance` ends it. Returns how it ended, and the number of counts.
    """
    number, phase, train = clock.number, clock.phase, len(tables.edges) > 0
    first = max(grain, 1.0)
    for count in range(len(numbers)):
        goal, trace, beyond = 1 - uniform[count, 0], 1.0, 0.0
        # The count comes within `reach` from now.
        step, reach, start = first, inf, number
        while reach > grain:
            if number >= end:
                return FINISHED, count
            if train and phase > 0 and reach == inf:
                span, whole, stop = 1 - phase, 1, 0.0
            else:
                while step >= reach or (step > end - number and step > 1):
                    step /= 2
                span, whole, stop = step, int(step), phase + (step if step < 1 else 0.0)
                whole, stop = whole + int(stop), stop - int(stop)
            later = _try(tables, vectors, phase, whole, stop)
            if later > trace + tolerance:
                return NEGATIVE, count
            if later > goal:
                copy(vectors, TRIAL, STATE, 1.0)
                number, phase, trace, reach = number + whole, stop, later, reach - span
                step *= 2 if reach == inf else 1
            else:
                copy(vectors, TRIAL, BEYOND, 1.0)
                beyond, reach = later, span
        # The next search starts near the length of this wait.
        first = 2 * first if number - start > 2 * first else max(first / 2, grain, 1.0)
        share = (trace - goal) / (trace - beyond) if trace > beyond else 0.0
        copy(vectors, STATE, STATE, 1 - share)
        add(vectors, BEYOND, STATE, share)
        phase += share * reach
        number, phase, total, lowest = number + int(phase), phase - int(phase), 0.0, 0.0
        for k in range(len(count_rates)):
            rate = _rate(count_rates, k, vectors)
            lowest, total = min(lowest, rate), total + max(rate, 0.0)
        if lowest < -tolerance * total or not total > 0:
            return NEGATIVE, count
        detector, passed = -1, 0.0
        while passed <= uniform[count, 1] * total:
            detector += 1
            passed += max(_rate(count_rates, detector, vectors), 0.0)
        apply(tables.matrices, detector, vectors, STATE)
        copy(vectors, STATE, STATE, 1 / trace_of(vectors, STATE, tables.levels))
        numbers[count], phases[count], detectors[count] = number, phase, detector
    return GOING, len(numbers)


@kernel
def awake(ticks: Integers, fractions: Floats, dead_time: float) -> Flags:
    """Which of these arrivals a detector counts. Times are in ticks."""
    counted, last = np.zeros(len(ticks), np.bool_), -1
    for index in range(len(ticks)):
        if last < 0 or ticks[index] - ticks[last] + (fractions[index] - fractions[last]) >= dead_time:
            counted[index], last = True, index
    return counted
