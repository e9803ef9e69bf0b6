"""Convolution with the instrument response: what jitter, delay and bins make of a function of time.

    seen(t) = integral of K(u) f(t - u) du,    averaged over each bin,

where K is the density of the timing error. Both K and f are piecewise Chebyshev series, so the integrals are
exact however narrow either is. A delay only moves the bins.
Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013).
"""

from collections.abc import Sequence
from functools import cache, lru_cache, partial, reduce
from math import hypot, pi, sqrt
from typing import NamedTuple, Self

import numpy as np

from ...._arrays import Floats, Integers
from ...._numerics.approximation.comb import Comb, is_comb
from ...._numerics.approximation.curves import (
    FLOOR,
    MAX_CELLS,
    TERMS,
    Curve,
    Function,
    distinct,
    interpolated,
    polynomials,
    tabulated,
)
from ...._runtime.limits import require_at_most, require_memory

# A standard deviation, or the times and values of a measured response.
Jitter = float | tuple[Floats, Floats]

# The cells of a Gaussian, in standard deviations. It is cut off at 9, where it is 3e-18 of its peak.
_GAUSSIAN_EDGES = np.arange(-9.0, 10, 3)
# The flanks of a curve are followed down to this share of its peak, about as far as the Gaussian is.
DEEP_FLOOR = 1e-17
# A Gaussian is a polynomial of `TERMS` terms across this many standard deviations.
_GRAIN = 2
# The height of a narrower response would overflow, and it has no effect.
_NARROWEST = 1e-306
# A convolution with more corners than this would take seconds to tabulate.
_MAX_KNOTS = 200_000
# Sums of evenly spaced knots coincide to this share of the largest.
_SAME_KNOT = 2.0**-48
# Bins count as equally wide if they differ by less than this share.
_SAME_WIDTH = 2e-11
# With up to this many different widths, the curve is averaged over each width before the response is applied.
_FEW_WIDTHS = 4
# The working memory for one copy of a pulse in one bin.
_BYTES_PER_ARGUMENT = 100
# A bin of width 1.
_BOX = Curve.constant(-0.5, 0.5, 1.0)


class Bins(NamedTuple):
    """Intervals to average over. A width of zero is a point."""

    centres: Floats
    widths: Floats

    @property
    def ends(self) -> tuple[Floats, Floats]:
        return self.centres - self.widths / 2, self.centres + self.widths / 2

    def averages(self, curve: Curve) -> Floats:
        """The mean of `curve` in each bin, with the shape (bins, components)."""
        if (wide := self.widths > _NARROWEST).all():
            return curve.convolved(_BOX, self.centres, self.widths)
        values = curve(self.centres)
        values[wide] = curve.convolved(_BOX, self.centres[wide], self.widths[wide])
        return values


class Folded(NamedTuple):
    """Bins under a train, for a function that has a copy at each multiple of the period.

    The bin `owners[k]` sees part of the copy numbered `copies[k]`, as the function itself is seen in
    `bins[k]`. Each bin also holds a number of `whole` copies, from `first_whole` on.
    """

    owners: Integers
    copies: Floats
    bins: Bins
    first_whole: Floats
    whole: Floats


