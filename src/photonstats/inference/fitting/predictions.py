"""The question that predicts each kind of measured curve, averaged over its bins."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._checks import described, refusal
from ..._numerics.approximation.curves import gauss_rule
from ...measured import Measurement
from ...physics import Detector, Emitter, Laser, MasterEquation
from ...statistics.decay_curve import decay_curve
from ...statistics.distribution import distribution
from ...statistics.g2 import g2
from ...statistics.moments import moments
from ...statistics.steady_state import steady_state
from ...statistics.waiting_time import waiting_time
from ..record.counts import by_channel
from ..record.no_count import changed, listed

_NODES_PER_BIN = 16
_WHOLE = 1e-2


class Model(NamedTuple):
    """What `setup` returns for one data set."""

    emitter: Emitter | MasterEquation
    laser: Laser | None = None
    detectors: Any = None


def is_model(returned: Any) -> bool:
    listing = isinstance(returned, tuple | list) and 1 <= len(returned) <= len(Model._fields)
    return isinstance(returned[0] if listing else returned, Emitter | MasterEquation)


def model_of(returned: Any) -> Model:
    if not is_model(returned):
        requirement, remedy = (
            "return (emitter, laser, detectors)",
            "for a list of data sets, return a list of them",
        )
        raise TypeError(refusal("setup", requirement, described(returned), remedy))
    return Model(*returned) if isinstance(returned, tuple | list) else Model(returned)


def _detectors(model: Model, seen: Measurement) -> list[Detector]:
    """Those of the measurement's channels. A lone one stands for each of them."""
    given = model.detectors
    if seen.channels is None or given is None or isinstance(given, Detector):
        return listed(list(given.values()) if isinstance(given, Mapping) else given)
    found = by_channel(given, sorted(set(seen.channels)))
    return [found[channel] for channel in dict.fromkeys(seen.channels)]


def _merged(model: Model, seen: Measurement) -> Detector:
    """One detector that counts as the measurement's channels do together."""
    first, *others = detectors = _detectors(model, seen)
    if not others:
        return first
    alike = {repr(changed(each, efficiency=1, background=0)) for each in detectors}
    if len(alike) > 1 or first.dead_time or first.filter is not None:
        raise ValueError(
            f"A {seen.question} of several channels can be fitted only if their detectors differ in nothing "
            "but efficiency and background, and have no dead time or filter; measure one channel, with "
            "channels=."
        )
    return changed(
        first,
        efficiency=sum(each.efficiency for each in detectors),
        background=sum(each.background for each in detectors),
    )


def _bins(seen: Measurement) -> tuple[Floats, Floats]:
    if seen.edges is None:
        return seen.axis, np.zeros(len(seen.axis))
    return (seen.edges[1:] + seen.edges[:-1]) / 2, np.diff(seen.edges)


def _whole_periods(model: Model, windows: Floats | float) -> Floats | float:
    """Other windows would begin at every phase of a train."""
    if (period := getattr(getattr(model.laser, "envelope", None), "period", None)) is None:
        return windows
    periods = np.rint(np.divide(windows, period)).clip(1)
    if (abs(windows / period - periods) > _WHOLE * periods).any():
        remedy = "measure in multiples of tags.period"
        raise ValueError(refusal("the windows", "be whole periods under a train", described(windows), remedy))
    return np.asarray(periods * period)


def _initial(model: Model) -> Any:
    """A record is stationary, but a single pulse begins anew for every window."""
    envelope = getattr(model.laser, "envelope", None)
    return "steady" if envelope is not None and envelope.period is not None else None


def _g2(model: Model, seen: Measurement) -> Floats:
    detectors, (centres, widths) = _detectors(model, seen), _bins(seen)
    # Two channels have a dead time each, even if one detector describes both.
    pair = detectors * 2 if len(detectors) == 1 and len(set(seen.channels or ())) == 2 else detectors
    return g2(
        model.emitter, model.laser, centres, pair if len(pair) > 1 else pair[0], bin_width=widths
    ).values


def _decay_curve(model: Model, seen: Measurement) -> Floats:
    centres, widths = _bins(seen)
    curves = (decay_curve(*model[:2], centres, each, bin_width=widths) for each in _detectors(model, seen))
    return np.asarray(sum(curve.values for curve in curves))


def _waiting_time(model: Model, seen: Measurement) -> Floats:
    (centres, widths), detector = _bins(seen), _merged(model, seen)
    # The density jumps at the dead time, so the nodes begin there.
    left, right = (np.maximum(centres + side * widths / 2, detector.dead_time) for side in (-1, 1))
    nodes, weights = gauss_rule(_NODES_PER_BIN)
    delays = left[:, None] + (right - left)[:, None] * nodes
    shares = np.divide(right - left, widths, out=1.0 * (centres >= detector.dead_time), where=widths > 0)
    return np.asarray(shares * (waiting_time(*model[:2], delays, detector).values @ weights))


def _distribution(model: Model, seen: Measurement) -> Floats:
    if seen.window is None:
        raise ValueError("A distribution can be fitted only with its window; pass window= where it is made.")
    if (seen.axis != np.rint(seen.axis)).any() or seen.axis.min() < 0:
        remedy = "give 0, 1, 2, ..."
        raise ValueError(
            refusal("a distribution's axis", "be numbers of counts", described(seen.axis), remedy)
        )
    counts, window = seen.axis.astype(int), _whole_periods(model, seen.window)
    found = distribution(
        *model[:2], window, _merged(model, seen), max_count=counts.max(), initial=_initial(model)
    )
    return np.asarray(found.probabilities[..., counts])


def _mandel_q(model: Model, seen: Measurement) -> Floats:
    windows = _whole_periods(model, seen.axis)
    return moments(*model[:2], windows, _merged(model, seen), initial=_initial(model)).mandel_q


def _scanned(model: Model, seen: Measurement) -> Floats:
    """A swept laser is taken as it is. Otherwise it is the laser at zero detuning, or at unit power."""
    if not isinstance(laser := model.laser, Laser):
        raise TypeError(
            refusal(f"a {seen.question}", "have a Laser", described(laser), "return one from setup")
        )
    if not laser.shape and seen.question == "line_shape":
        laser = Laser(laser.rabi, laser.detuning + seen.axis, laser.envelope, pump=laser.pump)
    elif not laser.shape:
        laser = Laser(
            laser.rabi * np.sqrt(seen.axis), laser.detuning, laser.envelope, pump=laser.pump * seen.axis
        )
    rates = [steady_state(model.emitter, laser, each, order=1).intensity for each in _detectors(model, seen)]
    return np.asarray(sum(rates))


PREDICTIONS: dict[str, Callable[[Model, Measurement], Floats]] = {
    "g2": _g2,
    "decay_curve": _decay_curve,
    "waiting_time": _waiting_time,
    "distribution": _distribution,
    "mandel_q": _mandel_q,
    "line_shape": _scanned,
    "saturation": _scanned,
}


def predicted(model: Model, seen: Measurement) -> Floats:
    """One value for each point, in the normalisation of the questions."""
    values = PREDICTIONS[seen.question](model, seen)
    if values.shape != seen.axis.shape:
        requirement, remedy = (
            f"predict the {len(seen.axis)} points of the curve",
            "return a laser with one setting",
        )
        raise TypeError(refusal("setup", requirement, f"shape {values.shape}", remedy))
    return values
