"""The numba kernels of scaling and squaring: a power series of matrices acts on series of vectors.

Arrays have the shape (2, blocks, rows, columns): the high and the low double, then the power of z. A
complex matrix is the series of two blocks in which z^2 = -1. Products are `extended` to double-double
precision, or are BLAS's.

A propagator is held as exp(log) (diag(unit) + matrix). While a coordinate has hardly moved, its 1
stays in `unit`, so that slow changes are not rounded away. `log` is a scalar series that takes up
the growth of the cumulants, so that nothing of the size mean^k has to cancel.
"""

import math

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ...._numerics.double_double.power_series import (
    add,
    add_row,
    divide,
    exact_sum,
    fma,
    multiply,
    needs_centring,
    series_exp,
    series_log,
)
from ...._runtime.jit import borrowing, kernel

# The rows of the last block that are wanted, whether the series is a complex matrix, and whether products are
# extended.
Form = tuple[int, bool, bool]

# Below this share of non-zero elements, a plain loop beats BLAS.
_SPARSE = 1 / 8


@borrowing
def _add_matrix_product(
    out: DoubleDoubles, k: int, rows: int, a: DoubleDoubles, i: int, x: DoubleDoubles, j: int, sign: float
) -> None:
    """out[k] += sign a[i] @ x[j] in double-doubles, left unnormalised. The zeros of a are passed over."""
    for row in range(rows):
        out_high, out_low = out[0, k, row], out[1, k, row]
        for inner in range(a.shape[3]):
            element = sign * a[0, i, row, inner], sign * a[1, i, row, inner]
            if element[0] != 0:
                x_high, x_low = x[0, j, inner], x[1, j, inner]
                for column in range(x.shape[3]):
                    before, high = out_high[column], x_high[column]
                    total = before + element[0] * high
                    taken = total - before
                    # One fused operation finds the errors of both the product and its share of the sum.
                    missed = fma(element[1], high, fma(element[0], high, -taken))
                    out_high[column] = total
                    out_low[column] += (before - (total - taken)) + fma(element[0], x_low[column], missed)


@kernel
def _add_rounded_product(out: Floats, a: Floats, x: Floats, sign: float, work: Floats) -> None:
    """out += sign a @ x in doubles: by BLAS, unless passing over the zeros of a is quicker."""
    elements = 0
    for value in a.reshape(-1):
        elements += value != 0
    if elements > _SPARSE * a.size:
        np.dot(a, x, work)
        for row in range(len(out)):
            _add_multiple(out[row], work[row], sign)
        return
    for row in range(len(out)):
        for inner in range(a.shape[1]):
            if a[row, inner] != 0:
                _add_multiple(out[row], x[inner], sign * a[row, inner])


@kernel
def _add_multiple(out: Floats, x: Floats, factor: float) -> None:
    for column in range(len(out)):
        out[column] += factor * x[column]


@kernel
def _product(a: DoubleDoubles, x: DoubleDoubles, out: DoubleDoubles, form: Form) -> None:
    """out = a x."""
    (blocks, size, columns), (top_rows, imaginary, extended) = x.shape[1:], form
    flat = out.reshape(2, -1)
    for place in range(flat.shape[1]):
        flat[0, place] = flat[1, place] = 0.0
    work = np.empty((0 if extended else size, columns))
    for i in range(a.shape[1]):
        for j in range(blocks if imaginary else blocks - i):
            k, sign = (i + j) % blocks, 1.0 if i + j < blocks else -1.0
            rows = top_rows if k == blocks - 1 else size
            if extended:
                _add_matrix_product(out, k, rows, a, i, x, j, sign)
            else:
                _add_rounded_product(out[0, k, :rows], a[0, i, :rows], x[0, j], sign, work[:rows])


@borrowing
def _add_term(
    product: DoubleDoubles, factor: DoubleDoubles, term: DoubleDoubles, total: DoubleDoubles
) -> None:
    """term = factor product, with one factor for each column, and total += term."""
    for row in range(term.shape[1]):
        for column in range(term.shape[2]):
            raw = exact_sum(product[0, row, column], product[1, row, column])
            term[0, row, column], term[1, row, column] = multiply(raw, (factor[0, column], factor[1, column]))
        add_row(total[0, row], total[1, row], term[0, row], term[1, row], (1.0, 0.0))


@kernel
def taylor(a: DoubleDoubles, x: DoubleDoubles, fractions: Floats, degree: int, form: Form) -> DoubleDoubles:
    """(exp(fraction a) - 1) x, with one fraction for each column."""
    total, term, following = np.zeros(x.shape), x.copy(), np.empty(x.shape)
    columns = x.shape[3]
    factor, rows = np.empty((2, columns)), total.reshape(2, -1, columns)
    for power in range(1, degree + 1):
        _product(a, term, following, form)
        for column in range(columns):
            factor[0, column], factor[1, column] = divide((fractions[column], 0.0), float(power))
        _add_term(following.reshape(2, -1, columns), factor, term.reshape(2, -1, columns), rows)
    return total


