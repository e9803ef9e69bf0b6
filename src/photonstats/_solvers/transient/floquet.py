"""The Floquet map of a train or a beat: the propagator P of one period, whose powers are found by squaring.

    x(n period + t) = U(t, 0) P^n x(0),    P = U(period, 0).

In a large emitter most coherences are never excited. P is then formed only on a
subspace, which grows by the directions in which the states
that occur leave it, as in Arnoldi's method: Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from ..._arrays import Floats, Integers
from ..._errors import NonUniqueSteadyStateError
from ..._numerics.double_double.sparse_matrix import widened
from ...physics.schedule import Piece
from .methods.propagator import LinearMap, Precision, Propagator, Run
from .methods.squaring import Squaring
from .series import Columns

# A train has settled after this many periods, or else never will. Far later, rounding would itself mix two
# stationary states.
_HORIZON = {Precision.DOUBLE: 2.0**44, Precision.DOUBLE_DOUBLE: 2.0**80}
# It has settled if no more than this is left of any difference between initial states.
_FORGOTTEN = 1e-13
# A direction is left out if it is reached more weakly than this, relative to its kind of coordinate.
_UNREACHED = 1e-12
# Up to this many levels, each population has a basis vector. With more, a subspace of them is quicker.
_ALWAYS_SEPARATE = 24
# A mode is slow if a period leaves more than this share of it.
_SLOW = 0.999
# The subspace grows by up to this many directions at a time for the start, and as many for the trial states.
_FEWEST_DIRECTIONS = 2
# A large one grows by this share of its size, so that there are few rounds.
_GROWTH = 0.125
# A perturbed run adds this many more of each than it needs, which shows whether they would matter.
_SPARE_DIRECTIONS = 2
# No kind of coordinate counts as smaller than this share of the largest kind that the laser drives.
_FAINTEST = 1e-6
# Nor as smaller than this, so that dividing by a size cannot overflow.
_SMALLEST_SCALE = 1e-60
# The sizes of the coordinates are looked at this many times during a smooth piece.
_SAMPLES = 8


class FloquetMap:
    """The map of the `cycle`, which is right for all that follows from `start`, or the run's own."""

    def __init__(
        self,
        run: Run,
        propagator: Callable[[Piece], Propagator],
        cycle: Sequence[Piece],
        start: Columns | None,
    ) -> None:
        self._run, self._squaring = run, Squaring(run)
        # From the map's own coordinates to the operator's, and back. None where they are the same.
        self._basis: Floats | None = None
        self._duals: Floats | None = None
        dense = all(isinstance(propagator(piece), Squaring) for piece in cycle)
        maps = [propagator(piece).across(piece, None) for piece in cycle]
        if not dense:
            states, sizes = self._guide(propagator, cycle, maps, start)
        if dense or run.precision is Precision.DOUBLE_DOUBLE:
            self._map = self._images(maps, np.eye(run.tilted.size))
        else:
            first = Columns.of(run.tilted.start, run.series.blocks) if start is None else start
            levels = run.tilted.generator.levels
            few = levels <= max(_ALWAYS_SEPARATE, first.width)
            if few or not self._grow(maps, states, sizes, first, 1):
                self._grow(maps, states, sizes, first, levels)
        run.perturb(self._map.x[:, :, 1:], Precision.DOUBLE_DOUBLE if dense else run.precision)

    def powers(self, start: Columns, counts: Floats, origins: Integers) -> Columns:
        """The columns `origins` of `start`, each after its own number of periods."""
        columns = _transformed(self._duals, start).take(origins)
        self._repeat(columns, counts)
        return _transformed(self._basis, columns)

    def settled(self, start: Columns) -> tuple[Columns, float]:
        """`start` after very many periods and after twice as many, and the number of periods between."""
        size, periods = self._map.width, _HORIZON[self._run.precision]
        columns = Columns.identity(size, self._run.series.blocks).take(np.r_[0, 0, 1:size])
        columns.put(np.arange(2), _transformed(self._duals, start))
        self._repeat(columns, periods * np.r_[1.0, 2.0, np.ones(size - 1)])
        if abs(columns.x[0, 0, :, 2:]).max(initial=0) > _FORGOTTEN:
            raise NonUniqueSteadyStateError(
                "Under this pulse train or beat the emitter still remembers its initial state after "
                f"{periods:.0e} periods, so it has no single long-time state. Use moments(..., initial=...) "
                "to follow a state of your choice."
            )
        return _transformed(self._basis, columns.take(np.arange(2))), periods

    @property
    def memory(self) -> float:
        """A bound on the number of periods for which a change of the state lasts. It may be infinite."""
        kept = float(abs(self._map.x[0, 0, 1:, 1:]).sum(axis=0).max(initial=0))
        return 1 / (1 - kept) if kept < _SLOW else inf

    def _repeat(self, columns: Columns, counts: Floats) -> None:
        start = self._run.tilted.start[0, :, 0]
        self._squaring.repeat(
            self._map, start if self._duals is None else self._duals @ start, columns, counts
        )

    def _images(self, maps: Sequence[LinearMap], states: Floats) -> Columns:
        """The series that one period makes of each of the states."""
        columns = Columns.of(widened(states), self._run.series.blocks)
        for across in maps:
            columns = across(columns)
        return columns

    @property
    def _equal_populations(self) -> Floats:
        size, levels = self._run.tilted.size, self._run.tilted.generator.levels
        return np.concatenate([[1], np.full(levels - 1, 1 / levels), np.zeros(size - levels)])

    def _guide(
        self,
        propagator: Callable[[Piece], Propagator],
        cycle: Sequence[Piece],
        maps: list[LinearMap],
        start: Columns | None,
    ) -> tuple[Floats, Floats]:
        """Replace the rough `maps` by ones that resolve some typical states. Return those, and their sizes.

        The states are what one period makes of the start and of equal populations, and a given start itself.
        The sizes are the largest that each coordinate of each block gets during the period.
        """
        first = self._run.tilted.start[0] if start is None else start.x[0, 0]
        following = self._images(maps, np.column_stack([first, self._equal_populations])).x[0, 0]
        states = following if start is None else np.hstack([following[:, :-1], first, following[:, -1:]])
        guides, sizes = Columns.of(widened(states), self._run.series.blocks), []
        for index, piece in enumerate(cycle):
            if callable(piece.shape):
                maps[index] = propagator(piece).across(piece, guides)
            if callable(piece.shape) and self._run.precision is Precision.DOUBLE:
                times = float(piece.duration) * np.arange(1, _SAMPLES) / _SAMPLES
                origins = np.zeros(len(times), int)
                sizes.append(propagator(piece).evolve(piece, guides.take(origins[:1]), times, origins).x[0])
            # Equal populations are left out, since they are far more excited than a faint signal.
            sizes.append((guides := maps[index](guides)).x[0, :, :, :-1])
        return states, abs(np.concatenate(sizes, axis=2)).max(axis=2)

    def _grow(
        self, maps: Sequence[LinearMap], states: Floats, sizes: Floats, start: Columns, separate: int
    ) -> bool:
        """Form the map on a subspace that holds the typical `states`, and all that follows from `start`.

        The first `separate` coordinates each get a basis vector of their own. If that is not all populations
        and the map turns out to have a slow mode, whose rate needs them apart, the result is False.
        """
        run, size, levels = self._run, self._run.tilted.size, self._run.tilted.generator.levels
        scale = self._by_kind(sizes)
        heights = (scale.max(axis=1) / scale[0].max())[:, None, None]
        # A faint population may be all that a detector sees, so each is measured against its own size.
        scale[0, :levels] = np.maximum(sizes[0, :levels], _FAINTEST * scale[0, :levels])
        units, padding = scale[0, separate:, None], ((separate, 0), (0, 0))
        # Trial states bring in whatever never decays, since that makes the long-time state ambiguous.
        arbitrary = np.pad(np.random.default_rng(0).normal(size=units.shape) * units, padding)
        trials = np.column_stack([self._equal_populations, arbitrary]) if separate == levels else arbitrary
        starts = Columns.joined([start, Columns.of(widened(trials), run.series.blocks)])
        typical = states if separate == levels else np.hstack([states[:, :-1], start.x[0, 0]])
        rest = np.linalg.qr(np.hstack([typical, arbitrary])[separate:] / units)[0]
        images = self._images(maps, np.hstack([np.eye(size, separate), np.pad(rest * units, padding)]))
        # The states are visited after 0, 1, 4, 16, ... periods.
        periods = np.append(0, 4.0 ** np.arange(np.log2(_HORIZON[run.precision]) / 2 + 1))
        origins = np.arange(starts.width).repeat(len(periods))
        own, closed = origins < start.width, False
        while True:
            self._basis = np.hstack([np.eye(size, separate), np.pad(rest * units, padding)])
            self._duals = np.hstack([np.eye(size, separate), np.pad(rest / units, padding)]).T
            self._map = _transformed(self._duals, images)
            if closed or not (room := len(units) - rest.shape[1]):
                break
            visited = self.powers(starts, np.tile(periods, starts.width), origins).x[0] / heights
            leaving = images.x[0, :, separate:] / units / heights
            for _ in range(2):
                leaving -= rest @ (rest.T @ leaving)
            found = [self._directions(leaving, visited[..., which]) for which in (own, ~own)]
            most = max(_FEWEST_DIRECTIONS, int(_GROWTH * rest.shape[1]))
            new = np.hstack([each[:, strengths > _UNREACHED][:, :most] for each, strengths in found])
            if closed := not new.size:
                if not run.perturbed:
                    break
                new = np.hstack([each[:, :_SPARE_DIRECTIONS] for each, _ in found])
            # A weak direction is only roughly orthogonal to the others.
            added = np.linalg.qr(np.hstack([rest, new]))[0][:, rest.shape[1] :][:, :room]
            rest = np.hstack([rest, added])
            images = _with_one_logarithm(images, self._images(maps, np.pad(added * units, padding)))
        return separate == levels or abs(np.linalg.eigvals(self._map.x[0, 0, 1:, 1:])).max() < _SLOW

    def _by_kind(self, sizes: Floats) -> Floats:
        """For each block and coordinate, the largest of the `sizes` among the coordinates of its kind."""
        kinds = self._run.tilted.own_kinds
        largest = np.array(
            [sizes[:, kinds == kind].max(axis=1, initial=0) for kind in range(kinds.max() + 1)]
        ).T
        floor = _FAINTEST * largest[:, 1:].max(axis=1, keepdims=True, initial=0)
        return np.asarray(np.maximum(largest, floor)[:, kinds].clip(min=_SMALLEST_SCALE))

    def _directions(self, leaving: Floats, visited: Floats) -> tuple[Floats, Floats]:
        """The directions in which the `visited` series leave the subspace, and their falling strengths.

        `leaving` is the part of each basis vector's image that lies outside the subspace.
        """
        followed = self._run.series.blocks - self._run.series.trace_only
        vectors = np.hstack(list(visited[:followed]))
        vectors = vectors[:, np.isfinite(vectors).all(axis=0)]
        # The blocks of a series may have grown without bound, and only their directions matter then.
        vectors /= abs(vectors).max(axis=0).clip(min=1)
        compressed = np.linalg.qr((self._duals @ vectors).T)[1].T
        directions, strengths, _ = np.linalg.svd(
            np.hstack(list(leaving[:followed] @ compressed)), full_matrices=False
        )
        return directions, strengths


def _transformed(matrix: Floats | None, columns: Columns) -> Columns:
    return columns if matrix is None else Columns(matrix @ columns.x, columns.log)


def _with_one_logarithm(images: Columns, more: Columns) -> Columns:
    """The columns of both. Each may have been centred in its own way, but a propagator has one logarithm."""
    from ..._numerics.double_double.power_series import divide_series

    log = images.log[:, :, :1].repeat(more.width, axis=2)
    divide_series(more.x, log - more.log)
    return Columns.joined([images, Columns(more.x, log)])
