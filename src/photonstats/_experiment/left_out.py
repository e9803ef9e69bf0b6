"""The estimated size of each property of a detector that a question has left out, for the call's warning."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._arrays import Floats
from .._errors import ConvergenceError, TooLargeError
from .._solvers.stationary.system import UnsolvedError
from .._solvers.transient.moments import log_series
from ..physics.detector import timing_error
from ..physics.detector_states import DetectorStates
from ..physics.schedule import duration_of
from .apparatus import Apparatus
from .evolution import Evolution
from .takes import Takes
from .timing import Property

# A smaller relative change than this is within the accuracy of every result.
_NEGLIGIBLE = 1e-9
# The loss to a dead time is computed at this many points of a sweep.
_SAMPLES = 9
# It is computed for up to this many levels, or a third as many behind a filter. Beyond, a bound is quicker.
_LARGEST_ESTIMATED = 20
# The photons of a single pulse are followed for this many lifetimes after it.
_LIFETIMES = 10
_REMEDY = (
    "The manual's page on detectors lists the questions that treat each property exactly, and `simulate` "
    "treats them all."
)
# Afterpulses are pairs of counts, so they change a correlation far more than they change the mean.
_FALSE_PAIRS = (
    " Afterpulses add about twice that share to Mandel's Q itself, and in weak light they can outnumber the "
    "true pairs of counts in one detector."
)


def report_left_out(apparatus: Apparatus) -> None:
    """Add a sentence to the call's warning for each property that is left out and can matter."""
    if not apparatus.grid.size:
        return
    for name, share in _shares(apparatus):
        if name in apparatus.timing.left_out and share > _NEGLIGIBLE:
            size = f"a share of up to about {share:.1g}" if share < 1 else "as much as its own size"
            text = f"The detector's {name} is left out, and may change this result by {size}."
            apparatus.validity.remark(name, text + _FALSE_PAIRS * (name == "afterpulsing"), _REMEDY)


def _shares(apparatus: Apparatus) -> Iterator[tuple[Property, float]]:
    """The relative change that each property would make."""
    timing, detectors = apparatus.timing, apparatus.detectors
    # A bound on each detector's count rate in any state, and the same for a detector of every photon.
    brightest = np.array(
        [abs(rate.rounded().toarray()).max() for rate in apparatus.assemble(depth=1).count_rates]
    )
    rates = zip(brightest, detectors, strict=True)
    emission = float(max((rate - each.background) / (each.efficiency or 1) for rate, each in rates))
    if "dead_time" in timing.left_out:
        at_highest_rate = timing.highest_rate * detectors[0].dead_time
        yield "dead_time", max(_lost_share(apparatus, brightest, emission), at_highest_rate)
    # Each count starts a run of afterpulses, whose mean length is a geometric series.
    probability = max(DetectorStates.of(each).probabilities.sum() for each in detectors)
    yield "afterpulsing", probability / (1 - probability)
    yield from _displacements(apparatus, max(emission, brightest.max()) + apparatus.rabi)


def _displacements(apparatus: Apparatus, fastest: float) -> Iterator[tuple[Property, float]]:
    """How far jitter and delay move the counts, relative to the shortest time that matters."""
    timing = apparatus.timing
    means, deviations = np.array([timing_error(detector) for detector in apparatus.detectors]).T
    delays = np.array([detector.delay for detector in apparatus.detectors])
    # In a stationary stream only a difference between the detectors' delays can show.
    delay, offset = (
        np.ptp(each) if timing.stationary else abs(each).max() for each in (delays, means - delays)
    )
    gates = [detector.gate for detector in apparatus.detectors if detector.gate]
    # The mean of a measured response is one more delay, which no gate allows for.
    jitter = offset * ("delay" not in timing.claimed or bool(gates)) + deviations.max()
    if timing.stationary:
        # Jitter moves as many counts into a window as out of it, so it changes only their correlations.
        jitter *= min(1, jitter * fastest)
    rate = 1 / timing.shortest_window if timing.shortest_window else fastest
    # Jitter also moves counts across the edges of a gate.
    yield "jitter", jitter * max([rate, *(max(fastest, 1 / (stop - start)) for start, stop in gates)])
    yield "delay", delay * rate


def _lost_share(apparatus: Apparatus, brightest: Floats, emission: float) -> float:
    """The largest share of a detector's counts that follow another within its dead time."""
    dead_times = np.array([detector.dead_time for detector in apparatus.detectors])
    bounds, envelope = dead_times * brightest, apparatus.envelope
    large = apparatus.emitter.size * 3**apparatus.filtered > _LARGEST_ESTIMATED
    # The estimate knows only constant light and the pulses of one laser. For anything else the bound is used.
    irregular = apparatus.varies and apparatus.needs & (Takes.LASERS | Takes.GATE)
    if large or irregular or bounds.max() <= _NEGLIGIBLE:
        return float(bounds.max())
    span, period = 0.0, envelope.period if envelope else None
    schedule = apparatus.train_at(0) if period else apparatus.schedule_at(0)
    if schedule is not None:
        span = period or float(duration_of(schedule.opening)) + _LIFETIMES / (emission or np.inf)
    # Where the estimate fails, as it does among several stationary states, the bound is used.
    with suppress(ConvergenceError, TooLargeError, UnsolvedError):
        evolution = Evolution(apparatus, "steady" if period else None, 3)
        shares, points = [0.0], np.unique(np.linspace(0, apparatus.grid.size - 1, _SAMPLES).astype(int))
        for index in dead_times.nonzero()[0]:
            dead_time = dead_times[index]
            ends = dead_time, max(span - dead_time, 0), max(span, dead_time)
            times, places = np.unique(ends, return_inverse=True)
            for point in points:
                tilted = evolution.tilted(point, np.eye(len(dead_times))[index])
                (first, most, mean), excess = log_series(tilted, schedule, times, 2)[:, places]
                # The pairs within the span, and those that reach across its end into the next period.
                pairs = mean**2 + 2 * excess[-1] + (dead_time < (period or 0)) * (mean - most) * first
                shares.append(min(pairs / mean if mean else 0, bounds[index]))
        return float(max(shares))
    return float(bounds.max())
