"""A chromophore beside a tunnelling two-level system (TLS) of a glass."""

from __future__ import annotations

import math
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Floats
from .._checks import flag, real_number
from ..physics import Bath, Emitter
from ..physics.emitter import Emission
from ..physics.spectra import PowerLaw
from ._hopping import spectral_jumps

_PHONON_EXPONENT = 3.0


def tls(
    *,
    gamma: float,
    asymmetry: float,
    tunneling: float,
    coupling: float,
    phonon_coupling: float,
    kT: float,
    signed_overlaps: bool = True,
    emission: Emission = "secular",
) -> Emitter:
    """A chromophore coupled to a quantum two-level system, which phonons flip.

    H_ground, H_excited = (A -+ P) sigma_z / 2 + J sigma_x / 2. The phonons couple through sigma_z, with its
    diagonal dropped in each eigenbasis, and have the spectrum S(w) = C w^3 (n(w) + 1).

    Parameters
    ----------
    gamma : float
        The radiative decay rate.
    asymmetry, tunneling, coupling : float
        A, J and P, as angular frequencies. For a dipolar coupling at distance r, P = alpha / (2 r^3).
    phonon_coupling : float
        C, in angular frequency to the power -2.
    kT : float
        The temperature as an angular frequency; it may be 0.
    signed_overlaps : bool
        False takes the absolute value of each overlap, as the paper's formula does.
    emission : {"secular", "collective"}
        As for `Emitter`.

    Returns
    -------
    Emitter
        With 2 ground and 2 excited levels, each pair ascending.

    Examples
    --------
    >>> molecule = ps.models.tls(gamma=1, asymmetry=3, tunneling=8, coupling=3, phonon_coupling=1e-4, kT=20)
    >>> molecule.ground, molecule.excited
    (array([-4.,  4.]), array([-5.,  5.]))
    """
    system = _System.checked(asymmetry, tunneling, coupling, phonon_coupling, kT)
    signed_overlaps = flag("signed_overlaps", signed_overlaps)
    lower, upper = system.manifolds()
    overlaps = _overlaps(lower, upper, system.coupling)
    flips = np.zeros((4, 4))
    flips[0, 1] = flips[1, 0] = -lower.sine
    flips[2, 3] = flips[3, 2] = -upper.sine
    emitter = Emitter(
        [-lower.splitting / 2, lower.splitting / 2],
        [-upper.splitting / 2, upper.splitting / 2],
        overlaps if signed_overlaps else abs(overlaps),
        gamma,
        baths=[Bath(flips, system.phonons())],
        emission=emission,
    )
    return emitter._made_by(
        "tls", gamma=emitter.gamma, **system._asdict(), signed_overlaps=signed_overlaps, emission=emission
    )


def stochastic_tls(
    *, gamma: float, asymmetry: float, tunneling: float, coupling: float, phonon_coupling: float, kT: float
) -> Emitter:
    """The classical counterpart of `tls`: a line that hops between -nu and +nu.

    Here nu is half of the excited splitting minus the ground one. With E = sqrt(A^2 + J^2), the line hops
    from -nu to +nu at the rate C E J^2 n(E), and back at C E J^2 (n(E) + 1).

    Parameters
    ----------
    gamma, asymmetry, tunneling, coupling, phonon_coupling, kT : float
        As for `tls`, in the same units.

    Returns
    -------
    Emitter
        With 2 ground and 2 excited levels; the lower state of the two-level system comes first.

    Examples
    --------
    >>> ps.models.stochastic_tls(
    ...     gamma=1, asymmetry=3, tunneling=8, coupling=3, phonon_coupling=1e-4, kT=20
    ... ).excited
    array([-1.,  1.])
    """
    system = _System.checked(asymmetry, tunneling, coupling, phonon_coupling, kT)
    lower, upper = system.manifolds()
    total = lower.splitting + upper.splitting
    # The difference of the splittings, from that of their squares, which does not cancel.
    shift = 2 * system.asymmetry * (system.coupling / total) if total else 0.0
    bare = _Doublet.of(system.asymmetry, system.tunneling)
    up, down = bare.sine**2 * system.phonons()([-bare.splitting, bare.splitting])
    emitter = spectral_jumps(gamma=gamma, shifts=[-shift, shift], rates=[[0, up], [down, 0]])
    return emitter._made_by("stochastic_tls", gamma=emitter.gamma, **system._asdict())


class _Doublet(NamedTuple):
    """H = splitting (cosine sigma_z + sine sigma_x) / 2, for a mixing angle theta.

    Its levels are (-sin(theta / 2), cos(theta / 2)) and (cos(theta / 2), sin(theta / 2)).
    """

    splitting: float
    cosine: float
    sine: float

    @classmethod
    def of(cls, bias: float, tunneling: float) -> Self:
        splitting = math.hypot(bias, tunneling)
        return cls(splitting, bias / splitting, tunneling / splitting) if splitting else cls(0.0, 1.0, 0.0)


class _System(NamedTuple):
    """The arguments that the two models share."""

    asymmetry: float
    tunneling: float
    coupling: float
    phonon_coupling: float
    kT: float

    @classmethod
    def checked(
        cls, asymmetry: float, tunneling: float, coupling: float, phonon_coupling: float, kT: float
    ) -> Self:
        return cls(
            real_number("asymmetry", asymmetry),
            real_number("tunneling", tunneling),
            real_number("coupling", coupling),
            real_number("phonon_coupling", phonon_coupling, minimum=0),
            real_number("kT", kT, minimum=0),
        )

    def manifolds(self) -> tuple[_Doublet, _Doublet]:
        """The two-level system beside the ground and beside the excited chromophore."""
        return (
            _Doublet.of(self.asymmetry - self.coupling, self.tunneling),
            _Doublet.of(self.asymmetry + self.coupling, self.tunneling),
        )

    def phonons(self) -> PowerLaw:
        return PowerLaw(self.phonon_coupling, _PHONON_EXPONENT, self.kT)


def _overlaps(lower: _Doublet, upper: _Doublet, coupling: float) -> Floats:
    """The rotation by half the difference of the mixing angles, with no cancellation in a small element."""
    cosine = lower.cosine * upper.cosine + lower.sine * upper.sine
    sine = -2 * lower.sine * (coupling / upper.splitting) if lower.sine else 0.0
    large = math.sqrt((1 + abs(cosine)) / 2)
    small = abs(sine) / (2 * large)
    kept, flipped = (large, small) if cosine >= 0 else (small, large)
    flipped = math.copysign(flipped, sine)
    return np.array([[kept, -flipped], [flipped, kept]])
