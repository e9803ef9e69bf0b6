"""GMRES, preconditioned by the evolution between jumps: a Sylvester equation, K X + X K^dagger = B.

In the eigenvectors of the N x N matrix K that takes four products of such matrices. So its cost does not
depend on how the levels are coupled, and it serves where LU fills in: many spins, or several strongly coupled
modes. It takes about as many steps as it takes jumps to forget a state.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013), section 7.6.3.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ...._arrays import Complexes, DoubleDoubles, Floats
from ...._assembly.basis import Basis
from ...._runtime.threads import checkpoint
from ..system import Method, Preconditioner, System

# The relative residual at which GMRES stops. Refinement supplies the other digits.
_TOLERANCE = 1e-10
# The residual for a rough solve. A solve that misses even this gives NaN.
_ROUGH = 1e-3
# The most steps in one solve. All the solves of a point together take about as many.
_MAX_STEPS = 200
# Every level is damped by this fraction of the mean rate, so that one that makes no jump is no singularity.
_DAMPING = 0.01


def sylvester(basis: Basis, sample: System) -> Method:
    step = 7.0 * basis.levels**3 + 800 * basis.levels**2 + 10 * sample.matrix.elements + 3e6
    return Method(partial(_prepare, basis), _MAX_STEPS * step)


def _drift(basis: Basis, generator: sparse.csr_array) -> Complexes:
    """The matrix K. It is read off the coherences that each population feeds, and their frequencies."""
    levels, rows, columns = basis.levels, *basis.elements
    fed = generator[levels:, :levels].tocoo()
    element = levels + fed.row - fed.row % 2
    first, second, values = rows[element], columns[element], fed.data * 1j ** (fed.row % 2)
    drift = np.zeros((levels, levels), complex)
    np.add.at(drift, (first, second), values * (second == fed.col))
    np.add.at(drift, (second, first), values.conj() * (first == fed.col))
    # Each level's energy counts from the lowest level that it has a coherence with.
    reference = (basis.position >= 0).argmax(axis=1)
    turning = np.append(generator.diagonal(1) - generator.diagonal(-1), 0) / 2
    energies = np.where(
        reference < np.arange(levels), turning[basis.position[np.arange(levels), reference]], 0
    )
    return np.asarray(drift + np.diag(generator.diagonal()[:levels] / 2 + 1j * energies))


def _prepare(basis: Basis, system: System) -> Preconditioner | None:
    generator, levels = system.sum_of_terms(), basis.levels
    try:
        values, vectors = np.linalg.eig(_drift(basis, generator))
        duals = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    rate = -2 * values.real.mean()
    weights = 1 / (values[:, None] + values.conj() - _DAMPING * rate)

    def between_jumps(source: Floats) -> Floats:
        amplitudes = duals @ basis.matrix(source) @ duals.conj().T
        return np.asarray(basis.coordinates(vectors @ (weights * amplitudes) @ vectors.conj().T).real)

    def product(x: Floats) -> Floats:
        # The trace is damped through the first population, which makes the generator regular.
        checkpoint()
        image = generator @ x
        image[0] -= rate * x[:levels].sum()
        return between_jumps(image)

    def solve(right_side: DoubleDoubles, rough: bool = False) -> Floats:
        source = right_side[0, :, 0].copy()
        source[0] = -source[1:levels].sum() - rate * source[0]
        start = between_jumps(source)
        if not 0 < (scale := abs(start).max()) < np.inf:
            return start[None, :, None]
        operator = LinearOperator(generator.shape, product, dtype=float)
        x, _ = gmres(
            operator, start / scale, rtol=_ROUGH if rough else _TOLERANCE, restart=_MAX_STEPS, maxiter=1
        )
        stalled = np.linalg.norm(product(x) - start / scale) > _ROUGH * np.linalg.norm(start / scale)
        return np.asarray(x * (np.nan if stalled else scale))[None, :, None]

    return solve
