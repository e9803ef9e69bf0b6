"""The coordinates in which a fit searches: value = scale sinh(u).

Far from zero that is a logarithm, so rates of any size are alike. Near zero it is linear, so a rate can reach
its bound there, and a detuning can change its sign.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._checks import refusal

# A positive parameter is searched logarithmically down to this share of its start.
_LINEAR_BELOW = 1e-3
# A parameter that has come close to zero still counts as having this share of the size of its start.
_OF_START = 0.3


class Parameters:
    """The free parameters of a fit, with their bounds `low` and `high`.

    `typical` is the size of each, which is that of its start. For a start of zero, `Problem` finds one.
    It is at least the one in `sizes`, up to which the coordinate is then linear.
    """

    def __init__(
        self, start: Mapping[str, float], bounds: Mapping[str, Any], sizes: Mapping[str, float]
    ) -> None:
        self.names, self.start = list(start), np.array([*start.values()], float)
        self.low, self.high = np.transpose([_range(name, start[name], bounds.get(name)) for name in start])
        self.signed = self.low < 0
        self._linear = np.array([sizes.get(name, 0) for name in start], float)
        self.typical = np.maximum(abs(self.start), self._linear)

    @property
    def _scale(self) -> Floats:
        own = self.typical * np.where(self.signed | (self.start == 0), 1, _LINEAR_BELOW)
        return np.asarray(np.maximum(own, self._linear))

    def values(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray((self._scale * np.sinh(u)).clip(self.low, self.high))

    def coordinates(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self._scale))

    def limits(self) -> Floats:
        """The coordinates of the lower bounds, and those of the upper ones."""
        return self.coordinates(np.array([self.low, self.high]))

    def slopes(self, u: Floats) -> Floats:
        """d value / du"""
        return np.asarray(self._scale * np.cosh(u))

    def sizes(self, u: Floats) -> Floats:
        """What counts as a large change of each value, even where that is near zero."""
        return np.asarray(np.maximum(abs(self.values(u)), _OF_START * self.typical))

    def at(self, values: Mapping[str, float]) -> Floats:
        """The coordinates of values that are given by name."""
        return self.coordinates(np.array([values[name] for name in self.names]).clip(self.low, self.high))

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def _range(name: str, start: float, given: tuple[float, float] | None) -> tuple[float, float]:
    if given is None:
        return 0.0 if start > 0 else -inf, inf
    low, high = given
    if not (low <= start <= high and low < high):
        requirement, remedy = f"be a range that holds the start, {start:g}", "widen them, or pass fixed="
        raise ValueError(refusal(f"bounds[{name!r}]", requirement, f"({low:g}, {high:g})", remedy))
    return low, high
