"""An emitter that hops between states of different brightness, fitted photon by photon."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from .. import models, pulses
from .._arrays import Floats
from ..inference import fit
from ..inference.fitting.guess import Guess
from ..measured import TimeTags, record_behind
from ..physics import Detector, Laser, MasterEquation
from ._decay_sketch import DecaySketch, decay_curves, rough_decays
from ._setup import Data, Plan, Setup, Values, checked_count, in_order, numbered, only, shares_of
from ._states_sketch import States, mean_lifetimes, rough_states

# The pulse lasts this share of the period, which no instrument can tell from an instant.
_PULSE = 1e-6
# Its pump rate times its length. That excites the emitter two times in three.
_SATURATION = 1
# Afterpulses are fitted if the record shows them by this many errors.
_AFTERPULSES_SEEN = 4
# The lifetime of their traps starts here, in seconds, as is usual for an avalanche diode.
_TRAP_LIFETIME = 1e-7
# What a first fit finds is kept above this share of its own start.
_LEAST_OF_START = 0.01


def switching(states: int) -> Setup:
    """An emitter that blinks between states of different brightness, for time tags. No binning is involved.

    After the fit, ``best.hidden_states(times)`` says when it was in which state. Each detector has the dead
    time that the record shows.

    Parameters
    ----------
    states : int
        The number of states. Compare the ``bic`` of fits with different numbers to choose it.

    Returns
    -------
    Setup
        For `fit`, which then needs no `start`. Any of these parameters can be held with ``fixed=``:

        - ``brightness_1``, ``brightness_2``, ...: in counts a second in all channels together, rising, and
          before the dead time has taken any. Under a constant laser they include the background.
        - ``rate_1_to_2``, ``rate_2_to_1``, ...: in 1/s.
        - Under pulses, ``lifetime_1``, ``lifetime_2``, ... of each state, and the detector's ``delay``,
          ``jitter`` and ``background``.
        - ``afterpulsing`` and ``trap_lifetime``, if the record shows afterpulses.

        With several channels, those of a detector end in ``_in_0``, ``_in_1``, ..., and ``share_in_0``, ...
        say how the light is divided.

    Examples
    --------
    >>> blinking = ps.models.kinetic(rates=[[0, 20], [20, 0]], counted=np.diag([1000, 9000]))
    >>> best = ps.fit(ps.setups.switching(2), ps.simulate(blinking, None, 4, seed=1))
    >>> round(best.values["brightness_2"], -3)
    9000.0
    """
    states = checked_count("states", states, 1)
    return Setup(f"switching({states})", partial(_guess, states))


def _guess(states: int, data: Data, known: Mapping[str, float]) -> Guess:
    tags, plan = only(data, "switching"), Plan()
    if not isinstance(tags, TimeTags):
        raise ValueError(f"switching() fits time tags, but got a {tags.question}; pass the record itself.")
    suffixes = {channel: f"_in_{channel}" if len(tags.photons) > 1 else "" for channel in tags.photons}
    curves = decay_curves(tags) if tags.period else {}
    sketches = {channel: DecaySketch(curve, None, suffixes[channel]) for channel, curve in curves.items()}
    # A record may have syncs and yet a constant laser.
    period = tags.period if any(each.rises for each in sketches.values()) else None
    roughs, timing = rough_states(tags, states), _timing(list(sketches.values())) if period else {}
    background = sum(timing.get("background" + suffix, 0) for suffix in suffixes.values())
    gated = record_behind(tags).gate is not None
    first, *others = starts = [_start(each) for each in roughs]
    if period:
        # A gate means nothing without the pulses.
        rough = first if gated else _regardless_of_pulses(tags, starts)
        first, others = _without_background(rough, states, background), []
    for name, value in first.items():
        plan.add(name, value, "1/s")
    if period:
        channel = max(sketches, key=tags.photons.__getitem__)
        lifetimes = mean_lifetimes(tags, roughs[0], channel, timing["delay" + suffixes[channel]])
        for name, value in zip(numbered("lifetime", states), lifetimes, strict=True):
            plan.add(name, value, "s")
        for sketch in sketches.values():
            _add_timing(plan, sketch, timing, tags)
    shares = [f"share{suffix}" for suffix in suffixes.values()]
    plan.add_shares(shares, list(tags.photons.values()), known)
    for channel, suffix in suffixes.items():
        if not gated:
            _add_afterpulses(plan, tags, channel, suffix, known)
    dead_times = {channel: tags.dead_time(channel) or 0 for channel in suffixes}

    def model(values: Values) -> object:
        efficiencies = dict(zip(suffixes, shares_of(values, shares), strict=True))
        seen_by = {k: _detector(values, suffixes[k], efficiencies[k], dead_times[k]) for k in suffixes}
        return *_emitter(values, states, period), seen_by

    groups = [[state, states + state] for state in range(states)] if period else None
    return plan.guess(model, partial(_ordered, states), others, groups=groups)


def _rate(start: int, end: int) -> str:
    return f"rate_{start + 1}_to_{end + 1}"


def _start(rough: States) -> Values:
    count = len(rough.brightness)
    start = dict(zip(numbered("brightness", count), rough.brightness.tolist(), strict=True))
    return start | {
        _rate(i, j): rough.occupancies[j] / rough.memory for i, j in permutations(range(count), 2)
    }


def _regardless_of_pulses(tags: TimeTags, starts: list[Values]) -> Values:
    """The best brightness and rates if the laser were constant.

    They hardly differ from those under pulses, and their likelihood is many times quicker to compute.
    """
    states = sum(name.startswith("brightness") for name in starts[0])
    detectors = {channel: Detector(efficiency=count / len(tags)) for channel, count in tags.photons.items()}
    guess = Guess(
        lambda **values: (*_emitter(values, states, None), detectors),
        starts,
        ordered=partial(_ordered, states),
        searched=True,
    )
    best = fit(Setup("switching", lambda *_: guess), tags)
    # A rate that has gone to zero could not leave it again.
    return {name: max(value, _LEAST_OF_START * starts[0][name]) for name, value in best.values.items()}


def _without_background(values: Values, states: int, background: float) -> Values:
    """The background must not swallow the dimmest state."""
    names = numbered("brightness", states)
    return values | {name: max(values[name] - background, values[name] / 10) for name in names}


def _timing(sketches: list[DecaySketch]) -> Values:
    """The delay, jitter and background of each detector, from a rough fit of two lifetimes to the record."""
    rough = rough_decays(sketches, 2, {}, blurred=True)
    solved = zip(sketches, rough.solved(), strict=True)
    return rough.values | {"background" + sketch.suffix: amplitudes[-1] for sketch, (amplitudes, _) in solved}


def _add_timing(plan: Plan, sketch: DecaySketch, timing: Values, tags: TimeTags) -> None:
    delay, jitter, background = (name + sketch.suffix for name in ("delay", "jitter", "background"))
    plan.add_delay(delay, timing[delay], 10 * sketch.bins.step)
    plan.add(jitter, max(timing.get(jitter, 0), sketch.bins.step / 2), "s")
    # Rounding to the instrument's steps is itself a jitter. With none at all, the likelihood would jump.
    plan.bounds[jitter] = tags.resolution / np.sqrt(12), None
    plan.add(background, timing[background], "1/s", size=len(tags) / tags.duration)


def _add_afterpulses(
    plan: Plan, tags: TimeTags, channel: int, suffix: str, known: Mapping[str, float]
) -> None:
    names = "afterpulsing" + suffix, "trap_lifetime" + suffix
    try:
        probability, error = tags.afterpulsing(channel)
    except ValueError:
        # The record is too short to show any.
        probability, error = 0, 1
    if probability > _AFTERPULSES_SEEN * error or any(name in known for name in names):
        plan.add(names[0], probability, size=1, high=1)
        plan.add(names[1], _TRAP_LIFETIME, "s")


def _emitter(values: Values, states: int, period: float | None) -> tuple[MasterEquation, Laser | None]:
    """Under pulses, level k is the ground level of state k, and level `states` + k is its excited level."""
    hops = np.array([[values.get(_rate(start, end), 0) for end in range(states)] for start in range(states)])
    brightness: Floats = np.array([values[name] for name in numbered("brightness", states)])
    if period is None:
        return models.kinetic(rates=hops, counted=np.diag(brightness)), None
    decays = 1 / np.array([values[name] for name in numbered("lifetime", states)])
    # Of the excitations that decay in a period, this share is counted.
    decayed, excited = -np.expm1(-decays * period), -np.expm1(-_SATURATION)
    counted = brightness * period * (1 / decayed + 1 / excited - 1)
    if (counted > 1).any():
        raise ValueError(
            "switching() describes one emitter, which gives well under one count for each pulse; for "
            "brighter light, make the TimeTags without their period."
        )
    down, up, width = [[0, 0], [1, 0]], [[0, 1], [0, 0]], _PULSE * period
    scheme = models.kinetic(
        rates=np.kron(np.eye(2), hops) + np.kron(down, np.diag(decays * (1 - counted))),
        counted=np.kron(down, np.diag(decays * counted)),
        pumped=np.kron(up, np.eye(states)),
    )
    return scheme, Laser(pump=_SATURATION / width, envelope=pulses.train(pulses.square(width), period))


def _detector(values: Values, suffix: str, efficiency: float, dead_time: float) -> Detector:
    timing: dict[str, Any] = {
        name: values.get(name + suffix, 0) for name in ("background", "jitter", "delay")
    }
    traps = (
        [(values[name], values["trap_lifetime" + suffix])]
        if (name := "afterpulsing" + suffix) in values
        else []
    )
    return Detector(efficiency=efficiency, dead_time=dead_time, afterpulsing=traps, **timing)


def _ordered(states: int, values: Values) -> Values:
    """The same model, with its states numbered by rising brightness."""
    names, lifetimes = numbered("brightness", states), numbered("lifetime", states)
    order = np.argsort([values[name] for name in names], kind="stable")
    rates = {
        _rate(start, end): values[_rate(order[start], order[end])]
        for start, end in permutations(range(states), 2)
    }
    return in_order(values, names, *[lifetimes] * (lifetimes[0] in values)) | rates
