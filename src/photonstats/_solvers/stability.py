"""Look for growing modes, and for the cause of several stationary states."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Floats, Integers
from .._assembly.generator import FIXED, Generator
from .._assembly.split_matrix import coupled_groups, dense_sum

# Up to this size the eigenvalues of the driven generator cost no more than a solve.
LARGEST_DRIVEN = 64
_LARGEST_BLOCK = 512
# Eigenvalues are known to this share of the matrix's largest element, defective ones aside.
_EIGENVALUE_NOISE = 1e-13
# Perturbation theory is believed while its third-order term is below this share of the damping.
_PERTURBATIVE = 0.1


def driven_growth(generator: Generator, coefficients: Floats) -> float:
    """The rate of the fastest-growing mode, or zero."""
    return _growth(dense_sum(generator.parts, coefficients)[0])


def undriven_growth(generator: Generator) -> float:
    """The same with the laser off, where the generator falls into small blocks."""
    fixed = generator.parts[FIXED]
    if _nearly_secular(generator):
        return 0.0
    groups, rows = coupled_groups([fixed]), fixed.row_of_element
    growth, place = 0.0, np.empty(generator.size, int)
    for group in np.unique(groups):
        (members,) = np.nonzero(groups == group)
        if len(members) <= _LARGEST_BLOCK:
            place[members], own = np.arange(len(members)), groups[rows] == group
            block = np.zeros((len(members), len(members)))
            block[place[rows[own]], place[fixed.indices[own]]] = fixed.high[own]
            growth = max(growth, _growth(block))
    return growth


def _growth(matrix: Floats) -> float:
    rate = float(np.linalg.eigvals(matrix).real.max())
    return rate if rate > _EIGENVALUE_NOISE * abs(matrix).max() else 0.0


def _nearly_secular(generator: Generator) -> bool:
    """Whether the couplings between unequal Bohr frequencies are too weak to undo any damping.

    The secular part is a Lindblad form, and stable. A coupling R across a gap w moves the real part
    of an eigenvalue by about R^2 (difference in damping) / w^2, the second order being a pure shift.
    """
    fixed, levels = generator.parts[FIXED], generator.basis.levels
    rows, columns = fixed.row_of_element, fixed.indices
    rotating = (rows >= levels) & (columns - levels == (rows - levels) ^ 1)
    frequency = np.bincount(rows[rotating], abs(fixed.high[rotating]), generator.size)
    damping = np.bincount(rows[rows == columns], -fixed.high[rows == columns], generator.size)
    gap = abs(frequency[rows] - frequency[columns])
    across = gap > _EIGENVALUE_NOISE * frequency.max()
    rows, columns = rows[across], columns[across]
    shift = (fixed.high[across] / gap[across]) ** 2 * abs(damping[rows] - damping[columns])
    limit = np.where(damping > 0, _PERTURBATIVE * damping, np.inf)
    return bool((np.bincount(rows, shift, generator.size) <= limit).all())


def closed_groups(generator: Generator, coefficients: Floats) -> list[Integers]:
    """The groups of levels that population, once there, never leaves."""
    levels = generator.levels
    flow = sum(
        abs(part.rounded().copy()) for part, on in zip(generator.parts, coefficients, strict=False) if on
    )
    count, labels = connected_components(sparse.csr_array(flow), connection="strong")
    targets, sources = sparse.csr_array(flow).nonzero()
    populated = np.bincount(labels[:levels], minlength=count) > 0
    leaking = np.zeros(count, bool)
    leaking[labels[sources[(labels[sources] != labels[targets]) & (targets < levels)]]] = True
    return [np.flatnonzero(labels[:levels] == label) for label in np.flatnonzero(populated & ~leaking)]
