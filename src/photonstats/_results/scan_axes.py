"""Which arguments of a scan add a dimension to its grid."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._checks import is_sparse


def swept_axes(axes: Mapping[str, Any]) -> dict[str, Any]:
    """The values of each argument that adds a dimension to the grid."""
    return {name: _values(name, axis) for name, axis in axes.items() if _is_swept(axis)}


def _is_swept(axis: object) -> bool:
    single = isinstance(axis, str | bytes | Mapping) or getattr(axis, "ndim", None) == 0
    # A sparse matrix would yield its rows as matrices, and a data frame the names of its columns.
    return isinstance(axis, Iterable) and not (single or is_sparse(axis) or hasattr(axis, "columns"))


def _values(name: str, axis: Iterable[Any]) -> Any:
    if isinstance(axis, set | frozenset):
        raise TypeError(f"{name} must have an order, but got a set; pass sorted({name}).")
    return axis if isinstance(axis, range | np.ndarray) else list(axis)
