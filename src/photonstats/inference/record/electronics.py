"""What a detector makes of the photons that it absorbs.

It adds dark counts, drops what its gate or its dead time hides, adds afterpulses, and moves each count by its
jitter and delay. None of this acts back on the emitter, so it is applied to the photons afterwards.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.limits import require_memory
from ...physics import Detector
from ...physics.detector_states import DetectorStates
from .gates import Gate
from .sampling import register

# A Gaussian error is beyond this many standard deviations once in 1e15 counts.
_SIGMAS = 8
# A detector has forgotten that it began awake after this many dead times.
_SETTLING_DEAD_TIMES = 200
# It has forgotten that its traps began empty after this many times the length of a chain of afterpulses.
_SETTLING_LIFETIMES = 20
# The memory that one count takes while a record is being made.
BYTES_PER_COUNT = 64


class Arrivals(NamedTuple):
    """Times in whole ticks and fractions of one."""

    ticks: Integers
    fractions: Floats


def is_ideal(detector: Detector) -> bool:
    """Whether the detector reports each photon that it absorbs, at once, and nothing else."""
    return not any(
        [detector.background, DetectorStates.of(detector), detector.jitter, detector.delay, detector.gate]
    )


def margins(detectors: list[Detector]) -> tuple[float, float]:
    """How long before and after a record the counts that shape it may have come."""
    before = after = 0.0
    for detector in detectors:
        jitter, states = detector.jitter, DetectorStates.of(detector)
        low, high = jitter[0][[0, -1]] if isinstance(jitter, tuple) else (-_SIGMAS * jitter, _SIGMAS * jitter)
        chain = (1 / states.release_rates).max(initial=0) / (1 - states.probabilities.sum())
        memory = _SETTLING_DEAD_TIMES * states.dead_time + _SETTLING_LIFETIMES * chain
        before, after = max(before, detector.delay + high + memory), max(after, -detector.delay - low)
    return before, after


def recorded(
    detector: Detector,
    gate: Gate | None,
    photons: Arrivals,
    span: tuple[int, int],
    tick: float,
    random: np.random.Generator,
) -> Integers:
    """The ticks that the detector reports, in any order. It is on during the ticks of `span`."""
    ticks, fractions = photons
    if detector.background:
        expected = detector.background * tick * (span[1] - span[0])
        require_memory("The dark counts", BYTES_PER_COUNT * expected, "simulate a shorter record")
        dark = np.sort(random.integers(*span, random.poisson(expected)))
        ticks, fractions = np.append(ticks, dark), np.append(fractions, random.random(len(dark)))
    lags = detector.delay + _errors(detector, len(ticks), random)
    if gate:
        kept = gate.holds((ticks + fractions) * tick + lags)
        ticks, fractions, lags = ticks[kept], fractions[kept], lags[kept]
    if states := DetectorStates.of(detector):
        order = time_order(ticks, fractions)
        (ticks, fractions), sources = _registered(
            states, Arrivals(ticks[order], fractions[order]), span[1], tick, random
        )
        lags, afterpulses = np.append(lags[order], 0)[sources], sources < 0
        lags[afterpulses] = detector.delay + _errors(detector, int(afterpulses.sum()), random)
    return np.asarray(ticks + np.floor(fractions + lags / tick).astype(np.int64))


def _registered(
    states: DetectorStates, arrivals: Arrivals, end: int, tick: float, random: np.random.Generator
) -> tuple[Arrivals, Integers]:
    """The counts behind a dead time and traps, and the arrival that caused each, or -1 for an afterpulse."""
    releases, more = np.zeros(0), int((len(arrivals.ticks) + 1) / (1 - states.probabilities.sum()))
    while True:
        require_memory(
            "The afterpulses", BYTES_PER_COUNT * (len(releases) + more), "simulate a shorter record"
        )
        # How long after its dead time each count's afterpulse comes, which is never if it fills no trap.
        added = np.full(more, inf)
        if states.traps:
            traps = states.probabilities.cumsum().searchsorted(random.random(more), "right")
            filled = traps < len(states.traps)
            added[filled] = random.exponential(1 / (tick * states.release_rates[traps[filled]]))
        releases = np.append(releases, added)
        if found := register(*arrivals, states.dead_time / tick, releases, end):
            return Arrivals(*found[:2]), found[2]
        more = len(releases) // 8 + 1


def time_order(ticks: Integers, fractions: Floats) -> Integers:
    """The indices that sort counts. The slower sort by fractions is needed only where ticks tie."""
    order = ticks.argsort(kind="stable")
    return order if np.diff(ticks[order]).all() else np.lexsort((fractions, ticks))


def _errors(detector: Detector, count: int, random: np.random.Generator) -> Floats:
    """Random timing errors from the detector's jitter."""
    if not isinstance(detector.jitter, tuple):
        return random.normal(0, detector.jitter, count) if detector.jitter else np.zeros(count)
    # Straight lines between samples are a mixture of triangles: a falling and a rising one on each interval.
    times, values = detector.jitter
    lengths = np.diff(times)
    areas = np.concatenate([values[:-1] * lengths, values[1:] * lengths])
    rising, interval = np.divmod(random.choice(len(areas), count, p=areas / areas.sum()), len(lengths))
    share = np.sqrt(random.random(count))
    return np.asarray(times[interval] + lengths[interval] * np.where(rising, share, 1 - share))
