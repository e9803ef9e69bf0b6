"""Put the values that a function returned over a grid into one object."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray


def stack(values: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Numbers and arrays as one array; tuples and dictionaries entry by entry; the rest as objects."""
    if not values:
        return np.empty(shape)
    first = values[0]
    if all(isinstance(value, tuple) and len(value) == len(first) for value in values):
        entries = [stack(column, shape) for column in zip(*values, strict=True)]
        return getattr(first, "_make", tuple)(entries)
    if all(isinstance(value, dict) and value.keys() == first.keys() for value in values):
        return {key: stack([value[key] for value in values], shape) for key in first}
    array = _numeric(values)
    return (objects(values, shape) if array is None else array.reshape(shape + array.shape[1:]))[()]


def objects(values: Sequence[Any], shape: tuple[int, ...]) -> NDArray[np.object_]:
    """An array with one value an element, even where the values are sequences themselves."""
    return np.fromiter(values, object, len(values)).reshape(shape)


def _numeric(values: Sequence[Any]) -> NDArray[Any] | None:
    # Other things that NumPy could convert, such as masked or labelled arrays, would lose their meaning.
    if not all(isinstance(value, Number | np.bool_) or type(value) in (np.ndarray, list) for value in values):
        return None
    try:
        array = np.array(values)
    except ValueError:
        return None
    return array if array.dtype.kind in "biufc" else None
