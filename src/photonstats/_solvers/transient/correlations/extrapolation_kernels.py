"""The numba kernels of `extrapolation.py`.

The rows of x are those of Re Z + Im Z, then rho, rho_0 and rho_1, and last the integrals: <n>,
<n (n - 1)> / 2, 1 - p_0, the number of photons in the fields, and half the integral of |G|^2.
"""

import numpy as np

from ...._arrays import Floats, Integers
from ...._runtime.jit import inlined, kernel

# L with the laser off and its driven parts, J, the halves of the fields, and the number of levels.
Operators = tuple[Floats, Floats, Floats, int]
# The places of the elements of the first three, the two functionals of `_readout`, and room for y.
_Work = tuple[Integers, Integers, Integers, Floats, Floats, Floats]

# A step is taken in 2, 4, ... parts, in up to this many ways. The drive is needed at these shares of it.
_COLUMNS = 8
SHARES = np.concatenate([[0], *(np.arange(1, 2 * k) / (2 * k) for k in range(1, _COLUMNS + 1))])
# Under a smooth drive, a step is done once two orders differ by no more than this.
_SETTLED = 1e-14
# The afterglow begins with this many radians and terms. Doubles last for the first number of doublings, and
# the second shows whether any light comes later.
_FIRST_RADIANS, _TERMS, _TRUSTED, _DOUBLINGS = 0.25, 14, 21, 56


@inlined
def _add_product(out: Floats, first: Floats, second: Floats) -> None:
    """out += first @ second, where `first` has many zeros."""
    for i in range(first.shape[0]):
        for k in range(first.shape[1]):
            factor = first[i, k]
            if factor != 0:
                for j in range(second.shape[1]):
                    out[i, j] += factor * second[k, j]


@kernel
def _readout(halves: Floats, levels: int) -> tuple[Floats, Floats]:
    """The photon rate as a functional of rho, and the sum of |G|^2 as one of Re Z + Im Z."""
    size = halves.shape[1]
    traces, rate, weights = np.zeros((len(halves), size)), np.zeros((1, size)), np.zeros((size, size))
    for half in range(len(halves)):
        _add_product(traces[half : half + 1], np.ones((1, levels)), halves[half])
        _add_product(rate, traces[half : half + 1], halves[half])
    _add_fields(weights, traces)
    return rate[0], weights


@inlined
def _add_fields(out: Floats, halves: Floats) -> None:
    """out += the real and imaginary part of y y^dagger, for each y = h + i k."""
    for h in range(0, len(halves), 2):
        for i in range(halves.shape[1]):
            plus, minus = halves[h + 1, i] + halves[h, i], halves[h + 1, i] - halves[h, i]
            for j in range(halves.shape[1]):
                out[i, j] += plus * halves[h, j] + minus * halves[h + 1, j]


@inlined
def _add_slope(
    out: Floats, x: Floats, length: float, drives: Floats, operators: Operators, work: _Work
) -> None:
    """out += length dx/dt."""
    (parts, counter, halves, levels), (elements, jumps, emitted, rate, weights, y) = operators, work
    size = len(counter)
    for entry in range(len(elements)):
        part, i, k = elements[entry, 0], elements[entry, 1], elements[entry, 2]
        value = length * parts[part, i, k] * (drives[part - 1] if part else 1.0)
        for j in range(size):
            out[i, j] += value * x[k, j]
        for j in range(size + 3):
            out[j, i] += value * x[j, k]
    for entry in range(len(jumps)):
        i, k = jumps[entry, 0], jumps[entry, 1]
        value = length * counter[i, k]
        out[size + 1, i] -= value * x[size + 1, k]
        out[size + 2, i] += value * x[size, k]
        if i < levels:
            out[size + 3, 0] += value * x[size, k]
            out[size + 3, 1] += value * x[size + 2, k]
            out[size + 3, 2] += value * x[size + 1, k]
    y.fill(0.0)
    root, photons, overlap = np.sqrt(length), 0.0, 0.0
    for entry in range(len(emitted)):
        half, i, k = emitted[entry, 0], emitted[entry, 1], emitted[entry, 2]
        y[half, i] += root * halves[half, i, k] * x[size, k]
    _add_fields(out, y)
    for i in range(size):
        photons += rate[i] * x[size, i]
        for j in range(size):
            overlap += weights[i, j] * x[i, j]
    out[size + 3, 3] += length * photons
    out[size + 3, 4] += length * overlap


