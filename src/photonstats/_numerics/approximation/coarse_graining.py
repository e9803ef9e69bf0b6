"""Coarse graining: the exact Legendre series, on each cell, of a function that rings too fast to sample.

For f(t) = c exp(L t) x, those on (a, a + h) are R(h) exp(L a) x, and the rows R obey

    R(2 h) = A R(h) + B R(h) exp(L h),

where A and B re-expand the polynomials of two halves on the whole, as in Alpert, SIAM J. Math. Anal. 24,
246 (1993). That series has the same integral as f against any polynomial. So a cell need resolve f only
where what it is convolved with has a corner.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._arrays import Floats
from ..._runtime.limits import require_memory
from ..._runtime.threads import checkpoint
from .curves import FLOOR, TERMS, Curve, RingingError, gauss_rule, is_resolved, legendre_analysis
from .doublings import BASE_NODES, Doublings

# More cells than this would take most of a gigabyte.
_MAX_CELLS = 2_000_000


@cache
def _matrices() -> tuple[Floats, Floats, Floats]:
    """The matrices A and B, and the one that turns Legendre coefficients into Chebyshev ones."""
    nodes, weights = gauss_rule(TERMS)
    own, norms = legendre.legvander(2 * nodes - 1, TERMS - 1), np.arange(TERMS)[:, None] + 0.5
    first, second = (norms * (legendre.legvander(x, TERMS - 1).T * weights) @ own for x in (nodes - 1, nodes))
    # The series of a constant is made exact, since the doublings would add up its rounding.
    first[:, 0] = first[:, 0] * (np.arange(TERMS) % 2) + np.eye(TERMS)[0] / 2
    second[:, 0] = np.eye(TERMS)[0] - first[:, 0]
    return first, second, np.linalg.solve(chebyshev.chebvander(2 * nodes - 1, TERMS - 1), own)


def coarse_grained(
    doublings: Doublings, row: Floats, state: Floats, corners: Floats | None, grain: float
) -> Curve:
    """A curve that has the same convolutions as f(t) = row exp(L t) state.

    The other factor of the convolution must be a polynomial across any interval as short as `grain`, and also
    between the `corners` if these are given.
    """
    first, second, to_chebyshev = _matrices()
    rows = [np.zeros((TERMS, len(row)))]
    rows[0][:BASE_NODES] = legendre_analysis(BASE_NODES) @ (row @ doublings.at_nodes)
    for doubling in doublings.maps:
        rows.append(first @ rows[-1] + second @ (rows[-1] @ doubling))
    # The first cells are those between the doublings, so that no decay hides in a long one.
    lows, states, starts, found = np.zeros(1), state[None], [], []
    largest = abs(row @ doublings.maps @ state).max()
    for level in range(len(doublings.maps), -1, -1):
        checkpoint()
        length, series = np.ldexp(doublings.step, level), (states @ (to_chebyshev @ rows[level]).T)[:, None]
        rough = ~is_resolved(series, FLOOR * largest)[:, 0] | (lows == 0)
        split = rough & (length > grain) & (level > 0)
        if corners is not None:
            split &= corners.searchsorted(lows + length) > corners.searchsorted(lows, "right")
        starts.append(lows[~split])
        found.append(series[~split])
        if not split.any():
            break
        lows, states = np.append(lows[split], lows[split] + length / 2), states[split]
        if sum(map(len, starts)) + len(lows) > _MAX_CELLS:
            raise RingingError(
                "The light rings too fast to follow through every corner of these bins or this jitter. "
                "Ask for fewer bins, or give a Gaussian jitter."
            )
        require_memory("Following the ringing", 4 * states.nbytes, "ask for fewer times")
        states = np.concatenate([states, states @ doublings.maps[level - 1].T])
    order = (lows := np.concatenate(starts)).argsort()
    edges = np.append(lows[order], np.ldexp(doublings.step, len(doublings.maps)))
    return Curve(edges, np.concatenate(found)[order], edges[[0, -1]])
