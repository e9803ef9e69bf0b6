"""The points of a sweep, visited without ever being listed in memory."""

from collections.abc import Collection, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.terms import Settings


class Stretch(NamedTuple):
    """Consecutive points of a grid whose axes are taken in the order `axes`."""

    axes: tuple[int, ...]
    places: range

    def split(self, length: int) -> Iterator["Stretch"]:
        return (
            Stretch(self.axes, self.places[start : start + length])
            for start in range(0, len(self.places), length)
        )


class Grid:
    """Named settings that broadcast against each other. A point is known by its flat index."""

    def __init__(self, settings: Settings) -> None:
        arrays = {name: np.asarray(values, float) for name, values in settings.items()}
        self.shape = np.broadcast(0, *arrays.values()).shape
        self.size, self.names = prod(self.shape), tuple(arrays)
        dimensions = len(self.shape)
        self._values = (
            {name: _collapsed(each, dimensions) for name, each in arrays.items()} if dimensions else arrays
        )

    def varies(self, name: str) -> bool:
        return self._values[name].size > 1

    def at(self, points: Integers) -> dict[str, Floats]:
        """The settings of these points, an array each."""
        return {name: self._taken(values, points) for name, values in self._values.items()}

    def _taken(self, values: Floats, points: Integers) -> Floats:
        if values.size == 1:
            return values.repeat(len(points))
        if values.size == self.size:
            return np.asarray(values.reshape(-1)[points])
        return np.asarray(np.broadcast_to(values, self.shape).flat[points])

    def point(self, index: int) -> dict[str, float]:
        return {name: values.item() for name, values in self.at(np.array([index])).items()}

    def whole(self, held: Collection[str] = ()) -> tuple[Stretch, int]:
        """All points, in an order in which the settings `held` stay the same for the number returned."""
        axes = range(len(self.shape))
        outer = [axis for axis in axes if any(self._values[name].shape[axis] > 1 for name in held)]
        inner = [axis for axis in axes if axis not in outer]
        return Stretch((*outer, *inner), range(self.size)), prod(self.shape[axis] for axis in inner)

    def indices(self, stretch: Stretch) -> Integers:
        places = np.arange(stretch.places.start, stretch.places.stop, stretch.places.step)
        if list(stretch.axes) == sorted(stretch.axes):
            return places
        permuted = np.unravel_index(places, [self.shape[axis] for axis in stretch.axes])
        return np.asarray(
            np.ravel_multi_index([permuted[place] for place in np.argsort(stretch.axes)], self.shape)
        )


def _collapsed(values: Floats, dimensions: int) -> Floats:
    """The values with length 1 along each axis on which they are constant, as a meshgrid is."""
    values = values.reshape((1,) * (dimensions - values.ndim) + values.shape)
    for axis in range(dimensions):
        if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
            values = first
    return values
