"""Arrays with named dimensions: the one form that text, pictures and files are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Variable(NamedTuple):
    """An array with a name for each of its dimensions. The unit of a pure number is empty."""

    dimensions: tuple[str, ...]
    values: Array
    label: str
    unit: str

    @property
    def caption(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def spread(self, sizes: Mapping[str, int]) -> Array:
        """A view with the dimensions of `sizes`, in that order. Those left out must have one element."""
        kept = [name for name in self.dimensions if name in sizes]
        values = self.values.reshape([sizes[name] for name in kept])
        values = values.transpose([kept.index(name) for name in sizes if name in kept])
        missing = [axis for axis, name in enumerate(sizes) if name not in kept]
        return np.broadcast_to(np.expand_dims(values, missing), tuple(sizes.values()))


@dataclass(frozen=True)
class Labelled:
    """Computed `fields`, and the `coordinates` that they were computed at.

    The `components` are the few trailing dimensions, such as an order, that a table lays side by side.
    """

    sizes: dict[str, int]
    coordinates: dict[str, Variable]
    fields: dict[str, Variable]
    components: tuple[str, ...]

    @property
    def variables(self) -> dict[str, Variable]:
        """Everything in the order of a table's columns: swept coordinates, fields, and fixed coordinates."""
        swept = {name: variable for name, variable in self.coordinates.items() if variable.dimensions}
        position = list(self.sizes).index
        names = sorted(swept, key=lambda name: position(swept[name].dimensions[0]))
        return {name: swept[name] for name in names} | self.fields | self.coordinates


def name_dimensions(
    arrays: Mapping[str, Array], stem: str
) -> tuple[dict[str, int], dict[str, tuple[tuple[str, ...], Array]]]:
    """Name the axes of arrays that broadcast together, and cut each array down to the axes it varies along.

    An axis is named after the first array that runs along it alone, or else `stem_0`, `stem_1`, ...
    Returns the size of each dimension, and each array's dimensions and values.
    """
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    # Axes are counted from the end, as broadcasting aligns them.
    axes = range(-len(shape), 0)
    spans = {name: [axis for axis in axes if varies(array, axis)] for name, array in arrays.items()}
    for axis in axes:
        if not any(axis in span for span in spans.values()):
            holders = [name for name, a in arrays.items() if a.ndim >= -axis and a.shape[axis] == shape[axis]]
            spans[min(holders, key=lambda name: len(spans[name]))].append(axis)
    names = [
        next((name for name, span in spans.items() if span == [axis]), f"{stem}_{axis + len(shape)}")
        for axis in axes
    ]
    reduced = {
        name: (tuple(names[axis] for axis in sorted(spans[name])), _along(array, spans[name]))
        for name, array in arrays.items()
    }
    return dict(zip(names, shape, strict=True)), reduced


def varies(array: Array, axis: int) -> bool:
    """Whether `array` changes along `axis`, which is counted from the end."""
    if array.ndim < -axis or array.shape[axis] == 1:
        return False
    return array.size == 0 or bool((array != array.take([0], axis)).any())


def _along(array: Array, axes: Sequence[int]) -> Array:
    return np.asarray(array[tuple(slice(None) if axis in axes else 0 for axis in range(-array.ndim, 0))])


def real_parts(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Each complex variable as two real ones, for the media that have no complex numbers."""
    parts = {}
    for name, variable in variables.items():
        if np.iscomplexobj(variable.values):
            parts[f"{name}_real"] = variable._replace(
                values=variable.values.real, label=f"Re {variable.label}"
            )
            parts[f"{name}_imag"] = variable._replace(
                values=variable.values.imag, label=f"Im {variable.label}"
            )
        else:
            parts[name] = variable
    return parts
