"""What a detector makes of the photons that it absorbs: dark counts, dead time, jitter and delay, in turn.

None of these acts back on the emitter, so they are applied to the photons afterwards.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.limits import require_memory
from ...physics import Detector

# A Gaussian error is beyond this many standard deviations once in 1e15 counts.
_SIGMAS = 8
# A detector has forgotten that it began awake after this many dead times.
_SETTLING = 200
BYTES_PER_COUNT = 64


class Arrivals(NamedTuple):
    """Times in whole ticks and fractions of one."""

    ticks: Integers
    fractions: Floats


def is_ideal(detector: Detector) -> bool:
    return not (detector.background or detector.dead_time or detector.jitter or detector.delay)


def timing_range(detector: Detector) -> tuple[float, float]:
    """The least and the most that is added to a count's time."""
    jitter = detector.jitter
    low, high = jitter[0][[0, -1]] if isinstance(jitter, tuple) else (-_SIGMAS * jitter, _SIGMAS * jitter)
    return detector.delay + low, detector.delay + high


def margins(detectors: list[Detector]) -> tuple[float, float]:
    """How long before and after a record the counts that shape it may have come."""
    before = max(timing_range(each)[1] + _SETTLING * each.dead_time for each in detectors)
    return max(before, 0.0), max(0.0, *(-timing_range(each)[0] for each in detectors))


def recorded(
    detector: Detector, photons: Arrivals, span: tuple[int, int], tick: float, random: np.random.Generator
) -> Integers:
    """The ticks that the detector reports, in any order. It is on during the ticks of `span`."""
    ticks, fractions = photons
    if detector.background:
        expected = detector.background * tick * (span[1] - span[0])
        require_memory("The dark counts", BYTES_PER_COUNT * expected, "simulate a shorter record")
        dark = np.sort(random.integers(*span, random.poisson(expected)))
        ticks, fractions = np.append(ticks, dark), np.append(fractions, random.random(len(dark)))
    if detector.dead_time:
        from .sampling_kernels import awake

        order = time_order(ticks, fractions)
        order = order[awake(ticks[order], fractions[order], detector.dead_time / tick)]
        ticks, fractions = ticks[order], fractions[order]
    shifts = (detector.delay + _errors(detector, len(ticks), random)) / tick
    return np.asarray(ticks + np.floor(fractions + shifts).astype(np.int64))


def time_order(ticks: Integers, fractions: Floats) -> Integers:
    """The indices that sort counts. The slower sort by fractions is needed only where ticks tie."""
    order = ticks.argsort(kind="stable")
    return order if np.diff(ticks[order]).all() else np.lexsort((fractions, ticks))


def _errors(detector: Detector, count: int, random: np.random.Generator) -> Floats | float:
    if not isinstance(detector.jitter, tuple):
        return random.normal(0, detector.jitter, count) if detector.jitter else 0.0
    # Straight lines between samples are a mixture of triangles: a falling and a rising one on each interval.
    times, values = detector.jitter
    lengths = np.diff(times)
    areas = np.concatenate([values[:-1] * lengths, values[1:] * lengths])
    rising, interval = np.divmod(random.choice(len(areas), count, p=areas / areas.sum()), len(lengths))
    share = np.sqrt(random.random(count))
    return np.asarray(times[interval] + lengths[interval] * np.where(rising, share, 1 - share))
