"""g2 under a constant laser: a dip, and a shoulder for each shelving state."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from .. import models
from .._arrays import Floats
from ..inference.fitting.guess import Guess
from ..measured import Measurement, TimeTags, kinds
from ..physics import Detector, MasterEquation
from ._decay_sketch import DecaySketch, decay_curves
from ._dip_sketch import rough_dip, stands_out
from ._setup import Data, Plan, Setup, Values, checked_count, in_order, numbered, only
from ._sketch import bins_of

# A record's g2 has even bins this far from zero delay, in seconds, where the cables may have put the dip.
_EVEN_REACH = 250e-9
# There are at most this many of them on either side.
_MOST_BINS = 4000
# In a faint record they are widened until they hold this many pairs.
_PAIRS_IN_BIN = 10
# But this many are always left, so that a dip of a few nanoseconds still shows.
_FEWEST_BINS = 100
# Further out each bin is wider than the last by this factor.
_WIDENING = 1.2
# They reach to this share of the record, up to which the errors of g2 are reliable.
_LONGEST = 1e-3
# The shoulders start at least this many times slower than the dip.
_SLOWER = 1.5


def antibunching(shelves: int = 0) -> Setup:
    """g2 under a constant laser, for a histogram or for time tags in two channels.

    With t the distance from the ``delay``, and a sum over the shelving states j,

        g2(t) = 1 - dip_depth exp(-|t| / dip_time) + sum_j shoulder_height_j exp(-|t| / shoulder_time_j).

    It is blurred by any jitter, and averaged over the bins. Background is not subtracted: it raises
    ``g2_zero``.

    Parameters
    ----------
    shelves : int
        The number of shelving states, such as a triplet. Each adds a shoulder.

    Returns
    -------
    Setup
        For `fit`, which then needs no `start`. Any of these parameters can be held with ``fixed=``:

        - ``g2_zero``: the value at the bottom of the dip, before jitter.
        - ``dip_time``: in seconds. The ``dip_depth`` follows from the other parameters.
        - ``shoulder_time_1``, ``shoulder_height_1``, ...: with rising times.
        - ``delay``: where the dip lies, unless the histogram has only one side.
        - ``jitter``: the standard deviation of the delay between the two detectors, if the curve resolves it.

    Examples
    --------
    >>> delays = np.arange(-200, 200) * 0.5e-9
    >>> counts = np.random.default_rng(0).poisson(900 - 720 * np.exp(-abs(delays) / 8e-9))
    >>> best = ps.fit(ps.setups.antibunching(), ps.Measurement("g2", delays, counts=counts))
    >>> round(best.values["g2_zero"], 1)
    0.2
    """
    shelves = checked_count("shelves", shelves, 0)
    return Setup(f"antibunching({shelves})", partial(_guess, shelves))


def _guess(shelves: int, data: Data, known: Mapping[str, float]) -> Guess:
    curve, plan = _curve_of(only(data, "antibunching")), Plan()
    times, heights = numbered("shoulder_time", shelves), numbered("shoulder_height", shelves)
    bins, channels = bins_of(curve), curve.channels or (0, 1)
    one_channel = len(set(channels)) == 1
    rough = rough_dip(bins, times, known, centred=one_channel)
    ((amplitudes, _),) = rough.solved()
    depth, *shoulders = amplitudes[:-1] / (amplitudes[-1] or bins.areas.sum() / bins.span)
    plan.add("g2_zero", 1 - depth + sum(shoulders), size=10)
    plan.add("dip_time", rough.values["dip_time"], "s")
    for place, (time, height) in enumerate(zip(times, heights, strict=True), 1):
        plan.add(time, max(rough.values[time], _SLOWER**place * rough.values["dip_time"]), "s")
        plan.add(height, shoulders[place - 1], size=10)
    if "delay" in rough.values:
        plan.add_delay("delay", rough.values["delay"], 10 * bins.step)
    if rough.values.get("jitter") or "jitter" in known:
        plan.add("jitter", rough.values["jitter"], "s")
    plan.derived["dip_depth"] = lambda **values: 1 - values["g2_zero"] + sum(values[name] for name in heights)
    if not stands_out(bins, rough):
        plan.notes.append(
            "No dip or hump stands out from the noise, so this curve is no evidence of antibunching. If the "
            'cables differ, give their delay with fixed={"delay": ...}.'
        )
    if one_channel:
        plan.notes.append(
            "This g2 is that of one detector, whose dead time and afterpulses are not in the model; cut() "
            "away the delays that they reach."
        )

    def model(values: Values) -> object:
        scheme = _scheme(
            values["g2_zero"],
            np.array([values[name] for name in ("dip_time", *times)]),
            [values[name] for name in heights],
        )
        first = Detector(efficiency=0.5, jitter=values.get("jitter", 0) / np.sqrt(2))
        second = Detector(efficiency=0.5, jitter=first.jitter, delay=values.get("delay", 0))
        return scheme, None, first if one_channel else {channels[0]: first, channels[1]: second}

    return plan.guess(model, lambda values: in_order(values, times, heights), data=[curve])


def _scheme(g2_zero: float, times: Floats, heights: list[float]) -> MasterEquation:
    """A kinetic scheme with exactly this g2. `times` are those of the dip and then of the shoulders.

    Level 0 is pumped to level 1, which emits, and which exchanges population with each shelf. A photon takes
    it back to level 0, or leaves it in place, so that g2(0) can exceed zero. The Laplace transform of that
    scheme's g2 has its poles at -1 / `times`, and its zeros at minus the rates of return from the shelves.
    One more zero lies at minus the pump rate divided by the share of the photons that leave level 1 in place.
    """
    if (times[1:] <= times[0]).any():
        raise ValueError("Each shoulder_time must be longer than the dip_time; check start and fixed.")
    amplitudes = np.array([g2_zero - 1 - sum(heights), *heights])
    # The zeros, as times. The shortest is far better known from the product of them all.
    returns = np.sort(np.linalg.eigvals(np.diag(times) + amplitudes * times).real)[1:]
    shortest = g2_zero * times.prod() / returns.prod()
    # g2 leaves the pump rate open, within a range in which all the other rates are positive.
    pump = 2 / (max(times[0], shortest) + times[1:].min(initial=2 * max(times[0], shortest)))
    into = np.array([pump, *1 / returns])
    # The rates from level 1 to the others are the residues at those zeros.
    differences = (into - into[:, None] + np.eye(len(into))).prod(axis=1)
    out_of = (1 / times - into[:, None]).prod(axis=1) / np.where(differences, differences, np.inf)
    rates, counted = np.zeros((2, len(times) + 1, len(times) + 1))
    rates[0, 1], rates[2:, 1], rates[1, 2:] = pump, into[1:], out_of[1:].clip(0)
    counted[1, :2] = out_of[0], out_of[0] * pump * shortest / (1 - pump * shortest)
    return models.kinetic(rates=rates, counted=counted)


def _curve_of(data: Measurement | TimeTags) -> Measurement:
    if isinstance(data, Measurement):
        if kinds.KINDS[data.question] is not kinds.G2:
            raise ValueError(
                f"antibunching() fits a g2 or time tags, but got a {data.question}; pass one of those."
            )
        return data
    if len(data.photons) != 2:
        raise ValueError(
            "antibunching() needs the photons of two detectors, but this record has the channels "
            f"{list(data.photons)}; choose two with .cut(channels=...), or fit a curve from its g2()."
        )
    if _is_pulsed(data):
        raise ValueError(
            "antibunching() is for a constant laser, but this record is pulsed; use its g2_zero()."
        )
    pair_rate = np.prod(list(data.photons.values()), dtype=float) / data.duration
    step = np.clip(_PAIRS_IN_BIN / pair_rate, _EVEN_REACH / _MOST_BINS, _EVEN_REACH / _FEWEST_BINS)
    step = data.resolution * max(np.ceil(step / data.resolution), 2)
    even = step * np.arange(1, max(_EVEN_REACH / step, _FEWEST_BINS) + 1)
    widenings = np.log(_LONGEST * data.duration / even[-1]) / np.log(_WIDENING)
    edges = np.append(even, even[-1] * _WIDENING ** np.arange(1, widenings))
    return data.g2(np.concatenate([-edges[::-1], [0], edges]))


def _is_pulsed(tags: TimeTags) -> bool:
    """Syncs alone do not say so, since they may come from a clock."""
    if tags.period:
        return any(DecaySketch(curve, None, "").rises for curve in decay_curves(tags).values())
    try:
        tags.peak_areas(1)
    except ValueError:
        return False
    return True
