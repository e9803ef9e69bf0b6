"""The numba kernels that carry a state from one time to another, through the tables of `_propagators`.

States are the rows of one array, `vectors`. Whatever moves a row returns the logarithm of a factor that the
row then lacks.
"""

from typing import NamedTuple, cast

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.jit import borrowing, inlined
from .lanes import LANES, Lanes, lane, load, plus, store, zeros

# The rows of `vectors`. For plain integers numba would compile each kernel once a value.
STATE, TRIAL, BEYOND, _WORK, _SUM, ROWS = cast(list[int], np.arange(6))
ZERO = STATE
# How a kernel ends.
GOING, FINISHED, IMPOSSIBLE, NEGATIVE, ASLEEP = range(5)


class Tables(NamedTuple):
    """`matrices[index, block, column, lane]` is the element in row `LANES * block + lane`.

    The jumps come first. The other indices are those for all detectors awake, and each further set of
    detectors lies `stride` higher.
    """

    matrices: Floats
    logs: Floats
    # The phases that bound the segments of a period; none under a constant laser.
    edges: Floats
    # The digit table of a constant segment, or minus the first term of a cell's series.
    segments: Integers
    levels: int
    stride: int
    # The digit table of whole units, and the first leaf of the tree.
    floquet: int
    leaves: int
    # If not 0: for each detector and each last digit of a gap, the jump times that digit's propagator.
    counted: int
    # The bits of a digit, the places below one unit, and the terms of a series, which are 0 if unresolved.
    bits: int
    fine: int
    terms: int


@inlined
def small_product(matrices: Floats, index: int, x: Lanes) -> Lanes:
    """For a single block. Two running sums halve the wait for the result."""
    size, even, odd = matrices.shape[2], zeros(), zeros()
    for column in range(0, LANES, 2):
        if column < size:
            even = plus(even, lane(x, column), load(matrices, index * size + column))
        if column + 1 < size:
            odd = plus(odd, lane(x, column + 1), load(matrices, index * size + column + 1))
    return plus(even, 1.0, odd)


@inlined
def _product(matrices: Floats, index: int, vectors: Floats, source: int, target: int) -> None:
    """vectors[target] = matrices[index] @ vectors[source]"""
    blocks, size = matrices.shape[1:3]
    for block in range(blocks):
        total = zeros()
        for column in range(size):
            total = plus(
                total, vectors[source, column], load(matrices, (index * blocks + block) * size + column)
            )
        store(vectors, target * blocks + block, total)


@inlined
def copy(vectors: Floats, source: int, target: int, factor: float) -> None:
    blocks = vectors.shape[1] // LANES
    for block in range(blocks):
        store(vectors, target * blocks + block, plus(zeros(), factor, load(vectors, source * blocks + block)))


@inlined
def add(vectors: Floats, source: int, target: int, factor: float) -> None:
    blocks = vectors.shape[1] // LANES
    for block in range(blocks):
        place = target * blocks + block
        store(vectors, place, plus(load(vectors, place), factor, load(vectors, source * blocks + block)))


@inlined
def trace_of(vectors: Floats, row: int, levels: int) -> float:
    total = 0.0
    for level in range(levels):
        total += vectors[row, level]
    return total


@inlined
def apply(matrices: Floats, index: int, vectors: Floats, row: int) -> None:
    if matrices.shape[1] == 1:
        store(vectors, row, small_product(matrices, index, load(vectors, row)))
    else:
        _product(matrices, index, vectors, row, _WORK)
        copy(vectors, _WORK, row, 1.0)


@inlined
def _by_digits(
    tables: Tables, digit_table: int, vectors: Floats, row: int, whole: int, fraction: float
) -> float:
    """Across whole + fraction units of a constant drive, digit by digit."""
    digits, scale = (1 << tables.bits) - 1, 0.0
    index = digit_table - 1
    while whole > 0:
        digit = whole & digits
        if digit:
            apply(tables.matrices, index + digit, vectors, row)
            scale += tables.logs[index + digit]
        whole, index = whole >> tables.bits, index + digits
    index, last = digit_table - 1, digit_table - 1 - tables.fine * digits
    while fraction > 0 and index > last:
        fraction, index = fraction * (digits + 1), index - digits
        digit = min(int(fraction), digits)
        if digit:
            apply(tables.matrices, index + digit, vectors, row)
            scale, fraction = scale + tables.logs[index + digit], fraction - digit
    return scale


@borrowing
def _series(tables: Tables, first: int, vectors: Floats, row: int, share: float) -> None:
    """Apply a Chebyshev series of matrices, at this share of its cell."""
    x = 2 * share - 1
    previous, weight = x, 1.0
    copy(vectors, row, _SUM, 0.0)
    for term in range(tables.terms):
        _product(tables.matrices, first + term, vectors, row, _WORK)
        add(vectors, _WORK, _SUM, weight)
        previous, weight = weight, 2 * x * weight - previous
    copy(vectors, _SUM, row, 1.0)


@borrowing
def _within(tables: Tables, offset: int, vectors: Floats, row: int, start: float, stop: float) -> float:
    """From one phase of a period to a later one."""
    edges, scale, count = tables.edges, 0.0, len(tables.segments)
    segment, width = 0, 1
    while width < count:
        width *= 2
    step = width // 2
    while step:
        segment += step * (edges[min(segment + step, count)] <= start)
        step //= 2
    while start < stop:
        left, right, own = edges[segment], edges[segment + 1], tables.segments[segment]
        if start == left and right <= stop:
            # The largest node of the tree that begins here and fits.
            node, span = width + segment, 1
            while node % 2 == 0 and edges[min(segment + 2 * span, count)] <= stop:
                node, span = node // 2, 2 * span
            index = offset + tables.leaves - width + node
            apply(tables.matrices, index, vectors, row)
            scale, segment = scale + tables.logs[index], min(segment + span, count)
        else:
            end = min(right, stop)
            if own > 0:
                scale += _by_digits(tables, offset + own, vectors, row, ZERO, end - start)
            elif tables.terms:
                for first, phase in (tables.terms, start), (0, end):
                    if phase > left:
                        _series(tables, offset - own + first, vectors, row, (phase - left) / (right - left))
            else:
                _product(tables.matrices, offset - own, vectors, row, _WORK)
                add(vectors, _WORK, row, (end - start) / (right - left))
            segment += 1
        start = edges[segment]
    return scale


@borrowing
def advance(
    tables: Tables, offset: int, vectors: Floats, row: int, start: float, whole: int, stop: float
) -> float:
    """From the phase `start` to the phase `stop`, `whole` units later."""
    digit_table = offset + tables.floquet
    if not len(tables.edges):
        if whole == 0 and stop < start:
            return 0.0
        return _by_digits(
            tables, digit_table, vectors, row, whole - (stop < start), stop - start + (stop < start)
        )
    scale = 0.0
    if whole > 0:
        if start > 0:
            scale, whole = _within(tables, offset, vectors, row, start, 1.0), whole - 1
        scale, start = scale + _by_digits(tables, digit_table, vectors, row, whole, 0.0), 0.0
    return scale + _within(tables, offset, vectors, row, start, stop)


class Clock(NamedTuple):
    number: int
    phase: float
