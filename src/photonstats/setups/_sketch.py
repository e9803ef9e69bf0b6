"""A rough fit of exponentials to a curve, from which a setup takes its start.

The curve is merged into a few hundred bins. The times and the delay are found by least squares, and at each
step the amplitudes follow from a linear problem. That is variable projection: G. H. Golub and V. Pereyra,
SIAM J. Numer. Anal. 10, 413 (1973). Nothing that a fit reports comes from here.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from ..inference.fitting.goodness import deviance_terms
from ..measured import Measurement, bin_edges
from ._setup import Values

# Merged bins are this share of their distance from the curve's sharpest feature wide.
_GROWTH = 0.04
# New exponentials are tried at times that differ by this factor.
_RATIO = 2.0
# The search stops once a step gains less than this share of the chi-squared.
_ENOUGH = 1e-3
# It also stops after this many steps, since the real fit goes on from there.
_MOST_STEPS = 25
# Times stay within this factor of the shortest bin and of the whole curve.
_BEYOND = 10
# Jitter is fitted if it lowers the chi-squared by more than this, so that leaving it out moves nothing by
# more than its error.
_JITTER_GAIN = 1.0
# A bin expects at least this many counts, so that a stray one cannot decide the rough fit.
_STRAY = 1e-3
_TINY = np.finfo(float).tiny


class Bins(NamedTuple):
    """The `areas` of a curve between its `edges`, and their `variances`, which are infinite in a gap.

    A histogram also has its `counts`, and the `exposures`: what each bin would count at a height of 1.
    """

    edges: Floats
    areas: Floats
    variances: Floats
    counts: Floats | None = None
    exposures: Floats | None = None

    @property
    def step(self) -> float:
        """The width of the narrowest bin."""
        widths = np.diff(self.edges)
        return float(widths[widths > 0].min())

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def steps(self, widths: Sequence[int]) -> tuple[Floats, Floats]:
        """At each inner edge: the heights of so many bins before and after it, and the step in errors.

        The first axis of both runs over the `widths`.
        """
        size, most = len(self.areas), max(widths)
        running = np.pad(self._running(), ((0, 0), (most, most)), mode="edge")
        levels, significances = np.empty((len(widths), 2, size - 1)), np.empty((len(widths), size - 1))
        for width, level, significance in zip(widths, levels, significances, strict=True):
            # The bins after one edge are those before another.
            means, variances = _means(
                running[:, most + 1 : most + size + width] - running[:, most + 1 - width : most + size]
            )
            level[:] = means[: size - 1], means[width:]
            significance[:] = (level[1] - level[0]) / np.sqrt(variances[: size - 1] + variances[width:])
        return levels, significances

    def means(self, starts: Floats, stops: Floats) -> tuple[Floats, Floats]:
        """The mean height from each of the bins `starts` up to `stops`, and its variance."""
        running = self._running()
        return _means(running[:, stops] - running[:, starts])

    def _running(self) -> Floats:
        """The width, area and variance of all the bins before each edge, without the gaps."""
        sums = np.where(np.isfinite(self.variances), [np.diff(self.edges), self.areas, self.variances], 0)
        return np.pad(sums.cumsum(axis=1), ((0, 0), (1, 0)))

    def merged(self, centre: float) -> "Bins":
        """Bins that grow with their distance from the time `centre`."""
        size, place = len(self.areas), np.searchsorted(self.edges, centre)
        steps = np.floor(np.exp(np.arange(0, np.log(size + 1) + _GROWTH, _GROWTH))).astype(int)
        cuts = np.unique(np.concatenate([place - steps, [0, place, size], place + steps]).clip(0, size))
        means, variances = self.means(cuts[:-1], cuts[1:])
        widths = np.diff(self.edges[cuts])
        areas, variances = means * widths, variances * np.where(widths > 0, widths, 1) ** 2
        if self.counts is None or self.exposures is None:
            return Bins(self.edges[cuts], areas, variances)
        counts, exposures = (np.add.reduceat(each, cuts[:-1]) for each in (self.counts, self.exposures))
        # Weighting counts by themselves lowers a fit by one count a bin: Mighell, ApJ 518, 380 (1999).
        areas += np.divide(widths, exposures, out=0 * areas, where=counts > 0)
        return Bins(self.edges[cuts], areas, variances, counts, exposures)


def _means(sums: Floats) -> tuple[Floats, Floats]:
    widths, areas, variances = sums
    empty = (widths <= 0) | (variances <= 0)
    widths = np.where(empty, 1, widths)
    return areas / widths, np.where(empty, np.inf, variances / widths**2)


def bins_of(curve: Measurement) -> Bins:
    """The areas of raw counts are the counts themselves."""
    if len(curve.axis) < 2 or (np.diff(curve.axis) <= 0).any():
        raise ValueError(
            f"A ready-made setup needs a {curve.question} of several points that rise; sort them."
        )
    edges = bin_edges(curve)
    widths, values = np.diff(edges), np.nan_to_num(curve.values)
    if curve.counts is not None:
        one_count = (
            1 if curve.exposure is None else widths / np.where(curve.exposure > 0, curve.exposure, np.nan)
        )
        # Some of a count is added to each bin's variance, since an empty bin is not known to be exactly
        # empty.
        areas, variances = (
            curve.counts * one_count,
            (curve.counts + min(1, curve.counts.mean()) / 2) * one_count**2,
        )
    elif curve.errors is not None:
        areas, variances = values * widths, (curve.errors * widths) ** 2
    else:
        # The noise is unknown. It is taken to be the same everywhere, and to make up the steps between
        # points.
        noise = max(np.median(abs(np.diff(values))), _ENOUGH * abs(values).max())
        areas, variances = values * widths, (noise * widths) ** 2
    gaps = ~(variances > 0) | np.isnan(curve.values)
    if not np.where(gaps, 0, areas).any():
        raise ValueError(
            f"The {curve.question} holds only zeros or gaps, so there is nothing to fit; check it."
        )
    bins = Bins(edges, np.where(gaps, 0, areas), np.where(gaps, np.inf, variances))
    if curve.counts is None:
        return bins
    return bins._replace(
        counts=np.where(gaps, 0.0, curve.counts), exposures=np.where(gaps, 0, widths / one_count)
    )


def survival(times: Floats, lifetimes: Floats, jitter: float) -> Floats:
    """The chance that an exponential wait, blurred by a Gaussian, outlasts `times`, for each lifetime."""
    lifetimes = lifetimes.reshape(-1, *[1] * times.ndim)
    if not jitter:
        return np.asarray(np.exp(-times.clip(0) / lifetimes))
    exponent = (
        (jitter / lifetimes) ** 2 / 2
        - times / lifetimes
        + special.log_ndtr(times / jitter - jitter / lifetimes)
    )
    return np.asarray(special.ndtr(-times / jitter) + np.exp(exponent))


class Sketch(ABC):
    """One curve as a constant plus exponentials. The names of its own parameters end in `suffix`."""

    def __init__(self, bins: Bins, suffix: str = "") -> None:
        self.bins, self.suffix = bins, suffix
        self._widths, self._weights = np.diff(bins.edges), 1 / np.sqrt(bins.variances)
        # The counts for each unit of area.
        self._yields = np.zeros(len(self._widths))
        if bins.exposures is not None:
            np.divide(bins.exposures, self._widths, out=self._yields, where=bins.exposures > 0)

    @abstractmethod
    def shapes(self, times: Floats, values: Mapping[str, float]) -> Floats:
        """The area in each bin of the exponentials with these `times`, one a row."""

    def solved(self, shapes: Floats) -> tuple[Floats, Floats]:
        """The best amplitudes of the `shapes` and then of the constant, none negative, and the residuals."""
        from scipy.optimize import nnls

        rows = np.concatenate([shapes, self._widths[None]])
        columns, data = (rows * self._weights).T, self.bins.areas * self._weights
        norms = np.sqrt(np.maximum((columns**2).sum(axis=0), _TINY))
        try:
            amplitudes = nnls(columns / norms, data)[0] / norms
        except (RuntimeError, np.linalg.LinAlgError):
            # Older releases of SciPy give up where two shapes are the same.
            amplitudes = np.linalg.lstsq(columns / norms, data, rcond=None)[0].clip(0) / norms
        if (counts := self.bins.counts) is None:
            return amplitudes, columns @ amplitudes - data
        # Only the deviance knows how firmly a single count rules out a model that expects none.
        means = np.maximum(amplitudes @ rows * self._yields, _STRAY)
        return amplitudes, np.copysign(np.sqrt(deviance_terms(counts, means)), means - counts)


class Rough(NamedTuple):
    """Some `sketches` with common exponentials. `times` names those among the `values`."""

    sketches: Sequence[Sketch]
    times: Sequence[str]
    values: Values

    def solved(self) -> list[tuple[Floats, Floats]]:
        times = np.array([self.values[name] for name in self.times])
        return [each.solved(each.shapes(times, self.values)) for each in self.sketches]

    def residuals(self) -> Floats:
        return np.concatenate([residuals for _, residuals in self.solved()])

    def cost(self) -> float:
        """The chi-squared."""
        return float((self.residuals() ** 2).sum())

    def at(self, changes: Mapping[str, float]) -> "Rough":
        return self._replace(values={**self.values, **changes})

    def trial_times(self) -> Floats:
        """From the shortest bin to the whole curve."""
        low, high = (
            min(each.bins.step for each in self.sketches),
            max(each.bins.span for each in self.sketches),
        )
        return np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(_RATIO)))

    def scanned(self, name: str) -> "Rough":
        """With the time `name` at whichever of the trial times suits best."""
        return min((self.at({name: time}) for time in self.trial_times().tolist()), key=Rough.cost)

    def extended(self, name: str) -> "Rough":
        """With one more exponential, whose time is scanned for unless it is among the values already."""
        longer = self._replace(times=[*self.times, name])
        return longer if name in self.values else longer.scanned(name)

    def with_rising(self, names: Sequence[str]) -> "Rough":
        """With the values of these `names` sorted."""
        return self.at(dict(zip(names, sorted(self.values[name] for name in names), strict=True)))

    def polished(self, names: Iterable[str]) -> "Rough":
        """With the best values of these parameters. All but delays are searched by their logarithm."""
        from scipy.optimize import leastsq

        if not (names := list(names)):
            return self
        trials, start = self.trial_times(), np.array([self.values[name] for name in names])
        linear = np.array([name.startswith("delay") for name in names])
        low, high = np.log([trials[0] / _BEYOND, trials[-1] * _BEYOND])
        # A delay matters on the scale of the jitter, or of a few bins.
        unit = max(
            [4 * trials[0], *(value for name, value in self.values.items() if name.startswith("jitter"))]
        )
        logarithms = np.log(np.where(linear, 1, start)).clip(low, high)

        def moved(steps: Floats) -> Rough:
            values = np.where(linear, start + unit * steps, np.exp((logarithms + steps).clip(low, high)))
            return self.at(dict(zip(names, values.tolist(), strict=True)))

        def residuals(steps: Floats) -> Floats:
            # MINPACK needs as many residuals as parameters.
            return np.append(moved(steps - 1).residuals(), 0 * steps)

        # Its steps are relative to the start, which is therefore 1. The first has the length 1 at most.
        ones, most = np.ones(len(names)), _MOST_STEPS * (1 + len(names))
        best = leastsq(
            residuals, ones, ftol=_ENOUGH, maxfev=most, factor=len(names) ** -0.5, diag=ones, full_output=True
        )
        return moved(best[0] - 1)

    def without_needless(self, jitter: str, free: Sequence[str]) -> "Rough":
        """With no `jitter`, if the curve does as well without. The other `free` parameters adapt."""
        sharp = self.at({jitter: 0}).polished(name for name in free if name != jitter)
        return sharp if sharp.cost() < self.cost() + _JITTER_GAIN else self
