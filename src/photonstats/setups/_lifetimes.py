"""A decay curve as a sum of exponentials."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _checks, models, pulses
from .._arrays import Floats
from ..inference.fitting.guess import Guess
from ..measured import Measurement, TimeTags, is_raw, kinds, shared_dead_time
from ..physics import Detector, Laser, MasterEquation
from ._decay_sketch import DecaySketch, decay_curves, rough_decays
from ._setup import Data, Plan, Setup, Values, checked_count, in_order, numbered, shares_of

# The pulse lasts this share of a bin, which no histogram can tell from an instant.
_PULSE = 1e-3
# It excites each component with this probability, so that none is ever saturated.
_EXCITATION = 1e-7
# Above this many counts in a channel for each pulse, the photons that its dead time costs distort the decay.
_PILE_UP = 0.05


def lifetimes(components: int, *, response: Measurement | None = None) -> Setup:
    """A sum of exponential decays on a flat background, for a decay curve or for pulsed time tags.

    The light left from earlier pulses is included if the period is known. Time tags are fitted through the
    decay curve of each channel, so the emitter may blink or be an ensemble. A list of data sets shares its
    lifetimes.

    Parameters
    ----------
    components : int
        The number of lifetimes.
    response : Measurement, optional
        The measured response of the instrument, as a decay curve. Without it the response is a Gaussian.

    Returns
    -------
    Setup
        For `fit`, which then needs no `start`. Any of these parameters can be held with ``fixed=``:

        - ``lifetime_1``, ``lifetime_2``, ...: in seconds, rising.
        - ``share_1``, ``share_2``, ...: each one's share of the emitter's photons.
        - ``delay``: the time of the pulse, or how far the decay lags behind the `response`.
        - ``jitter``: the standard deviation of the Gaussian, if the curve resolves it.
        - ``intensity`` and ``background``: in counts a second. Raw counts have ``background_share`` instead.
        - ``period``: only if the curve does not state it, and yet shows the light of earlier pulses.

        With several channels, those that differ between them end in ``_in_0``, ``_in_1``, ... With several
        data sets, all but the lifetimes end in ``_of_0``, ``_of_1``, ...

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> times = random.normal(2e-9, 1e-10, 20_000) + random.exponential(3e-9, 20_000)
    >>> counts, edges = np.histogram(times, 400, (0, 20e-9))
    >>> counts += random.poisson(2, 400)
    >>> curve = ps.Measurement("decay_curve", edges[1:] - edges[1] / 2, counts=counts)
    >>> print(f"{ps.fit(ps.setups.lifetimes(1), curve).values['lifetime_1']:.1e}")
    3.0e-09
    """
    components = checked_count("components", components, 1)
    if response is not None:
        _checks.instance(
            "response", response, Measurement, remedy='read it with ps.read_curve(path, "decay_curve")'
        )
        # The detector checks it, before any data are read.
        Detector(jitter=response)
    call = f"lifetimes({components}{'' if response is None else ', response=...'})"
    return Setup(call, partial(_guess, components, response))


class _Part(NamedTuple):
    """One curve. The names of its shares end in `of`, and those of its other parameters in `suffix`."""

    curve: Measurement
    of: str
    suffix: str


def _guess(components: int, response: Measurement | None, data: Data, known: Mapping[str, float]) -> Guess:
    plan, parts, names = Plan(), _parts(data), numbered("lifetime", components)
    sketches = [DecaySketch(part.curve, response, part.suffix) for part in parts]
    rough = rough_decays(sketches, components, known, blurred=response is None)
    amplitudes = [found for found, _ in rough.solved()]
    for name in names:
        plan.add(name, rough.values[name], "s")
    for of in dict.fromkeys(part.of for part in parts):
        amounts = sum(found[:-1] for part, found in zip(parts, amplitudes, strict=True) if part.of == of)
        plan.add_shares(numbered("share", components, of), np.asarray(amounts).tolist(), known)
    for part, sketch, found in zip(parts, sketches, amplitudes, strict=True):
        _add_curve(plan, part, sketch, found, rough.values, known)
        if not sketch.rises and response is None and "delay" + part.suffix not in known and components > 1:
            plan.notes.append(
                "The curve shows no rise, so the shares are those of the photons after its start."
            )
    plan.notes += [note for each in data if isinstance(each, TimeTags) for note in _pile_up(each)]

    def model(values: Values) -> object:
        values = {name: value for name, value in rough.values.items() if name.startswith("delay")} | values
        return [_model(*each, names, values) for each in zip(parts, sketches, strict=True)]

    def ordered(values: Values) -> Values:
        shares = [numbered("share", components, of) for of in dict.fromkeys(part.of for part in parts)]
        every = {
            name: share for each in shares for name, share in zip(each, shares_of(values, each), strict=True)
        }
        renumbered = in_order(values | every, names, *shares)
        return {name: renumbered[name] for name in values}

    return plan.guess(model, ordered, data=[part.curve for part in parts])


def _parts(data: Data) -> list[_Part]:
    parts = []
    for place, each in enumerate(data):
        of = f"_of_{place}" if len(data) > 1 else ""
        if isinstance(each, TimeTags):
            curves = decay_curves(each)
            parts += [_Part(curves[k], of, (f"_in_{k}" if len(curves) > 1 else "") + of) for k in curves]
        elif kinds.KINDS[each.question] is kinds.DECAY_CURVE:
            parts.append(_Part(each, of, of))
        else:
            raise ValueError(
                f"lifetimes() fits a decay curve or pulsed time tags, not a {each.question}; pass one."
            )
    return parts


def _add_curve(
    plan: Plan,
    part: _Part,
    sketch: DecaySketch,
    amplitudes: Floats,
    rough: Values,
    known: Mapping[str, float],
) -> None:
    """The parameters of one curve's own detector."""
    suffix, bins, response = part.suffix, sketch.bins, sketch.response
    if sketch.rises or "delay" + suffix in known:
        plan.add_delay("delay" + suffix, rough["delay" + suffix], 10 * bins.step)
    for name, possible in ("jitter" + suffix, response is None), ("period" + suffix, not sketch.period):
        if possible and (rough.get(name) or name in known):
            fitted_period = name.startswith("period") and name not in known
            plan.add(name, rough[name], "s", low=sketch.shortest_period(rough) if fitted_period else 0)
    intensity, background = amplitudes[:-1].sum() / _duration(sketch, rough), amplitudes[-1]
    # The background can be as low as a single count in the whole curve, and must be able to start near that.
    least = 1e3 * np.sqrt(bins.variances.min()) / bins.span
    # The curve is linear in it, so it is searched in even steps.
    if is_raw(part.curve):
        total = (intensity + background) or 1
        plan.add(
            "background_share" + suffix, min(background / total, 0.999), size=min(least / total, 1), high=1
        )
        plan.sizes["background_share" + suffix] = 1
    else:
        plan.add("intensity" + suffix, intensity, "1/s", size=least)
        plan.add("background" + suffix, background, "1/s", size=least)
        plan.sizes["background" + suffix] = intensity + background


