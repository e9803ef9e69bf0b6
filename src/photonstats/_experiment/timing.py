"""Which of a detector's dead time, afterpulsing, jitter and delay a question includes exactly.

A question has to claim each of them. Whatever it does not claim stays in `left_out`, and the call warns of
its size (see `left_out.py`). So a new question can never drop one silently.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from .._arrays import Floats
from .._solvers.transient.detected import behind
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Detector
from ..physics.detector_states import IDEAL, DetectorStates
from ..physics.state import Initial

Property = Literal["dead_time", "afterpulsing", "jitter", "delay"]
PROPERTIES: tuple[Property, ...] = ("dead_time", "afterpulsing", "jitter", "delay")


class Timing:
    """What the `detectors` of one call do to the times of their counts, and what is `left_out` so far.

    The call is `pulsed` if an envelope, a beat or a gate makes it depend on time.
    """

    def __init__(self, detectors: Sequence[Detector], *, pulsed: bool) -> None:
        self._detectors, self._constant = detectors, not pulsed
        self.left_out = {name for each in detectors for name in PROPERTIES if getattr(each, name)}
        self.claimed: set[Property] = set()
        # What the question tells of itself, for the estimates of what is left out.
        self.shortest_window, self.highest_rate, self.stationary = 0.0, 0.0, False

    def treated(self, *names: Property) -> None:
        """The question includes these exactly, or they cannot change its answer."""
        self.claimed.update(names)
        self.left_out.difference_update(names)

    def detector_states(self) -> DetectorStates:
        """The dead time and traps that the question hereby undertakes to include.

        They are exact for one detector with no filter or gate, under a constant laser. Otherwise the
        result is `IDEAL`, and they stay left out.
        """
        if not self._constant or len(self._detectors) != 1 or self._detectors[0].filter is not None:
            return IDEAL
        self.treated("dead_time", "afterpulsing")
        return DetectorStates.of(self._detectors[0])

    def in_windows(self, times: Floats, initial: Initial) -> Callable[[TiltedGenerator], TiltedGenerator]:
        """For counts from time 0 to `times`. The function returned puts a generator behind the detector."""
        if self.left_out:
            self.shortest_window = times[times > 0].min(initial=np.inf)
            steady = initial == "steady" if isinstance(initial, str) else initial is None
            self.stationary = steady and self._constant
            if states := self.detector_states():
                return partial(behind, detector=replace(states, start="stationary") if steady else states)
        return lambda tilted: tilted

    def reaches(self, rate: float) -> None:
        """The question is about records with this count rate, which may be far above the usual one."""
        self.highest_rate = max(self.highest_rate, rate)
