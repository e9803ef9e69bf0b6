"""Checks of arguments. An error names the argument, what it must be, what came and what to do."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._arrays import Complexes, Flags
from ._runtime.limits import MAX_LEVELS, MAX_POINTS, require_at_most, require_memory

Kind = TypeVar("Kind")

# Lists nested deeper than this are not searched.
_DEEPEST = 8
# A row of up to this many numbers is quicker to check in Python than in NumPy.
_FEW = 8
# An integer beyond this may overflow a float, so it goes through the full checks.
_LARGEST_PLAIN = 1e300
_BUILT_IN = {float, int, complex, list, tuple, type(None)}
_PLAIN_NUMBERS = "pass plain numbers, such as 40 * ps.units.MHz"


def refusal(name: str, requirement: str, got: str, remedy: str) -> str:
    """The sentence that every refusal of an argument uses."""
    return f"{name} must {requirement}, but got {got}; {remedy}."


def described(value: object) -> str:
    """A short account of any object."""
    if isinstance(value, np.ndarray) and value.ndim:
        return f"an array of {value.dtype} with shape {value.shape}"
    return "None" if value is None else f"{reprlib.repr(value)} ({type(value).__name__})"


def real_number(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    positive: bool = False,
    finite: bool = True,
) -> float:
    """One real number within the bounds. NaN is always refused, and infinity unless `finite` is false."""
    if type(value) is float or (type(value) is int and value.bit_length() < 64):
        number = float(value)
    else:
        array = _numbers(name, value, real=True)
        if array.ndim:
            raise TypeError(refusal(name, "be one number", described(value), "use ps.scan to vary it"))
        number = float(array)
    if math.isnan(number) or (finite and math.isinf(number)):
        requirement = "be finite" if finite else "be a number"
        raise ValueError(refusal(name, requirement, str(number), "check how it was computed"))
    if positive and number <= 0:
        raise ValueError(refusal(name, "be positive", str(number), "pass a value above 0"))
    if minimum is not None and number < minimum:
        raise ValueError(refusal(name, f"be at least {minimum:g}", str(number), "pass a larger value"))
    if maximum is not None and number > maximum:
        remedy = "pass a fraction, such as 0.5 for 50%" if maximum == 1 else "pass a smaller value"
        raise ValueError(refusal(name, f"be at most {maximum:g}", str(number), remedy))
    return number


def integer(name: str, value: object, *, minimum: int) -> int:
    """One integer of at least `minimum`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(refusal(name, "be an integer", described(value), "pass an int"))
    if value < minimum:
        raise ValueError(refusal(name, f"be at least {minimum}", str(value), "pass a larger value"))
    return int(value)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to them."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(refusal(name, "be a bool", described(value), "pass True or False"))
    return bool(value)


def instance(
    name: str, value: object, kind: type[Kind] | tuple[type[Kind], ...], *, remedy: str | None = None
) -> Kind:
    """`value`, if it is of the class `kind` or of one of several."""
    if isinstance(value, kind):
        return value
    kinds = kind if isinstance(kind, tuple) else get_args(kind) or (kind,)
    names = " or ".join(each.__name__ for each in kinds)
    remedy = remedy or f"see help(ps.{kinds[0].__name__}) for how to make one"
    raise TypeError(refusal(name, f"be of type {names}", described(value), remedy))


def sequence(name: str, value: object, of: str) -> tuple[Any, ...]:
    """The items of a list, tuple or other iterable. `of` says what they should be."""
    if type(value) is tuple or type(value) is list:
        return tuple(value)
    if (
        not isinstance(value, Iterable)
        or isinstance(value, str | bytes | Mapping)
        or (isinstance(value, np.ndarray) and value.ndim == 0)
        or is_sparse(value)
    ):
        raise TypeError(refusal(name, f"be a list of {of}", described(value), "put even a single one in [ ]"))
    return tuple(value)


def pair(name: str, value: object, form: str) -> tuple[Any, ...]:
    """The two items of a list, tuple or array. `form` says what they should be."""
    listed = isinstance(value, list | tuple | np.ndarray) and np.iterable(value)
    items = sequence(name, value, "numbers") if listed else ()
    if len(items) != 2:
        error = ValueError if listed else TypeError
        raise error(refusal(name, "be a pair", described(value), f"pass {form}"))
    return items


