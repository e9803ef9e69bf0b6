"""LU factorisation in envelope (skyline) form, of eight complex matrices that share one sparse pattern.

The unknowns are ordered by reverse Cuthill-McKee, and all fill then stays between the diagonal and the first
element of each row and column. There is no pivoting, so it is for preconditioners with a dominant symmetric
part. The last axis of every array holds the eight real parts, then the eight imaginary ones.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._arrays import Floats, Integers
from ..._runtime.jit import kernel

# The number of matrices that are factorised side by side.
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
        """The profile of a matrix with these elements. Unknown 0, whose row may be full, comes last."""
        inner = (rows > 0) & (columns > 0)
        links = sparse.csr_matrix((np.ones(inner.sum()), (rows[inner], columns[inner])), (size, size))
        order = reverse_cuthill_mckee(sparse.csr_matrix(links + links.T), symmetric_mode=True).astype(
            np.int64
        )
        order = np.append(order[order != 0], 0)
        step, first = np.argsort(order), np.arange(size, dtype=np.int64)
        np.minimum.at(first, np.maximum(step[rows], step[columns]), np.minimum(step[rows], step[columns]))
        return cls(order, first, size + np.append(0, (np.arange(size) - first).cumsum()))

    @property
    def length(self) -> int:
        """The number of elements in the factors."""
        return 2 * int(self.starts[-1]) - len(self.order)

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where these elements lie in the factors."""
        step = np.argsort(self.order)
        i, j = step[rows], step[columns]
        outer, upper = np.maximum(i, j), (i < j) * (self.starts[-1] - len(step))
        return np.where(i == j, i, self.starts[outer] + np.minimum(i, j) - self.first[outer] + upper)


def _compiled(name: str, *arguments: Any) -> Any:
    """A function of `envelope.pyx` for numba. It is linked by its name, so its callers can be cached."""
    symbol = f"photonstats_{name}"
    add_symbol(symbol, get_cython_function_address(f"{__package__}.envelope", name))
    return types.ExternalFunction(symbol, types.void(*arguments))


_INDICES = types.CPointer(types.int64)
_NUMBERS = types.CPointer(types.float64)
_factorise = _compiled("envelope_factorise", types.int64, _INDICES, _INDICES, _NUMBERS)
_solve = _compiled(
    "envelope_solve", types.int64, _INDICES, _INDICES, _INDICES, _NUMBERS, types.int64, _NUMBERS
)


@kernel
def factorise(profile: Profile, lu: Floats) -> None:
    """Factorise in place. L has a unit diagonal, and the diagonal of U is replaced by its inverse."""
    _, first, starts = profile
    _require_shape(lu, 2 * starts[-1] - len(first))
    _factorise(len(first), first.ctypes, starts.ctypes, lu.ctypes)


@kernel
def solve(profile: Profile, lu: Floats, x: Floats) -> None:
    """Solve in place. The rows of x run over the columns of each unknown in turn."""
    order, first, starts = profile
    columns = len(x) // len(first)
    _require_shape(lu, 2 * starts[-1] - len(first))
    _require_shape(x, columns * len(first))
    _solve(len(first), order.ctypes, first.ctypes, starts.ctypes, lu.ctypes, columns, x.ctypes)


@kernel
def _require_shape(array: Floats, rows: int) -> None:
    if array.shape != (rows, 2 * LANES) or not array.flags.c_contiguous:
        raise ValueError("mismatched shapes")
