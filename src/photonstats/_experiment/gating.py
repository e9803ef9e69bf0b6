"""A detector's gate in a histogram.

A gate acts on recorded times, after jitter and delay. So it only cuts the bins.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Floats, Integers
from .._solvers.transient.correlations.response import Bins
from ..physics import Detector
from ..physics.detector import gate_within_period
from ..physics.merging import common_period


def without_gate(detector: Detector | None) -> Detector | None:
    """The detector for which the light is computed. Anything else is left for `Experiment` to refuse."""
    return replace(detector, gate=None) if isinstance(detector, Detector) and detector.gate else detector


class GatedBins(NamedTuple):
    """The `parts` of the bins in which the gate is open. Each is a share of the bin that owns it."""

    parts: Bins
    owners: Integers
    shares: Floats
    length: int

    @classmethod
    def of(cls, bins: Bins, detector: Detector, periods: Sequence[float]) -> Self:
        """For `bins` that are moved back by the detector's delay, under any trains with these `periods`."""
        common = common_period(periods) if periods else None
        period = None if common is None else float(common)
        start, stop = _open_times(detector, period)
        (lows, highs), count = bins.ends, len(bins.centres)
        first = last = np.zeros(count)
        if period is not None:
            # These are the numbers of the first and of the last opening that reach into each bin.
            first, last = np.floor((lows - stop) / period) + 1, np.floor((highs - start) / period)
        # The first and the last opening may be cut. One whole opening stands for all those between them.
        copies = np.concatenate([last >= first, last > first, (last - first - 1).clip(min=0)])
        offsets, owners = (
            np.concatenate([first, last, first + 1]) * (period or 0),
            np.tile(np.arange(count), 3),
        )
        lows, highs = np.maximum(lows[owners], start + offsets), np.minimum(highs[owners], stop + offsets)
        widths = bins.widths[owners]
        # A bin of no width is a point, which counts from the gate's start up to, but not at, its stop.
        inside = (lows <= highs) & (lows < stop + offsets)
        shares = copies * np.divide(highs - lows, widths, out=inside.astype(float), where=widths > 0)
        uncut = (lows == bins.ends[0][owners]) & (highs == bins.ends[1][owners]) & inside
        shares = np.where(uncut, copies, shares)
        parts = np.where(uncut, [bins.centres[owners], widths], [(lows + highs) / 2, highs - lows])
        (kept,) = np.nonzero(shares > 0)
        return cls(Bins(*parts[:, kept]), owners[kept], shares[kept], count)

    def summed(self, rates: Floats) -> Floats:
        """The mean rate in each bin, from that in each part."""
        return np.asarray(np.bincount(self.owners, self.shares * rates, self.length), float)


def _open_times(detector: Detector, period: float | None) -> tuple[float, float]:
    """When the gate opens and closes, without the detector's delay."""
    start, stop = detector.gate or (-np.inf, np.inf)
    if detector.gate and period is not None:
        start, stop = map(float, gate_within_period(detector.gate, Fraction(period)))
    return start - detector.delay, stop - detector.delay