def real_array(
    name: str, value: object, *, minimum: float | None = None, working_bytes: int = 0
) -> NDArray[np.float64]:
    """A read-only, C-contiguous copy of finite real numbers, of any shape.

    It is refused before the copy is made if the `working_bytes` that each value will need cannot fit.
    """
    if (array := _few_floats(value)) is None:
        array = _numbers(name, value, real=True)
        require_memory(f"the work on {name}", working_bytes * array.size, "work in parts")
        array = _finite_copy(name, array)
    if minimum is not None and array.size and array.min() < minimum:
        got = first_flagged(array, array < minimum)
        raise ValueError(refusal(name, f"be at least {minimum:g}", got, "remove or raise such values"))
    return array


def complex_array(name: str, value: object) -> Complexes:
    """As `real_array`, but complex input is allowed and gives complex128."""
    array = _few_floats(value)
    return _finite_copy(name, _numbers(name, value, real=False)) if array is None else array


def real_vector(name: str, value: object, *, shortest: int) -> NDArray[np.float64]:
    """As `real_array`, with one axis of at least `shortest` numbers."""
    array = real_array(name, value)
    if array.ndim != 1 or len(array) < shortest:
        remedy = f"pass a flat list of {shortest} or more numbers" if shortest else "pass a flat list"
        requirement = f"have shape (n,) with n >= {shortest}"
        raise ValueError(refusal(name, requirement, f"shape {array.shape}", remedy))
    return array


def matrix(name: str, value: object, shape: tuple[int, int] | None = None) -> Complexes:
    """A dense read-only copy of an array, nested list, SciPy sparse matrix or Qobj; real if it can be."""
    if (array := _few_floats(value)) is None:
        array = complex_array(name, dense(name, value))
    require_matrix_shape(name, array.shape, shape)
    if array.dtype.kind == "c" and not array.imag.any():
        return _finite_copy(name, array.real)
    return array


def is_sparse(value: object) -> bool:
    """Whether this is a SciPy sparse array or matrix, in any format."""
    return sparse.issparse(value)


def dense(name: str, value: Any) -> object:
    """The array behind a sparse matrix or Qobj, once it is known to be small. Anything else is returned."""
    listed = isinstance(value, list | tuple) and any(hasattr(kind, "full") for kind in _kinds(value, 2))
    if listed or hasattr(value, "isconstant"):
        remedy = "add up constant terms; for a drive that varies, use an Emitter and a Laser with an envelope"
        raise TypeError(refusal(name, "be one constant operator", "a list of Qobjs or a QobjEvo", remedy))
    if getattr(value, "issuper", False):
        remedy = "pass the Hamiltonian and the collapse operators that it was made from"
        raise TypeError(refusal(name, "be an operator", "a superoperator", remedy))
    require_levels(name, max(getattr(value, "shape", ()), default=0))
    if is_sparse(value):
        return value.toarray()
    return value.full() if hasattr(value, "full") else value


def require_matrix_shape(name: str, found: tuple[int, ...], shape: tuple[int, int] | None) -> None:
    """Refuse the shape `found` unless it is `shape`, or that of any matrix where `shape` is None."""
    if shape is not None and found != shape:
        remedy = "give it one row and one column for each level that it connects"
        raise ValueError(refusal(name, f"have shape {shape}", f"shape {found}", remedy))
    if len(found) != 2 or 0 in found:
        remedy = "pass rows of numbers, such as [[0, 1], [1, 0]]"
        raise ValueError(refusal(name, "be a matrix", f"shape {found}", remedy))
    require_levels(name, max(found))


def require_levels(name: str, count: int) -> None:
    """Refuse more levels than the library takes."""
    require_at_most(f"the number of levels in {name}", count, MAX_LEVELS, "use a smaller basis")


class _Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


def broadcast_shape(**arrays: _Shaped) -> tuple[int, ...]:
    """The shape to which the named arrays broadcast, if they do and it is within the limit on points."""
    names, shapes = " and ".join(arrays), [array.shape for array in arrays.values()]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        got = "shapes " + " and ".join(map(str, shapes))
        remedy = "for a map over both, index one with [:, None]"
        raise ValueError(refusal(names, "broadcast against each other", got, remedy)) from None
    require_at_most(f"the number of points in {names}", math.prod(shape), MAX_POINTS, "sweep in parts")
    return shape


