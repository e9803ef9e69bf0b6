"""What the frozen dataclasses that hold arrays have in common."""

from typing import Self

import numpy as np
from scipy import sparse

from .._arrays import Floats


class Immutable:
    """Keeps arrays read-only, also in a copy or after unpickling, where NumPy makes them writable again."""

    def _store(self, **attributes: object) -> None:
        for value in attributes.values():
            _freeze(value)
        self.__dict__.update(attributes)

    def __setstate__(self, state: dict[str, object]) -> None:
        self._store(**state)


class Model(Immutable):
    """Something that emits, and that `ps.models` may have made."""

    # The model's name and arguments. This is not a field, so that a changed copy does not inherit it.
    _origin: tuple[str, dict[str, object]] | None = None

    def _made_by(self, model: str, /, **arguments: object) -> Self:
        """Record, for saved files, the call of `ps.models` that is about to return this."""
        self._store(_origin=(model, arguments))
        return self


def _freeze(value: object) -> None:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _freeze(item)
    elif type(value) is sparse.coo_array:
        _freeze((value.data, value.row, value.col))


def summary(values: Floats) -> str:
    """A number, or the shape and range of an array, for a short repr."""
    if values.ndim == 0:
        return f"{values:g}"
    extent = f" from {values.min():g} to {values.max():g}" if values.size else ""
    return f"<{' x '.join(map(str, values.shape))} values{extent}>"
