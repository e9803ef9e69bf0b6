"""The resolvent of one matrix at many shifts, from its eigenvectors."""

from collections.abc import Callable

import numpy as np

from .._arrays import Complexes, Floats

# A Newton step on the eigenvectors is skipped between eigenvalues so close that it would exceed this.
_LARGEST_MIXING = 1e-4
# Closer to a pole than this share of the largest, a shift is left to a direct method.
_NEAREST_POLE = 1e-13


class Poles:
    """(M - shift)^-1 = vectors (Lambda - shift)^-1 duals, in real arithmetic.

    Each conjugate pair of eigenvalues is a real 2 x 2 block of Lambda. At a defective matrix the
    result is inaccurate or not finite, which the caller's refinement sees.
    """

    def __init__(self, matrix: Floats) -> None:
        values, vectors = np.linalg.eig(matrix)
        side = np.sign(values.imag).astype(int)
        # LAPACK's vectors are good only beside their largest element. One Newton step mends the small
        # elements too, which carry the whole signal between lines.
        defect = np.linalg.solve(vectors, matrix @ vectors - vectors * values)
        mixing = defect / (values - values[:, None])
        vectors = vectors + vectors @ np.where(abs(mixing) < _LARGEST_MIXING, mixing, 0)
        values = values + defect.diagonal()
        self._partner = np.arange(len(values)) + side
        leader = np.minimum(self._partner, np.arange(len(values)))
        self._real, self._imaginary = values.real[leader, None], (side * values.imag[leader])[:, None]
        self._nearest = _NEAREST_POLE * abs(values).max()
        self.vectors: Floats = np.where(side < 0, vectors[:, leader].imag, vectors.real)
        self.duals: Floats = np.linalg.inv(self.vectors)

    def divider(self, shifts: Complexes) -> Callable[[Complexes], Complexes]:
        """y -> (Lambda - shift)^-1 y, with one shift for each column."""
        distance = self._real - shifts
        if np.iscomplexobj(shifts):
            above, below = distance + 1j * self._imaginary, distance - 1j * self._imaginary
            determinant, near = above * below, np.minimum(abs(above), abs(below)).min(axis=0) < self._nearest
        else:
            determinant = distance * distance
            determinant += self._imaginary**2
            near = determinant.min(axis=0) < self._nearest**2
        determinant[0, near] = np.nan
        crossed = np.reciprocal(determinant, out=determinant)
        distance *= crossed
        crossed *= self._imaginary

        def divide(y: Complexes) -> Complexes:
            result = distance * y
            result -= crossed * y[self._partner]
            return result

        return divide
