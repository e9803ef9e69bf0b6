"""A recipe in JSON for making an object again from the arrays of its file. Following one runs no code.

Numbers, text, None and lists stand for themselves. Anything else is a JSON object with one of the keys
"tuple", "dict", "array" and "type". An array that is a variable of the file is named, and any other is
written out as its bytes.
"""

import dataclasses
import math
from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np

from .labelled import Array, Variable, varies

# The kinds of NumPy array that hold plain data, and no Python objects.
_FLAGS_NUMBERS_AND_TEXT = "biufcU"


def recipe_of(value: Any, variables: Mapping[str, Variable], kinds: Mapping[str, type]) -> Any:
    """The recipe of plain data, or of a dataclass among `kinds`. Anything else is a TypeError."""
    if isinstance(value, np.ndarray | np.generic):
        return _array_recipe(np.asarray(value), variables) | {"scalar": isinstance(value, np.generic)}
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, float | complex):
        return recipe_of(np.asarray(value)[()], variables, kinds)
    if isinstance(value, list | tuple):
        items = [recipe_of(item, variables, kinds) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, Mapping):
        return {"dict": recipe_of([list(item) for item in value.items()], variables, kinds)}
    if type(value) not in kinds.values():
        raise TypeError(f"a {type(value).__name__} is no plain data, and cannot be saved.")
    attributes, state = {}, value.__getstate__()
    for field in dataclasses.fields(value):
        try:
            attributes[field.name] = recipe_of(state.get(field.name, field.default), variables, kinds)
        except TypeError:
            # A field that holds no plain data, such as a function, is restored with its default.
            if field.default is field.default_factory is dataclasses.MISSING:
                raise
    return {"type": type(value).__name__, "attributes": attributes}


def follow(recipe: Any, variables: Mapping[str, Variable], kinds: Mapping[str, type]) -> Any:
    """The object that `recipe` describes."""
    if isinstance(recipe, list):
        return [follow(item, variables, kinds) for item in recipe]
    if not isinstance(recipe, dict):
        return recipe
    if "tuple" in recipe:
        return tuple(follow(recipe["tuple"], variables, kinds))
    if "dict" in recipe:
        return dict(follow(recipe["dict"], variables, kinds))
    if "array" in recipe:
        array = _array(recipe, variables)
        return array[()] if recipe["scalar"] else array
    attributes = {name: follow(item, variables, kinds) for name, item in recipe["attributes"].items()}
    return restored(kinds[recipe["type"]], attributes)


def restored(kind: type, attributes: Mapping[str, Any]) -> Any:
    """A dataclass with these attributes, made as pickle would: its constructor may take other arguments."""
    made: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        if field.name in attributes:
            value = attributes[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = field.default_factory()
        elif (value := field.default) is dataclasses.MISSING:
            raise KeyError(field.name)
        object.__setattr__(made, field.name, value)
    return made


def _array_recipe(array: Array, variables: Mapping[str, Variable]) -> dict[str, Any]:
    if array.dtype.kind not in _FLAGS_NUMBERS_AND_TEXT:
        raise TypeError(f"an array of {array.dtype} is no plain data, and cannot be saved.")
    # An array that only repeats itself along an axis, as a mesh does, is stored without those repeats.
    row = array[(..., *(slice(None if varies(array, axis) else 1) for axis in range(-array.ndim, 0)))]
    layout = {"dtype": array.dtype.str, "shape": array.shape}
    for stored in (array, row):
        for name, variable in variables.items():
            if _identical(variable.values, stored):
                return {"array": name, "stored": stored.shape, **layout}
    return {"array": None, "base64": b64encode(row.tobytes()).decode(), "stored": row.shape, **layout}


def _identical(first: Array, second: Array) -> bool:
    if first.size != second.size or first.dtype != second.dtype:
        return False
    return first is second or np.array_equal(first.ravel(), second.ravel(), first.dtype.kind in "fc")


def _array(recipe: Mapping[str, Any], variables: Mapping[str, Variable]) -> Array:
    source, dtype = recipe["array"], np.dtype(recipe["dtype"])
    if dtype.kind not in _FLAGS_NUMBERS_AND_TEXT:
        raise TypeError(f"an array of {dtype}")
    stored = variables[source].values if source else np.frombuffer(b64decode(recipe["base64"]), dtype)
    stored = stored.astype(dtype, copy=False).reshape(recipe["stored"])
    return stored if list(stored.shape) == list(recipe["shape"]) else np.broadcast_to(stored, recipe["shape"])
