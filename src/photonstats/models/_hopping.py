"""A line that hops at random between frequencies."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..physics import Emitter
from ..physics.operators import Elements


def spectral_jumps(*, gamma: float, shifts: ArrayLike, rates: ArrayLike) -> Emitter:
    """A two-level emitter whose line is shifted by a classical bath that hops between n states.

    One jump operator moves the ground and the excited level together, so a hop keeps the optical coherence.

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    shifts : array_like, shape (n,)
        The line's angular frequency in each state of the bath, as an offset from the bare transition.
    rates : array_like, shape (n, n)
        ``rates[i][j]`` is the rate from state i to state j. The diagonal is ignored.

    Returns
    -------
    Emitter
        With n ground and n excited levels, in the order of `shifts`.

    Examples
    --------
    >>> ps.models.spectral_jumps(gamma=1, shifts=[0, 5], rates=[[0, 0.01], [0.02, 0]]).excited
    array([0., 5.])
    """
    shifts = _checks.real_vector("shifts", shifts, shortest=1)
    count = len(shifts)
    _checks.require_levels("the emitter", 2 * count)
    given = _checks.real_array("rates", _checks.matrix("rates", rates, (count, count)))
    hops = _checks.real_array("rates", given - np.diag(given.diagonal()), minimum=0)
    manifolds = np.array([0, count])
    jumps = [
        Elements(target + manifolds, source + manifolds, np.full(2, np.sqrt(hops[source, target])))
        for source, target in np.argwhere(hops)
    ]
    emitter = Emitter(np.zeros(count), shifts, np.eye(count), gamma, jumps=jumps)
    return emitter._made_by(
        "spectral_jumps", gamma=emitter.gamma, shifts=shifts.tolist(), rates=given.tolist()
    )