def _model(
    part: _Part, sketch: DecaySketch, names: list[str], values: Values
) -> tuple[MasterEquation, Laser, Detector]:
    """A weak pulse fills one level for each component, which gives Poisson light for as long as it lives."""
    suffix, width = part.suffix, _PULSE * sketch.bins.step
    if is_raw(part.curve):
        background = values["background_share" + suffix]
        intensity = 1 - background
    else:
        intensity, background = values["intensity" + suffix], values["background" + suffix]
    times = np.array([values[name] for name in names])
    photons = (
        intensity
        * _duration(sketch, values)
        * np.array(shares_of(values, numbered("share", len(names), part.of)))
    )
    rates, counted, pumped = np.zeros((3, len(names) + 1, len(names) + 1))
    rates[1:, 0], pumped[0, 1:] = 1 / times, 1
    np.fill_diagonal(counted[1:, 1:], photons / (_EXCITATION * times))
    pulse, period = pulses.square(width), sketch.period or values.get("period" + suffix)
    laser = Laser(pump=_EXCITATION / width, envelope=pulses.train(pulse, period) if period else pulse)
    jitter = values.get("jitter" + suffix, 0.0) if sketch.response is None else sketch.response
    detector = Detector(background=background, jitter=jitter, delay=values["delay" + suffix] - width / 2)
    return models.kinetic(rates=rates, counted=counted, pumped=pumped), laser, detector


def _duration(sketch: DecaySketch, values: Mapping[str, float]) -> float:
    """The time over which the light of one pulse is averaged: the period, or else the length of the curve."""
    return sketch.period or values.get("period" + sketch.suffix) or sketch.bins.span


def _pile_up(tags: TimeTags) -> list[str]:
    shared = shared_dead_time(tags)
    load = (len(tags) if shared else max(tags.photons.values())) / tags.duration * (tags.period or 0)
    if load < _PILE_UP or not (shared or any(map(tags.dead_time, tags.photons))):
        return []
    return [
        f"A detector counts {load:.2g} photons for each pulse, so its dead time takes more of the late "
        "photons than of the early ones. This pile-up is not in the model, and shortens the lifetimes."
    ]
