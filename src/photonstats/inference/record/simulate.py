"""Time tags from a model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ... import _checks
from ..._arrays import Floats, Integers
from ..._checks import refusal
from ..._errors import ValidityWarning
from ..._experiment.no_count import NoCount
from ..._experiment.question import question
from ..._runtime.limits import require_memory
from ..._runtime.progress import progress
from ..._runtime.withholding import warn
from ...measured import CHANNEL, LAST_TICK, TimeTags
from ...physics import Detector, Emitter, MasterEquation
from ...physics.detector_states import DetectorStates
from ...physics.lasers import LaserLike
from ...physics.state import Initial
from .detectors import experiment_of, listed
from .electronics import BYTES_PER_COUNT, Arrivals, is_ideal, margins, recorded
from .gates import own_gate
from .trajectory import Trajectory

# The default tick is the power of ten nearest to this share of the inverse pace.
_TICK_SHARE = 2e-4
# The rate of this many counts says whether the whole record will fit in memory.
_TELLING = 2**16
# The progress bar moves in this many steps.
_PROGRESS_STEPS = 1000


@question
def simulate(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    duration: float,
    detectors: Detector | Sequence[Detector] | None = None,
    *,
    seed: int | None = None,
    tick: float | None = None,
    initial: Initial = None,
) -> TimeTags:
    """A random record of the counts, as a time tagger would take it.

    It includes every property of the detectors. Only the photons that reach one are drawn, so a low
    efficiency and a stiff model cost nothing.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, a list or dictionary of them, or None
        Constant lasers, or trains, whose periods start at the syncs. None, or left out, for a
        `MasterEquation` without a drive.
    duration : float
        The length of the record, in the inverse unit of the rates.
    detectors : Detector or list of Detector, optional
        Detector k is channel k; by default one counts every photon. They share the light, so their
        efficiencies add up to at most 1 on each transition.
    seed : int, optional
        The same seed gives the same record. By default each call gives another.
    tick : float, optional
        Times are rounded down to this step. By default it is a power of ten, some ten thousand times shorter
        than any change of the count rate: 1 ps for a lifetime of 10 ns.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0, when the detectors then start awake. By default emitter and detectors are
        stationary.

    Returns
    -------
    TimeTags

    Raises
    ------
    ValueError
        If the model gives a negative count rate, as non-secular Redfield theory can. No record has such
        statistics.

    Examples
    --------
    >>> halves = [ps.Detector(efficiency=0.5)] * 2
    >>> tags = ps.simulate(ps.models.two_level(gamma=1e8), ps.Laser(1e8), 1e-2, halves, seed=1)
    >>> list(tags.photons), tags.tick, round(len(tags) / tags.duration / 1e6)
    ([0, 1], 1e-12, 33)
    """
    duration, counters = _checks.real_number("duration", duration, positive=True), listed(detectors)
    random = np.random.default_rng(None if seed is None else _checks.integer("seed", seed, minimum=0))
    tick = None if tick is None else _checks.real_number("tick", tick, positive=True)
    with experiment_of(emitter, laser, counters, background=0) as experiment:
        model = NoCount(experiment, initial)
        model.project()
        gates = [own_gate(each, model.train_period) for each in counters]
        before, after = margins(counters)
        tick = _checked_tick(tick, model, counters, duration, before + duration + after)
        unit, end = model.period or tick, max(round(duration / tick), 1)
        first, last = -math.ceil(model.stationary * before / unit), math.ceil((end * tick + after) / unit)
        ideal = all(map(is_ideal, counters))
        ticks, fractions, channels = _photons(model, tick, first, last, random, whole_ticks=ideal)
    if not ideal:
        span = math.floor(first * (unit / tick)), math.ceil(last * (unit / tick))
        parts = [
            recorded(each, gate, Arrivals(ticks[channels == k], fractions[channels == k]), span, tick, random)
            for k, (each, gate) in enumerate(zip(counters, gates, strict=True))
        ]
        ticks = np.concatenate(parts)
        channels = np.arange(len(parts), dtype=CHANNEL).repeat([*map(len, parts)])
    inside = slice(np.searchsorted(ticks, end)) if ideal else (ticks >= 0) & (ticks < end)
    return TimeTags(
        ticks[inside], channels[inside], tick=tick, duration=end * tick, period=model.train_period
    )


def _checked_tick(
    tick: float | None, model: NoCount, detectors: list[Detector], duration: float, span: float
) -> float:
    """The user's tick or the default one, for a trajectory that lasts for `span`."""
    # The search for a count may look twice as far as the record goes.
    shortest = 4 * (span + (model.period or 0)) / LAST_TICK
    if tick is None:
        releases = [rate for each in detectors for rate in DetectorStates.of(each).release_rates]
        pace = max(model.pace, 1 / duration, *releases, *(each.background for each in detectors))
        return float(f"1e{max(round(math.log10(_TICK_SHARE / pace)), math.ceil(math.log10(shortest)))}")
    longest = min(duration, model.train_period or duration)
    if not shortest <= tick <= longest:
        requirement = f"be between {shortest:.3g} and {longest:.3g} for this record"
        raise ValueError(refusal("tick", requirement, str(tick), "leave it out, and one is picked"))
    return tick


def _photons(
    model: NoCount, tick: float, first: int, last: int, random: np.random.Generator, *, whole_ticks: bool
) -> tuple[Integers, Floats, Integers]:
    """The photons between two units: their ticks, their fractions unless `whole_ticks`, and detectors."""
    parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, CHANNEL))]
    if not any(counter.high.any() for counter in model.generator.counters):
        return parts[0]
    trajectory, count, shown = Trajectory(model, tick, last - first), 0, 0
    if trajectory.doubt:
        warn(trajectory.doubt, ValidityWarning, stacklevel=4)
    with progress(_PROGRESS_STEPS, "simulating") as advance:
        for numbers, phases, detectors in trajectory.batches(random):
            if not len(numbers):
                break
            count, share = count + len(numbers), min((int(numbers[-1]) + 1) / (last - first), 1)
            if count > _TELLING:
                what = f"A record of about {count / share:.2g} photons"
                require_memory(what, BYTES_PER_COUNT * count / share, "simulate it in shorter parts")
            advance(int(_PROGRESS_STEPS * share) - shown)
            shown = int(_PROGRESS_STEPS * share)
            numbers += first
            if model.period is not None:
                numbers, phases = _in_ticks(numbers, phases, model.period / tick)
            parts.append((numbers, np.zeros(0) if whole_ticks else phases, detectors))
    ticks, fractions, channels = map(np.concatenate, zip(*parts, strict=True))
    return ticks, fractions, channels


def _in_ticks(numbers: Integers, phases: Floats, period: float) -> tuple[Integers, Floats]:
    """Whole periods and phases, as whole ticks and fractions of one."""
    # One product of floats would lose ticks past 2^53.
    rest, fractions = np.divmod(numbers * (period % 1) + phases * period, 1)
    return numbers * int(period) + rest.astype(np.int64), fractions
