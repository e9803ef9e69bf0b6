"""The comb of peaks in a pulsed g2: its period, its position, and the peak that belongs to zero delay.

The period is found by epoch folding: D. A. Leahy et al., "On searches for pulsed emission with application to
four globular cluster X-ray sources", Astrophys. J. 266, 160 (1983).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from .._arrays import Floats
from ._coincidences import Coincidences

# With fewer periods in the histogram, a comb cannot be told from other shapes.
_FEWEST_PERIODS = 3
# With fewer bins in a period, two profiles could agree by chance.
_FEWEST_BINS = 6
# With fewer periods than this, the lines of the spectrum are so broad that they give the period only roughly.
_FEW_PERIODS = 12
# The phase is split into this many bins to test for a comb. More would only add noise.
_PHASES = 64
# To place the peaks it is split into this many, if the histogram is that fine.
_FINE_PHASES = 2048
# Fourier transforms are interpolated by this factor.
_OVERSAMPLING = 8
# The strongest line of the spectrum may be any harmonic of the pulse rate, up to this one.
_HIGHEST_HARMONIC = 64
# Multiples of the period fold as well as it does. The shortest one within this share of the best is taken.
_NEARLY_BEST = 0.75
# The two halves of the histogram must show the same comb, by this many standard deviations.
_SAME_COMB = 4.5
# A peak is compared with up to this many neighbours on either side.
_NEIGHBOURS = 5
# The chance that any one of all the peaks of laser light is taken for an odd one.
_FALSE_ALARM = 1e-4
# The median of the absolute value of a normal variable, in standard deviations.
_MEDIAN_DEVIATION = 0.6745


class OddPeak(NamedTuple):
    """The `delay` of the peak that stands out, or None. `sensitive` says that half a dip would have shown."""

    delay: float | None
    sensitive: bool


def find_period(pairs: Coincidences) -> float | None:
    """The distance between the peaks, or None if there is no comb."""
    from scipy.signal import find_peaks

    size = len(pairs.counts)
    even = np.diff(pairs.below(np.linspace(pairs.edges[0], pairs.edges[-1], size + 1)))
    spectrum = abs(np.fft.rfft((even - even.mean()) * np.hanning(size), _OVERSAMPLING * size))
    # Blinking adds a hump around zero frequency, above which a line is judged by its prominence.
    lines, found = find_peaks(spectrum, prominence=0)
    if not (fast := lines >= _FEWEST_PERIODS * _OVERSAMPLING).any():
        return None
    line = lines[fast][found["prominences"][fast].argmax()]
    shortest = pairs.span * _OVERSAMPLING / (line + _vertex(spectrum[line - 1 : line + 2]))
    periods = shortest * np.arange(1, _HIGHEST_HARMONIC + 1)
    periods = periods[
        (periods <= pairs.span / _FEWEST_PERIODS) & (periods >= _FEWEST_BINS * pairs.span / size)
    ]
    if not len(periods):
        return None
    # All are folded at the same resolution in time, so that none gains by resolving the peaks better.
    halves = [
        _folded_halves(pairs, each, round(each / shortest) * _phases(pairs, shortest)) for each in periods
    ]
    strengths = np.array([np.mean(left * right) for left, right in halves])
    period = float(periods[np.argmax(strengths >= _NEARLY_BEST * strengths.max())])
    if pairs.span < _FEW_PERIODS * period:
        period = _refined(even, period * size / pairs.span) * pairs.span / size
    return period if _has_comb(pairs, period) else None


def find_position(pairs: Coincidences, period: float) -> float | None:
    """The delay of the peak that is nearest to zero, or None if no peaks show.

    It is the point about which the folded histogram is most nearly symmetric.
    """
    if not _has_comb(pairs, period):
        return None
    profile = _folded(pairs, period, _phases(pairs, period, _FINE_PHASES)).mean(axis=0)
    size = len(profile)
    # The convolution of the profile with itself peaks at twice that point.
    convolution = np.fft.irfft(np.fft.rfft(profile - profile.mean()) ** 2, _OVERSAMPLING * size)
    phase = (convolution.argmax() / _OVERSAMPLING + 1) / (2 * size)
    # The valley between two peaks is such a point too.
    if (profile - profile.mean()) @ np.cos(2 * np.pi * ((np.arange(size) + 0.5) / size - phase)) < 0:
        phase += 0.5
    return float((pairs.edges[0] + (phase + 0.5) * period) % period - period / 2)


def peaks_within(pairs: Coincidences, period: float, position: float, window: float) -> Floats:
    """The delays of all the peaks whose windows the histogram holds in full."""
    # A window that was meant to end with the histogram may overshoot it by rounding.
    low, high = (pairs.edges[[0, -1]] - position + np.array([0.499, -0.499]) * window) / period
    return position + period * np.arange(np.ceil(low), np.floor(high) + 1)


def find_odd_peak(pairs: Coincidences, delays: Floats, window: float) -> OddPeak:
    """Which of the peaks at `delays` is higher or lower than chance allows among so many.

    Each is compared with the median of its neighbours, which follows the slow envelope that blinking gives.
    """
    areas = pairs.around(delays, window).clip(0)
    if len(areas) < _FEWEST_PERIODS:
        return OddPeak(None, False)
    places = np.arange(1, len(areas) - 1)
    reach = np.minimum(np.minimum(places, places[::-1]), _NEIGHBOURS)
    neighbours = (
        np.r_[areas[k - r : k], areas[k + 1 : k + r + 1]] for k, r in zip(places, reach, strict=True)
    )
    usual = np.array([np.median(each) for each in neighbours])
    # A median is as precise as the mean of about two thirds as many.
    weights = np.maximum(2, 4 / 3 * reach)
    scores = _deviations(areas[places], usual, weights)
    # Real peaks may scatter more than their shot noise. The odd one and its neighbours are no measure of
    # that.
    others = abs(scores[abs(places - places[abs(scores).argmax()]) > 1])
    scatter = max(1.0, float(np.median(others)) / _MEDIAN_DEVIATION) if len(others) else 1.0
    threshold = -scatter * ndtri(_FALSE_ALARM / 2 / len(places))
    typical = np.median(areas, keepdims=True)
    sensitive = bool(-_deviations(typical / 2, typical, weights.max(keepdims=True))[0] > threshold)
    if abs(scores).max() < threshold:
        return OddPeak(None, sensitive)
    # Fast blinking raises the neighbours of a shallow dip, which lies where the scores are symmetric.
    padded = np.pad(scores, 2)
    symmetry = scores**2 + 2 * padded[1:-3] * padded[3:-1] + 2 * padded[:-4] * padded[4:]
    near = np.convolve(abs(scores) >= threshold, np.ones(3))[1:-1] > 0
    return OddPeak(float(delays[places[np.where(near, symmetry, -np.inf).argmax()]]), True)


def _deviations(counts: Floats, usual: Floats, weights: Floats) -> Floats:
    """How many standard deviations `counts` lie above `usual`, which is itself a mean of `weights` counts.

    This is the signed root of the Poisson deviance, which holds for small counts too.
    """
    pooled = (counts + weights * usual) / (1 + weights)
    pooled = np.where(pooled > 0, pooled, 1)
    deviance = 2 * (xlogy(counts, counts / pooled) + weights * xlogy(usual, usual / pooled))
    return np.asarray(np.sign(counts - usual) * np.sqrt(deviance.clip(0)))


def _has_comb(pairs: Coincidences, period: float) -> bool:
    """Whether the halves of the histogram fold to the same profile, by Fisher's test of a correlation."""
    phases = _phases(pairs, period)
    if phases < _FEWEST_BINS or pairs.span < 2 * period:
        return False
    left, right = _folded_halves(pairs, period, phases)
    if not (norm := np.linalg.norm(left) * np.linalg.norm(right)):
        return False
    return bool(left @ right / norm > np.tanh(_SAME_COMB / np.sqrt(phases - 3)))


