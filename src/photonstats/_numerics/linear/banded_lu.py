"""LU factorisation in envelope (skyline) form, of eight complex matrices that share one sparse pattern.

The unknowns are ordered by reverse Cuthill-McKee, and all fill then stays between the diagonal and the first
element of each row and column. There is no pivoting, so it is for preconditioners with a dominant symmetric
part. The last axis of every array holds the eight real parts, then the eight imaginary ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._arrays import Floats, Integers
from ..._runtime.jit import kernel

LANES = 8


class Profile(NamedTuple):
    """Step i eliminates the unknown `order[i]`. Its row of L and its column of U begin at step `first[i]`.

    The factors hold the diagonal, then the rows of L, then the columns of U, each from `starts[i]`.
    """

    order: Integers
    first: Integers
    starts: Integers

    @classmethod
    def of(cls, rows: Integers, columns: Integers, size: int) -> Self:
        """For these elements. Unknown 0, which may have many, comes last."""
        inner = (rows > 0) & (columns > 0)
        links = sparse.csr_matrix((np.ones(inner.sum()), (rows[inner], columns[inner])), (size, size))
        order = reverse_cuthill_mckee(sparse.csr_matrix(links + links.T), symmetric_mode=True).astype(
            np.int64
        )
        order = np.append(order[order != 0], 0)
        step, first = np.argsort(order), np.arange(size)
        np.minimum.at(first, np.maximum(step[rows], step[columns]), np.minimum(step[rows], step[columns]))
        return cls(order, first, size + np.append(0, (np.arange(size) - first).cumsum()))

    @property
    def length(self) -> int:
        return 2 * int(self.starts[-1]) - len(self.order)

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where these elements lie in the factors."""
        step = np.argsort(self.order)
        i, j = step[rows], step[columns]
        outer, upper = np.maximum(i, j), (i < j) * (self.starts[-1] - len(step))
        return np.where(i == j, i, self.starts[outer] + np.minimum(i, j) - self.first[outer] + upper)


def _vector_product(
    _typing: Any, out: Any, target: Any, a: Any, left: Any, b: Any, right: Any, kept: Any
) -> Any:
    """Row `target` of `out` becomes `kept` times itself, less the product of two rows.

    numba would unroll a loop this short, and then leave it scalar.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def halves(place: int) -> list[Any]:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            row = builder.gep(
                builder.bitcast(data, vector.as_pointer()), [builder.add(*[arguments[place + 1]] * 2)]
            )
            return [row, builder.gep(row, [ir.IntType(64)(1)])]

        old, x, y = ([builder.load(half, align=8) for half in halves(place)] for place in (0, 2, 4))
        real = builder.fsub(builder.fmul(x[0], y[0]), builder.fmul(x[1], y[1]))
        imaginary = builder.fadd(builder.fmul(x[0], y[1]), builder.fmul(x[1], y[0]))
        for half, before, product in zip(halves(0), old, (real, imaginary), strict=True):
            before = builder.select(arguments[6], before, vector([0.0] * LANES))
            builder.store(builder.fsub(before, product), half, align=8)

    return numba.void(out, numba.int64, a, numba.int64, b, numba.int64, numba.boolean), emit


_subtract_product: Callable[[Floats, int, Floats, int, Floats, int, bool], None] = intrinsic(_vector_product)


@kernel
def factorise(profile: Profile, lu: Floats) -> None:
    """In place. L has a unit diagonal, and that of U is replaced by minus its inverse."""
    _, first, starts = profile
    upper = starts[-1] - len(first)
    for i in range(len(first)):
        own = starts[i] - first[i]
        for j in range(first[i], i):
            other = starts[j] - first[j]
            for k in range(max(first[i], first[j]), j):
                _subtract_product(lu, upper + own + j, lu, other + k, lu, upper + own + k, True)
                _subtract_product(lu, own + j, lu, own + k, lu, upper + other + k, True)
            _subtract_product(lu, own + j, lu, own + j, lu, j, False)
            _subtract_product(lu, i, lu, own + j, lu, upper + own + j, True)
        for lane in range(LANES):
            pivot = complex(lu[i, lane], lu[i, LANES + lane])
            inverse = -1 / pivot if pivot != 0 else complex(np.nan)
            lu[i, lane], lu[i, LANES + lane] = inverse.real, inverse.imag


@kernel
def solve(profile: Profile, lu: Floats, x: Floats) -> None:
    """In place. The rows of x run over the columns of each unknown in turn."""
    order, first, starts = profile
    upper, columns = starts[-1] - len(first), len(x) // len(first)
    for i in range(len(first)):
        for j in range(first[i], i):
            entry = starts[i] - first[i] + j
            for column in range(columns if lu[entry, 0] or lu[entry, LANES] else 0):
                _subtract_product(
                    x, order[i] * columns + column, lu, entry, x, order[j] * columns + column, True
                )
    for i in range(len(first) - 1, -1, -1):
        for row in range(order[i] * columns, (order[i] + 1) * columns):
            _subtract_product(x, row, lu, i, x, row, False)
        for j in range(first[i], i):
            entry = upper + starts[i] - first[i] + j
            for column in range(columns if lu[entry, 0] or lu[entry, LANES] else 0):
                _subtract_product(
                    x, order[j] * columns + column, lu, entry, x, order[i] * columns + column, True
                )
