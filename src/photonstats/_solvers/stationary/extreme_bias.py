"""The leading eigenvalue g of L + (s - 1) J as the rightmost root of det(g - L - (s - 1) J), in decimals.

It serves where s = exp(bias), or its effect, is beyond double-doubles. The slope is a difference quotient,
and the digits are doubled until nothing changes.
On g, see Touchette, Phys. Rep. 478, 1 (2009).
"""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ..._arrays import Floats
from ..._assembly.generator import Generator
from ..._assembly.terms import Settings
from ..._numerics.double_double.sparse_matrix import dense_sum
from ..._numerics.linear.rightmost_root import characteristic_polynomial, decimals, rightmost_root

# The limit on unknowns^3 digits^1.5, which is about a minute of work.
_PATIENCE = 3e10
# Numbers have this many digits more than it takes to hold the sum of s and 1.
_SPARE_DIGITS = 80
# The sum is given at most this many. A smaller or larger s leaves no trace within the range of a double.
_MOST_FOR_BIAS = 1100
# The digits are doubled at most this many times.
_DOUBLINGS = 5
# The relative change of s in the difference quotient, which is also about its error.
_STEP = Decimal("1e-15")
# Two numbers of digits must give the same values to this fraction.
_TOLERANCE = 1e-12
# At a positive bias the slope is about as large as g, so this many digits of g give it.
_STEEP_DIGITS = 32
# At a negative bias the slope may be as small as any double, and g needs this many.
_FLAT_DIGITS = 360
# Beyond this bias every result has long underflowed or overflowed.
_FARTHEST = 1e7


def in_decimals(generator: Generator, settings: Settings, level: int) -> Floats | None:
    """g, dg / d bias and the rate function, for all that `level` leads to. None if that takes too long."""
    bias = float(np.clip(settings["bias"], -_FARTHEST, _FARTHEST))
    digits, before = _SPARE_DIGITS + min(int(abs(bias) / np.log(10)), _MOST_FOR_BIAS), np.full(3, np.nan)
    if generator.size**3 * (2 * digits) ** 1.5 > _PATIENCE:
        return None
    parts = dense_sum(generator.matrices, generator.coefficients(settings), parts=2)
    counter = dense_sum(generator.counters, [1.0], parts=2)
    links = ((parts[0] != 0) | (counter[0] != 0)).T
    reached = breadth_first_order(links, level, return_predecessors=False)
    parts, counter = (each[:, reached[:, None], reached] for each in (parts, counter))
    for _ in range(_DOUBLINGS):
        if len(reached) ** 3 * digits**1.5 > _PATIENCE:
            break
        with localcontext(Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
            jumps, s = (
                decimals(counter),
                Decimal(bias).exp(Context(_STEEP_DIGITS, Emin=MIN_EMIN, Emax=MAX_EMAX)),
            )
            waiting, wanted = decimals(parts) - jumps, _STEEP_DIGITS if bias > 1 else _FLAT_DIGITS
            polynomials = [characteristic_polynomial(waiting + each * jumps) for each in (s, s + s * _STEP)]
            growth, further = (rightmost_root(each, wanted) for each in polynomials)
            slope = (further - growth) / _STEP
            values = np.array([growth, slope, Decimal(bias) * slope - growth], float)
        if np.isclose(values, before, rtol=_TOLERANCE, atol=0).all():
            return values
        digits, before = 2 * digits, values
    return None
