"""The dressed levels of a source under constant lasers, and the golden-rule rates between them.

They take N^3 operations for N levels, where a generator with dressed baths takes N^4 or more. So they serve
to estimate how much an approximation matters.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Complexes, Floats
from ..physics.rounding import ROUNDING
from .operators import Source, drives_of, hamiltonian, jumps
from .superoperator import Channels


def driven_hamiltonians(source: Source, detunings: Floats, fields: Complexes) -> Complexes:
    """One Hamiltonian for each row of `detunings` and `fields`, which have a column for each drive."""
    total = hamiltonian(source)
    for (_, raising, number), detuning, field in zip(drives_of(source), detunings.T, fields.T, strict=True):
        half = np.multiply.outer(field / 2, raising)
        total = total - half - adjoint(half)
        if number is not None:
            total = total - np.multiply.outer(detuning, number)
    return total


def jump_rates(source: Source) -> Floats:
    """The rate [i, k] at which emission and the other jumps take the bare level k to the level i."""
    _, rows, columns, values, weights = Channels.join(jumps(source, collective=False))
    rates = np.bincount(rows * source.size + columns, 2 * weights * abs(values) ** 2, source.size**2)
    return rates.reshape(source.size, source.size)


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


class DressedLevels:
    """The eigenstates of a stack of Hamiltonians. Arrays end in two axes [i, k], for a step from k to i."""

    def __init__(self, hamiltonians: Complexes) -> None:
        energies, self.vectors = np.linalg.eigh(hamiltonians)
        # The probability of each bare level in each dressed one.
        self.shares: Floats = abs(self.vectors) ** 2
        # The energy that a step gives to a bath.
        self.released: Floats = energies[:, None, :] - energies[:, :, None]
        self.released[abs(self.released) <= ROUNDING * abs(energies).max()] = 0

    def dressed(self, operator: Complexes) -> Complexes:
        """The elements of an operator between the dressed levels."""
        return np.asarray(adjoint(self.vectors) @ operator @ self.vectors)

    def bare(self, elements: Complexes) -> Complexes:
        """The inverse of `dressed`."""
        return np.asarray(self.vectors @ elements @ adjoint(self.vectors))

    def dressed_rates(self, rates: Floats) -> Floats:
        """The rates between dressed levels that follow from independent jumps between the bare ones."""
        return np.asarray(self.shares.swapaxes(1, 2) @ rates @ self.shares)

    def weighted(self, operator: Complexes, spectrum: Callable[[Floats], Floats]) -> Complexes:
        """Each dressed element of a bath's operator, times the bath's spectrum at the energy released.

        A spectrum need not be defined where the operator has no element.
        """
        elements = self.dressed(operator)
        linked = abs(elements) > ROUNDING * abs(elements).max()
        weighted = np.zeros_like(elements)
        weighted[linked] = elements[linked] * spectrum(self.released[linked])
        return weighted