class InstrumentResponse(NamedTuple):
    """The `density` K, or None without jitter. K is a polynomial across any interval as short as `grain`."""

    density: Curve | None = None
    grain: float = 0.0

    @classmethod
    def of(cls, added: Jitter, subtracted: Jitter = 0.0) -> Self:
        """The response for a time to which one error is `added`, and from which another is `subtracted`."""
        sigma = hypot(*(each for each in (added, subtracted) if not isinstance(each, tuple)))
        measured = tuple(
            np.stack([sign * each[0][::sign], each[1][::sign]]).tobytes()
            for sign, each in ((1, added), (-1, subtracted))
            if isinstance(each, tuple)
        )
        sigma *= sigma > _NARROWEST
        return cls(_density(sigma, measured), _GRAIN * sigma) if sigma or measured else cls()

    @property
    def support(self) -> tuple[float, float]:
        if self.density is None:
            return 0.0, 0.0
        return float(self.density.edges[0]), float(self.density.edges[-1])

    def mirrored(self) -> Self:
        """The response for the negative of the time."""
        return self._replace(density=self.density and self.density.mirrored())

    def is_sharp(self, bins: Bins) -> bool:
        return self.density is None and not (bins.widths > _NARROWEST).any()

    def arguments(self, bins: Bins) -> tuple[Floats, Floats]:
        """The earliest and the latest argument of f that each bin sees."""
        (starts, ends), (earliest, latest) = bins.ends, self.support
        return starts - latest, ends - earliest

    def smoothed(self, curve: Curve, bins: Bins, *, floor: float = FLOOR) -> Floats:
        """The `curve` as seen in each bin, with the shape (bins, components).

        Errors below the share `floor` of the largest value do not matter.
        """
        if (density := self.density) is None:
            return bins.averages(curve)
        if not bins.widths.any():
            return _convolved_at(curve, density, bins.centres, floor)
        if self.grain or len(kinds := np.unique(labels := _labels(bins.widths))) > _FEW_WIDTHS:
            seen = _convolution_of(curve, density, floor)
            return bins.averages(_tabulated(seen, _edges(curve, density.corners), floor, bins.ends))
        # A measured response makes so many corners that it is better applied last.
        values = np.empty((len(labels), curve.series.shape[1]))
        for alike in labels == kinds[:, None]:
            binned = _binned(curve, bins.widths[alike][0], floor)
            values[alike] = _convolved_at(binned, density, bins.centres[alike], floor)
        return values

    def applied(self, function: Function, corners: Floats, bins: Bins) -> Floats:
        """As `smoothed`, for a function that is zero outside its `corners`, and smooth between them."""
        if self.is_sharp(bins):
            return interpolated(function, corners, bins.centres)
        # Gaps in the curve would be more corners to a measured response.
        wanted = self.arguments(bins) if self.grain or self.density is None else None
        curve = tabulated(function, corners, noise=FLOOR, wanted=wanted)
        return self.smoothed(curve._replace(corners=corners), bins)

    def folded(self, bins: Bins, period: float, low: float, high: float) -> Folded:
        """Which copies each bin sees of a function that repeats, and is zero outside (low, high)."""
        # The remainder is exact, so that a peak is found again after any number of periods.
        phases = np.fmod(bins.centres, period)
        phases -= period * np.rint(phases / period)
        periods = np.rint((bins.centres - phases) / period)
        starts, ends = Bins(phases, bins.widths).ends
        low, high = low + self.support[0], high + self.support[1]
        first, last = np.ceil((starts - high) / period), np.floor((ends - low) / period)
        first_whole = np.ceil((starts - low) / period)
        whole = np.maximum(np.floor((ends - high) / period) + 1 - first_whole, 0)
        parts = np.clip(last + 1 - first - whole, 0, 2 * np.ceil((high - low) / period) + 2)
        size = _BYTES_PER_ARGUMENT * parts.sum()
        require_memory("A jitter of so many periods", size, "ask for fewer times, or check its unit")
        owners = np.arange(len(parts)).repeat(counts := parts.astype(int))
        offsets = np.arange(len(owners)) + (first - counts.cumsum() + counts)[owners]
        offsets += whole[owners] * (offsets >= first_whole[owners])
        partial = Bins(phases[owners] - period * offsets, bins.widths[owners])
        return Folded(owners, periods[owners] + offsets, partial, periods + first_whole, whole)


def _convolution_of(curve: Curve, density: Curve, floor: float) -> Function:
    return Comb(curve, density, floor) if is_comb(density) else partial(curve.convolved, density)


