"""Turn named dimensions into the sorted directions that a picture runs along."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .labelled import Array, Labelled, Variable


class Direction(NamedTuple):
    """One axis of a picture. It runs through the dimensions in `sizes`, flattened and sorted by `order`."""

    name: str
    coordinate: Variable
    sizes: dict[str, int]
    order: Array

    @property
    def positions(self) -> Array:
        """Where each point is drawn. Complex numbers and text have no order, so they are drawn by index."""
        values = self.coordinate.values.ravel()
        return values[self.order] if _is_ordered(values) else self.order

    @property
    def caption(self) -> str:
        by_index = np.iscomplexobj(self.coordinate.values)
        return literal(f"index of {self.name}" if by_index else self.coordinate.caption)

    @property
    def legends(self) -> list[str]:
        label, unit = literal(self.coordinate.label), self.coordinate.unit.removeprefix("1")
        return [f"{label} = {text} {unit}".strip() for text in self.texts]

    @property
    def texts(self) -> list[str]:
        values = self.coordinate.values.ravel()[self.order].tolist()
        return [literal(value) if isinstance(value, str) else f"{value:.4g}" for value in values]


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and does not take for mathematics."""
    return text.replace("$", r"\$")


def directions_of(data: Labelled, along: str) -> list[Direction]:
    """What varies in `data`, the horizontal direction first: `along` if it varies, else the longest."""
    free = {name: size for name, size in data.sizes.items() if size != 1 and name not in data.components}
    spans = {
        name: [part for part in item.dimensions if part in free] for name, item in data.coordinates.items()
    }
    found = []
    for name, span in spans.items():
        shared = any(set(span) & set(other) for key, other in spans.items() if key != name)
        # A coordinate of several dimensions is flattened into one direction, unless another shares them.
        if span and set(span) <= set(free) and (len(span) == 1 or not shared):
            found.append(_direction(name, data.coordinates[name], {part: free.pop(part) for part in span}))
    found += [index_direction(name, {name: size}) for name, size in free.items()]
    return sorted(found, key=lambda direction: (direction.name != along, -len(direction.order)))


def lone_direction(data: Labelled, name: str) -> Direction:
    """The direction of a coordinate that has one value, or is absent."""
    return (
        _direction(name, data.coordinates[name], {}) if name in data.coordinates else index_direction("", {})
    )


def index_direction(name: str, sizes: dict[str, int]) -> Direction:
    index = np.arange(math.prod(sizes.values()))
    return _direction(name, Variable(tuple(sizes), index, f"{name} index".strip(), ""), sizes)


def arranged(variable: Variable, directions: Sequence[Direction]) -> Array:
    """The values with one sorted axis for each of `directions`."""
    sizes = {name: size for direction in directions for name, size in direction.sizes.items()}
    values = variable.spread(sizes).reshape([len(direction.order) for direction in directions])
    return values[np.ix_(*(direction.order for direction in directions))]


def _direction(name: str, coordinate: Variable, sizes: dict[str, int]) -> Direction:
    values = coordinate.values.ravel()
    if np.iscomplexobj(values) and not values.imag.any():
        coordinate, values = coordinate._replace(values=coordinate.values.real), values.real
    order = np.argsort(values, kind="stable") if _is_ordered(values) else np.arange(len(values))
    return Direction(name, coordinate, sizes, order)


def _is_ordered(values: Array) -> bool:
    return values.dtype.kind in "iuf"
