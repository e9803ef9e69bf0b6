"""How the shot noise of a counted response reaches a prediction.

The response's bins are taken in groups of neighbours. A count more in a group changes the prediction by that
group's slope, and the counts of different groups are independent.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ...physics import Detector
from ...physics.response import CountedResponse
from ...statistics.decay_curve import decay_curve
from ..record.detectors import changed
from .arrangement import Arrangement
from .predictions import Bins

# This many groups catch nearly all that the noise does to a parameter, which depends on it smoothly.
_GROUPS = 16
# A decay curve can show the noise of single bins, so it starts with this many groups.
_FIRST_GROUPS = 32
# They are halved until there are this many, or until that no longer matters.
_MOST_GROUPS = 1024
# It does not if the noise within the groups adds less to the deviance than this share of its own scatter.
_UNNOTICED = 0.1
# A response may go on unseen, for this share of its length before its pulse and after it.
_MARGIN = 0.5
# A slope is found by raising the group's counts by this fraction.
_RAISED = 1e-2
# The rate without jitter is tabulated at no more times than this.
_MOST_TIMES = 2**15


class Sensitivity(NamedTuple):
    """The `slopes` of a prediction, one column for each group of the response's bins between two `bounds`."""

    response: CountedResponse
    bounds: Integers
    slopes: Floats

    def modes(self) -> Floats:
        """The change of the prediction for one standard deviation of each group.

        A group that counted n may well expect n + 1, and an empty one is not known to be exactly empty.
        """
        unseen = float(self.response.histogram.counts is not None)
        return np.asarray(self.slopes * np.sqrt(_sums(variances(self.response), self.bounds) + unseen))

    def by_bin(self, per_group: Floats) -> Floats:
        """Rows for all the response's bins from rows for its groups, each times the bin's noise."""
        noise = np.sqrt(variances(self.response))
        rows = np.zeros((len(noise), per_group.shape[1]))
        rows[self.bounds[0] : self.bounds[-1]] = per_group.repeat(np.diff(self.bounds), axis=0)
        return np.asarray(rows * noise[:, None])


class Histogram(NamedTuple):
    """The `bins` of a decay curve, with their `errors`.

    It expects `exposure` times the rate in each, and is then scaled to a `total` if that is not None.
    """

    bins: Bins
    exposure: Floats
    errors: Floats
    total: float | None


def noisy_responses(detectors: list[Detector]) -> list[CountedResponse]:
    """The distinct responses among the detectors whose noise is known."""
    counted = [each.jitter for each in detectors if isinstance(each.jitter, CountedResponse)]
    distinct = {id(each.histogram): each for each in counted}
    return [each for each in distinct.values() if variances(each).any()]


def variances(response: CountedResponse) -> Floats:
    """The variance of what each bin adds to the response. In the margins a floor may hide as much."""
    histogram, pulse = response.histogram, response.pulse
    found = np.zeros(len(histogram.axis))
    if histogram.counts is not None:
        found[slice(*_with_margins(response))] = response.floor
        found[pulse] = histogram.counts[pulse]
    elif histogram.errors is not None:
        found[pulse] = np.nan_to_num(histogram.errors * np.diff(response.edges))[pulse] ** 2
    return found


def by_raising(
    arrangement: Arrangement, predict: Callable[[Arrangement], Floats], prediction: Floats
) -> Iterator[Sensitivity]:
    """For any prediction, at the cost of one more for each group."""
    for response in noisy_responses(arrangement.all_detectors()):
        (times, values), bounds = response, _groups(response, _GROUPS)
        slopes = np.zeros((len(prediction), len(bounds) - 1))
        for group, (start, stop) in enumerate(pairwise(response.edges[bounds])):
            added = _RAISED * values * ((times >= start) & (times < stop))
            if counts := _area(times, added):
                raised = _with_jitter(arrangement, response, (times, values + added))
                slopes[:, group] = (predict(raised) - prediction) / counts
        yield Sensitivity(response, bounds, slopes)


def by_convolution(
    arrangement: Arrangement, detectors: list[Detector], histogram: Histogram
) -> Iterator[Sensitivity]:
    """For the sum of these detectors' decay curves.

    A decay curve is the rate without jitter, convolved with the response. So one table of that rate gives
    the slopes of all groups, and they can be as fine as the curve's errors require.
    """
    errors = histogram.errors
    for response in noisy_responses(detectors):
        slopes_of = _convolver(arrangement, detectors, response, histogram)
        groups, bins = _FIRST_GROUPS, response.pulse.stop - response.pulse.start
        while True:
            bounds = _groups(response, groups)
            found = Sensitivity(response, bounds, slopes_of(bounds))
            # Within a group the slope varies about evenly, over the difference between two neighbours.
            between = np.diff(found.slopes, axis=1) / errors[:, None]
            unresolved = (between**2).sum(axis=0) @ _sums(variances(response), bounds)[1:] / 12
            if groups >= min(bins, _MOST_GROUPS) or unresolved < _UNNOTICED * np.sqrt(2 * len(errors)):
                break
            groups *= 2
        yield found