@kernel
def taylor_of_one(
    a: DoubleDoubles, x: DoubleDoubles, fractions: Floats, degree: int, form: Form
) -> DoubleDoubles:
    """As `taylor` for one column x and many fractions, so that its powers are formed only once."""
    blocks, size = x.shape[1:3]
    terms, term, following = np.empty((degree, 2, blocks, size)), x.copy(), np.empty(x.shape)
    for power in range(degree):
        _product(a, term, following, form)
        for block in range(blocks):
            for row in range(size):
                raw = exact_sum(following[0, block, row, 0], following[1, block, row, 0])
                term[0, block, row, 0], term[1, block, row, 0] = raw = divide(raw, power + 1.0)
                terms[power, 0, block, row], terms[power, 1, block, row] = raw
    total = np.zeros((2, blocks, size, len(fractions)))
    for block in range(blocks):
        for row in range(size):
            high, low, begun = total[0, block, row], total[1, block, row], False
            for power in range(degree - 1, -1, -1):
                coefficient = terms[power, 0, block, row], terms[power, 1, block, row]
                begun |= coefficient[0] != 0
                for column in range(len(fractions) if begun else 0):
                    inner = add((high[column], low[column]), coefficient)
                    high[column], low[column] = multiply(inner, (fractions[column], 0.0))
    return total


@kernel
def _centre(
    matrix: DoubleDoubles, unit: Floats, log: DoubleDoubles, reference: Floats, top_rows: int
) -> None:
    """Move into `log` what the propagator does to the trace of `reference`."""
    blocks, size = matrix.shape[1:3]
    trace = np.zeros((2, blocks, 1))
    for k in range(1, blocks):
        for column in range(size):
            trace[0, k, 0] += matrix[0, k, 0, column] * reference[column]
    if log[0, 1, 0] == 0 and not needs_centring(trace[0, 1, 0], trace[0, blocks - 1, 0], blocks):
        return
    step = series_log(trace)
    inverse = series_exp(step, -1.0)
    for k in range(blocks - 1, 0, -1):
        log[0, k, 0], log[1, k, 0] = add((log[0, k, 0], log[1, k, 0]), (step[0, k, 0], step[1, k, 0]))
        for row in range(top_rows if k == blocks - 1 else size):
            high, low = matrix[0, k, row], matrix[1, k, row]
            for j in range(k):
                factor = inverse[0, k - j, 0], inverse[1, k - j, 0]
                add_row(high, low, matrix[0, j, row], matrix[1, j, row], factor)
            diagonal = unit[row] * inverse[0, k, 0], unit[row] * inverse[1, k, 0]
            high[row], low[row] = add((high[row], low[row]), diagonal)


@kernel
def _square(matrix: DoubleDoubles, work: DoubleDoubles, unit: Floats, form: Form) -> None:
    blocks, size = matrix.shape[1:3]
    for row in range(size):
        if unit[row] and matrix[0, 0, row, row] < -0.5:
            unit[row] = 0.0
            decayed = add((matrix[0, 0, row, row], matrix[1, 0, row, row]), (1.0, 0.0))
            matrix[0, 0, row, row], matrix[1, 0, row, row] = decayed
    _product(matrix, matrix, work, form)
    for block in range(blocks):
        for row in range(form[0] if block == blocks - 1 else size):
            high, low = matrix[0, block, row], matrix[1, block, row]
            work_high, work_low, own = work[0, block, row], work[1, block, row], unit[row]
            for column in range(size):
                count = own + unit[column]
                linear = count * high[column], count * low[column]
                high[column], low[column] = add(linear, (work_high[column], work_low[column]))


@kernel
def _apply(matrix: DoubleDoubles, unit: Floats, x: DoubleDoubles, chosen: Floats, form: Form) -> None:
    """Propagate the `chosen` columns of x in place."""
    blocks, size = x.shape[1:3]
    part = np.empty((2, blocks, size, len(chosen)))
    rows, part_rows = x.reshape(-1, x.shape[3]), part.reshape(-1, len(chosen))
    for row in range(len(rows)):
        for place in range(len(chosen)):
            part_rows[row, place] = rows[row, chosen[place]]
    moved = np.empty(part.shape)
    _product(matrix, part, moved, form)
    for block in range(blocks):
        for row in range(size):
            high, low, kept = moved[0, block, row], moved[1, block, row], unit[row]
            part_high, part_low = part[0, block, row], part[1, block, row]
            for place in range(len(chosen)):
                before = kept * part_high[place], kept * part_low[place]
                high[place], low[place] = add((high[place], low[place]), before)
    moved_rows = moved.reshape(-1, len(chosen))
    for row in range(len(rows)):
        for place in range(len(chosen)):
            rows[row, chosen[place]] = moved_rows[row, place]


@kernel
def square_and_apply(
    matrix: DoubleDoubles,
    unit: Floats,
    log: DoubleDoubles,
    x: DoubleDoubles,
    x_log: DoubleDoubles,
    counts: Floats,
    begin: int,
    end: int,
    reference: Floats,
    form: Form,
) -> None:
    """Squarings `begin` to `end`, in place.

    After r of them the propagator is raised to the power 2^r, and acts on the columns of x whose count has
    that binary digit. So one sequence serves all times. An empty `reference` turns centring off.
    """
    work, chosen = np.empty(matrix.shape), np.empty(len(counts), np.uintp)
    for digit in range(begin, end):
        if digit > 0:
            _square(matrix, work, unit, form)
            for k in range(log.shape[1]):
                log[0, k, 0], log[1, k, 0] = 2 * log[0, k, 0], 2 * log[1, k, 0]
        if len(reference):
            _centre(matrix, unit, log, reference, form[0])
        found, scale = 0, math.ldexp(0.5, -digit)
        for column in range(len(counts)):
            half = counts[column] * scale
            chosen[found] = column
            found += half - np.floor(half) >= 0.5
        if found:
            _apply(matrix, unit, x, chosen[:found], form)
            for k in range(1, log.shape[1]):
                for column in chosen[:found]:
                    total = add((x_log[0, k, column], x_log[1, k, column]), (log[0, k, 0], log[1, k, 0]))
                    x_log[0, k, column], x_log[1, k, column] = total
