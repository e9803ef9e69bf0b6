"""A detector's own states: awake, dead, and with a trap filled."""

from dataclasses import dataclass
from math import inf
from typing import Literal, Self

import numpy as np

from .._arrays import Floats
from .detector import Detector


@dataclass(frozen=True)
class DetectorStates:
    """All that a detector remembers of its last count. It is false for a detector that remembers nothing.

    After each count the detector is dead for `dead_time`. The count also empties the traps, and then fills
    at most one of them. Once the detector is awake again, a full trap gives a count at the rate 1 / lifetime.

    At time 0 the detector is either "awake" with empty traps, or "stationary" together with the emitter, or
    "waking" at the end of the dead time that follows a typical count of the stationary stream.
    """

    dead_time: float = 0.0
    # For each trap, the probability that a count fills it, and its lifetime.
    traps: tuple[tuple[float, float], ...] = ()
    start: Literal["awake", "stationary", "waking"] = "awake"

    @classmethod
    def of(cls, detector: Detector) -> Self:
        """Traps that are never filled are left out."""
        return cls(detector.dead_time, tuple(trap for trap in detector.afterpulsing if trap[0]))

    def __bool__(self) -> bool:
        return bool(self.dead_time or self.traps)

    @property
    def probabilities(self) -> Floats:
        """The probability that a count fills each trap."""
        return np.array([probability for probability, _ in self.traps])

    @property
    def release_rates(self) -> Floats:
        """The rate at which each trap gives a count, while it is full and the detector is awake."""
        return np.array([1 / lifetime for _, lifetime in self.traps])

    @property
    def shortest_time(self) -> float:
        """The shortest of the dead time and the traps' lifetimes."""
        return min([self.dead_time or inf, *(lifetime for _, lifetime in self.traps)])

    def most_counts(self, time: float, limit: int) -> int:
        """The most counts that fit into a window of this length, or `limit` if that is fewer."""
        return int(time / self.dead_time) + 1 if time < limit * self.dead_time else limit


IDEAL = DetectorStates()
