"""The Python side of the assembly kernel."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Complexes, Floats, Integers
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .._runtime.limits import require_at_most, require_memory
from .basis import Basis
from .kernel import Assembler

# An element is a double-double and a 32-bit column index.
_BYTES_PER_ELEMENT = 20
# The positions of the elements must fit in 32 bits.
_MAX_ELEMENTS = 2**31 - 1
# A product of two N x N matrices takes as long as a sparse one with N^3 times this many elements.
_DENSE_PRODUCT = 0.4
# Calling it from compiled code takes as long as this many more elements.
_CALL = 200_000
# Up to this many coordinates, even a full matrix is small.
_ALWAYS_FITS = 1024


class Channels(NamedTuple):
    """The terms B_c rho A_c^dagger + h.c. of several channels c, as a list of matrix elements.

    Each element is `value` in A_c, and `weight` times that in B_c.
    """

    channel: Integers
    row: Integers
    column: Integers
    value: Complexes
    weight: Floats

    @classmethod
    def lindblad(
        cls, row: Integers, column: Integers, values: Complexes, rate: float = 1.0, *, apart: bool = False
    ) -> Self:
        """rate C rho C^dagger, for the one operator C with these elements, or for each element `apart`."""
        channel = np.arange(len(row)) if apart else np.zeros(len(row), int)
        return cls(channel, row, column, values, np.full(len(row), 0.5 * rate))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the channels of `parts`, kept apart."""
        if not parts:
            none = np.zeros(0, int)
            return cls(none, none, none, none, none)
        if len(parts) == 1:
            return parts[0]
        renumbered, offset = [], 0
        for part in parts:
            renumbered.append(part._replace(channel=part.channel + offset))
            offset += int(part.channel.max(initial=-1)) + 1
        return cls(*map(np.concatenate, zip(*renumbered, strict=True)))

    def repeated(self, copies: int, levels: int) -> Self:
        """Each operator X as the block diagonal of `copies` X."""
        if copies == 1:
            return self
        tiled = type(self)(*(np.tile(field, copies) for field in self))
        offset = np.repeat(np.arange(copies) * levels, len(self.row))
        return tiled._replace(row=tiled.row + offset, column=tiled.column + offset)


def superoperator(
    basis: Basis, drift: Complexes | None = None, channels: Channels | None = None, *, loss: bool = False
) -> SparseMatrix:
    """The map rho -> drift rho + sum_c B_c rho A_c^dagger + h.c.

    With `loss`, the drift gains -sum_c A_c^dagger B_c, so that the channels conserve the trace.
    """
    assembler = Assembler(basis.first, basis.second, basis.position, drift, channels, loss)
    if basis.size > _ALWAYS_FITS:
        capacity = assembler.capacity()
        remedy = "use fewer levels, sparser bath and jump operators, or secular emission"
        require_memory(f"A superoperator on {basis.levels} levels", capacity * _BYTES_PER_ELEMENT, remedy)
        require_at_most("The number of superoperator elements", capacity, _MAX_ELEMENTS, remedy)
    matrix = SparseMatrix(*assembler.fill(), basis.size)
    if (
        channels is None
        and drift is not None
        and len(matrix.indices) > _DENSE_PRODUCT * basis.levels**3 + _CALL
    ):
        # Where K rho has the coordinates a + i b, its adjoint has a - i b.
        matrix.compiled.product = lambda x: 2 * basis.coordinates(drift @ basis.matrix(x)).real
    return matrix


def hermitian_halves(basis: Basis, operator: Complexes) -> list[SparseMatrix]:
    """The two maps h and k that keep rho Hermitian, and for which operator rho = h(rho) + i k(rho)."""
    return [superoperator(basis, factor * operator) for factor in (0.5, -0.5j)]
