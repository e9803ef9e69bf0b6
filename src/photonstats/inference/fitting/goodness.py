"""Whether a model fits: the deviance against its own distribution, and the worst stretch of residuals.

The deviance of nearly empty or correlated bins is not chi-squared. It is compared with the gamma distribution
of its true mean and variance, as in Satterthwaite, Biometrics Bulletin 2, 110 (1946). A misfit in a few
dozen of thousands of bins hardly shows in it, so sums over 1, 2, 4, ... neighbours are tested too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats

# Beyond this mean a bin's deviance has the mean 1 + 1 / (6 mu) and the variance 2. Below it, it is summed.
_MANY, _SUMMED = 20, 64


class Goodness(NamedTuple):
    """The `deviance` of so many `points`, its `mean` and `variance` if the model is right, and the chance
    of a `stretch` of residuals as bad as the worst. Without errors nothing can be `tested`."""

    deviance: float
    points: int
    mean: float
    variance: float
    stretch: float
    tested: bool = True


def deviance_terms(counts: Floats, means: Floats) -> Floats:
    excess = counts - means
    # Written so that nothing cancels where the counts are many.
    return np.asarray((2 * (special.xlog1py(counts, excess / means) - excess)).clip(0))


def goodness(
    observed: Floats,
    expected: Floats,
    errors: Floats | None = None,
    deviations: Floats | None = None,
    correlated: bool = False,
) -> Goodness:
    """Without `errors` they are counts. The Gram matrix of `deviations` is the residuals' covariance."""
    size = len(observed)
    if errors is None:
        deviance, (mean, variance) = deviance_terms(observed, expected).sum(), _poisson_moments(expected)
    else:
        deviance, mean, variance = (((observed - expected) / errors) ** 2).sum(), size, 2 * size
    if correlated:
        variance = 2 * size**2
    if deviations is not None:
        # Products of different blocks show the correlations without the noise of the blocks themselves.
        gram, blocks = deviations @ deviations.T, len(deviations)
        shared = 2 * blocks**2 * gram[~np.eye(blocks, dtype=bool)].var()
        if errors is None:
            weights = expected.clip(max=1)
            mean *= max(1, (deviations**2).sum(axis=0) @ weights / weights.sum())
        variance = max(variance, shared) * (1 + 1 / blocks)
    stretch = _worst_stretch(observed, expected, errors, deviations, 1 if correlated else size)
    return Goodness(float(deviance), size, float(mean), float(variance), stretch)


def p_value(parts: Sequence[Goodness], parameters: int) -> float:
    """The chance of so bad a fit, if the model is right. NaN if nothing can be tested."""
    tested = [part for part in parts if part.tested]
    deviance, points, mean, variance = np.reshape([part[:4] for part in tested], (-1, 4)).sum(axis=0)
    if points <= parameters:
        return np.nan
    mean *= 1 - parameters / points
    variance *= 1 - parameters / points
    overall = special.gammaincc(mean**2 / variance, deviance * mean / variance)
    # The worse of two tests.
    least = min(overall, len(tested) * min(part.stretch for part in tested))
    return float(least * (2 - least))


def _poisson_moments(means: Floats) -> tuple[float, float]:
    many, few, counts = means[means > _MANY], means[means <= _MANY, None], np.arange(_SUMMED, dtype=float)
    chances = np.exp(special.xlogy(counts, few) - few - special.gammaln(counts + 1))
    terms = deviance_terms(counts, few)
    first, second = (chances * terms).sum(axis=1), (chances * terms**2).sum(axis=1)
    return float(first.sum() + (1 + 1 / (6 * many)).sum()), float((second - first**2).sum() + 2 * len(many))


def _worst_stretch(
    observed: Floats, expected: Floats, errors: Floats | None, deviations: Floats | None, longest: int
) -> float:
    variances = expected if errors is None else np.ones(len(observed))
    if errors is not None:
        observed, expected = observed / errors, expected / errors
    worst, tests = 0.0, 0
    for length in 2 ** np.arange(longest.bit_length()):
        starts = np.arange(0, len(observed), length)
        seen, mean, variance = (np.add.reduceat(each, starts) for each in (observed, expected, variances))
        squares = deviance_terms(seen, mean) if errors is None else (seen - mean) ** 2 / variance
        if deviations is not None:
            scatter = (np.add.reduceat(deviations * np.sqrt(variances), starts, axis=1) ** 2).sum(axis=0)
            squares /= (scatter / variance).clip(1)
        worst, tests = max(worst, float(squares.max())), tests + len(starts)
    pull = -np.sqrt(worst)
    tail = special.ndtr(pull) if deviations is None else special.stdtr(len(deviations) - 1, pull)
    return float(np.minimum(2 * tests * tail, 1))
