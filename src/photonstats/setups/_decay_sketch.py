"""The rough fit of decay curves: where each one rises, and which lifetimes they hold."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from .._arrays import Floats
from .._numerics.linear.recurrence import decaying_sums
from ..inference.fitting.missing_lifetime import WHOLE, is_whole_period
from ..measured import Measurement, TimeTags, record_behind
from ..physics.response import counted_response
from ._setup import Values, numbered
from ._sketch import Bins, Rough, Sketch, bins_of, survival

# A curve rises if it steps up by this many errors. Among all places and widths, chance gives about four.
_RISE = 5.5
# The step must also make up this share of the curve's range, which the ripple of an instrument does not.
_HEIGHT = 0.25
# Another rise of at least this share of the steepest one belongs to the next pulse.
_NEXT_PULSE = 0.6
# A period that is not stated is fitted if the light of earlier pulses lowers the chi-squared by this much.
# Little is asked, since that light would otherwise pass for background and shorten the longest lifetime.
_PERIOD_GAIN = 1
# Chance often gains as much, so below this gain the lifetimes must also move by an error.
_CLEAR_GAIN = 9
# That is not even tried if the curve is this many lifetimes long, since nothing is then left of that light.
_FORGOTTEN = 15
# A Gaussian response has ended at this many standard deviations.
_DEVIATIONS = 6
# A record's decay curve has the instrument's own steps, but no more bins than this.
_MOST_BINS = 2**14
# If it has few photons it has fewer bins, down to this many.
_FEWEST_BINS = 512
# Between those limits, a bin holds this many photons on average.
_PHOTONS_IN_BIN = 4


def decay_curves(tags: TimeTags) -> dict[int, Measurement]:
    """One for each channel, in the part of the period that was measured."""
    record = record_behind(tags)
    if record.period is None:
        raise ValueError(
            "Lifetimes need the time after the sync, but this record has no period; pass sync= or period= to "
            "read_tags, or period= to TimeTags."
        )
    start, stop = np.minimum(record.gate or (0, record.period), record.period) / record.resolution
    most = np.clip(len(tags) / _PHOTONS_IN_BIN, _FEWEST_BINS, _MOST_BINS)
    steps = np.arange(np.ceil(start), stop + 1e-9, np.ceil((stop - start) / most))
    curves = {channel: tags.decay_curve(steps * tags.resolution, channel) for channel in tags.photons}
    return {channel: curve.cut(*curve.axis[~curve.padding][[0, -1]]) for channel, curve in curves.items()}


class DecaySketch(Sketch):
    """Each shape has the area 1 for each pulse. `rises` holds the times at which the curve steps up."""

    def __init__(self, curve: Measurement, response: Measurement | None, suffix: str) -> None:
        whole, self.period = bins_of(curve), curve.period
        self.rises = _rises(whole, curve.period)
        super().__init__(whole.merged(self.rises[0] if self.rises else whole.edges[0]), suffix)
        self.response = response
        self._density = None if response is None else _evenly(response)
        # A search changes one parameter at a time.
        self._waiting = cache(partial(_waiting, *self._density or ()))

    def delays(self) -> list[float]:
        """The delays that are worth trying."""
        if self._density is None:
            return self.rises[:1] or [float(self.bins.edges[0])]
        times, shares = self._density
        rises = np.interp([0.05, 0.25, 0.5], np.append(0, shares.cumsum()), times)
        return [0.0, *(self.rises[0] - rises if self.rises else ())]

    def shapes(self, times: Floats, values: Mapping[str, float]) -> Floats:
        edges, jitter = self.bins.edges - values["delay" + self.suffix], values.get("jitter" + self.suffix, 0)
        if not (period := self.period or values.get("period" + self.suffix)):
            return -np.diff(self._survival(edges, times, jitter))
        first, last = self._support(jitter)
        # The light of all pulses before these is a geometric series, which the earliest one stands for.
        pulses = np.arange(np.floor((edges[0] - last) / period), np.ceil((edges[-1] - first) / period))
        areas = -np.diff(self._survival(edges - period * pulses[:, None], times, jitter))
        return np.asarray(areas[:, 1:].sum(axis=1) - areas[:, 0] / np.expm1(-period / times)[:, None])

    def shortest_period(self, values: Mapping[str, float]) -> float:
        """A curve with one rise ends before the next pulse, whose foot would fit the last bins' noise."""
        if len(self.rises) != 1:
            return 0.0
        foot = values["delay" + self.suffix] + self._support(values.get("jitter" + self.suffix, 0))[0]
        return min(float(self.bins.edges[-1] - foot), self.bins.span)

    def _support(self, jitter: float) -> Floats:
        """The earliest and the latest timing error."""
        return self._density[0][[0, -1]] if self._density else _DEVIATIONS * np.array([-jitter, jitter])

    def _survival(self, edges: Floats, lifetimes: Floats, jitter: float) -> Floats:
        if self._density is None:
            return survival(edges, lifetimes, jitter)
        times = self._density[0]
        within = [np.interp(edges, times, self._waiting(lifetime)) for lifetime in lifetimes.tolist()]
        return np.asarray(within * survival(edges - times[-1], lifetimes, 0))


