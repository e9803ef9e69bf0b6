"""Whether a model fits: each part's deviance against its own distribution, and its worst stretch of points.

Counts have the Poisson deviance 2 sum(mu - n + n ln(n / mu)) of Baker and Cousins, Nucl. Instrum. Methods
221, 437 (1984). Other values have the sum of squares. The deviance of nearly empty or correlated bins is not
chi-squared, so it is compared with the gamma distribution of its true mean and variance, as in Satterthwaite,
Biometrics Bulletin 2, 110 (1946). A misfit in a few dozen of thousands of bins hardly shows in the deviance,
so sums over 1, 2, 4, ... neighbouring bins are tested too. Nor does a small misfit that is spread smoothly
over all bins, so it has a test of its own. That of a decay curve is in `missing_lifetime.py`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Integers

# A fit is called bad if its p-value is below this.
BAD = 1e-3
# Above this mean count, a bin's deviance has the mean 1 + 1 / (6 mu) and the variance 2, to a percent.
_MANY_COUNTS = 20
# Below it, the moments are summed over the Poisson distribution up to this count.
_LARGEST_SUMMED = 64
# Those sums are tabulated at this many means, evenly in their logarithm, and interpolated.
_TABULATED = 400
# The table starts at this mean count. An emptier bin adds nothing to the deviance's moments.
_FEWEST_COUNTS = 1e-8
# The test for a smooth misfit uses polynomials up to this degree.
_DEGREE = 4
# It leaves out a polynomial of which the fit has already absorbed all but this share.
_ABSORBED = 1e-3
# It also leaves out one that rests on so few counts that its sum has a larger skewness than this.
_SKEWED = 0.15


class Stretch(NamedTuple):
    """The points from `first` up to `stop`, which lie too `high` or too low.

    `chance` is the probability that any of the stretches tried lies as far off under the right model.
    """

    chance: float
    first: int
    stop: int
    high: bool


class Part(NamedTuple):
    """One aspect of the data, held against the model.

    The `deviance` of its `points` has this `mean` and `variance` under the right model, with its true
    parameters. `chance` is that of its most telling misfit, and `complaint` says where it is furthest off.
    A `pointed` test looks for one likely flaw, and is trusted more than those that look everywhere.
    """

    deviance: float
    points: int
    mean: float
    variance: float
    chance: float
    complaint: str
    pointed: bool = False


class Verdict(NamedTuple):
    """The `p_value` of a whole fit, and a sentence for each part that makes it bad.

    Where the p-value does not follow from the deviance by the chi-squared distribution, `remark` says why.
    """

    deviance: float
    degrees_of_freedom: int
    p_value: float
    remark: str
    complaints: list[str]


def verdict(parts: Sequence[Part], parameters: int) -> Verdict:
    """The worse of two tests: of the total deviance, and of the part that misfits most.

    A part whose mean is NaN has no errors, and cannot be tested. The pointed tests share half of the chance
    of a false alarm, and the other parts the rest.
    """
    total = sum(part.deviance for part in parts)
    degrees = max(sum(part.points for part in parts) - parameters, 0)
    tested = [part for part in parts if np.isfinite(part.mean)]
    deviance, points, mean, variance = np.reshape([part[:4] for part in tested], (-1, 4)).sum(axis=0)
    if points <= parameters:
        return Verdict(total, degrees, nan, "", [])
    left = 1 - parameters / points
    overall = gamma_tail(deviance, left * mean, left * variance)
    alike = Counter(part.pointed for part in tested)
    chances = [
        len(alike) * alike[part.pointed] * _chance_of(part, alone=alike[False] == 1) for part in tested
    ]
    least = min(overall, *chances)
    p_value = least * (2 - least)
    remark = ""
    if min(chances) < min(BAD, overall / 10) and overall > BAD**2:
        remark = "but a part of the data misfits"
    elif abs(mean - points) * left > sqrt(points - parameters):
        remark = f"where bins this empty give {left * mean:.0f} +- {sqrt(left * variance):.0f}"
    # A pointed test names a cause, and so speaks only if it has found one.
    speaking = zip(chances, tested, strict=True)
    worst_first = sorted(
        (chance, part.complaint)
        for chance, part in speaking
        if part.complaint and (chance < BAD or not part.pointed)
    )
    complaints = [text for chance, text in worst_first if chance <= max(BAD, worst_first[0][0])]
    return Verdict(total, degrees, p_value, remark, complaints if p_value < BAD else [])


def gamma_tail(deviance: float, mean: float, variance: float) -> float:
    """The chance of a larger deviance, by the gamma distribution of this mean and variance."""
    return float(special.gammaincc(mean**2 / variance, deviance * mean / variance)) if variance > 0 else 1.0


def equivalent_chi_squared(
    deviance: float, mean: float, variance: float, degrees: float, blocks: int | None
) -> float:
    """The chi-squared of so many `degrees` that is as improbable as this deviance of correlated points.

    If the mean and the variance were themselves estimated from some `blocks`, the tail is that of Fisher's F.
    """
    effective = 2 * mean**2 / variance
    if blocks is None:
        chance = gamma_tail(deviance, mean, variance)
    else:
        chance = float(special.fdtrc(effective, effective * (blocks - 1), deviance / mean))
    return float(special.chdtri(degrees, chance) if chance > 0 else deviance / mean * degrees)


def variance_between(scatter: Floats) -> float:
    """The variance of a sum of squares, from the rows of `scatter`, whose Gram matrix is the covariance.

    Products of different rows show the correlations without the noise of the rows themselves.
    """
    gram, blocks = scatter @ scatter.T, len(scatter)
    return float(2 * blocks**2 * gram[~np.eye(blocks, dtype=bool)].var())


def deviance_terms(counts: Floats, means: Floats) -> Floats:
    """What each bin adds to the Poisson deviance."""
    excess = counts - means
    # Written so that nothing cancels where the counts are many.
    return np.asarray((2 * (special.xlog1py(counts, excess / means) - excess)).clip(0))


def poisson_moments(means: Floats) -> tuple[float, float]:
    """The mean and the variance of the deviance of Poisson counts with these means."""
    many, few = means[means > _MANY_COUNTS], np.log(means[means <= _MANY_COUNTS].clip(_FEWEST_COUNTS))
    logarithms, mean, variance = _SPARSE_MOMENTS
    return (
        float(np.interp(few, logarithms, mean).sum() + (1 + 1 / (6 * many)).sum()),
        float(np.interp(few, logarithms, variance).sum() + 2 * len(many)),
    )


def worst_stretch(
    observed: Floats,
    expected: Floats,
    variances: Floats | None = None,
    *,
    scatter: Floats | None = None,
    longest: int | None = None,
) -> Stretch:
    """The stretch of at most `longest` points whose sum lies furthest from the expected one.

    Without `variances` the points are Poisson counts. The rows of `scatter`, one for each block of a record,
    have the points' covariance as their Gram matrix; it applies wherever it exceeds the variances.
    """
    worst, tried = Stretch(0.0, 0, len(observed), True), 0
    largest = 0.0
    for length, starts in stretches(len(observed), longest):
        seen, mean = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
        variance = mean if variances is None else np.add.reduceat(variances, starts)
        squares = deviance_terms(seen, mean) if variances is None else (seen - mean) ** 2 / variance
        if scatter is not None:
            squares /= ((np.add.reduceat(scatter, starts, axis=1) ** 2).sum(axis=0) / variance).clip(1)
        tried += len(starts)
        if squares[place := squares.argmax()] > largest:
            largest, first = float(squares[place]), int(starts[place])
            worst = Stretch(0.0, first, min(first + length, len(observed)), bool(seen[place] > mean[place]))
    tail = (
        special.ndtr(-sqrt(largest)) if scatter is None else special.stdtr(len(scatter) - 1, -sqrt(largest))
    )
    return worst._replace(chance=min(2 * tried * float(tail), 1.0))


def smooth_misfit(residuals: Floats, counts: Floats, heights: Floats, fitted: Floats) -> float:
    """The chance of so large a trend of the `residuals`, in errors, with the logarithm of the `heights`.

    This is the RESET test of Ramsey, J. R. Stat. Soc. B 31, 350 (1969). Each bin expects `counts`, and the
    columns of `fitted` are the changes of the residuals that the fit has absorbed.
    """
    levels = np.log(heights)
    levels -= np.average(levels, weights=counts)
    powers = np.sqrt(counts)[:, None] * np.vander(levels / (abs(levels).max() or 1), _DEGREE + 1)
    trends = _orthonormal(powers, 1e-10)
    absorbed = _orthonormal(fitted / np.linalg.norm(fitted, axis=0).clip(np.finfo(float).tiny), _ABSORBED)
    trends = _orthonormal(trends - absorbed @ (absorbed.T @ trends), _ABSORBED)
    trends = trends[:, (abs(trends) ** 3).T @ counts**-0.5 < _SKEWED]
    degrees = trends.shape[1]
    return gamma_tail(float(((residuals @ trends) ** 2).sum()), degrees, 2 * degrees)


def stretches(points: int, longest: int | None = None) -> Iterator[tuple[int, Integers]]:
    """The lengths 1, 2, 4, ... up to `longest` or to all points, each with the starts of its stretches."""
    for power in range((longest or 2 * points - 1).bit_length()):
        yield 2**power, np.arange(0, points, 2**power)


def _chance_of(part: Part, *, alone: bool) -> float:
    """The deviance of a lone part is the total, which is tested anyway."""
    if alone or not part.points:
        return part.chance
    return 2 * min(part.chance, gamma_tail(part.deviance, part.mean, part.variance))


def _orthonormal(columns: Floats, least: float) -> Floats:
    """A basis of the directions in which the columns reach at least so far."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis[:, sizes > least])


def _sparse_moments() -> tuple[Floats, Floats, Floats]:
    logarithms = np.linspace(np.log(_FEWEST_COUNTS), np.log(_MANY_COUNTS), _TABULATED)
    means, counts = np.exp(logarithms)[:, None], np.arange(_LARGEST_SUMMED, dtype=float)
    chances = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
    terms = deviance_terms(counts, means)
    first, second = (chances * terms).sum(axis=1), (chances * terms**2).sum(axis=1)
    return logarithms, first, second - first**2


_SPARSE_MOMENTS = _sparse_moments()
