"""The areas of the peaks in a pulsed g2 of which only the histogram was kept."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Floats
from . import _comb
from ._coincidences import Histogram, coincidences_of, is_raw
from ._dead_time import Gap, shared_in_histogram
from ._peaks import Comb, Windows, checked_delay, place_windows
from ._warnings import warn


class _Peaks(NamedTuple):
    """The peaks at `delays`, with the `weights` by which the histogram's values add up to each area."""

    windows: Windows
    delays: Floats
    weights: Floats
    counts: Floats

    @property
    def central(self) -> int:
        return int(abs(self.delays - self.windows.delay).argmin())


def peak_areas(curve: Histogram, side_peaks: object, delay: object, window: object) -> dict[str, Any]:
    """The fields of the `Measurement` of the peaks."""
    peaks = _peaks(curve, side_peaks, delay, window)
    _, period, width = peaks.windows
    fields: dict[str, Any] = {"axis": peaks.delays, "period": period}
    if width < period:
        fields["window"] = width
    else:
        fields["edges"] = np.append(peaks.delays, peaks.delays[-1] + period) - period / 2
    if is_raw(curve):
        return fields | {"counts": np.rint(peaks.counts)}
    if curve.replicates is not None:
        fields["replicates"] = np.nan_to_num(curve.replicates) @ peaks.weights.T
    values, errors = _sums(curve, peaks.weights)
    return fields | {"values": values, "errors": errors}


def g2_zero(curve: Histogram, side_peaks: object, delay: object, window: object) -> tuple[float, float]:
    """The central area over the mean of the others, and its error."""
    peaks = _peaks(curve, side_peaks, delay, window)
    central, sides = peaks.weights[peaks.central], np.delete(peaks.weights, peaks.central, axis=0)
    (area, side), _ = _sums(curve, np.array([central, sides.mean(axis=0)]))
    if side <= 0:
        raise ValueError("g2_zero() needs pairs in the side peaks, but there are none; record for longer.")
    ratio = area / side
    # To first order, the ratio changes as this combination of the bins does.
    _, errors = _sums(curve, (central - ratio * sides.mean(axis=0))[None] / side)
    if errors is not None:
        one_pair = 1 / np.delete(peaks.counts, peaks.central).mean()
        return float(ratio), float(max(errors[0], one_pair))
    # The noise is unknown, so it is taken from the scatter of the side peaks and scaled as shot noise is.
    if len(sides) < 2:
        return float(ratio), np.nan
    scatter = _sums(curve, sides)[0].std(ddof=1) / side
    return float(ratio), float(scatter * np.sqrt(max(ratio, scatter**2) + ratio**2 / len(sides)))


def gap_in(curve: Histogram) -> Gap | None:
    """The gap that a shared dead time has left in any g2."""
    if not _is_histogram(curve) or (curve.values != 0).all():
        return None
    pairs = coincidences_of(curve)
    return shared_in_histogram(pairs, curve.period or _comb.find_period(pairs))


def _is_histogram(curve: Histogram) -> bool:
    return len(curve.axis) > 1 and bool((np.diff(curve.axis) > 0).all())


def _peaks(curve: Histogram, side_peaks: object, delay: object, window: object) -> _Peaks:
    """The central peak, and as many of the `side_peaks` on either side as the histogram holds."""
    reach, delay = _checks.integer("side_peaks", side_peaks, minimum=1), checked_delay(delay)
    if not _is_histogram(curve):
        raise ValueError("A peak's area needs a histogram of two bins or more, whose delays rise; sort them.")
    pairs = coincidences_of(curve)
    if (period := curve.period or _comb.find_period(pairs)) is None:
        raise ValueError(
            "A peak's area needs the period of the pulses, but this histogram shows no comb of peaks; pass "
            "period= where it is read or made. Under a constant laser, fit ps.setups.antibunching() instead."
        )
    if gap := shared_in_histogram(pairs, period):
        warn(gap.warning())
    windows = place_windows(Comb(pairs, period, _comb.find_position(pairs, period)), delay, window, gap)
    delays = _comb.peaks_within(pairs, period, windows.delay, windows.width)
    numbers = np.rint((delays - windows.delay) / period)
    delays, edges = delays[abs(numbers) <= reach], pairs.edges
    if 0 not in numbers or len(delays) < 2:
        raise ValueError(
            f"The histogram, from {edges[0]:.4g} to {edges[-1]:.4g} s, must hold the whole window of the "
            f'central peak at {windows.delay:.4g} s and that of another; pass delay="auto", or a narrower '
            "window=."
        )
    ends = (np.clip(delays[:, None] + side * windows.width / 2, edges[:-1], edges[1:]) for side in (-1, 1))
    covered = abs(np.subtract(*ends))
    # Raw counts add up, each bin by the share of it that the window covers. Normalised values are averaged.
    weights = covered / (np.where(np.diff(edges) > 0, np.diff(edges), 1) if is_raw(curve) else windows.width)
    if (missing := np.isnan(curve.values) & covered.any(axis=0)).any():
        raise ValueError(
            f"The histogram has no value at {curve.axis[missing][0]:.4g} s, within the window of a peak; "
            "cut() it, or ask for fewer side_peaks."
        )
    return _Peaks(windows, delays, weights, pairs.around(delays, windows.width))


def _sums(curve: Histogram, weights: Floats) -> tuple[Floats, Floats | None]:
    """The sum of the bins with each row of `weights`, and its error if the curve has any."""
    values = curve.counts if curve.counts is not None and is_raw(curve) else np.nan_to_num(curve.values)
    if curve.replicates is not None:
        sums = np.nan_to_num(curve.replicates) @ weights.T
        variances = sums.var(axis=0, ddof=1) / len(sums)
    elif curve.counts is not None:
        # An empty bin is given the error of one count, which must not add up over a window of empty bins.
        variances = weights**2 @ (values**2 / curve.counts.clip(1))
    elif curve.errors is not None:
        variances = weights**2 @ np.nan_to_num(curve.errors) ** 2
    else:
        return weights @ values, None
    return weights @ values, np.sqrt(variances)
