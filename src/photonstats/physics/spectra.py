"""The named bath spectra. S(w) is the rate of giving the energy w to the bath; S(-w) = exp(-w/kT) S(w)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats


@dataclass(frozen=True)
class PowerLaw:
    """S(w) = strength w^exponent (n(w) + 1) exp(-w / cutoff) for w > 0."""

    strength: float
    exponent: float
    kT: float
    cutoff: float | None = None

    def __call__(self, frequencies: ArrayLike) -> Floats:
        signed = np.asarray(frequencies, float)
        size = abs(signed)
        with np.errstate(all="ignore"):
            downward = self.strength * size**self.exponent
            if self.kT > 0:
                downward = np.where(size == 0, self._warm_limit(), downward / -np.expm1(-size / self.kT))
            return _balanced(downward, signed, self.kT, self.cutoff)

    def _warm_limit(self) -> float:
        """S(0) above zero temperature, where n(w) tends to kT / w."""
        if self.exponent > 1 or self.strength == 0:
            return 0.0
        return self.strength * self.kT if self.exponent == 1 else math.inf


@dataclass(frozen=True)
class Deformation:
    """S(w) = 2 pi coupling w^3 exp(-(w / cutoff)^2) (n(w) + 1): acoustic phonons on a confined exciton."""

    coupling: float
    cutoff: float
    kT: float

    def __call__(self, frequencies: ArrayLike) -> Floats:
        signed = np.asarray(frequencies, float)
        with np.errstate(all="ignore"):
            form_factor = np.exp(-((signed / self.cutoff) ** 2))
            rates = PowerLaw(math.tau * self.coupling, 3.0, self.kT)(signed) * form_factor
        return np.where(form_factor > 0, rates, 0)


@dataclass(frozen=True)
class Flat:
    """S(w) = rate exp(-w / cutoff) for w >= 0. `kT` may be infinite."""

    rate: float
    kT: float
    cutoff: float | None = None

    def __call__(self, frequencies: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return _balanced(self.rate, np.asarray(frequencies, float), self.kT, self.cutoff)


def _balanced(downward: Floats | float, frequencies: Floats, kT: float, cutoff: float | None) -> Floats:
    """S(w) by detailed balance, from the rate `downward` of giving away |w|, times the cutoff's factor."""
    rates: Floats = downward * (np.exp(np.minimum(frequencies, 0) / kT) if kT > 0 else frequencies >= 0)
    return rates if cutoff is None else rates * np.exp(-abs(frequencies) / cutoff)
