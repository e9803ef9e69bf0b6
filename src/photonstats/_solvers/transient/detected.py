"""Counting behind a detector that has states of its own: a dead time, traps, or both.

This is all that a question needs to know of them. `behind` returns a tilted generator that the functions of
`moments.py` and `distributions.py` propagate like any other. The mathematics is in `live_time.py`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ..._arrays import Floats
from ...physics.detector_states import DetectorStates
from ...physics.schedule import LIT
from .methods.steps import MethodOfSteps
from .moments import cumulant_floor, rate_after
from .propagation import Reading, verified
from .series import Series
from .tilted_generator import TiltedGenerator
from .timeline import Timeline


def behind(tilted: TiltedGenerator, detector: DetectorStates) -> TiltedGenerator:
    """The same light, counted by this detector. Unless that starts awake, `tilted` must be stationary."""
    return replace(tilted, detector=detector, memory={})


def detected_rates(tilted: TiltedGenerator, order: int, weights: tuple[float, ...] = (1.0,)) -> Floats:
    """The coefficients 1 .. order of ln G per unit time, for a stationary generator `behind` a detector.

    They are those of the powers of s - 1, or of ln s if there are several `weights`.
    """

    def attempt(timeline: Timeline) -> Reading:
        live_time = cast(MethodOfSteps, timeline.propagator(LIT)).live_time()
        growth = live_time.growth(order, factorial=len(weights) == 1)[0]
        return Reading(growth, cumulant_floor(growth, None, weights))

    return verified(tilted, Series(), None, np.inf, attempt)[:, 0]


def after_count(
    tilted: TiltedGenerator, detector: DetectorStates, *, uninterrupted: bool
) -> tuple[Callable[[Floats], Floats], float]:
    """The detector's count rate as a function of ascending delays after a count, and its stationary rate.

    `tilted` is stationary. If `uninterrupted`, the rate is that of the next count. It jumps from 0 at the
    dead time, and has kinks at the multiples of that.
    """
    waking = behind(tilted, replace(detector, start="waking"))
    stationary, (functional,) = float(detected_rates(waking, 1)[0]), tilted.generator.count_rates

    def rate(delays: Floats) -> Floats:
        found = np.zeros(len(delays))
        if (awake := delays >= detector.dead_time).any():
            since = delays[awake] - detector.dead_time
            found[awake] = rate_after(waking, functional, since, abs(stationary), uninterrupted=uninterrupted)
        return found

    return rate, stationary
