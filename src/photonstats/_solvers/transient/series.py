"""The paper's block moments: states as power series in the counting variable."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import DoubleDoubles, Floats, Integers
from ..._numerics.double_double.kernels import add_scaled


def add_into(total: DoubleDoubles, other: DoubleDoubles, factor: float = 1.0) -> None:
    """total += factor * other, for double-doubles of any one shape. `total` must be contiguous."""
    if total.size and factor:
        scale = np.zeros((2, total.shape[-1]))
        scale[0] = factor
        shape = (2, -1, total.shape[-1])
        add_scaled(total.reshape(shape), np.ascontiguousarray(other).reshape(shape), scale)


class Series(NamedTuple):
    """The generator L + (sum(tilt) + sum_j weights[j - 1] z^j) J, to `blocks` powers of z.

    The `tilt` is s - 1 at z = 0. It is given as several terms, so that an s near 0 keeps its digits. If it
    is complex there are no powers of z, and the two blocks are the real and the imaginary part. A `centred`
    series moves the growth of its cumulants into a separate logarithm, so that they do not cancel.
    """

    blocks: int = 1
    weights: tuple[float, ...] = (1.0,)
    tilt: tuple[complex, ...] = ()
    centred: bool = False

    @classmethod
    def at(cls, *tilt: complex) -> Self:
        """The value of the generating function at s = 1 + sum(tilt)."""
        imaginary = sum(tilt).imag
        return cls(2 if imaginary else 1, (imaginary,), tilt)

    @property
    def imaginary(self) -> bool:
        return bool(sum(self.tilt).imag)

    @property
    def trace_only(self) -> bool:
        """Whether only the trace of the last block is needed, as it is when L conserves the trace."""
        return self.blocks > 1 and not self.tilt

    def by_block(self, generator: Floats, counter: Floats) -> Floats:
        """The coefficient of each power of z, up to the last that is not zero, but without the tilt."""
        return np.array([generator, *(weight * counter for weight in self.weights[: self.blocks - 1])])

    def top_rows(self, size: int) -> int:
        """How many rows of the last block are followed."""
        return 1 if self.trace_only else size


class Columns(NamedTuple):
    """Series of states exp(log) x, with shapes (2, blocks, size, columns) and (2, blocks, columns)."""

    x: DoubleDoubles
    log: DoubleDoubles

    @classmethod
    def of(cls, states: DoubleDoubles, blocks: int) -> Self:
        """States before any photon is counted."""
        x = np.zeros((2, blocks, *states.shape[1:]))
        x[:, 0] = states
        return cls(x, np.zeros((2, blocks, states.shape[2])))

    @classmethod
    def identity(cls, size: int, blocks: int) -> Self:
        x = np.zeros((2, blocks, size, size))
        x.reshape(-1)[: size * size : size + 1] = 1
        return cls(x, np.zeros((2, blocks, size)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The columns of all the parts, side by side."""
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def take(self, columns: Integers) -> Self:
        return type(self)(self.x.take(columns, axis=-1), self.log.take(columns, axis=-1))

    def put(self, columns: Integers, source: "Columns") -> None:
        self.x[..., columns], self.log[..., columns] = source

    @property
    def width(self) -> int:
        return int(self.x.shape[-1])
