"""The evolution of a few coordinates during one stretch, as dense matrices.

A two-time question needs the propagator only on the states that occur and that can be seen. Those span a
subspace, which a `Frame` describes. It may turn slowly with the drive.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import frexp, ldexp
from typing import NamedTuple

import numpy as np

from ...._arrays import Complexes, Floats
from ...._errors import TooLargeError
from ...._numerics.approximation.curves import TERMS, Curve, gauss_rule
from ...._numerics.approximation.doublings import BASE_NODES, HALVINGS, Doublings
from ...._runtime.limits import require_memory
from ..choice import ALWAYS_DOUBLE_DOUBLE
from ..methods.propagator import Precision, Run
from ..methods.squaring import Squaring
from ..series import Columns
from ..tables.cells import RADIANS, Cells, cell_maps, radians, subdivided
from .problem import Problem, Stretch, dense

# A smooth stretch may have this many cells, which take some seconds even for two levels.
MOST_CELLS = 20_000
# Its cells times the cube of their size may be this large, which takes a few minutes.
_MOST_WORK = 2e10
# Cells are kept for later passes if they take no more memory than this.
_KEPT_BYTES = 3 * 2**27


class Frame(NamedTuple):
    """A vector of the subspace is x = right(t) u, and any vector has the coordinates u = left(t)^T x in it.

    Both matrices have the shape (whole size, weights, size), and are summed with the `weights` at each time.
    A frame that stands still has one matrix of each kind, and None for its weights.
    """

    right: Complexes
    left: Complexes
    weights: Curve | None = None

    def lifted(self, times: Floats, coordinates: Complexes) -> Complexes:
        """From (times, ..., size) to (times, ..., whole size)."""
        if self.weights is not None:
            weights = self.weights(times).reshape(len(times), *[1] * (coordinates.ndim - 2), -1, 1)
            coordinates = (weights * coordinates[..., None, :]).reshape(
                len(times), *coordinates.shape[1:-1], -1
            )
        return _product(coordinates, self.right.reshape(len(self.right), -1).T)

    def lowered(self, times: Floats, vectors: Complexes) -> Complexes:
        """From (times or 1, count, whole size) to (times, count, size)."""
        mixed = _product(vectors, self.left.reshape(len(self.left), -1))
        if self.weights is None:
            return np.broadcast_to(mixed, (len(times), *mixed.shape[1:]))
        mixed = mixed.reshape(*vectors.shape[:2], *self.left.shape[1:])
        return np.asarray((self.weights(times)[:, None, None] @ mixed)[:, :, 0])

    @property
    def dual(self) -> "Frame":
        """The frame that does for rows what this one does for vectors."""
        return Frame(self.left, self.right, self.weights)


@dataclass(frozen=True, eq=False)
class Motion:
    """du/dt = A(t) u in a frame. A is the first of the `parts`, plus the others times the `coefficients`.

    In a constant stretch there are no coefficients, and a second part holds what rounding took from the
    first. Where the sources change faster than u does, the cells are no longer than those between the
    `finest` edges.
    """

    run: Run
    stretch: Stretch
    frame: Frame
    parts: Complexes
    coefficients: Curve | None = None
    finest: Floats | None = None

    @classmethod
    def projected(cls, run: Run, problem: Problem, stretch: Stretch, frame: Frame) -> "Motion":
        """The generator's own motion in a frame that stands still."""
        matrices = list(problem.generator(None if stretch.smooth else stretch.pieces[0]))
        matrices[1:] = problem.driven if stretch.smooth else matrices[1:]
        parts = np.array([frame.left[:, 0].T @ dense(matrix @ frame.right[:, 0]) for matrix in matrices])
        drives = problem.drives(stretch, perturbed=run.perturbed) if stretch.smooth else None
        return cls(run, stretch, frame, parts, drives)

    @property
    def size(self) -> int:
        return int(self.parts.shape[1])

    def generator_at(self, times: Floats) -> Complexes:
        """A(t), with the shape (times or 1, size, size)."""
        if self.coefficients is None:
            return self.parts[:1]
        return np.asarray(self.parts[0] + np.tensordot(self.coefficients(times), self.parts[1:], 1))

    @cached_property
    def map(self) -> Complexes:
        """The propagator across the stretch."""
        total = np.eye(self.size)
        if self.coefficients is None:
            return np.asarray(self.doublings.advanced(total[None], self.stretch.edges[1:])[0].T)
        for cells in self.cells():
            for across in cells.maps:
                total = across @ total
        return total

    @cached_property
    def edges(self) -> Floats:
        """Those of the cells of a smooth stretch."""
        assert self.coefficients is not None
        turned = radians(self.parts, self.coefficients)
        if self.finest is not None:
            turned = np.maximum(turned, RADIANS * np.diff(self.finest.searchsorted(self.coefficients.edges)))
        allowed = min(MOST_CELLS, _MOST_WORK / self.size**3) * RADIANS
        if not turned.sum() <= allowed:
            raise TooLargeError(
                f"For a two-time correlation of {self.size:,} unknowns, a smooth pulse may span "
                f"{allowed:.2g} times the inverse of the fastest rate that must be followed, but spans "
                f"{turned.sum():.2g}; use a square pulse, or leave out the fastest decay. Distant levels do "
                "not count if the pulse rises and falls gently, and the state has no coherence with them."
            )
        return subdivided(self.coefficients.edges, turned)

    def cells(self) -> Iterable[Cells]:
        """Those of a smooth stretch, in batches."""
        room = 2 * (TERMS + 2) * self.parts[0].nbytes * len(self.edges)
        return self._kept_cells if room <= _KEPT_BYTES else self._new_cells()

    @cached_property
    def _kept_cells(self) -> list[Cells]:
        return list(self._new_cells())

    def _new_cells(self) -> Iterable[Cells]:
        assert self.coefficients is not None
        return cell_maps(self._perturbed(self.parts), self.coefficients, self.edges)

    @cached_property
    def doublings(self) -> Doublings:
        """Those of a constant stretch, which reach the next power of two past its duration."""
        length = past(self.stretch.duration)
        if self.run.precision is Precision.DOUBLE_DOUBLE:
            return doublings_of(self.run, self.parts, length)
        # A small matrix costs little to square in double-doubles, though its own elements are only doubles.
        precision = Precision.DOUBLE_DOUBLE if self.size <= ALWAYS_DOUBLE_DOUBLE / 2 else Precision.DOUBLE
        return doublings_of(self.run._replace(precision=precision), self._perturbed(self.parts), length)

    def _perturbed(self, parts: Complexes) -> Complexes:
        values = np.array(parts, order="C")
        self.run.perturb(values.view(float)[None], Precision.DOUBLE)
        return values