def _waiting(times: Floats, shares: Floats, lifetime: float) -> Floats:
    """The share of the photons that have yet to come, at the even edges `times` of a response's bins."""
    step = (times[1] - times[0]) / lifetime
    started = decaying_sums(np.exp(-step), -np.expm1(-step) / step * shares)
    return np.asarray(1 - np.append(0, shares.cumsum()) + started)


def rough_decays(
    sketches: Sequence[DecaySketch], components: int, known: Mapping[str, float], *, blurred: bool
) -> Rough:
    """The lifetimes that are not `known` rise with their number. `blurred` asks for a Gaussian jitter."""
    timing: Values = {}
    free: list[str] = []
    for sketch in sketches:
        timing |= (own := _timing(sketch, known, blurred))
        free += [name for name in own if name not in known and sketch.rises]
    names = numbered("lifetime", components)
    unknown = [name for name in names if name not in known]
    rough = Rough(sketches, [name for name in names if name in known], {**known, **timing})
    for count, name in enumerate(unknown, 1):
        rough = rough.extended(name).polished([*unknown[:count], *free])
    for sketch in sketches:
        name, span = "period" + sketch.suffix, sketch.bins.span
        longest = max(rough.values[each] for each in names)
        if sketch.rises and not sketch.period and name not in rough.values and _FORGOTTEN * longest > span:
            wrapped = rough.at({name: span * (1 + WHOLE)}).polished([*unknown, *free, name])
            if wrapped.values[name] < (shortest := sketch.shortest_period(wrapped.values)):
                wrapped = rough.at({name: shortest}).polished([*unknown, *free])
            gain = rough.cost() - wrapped.cost()
            shift = wrapped.at({each: rough.values[each] for each in names}).cost() - wrapped.cost()
            if gain > _CLEAR_GAIN or min(gain, shift) > _PERIOD_GAIN:
                rough, free = wrapped, [*free, name]
    for name in [name for name in free if name.startswith("jitter")]:
        rough = rough.without_needless(name, [*unknown, *(each for each in free if rough.values[each])])
    return rough.with_rising(unknown)._replace(times=names)


def _timing(sketch: DecaySketch, known: Mapping[str, float], blurred: bool) -> Values:
    """The delay, jitter and period of one curve, found with so many lifetimes that any decay is matched."""
    delay, jitter, period = (name + sketch.suffix for name in ("delay", "jitter", "period"))
    values = {delay: 0.0}
    if blurred and sketch.rises:
        values[jitter] = sketch.bins.step
    if len(sketch.rises) > 1 and not sketch.period:
        values[period] = float(np.median(np.diff(sketch.rises)))
    given = {name: known[name] for name in (delay, jitter, period) if name in known}
    trials = Rough([sketch], [], {}).trial_times()[1::2].tolist()
    names = numbered("trial", len(trials))
    flexible = Rough([sketch], names, dict(zip(names, trials, strict=True)) | values)
    flexible = min((flexible.at({delay: each} | given) for each in sketch.delays()), key=Rough.cost)
    if sketch.rises:
        flexible = flexible.polished(name for name in values if name not in given)
    return {name: flexible.values[name] for name in values | given}


def _rises(bins: Bins, period: float | None) -> list[float]:
    """The times at which the pulses make the curve step up."""
    size, edges = len(bins.areas), bins.edges
    if whole := is_whole_period(edges, period):
        # The rise may lie across the two ends of the curve.
        bins = Bins(
            np.append(edges, edges[1:] + bins.span), np.tile(bins.areas, 2), np.tile(bins.variances, 2)
        )
    widths = 2 ** np.arange(max(size // 2, 1).bit_length())
    levels, significances = bins.steps(widths.tolist())
    best = int(significances.max(axis=1).argmax())
    levels, significances = levels[best], significances[best]
    steepest = int(significances.argmax())
    # Near the end there are fewer than `width` bins to average over, so those levels are left out.
    height = np.ptp(levels[1, : len(significances) - widths[best] + 1])
    if significances[steepest] < _RISE or levels[1, steepest] - levels[0, steepest] < _HEIGHT * height:
        return []
    if whole:
        return [float(edges[(steepest + 1) % size])]
    places = np.flatnonzero(significances >= _NEXT_PULSE * significances[steepest])
    pulses = np.split(places, np.flatnonzero(np.diff(places) > widths[best]) + 1)
    return [float(edges[near[significances[near].argmax()] + 1]) for near in pulses]


def _evenly(response: Measurement) -> tuple[Floats, Floats]:
    """Even edges over a measured response, and the share of it in each bin."""
    density = counted_response(response)
    times, _ = density
    edges = np.linspace(times[0], times[-1], len(times))
    counts = density.between(edges)
    return edges, counts / counts.sum()
