"""A detector's timing error: a Gaussian, a density given by samples, or a histogram that was counted."""

from functools import lru_cache
from typing import Self, TypeAlias

import numpy as np
from scipy import special

from .. import _checks
from .._arrays import Floats
from ..measured import Measurement, edges_around, evened

# A standard deviation, or the times and values of a density that is straight between them.
Jitter: TypeAlias = float | tuple[Floats, Floats]

# Bins belong to the pulse if the floor alone would fill any so highly in fewer than this share of histograms.
_FALSE_ALARMS = 0.01
# They must also exceed the floor by this share, since a converter's bins differ in width by a few percent.
_RIPPLE = 0.1
# A tail goes on below the noise of the floor. It is followed for this many times its visible length more.
_TAIL_MARGIN = 1
# A flat stretch is taken for dark counts only if it is this many times as long as the pulse's half width.
_SHORTEST_FLOOR = 10
# A quintic spline of the summed counts follows a Gaussian whose standard deviation is only one bin.
_SPLINE_DEGREE = 5
# A fit makes a new detector at each step, from the same few histograms.
_HISTOGRAMS_REMEMBERED = 16


class CountedResponse(tuple[Floats, Floats]):
    """The density (times, values) that, counted in bins on a floor of dark counts, gave a `histogram`.

    `edges` are those of all its bins, and `pulse` picks the bins that stand out from the floor. The `floor`
    is in counts for a bin of the mean width. The density's area is the number of counts above the floor.
    """

    histogram: Measurement
    edges: Floats
    floor: float
    pulse: slice

    def __new__(cls, histogram: Measurement) -> Self:
        edges, counts = _bins_of(histogram)
        widths = np.diff(edges) / np.diff(edges).mean()
        floor, pulse = _floor_and_pulse(counts, widths, counted=histogram.counts is not None)
        excess = _without_negatives((counts - floor * widths)[pulse])
        response = super().__new__(cls, _density(edges[pulse.start : pulse.stop + 1], excess))
        response.histogram, response.edges, response.floor, response.pulse = histogram, edges, floor, pulse
        return response

    def __getnewargs__(self) -> tuple[Measurement]:
        return (self.histogram,)

    def between(self, edges: Floats) -> Floats:
        """The counts above the floor between neighbouring `edges`. It is exact at the density's knots."""
        times, values = self
        summed = np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
        return np.asarray(np.diff(np.interp(edges, times, summed)))


def checked_jitter(value: object) -> Jitter:
    """The argument `jitter` of a detector."""
    if isinstance(value, CountedResponse):
        return value
    if isinstance(value, Measurement):
        return counted_response(value)
    if not (isinstance(value, list | tuple | np.ndarray) and np.iterable(value)):
        return _checks.real_number("jitter", value, minimum=0)
    form = "one standard deviation, a Measurement of the response, or its density (times, values)"
    samples = _checks.pair("jitter", value, form)
    times = _checks.real_vector("jitter[0]", samples[0], shortest=2)
    values = _checks.real_array("jitter[1]", samples[1], minimum=0)
    if values.shape != times.shape:
        requirement, remedy = f"have the shape of the times, {times.shape}", "give one value for each time"
        raise ValueError(_checks.refusal("jitter[1]", requirement, f"shape {values.shape}", remedy))
    if (stalled := np.diff(times, prepend=-np.inf) <= 0).any():
        got, remedy = _checks.first_flagged(times, stalled), "pass (times, values), sorted by time"
        raise ValueError(_checks.refusal("jitter[0]", "increase strictly", got, remedy))
    if not values.any():
        remedy = "pass jitter=0 for a detector without jitter"
        raise ValueError(_checks.refusal("jitter[1]", "hold a positive value", "only zeros", remedy))
    return times, values


def mean_and_deviation(jitter: Jitter) -> tuple[float, float]:
    """The mean and the standard deviation of the timing error."""
    if not isinstance(jitter, tuple):
        return 0.0, jitter
    times, values = jitter
    # Two Gauss-Legendre nodes in each segment are exact for a straight line times a square.
    fractions = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)
    nodes = times[:-1] + fractions * np.diff(times)
    weights = (values[:-1] + fractions * np.diff(values)) * np.diff(times)
    mean = np.average(nodes, weights=weights)
    return float(mean), float(np.sqrt(np.average((nodes - mean) ** 2, weights=weights)))


def transmission(jitter: Jitter, frequencies: Floats) -> Floats:
    """The share of a modulation's power that jitter leaves: |Fourier transform of its density|^2."""
    if not isinstance(jitter, tuple):
        return np.exp(-((jitter * frequencies) ** 2))
    times, values = jitter
    widths, transform = np.diff(times), np.zeros(frequencies.shape, complex)
    middles, means = times[:-1] - times[0] + widths / 2, (values[1:] + values[:-1]) / 2
    for middle, width, mean, rise in zip(middles, widths, means, np.diff(values), strict=True):
        even, odd = (special.spherical_jn(order, abs(frequencies) * width / 2) for order in (0, 1))
        transform += width * np.exp(1j * abs(frequencies) * middle) * (mean * even + 0.5j * rise * odd)
    return np.asarray(abs(transform / (widths @ means)) ** 2)


counted_response = lru_cache(maxsize=_HISTOGRAMS_REMEMBERED)(CountedResponse)