def _convolver(
    arrangement: Arrangement, detectors: list[Detector], response: CountedResponse, histogram: Histogram
) -> Callable[[Integers], Floats]:
    """A function that gives the slopes for any bounds of groups."""
    bins, exposure, _, total = histogram
    earliest, latest = response.edges[list(_with_margins(response))]
    step = float(np.median(np.diff(response.edges)))
    widths = np.maximum(np.broadcast_to(bins.widths, bins.centres.shape), step)
    left, right = bins.centres - widths / 2, bins.centres + widths / 2
    start, span = left.min() - latest, right.max() - left.min() + latest - earliest
    step *= ceil(span / step / _MOST_TIMES)
    times = start + step * np.arange(ceil(span / step) + 1)
    sharp = (changed(each, jitter=0) for each in detectors if _has(each, response))
    rate = sum(
        decay_curve(*arrangement[:2], times[1:] - step / 2, each, bin_width=step).values for each in sharp
    )
    # The mean over a bin of the curve and over a group of the response is a second difference of the rate's
    # second integral.
    once = np.append(0, np.cumsum(rate) * step)
    twice = np.append(0, np.cumsum(once[1:] + once[:-1]) * step / 2)
    others = (each for each in detectors if total and not _has(each, response))
    rest = sum(decay_curve(*arrangement[:2], bins.centres, each, bin_width=widths).values for each in others)
    in_pulse = np.zeros(len(response.edges) - 1)
    in_pulse[response.pulse] = _bin_areas(response)

    def slopes(bounds: Integers) -> Floats:
        lags = response.edges[bounds][:, None]
        over_bins = (np.interp(right - lags, times, twice) - np.interp(left - lags, times, twice)) / widths
        curves = -np.diff(over_bins, axis=0) / np.diff(lags, axis=0)
        # The response is normalised, so a count more in one group takes weight from all.
        mean = _sums(in_pulse, bounds) / in_pulse.sum() @ curves
        changes, expected = exposure * (curves - mean) / in_pulse.sum(), exposure * (mean + rest)
        if total:
            changes = (
                (changes - np.outer(changes.sum(axis=1), expected / expected.sum())) * total / expected.sum()
            )
        return np.asarray(changes.T)

    return slopes


def _groups(response: CountedResponse, count: int) -> Integers:
    """The bounds of about so many groups in the pulse, and of a few in each margin.

    Groups are narrow where the counts are many, and each is one bin if the pulse has no more bins than that.
    """
    start, stop = response.pulse.start, response.pulse.stop
    inner = np.arange(start, stop + 1)
    if stop - start > count:
        weights = np.cbrt(_bin_areas(response).clip(0))
        summed = np.cumsum(weights + weights.mean() / 2)
        inner = np.r_[start, start + np.searchsorted(summed, np.arange(1, count) / count * summed[-1]), stop]
    first, last = _with_margins(response)
    widening = np.ceil((stop - start) * _MARGIN / 3.0 ** np.arange(4)).astype(int)
    return np.unique(np.r_[start - widening, inner, stop + widening].clip(first, last))


def _bin_areas(response: CountedResponse) -> Floats:
    """The counts above the floor in each bin of the pulse. The density has a knot at every edge."""
    return response.between(response.edges[response.pulse.start : response.pulse.stop + 1])


def _with_margins(response: CountedResponse) -> tuple[int, int]:
    start, stop = response.pulse.start, response.pulse.stop
    margin = ceil((stop - start) * _MARGIN)
    return max(start - margin, 0), min(stop + margin, len(response.edges) - 1)


def _has(detector: Detector, response: CountedResponse) -> bool:
    return isinstance(detector.jitter, CountedResponse) and detector.jitter.histogram is response.histogram


def _with_jitter(
    arrangement: Arrangement, response: CountedResponse, jitter: tuple[Floats, Floats]
) -> Arrangement:
    return arrangement.with_each_detector(
        lambda each: changed(each, jitter=jitter) if _has(each, response) else each
    )


def _sums(by_bin: Floats, bounds: Integers) -> Floats:
    return np.add.reduceat(by_bin[: bounds[-1]], bounds[:-1])


def _area(times: Floats, values: Floats) -> float:
    return float(np.diff(times) @ (values[1:] + values[:-1]) / 2)
