"""The points of a sweep, visited without ever being listed in memory."""

from collections.abc import Collection, Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers


class Run(NamedTuple):
    """Consecutive points of a grid whose axes are taken in the order `axes`."""

    axes: tuple[int, ...]
    places: range

    def split(self, length: int) -> Iterator["Run"]:
        return (
            Run(self.axes, self.places[start : start + length])
            for start in range(0, len(self.places), length)
        )


class Grid:
    """Coefficients that broadcast against each other. A point is known by its flat index."""

    def __init__(self, coefficients: Sequence[Floats | float]) -> None:
        arrays = [np.asarray(values, float) for values in coefficients]
        self.shape = np.broadcast(*arrays).shape
        self.size = prod(self.shape)
        self._values = [_collapsed(values, len(self.shape)) for values in arrays]

    def at(self, points: Integers) -> Floats:
        """The coefficients of these points, one row each."""
        coefficients = np.empty((len(self._values), len(points)))
        for row, values in zip(coefficients, self._values, strict=True):
            if values.size == 1:
                row[:] = values.item()
            elif values.size == self.size:
                row[:] = values.reshape(-1)[points]
            else:
                row[:] = np.broadcast_to(values, self.shape).flat[points]
        return coefficients

    def point(self, index: int) -> Floats:
        return self.at(np.array([index]))[:, 0]

    def whole(self, held: Collection[int] = ()) -> tuple[Run, int]:
        """Every point, and the length of the stretches along which the coefficients `held` do not change."""
        axes = range(len(self.shape))
        outer = [axis for axis in axes if any(self._values[row].shape[axis] > 1 for row in held)]
        inner = [axis for axis in axes if axis not in outer]
        return Run((*outer, *inner), range(self.size)), prod(self.shape[axis] for axis in inner)

    def indices(self, run: Run) -> Integers:
        places = np.arange(run.places.start, run.places.stop, run.places.step)
        if list(run.axes) == sorted(run.axes):
            return places
        permuted = np.unravel_index(places, [self.shape[axis] for axis in run.axes])
        return np.asarray(
            np.ravel_multi_index([permuted[place] for place in np.argsort(run.axes)], self.shape)
        )


def _collapsed(values: Floats, dimensions: int) -> Floats:
    """Without the axes along which nothing changes, so that a full mesh sweeps as fast as two axes."""
    values = values.reshape((1,) * (dimensions - values.ndim) + values.shape)
    for axis in range(dimensions):
        if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
            values = first
    return values
