"""Proofs that there are several stationary states: closed groups of levels, or a second solution.

A second solution of trace zero is found by inverse iteration in double-doubles,

    x <- x - (A - sigma)^-1 A x,

which keeps any x with A x = 0, and shrinks each mode that relaxes faster than sigma.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._arrays import Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Coefficients, Settings, Term, coefficients_of, matrices_of
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ..._numerics.linear.refinement import patternless
from .linear.block_lu import block_lu
from .system import System

# A rate below this fraction of the fastest counts as zero. Rounding the input to doubles lets a dark state
# decay at about 1e-32 of it, while rates that span 14 orders of magnitude stay far above.
SLOWEST_RATE = 1e-26
# The shift sigma, as a fraction of the fastest rate. Doubles can still factorise A - sigma.
_SHIFT = 1e-8
# Enough steps to reach `SLOWEST_RATE` if every other mode shrinks some hundredfold in each.
_MAX_STEPS = 16


def closed_groups(generator: Generator, settings: Settings) -> list[Integers]:
    """The groups of levels that population, once there, never leaves."""
    levels, size = generator.levels, generator.size
    parts = [
        part
        for part, coefficient in zip(generator.matrices, generator.coefficients(settings), strict=True)
        if coefficient
    ]
    if not parts:
        return list(np.arange(levels)[:, None])
    targets = np.concatenate([part.row_of_element for part in parts])
    sources = np.concatenate([part.indices for part in parts])
    links = sparse.coo_array((np.ones(len(targets)), (targets, sources)), shape=(size, size))
    count, labels = connected_components(links, connection="strong")
    closed = np.bincount(labels[:levels], minlength=count) > 0
    closed[labels[sources[(labels[sources] != labels[targets]) & (targets < levels)]]] = False
    return [np.flatnonzero(labels[:levels] == label) for label in np.flatnonzero(closed)]


def has_second_solution(system: System) -> bool:
    """Whether a second solution is found at the system's one point. False does not prove there is none."""
    rate = system.fastest_rate()
    shift = Term("shift", (SparseMatrix.identity(system.size),), Coefficients(lambda _: (-_SHIFT * rate,)))
    shifted = System((*system.terms, shift), system.constraints, system.layout).at(system.settings)
    parts = zip(matrices_of(system.terms), coefficients_of(system.terms, system.first), strict=True)
    scale = np.maximum(sum(abs(factor) * matrix.row_norms() for matrix, factor in parts), rate)
    scale[: system.constraints.rows] = 1
    for method in block_lu(shifted, 1)[:1]:
        x, previous, solve = patternless(system.size, 1), np.inf, method.prepare(shifted)
        for step in range(_MAX_STEPS):
            residual = system.matrix.residual(x, 0.0)
            error = abs(residual[0, :, 0] / scale).max() / abs(x[0]).max()
            if error < SLOWEST_RATE:
                return True
            if not solve or (step > 2 and not error < previous / 10):
                break
            add_scaled(x, widened(solve(residual)[0]), widened(np.ones(1)))
            previous = error
    return False
