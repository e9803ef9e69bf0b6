"""Interpolation of anything that is a power series in a few functions of time and in their derivatives.

The monomials d, d', d^2, d d', ... that matter at a given accuracy span only a few functions. So the value of
such a series at any time follows linearly from its values at equally few times, the skeleton. This is the
empirical interpolation method, with the times chosen by a pivoted QR factorisation as in Drmac and Gugercin,
SIAM J. Sci. Comput. 38, A631 (2016).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from ..._arrays import Floats
from .chebyshev import transform
from .curves import Curve

# Weaker functions are scaled up to this size, so that their monomials stand out from the rounding of 1.
_WEAKEST = 1e-4


class Skeleton(NamedTuple):
    """The `times`, the `weights` of the values there at any time, and their slopes at those times."""

    times: Floats
    weights: Curve
    derivative: Floats


def skeleton_of(functions: Curve, lag: float, order: int, tolerance: float) -> Skeleton:
    """The skeleton for series in the small `functions`, in which each derivative has the factor `lag`.

    It serves monomials up to this `order`, down to the share `tolerance` of the first order, and their
    products with one more function.
    """
    edges, (cells, _, terms) = functions.edges, functions.series.shape
    nodes, to_series = transform(terms, ends=False)
    lengths, x = np.diff(edges)[:, None], 2 * nodes - 1
    times = (edges[:-1, None] + lengths * nodes).ravel()
    differentiation = 2 * chebyshev.chebvander(x, terms - 2) @ chebyshev.chebder(to_series.T)
    values = functions(times)
    size = abs(values).max(initial=0) or 1.0
    shapes, size = values / size, max(size, _WEAKEST)

    def slopes(columns: Floats) -> Floats:
        # On a cell that is shorter than the lag, a slope would only be magnified rounding.
        by_cell = differentiation @ columns.reshape(cells, terms, -1) * ((lengths > lag) / lengths)[:, None]
        return np.asarray(by_cell).reshape(columns.shape)

    def products(columns: Floats) -> Floats:
        return (shapes[:, :, None] * columns[:, None]).reshape(len(times), -1)

    def leading(*groups: Floats) -> Floats:
        # Monomials are picked and not mixed, so that a weak one keeps its digits beside a strong one.
        columns = np.hstack(groups)
        triangle, ranking = linalg.qr(columns, mode="r", pivoting=True)
        return np.asarray(
            columns[:, ranking[: np.count_nonzero(abs(triangle.diagonal()) > tolerance * size)]]
        )

    spanned = constant = np.full((len(times), 1), len(times) ** -0.5)
    for _ in range(order):
        spanned = leading(constant, size * products(spanned), lag * slopes(spanned))
    directions = np.linalg.qr(leading(spanned, products(spanned)))[0]
    chosen = np.sort(linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]])
    weights = np.linalg.solve(directions[chosen].T, directions.T).T
    series = weights.reshape(cells, terms, -1).swapaxes(1, 2) @ to_series
    return Skeleton(times[chosen], Curve(edges, series, functions.corners), slopes(weights)[chosen])
