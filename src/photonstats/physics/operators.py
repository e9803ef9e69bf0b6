"""Operators as users give them, turned into checked dense or sparse matrices."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _checks
from .._arrays import Complexes, Flags, Integers

# The share of an operator's largest element up to which a broken symmetry is put down to rounding.
_ROUNDING = 1e-12


class _Qobj(Protocol):
    def full(self) -> Any: ...


class Elements(NamedTuple):
    """The non-zero elements of a matrix, row by row. Much cheaper to make than a SciPy array."""

    row: Integers
    column: Integers
    values: Complexes

    def as_sparse(self, size: int) -> sparse.coo_array:
        operator = sparse.coo_array((self.values, (self.row, self.column)), shape=(size, size))
        # Otherwise SciPy would sort the read-only arrays in place.
        operator.has_canonical_format = True
        return operator


if TYPE_CHECKING:
    MatrixLike: TypeAlias = ArrayLike | sparse.sparray[Any, Any] | sparse.spmatrix[Any] | _Qobj
else:
    # Older releases of SciPy have no generic sparse types, and model files evaluate the annotations.
    MatrixLike = object


def hermitian(name: str, value: object) -> Complexes:
    """An exactly Hermitian dense copy of a matrix that is Hermitian up to rounding."""
    operator = _checks.matrix(name, value)
    if operator.shape[0] != operator.shape[1]:
        remedy = "give it one row and one column for each level"
        raise ValueError(_checks.refusal(name, "be square", f"shape {operator.shape}", remedy))
    adjoint = operator.conj().T
    if not np.count_nonzero(operator != adjoint):
        return operator
    defect = abs(operator - adjoint)
    if defect.max() > _ROUNDING * abs(operator).max():
        got = _checks.first_flagged(operator, defect == defect.max())
        got += ", which is not the conjugate of its mirror image"
        remedy = "correct it, or pass (M + M.conj().T) / 2"
        raise ValueError(_checks.refusal(name, "be Hermitian", got, remedy))
    return 0.5 * operator + 0.5 * adjoint


def named_operators(name: str, value: object) -> list[tuple[str, Any]]:
    """Each operator of a list, with the name by which errors refer to it."""
    if hasattr(value, "full") or (isinstance(value, np.ndarray) and value.ndim == 2):
        remedy = "put even a single one in [ ]"
        raise TypeError(_checks.refusal(name, "be a list of matrices", "one matrix", remedy))
    return [(f"{name}[{i}]", item) for i, item in enumerate(_checks.sequence(name, value, "matrices"))]


def elements_of(name: str, value: Any, size: int) -> Elements:
    """The non-zero elements of a `size` x `size` operator. A sparse one is never made dense."""
    if isinstance(value, Elements):
        return value
    if not _checks.is_sparse(value):
        operator = _checks.matrix(name, value, (size, size))
        row, column = np.nonzero(operator)
        return Elements(row, column, operator[row, column])
    _checks.require_matrix_shape(name, value.shape, (size, size))
    entries = value.tocoo(copy=True)
    entries.data = _checks.complex_array(name, entries.data).copy()
    entries.sum_duplicates()
    kept = entries.data != 0
    values = entries.data if entries.data.imag.any() else entries.data.real
    return Elements(entries.row[kept], entries.col[kept], values[kept])


def with_definite_change(name: str, elements: Elements, excited: Flags) -> Elements:
    """The jump C, once it is known to obey [P_excited, C] = q C for some number q.

    Only such a jump is constant in the rotating frame. Elements that break this by mere rounding are dropped.
    """
    row, column, values = elements
    change = excited[row].astype(int) - excited[column]
    if not np.count_nonzero(change != change[:1]):
        return elements
    sizes = abs(values)
    largest = sizes.argmax()
    kept = change == change[largest]
    stray = np.where(kept, 0, sizes).argmax()
    if sizes[stray] > _ROUNDING * sizes[largest]:
        got = " and ".join(f"{change[i]:+d} in element [{row[i]}, {column[i]}]" for i in (largest, stray))
        requirement = "change the excitation by one definite amount, to be constant in the rotating frame"
        remedy = "split it into separate jumps that raise, lower and keep the excitation"
        raise ValueError(_checks.refusal(name, requirement, got, remedy))
    return Elements(row[kept], column[kept], values[kept])


def require_change(
    name: str, operator: Complexes, excitation: Complexes, change: int, requirement: str, remedy: str
) -> None:
    """Refuse an operator C unless [excitation, C] = change C."""
    defect = abs(excitation @ operator - operator @ excitation - change * operator)
    if defect.max() > _ROUNDING * abs(operator).max() * max(abs(excitation).max(), 1):
        row, column = np.unravel_index(defect.argmax(), defect.shape)
        got = f"a matrix that fails to in element [{row}, {column}]"
        raise ValueError(_checks.refusal(name, requirement, got, remedy))


def keeping_excitation(name: str, operator: Complexes, excited: Flags) -> Complexes:
    """The bath operator, once it is known to commute with P_excited. Mere rounding is cleaned away."""
    _checks.require_matrix_shape(name, operator.shape, (len(excited), len(excited)))
    crossing = excited[:, None] != excited
    if not np.count_nonzero(operator[crossing]):
        return operator
    stray = crossing & (abs(operator) > _ROUNDING * abs(operator).max())
    if stray.any():
        requirement = "not connect excited levels with others, to be constant in the rotating frame"
        remedy = "describe such transitions with jumps"
        raise ValueError(_checks.refusal(name, requirement, _checks.first_flagged(operator, stray), remedy))
    return np.where(crossing, 0, operator)