def _convolved_at(curve: Curve, density: Curve, times: Floats, floor: float) -> Floats:
    seen = _convolution_of(curve, density, floor)
    values = np.full((len(times), curve.series.shape[1]), np.nan)
    if isinstance(seen, Comb):
        values = seen.where_evenly_spaced(times)
    if not (left := np.isnan(values).any(axis=1)).any():
        return values
    if len(curve.corners) * len(density.corners) > _MAX_KNOTS:
        values[left] = seen(times[left])
    else:
        values[left] = interpolated(seen, _edges(curve, density.corners), times[left], floor=floor)
    return values


def _binned(curve: Curve, width: float, floor: float) -> Curve:
    """The average over a bin of this width, against its centre."""
    if not width:
        return curve
    ends = np.array([-width / 2, width / 2])
    averages = _tabulated(
        lambda times: Bins(times, np.full(len(times), width)).averages(curve), _edges(curve, ends), floor
    )
    return averages._replace(corners=_sums(curve.corners, ends))


def _labels(widths: Floats) -> Floats:
    """A number for each width, the same for widths that differ only by the rounding of their edges."""
    return np.asarray(np.rint(np.log(widths / widths.max()) / _SAME_WIDTH))


def _edges(curve: Curve, corners: Floats) -> Floats:
    """The first cells for the convolution of `curve` with a density that has these corners."""
    lengths, (low, high) = curve.edges[1:] - curve.edges[:-1], corners[[0, -1]]
    wide = curve.edges[1:-1][np.minimum(lengths[1:], lengths[:-1]) > high - low] + (low + high) / 2
    return distinct(np.append(_sums(curve.corners, corners), wide))


def _tabulated(
    function: Function, edges: Floats, floor: float, wanted: tuple[Floats, Floats] | None = None
) -> Curve:
    return tabulated(function, edges, floor=0, noise=floor, most=MAX_CELLS + 4 * len(edges), wanted=wanted)


@lru_cache(maxsize=8)
def _density(sigma: float, measured: Sequence[bytes]) -> Curve:
    """The density of the summed errors. It is remembered, since a fit asks for it again and again."""
    parts = [_measured(*np.frombuffer(samples).reshape(2, -1)) for samples in measured]
    if sigma:
        edges, series, corners = _gaussian()
        parts.append(Curve(sigma * edges, series / sigma, sigma * corners))
    return reduce(_joint, parts)


@cache
def _gaussian() -> Curve:
    return tabulated(
        lambda x: np.exp(-(x[:, None] ** 2) / 2) / sqrt(2 * pi), _GAUSSIAN_EDGES, floor=DEEP_FLOOR
    )


def _measured(times: Floats, values: Floats) -> Curve:
    (lit,) = values.nonzero()
    times, values = (each[max(lit[0] - 1, 0) : lit[-1] + 2].copy() for each in (times, values / values.max()))
    series = np.stack([values[1:] + values[:-1], values[1:] - values[:-1]], axis=1)[:, None]
    return Curve(times, series / (series[:, 0, 0] @ np.diff(times)), times)


def _sums(first: Floats, second: Floats) -> Floats:
    """The corners of a convolution, from those of its factors."""
    what, remedy = "The number of corners that the jitter makes", "give it fewer, evenly spaced samples"
    require_memory(what, 32 * len(first) * len(second), remedy)
    sums = np.sort(np.add.outer(first, second), axis=None)
    apart = np.diff(sums) > _SAME_KNOT * (abs(sums[1:]) + abs(second).max())
    require_at_most(what, apart.sum(), _MAX_KNOTS, remedy)
    return np.asarray(sums[np.append(True, apart)])


def _joint(first: Curve, second: Curve) -> Curve:
    """The density of the sum of two errors."""
    corners, density = _sums(first.corners, second.corners), partial(first.convolved, second)
    if (terms := first.series.shape[2] + second.series.shape[2]) <= TERMS:
        return polynomials(density, corners, terms)
    return tabulated(density, corners, most=MAX_CELLS + 8 * len(corners))._replace(corners=corners)
