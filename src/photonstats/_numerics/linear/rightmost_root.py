"""The rightmost eigenvalue of a matrix, if it is real, by Newton's method on the characteristic polynomial.

    g <- g - p(g) / p'(g) = g - 1 / sum_i 1 / (g - g_i)

Right of all the roots g_i every term has a positive real part, so no step passes the root. The polynomial
comes from the Hessenberg form, by La Budde's method: see Rehman and Ipsen, arXiv:1104.3769. It is
badly conditioned, so the elements are `Decimal`s, with as many digits as the caller's context gives them.
"""

from decimal import Decimal, getcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.threads import checkpoint

Decimals = NDArray[Any]


def decimals(parts: NDArray[np.float64]) -> Decimals:
    """An array of double-doubles as one of `Decimal`s."""
    return np.asarray(np.sum(np.asarray(np.frompyfunc(Decimal, 1, 1)(parts)), axis=0))


def characteristic_polynomial(matrix: Decimals) -> Decimals:
    """The coefficients of det(g - matrix), from the highest power down. The matrix is overwritten."""
    size = len(matrix)
    for k in range(1, size - 1):
        checkpoint()
        pivot = k + int(abs(matrix[k:, k - 1]).argmax())
        matrix[[k, pivot]] = matrix[[pivot, k]]
        matrix[:, [k, pivot]] = matrix[:, [pivot, k]]
        if len(rows := k + 1 + matrix[k + 1 :, k - 1].nonzero()[0]):
            factors = matrix[rows, k - 1] / matrix[k, k - 1]
            matrix[rows, k:] -= np.outer(factors, matrix[k, k:])
            matrix[:, k] += matrix[:, rows] @ factors
    # Row k holds the polynomial of the leading block of that size, from the lowest power up.
    minors = np.full((size + 1, size + 1), Decimal(0))
    minors[0, 0] = Decimal(1)
    for k in range(size):
        checkpoint()
        chains = np.array([Decimal(1), *matrix.diagonal(-1)[:k][::-1]]).cumprod()[::-1]
        minors[k + 1, 1:] = minors[k, :-1]
        minors[k + 1, : k + 1] -= (matrix[: k + 1, k] * chains) @ minors[: k + 1, : k + 1]
    return np.asarray(minors[-1, ::-1])


def rightmost_root(coefficients: Decimals, digits: int) -> Decimal:
    """The rightmost root of a polynomial whose first coefficient is 1, to about so many `digits`."""
    # Fujiwara's bound, rounded up to a power of ten.
    exponents = [-(-(each.adjusted() + 1) // k) for k, each in enumerate(coefficients) if k and each]
    root: Decimal = Decimal(2 * bool(exponents)).scaleb(max(exponents, default=0))
    negligible = root.scaleb(2 - getcontext().prec)
    while True:
        checkpoint()
        value = slope = Decimal(0)
        for coefficient in coefficients:
            value, slope = value * root + coefficient, slope * root + value
        if slope <= 0 or value <= max(negligible, abs(root).scaleb(-digits)) * slope:
            return root
        root -= value / slope
