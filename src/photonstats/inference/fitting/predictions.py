"""The question that predicts each kind of measured curve, averaged over its bins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._checks import described, refusal
from ..._numerics.approximation.curves import gauss_rule
from ...measured import Measurement, evened, kinds
from ...physics import Detector, Laser
from ...physics.lasers import labelled
from ...physics.response import CountedResponse
from ...physics.schedule import duration_of
from ...statistics.decay_curve import decay_curve
from ...statistics.distribution import distribution
from ...statistics.g2 import g2
from ...statistics.moments import moments
from ...statistics.noise_spectrum import noise_spectrum
from ...statistics.steady_state import steady_state
from ...statistics.waiting_time import waiting_time
from ..record.detectors import changed, experiment_of
from .arrangement import Arrangement

# A question that cannot average over bins itself is averaged by a Gauss rule with this many nodes.
_NODES_PER_BIN = 16
# A window counts as a whole number of periods within this fraction, since a period may be typed roughly.
_WHOLE_PERIODS = 1e-2


class Bins(NamedTuple):
    """The `widths` are one number if all are alike, and zero for values at points."""

    centres: Floats
    widths: Floats | float


def bins_of(seen: Measurement, detectors: list[Detector]) -> Bins:
    """The ranges over which the points of a curve are averaged.

    A histogram that comes without its edges has the bins that its even axis implies. Other values are taken
    at their points, unless they are compared with a response that was counted in bins.
    """
    if seen.edges is not None:
        edges = evened(seen.edges)
        if edges is None:
            return Bins((seen.edges[1:] + seen.edges[:-1]) / 2, np.diff(seen.edges))
        return Bins((edges[1:] + edges[:-1]) / 2, float(edges[-1] - edges[0]) / len(seen.axis))
    if seen.window is not None and seen.question == kinds.G2.name:
        return Bins(seen.axis, seen.window)
    counted = seen.counts is not None or any(isinstance(each.jitter, CountedResponse) for each in detectors)
    if counted and kinds.KINDS[seen.question].binned and (centres := evened(seen.axis)) is not None:
        return Bins(centres, float(centres[-1] - centres[0]) / (len(centres) - 1))
    return Bins(seen.axis, 0.0)


def predicted(arrangement: Arrangement, seen: Measurement) -> Floats:
    """One value for each point, in the normalisation of the questions."""
    values = _PREDICTIONS[kinds.KINDS[seen.question]](arrangement, seen)
    if values.shape != seen.axis.shape:
        requirement = f"predict the {len(seen.axis)} points of the curve"
        remedy = "return a laser with one setting"
        raise TypeError(refusal("setup", requirement, f"shape {values.shape}", remedy))
    return values


def _g2(arrangement: Arrangement, seen: Measurement) -> Floats:
    detectors = arrangement.detectors_of(seen)
    centres, widths = bins_of(seen, detectors)
    # Two channels have a dead time each, even if one detector describes both.
    pair = detectors * 2 if len(detectors) == 1 and len(set(seen.channels or ())) == 2 else detectors
    return g2(*arrangement[:2], centres, pair if len(pair) > 1 else pair[0], bin_width=widths).values


def _decay_curve(arrangement: Arrangement, seen: Measurement) -> Floats:
    detectors = arrangement.detectors_of(seen)
    centres, widths = bins_of(seen, detectors)
    curves = (decay_curve(*arrangement[:2], centres, each, bin_width=widths) for each in detectors)
    return np.asarray(sum(curve.values for curve in curves))


def _waiting_time(arrangement: Arrangement, seen: Measurement) -> Floats:
    detector = _merged(arrangement, seen)
    centres, widths = bins_of(seen, [detector])
    # The density jumps at the dead time, so the nodes begin there.
    left, right = (np.maximum(centres + side * widths / 2, detector.dead_time) for side in (-1, 1))
    nodes, weights = gauss_rule(_NODES_PER_BIN)
    delays = left[:, None] + (right - left)[:, None] * nodes
    shares = np.divide(right - left, widths, out=1.0 * (centres >= detector.dead_time), where=widths > 0)
    return np.asarray(shares * (waiting_time(*arrangement[:2], delays, detector).values @ weights))


def _noise_spectrum(arrangement: Arrangement, seen: Measurement) -> Floats:
    detector = _merged(arrangement, seen)
    centres, widths = bins_of(seen, [detector])
    nodes, weights = gauss_rule(_NODES_PER_BIN)
    frequencies = centres[:, None] + np.reshape(widths, (-1, 1)) * (nodes - 0.5)
    return np.asarray(noise_spectrum(*arrangement[:2], frequencies, detector).values @ weights)


def _distribution(arrangement: Arrangement, seen: Measurement) -> Floats:
    if seen.window is None:
        raise ValueError("A distribution can be fitted only with its window; pass window= where it is made.")
    if (seen.axis != np.rint(seen.axis)).any() or seen.axis.min() < 0:
        requirement, remedy = "be numbers of counts", "give 0, 1, 2, ..."
        raise ValueError(refusal("a distribution's axis", requirement, described(seen.axis), remedy))
    counts, detector = seen.axis.astype(int), _merged(arrangement, seen)
    window, initial = _windows(arrangement, seen.window)
    found = distribution(*arrangement[:2], window, detector, max_count=counts.max(), initial=initial)
    return np.asarray(found.probabilities[..., counts])


def _mandel_q(arrangement: Arrangement, seen: Measurement) -> Floats:
    windows, initial = _windows(arrangement, seen.axis)
    return moments(*arrangement[:2], windows, _merged(arrangement, seen), initial=initial).mandel_q


def _line_shape(arrangement: Arrangement, seen: Measurement) -> Floats:
    def tuned(laser: Laser) -> Laser:
        return Laser(laser.rabi, laser.detuning + seen.axis, laser.envelope, pump=laser.pump)

    return _scanned(arrangement, seen, tuned)


def _saturation(arrangement: Arrangement, seen: Measurement) -> Floats:
    def powered(laser: Laser) -> Laser:
        rabi, pump = laser.rabi * np.sqrt(seen.axis), laser.pump * seen.axis
        return Laser(rabi, laser.detuning, laser.envelope, pump=pump)

    return _scanned(arrangement, seen, powered)


def _scanned(arrangement: Arrangement, seen: Measurement, along_axis: Callable[[Laser], Laser]) -> Floats:
    """A lone laser is swept `along_axis`, unless `setup` has swept it already."""
    if (laser := arrangement.laser) is None:
        raise TypeError(refusal(f"a {seen.question}", "have a Laser", "none", "return one from setup"))
    if not any(each.shape for _, each in labelled(laser)):
        if not isinstance(laser, Laser):
            requirement = f"say which of its lasers the {seen.question} scans"
            remedy = "give that laser an array along the curve's axis"
            raise TypeError(refusal("setup", requirement, "lasers with one setting each", remedy))
        laser = along_axis(laser)
    detectors = arrangement.detectors_of(seen)
    rates = (steady_state(arrangement.emitter, laser, each, order=1).intensity for each in detectors)
    return np.asarray(sum(rates))


_PREDICTIONS: dict[kinds.Kind, Callable[[Arrangement, Measurement], Floats]] = {
    kinds.G2: _g2,
    kinds.DECAY_CURVE: _decay_curve,
    kinds.WAITING_TIME: _waiting_time,
    kinds.NOISE_SPECTRUM: _noise_spectrum,
    kinds.DISTRIBUTION: _distribution,
    kinds.MANDEL_Q: _mandel_q,
    kinds.LINE_SHAPE: _line_shape,
    kinds.SATURATION: _saturation,
}


def _merged(arrangement: Arrangement, seen: Measurement) -> Detector:
    """One detector that counts as the curve's channels do together."""
    first, *others = detectors = arrangement.detectors_of(seen)
    if not others:
        return first
    alike = {repr(changed(each, efficiency=1, background=0)) for each in detectors}
    if len(alike) > 1 or first.dead_time or first.afterpulsing or first.filter is not None:
        raise ValueError(
            f"A {seen.question} of several channels can be fitted only if their detectors differ in nothing "
            "but efficiency and background, and have no dead time, afterpulsing or filter; measure one "
            "channel, with channels=."
        )
    return changed(
        first,
        efficiency=sum(each.efficiency for each in detectors),
        background=sum(each.background for each in detectors),
    )


def _windows(arrangement: Arrangement, windows: Floats | float) -> tuple[Floats | float, str | None]:
    """The windows to predict, and the state in which each begins.

    Under a train or a beat they must be whole periods, since others would begin at every phase of it. The
    record is then stationary, whereas a single pulse begins anew for every window.
    """
    with experiment_of(*arrangement[:2], [Detector()]) as experiment:
        schedule = experiment.train_at(0)
    if schedule is None:
        return windows, None
    period = float(duration_of(schedule.cycle))
    periods = np.rint(np.divide(windows, period)).clip(1)
    if (abs(windows / period - periods) > _WHOLE_PERIODS * periods).any():
        requirement, remedy = (
            "be whole periods under a train or a beat",
            f"measure in multiples of {period:g}",
        )
        raise ValueError(refusal("the windows", requirement, described(windows), remedy))
    return np.asarray(periods * period), "steady"
