"""The histograms in which a record's comb of peaks is looked for, and the bins of its peaks."""

from collections.abc import Iterator

import numpy as np

from .. import _checks
from .._checks import refusal
from .._runtime.limits import MAX_POINTS
from . import _comb
from ._bins import TickBins, delay_bins, sync_bins
from ._coincidences import Coincidences
from ._peaks import Comb, Windows
from ._record import Record
from ._selection import cut
from ._sync import split

# The central peak is looked for this far on either side, in seconds: the delay of 200 m of cable.
_LONGEST_CABLE = 1e-6
# But the search covers at least this many periods, so that each peak has neighbours to be compared with.
_FEWEST_PERIODS = 12
# It covers no more than this many, so that each is still resolved.
_MOST_PERIODS = 512
# The search histogram has about this many bins, which resolves a period into 32 parts or more.
_SEARCH_BINS = 2**15
# A record with no period is searched for one within these delays in turn, in seconds. That finds pulse rates
# from 1 GHz down to 50 kHz.
_PERIOD_SEARCHES = (1e-6, 5e-5)
# A search stops after this many pairs. They give each of a thousand peaks to 2%, and take a fraction of a
# second.
_ENOUGH_PAIRS = 2**22
# The part that is searched is at least this many times as long as the delays.
_SHORTEST_PART = 4
# Decay curves place the peaks with up to this many bins in a period.
_DECAY_BINS = 2048
# They do so only if they vary by more than this share, which the unevenness of an instrument's steps does
# not.
_CONTRAST = 0.1


def comb_of(record: Record, pair: tuple[int, int]) -> Comb:
    """All the peaks that could be the central one."""
    period = _period_of(record, pair)
    periods = np.clip(np.ceil(_LONGEST_CABLE / period), _FEWEST_PERIODS, _MOST_PERIODS)
    reach = (periods + 1) * period
    record = _beginning(record, pair, reach)
    pairs, position = _histogram(record, pair, reach), _offset_of_decays(record, pair)
    return Comb(pairs, period, _comb.find_position(pairs, period) if position is None else position)


def _beginning(record: Record, pair: tuple[int, int], reach: float) -> Record:
    """As much of the record as a search needs, if it looks at delays up to `reach`."""
    first, second = (record.photons.totals[channel] for channel in pair)
    share = _ENOUGH_PAIRS / (2 * reach * first * second / (record.observed * record.tick))
    if share > 1 / 2:
        return record
    stop = max(record.tick_of(int(share * record.size)), int(_SHORTEST_PART * reach / record.tick))
    part = cut(record, 0, min(stop, record.end), pair)
    return part if set(pair) <= set(part.photons.totals) else record


def _offset_of_decays(record: Record, pair: tuple[int, int]) -> float | None:
    """By how much the second channel's decay curve lags behind the first one's.

    Their cross-correlation has the shape of a peak of g2. It rests on all photons and not just on the few
    that have a close partner, so it places the peaks far more precisely.
    """
    if record.period is None or (size := min(int(record.period / record.resolution / 2), _DECAY_BINS)) < 2:
        return None
    period = record.period * record.tick
    bins, decays = sync_bins(record, np.linspace(0, period, size + 1)), np.zeros((2, 2, size))
    for decay, channel in zip(decays, pair, strict=True):
        for ticks in record.ticks_in((channel,), "finding the delay"):
            places = np.searchsorted(bins.edges[1:-1], split(ticks, record.period)[1], "right")
            # Odd and even photons give two curves with independent noise, as the test for a comb needs.
            decay += [np.bincount(places[start::2], minlength=size) for start in (0, 1)]
    first, second = np.fft.rfft(decays / np.diff(bins.true))
    shapes = np.fft.irfft(first.conj() * second, size)
    if np.ptp(shapes) <= _CONTRAST * shapes.mean():
        return None
    # The last edge lies a little further out, so that rounding cannot make the second period incomplete.
    edges = (np.append(np.arange(2 * size), 2 * size + 1e-6) - 0.5) * period / size
    return _comb.find_position(Coincidences(edges, shapes.ravel()), period)


def _period_of(record: Record, pair: tuple[int, int]) -> float:
    """The period of the syncs, or else that of the comb, in seconds."""
    if record.period is not None:
        return record.period * record.tick
    found: Iterator[float | None] = (
        _comb.find_period(_histogram(_beginning(record, pair, reach), pair, reach))
        for reach in _PERIOD_SEARCHES
    )
    if (period := next(filter(None, found), None)) is None:
        raise ValueError(
            "A peak's area needs the period of the pulses, but this record has none, and its g2 shows no "
            "comb of peaks; pass period= to TimeTags, or sync= or period= to read_tags."
        )
    return period


def peak_bins(record: Record, windows: Windows, side_peaks: object) -> tuple[TickBins, slice]:
    """Bins for the peaks and for what lies between their windows, and which of them are the peaks."""
    peaks = _checks.integer("side_peaks", side_peaks, minimum=1)
    if peaks > (most := min(int(record.end * record.tick / windows.period), MAX_POINTS)):
        raise ValueError(refusal("side_peaks", f"be at most {most} here", str(peaks), "ask for fewer"))
    centres, step = windows.centres(peaks), record.resolution * record.tick
    if windows.width > windows.period - 2 * step:
        edges = np.append(centres, centres[-1] + windows.period) - windows.period / 2
        return delay_bins(record, edges), slice(None)
    if windows.width < step:
        requirement = f"be at least the instrument's step, {step:g} s"
        raise ValueError(refusal("window", requirement, str(windows.width), "give it in seconds"))
    # A peak's area does not grow with its window, so all windows are normalised by exactly the same width.
    left = delay_bins(record, centres - windows.width / 2).edges
    ticks = np.ravel([left, left + round(windows.width / record.tick)], order="F")
    return TickBins(ticks, ticks - 0.5), slice(None, None, 2)


def _histogram(record: Record, pair: tuple[int, int], reach: float) -> Coincidences:
    from . import _pairs

    # Bins of a few steps of the instrument would hold unequal numbers of steps, so each is scaled to its
    # width.
    step = record.tick * np.ceil(max(2 * record.resolution, 2 * reach / record.tick / _SEARCH_BINS))
    half = max(int(min(reach, record.end * record.tick / 2) / step), 1)
    bins = delay_bins(record, step * np.arange(-half, half + 1))
    counts, exposure = _pairs.totals(record, bins, pair)
    scale = np.divide(exposure.mean(), exposure, out=np.zeros(len(counts)), where=exposure > 0)
    return Coincidences((bins.edges - 0.5) * record.tick, counts * scale)
