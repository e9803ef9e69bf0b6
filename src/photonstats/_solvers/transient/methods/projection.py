"""The Galerkin projection that turns a large emitter under a constant drive into a small dense system.

`krylov_basis.py` samples the states that occur. With V an orthonormal basis of those samples, the small
system has the matrices V^T L V and V^T J V. The basis holds the trace, so the small system conserves
probability exactly. Every dense method then runs on it as it would on the whole emitter.

The projection is checked like any other method: a perturbed run samples at other shifts, so it has another
basis, and the two answers must agree. See Güttel, GAMM-Mitteilungen 36, 8 (2013).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._arrays import DoubleDoubles, Floats
from ...._numerics.double_double.kernels import add_scaled
from ...._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ...._runtime.threads import checkpoint
from ....physics.shapes import Level
from ..series import Columns, add_into
from ..tilted_generator import TiltedGenerator
from .dense_system import DenseSystem
from .krylov_basis import Wanted, krylov_basis, metric
from .krylov_samples import Effort
from .propagator import Precision, Run

# Sampling takes about this many of BLAS's operations for each element of the generator and each solve.
_OPERATIONS_PER_ELEMENT = 3e4
# Sampling takes about this many of BLAS's operations in any case, to analyse and factorise the generator.
_SET_UP_OPERATIONS = 3e9
# The generator acts on this many basis vectors at a time, which bounds the memory and the wait for Ctrl-C.
_COLUMNS_AT_ONCE = 32
# An eigenvalue is known to this share of the largest one. A smaller real part is no sign of growth.
_EIGENVALUE_NOISE = 1e-13
# A growing mode belongs to the emitter itself if its residual is below this share of its growth rate.
_GENUINE_RESIDUAL = 1e-4


class Projection(NamedTuple):
    """A state x of the emitter has the small coordinates (trace, `duals` @ x), and x = `basis`.T @ those.

    States are in the tilted generator's coordinates. `further` holds the projections of any other matrices
    that were asked for.
    """

    system: DenseSystem
    basis: Floats
    duals: Floats
    further: list[DoubleDoubles]

    def reduced(self, columns: Columns) -> Columns:
        """In the small coordinates."""
        return Columns(_reduced(self.basis, self.duals, columns.x), columns.log)

    def lifted(self, small: Columns, levels: int) -> Columns:
        """Back in the emitter's coordinates, of which the first `levels` are populations."""
        x = np.zeros((2, small.x.shape[1], self.basis.shape[1], small.width))
        np.matmul(self.basis.T, small.x[0], out=x[0])
        # A faint population may be the difference of large terms, whose rounding both runs would share.
        populations = SparseMatrix.from_dense(self.basis.T[:levels])
        for block in range(x.shape[1]):
            x[:, block, :levels] = populations @ small.x[:, block].copy()
        x[:, :, 0] = small.x[:, :, 0]
        return Columns(x, small.log)


def projection_operations(tilted: TiltedGenerator, effort: Effort, solves: int) -> float:
    """Roughly what a projection costs, if each of its samples takes so many `solves`."""
    sampling = _OPERATIONS_PER_ELEMENT * (tilted.parts.elements + 10 * tilted.size) * (1 + solves / 2)
    return float((_SET_UP_OPERATIONS + sampling) * effort.cost)


def project(run: Run, effort: Effort, wanted: Wanted) -> Projection:
    """The projection of the run's generator that holds the `wanted` states."""
    tilted, rows = run.tilted, krylov_basis(run, effort, wanted)
    if run.perturbed:
        # Both bases hold the start up to rounding, which can matter beside a slow rate or a faint population.
        rows *= 1 + np.random.default_rng(0).normal(0, 2 * Precision.DOUBLE.value, rows.shape)
    basis, duals, (generator, counter, *further) = _galerkin(tilted, wanted.envelope, rows, wanted.counters)
    start = _reduced(basis, duals, tilted.start[:, None])[:, 0].copy()
    projection = Projection(DenseSystem(generator, counter, start), basis, duals, further)
    _stabilise(run, wanted, projection)
    return projection


