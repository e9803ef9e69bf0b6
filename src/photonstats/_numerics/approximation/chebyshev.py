"""Chebyshev interpolation: f(x) = sum_k c_k T_k(x), through the extrema of the last polynomial.

If f is analytic in the ellipse whose foci are the ends of the interval, and whose half-axes add up to r
half-lengths, the coefficients fall as r^-k.
Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013), chapter 8.
"""

from functools import cache

import numpy as np

from ..._arrays import Complexes, Floats
from ..double_double.kernels import chebyshev_polynomials


def chebyshev_nodes(low: Floats | float, high: Floats | float, count: int) -> Floats:
    """Ascending from `low` to `high`, along a new last axis."""
    low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
    return np.asarray(low + (high - low) * _shares(count))


@cache
def _shares(count: int) -> Floats:
    return np.asarray((1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2)


@cache
def transform(terms: int, *, ends: bool = True) -> tuple[Floats, Floats]:
    """Nodes in [0, 1], and the matrix from values there to coefficients.

    The `ends` show boundary layers. Without them the nodes are the zeros of the next polynomial.
    """
    nodes = _shares(terms) if ends else _shares(2 * terms + 1)[1::2].copy()
    return nodes, np.linalg.inv(chebyshev_polynomials(nodes, 0.0, 1.0, terms))


@cache
def values_at_nodes(terms: int) -> Floats:
    """The inverse of the matrix of `transform`."""
    return np.linalg.inv(transform(terms)[1])


class Interpolant:
    """Through real or complex `samples`, whose last axis runs over the `nodes` of one interval.

    It is fitted to the nodes as they were rounded, which on a short interval far from zero is what matters.
    """

    def __init__(self, nodes: Floats, samples: Complexes) -> None:
        self._low, self._high, self._count = float(nodes[0]), float(nodes[-1]), len(nodes)
        self.coefficients: Complexes = np.linalg.solve(self._polynomials(nodes).T, samples.T).T

    def __call__(self, points: Floats) -> Complexes:
        return np.asarray(self.coefficients @ self._polynomials(points))

    def error(self, last: int) -> Floats:
        """An estimate, from the `last` coefficients and the rounding of the sum."""
        sizes = abs(self.coefficients)
        return np.asarray(sizes[..., -last:].sum(axis=-1) + np.finfo(float).eps * sizes.sum(axis=-1))

    def _polynomials(self, points: Floats) -> Floats:
        return chebyshev_polynomials(np.ascontiguousarray(points, float), self._low, self._high, self._count)
