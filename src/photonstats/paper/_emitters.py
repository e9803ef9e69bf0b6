"""The paper's parameter sets, in rad/s, and the emitters that it makes of them."""

import math
from typing import Any

import numpy as np
from scipy import constants

import photonstats as ps
from photonstats.units import K

Parameters = dict[str, Any]

# The coupling is P = alpha / (2 r^3), with alpha in nm^3 / s and r in nm.
_GLASS: Parameters = {"coupling": 3.75e11 / (2 * 5.72**3), "phonon_coupling": 3.9e8 / K**3, "kT": 1.7 * K}
WEAK_SLOW = _GLASS | {"gamma": 1e8, "asymmetry": 2.8 * K, "tunneling": 3e-4 * K}
WEAK_FAST = WEAK_SLOW | {"phonon_coupling": 3.9e18 / K**3}
STRONG_SLOW = _GLASS | {"gamma": 4e7, "asymmetry": 0.006 * K, "tunneling": 0.008 * K}
STRONG_FAST = STRONG_SLOW | {"phonon_coupling": 3.9e12 / K**3}

# The angular frequency of the paper's vibration.
QUANTUM = 3.77e13
# The paper keeps this many vibrational levels in each electronic state.
LEVELS = 10
# With this many, Figure 7's peaks differ from those with 44 levels by under 0.1% in height and 0.002 in Q.
CONVERGED_LEVELS = 36
# This is m w x^2 / (2 hbar), for a mass of 1e5 electrons that is displaced by 0.11 angstrom.
HUANG_RHYS = 1e5 * constants.m_e * QUANTUM * (0.11 * constants.angstrom) ** 2 / (2 * constants.hbar)

_MODE: Parameters = {"frequency": QUANTUM, "huang_rhys": HUANG_RHYS, "kT": 10 * K, "levels": LEVELS}


def glass(model: str, parameters: Parameters) -> ps.Emitter:
    """The chromophore beside a two-level system: "printed", "signed", "stochastic" or "reduced"."""
    if model == "stochastic":
        return ps.models.stochastic_tls(**parameters)
    quantum = ps.models.tls(**parameters, signed_overlaps=model == "signed")
    return _reduced(quantum, parameters) if model == "reduced" else quantum


def molecule(model: str, gamma: float, relaxation: float, **changes: Any) -> ps.Emitter:
    """The chromophore with a vibration: "printed" or "signed"."""
    return ps.models.vibronic(
        gamma=gamma, relaxation=relaxation, signed_overlaps=model == "signed", **_MODE | changes
    )


def _reduced(quantum: ps.Emitter, parameters: Parameters) -> ps.Emitter:
    """Figure 3's cut-down model: the same levels and Redfield theory, with the stochastic assumptions.

    Light never flips the two-level system, and phonons flip it as if its splitting were the bare one, E,
    in both manifolds.
    """
    splitting = math.hypot(parameters["asymmetry"], parameters["tunneling"])
    occupation = 1 / math.expm1(splitting / parameters["kT"])
    rate = parameters["phonon_coupling"] * splitting * parameters["tunneling"] ** 2
    flips = np.kron(np.eye(2), [[0, 1], [1, 0]])
    phonons = ps.Bath(flips, lambda frequency: rate * (occupation + (frequency > 0)))
    return ps.Emitter(quantum.ground, quantum.excited, np.eye(2), quantum.gamma, baths=[phonons])
