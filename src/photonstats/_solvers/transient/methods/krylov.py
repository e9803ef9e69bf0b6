"""Rational Krylov projection, for a large and stiff emitter under a constant drive.

The Laplace transform of the block moments, X_k = (shift - L)^-1 (x_k + J X_(k-1)), is sampled at shifts that
cover the times asked for. L and J are projected on the span V of the samples, as V^T L V and V^T J V, and
that small system is exponentiated by scaling and squaring. See Güttel, GAMM-Mitteilungen 36, 8 (2013).

Each kind of coordinate has a basis of its own, so that a faint excitation keeps its digits. The basis holds
the trace, which the projection therefore conserves. A perturbed run samples at other shifts.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._arrays import Floats, Integers
from ...._numerics.double_double.kernels import add_scaled
from ...._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..series import Columns, Series, add_into
from ..tilted_generator import UNDRIVEN, TiltedGenerator
from .krylov_basis import Effort, krylov_basis, metric
from .propagator import Precision, Propagator, Run, level
from .squaring import Squaring
from .taylor import Taylor, taylor_operations, taylor_steps

# Sampling takes about this many of BLAS's operations for each element and block, and this many in any case.
_PER_ELEMENT, _SET_UP = 3e4, 3e9
_COLUMNS_AT_ONCE = 32
_ROUNDING = 2 * Precision.DOUBLE.value
# Eigenvalues are known to this share of the largest. A growing mode is the emitter's own if its residual is
# below the second share of its growth.
_EIGENVALUE_NOISE, _GENUINE = 1e-13, 1e-4


def krylov_operations(tilted: TiltedGenerator, series: Series, effort: Effort, columns: int) -> float:
    """Roughly, for one piece."""
    sampling = (
        _PER_ELEMENT * (tilted.parts.elements + 10 * tilted.size) * (1 + min(series.blocks, 8) * columns / 2)
    )
    return float((_SET_UP + sampling) * effort.cost)


class _Projection(NamedTuple):
    """A state is `basis`.T @ (trace, y), with y = `duals` @ state.

    `parts` are L and J in those coordinates, in double-doubles.
    """

    basis: Floats
    duals: Floats
    parts: Floats


class Krylov(Propagator):
    """More `effort` buys more shifts."""

    def __init__(self, effort: Effort, run: Run) -> None:
        super().__init__(run)
        self._effort = effort

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        # The earliest times need the most shifts, and Taylor steps reach them for less.
        tilted, series = self.run.tilted, self.run.series
        steps = (
            krylov_operations(tilted, series, self._effort, columns.width)
            / taylor_operations(tilted, series)
            / columns.width
        )
        reach = (
            steps
            / self._effort.cost**0.5
            / max(taylor_steps(tilted, series, piece, 1.0), np.finfo(float).tiny)
        )
        (early,), (late,) = np.nonzero(times <= reach), np.nonzero(times > reach)
        if not len(early):
            return self._projected(piece, columns, times, origins, float(times.min()))
        onward = np.arange(columns.width if len(late) and times[early].any() else 0)
        spans = np.append(times[early], np.full(len(onward), reach))
        stepped = Taylor(self.run).evolve(piece, columns, spans, np.append(origins[early], onward))
        result = columns.take(origins)
        result.put(early, stepped.take(np.arange(len(early))))
        if len(late):
            start, elapsed = (stepped.take(len(early) + onward), reach) if len(onward) else (columns, 0.0)
            shortest = max(reach / 4, float(times[late].min()) - elapsed)
            result.put(late, self._projected(piece, start, times[late] - elapsed, origins[late], shortest))
        return result

    def _projected(
        self, piece: Piece, columns: Columns, times: Floats, origins: Integers, shortest: float
    ) -> Columns:
        tilted, series, start = self.run.tilted, self.run.series, self.run.tilted.start
        basis, duals, (generator, counter) = self._projection(
            level(piece), columns, shortest, float(times.max())
        )
        for shift in series.shift:
            add_into(generator := generator.copy(), counter, shift.real)
        blocks = [generator]
        for weight in series.weights[: series.blocks - 1]:
            blocks.append(np.zeros_like(counter))
            add_into(blocks[-1], counter, weight)
        x = np.concatenate([columns.x[:, :, :1], widened(duals @ columns.x[0])], axis=2)
        small = Columns(x, columns.log).take(origins)
        precision = Precision.DOUBLE_DOUBLE if len(basis) <= self._effort.double_double else Precision.DOUBLE
        Squaring(self.run._replace(precision=precision)).exponentiate(
            np.stack(blocks, axis=1), np.append(1, duals @ start[0]), small, times
        )
        x = np.zeros((2, series.blocks, tilted.size, len(times)))
        np.matmul(basis.T, small.x[0], out=x[0])
        # A faint population may be what is left of large terms, whose rounding both runs would share.
        populations = SparseMatrix.from_dense(basis.T[: tilted.generator.basis.levels])
        for block in range(series.blocks):
            x[:, block, : populations.rows] = populations @ small.x[:, block].copy()
        x[:, :, 0] = small.x[:, :, 0]
        return Columns(x, small.log)

    def _projection(
        self, envelope: complex, columns: Columns, shortest: float, longest: float
    ) -> _Projection:
        """Series of one length share a projection, and so do all complex values of s."""
        tilted, series, place = self.run.tilted, self.run.series, (envelope, self._effort, self.run.perturbed)
        shift = None if series.imaginary else sum(series.shift)
        key = shortest, longest, shift, series.trace_only, columns.x.tobytes()
        known, projection = tilted.memory.get(place, (None, None))
        if known != key:
            rows = krylov_basis(self.run, self._effort, envelope, columns, shortest, longest)
            if self.run.perturbed:
                # Both runs hold the start, and its rounding times a frequency can exceed a slow rate.
                coherences = rows[:, tilted.generator.basis.levels :]
                coherences *= 1 + np.random.default_rng(0).normal(0, _ROUNDING, coherences.shape)
            projection = _project(tilted, envelope, rows)
            _stabilise(self.run, envelope, (shift or 0).real, projection)
            tilted.memory[place] = key, projection
        return _Projection(*projection)


def _project(tilted: TiltedGenerator, envelope: complex, rows: Floats) -> _Projection:
    """On orthonormal `rows`, of which the first has a trace. It gives up its coordinate to the trace."""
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
        found.append([functionals @ image for image in (some, *tilted.products(envelope, some))])
    overlaps, *parts = np.concatenate(found, axis=-1)
    parts[UNDRIVEN][:, 0] = 0
    # The overlaps are those of the pivot's level, and otherwise the identity but for rounding. That
    # rounding would shift a frequency by more than a slow rate.
    first, skew = overlaps[:, :, :1].copy(), (overlaps[0] - np.eye(size)) + overlaps[1]
    first[:, 0] = skew[0] = skew[:, 0] = 0
    for part in parts:
        add_scaled(part, first.repeat(size, axis=2), -part[:, 0])
        add_into(part, widened(skew @ part[0]), -1.0)
    # On states of no trace, in the operator's own coordinates.
    duals[:, :levels] -= duals[:, [pivot]]
    duals[:, pivot], duals[:, 0] = duals[:, 0], 0.0 * duals[:, 0]
    return _Projection(basis, duals[1:], np.array(parts))


def _stabilise(run: Run, envelope: complex, shift: float, projection: _Projection) -> None:
    """Reflect the growing modes that only the projection has. The state hardly holds them until they grow.

    A perturbed run damps them more, which shows if one did matter.
    """
    tilted, (basis, _, (generator, counter)) = run.tilted, projection
    rates, left, right = linalg.eig(generator[0] + shift * counter[0], left=True)
    growing = rates.real > _EIGENVALUE_NOISE * abs(rates).max()
    if not growing.any():
        return
    rates, left, right = rates[growing], left[:, growing], right[:, growing]
    modes = tilted.states(widened(basis.T @ np.ascontiguousarray(right, complex).view(float)))
    moved, counted = tilted.products(envelope, modes)[:, 0].view(complex)
    modes = modes[0].view(complex)
    residuals = np.linalg.norm(moved + shift * counted - rates * modes, axis=0) / np.linalg.norm(
        modes, axis=0
    )
    change = (
        -(2 + run.perturbed)
        * rates.real
        * (residuals > _GENUINE * rates.real)
        / (left.conj() * right).sum(axis=0)
    )
    reflection = ((right * change) @ left.conj().T).real
    reflection[0] *= bool(shift)
    add_into(generator, widened(reflection))
