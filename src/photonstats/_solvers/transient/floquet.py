"""The Floquet map of a pulse train: the propagator P of one period, whose powers P^n are found by squaring.

    x(n period + t) = U(t, 0) P^n x(0),    P = U(period, 0).

For a large emitter most coherences are never excited. P is then formed only on the block Krylov space of the
populations and of the states that occur, as in Arnoldi's method: Golub and Van Loan, Matrix Computations
(Johns Hopkins, 2013).
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Floats, Integers
from ..._errors import NonUniqueSteadyStateError
from ..._numerics.double_double.sparse_matrix import widened
from ...physics.schedule import Piece
from .methods.propagator import LinearMap, Precision, Propagator, Run
from .methods.squaring import Squaring
from .series import Columns

# A train has settled, or never will, after this many periods: short of where rounding would itself mix
# two stationary states.
_HORIZON = {Precision.DOUBLE: 2.0**44, Precision.DOUBLE_DOUBLE: 2.0**80}
_FORGOTTEN = 1e-13
# Directions that are reached more weakly than this, relative to their kind of coordinate, are left out.
_UNREACHED = 1e-12
# A perturbed run takes in this many of them all the same, so that it shows whether they matter.
_TESTED = 8
# No kind of coordinate counts as smaller than this share of the largest driven one, or than the second.
_FAINTEST, _SMALLEST_SCALE = 1e-6, 1e-60
_SAMPLES = 8


class FloquetMap:
    """It is right for `start`, by default for the long-time state, and for all the states that follow."""

    def __init__(
        self,
        run: Run,
        propagator: Callable[[Piece], Propagator],
        cycle: Sequence[Piece],
        start: Columns | None,
    ) -> None:
        self._run, self._squaring = run, Squaring(run)
        self._basis: Floats | None = None
        self._duals: Floats | None = None
        dense = all(isinstance(propagator(piece), Squaring) for piece in cycle)
        maps = [propagator(piece).across(piece, None) for piece in cycle]
        if not dense:
            states, sizes = self._guide(propagator, cycle, maps, start)
        if dense or run.precision is Precision.DOUBLE_DOUBLE:
            self._map = self._images(maps, np.eye(run.tilted.size))
        else:
            self._map = self._on_reached_states(maps, states, sizes)
        run.perturb(self._map.x[:, :, 1:], Precision.DOUBLE_DOUBLE if dense else run.precision)

    def _guide(
        self,
        propagator: Callable[[Piece], Propagator],
        cycle: Sequence[Piece],
        maps: list[LinearMap],
        start: Columns | None,
    ) -> tuple[Floats, Floats]:
        """Replace the rough `maps` by ones that resolve the states that occur. Return those, and their sizes.

        They are what a period makes of equal populations and of the start, and a given start itself.
        """
        tilted, levels = self._run.tilted, self._run.tilted.generator.levels
        first = tilted.start[0] if start is None else start.x[0, 0]
        mixed = np.concatenate([[1], np.full(levels - 1, 1 / levels), np.zeros(tilted.size - levels)])
        following = self._images(maps, np.column_stack([first, mixed])).x[0, 0]
        states = following if start is None else np.hstack([following[:, :-1], first, following[:, -1:]])
        guides, sizes = Columns.of(widened(states), self._run.series.blocks), []
        for index, piece in enumerate(cycle):
            if callable(piece.shape):
                maps[index] = propagator(piece).across(piece, guides)
            if callable(piece.shape) and self._run.precision is Precision.DOUBLE:
                times, origins = (
                    float(piece.duration) * np.arange(1, _SAMPLES) / _SAMPLES,
                    np.zeros(_SAMPLES - 1, int),
                )
                sizes.append(propagator(piece).evolve(piece, guides.take(origins[:1]), times, origins).x[0])
            # Equal populations are far more excited than a faint signal, whose size is what matters.
            sizes.append((guides := maps[index](guides)).x[0, :, :, :-1])
        return states, abs(np.concatenate(sizes, axis=2)).max(axis=2)

    def powers(self, start: Columns, counts: Floats, origins: Integers) -> Columns:
        """The columns `origins` of `start`, each after its own number of periods."""
        columns = _transformed(self._duals, start).take(origins)
        self._repeat(columns, counts)
        return _transformed(self._basis, columns)

    def settled(self, start: Columns) -> tuple[Columns, float]:
        """`start` after very many periods and after twice as many, and the number between."""
        size, periods = self._map.width, _HORIZON[self._run.precision]
        columns = Columns.identity(size, self._run.series.blocks).take(np.r_[0, 0, 1:size])
        columns.put(np.arange(2), _transformed(self._duals, start))
        self._repeat(columns, periods * np.r_[1.0, 2.0, np.ones(size - 1)])
        if abs(columns.x[0, 0, :, 2:]).max(initial=0) > _FORGOTTEN:
            raise NonUniqueSteadyStateError(
                "Under this pulse train the emitter still remembers its initial state after "
                f"{periods:.0e} periods, so it has no single long-time state. Use moments(..., initial=...) "
                "to follow a state of your choice."
            )
        return _transformed(self._basis, columns.take(np.arange(2))), periods

    def _repeat(self, columns: Columns, counts: Floats) -> None:
        start = self._run.tilted.start[0, :, 0]
        self._squaring.repeat(
            self._map, start if self._duals is None else self._duals @ start, columns, counts
        )

    def _images(self, maps: Sequence[LinearMap], states: Floats) -> Columns:
        columns = Columns.of(widened(states), self._run.series.blocks)
        for across in maps:
            columns = across(columns)
        return columns

    def _on_reached_states(self, maps: Sequence[LinearMap], states: Floats, sizes: Floats) -> Columns:
        """P on every population, on `states` and on all that they lead to. `sizes` is (blocks, size)."""
        tilted, perturbed = self._run.tilted, self._run.perturbed
        size, levels, kinds = tilted.size, tilted.generator.levels, tilted.own_kinds
        by_kind = np.array(
            [sizes[:, kinds == kind].max(axis=1, initial=0) for kind in range(kinds.max() + 1)]
        ).T
        floor = _FAINTEST * by_kind[:, 1:].max(axis=1, keepdims=True, initial=0)
        scale = np.maximum(by_kind, floor)[:, kinds].clip(min=_SMALLEST_SCALE)
        units, heights = scale[0, levels:, None], scale.max(axis=1)[:, None, None] / scale[0].max()
        followed, padding = (
            slice(self._run.series.blocks - self._run.series.trace_only),
            ((levels, 0), (0, 0)),
        )
        # One arbitrary coherence brings in those that never decay, which make the long-time state ambiguous.
        arbitrary = np.random.default_rng(0).normal(size=units.shape)
        basis = np.linalg.qr(np.hstack([states[levels:] / units, arbitrary]))[0]
        strengths = np.append(scale[0, :levels], np.ones(basis.shape[1]))
        found = [self._images(maps, np.hstack([np.eye(size, levels), np.pad(basis * units, padding)]))]
        while (room := len(units) - (known := basis.shape[1])) > 0:
            reached = np.hstack(list((found[-1].x[0, :, levels:] * (strengths / units) / heights)[followed]))
            for _ in range(2):
                reached -= basis @ (basis.T @ reached)
            directions, strengths, _ = np.linalg.svd(reached, full_matrices=False)
            significant = np.count_nonzero(strengths > _UNREACHED)
            if not (significant or perturbed):
                break
            strengths = strengths[: min(significant or _TESTED, room)]
            # A weak direction is only roughly orthogonal to the others.
            new = np.linalg.qr(np.hstack([basis, directions[:, : len(strengths)]]))[0][:, known:]
            basis = np.hstack([basis, new])
            found.append(self._images(maps, np.pad(new * units, padding)))
            if not significant:
                break
        self._basis = np.hstack([np.eye(size, levels), np.pad(basis * units, padding)])
        self._duals = np.hstack([np.eye(size, levels), np.pad(basis / units, padding)]).T
        from ..._numerics.double_double.power_series import divide_series

        for part in found[1:]:
            # Each call may have centred in its own way, and a propagator has one logarithm.
            divide_series(part.x, (found[0].log[:, :, :1] - part.log))
        x = np.concatenate([part.x for part in found], axis=-1)
        return _transformed(self._duals, Columns(x, found[0].log[:, :, :1].repeat(x.shape[-1], axis=2)))


def _transformed(matrix: Floats | None, columns: Columns) -> Columns:
    return columns if matrix is None else Columns(matrix @ columns.x, columns.log)
