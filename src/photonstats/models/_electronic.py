"""Emitters with electronic levels only."""

from __future__ import annotations

import math

import numpy as np

from .._checks import real_number
from ..physics import Emitter
from ..physics.operators import Elements

# An `Emitter` numbers its levels in this order.
_GROUND = 0
_EXCITED = 1
_DARK = 2
_LARGEST_DOUBLED = 8e307


def two_level(*, gamma: float, dephasing: float = 0.0) -> Emitter:
    """One ground and one excited level.

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    dephasing : float
        The added decay rate of the optical coherence, so that the line's full width is
        gamma + 2 dephasing. It is the jump sqrt(2 dephasing) |e><e|.

    Returns
    -------
    Emitter
        With 2 levels.

    Examples
    --------
    >>> ps.models.two_level(gamma=1, dephasing=2).jumps[0].toarray()
    array([[0., 0.],
           [0., 2.]])
    """
    dephasing = real_number("dephasing", dephasing, minimum=0, maximum=_LARGEST_DOUBLED)
    emitter = Emitter([0.0], [0.0], [[1.0]], gamma, jumps=_jumps((_EXCITED, _EXCITED, 2 * dephasing)))
    return emitter._made_by("two_level", gamma=emitter.gamma, dephasing=dephasing)


def triplet(*, gamma: float, crossing: float, recovery: float, dephasing: float = 0.0) -> Emitter:
    """A two-level emitter that blinks, by falling into a dark level.

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    crossing : float
        The rate from the excited level to the dark one.
    recovery : float
        The rate from the dark level to the ground level.
    dephasing : float
        The added decay rate of the optical coherence, as in `two_level`.

    Returns
    -------
    Emitter
        With 3 levels: ground, excited, dark.

    Examples
    --------
    >>> ps.models.triplet(gamma=1e8, crossing=1e4, recovery=2e3)
    Emitter(triplet: 1 ground + 1 excited + 1 dark levels, gamma=1e+08, jumps=2, emission='secular')
    """
    crossing = real_number("crossing", crossing, minimum=0)
    recovery = real_number("recovery", recovery, minimum=0)
    dephasing = real_number("dephasing", dephasing, minimum=0, maximum=_LARGEST_DOUBLED)
    jumps = _jumps(
        (_EXCITED, _DARK, crossing), (_DARK, _GROUND, recovery), (_EXCITED, _EXCITED, 2 * dephasing)
    )
    emitter = Emitter([0.0], [0.0], [[1.0]], gamma, dark=[0.0], jumps=jumps)
    return emitter._made_by(
        "triplet", gamma=emitter.gamma, crossing=crossing, recovery=recovery, dephasing=dephasing
    )


def _jumps(*moves: tuple[int, int, float]) -> list[Elements]:
    """sqrt(rate) |target><source| for each (source, target, rate) that happens at all."""
    return [
        Elements(np.array([target]), np.array([source]), np.array([math.sqrt(rate)]))
        for source, target, rate in moves
        if rate
    ]