def total_map(motions: Sequence[Motion]) -> Complexes:
    """The propagator across one or more stretches that follow each other."""
    return reduce(lambda total, motion: motion.map @ total, motions[1:], motions[0].map)


def past(duration: float) -> float:
    """The next power of two above a duration."""
    return ldexp(1.0, frexp(duration)[1])


def doublings_of(run: Run, generator: Complexes, length: float) -> Doublings:
    """exp(A t) up to half of `length`, for A as a double-double. A power of two is the cheapest length."""
    size, blocks = generator.shape[-1], np.array([_realified(part) for part in generator])
    count = max(frexp(length * abs(blocks[0]).sum(axis=0).max())[1] + HALVINGS, 1)
    require_memory("A two-time correlation", 48 * (count + BASE_NODES) * blocks[0].size, "use fewer levels")

    def maps(times: Floats) -> Complexes:
        columns = Columns.identity(blocks.shape[-1], 1).take(np.tile(np.arange(size), len(times)))
        Squaring(run).exponentiate(blocks[:, None].copy(), np.zeros(0), columns, times.repeat(size))
        images = columns.x[0, 0].reshape(-1, len(times), size).swapaxes(0, 1)
        return np.array(images[:, :size] + 1j * images[:, size:] if np.iscomplexobj(generator) else images)

    times = np.ldexp(length, np.arange(-count, 0))
    return Doublings(float(times[0]), maps(times[0] * gauss_rule(BASE_NODES)[0]), maps(times))


def _realified(matrix: Complexes) -> Floats:
    """The real matrix that does the same to the real parts of a vector followed by its imaginary parts."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _product(vectors: Complexes, matrix: Complexes) -> Complexes:
    """vectors @ matrix, as one product of two matrices."""
    flat = vectors.reshape(-1, len(matrix))
    if np.iscomplexobj(flat) and not np.iscomplexobj(matrix):
        product = flat.real.copy() @ matrix + 1j * (flat.imag.copy() @ matrix)
    else:
        product = flat @ matrix
    return np.asarray(product).reshape(*vectors.shape[:-1], -1)
