"""Whether a decay curve holds a lifetime that the model lacks.

That is the commonest wrong model, and the most harmful: the fit absorbs nearly all of the misfit, and its
lifetime moves by many errors. Whatever the pulse and the response, a further lifetime tau adds to the curve m
a multiple of

    m convolved with exp(-t / tau) / tau,    less m,

besides what the model's own amplitudes can add. So each tau has a score test, which needs no second fit. The
chance of the largest score is bounded as in Davies, Biometrika 74, 33 (1987).
"""

from math import exp, pi
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Flags, Floats
from ..._numerics.linear.recurrence import decaying_sums
from .goodness import Part
from .wording import quantity

# The lifetimes that are tried differ by this factor.
_RATIO = 2.0
# A parameter that the fit has adjusted is taken to be unknown by this many of its errors.
FREE = 1e3
# A score is left out if it rests on so few counts that its skewness is above this.
_SKEWED = 0.3
# A histogram covers a whole period if it differs from one by less than this share.
WHOLE = 0.02
# A lifetime is named as the cause only if it explains this share of the excess of chi-squared.
_EXPLAINED = 0.25
# That excess counts from this many standard deviations above the mean.
_CLEARLY = 3


class ModelledDecay(NamedTuple):
    """A histogram's bins, with their `edges` and the model's `heights`, under pulses of this `period`.

    Those that were `measured` have the `errors` of their heights, and the `counts` that they expect. The
    counts are infinite where the noise is Gaussian.
    """

    edges: Floats
    heights: Floats
    measured: Flags
    errors: Floats
    counts: Floats
    period: float | None


def missing_lifetime(decay: ModelledDecay, residuals: Floats, modes: Floats, subject: str) -> Part:
    """The test of the `residuals`, whose complaint begins with the `subject`.

    The columns of `modes` are the changes that shared noise or the parameters may make, each with an
    amplitude of variance 1. Like the residuals, they are in errors.
    """
    shortest, span = np.diff(decay.edges).min(), np.ptp(decay.edges)
    lifetimes = np.geomspace(shortest, span, 2 + int(np.log(span / shortest) / np.log(_RATIO)))
    changes = (np.array([_change(decay, each)[decay.measured] for each in lifetimes]) / decay.errors).T
    # The residuals have the covariance 1 + modes modes^T, whose inverse weights them.
    curvature = modes.T @ modes + np.eye(modes.shape[1])
    amplitudes = np.linalg.solve(curvature, modes.T @ changes)
    weights = changes - modes @ amplitudes
    covariance = weights.T @ weights + amplitudes.T @ amplitudes
    spreads = np.sqrt(np.diag(covariance)).clip(np.finfo(float).tiny)
    weights /= spreads
    skews = (abs(weights) * weights**2).T @ decay.counts**-0.5
    (usable,) = np.nonzero((skews < _SKEWED) & weights.any(axis=0))
    if not len(usable):
        return Part(0.0, 0, 0.0, 0.0, 1.0, "", pointed=True)
    plain_scores = abs(residuals @ weights)[usable]
    scores = _as_gaussian(plain_scores, skews[usable])
    first, second = usable[:-1], usable[1:]
    path = np.arccos(abs(covariance[first, second] / spreads[first] / spreads[second]).clip(max=1)).sum()
    largest = float(scores.max())
    chance = 2 * special.ndtr(-largest) + path / pi * exp(-(largest**2) / 2)
    lifetime = quantity(float(f"{lifetimes[usable[scores.argmax()]]:.0e}"), "s")
    complaint = f"{subject} departs from the model as if that lacked a lifetime of roughly {lifetime}."
    # A wrong delay or jitter has a large score too, but it leaves far more that no lifetime explains.
    left = residuals @ residuals - residuals @ modes @ np.linalg.solve(curvature, residuals @ modes)
    excess = left - len(residuals) - _CLEARLY * np.sqrt(2 * len(residuals))
    explained = plain_scores.max() ** 2 > _EXPLAINED * excess
    return Part(0.0, 0, 0.0, 0.0, min(float(chance), 1.0), complaint if explained else "", pointed=True)


def is_whole_period(edges: Floats, period: float | None) -> bool:
    """Whether a histogram's end joins its start."""
    return period is not None and bool(abs((edges[-1] - edges[0]) / period - 1) < WHOLE)


def _change(decay: ModelledDecay, lifetime: float) -> Floats:
    """What the heights gain if every photon waits for a further exponential time."""
    steps = np.diff(decay.edges) / lifetime
    lost = -np.expm1(-steps)
    # The rate at each edge relaxes towards the height of the bin before it.
    rates = decaying_sums(1 - lost, lost * decay.heights)
    # The light that the end of a whole period cuts off comes back at its start.
    whole = is_whole_period(decay.edges, decay.period)
    first = rates[-1] / -np.expm1(-steps.sum()) if whole else decay.heights[0]
    rates += first * np.exp((decay.edges[0] - decay.edges) / lifetime)
    return np.asarray(-np.diff(rates) / steps)


def _as_gaussian(scores: Floats, skews: Floats) -> Floats:
    """The Gaussian scores that are as rare, by the cube root of Wilson and Hilferty, PNAS 17, 684 (1931)."""
    root = np.cbrt(1 + skews * scores / 2)
    return np.asarray(3 * scores / (1 + root + root**2) + skews / 6)
