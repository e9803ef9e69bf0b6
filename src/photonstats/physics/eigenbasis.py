"""Diagonalisation that keeps degeneracies and selection rules exact."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from .._arrays import Complexes, Floats, Integers
from .rounding import cluster

# The rounding of a matrix product, as a share of the sum of its terms' magnitudes.
_PRODUCT_ROUNDING = 8 * float(np.finfo(float).eps)
# Eigenvectors of nearly equal energy mix strongly under rounding, but their matrix elements are still real.
# So the estimate of that mixing is capped here.
_LARGEST_MIXING = 1e-10
# A safety factor, since the estimate is only of first order and is itself rounded.
_MIXING_MARGIN = 2


class Eigenbasis(NamedTuple):
    """Energies and their eigenvectors, which are columns.

    `mixing[k, i]` is a bound on how much of vector k rounding has put into vector i.
    """

    energies: Floats
    vectors: Complexes
    mixing: Floats

    @classmethod
    def of(cls, hamiltonian: Complexes) -> Self:
        """The basis with ascending energies. Those that differ only by rounding are made exactly equal."""
        energies, vectors = np.zeros(len(hamiltonian)), np.zeros_like(hamiltonian)
        # One block at a time, so that degenerate levels of uncoupled blocks are never mixed.
        blocks = uncoupled_blocks(hamiltonian)
        for block in np.unique(blocks):
            own = blocks == block
            energies[own], vectors[np.ix_(own, own)] = np.linalg.eigh(hamiltonian[np.ix_(own, own)])
        labels = cluster(energies, abs(energies).max())
        order = np.argsort(labels, kind="stable")
        energies, vectors, labels = energies[order], vectors[:, order], labels[order]
        merged = energies[np.searchsorted(labels, labels)]

        # To first order, the residual of vector i along vector k is their mixing times their gap.
        residual = abs(vectors.conj().T @ (hamiltonian @ vectors - vectors * energies))
        residual += _PRODUCT_ROUNDING * (abs(vectors).T @ abs(hamiltonian) @ abs(vectors))
        gaps = abs(merged[:, None] - merged)
        skew = abs(vectors.conj().T @ vectors - np.eye(len(vectors)))
        mixing = np.divide(residual, gaps, out=skew, where=gaps > 0)
        return cls(merged, vectors, np.minimum(_MIXING_MARGIN * mixing, _LARGEST_MIXING))

    @classmethod
    def joined(cls, *bases: "Eigenbasis") -> Self:
        """The basis of the direct sum of spaces."""
        energies, vectors, mixing = zip(*bases, strict=True)
        return cls(np.concatenate(energies), block_diag(*vectors), block_diag(*mixing))


def transformed(operator: Complexes, left: Eigenbasis, right: Eigenbasis) -> Complexes:
    """The elements <left|operator|right>, with those that are no larger than their own error set to 0."""
    elements = left.vectors.conj().T @ operator @ right.vectors
    sizes = abs(elements)
    noise = _PRODUCT_ROUNDING * (abs(left.vectors).T @ abs(operator) @ abs(right.vectors))
    noise += left.mixing.T @ sizes + sizes @ right.mixing
    return np.where(sizes > noise, elements, 0)


def uncoupled_blocks(hamiltonian: Complexes) -> Integers:
    """A label for each basis state, shared by those that a chain of couplings joins."""
    return connected_components(sparse.csr_array(hamiltonian != 0), directed=False)[1]
