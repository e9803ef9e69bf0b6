"""Fourier integrals of piecewise polynomials, exact at any frequency.

The polynomial on each cell is integrated against the exponential in closed form, as in Filon, Proc. R. Soc.
Edinburgh 49, 38 (1930). For a Legendre polynomial that integral is a spherical Bessel function:

    integral from -1 to 1 of P_k(x) exp(-i z x) dx = 2 (-i)^k j_k(z).
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._arrays import Complexes, Floats
from .curves import TERMS, gauss_rule, legendre_analysis

# Up to this argument the integrals are found by Gauss's rule. Beyond it, the recurrence for j_k is stable.
_LARGEST_SAMPLED = TERMS
# Gauss's rule with this many nodes is exact for that argument and for every degree.
_NODES = 2 * TERMS


def fourier_integrals(lengths: Floats, series: Complexes, frequencies: Floats) -> Complexes:
    """The integral of f(t) exp(-i frequency t) over each cell, with t counted from the start of that cell.

    The Chebyshev `series` have the shape (cells, components, terms), and the result has the shape
    (cells, frequencies, components).
    """
    distinct, places = np.unique(lengths, return_inverse=True)
    halves = np.outer(distinct / 2, frequencies)
    weights = _legendre_integrals(halves) @ _to_legendre()[:, : series.shape[2]]
    weights *= (distinct[:, None] * np.exp(-1j * halves))[:, :, None]
    return np.asarray(weights[places] @ series.swapaxes(1, 2))


@cache
def _to_legendre() -> Floats:
    return np.asarray(
        legendre_analysis(TERMS) @ chebyshev.chebvander(2 * gauss_rule(TERMS)[0] - 1, TERMS - 1)
    )


@cache
def _sampling() -> tuple[Floats, Floats]:
    """The positive nodes of Gauss's rule, and there twice its weights times each Legendre polynomial."""
    nodes, weights = (each[_NODES // 2 :] for each in gauss_rule(_NODES))
    return 2 * nodes - 1, 2 * weights[:, None] * legendre.legvander(2 * nodes - 1, TERMS - 1)


def _legendre_integrals(arguments: Floats) -> Complexes:
    """(-i)^k j_k at each argument, with k along a new last axis."""
    found, small = np.empty((*arguments.shape, TERMS), complex), abs(arguments) <= _LARGEST_SAMPLED
    nodes, weighted = _sampling()
    phases = np.outer(arguments[small], nodes)
    found[small, ::2], found[small, 1::2] = (
        np.cos(phases) @ weighted[:, ::2],
        -1j * (np.sin(phases) @ weighted[:, 1::2]),
    )
    if len(z := arguments[~small]):
        bessel = [np.sin(z) / z, (np.sin(z) / z - np.cos(z)) / z]
        for k in range(1, TERMS - 1):
            bessel.append((2 * k + 1) / z * bessel[k] - bessel[k - 1])
        found[~small] = np.array(bessel).T * np.resize([1, -1j, -1, 1j], TERMS)
    return found
