"""A call's arguments as the plain values that JSON holds."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .labelled import Array

# A longer array that is saved as an axis anyway is named, not written out a second time.
_LONGEST_REPEATED = 1000


def describe(value: Any, axes: Mapping[str, Array], enclosing: tuple[int, ...] = ()) -> Any:
    """`value` as dictionaries, lists, text and finite numbers. Describing it again changes nothing.

    `enclosing` holds the ids of the objects being described, to which a user's own may refer back.
    """
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, complex | np.generic | np.ndarray):
        return _describe_array(np.asarray(value), axes)
    if isinstance(value, Real):
        return describe(float(value), axes)
    if id(value) in enclosing:
        return "..."
    enclosing = (*enclosing, id(value))
    if isinstance(value, Mapping):
        return {str(key): describe(item, axes, enclosing) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [describe(item, axes, enclosing) for item in value]
    if (contents := _contents(value)) is not None:
        return describe({"type": type(value).__name__, **contents}, axes, enclosing)
    if hasattr(value, "__array__") and not callable(value):
        # Such as a pandas or xarray column, whose repr rounds and leaves values out.
        return _describe_array(np.asarray(value), axes)
    return repr(value)


def _describe_array(array: Array, axes: Mapping[str, Array]) -> Any:
    if array.size > _LONGEST_REPEATED:
        for name, axis in axes.items():
            if np.array_equal(array, axis):
                return {"axis": name, "shape": list(array.shape)}
    if np.iscomplexobj(array):
        return describe({"real": array.real, "imag": array.imag}, axes)
    # Extended precision has no Python type to become.
    return describe((array.astype(float) if array.dtype.kind == "f" else array).tolist(), axes)


def _contents(value: Any) -> dict[str, object] | None:
    if (origin := getattr(value, "_origin", None)) is not None:
        return {"model": origin[0], "arguments": dict(origin[1])}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {name: getattr(value, name) for name in names if hasattr(value, name)}
    if hasattr(value, "tocoo"):
        matrix = value.tocoo()
        elements = {"rows": matrix.row, "columns": matrix.col, "values": matrix.data}
        return {"type": "sparse", "shape": matrix.shape, **elements}
    if hasattr(value, "full"):
        # A QuTiP object, whose repr rounds.
        return {"values": value.full()}
    return None
