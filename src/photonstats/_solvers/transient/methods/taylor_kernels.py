"""The numba kernels of Taylor steps. A state is a flat series of vectors, block after block.

Terms have the shape (1 or 2, degrees, places): doubles or double-doubles. The states that they add up to are
always double-doubles, so that a slow change keeps its digits.
"""

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ...._numerics.double_double.power_series import (
    add,
    divide,
    divide_series,
    exact_sum,
    multiply,
    needs_centring,
    series_log,
)
from ...._runtime.jit import borrowing, inlined, kernel
from ..series import Columns
from .kernel_settings import Stepping

# No step is so long that its series needs this degree. It only bounds the storage.
_MAX_DEGREE = 120
# Under a constant drive, steps grow while their degree stays below this: in doubles, and in double-doubles.
_BEST_DEGREE = (44, 66)
# They span at most this many intervals of the mesh.
_MAX_SPAN = 24
# The series ends once two terms in a row are below this share of the largest term, in every coordinate. The
# first share is for doubles, and the second for double-doubles.
_NEGLIGIBLE = (2.0**-48, 2.0**-102)
# In that test the state itself counts as a term of this share of its size.
_STATE = 2.0**-16
# Far-off coordinates are reached only by high powers, so the series would never end for all of them. From
# this degree on, the faintest ones are no longer followed to their own precision.
_FAINT_FROM = 16
# Each then counts as at least this share of the largest coordinate in its block.
_FAINT = 2.0**-27
# Terms this small are dropped, before they become subnormal and slow.
_UNDERFLOW = 1e-290


@inlined
def _add_product(
    stepping: Stepping, index: int, x: Floats, low: Floats, total: Floats, extended: bool
) -> None:
    indptr, indices, values, lows = stepping.parts
    first, rows, weight = stepping.products[index, 0], stepping.products[index, 1], stepping.weights[index]
    source, target = np.uintp(stepping.products[index, 2]), np.uintp(stepping.products[index, 3])
    begin = np.uintp(indptr[first])
    for row in range(rows):
        end, place, high, rest = np.uintp(indptr[np.uintp(first + row + 1)]), target + np.uintp(row), 0.0, 0.0
        if extended:
            for entry in range(begin, end):
                column = source + np.uintp(np.uint32(indices[entry]))
                product = multiply((values[entry], lows[entry]), (x[column], low[column]))
                high, error = exact_sum(high, product[0])
                rest += error + product[1]
            scaled = multiply(exact_sum(high, rest), (weight, 0.0))
            total[0, place], total[1, place] = add((total[0, place], total[1, place]), scaled)
        else:
            for entry in range(begin, end):
                high += values[entry] * x[source + np.uintp(np.uint32(indices[entry]))]
            total[0, place] += weight * high
        begin = end


@inlined
def _convolve(drive: Floats, terms: Floats, degree: int, out: Floats) -> None:
    """Write sum_j drive_j terms_(degree-1-j) into `out`. Taking four terms in a pass halves the time."""
    for j in range(0, min(degree, len(drive)), 4):
        at = degree - 1 - j
        a, b, c, d = drive[j], drive[j + 1] * (at > 0), drive[j + 2] * (at > 1), drive[j + 3] * (at > 2)
        w, x, y, z = terms[at], terms[max(at - 1, 0)], terms[max(at - 2, 0)], terms[max(at - 3, 0)]
        for place in range(len(out) if not j or a or b or c or d else 0):
            out[place] = (out[place] if j else 0.0) + (
                (a * w[place] + b * x[place]) + (c * y[place] + d * z[place])
            )


