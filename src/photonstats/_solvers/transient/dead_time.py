"""Stationary counting behind a dead time, from `live_time.py`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..._numerics.double_double.sparse_matrix import widened
from ..._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most, require_memory
from .live_time import LiveTime
from .moments import cumulant_floor, rate_after
from .propagation import Reading, verified
from .series import Series
from .tilted_generator import TiltedGenerator

# A dead time below this share of the fastest time changes less than rounding does.
_UNNOTICED = 1e-17


def behind_dead_time(tilted: TiltedGenerator, dead_time: float, *, awake: bool) -> TiltedGenerator:
    """To propagate. Unless the detector starts `awake`, it and the start are stationary."""
    noticed = tilted.norms.max() * dead_time > _UNNOTICED
    return replace(tilted, dead_time=dead_time * noticed, awake=awake, memory={})


def dead_time_rates(tilted: TiltedGenerator, order: int, weights: tuple[float, ...] = (1.0,)) -> Floats:
    """The coefficients 1 .. order of ln G per unit time: in powers of ln s if there are several `weights`."""

    def read(live_time: LiveTime) -> Reading:
        growth = live_time.growth(order, factorial=len(weights) == 1)[0]
        return Reading(growth, cumulant_floor(growth, None, weights))

    return _verified(tilted, read)[:, 0]


def after_count(tilted: TiltedGenerator, *, uninterrupted: bool) -> tuple[Callable[[Floats], Floats], float]:
    """The only detector's count rate at ascending delays after a count, and its stationary rate.

    If `uninterrupted`, it is the next count's. It jumps from 0 at the dead time; its multiples are kinks.
    """

    def read(live_time: LiveTime) -> Reading:
        rate = live_time.woken[0, :1]
        state = live_time.woken[0] / rate
        floor = np.vstack([0, abs(rate), np.ones(state.shape)])
        return Reading(np.vstack([rate, live_time.counter[0, :1] @ state, state]), floor)

    values, dead_time = _verified(tilted, read), 0.0 if uninterrupted else tilted.dead_time
    woken = behind_dead_time(replace(tilted, start=widened(values[2:])), dead_time, awake=True)
    stationary, functional = float(values[0, 0]), tilted.generator.count_rates[0]

    def rate(delays: Floats) -> Floats:
        found = np.zeros(len(delays))
        if (awake := delays >= tilted.dead_time).any():
            since = delays[awake] - tilted.dead_time
            found[awake] = rate_after(woken, functional, since, abs(stationary), uninterrupted=uninterrupted)
        return found

    return rate, stationary


def _verified(tilted: TiltedGenerator, read: Callable[[LiveTime], Reading]) -> Floats:
    size = tilted.size
    require_at_most("The number of unknowns behind a dead time", size, MAX_DENSE_UNKNOWNS, "use fewer levels")
    require_memory("A dead time", 250 * size**2, "use fewer levels")
    try:
        return verified(tilted, Series(), None, np.inf, lambda timeline: read(LiveTime(timeline.run)))
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "The stationary state behind this dead time is lost in rounding. Use a shorter dead time."
        ) from None
