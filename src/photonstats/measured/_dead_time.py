"""The gap that a dead time leaves among the waits between photons, and how to tell it from antibunching.

Both leave no short waits. But an emitter recovers gradually, so that its shortest waits are few and far
apart, whereas a detector wakes at once. A gap is therefore put down to a dead time only if it ends in a step,
or if it swallows a peak of a pulsed g2 other than the central one.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from ._coincidences import Coincidences
from ._record import Record

# The step is looked for in this many parts, which together are as long as the gap.
_PARTS = 4
# No later part may hold more than this many times the waits of the first, or they are still rising.
_STILL_RISING = 2.5
# The waits that the first part must hold. Antibunching that rises as the square of the wait gives that many
# once in 50,000 records.
_STEP_OF_SHARED = 15
# Every detector has a dead time of its own, so less evidence is asked for it.
_STEP_OF_OWN = 8
# The first quarter of the first part must hold this share of that part's waits. On the flank of a peak that
# the cables have moved away from zero delay, it holds far fewer.
_SHARP = 1 / 16
# Side peaks count as missing if this many pairs were due in them.
_MISSING_PAIRS = 30
# Electronics that serve two channels need longer than this, in seconds, to recover. The first shorter wait
# therefore ends the search, which spares a pass through a long record.
_SHORTEST_SHARED = 1e-9
# Up to this many channels are also tested two at a time, since only some of them may share their electronics.
_MOST_PAIRED = 8


class Gap(NamedTuple):
    """No pairs have a delay within `length` of the `centre`, in seconds. It may be `shared` by channels."""

    length: float
    centre: float = 0.0
    shared: bool = True

    def warning(self) -> str:
        if not self.shared:
            return (
                f"The channel is blind for {self.length * 1e9:.3g} ns after each count, so any light looks "
                "antibunched in it; measure g2(0) between two detectors."
            )
        return (
            f"The channels share a dead time of {self.length * 1e9:.3g} ns: neither counts within that time "
            "of a count in the other. Any light then looks antibunched, so g2 at shorter delays, the pulsed "
            "g2(0), Q and the waiting times are not the emitter's. Use independent channels, or delay one "
            "detector by more than the dead time."
        )


def in_record(record: Record, channels: tuple[int, ...]) -> float | None:
    """The dead time of one channel, or one that some of several `channels` share, in seconds."""
    groups = combinations(channels, 2) if 2 <= len(channels) <= _MOST_PAIRED else [channels]
    return next(filter(None, (_dead_time(record, group) for group in groups)), None)


def shared_in_histogram(pairs: Coincidences, period: float | None) -> Gap | None:
    """The longest run of empty bins in a g2, if a dead time has made it."""
    filled = np.flatnonzero(pairs.counts)
    if len(filled) < 2:
        return None
    widest = int(np.argmax(pairs.edges[filled[1:]] - pairs.edges[filled[:-1] + 1]))
    left, right = pairs.edges[filled[widest] + 1], pairs.edges[filled[widest + 1]]
    gaps = [Gap((right - left) / 2, (right + left) / 2)]
    if pairs.edges[0] >= -np.diff(pairs.edges[:2])[0]:
        # A histogram of positive delays shows only one half of the gap.
        gaps.append(Gap(pairs.edges[filled[0]] * (filled[0] > 0)))
    length, centre, _ = gap = max(gaps)

    def waits(edges: Floats) -> Floats:
        return np.diff(pairs.below(centre + edges) - pairs.below(centre - edges))

    step = np.diff(pairs.edges)[np.searchsorted(pairs.edges, centre + length / 2, "right") - 1]
    return gap if _is_dead_time(length, waits, period, step, shared=True) else None


def _dead_time(record: Record, channels: tuple[int, ...]) -> float | None:
    shortest, shared = record.end, len(channels) > 1
    for waits in _waits(record, channels):
        if (shortest := int(waits.min(initial=shortest))) * record.tick <= shared * _SHORTEST_SHARED:
            return None

    def histogram(edges: Floats) -> Floats:
        # Only a small share of the waits is short, and sorting just those is quick.
        short = (waits[waits < edges[-1]] for waits in _waits(record, channels))
        return sum((np.histogram(waits, edges)[0] for waits in short), np.zeros(len(edges) - 1))

    found = _is_dead_time(shortest, histogram, record.period, record.resolution, shared=shared)
    return shortest * record.tick if found else None


def _waits(record: Record, channels: tuple[int, ...]) -> Iterator[Integers]:
    """From each photon of `channels` to the next. With several channels, only where the channel changes."""
    ticks = numbers = np.empty(0, np.int64)
    everything = set(channels) >= set(record.photons.totals)
    for chunk in record.stream():
        kept = slice(None) if everything else np.isin(chunk.channels, channels)
        ticks, numbers = (
            np.append(ticks[-1:], chunk.ticks[kept]),
            np.append(numbers[-1:], chunk.channels[kept]),
        )
        yield np.diff(ticks) if len(channels) == 1 else np.diff(ticks).compress(numbers[1:] != numbers[:-1])


def _is_dead_time(
    gap: float, waits: Callable[[Floats], Floats], period: float | None, step: float, *, shared: bool
) -> bool:
    """Whether a dead time has made this `gap`.

    `waits` gives their histogram between any edges, and is blurred by up to one `step`.
    """
    length = gap
    if period and gap - step > period / 2 + step:
        # Single photons leave only the central peak empty. Whole periods later, nothing is missing.
        later = np.ceil(gap / period) * period
        if waits(np.array([period / 2 + step, gap - step]) + later)[0] >= _MISSING_PAIRS:
            return True
    if period and gap < 2 * period:
        # The top of the first side peak is flat too, so the parts stop well before it.
        length = min(gap, (period - gap) / 2)
    if length < _PARTS * step:
        return False
    quarters = waits(gap + np.linspace(0, length, 4 * _PARTS + 1))
    parts, fewest = quarters.reshape(_PARTS, 4).sum(axis=1), _STEP_OF_SHARED if shared else _STEP_OF_OWN
    level = parts[0] >= fewest and fewest / _PARTS <= parts.min() and parts.max() <= _STILL_RISING * parts[0]
    # A detector regains its own sensitivity over some nanoseconds, and has no cable to be mistaken for it.
    return bool(level and (not shared or quarters[0] >= _SHARP * parts[0]))