def _bins_of(histogram: Measurement) -> tuple[Floats, Floats]:
    """The edges of the bins, and what each holds."""
    if histogram.question != "decay_curve":
        remedy = 'read the response with ps.read_curve(path, "decay_curve")'
        raise ValueError(_checks.refusal("jitter", "be a decay_curve", f"a {histogram.question}", remedy))
    centres, edges = histogram.axis, histogram.edges
    if edges is None and len(centres) > 1:
        edges = edges_around(centres)
    if edges is None or not (np.diff(edges) > 0).all():
        remedy = "sort them by time, and make none narrower than the instrument's resolution"
        raise ValueError(_checks.refusal("jitter", "have bins of positive width", "others", remedy))
    if (even := evened(edges)) is not None:
        edges = even
    counts = histogram.counts
    held = np.nan_to_num(histogram.values) * np.diff(edges) if counts is None else counts.astype(float)
    if not held.sum() > 0:
        remedy = "pass jitter=0 for a detector without jitter"
        raise ValueError(_checks.refusal("jitter", "hold some counts", "an empty histogram", remedy))
    return edges, held


def _floor_and_pulse(counts: Floats, widths: Floats, *, counted: bool) -> tuple[float, slice]:
    """The dark counts in a bin of width 1, and the bins that hold more than those.

    The pulse starts as its peak and takes in every stretch that stands out from the mean of the other bins.
    Zeros at either end of the histogram are padding, or show that there is no floor; they are left out.
    """
    (lit,) = counts.nonzero()
    first, last, heights = int(lit[0]), int(lit[-1]) + 1, counts / widths
    peak = int(heights.argmax())
    half_width = np.count_nonzero(heights >= (heights[peak] + np.median(heights[first:last])) / 2)
    start, stop = peak, peak + 1

    def floor_outside(start: int, stop: int) -> float | None:
        outside = np.r_[first:start, stop:last]
        if len(outside) < _SHORTEST_FLOOR * half_width:
            return None
        return float(counts[outside].sum() / widths[outside].sum())

    # Values that are not counts have no known noise by which to tell a floor from a tail.
    while counted and (floor := floor_outside(start, stop)) is not None:
        before = _reach(counts[first:start][::-1], floor * widths[first:start][::-1])
        after = _reach(counts[stop:last], floor * widths[stop:last])
        if not (before or after):
            start = max(start - _TAIL_MARGIN * (peak - start), first)
            stop = min(stop + _TAIL_MARGIN * (stop - peak), last)
            refined = floor_outside(start, stop)
            return floor if refined is None else refined, slice(start, stop)
        start, stop = start - before, stop + after
    return 0.0, slice(first, last)


def _reach(counts: Floats, expected: Floats) -> int:
    """How many bins reach to the last stretch that stands out. Shorter stretches are tried first."""
    for length in 2 ** np.arange(len(counts).bit_length()):
        starts = np.arange(0, len(counts), length)
        seen, mean = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
        # The regularised incomplete gamma function is the chance of at least so many Poisson counts.
        chance = special.gammainc(seen.clip(1), (1 + _RIPPLE) * mean)
        (high,) = ((seen > mean) & (chance < _FALSE_ALARMS / (2 * len(counts)))).nonzero()
        if len(high):
            return min(int(starts[high[-1]] + length), len(counts))
    return 0


def _without_negatives(counts: Floats) -> Floats:
    """Bins that fell below the floor are offset against their neighbours, so that the total stays.

    Setting them to zero would leave a pedestal. This is the isotonic regression of the summed counts.
    """
    if counts.min() >= 0:
        return counts
    from scipy.optimize import isotonic_regression

    sums = isotonic_regression(counts.cumsum()[:-1]).x.clip(0, counts.sum())
    return np.diff(sums, prepend=0, append=counts.sum())


def _density(edges: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """A density that is nowhere negative, and whose integral over each bin is that bin's count.

    Straight lines through the bins' heights would average over a bin twice more. Here the height at each edge
    is the slope of a spline through the summed counts, and the height at each centre then gives the bin its
    area. That is histopolation: Schoenberg, Splines and histograms (Birkhäuser, 1973).
    """
    from scipy.interpolate import make_interp_spline

    # Empty bins on both sides bring the density down to zero, and give the spline enough points.
    beyond, widths = np.arange(1, _SPLINE_DEGREE + 1), np.diff(edges)
    knots = np.concatenate([edges[0] - widths[0] * beyond[::-1], edges, edges[-1] + widths[-1] * beyond])
    sums = np.pad(np.append(0, counts.cumsum()), _SPLINE_DEGREE, mode="edge")
    at_edges = make_interp_spline(knots, sums, _SPLINE_DEGREE)(edges, 1).clip(0)
    at_edges[[0, -1]] = 0
    # A bin's centre would be negative if its two edges added up to more than four times its mean height.
    means, both = counts / widths, at_edges[1:] + at_edges[:-1]
    allowed = np.divide(4 * means, both, out=np.ones(len(both)), where=both > 4 * means)
    at_edges[1:-1] *= np.minimum(allowed[1:], allowed[:-1])
    times, values = np.empty((2, 2 * len(counts) + 1))
    times[::2], times[1::2] = edges, edges[:-1] + widths / 2
    values[::2], values[1::2] = at_edges, (2 * means - (at_edges[1:] + at_edges[:-1]) / 2).clip(0)
    return times, values
