"""Look for growing modes, Re lambda > 0, which a non-secular bath can cause.

All the eigenvalues of a small generator are computed. A large one is examined with the laser off: first by
perturbation theory about its secular part, and then with the logarithmic norm of each of its blocks,

    Re lambda <= the largest eigenvalue of (L + L^T) / 2.

Its eigenvalues are computed only if neither rules out growth. Söderlind, BIT Numer. Math. 46, 631 (2006).
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..._arrays import Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Settings
from ..._numerics.double_double.sparse_matrix import dense_sum
from ..._runtime.threads import interruptibly

# Up to this size the eigenvalues of the driven generator cost no more than a solve.
LARGEST_DRIVEN = 64
# The sizes of the blocks that are diagonalised may have cubes that sum to this: a few tenths of a second.
_EIGENVALUE_BUDGET = 5e7
# Unless they are defective, eigenvalues are known to this fraction of the matrix's largest element.
_EIGENVALUE_NOISE = 1e-12
# Perturbation theory is trusted while its third-order term is below this fraction of the damping.
_PERTURBATIVE = 0.1


def driven_growth(generator: Generator, settings: Settings, points: int) -> Floats:
    """The rate of the fastest-growing mode, or zero, at each of these points."""
    matrices = np.concatenate(
        [dense_sum(generator.matrices, point) for point in generator.coefficients(settings, (points,)).T]
    )
    return _growth(matrices, _EIGENVALUE_NOISE * abs(matrices).max(axis=(1, 2)))


def undriven_growth(generator: Generator) -> float:
    """The rate of the fastest-growing mode with the laser off, or zero.

    The generator is then block triangular. Its blocks are examined from the smallest up, while the budget
    lasts.
    """
    fixed, levels = generator.matrix("fixed"), generator.basis.levels
    rows, columns, values = fixed.row_of_element, fixed.indices.astype(int), fixed.high
    if _nearly_secular(rows, columns, values, levels, generator.size):
        return 0.0
    noise = _EIGENVALUE_NOISE * abs(values).max()
    (felt,) = (abs(values) > noise).nonzero()
    rows, columns, values = rows[felt], columns[felt], values[felt]
    links = values, fixed.indices[felt], felt.searchsorted(fixed.indptr).astype(np.intc)
    _, block = connected_components(sparse.csr_array(links, (generator.size,) * 2), connection="strong")
    sizes, order = np.bincount(block), np.argsort(block, kind="stable")
    (inside,) = (block[rows] == block[columns]).nonzero()
    rows, columns, values = rows[inside], columns[inside], values[inside]
    place = np.argsort(order)
    # In the norm of a matrix, a coherence counts twice.
    weight = np.where(np.arange(generator.size) < levels, 1, np.sqrt(2))
    if generator.size * float(sizes.max()) ** 2 <= _EIGENVALUE_BUDGET and _contracting(
        place[rows], place[columns], values * weight[rows] / weight[columns], generator.size, noise
    ):
        return 0.0
    place -= (sizes.cumsum() - sizes)[block]
    block, rows, columns = block[rows], place[rows], place[columns]
    size_of_element = sizes[block]
    growth = operations = 0.0
    for size in np.unique(sizes):
        (blocks,) = np.nonzero(sizes == size)
        if (operations := operations + len(blocks) * float(size) ** 3) > _EIGENVALUE_BUDGET:
            break
        own, stack = size_of_element == size, np.zeros((len(blocks), size, size))
        stack[blocks.searchsorted(block[own]), rows[own], columns[own]] = values[own]
        growth = max(growth, _growth(stack, noise).max())
    return growth


def _contracting(rows: Integers, columns: Integers, values: Floats, size: int, noise: float) -> bool:
    """Whether a banded matrix shrinks every vector, which rules out growth without eigenvalues."""
    depth, first = abs(rows - columns), np.minimum(rows, columns)
    height = depth.max(initial=0) + 1
    symmetric: Floats = np.bincount(first * height + depth, np.where(depth, 0.5, 1) * values, size * height)
    symmetric[::height] -= noise
    cholesky: Any = lapack.dpbtrf
    return bool(cholesky(-symmetric.reshape(size, height).T, lower=True)[1] == 0)


def _growth(matrices: Floats, noise: Floats | float) -> Floats:
    """The largest real part of an eigenvalue of each matrix, or zero if it is lost in the `noise`."""
    cost = 10.0 * matrices.size * matrices.shape[1]
    rates = interruptibly(lambda: np.linalg.eigvals(matrices), operations=cost).real.max(axis=1)
    return np.where(rates > noise, rates, 0)


def _nearly_secular(rows: Integers, columns: Integers, values: Floats, levels: int, size: int) -> bool:
    """Whether the couplings between unequal Bohr frequencies are too weak to undo any damping.

    The secular part is a Lindblad form, and stable. A coupling R across a gap w moves the real part
    of an eigenvalue by about R^2 (difference in damping) / w^2, in third order. The second
    order changes only its frequency.
    """
    own = np.arange(size)
    partners = np.append(own[:levels] + size, levels + (own[: size - levels] ^ 1))
    (rotating,), (diagonal,) = (columns == partners[rows]).nonzero(), (columns == rows).nonzero()
    frequency = np.bincount(rows[rotating], abs(values[rotating]), size).astype(float)
    damping = np.bincount(rows[diagonal], -values[diagonal], size).astype(float)
    damping[levels:] = (damping[levels:] + damping[partners[levels:]]) / 2
    gap = abs(frequency[rows] - frequency[columns])
    gap[gap <= _EIGENVALUE_NOISE * frequency.max()] = np.inf
    changes = np.bincount(rows, (values / gap) ** 2 * abs(damping[rows] - damping[columns]), size)
    # The slowest mode of the populations is the stationary state, which the trace protects.
    return bool((changes[levels:] <= _PERTURBATIVE * damping[levels:]).all())
