"""From the coefficients of a series to moments and cumulants."""

from math import factorial

import numpy as np

from .._arrays import Floats
from .._errors import ConvergenceError

# Up to this order one series in s - 1 gives everything. Beyond it the conversions between moments,
# factorial cumulants and cumulants cancel too many digits, and each gets a series of its own.
HIGHEST_CONVERTED = 4
# The Stirling numbers of the second kind, which turn factorial cumulants into ordinary ones.
_STIRLING = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 3, 1, 0], [1, 7, 6, 1]], float)
_OVERFLOW = (
    "The result overflows the range of a double. Ask for a lower order, a shorter time or a smaller |s|. "
    "With a non-secular bath, a growing mode does the same, and the secular option cures it."
)


def factorials(order: int) -> Floats:
    """The numbers 1!, 2!, ..., order!."""
    return np.array([float(factorial(k)) for k in range(1, order + 1)])


def exponential_weights(order: int) -> tuple[float, ...]:
    """The coefficients of s - 1 in powers of ln s, the variable of the ordinary cumulants."""
    return tuple(1 / factorials(order))


def cumulants_from_factorial(factorial_cumulants: Floats) -> Floats:
    """The ordinary cumulants. Orders lie along the first axis, and go up to `HIGHEST_CONVERTED`."""
    order = len(factorial_cumulants)
    return np.asarray(_STIRLING[:order, :order] @ factorial_cumulants)


def finite(values: Floats) -> Floats:
    """The same values, unless any has overflowed."""
    if not np.isfinite(values).all():
        raise ConvergenceError(_OVERFLOW)
    return values


def mandel_q(mean: Floats, second_factorial_cumulant: Floats) -> Floats:
    """Mandel's Q, without the cancellation in variance / mean - 1. It is 0 where nothing is counted."""
    return np.asarray(np.divide(second_factorial_cumulant, mean, out=np.zeros(mean.shape), where=mean != 0))
