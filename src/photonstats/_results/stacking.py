"""Put the values that a function returned over a grid into one object."""

from collections.abc import Iterator, Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray


def stack(values: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Numbers and arrays as one array; tuples and dictionaries entry by entry; the rest as objects."""
    if not values:
        return np.empty(shape)
    first = values[0]
    if all(isinstance(value, tuple) and _entries(value) == _entries(first) for value in values):
        entries = [stack(column, shape) for column in zip(*values, strict=True)]
        return getattr(first, "_make", tuple)(entries)
    if all(isinstance(value, dict) and value.keys() == first.keys() for value in values):
        return {key: stack([value[key] for value in values], shape) for key in first}
    array = _numeric(values)
    return (objects(values, shape) if array is None else array.reshape(shape + array.shape[1:]))[()]


def objects(values: Sequence[Any], shape: tuple[int, ...]) -> NDArray[np.object_]:
    """An array with one value an element, even where the values are sequences themselves."""
    return np.fromiter(values, object, len(values)).reshape(shape)


def _entries(value: tuple[Any, ...]) -> object:
    """What tuples must share to be stacked together: their names, or else their length."""
    return getattr(value, "_fields", len(value))


def _numeric(values: Sequence[Any]) -> NDArray[Any] | None:
    """One array of numbers, unless that would lose something."""
    kinds = set(_kinds(values))
    # Other things that NumPy could convert, such as masked or labelled arrays, would lose their meaning.
    plain = all(kind is np.ndarray or issubclass(kind, Number | np.bool_) for kind in kinds)
    if not plain or any(isinstance(value, tuple) for value in values):
        return None
    try:
        array = np.array(values)
    except ValueError:
        return None
    # NumPy rounds integers to floats where no one integer type holds them all, as with 64-bit seeds.
    whole = array.size and all(issubclass(kind, Integral) for kind in kinds)
    return array if array.dtype.kind in ("biu" if whole else "biufc") else None


def _kinds(values: Sequence[Any]) -> Iterator[type]:
    """The type of everything that nested lists and tuples hold."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _kinds(value)
        else:
            yield type(value)
