"""The density of a count's timing error: the detector's jitter, and the time tagger's rounding down."""

from functools import cached_property
from math import pi, sqrt
from typing import Self

import numpy as np
from scipy import special

from ..._arrays import Floats
from ...physics.response import Jitter, mean_and_deviation

# A Gaussian is cut off at this many standard deviations, beyond which lie 3e-12 of the counts.
_SIGMAS = 7
# Straight lines between this many knots, on each flank, give its values to about 1e-6.
_KNOTS = 2048
# Rounding to a step is left out if that is shorter than this share of the response: it would only add noise.
_NEGLIGIBLE_STEP = 1e-6


class TimingError:
    """A density of unit area, which is straight between its `values` at `times` and zero outside them."""

    def __init__(self, times: Floats, values: Floats) -> None:
        self.times, lengths = times, np.diff(times)
        self.values = values / (lengths @ (values[1:] + values[:-1]) / 2)
        self._slopes = np.divide(np.diff(self.values), lengths, out=0 * lengths, where=lengths > 0)

    @classmethod
    def of(cls, jitter: Jitter, step: float = 0.0) -> Self:
        """The error of a time that gets this `jitter`, and is then rounded down to a multiple of `step`."""
        if not isinstance(jitter, tuple):
            return cls(*_rounded_gaussian(jitter, step))
        (lit,) = jitter[1].nonzero()
        measured = cls(*(each[max(lit[0] - 1, 0) : lit[-1] + 2] for each in jitter))
        if step < _NEGLIGIBLE_STEP * np.ptp(measured.times):
            return measured
        corners = np.union1d(measured.times, measured.times - step)
        parts = -(-2 * _KNOTS // len(corners))
        times = np.interp(np.arange(parts * (len(corners) - 1) + 1) / parts, np.arange(len(corners)), corners)
        return cls(times, (measured.below(times + step) - measured.below(times)).clip(0))

    def as_true_times(self, recorded: float, unit: float) -> Self:
        """The density of the true time of a count with this `recorded` time, in `unit`s."""
        return type(self)((recorded - self.times[::-1]) / unit, self.values[::-1])

    @cached_property
    def mean(self) -> float:
        return mean_and_deviation((self.times, self.values))[0]

    @cached_property
    def core(self) -> float:
        """The standard deviation of the peak, without the tails: that of a Gaussian of the same height."""
        return float(1 / (sqrt(2 * pi) * self.values.max()))

    @cached_property
    def table(self) -> Floats:
        """Five rows: the knots, the density just after each, its slope, and its first and second integral."""
        lengths, starts, slopes = np.diff(self.times), self.values[:-1], self._slopes
        once = np.append(0, np.cumsum(lengths * (starts + self.values[1:]) / 2))
        twice = np.append(0, np.cumsum(lengths * (once[:-1] + lengths * (starts / 2 + lengths * slopes / 6))))
        return np.array([self.times, np.append(starts, 0), np.append(slopes, 0), once, twice])

    def below(self, times: Floats) -> Floats:
        """The probability of an error below each of `times`."""
        knots, values, slopes, once, _ = self.table[:, (self.times.searchsorted(times, "right") - 1).clip(0)]
        past = (times - knots).clip(0)
        return np.asarray(once + past * (values + past * slopes / 2))

    def quantiles(self, probabilities: Floats) -> Floats:
        return np.asarray(np.interp(probabilities, self.table[3], self.times))


def _rounded_gaussian(sigma: float, step: float) -> tuple[Floats, Floats]:
    """The knots and values of a Gaussian convolved with a box from -`step` to 0."""
    # These are distances outwards from the edge of the box, in sigmas.
    beyond = np.linspace(max(-step / 2 / sigma, -_SIGMAS), _SIGMAS, _KNOTS)
    # Straight lines between knots that are h apart add h^2 / 6 to the variance.
    narrowed = sqrt(1 - (beyond[1] - beyond[0]) ** 2 / 6)
    if step < _NEGLIGIBLE_STEP * sigma:
        flank = np.exp(-((beyond / narrowed) ** 2) / 2)
    else:
        flank = special.ndtr(-beyond / narrowed) - special.ndtr(-(beyond + step / sigma) / narrowed)
    distances = (step / 2 + sigma * beyond).clip(0)
    return np.append(-distances[::-1], distances) - step / 2, np.append(flank[::-1], flank)
