"""A chromophore with one damped vibration."""

from __future__ import annotations

import math

import numpy as np

from .._checks import flag, integer, real_number
from .._runtime.limits import MAX_LEVELS, require_at_most
from ..physics import Bath, Emitter
from ..physics.emitter import Emission
from ._franck_condon import LARGEST_HUANG_RHYS, franck_condon


def vibronic(
    *,
    gamma: float,
    frequency: float,
    huang_rhys: float,
    relaxation: float,
    kT: float,
    levels: int = 10,
    signed_overlaps: bool = True,
    emission: Emission = "secular",
    secular_bath: bool = False,
) -> Emitter:
    """A chromophore with a harmonic mode whose minimum moves on excitation.

    The bath couples through a + a^dagger about each ladder's own minimum, with S = 2 R_0 (n + 1) downwards
    and 2 R_0 n upwards, where n is the thermal occupation of the mode. The overlaps are those of the endless
    ladders; they are not renormalised.

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    frequency : float
        The vibrational quantum, a positive angular frequency.
    huang_rhys : float
        The mean number of quanta that a transition from a lowest level leaves behind: X_0^2 / 2.
    relaxation : float
        R_0, the decay rate of the mode's amplitude.
    kT : float
        The temperature as an angular frequency; it may be 0.
    levels : int
        The number of levels in each ladder, at most 256.
    signed_overlaps : bool
        False takes the absolute value of each overlap, as the paper's formula does.
    emission : {"secular", "collective"}
        As for `Emitter`.
    secular_bath : bool
        Use the Lindblad form of the bath, under which no count rate can be negative.

    Returns
    -------
    Emitter
        With `levels` ground and as many excited levels, ascending.

    Examples
    --------
    Emission from the lowest excited level has Poisson weights:

    >>> molecule = ps.models.vibronic(gamma=1, frequency=1e3, huang_rhys=1, relaxation=10, kT=0)
    >>> (molecule.dipole[0, :4] ** 2).round(4)
    array([0.3679, 0.3679, 0.1839, 0.0613])
    """
    frequency = real_number("frequency", frequency, positive=True)
    huang_rhys = real_number("huang_rhys", huang_rhys, minimum=0, maximum=LARGEST_HUANG_RHYS)
    relaxation = real_number("relaxation", relaxation, minimum=0)
    kT = real_number("kT", kT, minimum=0)
    levels = integer("levels", levels, minimum=1)
    require_at_most("levels", levels, MAX_LEVELS // 2, "use a smaller basis")
    signed_overlaps = flag("signed_overlaps", signed_overlaps)
    secular_bath = flag("secular_bath", secular_bath)

    quanta = np.arange(levels, dtype=float)
    ladder, roots = frequency * quanta, np.sqrt(quanta)
    overlaps = franck_condon(levels, huang_rhys)
    # The root of 0 quanta falls between the ladders, and keeps them apart.
    lowering = np.diag(np.concatenate([roots[1:], roots]), 1)
    downward = 2 * relaxation / (-math.expm1(-frequency / kT) if kT else 1)

    edge, leak = np.zeros(2 * levels), np.zeros(2 * levels)
    edge[levels - 1 :: levels] = 1
    leak[levels:] = np.maximum(1 - (overlaps**2).sum(axis=1), 0)

    emitter = Emitter(
        ladder,
        ladder,
        overlaps if signed_overlaps else abs(overlaps),
        gamma,
        baths=[Bath.flat(lowering + lowering.T, downward, kT, secular=secular_bath)],
        emission=emission,
        _truncation=(edge, leak),
    )
    return emitter._made_by(
        "vibronic",
        gamma=emitter.gamma,
        frequency=frequency,
        huang_rhys=huang_rhys,
        relaxation=relaxation,
        kT=kT,
        levels=levels,
        signed_overlaps=signed_overlaps,
        emission=emission,
        secular_bath=secular_bath,
    )
