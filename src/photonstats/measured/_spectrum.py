"""The two-sided spectrum of the count rate, averaged over bands of angular frequency.

Two routes lead to it, by the Wiener-Khinchin theorem, and each group of bands takes the cheaper one.

- The periodogram, |sum_j exp(-i w t_j)|^2 / T, costs one Fourier transform over the whole record. Each
  photon's offset within its bin enters through a Taylor series, so that binning neither damps nor aliases the
  spectrum: C. Anderson and M. D. Dahleh, "Rapid computation of the discrete Fourier transform", SIAM J. Sci.
  Comput. 17, 913 (1996).
- At high frequencies that transform would be too long. There S = I + I^2 times the Fourier transform of g2 -
  1, which wide bands need only at short delays: R. B. Blackman and J. W. Tukey, The Measurement of Power
  Spectra (1958).
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from .. import _checks
from .._arrays import Complexes, Floats, Integers
from .._checks import refusal
from .._runtime.limits import require_memory
from ._bins import delay_bins
from ._coincidences import edges_around
from ._jackknife import Blocks
from ._record import Record
from ._selection import merged

# Bands are treated together while their frequencies are within this factor.
_GROUP = 8
# A periodogram has this many bins in a cycle of the highest frequency.
_BINS_PER_CYCLE = 4
# With this many terms of the Taylor series, each photon's phase factor is then right to 3e-4.
_TERMS = 6
# A longer record is split into segments of this many bins, whose periodograms are averaged.
_SEGMENT_BINS = 2**20
# A band holds at least this many of a segment's frequencies, unless one segment is the whole record.
_MODES_IN_BAND = 8
# The histogram of g2 has this many bins in a cycle, which damps the spectrum by less than 0.4%.
_DELAYS_PER_CYCLE = 32
# It reaches to this many times the inverse of the bandwidth, which blurs a band's edges by a quarter of it.
_REACH = 4
# A bin of a periodogram takes as long as listing this many pairs of photons.
_BIN_COST = 50


def bands(record: Record, frequencies: object) -> tuple[Floats, Floats]:
    """The user's `frequencies`, and the edges of their bands, halfway between them."""
    given = _checks.real_vector("frequencies", frequencies, shortest=2)
    if (wrong := np.diff(given, prepend=-np.inf) <= 0).any() or given[0] < 0:
        got = _checks.first_flagged(given, wrong | (given < 0))
        raise ValueError(refusal("frequencies", "rise from 0 or above", got, "the spectrum is symmetric"))
    if given[-1] > (highest := np.pi / (record.resolution * record.tick)):
        requirement = f"be at most {highest:.4g} rad/s, which the instrument's steps can resolve"
        raise ValueError(refusal("frequencies", requirement, f"{given[-1]:g}", "give them in rad/s"))
    edges, finest = edges_around(given).clip(0), 2 * np.pi / (record.end * record.tick)
    # The mean rate has been subtracted, which leaves nothing at zero frequency itself.
    if (narrow := np.diff(edges.clip(finest / 2)) < 0.499 * finest).any():
        requirement = f"lie at least 2 pi / duration = {finest:.4g} rad/s from each other and from zero"
        got = _checks.first_flagged(given, narrow)
        raise ValueError(refusal("frequencies", requirement, got, "use fewer, or record for longer"))
    return given, edges


def noise_spectrum(record: Record, blocks: Blocks, edges: Floats, channels: tuple[int, ...]) -> Floats:
    """Two rows: the mean in each band, and its standard error."""
    photons = sum(record.photons.totals[channel] for channel in channels)
    angles = edges * record.tick
    groups = np.floor(np.log(angles[-1] / angles[1:]) / np.log(_GROUP))
    found = np.empty((2, len(edges) - 1))
    for group in np.unique(groups):
        places = np.flatnonzero(groups == group)
        part = angles[places[0] : places[-1] + 2]
        cycle, coherence = 2 * np.pi / part[-1], 2 * np.pi / np.diff(part).min()
        delays, bins = _DELAYS_PER_CYCLE * _REACH * coherence / cycle, _BINS_PER_CYCLE * record.end / cycle
        pair_cost = photons * min(delays, 1 + _REACH * coherence * photons / record.observed)
        # The errors of g2 come from blocks of the record, which must be longer than its delays.
        by_pairs = _BIN_COST * bins > pair_cost and _REACH * coherence < np.diff(blocks.bounds).min()
        if by_pairs and bins > _SEGMENT_BINS:
            found[:, places] = _from_pairs(merged(record, channels), blocks, part, cycle, _REACH * coherence)
        else:
            segments = max(min(ceil(bins / _SEGMENT_BINS), int(record.end / coherence / _MODES_IN_BAND)), 1)
            found[:, places] = _periodogram(record, channels, part, segments, photons / record.observed)
    return found / record.tick