@kernel
def extrapolate(operators: Operators, drives: Floats, step: float, x: Floats, smooth: bool) -> float:
    """Advance x in place, and estimate its error. `drives` has the shape (steps, times, driven parts)."""
    parts, counter, halves, levels = operators
    (rate, weights), y, error = _readout(halves, levels), np.zeros((len(halves), len(counter))), 0.0
    work = np.argwhere(parts), np.argwhere(counter), np.argwhere(halves), rate, weights, y
    table, first, now, before = np.zeros((_COLUMNS, x.size)), x.copy(), x.copy(), x.copy()
    start, slope, even, odd = x.reshape(-1), first.reshape(-1), before.reshape(-1), now.reshape(-1)
    for interval in range(len(drives)):
        first.fill(0.0)
        _add_slope(first, x, step, drives[interval, 0], operators, work)
        time, change = 1, 0.0
        for column in range(_COLUMNS):
            count = 2 * column + 2
            for i in range(x.size):
                even[i], odd[i] = start[i], start[i] + slope[i] / count
            for part in range(1, count):
                target, source = (before, now) if part % 2 else (now, before)
                _add_slope(target, source, 2 * step / count, drives[interval, time], operators, work)
                time += 1
            # Neville's scheme, in place: row 0 ends as the highest order.
            for i in range(x.size):
                table[column, i] = even[i]
            for row in range(column - 1, -1, -1):
                factor = 1 / (((column + 1) / (row + 1)) ** 2 - 1)
                for i in range(x.size):
                    table[row, i] = table[row + 1, i] + factor * (table[row + 1, i] - table[row, i])
            change = 0.0
            for i in range(x.size):
                change = max(change, abs(table[0, i] - table[1, i]))
            if smooth and column > 1 and change <= _SETTLED:
                break
        for i in range(x.size):
            start[i] = table[0, i]
        error += change
    return error


@kernel
def _integrals(left: Floats, source: Floats, right: Floats, step: float) -> Floats:
    """Of exp(left t) source exp(right t), over the trusted doublings of `step` and over all."""
    size = len(source)
    found, term, work = np.zeros((2, size, size)), source * step, np.zeros((size, size))
    maps, total, generators = np.zeros((2, size, size)), found[1], (left.copy(), right.copy())
    for order in range(_TERMS):
        work.fill(0.0)
        _add_product(work, generators[0], term)
        _add_product(work, term, generators[1])
        for i, j in np.ndindex(size, size):
            total[i, j] += term[i, j]
            term[i, j] = work[i, j] * step / (order + 2)
    for side in range(2):
        for order in range(_TERMS, -1, -1):
            work.fill(0.0)
            _add_product(work, generators[side], maps[side])
            for i, j in np.ndindex(size, size):
                maps[side, i, j] = (i == j) + work[i, j] * step / (order + 1)
    for doubling in range(_DOUBLINGS):
        work.fill(0.0)
        _add_product(work, maps[0], total)
        _add_product(total, work, maps[1])
        for side in range(2):
            work.fill(0.0)
            _add_product(work, maps[side], maps[side])
            for i, j in np.ndindex(size, size):
                maps[side, i, j] = work[i, j]
                found[0, i, j] = total[i, j] if doubling < _TRUSTED else found[0, i, j]
    return found


@kernel
def afterglow(operators: Operators, x: Floats) -> Floats:
    """The five integrals with the laser off from now on: over the trusted doublings, and over all."""
    parts, counter, halves, levels = operators
    (rate, weights), size, dark = _readout(halves, levels), len(counter), parts[0]
    rows, outer = np.zeros((size, size)), np.zeros((size, size))
    norm, nothing, adjoint, uncounted = 0.0, np.zeros((size, size)), dark.T.copy(), dark - counter
    for i in range(size):
        column, rows[1, i] = 0.0, rate[i]
        for j in range(size):
            column += abs(dark[j, i]) + abs(counter[j, i])
            rows[0, i] += counter[j, i] * (j < levels)
            outer[i, j] = x[size, i] * x[size, j]
        norm = max(norm, column)
    step, found = _FIRST_RADIANS / norm, np.zeros((2, 5))
    counts, firsts = _integrals(nothing, rows, dark, step), _integrals(nothing, rows, uncounted, step)
    later, states = _integrals(adjoint, weights, dark, step)[0], _integrals(dark, outer, adjoint, step)[0]
    overlap = 0.0
    for i, j in np.ndindex(size, size):
        overlap += later[i, j] * x[i, j]
    # Later light is linear in the integral of rho rho^T, whose product with the trace is that of rho.
    for h in range(0, len(halves), 2):
        for i, j, k, m in np.ndindex(size, size, size, size):
            plus, minus = halves[h + 1, i, k] + halves[h, i, k], halves[h + 1, i, k] - halves[h, i, k]
            overlap += later[i, j] * states[k, m] * (plus * halves[h, j, m] + minus * halves[h + 1, j, m])
    for end in range(2):
        for integral in range(5):
            found[end, integral] = x[size + 3, integral]
        found[end, 4] += overlap
        for i in range(size):
            found[end, 0] += counts[end, 0, i] * x[size, i]
            found[end, 1] += counts[end, 0, i] * x[size + 2, i]
            found[end, 2] += firsts[end, 0, i] * x[size + 1, i]
            found[end, 3] += counts[end, 1, i] * x[size, i]
            for j, k in np.ndindex(size, levels):
                found[end, 1] += counts[end, 0, i] * counter[i, j] * states[j, k]
    return found
