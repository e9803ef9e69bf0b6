"""What the likelihood's kernels need to know of a detector's timing: its window, and its recovery.

A dead time and afterpulses start from the true time of a count, of which jitter leaves only an estimate. They
are treated apart from the emitter. The jump of a count that comes a wait w after the detector's last one is

    light(w) J + dark(w),

where `light` is the chance that the detector is awake and has not afterpulsed yet, and `dark` is the density
of afterpulses. Both are averaged over the errors of the two counts. For the photons that it does not count,
the detector wakes at the mean time. Without jitter all of this is exact.
"""

from math import ceil, frexp, ldexp
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...measured import Record
from ...physics import Detector
from ...physics.detector_states import DetectorStates
from .timing_error import TimingError

# Under a train, a count's phase is binned this many times more finely than the core of the response.
_BINS_PER_CORE = 3
# Their numbers must fit into 32 bits.
_MOST_BINS = 2**30
# The chance of a wait is averaged over this many equally likely timing errors.
_QUANTILES = 16
# The recovery is tabulated this many times more finely than the core of the response.
_SAMPLES_PER_CORE = 36
# Its table is a convolution, whose cost grows as the square of the number of samples.
_MOST_SAMPLES = 2048


class Window(NamedTuple):
    """The times at which a count may truly have happened. They are in units, from the window's opening."""

    # How many ticks the window opens before the recorded time. Without jitter this is just the delay.
    lead: float
    mean: float = 0.0
    width: float = 0.0
    # A time after the window's end that, unlike the end, moves smoothly with the jitter and the delay.
    horizon: float = 0.0
    # A power of two that is short enough to follow the response.
    cell: float = 0.0
    # The number of bins of the phase, in which the maps of lone counts are tabulated.
    bins: int = 0
    # `TimingError.table` for the true time, and equally likely distances of that from its mean.
    response: Floats = np.zeros((5, 0))
    quantiles: Floats = np.zeros(1)


class Recovery(NamedTuple):
    """What a count does to the detector. Times are in units."""

    dead_time: float
    # Without jitter, rounding can make a count seem to come this much before the end of the dead time.
    slack: float
    # With jitter, `light` and `dark` are in a `table` that reaches `blur` to either side of that end.
    blur: float
    table: Floats
    # Three rows: each trap's probability, its rate, and the chance that it is full where the table ends.
    traps: Floats


def readout_of(detector: Detector, record: Record, period: float | None) -> tuple[Window, Recovery]:
    """The window and the recovery of a detector. The unit is the `period`, in ticks, or else the tick."""
    tick, unit, states = record.tick, record.tick * (period or 1), DetectorStates.of(detector)
    traps = np.array([states.probabilities, states.release_rates * unit, states.probabilities])
    recovery = Recovery(
        states.dead_time / unit, record.resolution * tick / unit, 0.0, np.zeros((2, 0)), traps
    )
    if not detector.jitter:
        return Window(detector.delay / tick), recovery
    error = TimingError.of(detector.jitter, record.resolution * tick)
    # A window from one whole tick to another is crossed with the fewest products.
    lead = ceil((detector.delay + error.times[-1]) / tick)
    true = error.as_true_times(lead * tick - detector.delay, unit)
    window = Window(
        lead,
        mean=true.mean,
        width=ceil(true.times[-1] * unit / tick) * tick / unit,
        horizon=true.times[-1] + true.core / _BINS_PER_CORE + tick / unit,
        cell=ldexp(1, frexp(true.core)[1]),
        bins=min(ceil(_BINS_PER_CORE / true.core), _MOST_BINS) if period else 1,
        response=true.table,
        quantiles=true.quantiles((np.arange(_QUANTILES) + 0.5) / _QUANTILES) - true.mean,
    )
    return window, _blurred(recovery, true) if states else recovery


def _blurred(sharp: Recovery, error: TimingError) -> Recovery:
    """The recovery, averaged over the difference between the timing errors of two counts."""
    span, (chances, rates, _) = np.ptp(error.times), sharp.traps
    samples = min(ceil(_SAMPLES_PER_CORE * span / error.core), _MOST_SAMPLES)
    shares = np.diff(error.below(np.linspace(error.times[0], error.times[-1], samples + 1))).clip(0)
    differences, step = np.correlate(shares, shares, "full"), span / samples
    blur, awake = (samples - 1) * step, step * np.arange(len(differences))

    def no_afterpulse(times: Floats) -> Floats:
        return np.asarray(1 + np.expm1(-np.outer(times.clip(0), rates)) @ chances)

    light = no_afterpulse(awake)
    # The first sample stands for as much time before the waking as after it.
    light[0] /= 2
    dark = (no_afterpulse(awake - step / 2) - no_afterpulse(awake + step / 2)) / step
    table = np.array([np.convolve(differences, each)[: len(awake)] for each in (light, dark)])
    # If the dead time is short, the count that was seen first may truly have come second.
    since = awake - blur
    table += [np.interp(-since - 2 * sharp.dead_time, since, row, left=0) for row in table]
    full = chances * (differences @ np.exp(-np.outer(awake, rates)))
    return sharp._replace(slack=0.0, blur=blur, table=table, traps=np.array([chances, rates, full]))
