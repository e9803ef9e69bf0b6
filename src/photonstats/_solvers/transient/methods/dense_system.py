"""A counting problem under a constant drive, as dense matrices whose first coordinate is the trace."""

from typing import NamedTuple, Self

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ..series import Columns, Series, add_into
from ..tilted_generator import TiltedGenerator
from .squaring import Squaring


class DenseSystem(NamedTuple):
    """dx/dt = (`generator` + (s - 1) `counter`) x, from the state `start`."""

    generator: DoubleDoubles
    counter: DoubleDoubles
    start: DoubleDoubles

    @classmethod
    def of(cls, tilted: TiltedGenerator) -> Self:
        """With all the unknowns of `tilted`, and with the laser on."""
        generator, counter = tilted.blocks(Series(2), 1.0).swapaxes(0, 1)
        return cls(generator.copy(), counter.copy(), tilted.start)

    @property
    def size(self) -> int:
        return int(self.generator.shape[1])

    def advance(self, squaring: Squaring, columns: Columns, times: Floats) -> None:
        """Move each column on by its own time, in place, as the series of the squaring's run."""
        series = squaring.run.series
        weights = series.weights[: series.blocks - 1]
        blocks = [self.generator.copy(), *np.zeros((len(weights), *self.counter.shape))]
        for offset in series.tilt:
            add_into(blocks[0], self.counter, offset.real)
        for block, weight in zip(blocks[1:], weights, strict=True):
            add_into(block, self.counter, weight)
        squaring.exponentiate(np.stack(blocks, axis=1), self.start[0, :, 0], columns, times)
