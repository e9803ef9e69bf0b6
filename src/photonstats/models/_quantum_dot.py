"""Semiconductor quantum dots, with the phonons that damp their Rabi rotations."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._checks import real_number, refusal
from ..physics import Bath, Emitter, MasterEquation
from ..physics.spectra import Deformation
from ._electronic import two_level


def quantum_dot(gamma: float, coupling: float, cutoff: float, kT: float, dephasing: float = 0.0) -> Emitter:
    """An exciton coupled to acoustic phonons, which feel the laser.

    It is `two_level` with a dressed bath on |e><e|, of spectrum
    S(w) = 2 pi coupling w^3 exp(-(w / cutoff)^2) (n(w) + 1). That is the theory of weak coupling: detunings
    count from the zero-phonon line, and the emission has no phonon sideband.

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    coupling : float
        A time squared; about 0.027 ps^2 for InGaAs.
    cutoff : float
        An angular frequency set by the dot's size; about 2.2 /ps.
    kT : float
        The temperature as an angular frequency; it may be 0.
    dephasing : float
        The added decay rate of the optical coherence, as in `two_level`.

    Returns
    -------
    Emitter
        With 2 levels.

    Examples
    --------
    In picoseconds. A laser above the line inverts the dot, since phonons take up the excess energy:

    >>> dot = ps.models.quantum_dot(gamma=0.001, coupling=0.027, cutoff=2.2, kT=0.55)
    >>> print(ps.density_matrix(dot, ps.Laser(0.3, detuning=1))[1, 1].real.round(3))
    0.702
    """
    dephasing = real_number("dephasing", dephasing, minimum=0)
    phonons = _phonons("coupling", coupling, cutoff, kT)
    bath = Bath(np.diag([0.0, 1.0]), phonons, dressed=True)
    dot = replace(two_level(gamma=gamma, dephasing=dephasing), baths=(bath,) if phonons.coupling else ())
    return dot._made_by("quantum_dot", gamma=dot.gamma, **vars(phonons), dephasing=dephasing)


def biexciton(
    *,
    gamma: float,
    binding: float,
    splitting: float = 0.0,
    biexciton_gamma: float | None = None,
    polarization: float = 0.0,
    dephasing: float = 0.0,
    phonon_coupling: float = 0.0,
    cutoff: float | None = None,
    kT: float = 0.0,
) -> MasterEquation:
    """The cascade from a biexciton, through the excitons H and V, to the ground state.

    Detunings count from the mean of the two exciton lines. Two photons excite the biexciton at the detuning
    -binding / 2.

    Parameters
    ----------
    gamma : float
        The radiative decay rate of each exciton.
    binding : float
        The angular frequency by which the biexciton lies below two excitons.
    splitting : float
        The fine structure: the angular frequency of H minus that of V.
    biexciton_gamma : float, optional
        The biexciton's whole radiative decay rate, half of it to each exciton. By default 2 gamma.
    polarization : float
        The angle in radians of the laser's linear polarisation, from H towards V.
    dephasing : float
        The added decay rate of the coherence on each of the four lines. It is the jump sqrt(2 dephasing)
        times the number of excitons.
    phonon_coupling, cutoff, kT : float
        As `coupling`, `cutoff` and `kT` in `quantum_dot`, for a bath on the number of excitons. By default
        there is none.

    Returns
    -------
    MasterEquation
        It takes a `Laser`. The levels are ground, H, V, biexciton. The counted jumps are biexciton -> H,
        biexciton -> V, H -> ground and V -> ground.

    Examples
    --------
    The exciton's photon follows the biexciton's:

    >>> dot = ps.models.biexciton(gamma=1, binding=1000)
    >>> first, second = ps.Detector(transitions=[0]), ps.Detector(transitions=[2])
    >>> ps.g2(dot, ps.Laser(10, detuning=-500), [-0.1, 0.1], (first, second)).values.round()
    array([  0., 352.])
    """
    gamma = real_number("gamma", gamma, minimum=0)
    binding, splitting = real_number("binding", binding), real_number("splitting", splitting)
    upper = (
        2 * gamma if biexciton_gamma is None else real_number("biexciton_gamma", biexciton_gamma, minimum=0)
    )
    polarization = real_number("polarization", polarization)
    dephasing = real_number("dephasing", dephasing, minimum=0)
    phonons = _phonons("phonon_coupling", phonon_coupling, 1.0 if cutoff is None else cutoff, kT)
    if phonons.coupling and cutoff is None:
        raise TypeError(refusal("cutoff", "come with phonon_coupling", "None", "pass an angular frequency"))

    ground, horizontal, vertical, both = np.eye(4)
    excitons, number = (horizontal, vertical), np.diag([0.0, 1.0, 1.0, 2.0])
    driven = math.cos(polarization) * horizontal + math.sin(polarization) * vertical
    dot = MasterEquation(
        np.diag([0, splitting / 2, -splitting / 2, -binding]),
        [math.sqrt(2 * dephasing) * number] if dephasing else [],
        [math.sqrt(upper / 2) * np.outer(exciton, both) for exciton in excitons]
        + [math.sqrt(gamma) * np.outer(ground, exciton) for exciton in excitons],
        drive=np.outer(driven, ground) + np.outer(both, driven),
        excitation=number,
        baths=[Bath(number, phonons, dressed=True)] if phonons.coupling else [],
    )
    return dot._made_by(
        "biexciton",
        gamma=gamma,
        binding=binding,
        splitting=splitting,
        biexciton_gamma=upper,
        polarization=polarization,
        dephasing=dephasing,
        phonon_coupling=phonons.coupling,
        cutoff=None if cutoff is None else phonons.cutoff,
        kT=phonons.kT,
    )


def _phonons(name: str, coupling: float, cutoff: float, kT: float) -> Deformation:
    return Deformation(
        real_number(name, coupling, minimum=0),
        real_number("cutoff", cutoff, positive=True),
        real_number("kT", kT, minimum=0),
    )
