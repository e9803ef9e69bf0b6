"""The pole expansion (M - shift)^-1 = vectors (Lambda - shift)^-1 duals, in real arithmetic."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._arrays import Complexes, Floats

# The largest matrix worth diagonalising: about half a minute.
LARGEST_DIAGONALISED = 2500
# A Newton step on the eigenvectors is skipped between eigenvalues so close that it would exceed this.
_LARGEST_MIXING = 1e-4
# A shift that is closer to a pole than this fraction of the largest pole is left to a direct method.
_NEAREST_POLE = 1e-13


def diagonalisation_operations(size: int) -> float:
    return 5e6 + size**2 * (8.0 * size + 5e3)


class Poles:
    """The expansion of a real matrix. Each pair of conjugate eigenvalues is a 2 x 2 block of Lambda.

    Where the matrix is defective or not finite, the result is wrong or `LinAlgError` is raised.
    """

    def __init__(self, matrix: Floats) -> None:
        values, vectors = np.linalg.eig(matrix)
        own, side = np.arange(len(values)), np.sign(values.imag).astype(int)
        self._partner, leader = own + side, own - (side < 0)
        vectors = np.where(side < 0, vectors[:, leader].imag, vectors.real)
        # The complex eigenvectors are `vectors @ combine`.
        elements = (
            np.append(np.ones(len(own)), 1j * side),
            (np.append(leader, own + (side > 0)), np.tile(own, 2)),
        )
        combine = sparse.csr_array(elements)
        split = sparse.csr_array(combine.conj().T.multiply(np.where(side, 0.5, 1)[:, None]))
        # LAPACK's vectors are accurate only relative to their largest element. One Newton step mends the
        # small elements too, which carry the whole signal between lines.
        image = vectors * values.real - vectors[:, self._partner] * values.imag
        defect = split @ np.linalg.solve(vectors, matrix @ vectors - image) @ combine
        mixing = defect / (values - values[:, None])
        mixing[~(abs(mixing) < _LARGEST_MIXING)] = 0
        self.vectors: Floats = vectors + vectors @ (combine @ mixing @ split).real.copy()
        self.duals: Floats = np.linalg.inv(self.vectors)
        self.values: Complexes = values + defect.diagonal()
        self._real, self._imaginary = (
            self.values.real[leader, None],
            (side * self.values.imag[leader])[:, None],
        )
        self._nearest = _NEAREST_POLE * abs(values).max()

    def divider(self, shifts: Complexes) -> Callable[[Complexes], Complexes]:
        """The map y -> (Lambda - shift)^-1 y, with a shift for each column. It gives NaN next to a pole."""
        distance, imaginary = self._real - shifts, self._imaginary
        crossed = 1 / ((distance + 1j * imaginary) * (distance - 1j * imaginary))
        crossed = crossed if np.iscomplexobj(shifts) else crossed.real.copy()
        # One of the two factors is the distance to a pole, and the other about twice its frequency.
        near = abs(crossed) * (self._nearest * (self._nearest + 2 * abs(imaginary))) > 1
        crossed[0, near.any(axis=0)] = np.nan
        distance *= crossed
        crossed *= imaginary

        def divide(y: Complexes) -> Complexes:
            result: Complexes = distance * y
            result -= crossed * y[self._partner]
            return result

        return divide