def _periodogram(
    record: Record, channels: tuple[int, ...], edges: Floats, segments: int, rate: float
) -> Floats:
    """All times are in ticks."""
    from scipy.fft import next_fast_len

    length = record.end / segments
    size = next_fast_len(
        ceil(_BINS_PER_CYCLE * edges[-1] * length / (2 * np.pi)) + _BINS_PER_CYCLE, real=True
    )
    require_memory("the noise spectrum", 60 * size, "use wider bands, or lower frequencies")
    numbers = np.arange(1, ceil(edges[-1] * length / (2 * np.pi)) + 1)
    frequencies = 2 * np.pi / length * numbers
    power = np.zeros(len(numbers))
    for segment, times in enumerate(_segments(record, channels, length, segments)):
        amplitudes = _transform(times / length, np.ones(len(times)), numbers, size)
        if record.intervals is not None:
            # Subtract the steady rate within the intervals, or their pattern would show as noise.
            ends = (record.intervals / length - segment).clip(0, 1)
            ends = ends[ends[:, 1] > ends[:, 0]]
            signs = np.tile([1.0, -1.0], len(ends))
            amplitudes -= rate * _transform(ends.ravel(), signs, numbers, size) / (1j * frequencies)
        power += abs(amplitudes) ** 2
    # Each frequency stands for the range halfway to its neighbours, and a band takes its share of that.
    places = (edges * length / (2 * np.pi) - 0.5).clip(0)
    modes, values = (
        np.diff(places),
        np.diff(np.interp(places, np.append(0, numbers), np.append(0, power.cumsum()))),
    )
    values /= modes * record.observed
    # A mode's power is exponentially distributed. A mode that two bands share counts in each by its share
    # squared.
    whole, shares = np.floor(places), places % 1
    squares = np.where(
        np.diff(whole) > 0, np.diff(whole) - 1 + (1 - shares[:-1]) ** 2 + shares[1:] ** 2, modes**2
    )
    # A selection leaves fewer independent modes, and among few photons they are all correlated.
    variances = squares / modes**2 / segments * record.end / record.observed * values**2
    return np.array([values, np.sqrt(variances + rate / record.observed)])


def _segments(record: Record, channels: tuple[int, ...], length: float, segments: int) -> Iterator[Floats]:
    """The times of the photons in each segment, from its start."""
    held: list[Integers] = []
    done = 0
    for ticks in record.ticks_in(channels, "noise spectrum"):
        while done < segments - 1 and (stop := np.searchsorted(ticks, ceil((done + 1) * length))) < len(
            ticks
        ):
            yield np.concatenate([*held, ticks[:stop]]) - done * length
            held, ticks, done = [], ticks[stop:], done + 1
        held.append(ticks)
    yield np.concatenate(held) - done * length
    yield from (np.empty(0) for _ in range(done + 1, segments))


def _transform(times: Floats, weights: Floats, numbers: Integers, size: int) -> Complexes:
    """sum_j weights_j exp(-2 pi i k times_j) for each k of `numbers`, with `times` between 0 and 1."""
    nearest = np.rint(times * size)
    bins, offsets = nearest.astype(np.intp) % size, times * size - nearest
    total, factor = np.zeros(len(numbers), complex), np.ones(len(numbers), complex)
    for order in range(1, _TERMS + 1):
        total += factor * np.fft.rfft(np.bincount(bins, weights, size))[numbers]
        weights, factor = weights * offsets, factor * (-2j * np.pi / size / order * numbers)
    return total


def _from_pairs(record: Record, blocks: Blocks, edges: Floats, cycle: float, reach: float) -> Floats:
    """The `record` has one channel, 0. All times are in ticks."""
    from . import _pairs

    # An odd number of the instrument's steps, so that the first bin is centred on zero delay.
    step = record.resolution * (int(cycle / _DELAYS_PER_CYCLE / record.resolution) | 1)
    size = ceil(reach / step)
    require_memory("the noise spectrum", 24 * size * len(edges), "use wider bands, or lower frequencies")
    bins = delay_bins(record, (np.ceil((np.arange(size + 1) - 0.5) * step)) * record.tick)
    correlation, _, _ = _pairs.g2(record, blocks, bins, (0, 0))
    delays = step * np.arange(size)[:, None]
    # The mean of cos(w t) over each band, tapered by a Hann window. Negative delays double all but the first
    # bin.
    weights = np.cos(delays * (edges[1:] + edges[:-1]) / 2) * np.sinc(delays * np.diff(edges) / (2 * np.pi))
    weights *= np.cos(np.pi / 2 * delays / reach) ** 2 * np.where(delays, 2, 1) * np.diff(bins.true)[:, None]
    excess = np.nan_to_num(correlation.pseudo_values - 1) @ weights
    photons = np.diff(record.photons_before(blocks.bounds, (0,)))[:, None]

    def spectrum(excess: Floats, samples: Floats, photons: Floats, ticks: Floats) -> Floats:
        return np.asarray(photons / ticks + (photons / ticks) ** 2 * excess / samples)

    sums = excess, np.ones_like(photons), photons, blocks.observed(record)[:, None]
    return np.array(blocks.jackknife(spectrum, *sums, least_error=1 / record.observed)[:2])