def _reduced(basis: Floats, duals: Floats, x: DoubleDoubles) -> DoubleDoubles:
    """The small coordinates of a series of states. One correction makes them exact in double-doubles."""
    small = np.concatenate([x[:, :, :1], widened(duals @ x[0])], axis=2)
    lift = SparseMatrix.from_dense(basis.T)
    for block in np.flatnonzero(x[0].any(axis=(1, 2))):
        found, missing = small[:, block].copy(), x[:, block].copy()
        lift.accumulate(missing, found, np.full(x.shape[3], -1.0))
        add_into(found, widened(np.pad(duals @ missing[0], ((1, 0), (0, 0)))))
        small[:, block] = found
    return small


def _galerkin(
    tilted: TiltedGenerator, envelope: Level, rows: Floats, further: Sequence[SparseMatrix]
) -> tuple[Floats, Floats, DoubleDoubles]:
    """The basis, its duals, and the projections of L, J and the `further` matrices.

    The `rows` are orthonormal, and the first has a trace. That row gives up its coordinate to the trace.
    """
    levels, pivot, size = tilted.generator.levels, tilted.pivot, len(rows)
    weights, traces = metric(tilted), rows[:, :levels].sum(axis=1)
    basis, duals = (rows - np.outer(traces / traces[0], rows[0])) / weights, rows * weights
    duals[0] = np.arange(tilted.size) < levels
    basis[:, pivot], basis[:, 0] = basis[:, 0], 0.0 * basis[:, 0]
    basis[0] = np.arange(tilted.size) == 0
    functionals, found = SparseMatrix.from_dense(duals), []
    for begin in range(0, size, _COLUMNS_AT_ONCE):
        checkpoint()
        some = tilted.states(widened(basis[begin : begin + _COLUMNS_AT_ONCE].T))
        images = some, *tilted.products(envelope, some), *(matrix @ some for matrix in further)
        found.append([functionals @ image for image in images])
    overlaps, *parts = np.concatenate(found, axis=-1)
    # L conserves the trace.
    parts[0][:, 0] = 0
    # The first column of the overlaps belongs to the pivot's level. The rest is the identity but for
    # rounding, which is corrected here, since it would change a frequency by more than a slow rate.
    first, skew = overlaps[:, :, :1].copy(), (overlaps[0] - np.eye(size)) + overlaps[1]
    first[:, 0] = skew[0] = skew[:, 0] = 0
    for part in parts:
        add_scaled(part, first.repeat(size, axis=2), -part[:, 0])
        add_into(part, widened(skew @ part[0]), -1.0)
    # From now on the duals act on the traceless part of a state, in the tilted generator's coordinates.
    duals[:, :levels] -= duals[:, [pivot]]
    duals[:, pivot], duals[:, 0] = duals[:, 0], 0.0 * duals[:, 0]
    return basis, duals[1:], np.array(parts)


def _stabilise(run: Run, wanted: Wanted, projection: Projection) -> None:
    """Turn the growing modes that only the projection has into decaying ones, in place.

    The state hardly holds such a mode until it has grown. A perturbed run damps it more strongly, so the
    two runs differ if the mode did matter.
    """
    tilted, (generator, counter, _) = run.tilted, projection.system
    rates, left, right = linalg.eig(generator[0] + wanted.tilt * counter[0], left=True)
    growing = rates.real > _EIGENVALUE_NOISE * abs(rates).max()
    if not growing.any():
        return
    rates, left, right = rates[growing], left[:, growing], right[:, growing]
    modes = tilted.states(widened(projection.basis.T @ np.ascontiguousarray(right, complex).view(float)))
    moved, counted = tilted.products(wanted.envelope, modes)[:, 0].view(complex)
    modes = modes[0].view(complex)
    residuals = np.linalg.norm(moved + wanted.tilt * counted - rates * modes, axis=0)
    spurious = residuals > _GENUINE_RESIDUAL * rates.real * np.linalg.norm(modes, axis=0)
    changes = -(2 + run.perturbed) * rates.real * spurious / (left.conj() * right).sum(axis=0)
    reflection = ((right * changes) @ left.conj().T).real
    reflection[0] *= bool(wanted.tilt)
    add_into(generator, widened(reflection))
