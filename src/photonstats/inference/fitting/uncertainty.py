"""The errors of a fit, and the combinations of parameters that it leaves undetermined.

With H the information and V the covariance of the score, the parameters have the covariance H^-1 V H^-1: the
sandwich of White, Econometrica 50, 1 (1982). For independent points V = H. For a curve from time tags, V
comes from the blocks of the record, and so holds all correlations between its points and with other such
curves. A counted response adds its own shot noise to V.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._arrays import Floats
from .problem import Point, Problem
from .response_noise import Sensitivity
from .search import Found
from .shared_noise import GENEROSITY

# A direction is undetermined if its error exceeds the size of the parameters themselves.
_UNDETERMINED = 1.0
# If its error is this many times their size, the data are taken to say nothing of it.
_FLAT = 1e3
# A parameter takes part in a direction if it makes up at least this share of it.
_INVOLVED = 2e-3
# A parameter whose own error is below this share of its size is not undetermined, even if it takes part.
_WELL_KNOWN = 0.1
# A parameter of either sign has no size of its own. It gets at least this many errors, the others held fixed.
_OF_ERROR = 30
# One-sided differences are good to a millionth. They serve if no combination of slopes cancels below this.
_DISTINCT = 3e-3
# Shared noise that moves the parameters by less than this many of their errors is of no account.
_UNMOVED = 0.03


class Uncertainty(NamedTuple):
    """All are in the units of the values.

    Attributes
    ----------
    covariance : ndarray
        It leaves out the directions in `flat`.
    loose, flat : ndarray
        One row of changes for each combination that is undetermined, and for each that is wholly so.
    inflation : ndarray
        The ratio of each variance to what the cost alone implies.
    roots, axes, wander
        As in `Fitted`, with one root for each data set.
    """

    covariance: Floats
    loose: Floats
    flat: Floats
    inflation: Floats
    roots: list[Floats]
    axes: Floats
    wander: Floats


def uncertainty(
    problem: Problem, found: Found, sensitivities: Sequence[Sequence[Sensitivity]]
) -> Uncertainty:
    """`sensitivities` has those of each data set."""
    parameters, point, size = problem.parameters, found.point, len(found.sides)
    roots = [root / parameters.slopes(point.u) for root in _roots(problem, found)]
    sizes = parameters.sizes(point.u)
    strengths = np.linalg.norm(np.vstack(roots), axis=0)
    widened = parameters.signed & (strengths > 0)
    sizes[widened] = np.maximum(sizes[widened], _OF_ERROR / strengths[widened])
    scaled = np.vstack([*roots, np.zeros((size, size))]) * sizes
    _, singular, directions = np.linalg.svd(np.linalg.qr(scaled, "r"))
    kept = singular > 1 / _FLAT
    # Each column changes the parameters by one error, along a principal axis.
    axes = sizes[:, None] * directions[kept].T / singular[kept]
    spread = _sandwich(problem, point, roots, axes) + _from_responses(
        problem, point, roots, axes, sensitivities
    )
    covariance, inverse = axes @ spread @ axes.T, axes @ axes.T
    inflation = np.divide(
        np.diag(covariance), np.diag(inverse), out=np.ones(size), where=np.diag(inverse) > 0
    )
    variances, modes = np.linalg.eigh(spread)
    moved = variances - 1 > _UNMOVED**2
    wander = axes @ modes[:, moved] * GENEROSITY * np.sqrt(variances[moved] - 1)
    loose, flat = _plainest(directions[singular < 1 / _UNDETERMINED]), _plainest(directions[~kept])
    loose[:, ~flat.any(axis=0) & (np.sqrt(np.diag(inverse)) < _WELL_KNOWN * sizes)] = 0
    return Uncertainty(covariance, loose * sizes, flat * sizes, inflation, roots, axes, wander)


def _roots(problem: Problem, found: Found) -> list[Floats]:
    """The search's last slopes will do, unless some of them are so alike that they must be more precise."""
    free = np.ones(len(found.sides), bool)
    if not found.jumps.any():
        roots = problem.local(found.point, free).roots
        stacked = np.vstack(roots)
        strengths = np.linalg.norm(stacked, axis=0)
        if (
            strengths.all()
            and np.linalg.eigvalsh(stacked.T @ stacked / np.outer(strengths, strengths))[0] > _DISTINCT**2
        ):
            return roots
    return problem.local(found.point, free, steps=found.jumps).roots


def _sandwich(problem: Problem, point: Point, roots: list[Floats], axes: Floats) -> Floats:
    """The covariance along the principal `axes`, in which independent points give the identity."""
    size, points = axes.shape[1], sum(data.points for data in problem.data)
    spread = np.zeros((size, size))
    # Curves from one record share its blocks. Adding the blocks of different records does no harm.
    by_blocks: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(()))
    for data, prediction, root in zip(problem.data, point.predictions, roots, strict=True):
        influence = root @ axes
        if (deviations := data.deviations(prediction)) is not None:
            blocks = len(deviations)
            # An error from few blocks is itself uncertain, as in Student's distribution.
            deviations = deviations * np.sqrt(blocks / (blocks - 1))
            effects = _at_least_shot_noise(deviations, influence) if data.counted else deviations @ influence
            by_blocks[blocks] = by_blocks[blocks] + effects
            continue
        part = influence.T @ influence
        if data.correlated:
            stretch = _worst_correlation(influence, axes)
            part = stretch @ part @ stretch.T
        spread += part * (points / max(points - len(axes), 1) if data.errors_unknown else 1)
    return sum((effects.T @ effects for effects in by_blocks.values()), spread)


def _at_least_shot_noise(deviations: Floats, influence: Floats) -> Floats:
    """What each block does to the parameters. A few may agree by chance, and an empty dip cannot scatter."""
    basis, triangle = np.linalg.qr(influence)
    patterns, sizes, directions = np.linalg.svd(deviations @ basis, full_matrices=False)
    return np.asarray(patterns * sizes.clip(1) @ directions @ triangle)


def _worst_correlation(influence: Floats, axes: Floats) -> Floats:
    """The map that raises each error to the sum of all points' effects, which no correlation can exceed."""
    tiny = np.finfo(float).tiny
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True).clip(tiny)
    effects = influence @ axes.T
    growth = abs(effects).sum(axis=0) / np.linalg.norm(effects, axis=0).clip(tiny)
    return np.asarray(np.linalg.lstsq(axes, growth[:, None] * axes, rcond=None)[0])


def _from_responses(
    problem: Problem,
    point: Point,
    roots: list[Floats],
    axes: Floats,
    sensitivities: Sequence[Sequence[Sensitivity]],
) -> Floats:
    """What the noise of counted responses adds. Several data sets may share one response."""
    by_response: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(()))
    for data, prediction, root, own in zip(
        problem.data, point.predictions, roots, sensitivities, strict=True
    ):
        for each in own:
            effects = data.linearised(prediction, each.slopes).root.T @ (root @ axes)
            key = id(each.response.histogram)
            by_response[key] = by_response[key] + each.by_bin(effects)
    return sum((effects.T @ effects for effects in by_response.values()), np.zeros((axes.shape[1],) * 2))


def _plainest(directions: Floats) -> Floats:
    """The same space, spanned by rows that each involve few parameters and have a largest element of 1."""
    if len(directions):
        pivots = linalg.qr(directions, mode="r", pivoting=True)[1][: len(directions)]
        directions = np.linalg.solve(directions[:, np.sort(pivots)], directions)
        directions /= abs(directions).max(axis=1, keepdims=True)
    return np.where(abs(directions) > _INVOLVED, directions, 0)
