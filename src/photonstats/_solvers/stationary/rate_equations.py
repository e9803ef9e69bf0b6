"""Pauli's rate equations, dp_i / dt = sum_k (W_ik p_k - W_ki p_i), for many small schemes at once.

They are solved in plain doubles and without a check, so they serve for estimates and never for a result.
"""

import numpy as np

from ..._arrays import Floats

# A slower restart than this fraction of the fastest rate would be lost in the rounding of doubles.
SLOWEST_RESTART = 1e-13


def populations_with_restarts(rates: Floats, start: Floats, restart: Floats) -> Floats:
    """The stationary populations if each scheme is also reset to `start`, at the rate `restart`.

    `rates` ends in the axes [i, k] of W, and `start` in an axis of levels. The other axes broadcast.
    """
    leaving = rates.sum(axis=-2)
    restart = (restart + SLOWEST_RESTART * abs(leaving).max())[..., None, None]
    balance = (leaving[..., None] + restart) * np.eye(rates.shape[-1]) - rates
    source = np.broadcast_to(start, leaving.shape)[..., None]
    populations = np.linalg.solve(balance / restart, source)[..., 0]
    return np.asarray(populations / populations.sum(axis=-1, keepdims=True))
