"""The coordinates in which a fit searches: value = scale sinh(u).

Far from zero that is a logarithm, so rates of any size are alike. Near zero it is linear, so a rate can reach
its bound there, and a detuning can change its sign.
"""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Floats
from ..._checks import described, refusal
from ..._output.wording import unknown

# A positive parameter is searched logarithmically down to this share of its start.
_LINEAR_BELOW = 1e-3
# The size of a parameter is at least this share of its start.
_OF_START = 0.3


class Parameters:
    """`typical` is the size of each. Where the start is zero, it is yet to be found."""

    def __init__(self, start: Any, bounds: Any) -> None:
        if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
            remedy = 'pass one like {"gamma": 8e7}'
            raise TypeError(refusal("start", "be a dictionary of values by name", described(start), remedy))
        if not start:
            raise ValueError(refusal("start", "name a parameter", "none", "give each free one a first guess"))
        if not isinstance(bounds, Mapping | None):
            remedy = 'pass one like {"efficiency": (0, 1)}'
            raise TypeError(refusal("bounds", "be a dictionary of (low, high)", described(bounds), remedy))
        for name in bounds or {}:
            if name not in start:
                raise ValueError(f"bounds: {unknown('parameter', name, start)}")
        self.names = list(start)
        self.start = np.array([_checks.real_number(f"start[{name!r}]", start[name]) for name in start])
        self.low, self.high = np.transpose(
            [
                _range(name, value, (bounds or {}).get(name))
                for name, value in zip(start, self.start, strict=True)
            ]
        )
        self.signed = self.low < 0
        self.typical = abs(self.start)

    @property
    def _scale(self) -> Floats:
        return np.asarray(self.typical * np.where(self.signed | (self.start == 0), 1, _LINEAR_BELOW))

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

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def _range(name: str, start: float, given: Any) -> tuple[float, float]:
    if given is None:
        return 0.0 if start > 0 else -inf, inf
    key = f"bounds[{name!r}]"
    if len(ends := _checks.sequence(key, given, "two numbers")) != 2:
        raise ValueError(refusal(key, "be (low, high)", described(given), "use None for an open end"))
    low, high = (
        open_end if end is None else _checks.real_number(key, end, finite=False)
        for end, open_end in zip(ends, (-inf, inf), strict=True)
    )
    if not (low <= start <= high and low < high):
        remedy = "widen them, or fix the parameter within setup"
        raise ValueError(
            refusal(key, f"be a range that holds the start, {start:g}", described(given), remedy)
        )
    return low, high