def first_flagged(array: NDArray[Any], flags: Flags) -> str:
    """The first flagged element, and where it is."""
    index = np.unravel_index(np.argmax(flags), array.shape)
    return f"{array[index]} at index {[int(i) for i in index]}" if index else str(array)


def _few_floats(value: Any) -> NDArray[Any] | None:
    """A read-only array, if `value` is plainly fine: a number, a short row, or a matrix of one.

    A fit makes thousands of small models, and the full checks would cost more than solving them.
    """
    items = value[0] if type(value) is list and len(value) == 1 else value
    if type(items) not in (list, tuple):
        items = (items,)
    if len(items) > _FEW:
        return None
    for item in items:
        if type(item) not in (float, int) or not abs(item) <= _LARGEST_PLAIN:
            return None
    array = np.array(value, float)
    array.setflags(write=False)
    return array


def _numbers(name: str, value: object, *, real: bool) -> NDArray[Any]:
    """`value` as a numeric array, not yet copied."""
    # NumPy would drop a pint or Astropy unit, or a mask, and go on with the wrong numbers.
    holds_bool = False
    if type(value) is not np.ndarray:
        if hasattr(value, "full"):
            remedy = "pass plain numbers; Emitter.from_hamiltonians takes Hamiltonians in place of energies"
            raise TypeError(refusal(name, "be numbers", "a QuTiP object", remedy))
        # xarray keeps a quantity in `data`.
        kinds = (_kinds(value) | {type(getattr(value, "data", None))}) - _BUILT_IN
        if hasattr(value, "unit") or any(
            hasattr(kind, "magnitude") or hasattr(kind, "unit") for kind in kinds
        ):
            raise TypeError(refusal(name, "carry no unit", described(value), _PLAIN_NUMBERS))
        # Among numbers in a list, it would read True as 1.
        holds_bool = not kinds.isdisjoint({bool, np.bool_})
        if isinstance(value, np.ndarray) and np.ma.is_masked(value):
            raise ValueError(refusal(name, "have no masked values", described(value), "remove them first"))
        if isinstance(value, range):
            _require_room(name, len(value))
    try:
        array = np.asarray(value)
    except ValueError:
        remedy = "give every row the same length"
        raise ValueError(refusal(name, "be rectangular", described(value), remedy)) from None
    _require_room(name, array.size)
    if array.dtype.kind == "O":
        array = _from_objects(name, array)
    if array.dtype.kind not in ("iuf" if real else "iufc") or holds_bool:
        remedy = "take .real or abs() if that is meant" if array.dtype.kind == "c" else _PLAIN_NUMBERS
        if type(value).__module__.startswith("photonstats."):
            remedy = "check the order of the arguments, or pass them by name"
        raise TypeError(refusal(name, "be real" if real else "be numeric", described(value), remedy))
    return array


def _kinds(value: object, depth: int = _DEEPEST) -> set[type]:
    """The type of `value`, or those of all that nested lists hold."""
    if not isinstance(value, list | tuple) or not depth:
        return {type(value)}
    kinds: set[type] = set(map(type, value))
    if list in kinds or tuple in kinds:
        kinds = kinds.union(*(_kinds(item, depth - 1) for item in value))
    return kinds


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """Convert fractions, very long integers and the like. Other objects are left for the caller to refuse."""
    for kind, dtype in ((numbers.Real, float), (numbers.Complex, complex)):
        if all(isinstance(item, kind) and not isinstance(item, bool) for item in array.flat):
            try:
                return array.astype(dtype)
            except OverflowError:
                raise ValueError(refusal(name, "be finite", "over 1e308", "use a larger unit")) from None
    return array


def _require_room(name: str, size: int) -> None:
    require_at_most(f"the number of values in {name}", size, MAX_POINTS, "work in parts")
    require_memory(f"a copy of {name}", 9 * size, "work in parts")


def _finite_copy(name: str, array: NDArray[Any]) -> NDArray[Any]:
    copy = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    finite = np.isfinite(copy)
    if np.count_nonzero(finite) != copy.size:
        got = first_flagged(copy, ~finite)
        raise ValueError(refusal(name, "be finite", got, "check how it was computed"))
    copy.setflags(write=False)
    return copy
