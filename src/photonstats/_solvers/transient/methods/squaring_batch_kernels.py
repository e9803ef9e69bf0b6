"""The numba loop that takes a batch of points through scaling and squaring, each with its own matrix.

For a small emitter one exponential takes less time than the Python around it, so a sweep makes one call.
"""

import math

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._numerics.double_double.power_series import add_row
from ...._runtime.jit import kernel
from ..series import Columns
from .squaring_kernels import Form, square_and_apply, taylor, taylor_of_one


@kernel
def _gathered(x: Floats, chosen: Integers) -> Floats:
    """The chosen columns of a matrix."""
    part = np.empty((len(x), len(chosen)))
    for row in range(len(x)):
        for place in range(len(chosen)):
            part[row, place] = x[row, chosen[place]]
    return part


@kernel
def _scatter(part: Floats, x: Floats, chosen: Integers) -> None:
    for row in range(len(x)):
        for place in range(len(chosen)):
            x[row, chosen[place]] = part[row, place]


@kernel
def _are_equal(columns: Floats) -> bool:
    for row in range(len(columns)):
        for place in range(1, columns.shape[1]):
            if columns[row, place] != columns[row, 0]:
                return False
    return True


@kernel
def _summed(parts: DoubleDoubles, weights: Floats) -> DoubleDoubles:
    """A sum of the parts for each row of `weights`."""
    sums = np.zeros((2, len(weights), parts.shape[2]))
    for k in range(len(weights)):
        for part in range(parts.shape[1]):
            if weights[k, part]:
                add_row(sums[0, k], sums[1, k], parts[0, part], parts[1, part], (weights[k, part], 0.0))
    return sums


@kernel
def exponentiate_each(
    parts: DoubleDoubles,
    weights: Floats,
    references: Floats,
    columns: Columns,
    owned: tuple[Integers, Integers],
    fractions: Floats,
    counts: Floats,
    degree: int,
    form: Form,
) -> None:
    """Advance each column by its `counts` of whole steps and its fraction of one, in place.

    Block k of a point's generator, times its step, is the sum of the `parts` with `weights[k, :, point]`.
    The columns of that point are `order[ends[point] : ends[point + 1]]`, where `owned` is (order, ends).
    """
    order, ends = owned
    blocks, size, width = columns.x.shape[1:]
    rows, logs = columns.x.reshape(-1, width), columns.log.reshape(-1, width)
    # Without a counter the propagator has one block, all of whose rows are needed.
    counting = len(weights) > 1
    form = (form[0] if counting else size, form[1], form[2])
    identity = np.zeros((2, blocks if counting else 1, size, size))
    for row in range(size):
        identity[0, 0, row, row] = 1.0
    for point in range(len(ends) - 1):
        chosen = order[ends[point] : ends[point + 1]]
        if not len(chosen):
            continue
        matrix = _summed(parts, weights[:, :, point]).reshape(2, -1, size, size)
        own, log = _gathered(rows, chosen), _gathered(logs, chosen)
        x, flat = own.reshape(2, blocks, size, -1), own.reshape(2, -1)
        shares = _gathered(fractions.reshape(1, -1), chosen).reshape(-1)
        if _are_equal(own):
            first = _gathered(rows, chosen[:1]).reshape(2, blocks, size, 1)
            moved = taylor_of_one(matrix, first, shares, degree, form).reshape(2, -1)
        else:
            moved = taylor(matrix, x, shares, degree, form).reshape(2, -1)
        add_row(flat[0], flat[1], moved[0], moved[1], (1.0, 0.0))
        steps = _gathered(counts.reshape(1, -1), chosen).reshape(-1)
        if steps.max():
            change = taylor(matrix, identity, np.ones(size), degree, form)
            growth, series = np.zeros((2, identity.shape[1], 1)), log.reshape(2, blocks, -1)
            # Other types than those of a call from Python would make numba compile the kernel again.
            begin, end = np.int64(0), np.int64(math.frexp(steps.max())[1])
            reference = references[point] if counting else np.zeros(0)
            square_and_apply(change, np.ones(size), growth, x, series, steps, begin, end, reference, form)  # type: ignore[arg-type]
        _scatter(own, rows, chosen)
        _scatter(log, logs, chosen)
