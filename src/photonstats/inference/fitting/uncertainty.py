"""The errors of a fit, what it leaves undetermined, and its profile likelihood.

With H the information and V the covariance of the score, the parameters have the covariance H^-1 V H^-1: the
sandwich of White, Econometrica 50, 1 (1982). For independent points V = H. For a curve from time tags, V
comes from the blocks of the record, and so holds all correlations between its points and with other such
curves.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._arrays import Floats
from .problem import Point, Problem
from .search import Search

# A direction is undetermined if its error exceeds the parameters' own size, and flat from the second factor
# on.
_UNDETERMINED, _FLAT = 1.0, 1e3
# A parameter takes part in a direction from this share on.
_INVOLVED = 2e-3
# A parameter of either sign has no size of its own. It gets at least this many errors, the others held fixed.
_OF_ERROR = 30
# A profile is followed this far in the coordinates: ten decades.
_FARTHEST = 23.0


class Uncertainty(NamedTuple):
    """`loose` has a row of changes of the values for each combination that is undetermined.

    `inflation` is the ratio of each variance to what independent points would give.
    """

    covariance: Floats
    loose: Floats
    inflation: Floats
    flat: Floats


def uncertainty(problem: Problem, point: Point) -> Uncertainty:
    parameters, size = problem.parameters, len(point.u)
    roots = problem.local(point, np.ones(size, bool), precise=True).roots
    roots = [root / parameters.slopes(point.u) for root in roots]
    sizes = parameters.sizes(point.u)
    strengths = np.linalg.norm(np.vstack(roots), axis=0)
    widened = parameters.signed & (strengths > 0)
    sizes[widened] = np.maximum(sizes[widened], _OF_ERROR / strengths[widened])
    roots = [root * sizes for root in roots]
    _, singular, directions = np.linalg.svd(np.vstack([*roots, np.zeros((size, size))]), full_matrices=False)
    kept = singular > 1 / _FLAT
    naive = directions[kept].T / singular[kept] ** 2 @ directions[kept]
    covariance = _sandwich(problem, point, roots, naive)
    inflation = np.divide(np.diag(covariance), np.diag(naive), out=np.ones(size), where=np.diag(naive) > 0)
    covariance *= np.outer(sizes, sizes)
    loose = _plainest(directions[singular < 1 / _UNDETERMINED])
    return Uncertainty(covariance, loose * sizes, inflation, _plainest(directions[~kept]) * sizes)


def _sandwich(problem: Problem, point: Point, roots: list[Floats], inverse: Floats) -> Floats:
    covariance, points = np.zeros(inverse.shape), sum(data.points for data in problem.data)
    # Curves from one record share its blocks. Adding those of different records does no harm.
    by_blocks: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(()))
    for data, prediction, root in zip(problem.data, point.predictions, roots, strict=True):
        influence = root @ inverse
        if (deviations := data.deviations(prediction)) is not None:
            by_blocks[len(deviations)] = by_blocks[len(deviations)] + deviations @ influence
            continue
        part = influence.T @ influence
        if data.correlated:
            # No correlation can make an error larger than the sum of each point's effect.
            errors = np.sqrt(np.diag(part))
            growth = np.divide(abs(influence).sum(axis=0), errors, out=np.ones(len(errors)), where=errors > 0)
            part *= np.outer(growth, growth)
        covariance += part * (points / max(points - len(inverse), 1) if data.errors_unknown else 1)
    for blocks, effects in by_blocks.items():
        # An error from few blocks is itself uncertain, as in Student's distribution.
        covariance += effects.T @ effects * (blocks / (blocks - 1))
    return covariance


def _plainest(directions: Floats) -> Floats:
    """The same space, spanned by rows that each involve few parameters and have a largest element of 1."""
    if len(directions):
        pivots = linalg.qr(directions, mode="r", pivoting=True)[1][: len(directions)]
        directions = np.linalg.solve(directions[:, np.sort(pivots)], directions)
        directions /= abs(directions).max(axis=1, keepdims=True)
    return np.where(abs(directions) > _INVOLVED, directions, 0)


def profile_end(problem: Problem, best: Point, index: int, step: float, rise: float) -> float:
    """The value at which the least cost over the other parameters has risen by `rise`, or else the bound.

    `step` is about how far away that is in the coordinate, with the sign of the side.
    """
    parameters, search = problem.parameters, Search(problem)
    others, known = np.arange(len(best.u)) != index, {float(best.u[index]): best}
    bound = (parameters.high if step > 0 else parameters.low)[index]
    edge = parameters.coordinates(np.full(len(others), bound))[index]

    def excess(coordinate: float) -> float:
        """Nearly a straight line in the coordinate."""
        if coordinate not in known:
            nearest = known[min(known, key=lambda each: abs(each - coordinate))]
            if (start := problem.at(np.where(others, nearest.u, coordinate))) is None:
                return 1.0
            known[coordinate] = search.downhill(start, others).point
        return float(np.sqrt(max(known[coordinate].cost - best.cost, 0) / rise) - 1)

    inner = float(best.u[index])
    while abs(inner - best.u[index]) < _FARTHEST and (edge - inner) * step > 0:
        outer = float(min(inner + step, edge) if step > 0 else max(inner + step, edge))
        if excess(outer) > 0:
            end = optimize.brentq(excess, inner, outer, xtol=1e-3 * abs(outer - inner))
            return float(parameters.values(np.full(len(others), end))[index])
        inner, step = outer, 2 * step
    return float(bound)