@borrowing
def _expand(stepping: Stepping, drives: Floats, step: float, terms: Floats, blocks: int, work: Floats) -> int:
    """Fill in the terms that follow the first, and return the last degree."""
    length, extended, negligible = terms.shape[2], len(terms) == 2, _NEGLIGIBLE[len(terms) - 1]
    total, largest, driven, ended = work[:2], work[2], work[3:], False
    for place in range(length):
        total[0, place], total[1, place], largest[place] = 0.0, 0.0, _STATE * abs(terms[0, 0, place])
    for degree in range(1, _MAX_DEGREE + 1):
        for part in range(len(drives)):
            _convolve(drives[part], terms[0], degree, driven[part])
        for index in range(len(stepping.products)):
            part = stepping.products[index, 4]
            x = terms[0, degree - 1] if part < 0 else driven[part]
            _add_product(stepping, index, x, terms[-1, degree - 1], total, extended)
        for begin in range(0, length if degree == _FAINT_FROM else 0, length // blocks):
            floor = 0.0
            for place in range(begin, begin + length // blocks):
                floor = max(floor, _FAINT * largest[place])
            for place in range(begin, begin + length // blocks):
                largest[place] = max(largest[place], floor)
        significant, share = 0, divide((step, 0.0), float(degree))
        for place in range(length if extended else 0):
            terms[1, degree, place], total[1, place] = (
                multiply((total[0, place], total[1, place]), share)[1],
                0.0,
            )
        for place in range(length):
            term = total[0, place] * share[0]
            terms[0, degree, place], total[0, place] = 0.0 if abs(term) < _UNDERFLOW else term, 0.0
            largest[place] = max(largest[place], abs(term))
            significant += abs(term) > negligible * largest[place]
        if ended and not significant and degree >= drives.shape[1] // 2:
            return degree
        ended = not significant
    return _MAX_DEGREE


@borrowing
def _sum_terms(terms: Floats, last: int, time: float, step: float, change: Floats) -> None:
    """The change after `time`, by Horner's rule."""
    share, length = divide((time, 0.0), step), change.shape[1]
    for place in range(length):
        change[0, place] = change[1, place] = 0.0
    for degree in range(last, 0, -1):
        for place in range(length if len(terms) == 1 else 0):
            change[0, place] = (change[0, place] + terms[0, degree, place]) * share[0]
        for place in range(length if len(terms) == 2 else 0):
            inner = add(
                (change[0, place], change[1, place]), (terms[0, degree, place], terms[1, degree, place])
            )
            change[0, place], change[1, place] = multiply(inner, share)


@borrowing
def _write(out: DoubleDoubles, target: int, x: DoubleDoubles, column: int, change: Floats) -> None:
    for place in range(change.shape[1]):
        before = x[0, place, column], x[1, place, column]
        out[0, place, target], out[1, place, target] = add(before, (change[0, place], change[1, place]))


@kernel
def _centre(x: DoubleDoubles, log: DoubleDoubles) -> None:
    """Move the first column's trace into the logarithm of every column, once that is needed."""
    blocks, columns = x.shape[1], x.shape[3]
    if x[0, 0, 0, 0] != 1 or (
        log[0, 1, 0] == 0 and not needs_centring(x[0, 1, 0, 0], x[0, -1, 0, 0], blocks)
    ):
        return
    trace = np.empty((2, blocks, columns))
    for block in range(blocks):
        for column in range(columns):
            trace[0, block, column], trace[1, block, column] = x[0, block, 0, 0], x[1, block, 0, 0]
    gain = series_log(trace)
    divide_series(x, gain)
    for block in range(blocks):
        for column in range(columns):
            before = log[0, block, column], log[1, block, column]
            log[0, block, column], log[1, block, column] = add(before, (gain[0, block, 0], gain[1, block, 0]))


@kernel
def march(
    stepping: Stepping, state: Columns, out: Columns, step: int, end: int, span: int
) -> tuple[int, int]:
    """Take `state`, in place, from the edge `step` to `end` or just past it, `span` edges at a time.

    Returns the edge and the span that were reached, and fills the columns of `out` whose times have passed.
    """
    (blocks, size, columns), edges, times = state.x.shape[1:], stepping.edges, stepping.times
    x, out_x = state.x.reshape(2, blocks * size, -1), out.x.reshape(2, blocks * size, -1)
    terms = np.empty((1 + stepping.extended, _MAX_DEGREE + 1, blocks * size))
    work, first = np.empty((3 + stepping.drives.shape[1], blocks * size)), 0
    while first < len(times) and times[first] <= edges[step]:
        first += 1
    while step < end:
        following, stop, highest = min(step + span, len(edges) - 1), first, 0
        length, drives = edges[following] - edges[step], stepping.drives[min(step, len(stepping.drives) - 1)]
        while stop < len(times) and times[stop] <= edges[following]:
            stop += 1
        for column in range(columns):
            for part in range(len(terms)):
                for place in range(blocks * size):
                    terms[part, 0, place] = x[part, place, column]
            last = _expand(stepping, drives, length, terms, blocks, work)
            for due in range(first, stop):
                target = stepping.targets[due]
                if stepping.origins[target] == column:
                    _sum_terms(terms, last, times[due] - edges[step], length, work)
                    _write(out_x, target, x, column, work)
                    for block in range(blocks):
                        out.log[0, block, target] = state.log[0, block, column]
                        out.log[1, block, target] = state.log[1, block, column]
            _sum_terms(terms, last, length, length, work)
            _write(x, column, x, column, work)
            highest = max(highest, last)
        first, step, best = stop, following, _BEST_DEGREE[len(terms) - 1]
        if not len(drives):
            span = min(span + 1, _MAX_SPAN) if highest < best else max(span - (highest > best + 6), 1)
        if stepping.centred:
            _centre(state.x, state.log)
    return step, span
