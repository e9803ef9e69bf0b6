"""A thermal environment, treated by Redfield theory."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import _checks
from .._arrays import Complexes, Floats
from .immutable import Immutable
from .operators import MatrixLike, hermitian
from .spectra import Deformation, Flat, PowerLaw


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Bath(Immutable):
    """An environment that couples to an emitter through one Hermitian operator A.

    With B_ik = A_ik S(E_k - E_i) / 2, d rho/dt gains B rho A - A B rho + h.c.: Redfield theory with no
    level shifts. The rate from level k to level i is |A_ik|^2 S(E_k - E_i).

    Parameters
    ----------
    operator : matrix, shape (levels, levels)
        A, a pure number, over all of the emitter's levels. It may not connect excited levels with others.
    spectrum : callable
        S(w) >= 0, a rate, at the angular frequency w that the bath takes up; the convention is QuTiP's.
        It may take arrays or only single numbers. The bath can be pickled if this function can.
    secular : bool
        Keep only the terms between equal Bohr frequencies. That is a Lindblad form, so rates stay positive.
    dressed : bool
        Let the bath feel the laser: i and k are then the eigenstates of the whole driven Hamiltonian, at
        each instant under a pulse. By default they are the levels with the laser off. The baths of a
        `MasterEquation` are always dressed.

    See Also
    --------
    Bath.ohmic, Bath.power_law, Bath.flat : Named spectra that obey detailed balance.

    Examples
    --------
    >>> cold = ps.Bath([[0, 1], [1, 0]], lambda w: 0.1 * w if w > 0 else 0.0)
    >>> cold.spectrum(2.0)
    0.2
    """

    operator: Complexes
    spectrum: Callable[[Any], Any]
    secular: bool
    dressed: bool = False

    def __init__(
        self,
        operator: MatrixLike,
        spectrum: Callable[[Any], Any],
        *,
        secular: bool = False,
        dressed: bool = False,
    ) -> None:
        if not callable(spectrum):
            got, remedy = _checks.described(spectrum), "for a constant rate use Bath.flat"
            raise TypeError(_checks.refusal("spectrum", "be a function of frequency", got, remedy))
        self._store(
            operator=hermitian("operator", operator),
            spectrum=spectrum,
            secular=_checks.flag("secular", secular),
            dressed=_checks.flag("dressed", dressed),
        )

    @classmethod
    def power_law(
        cls,
        operator: MatrixLike,
        strength: float,
        exponent: float,
        kT: float,
        *,
        cutoff: float | None = None,
        secular: bool = False,
        dressed: bool = False,
    ) -> Self:
        """A bath of bosons with S(w) = strength w^exponent (n(w) + 1) exp(-w / cutoff) for w > 0.

        Here n(w) = 1 / (exp(w / kT) - 1), and S(-w) has n(w) in place of n(w) + 1. Above zero temperature
        S(0) is 0 for an exponent over 1, and infinite for one under 1; the operator may then have no
        element between levels of equal energy, and so no diagonal.

        Parameters
        ----------
        operator : matrix, shape (levels, levels)
            As for `Bath`.
        strength : float
            The whole prefactor, in angular frequency to the power 1 - exponent.
        exponent : float
            At least 0. Acoustic phonons in a solid have 3.
        kT : float
            The temperature as an angular frequency; it may be 0.
        cutoff : float, optional
            An angular frequency. By default there is no cutoff.
        secular, dressed : bool
            As for `Bath`.

        Examples
        --------
        >>> phonons = ps.Bath.power_law([[0, 1], [1, 0]], strength=0.5, exponent=3, kT=0)
        >>> phonons.spectrum([-2, 0, 2])
        array([0., 0., 4.])
        """
        spectrum = PowerLaw(
            _checks.real_number("strength", strength, minimum=0),
            _checks.real_number("exponent", exponent, minimum=0),
            _checks.real_number("kT", kT, minimum=0),
            _checked_cutoff(cutoff),
        )
        return cls(operator, spectrum, secular=secular, dressed=dressed)

    @classmethod
    def ohmic(
        cls,
        operator: MatrixLike,
        strength: float,
        kT: float,
        *,
        cutoff: float | None = None,
        secular: bool = False,
        dressed: bool = False,
    ) -> Self:
        """A bath with S(w) = strength w (n(w) + 1) exp(-|w| / cutoff), and so S(0) = strength kT.

        Parameters
        ----------
        operator : matrix, shape (levels, levels)
            As for `Bath`.
        strength : float
            The whole prefactor, a pure number.
        kT, cutoff, secular, dressed
            As for `Bath.power_law`.

        Examples
        --------
        >>> float(ps.Bath.ohmic([[0, 0], [0, 1]], strength=0.25, kT=2).spectrum(0))
        0.5
        """
        return cls.power_law(operator, strength, 1.0, kT, cutoff=cutoff, secular=secular, dressed=dressed)

    @classmethod
    def flat(
        cls,
        operator: MatrixLike,
        rate: float,
        kT: float | None = None,
        *,
        cutoff: float | None = None,
        secular: bool = False,
        dressed: bool = False,
    ) -> Self:
        """A bath with S(w) = rate exp(-w / cutoff) for w >= 0, and S(-w) = exp(-w / kT) S(w).

        Parameters
        ----------
        operator : matrix, shape (levels, levels)
            As for `Bath`.
        rate : float
            The downward rate for a matrix element of 1, at any temperature.
        kT : float, optional
            The temperature as an angular frequency; it may be 0. By default upward and downward rates are
            equal: white noise.
        cutoff, secular, dressed
            As for `Bath.power_law`.

        Examples
        --------
        >>> ps.Bath.flat([[0, 1], [1, 0]], rate=3, kT=0).spectrum([-1, 0, 1])
        array([0., 3., 3.])
        """
        spectrum = Flat(
            _checks.real_number("rate", rate, minimum=0),
            math.inf if kT is None else _checks.real_number("kT", kT, minimum=0),
            _checked_cutoff(cutoff),
        )
        return cls(operator, spectrum, secular=secular, dressed=dressed)

    @property
    def _valid_everywhere(self) -> bool:
        """Whether the spectrum is known to give a rate at any frequency, without being tried."""
        spectrum = self.spectrum
        return isinstance(spectrum, Flat | Deformation) or (
            isinstance(spectrum, PowerLaw) and spectrum.exponent >= 1
        )

    def _rates(self, frequencies: Floats) -> Floats:
        """S at each of a 1-D array of frequencies."""
        if not len(frequencies):
            return np.zeros(0)
        if isinstance(self.spectrum, Flat | PowerLaw | Deformation):
            rates = self.spectrum(frequencies)
        else:
            rates = _evaluated(self.spectrum, frequencies)
        valid = np.isfinite(rates) & (rates >= 0)
        if np.count_nonzero(valid) != len(rates):
            got = f"S({frequencies[valid.argmin()]:g}) = {rates[valid.argmin()]:g}"
            remedy = (
                "define it at every Bohr frequency that the operator connects, zero and negative ones too"
            )
            raise ValueError(_checks.refusal("spectrum", "be finite and at least 0", got, remedy))
        return rates

    def __repr__(self) -> str:
        spectrum = getattr(self.spectrum, "__name__", self.spectrum)
        dressed = ", dressed=True" if self.dressed else ""
        return f"Bath(levels={len(self.operator)}, spectrum={spectrum}, secular={self.secular}{dressed})"


def named_baths(baths: object) -> list[tuple[str, Bath]]:
    """Each bath of a list, with the name by which errors refer to it."""
    return [
        (f"baths[{i}]", _checks.instance(f"baths[{i}]", bath, Bath))
        for i, bath in enumerate(_checks.sequence("baths", baths, "Bath objects"))
    ]


def _checked_cutoff(cutoff: float | None) -> float | None:
    return None if cutoff is None else _checks.real_number("cutoff", cutoff, positive=True)


def _evaluated(spectrum: Callable[[Any], Any], frequencies: Floats) -> Floats:
    """A user's function on the whole array if it can take one, and otherwise number by number."""
    rates = None
    # A branch of np.where that is not taken may overflow harmlessly; what is returned gets checked.
    with np.errstate(all="ignore"):
        # An array of one element could pass for a number, and a real fault is raised again below.
        with contextlib.suppress(Exception):
            rates = np.asarray(spectrum(np.append(frequencies, frequencies[0])))[:-1]
        if rates is None or rates.shape != frequencies.shape:
            distinct, index = np.unique(frequencies, return_inverse=True)
            rates = np.array([spectrum(frequency) for frequency in distinct])[index]
    if rates.dtype.kind not in "iuf" or rates.ndim != 1:
        got, remedy = _checks.described(rates[0]), "return the rate as a float"
        raise TypeError(_checks.refusal("spectrum", "return one real number for each frequency", got, remedy))
    return rates.astype(float)