def _phases(pairs: Coincidences, period: float, most: int = _PHASES) -> int:
    """Into how many bins a period can be split, without their being finer than those of the histogram."""
    return int(np.clip(round(period * len(pairs.counts) / pairs.span), 2, most))


def _folded(pairs: Coincidences, period: float, phases: int) -> Floats:
    """The pairs per unit delay, with one row for each whole period."""
    edges = pairs.edges[0] + period / phases * np.arange(int(pairs.span / period) * phases + 1)
    return np.diff(pairs.below(edges)).reshape(-1, phases) * (phases / period)


def _folded_halves(pairs: Coincidences, period: float, phases: int) -> tuple[Floats, Floats]:
    """The profile of each half, less its mean. Their noise is independent, so only a comb correlates them."""
    rows = _folded(pairs, period, phases)
    left, right = (half.mean(axis=0) - half.mean() for half in np.array_split(rows, 2))
    return left, right


def _refined(counts: Floats, period: float) -> float:
    """The period, in bins, at which the histogram best matches itself about half its length further on."""
    from scipy.ndimage import uniform_filter1d

    # Only the tops of the peaks are compared, so that it does not matter if one is missing or cut off.
    smooth, broad = (uniform_filter1d(counts, 1 + 2 * int(period / parts)) for parts in (_PHASES, 8))
    tops, multiple = smooth - broad, max(round(len(counts) / period / 2), 1)
    lags = np.arange(int((multiple - 1 / 8) * period) - 1, int((multiple + 1 / 8) * period) + 3)
    matches = np.array([tops[lag:] @ tops[:-lag] for lag in lags])
    best = 1 + int(matches[1:-1].argmax())
    return float(lags[best] + np.clip(_vertex(matches[best - 1 : best + 2]), -1, 1)) / multiple


def _vertex(heights: Floats) -> float:
    """How far from the middle one of three points the parabola through them has its vertex."""
    before, top, after = heights
    return float((before - after) / (2 * (before - 2 * top + after) or 1))
