"""The tilted generator L(t) + (s - 1) J(t) at one point of a sweep, as a sparse linear operator.

The trace takes the place of the largest population among the coordinates. The trace's row of L is then
exactly zero, so no rounding can make probability leak, however long the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._arrays import DoubleDoubles, Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import (
    CONSTANT,
    ENVELOPE,
    ENVELOPE_SLOPE,
    Settings,
    Term,
    coefficients_of,
    matrices_of,
)
from ..._assembly.weighted_sums import weighted_sums
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ...physics.detector_states import IDEAL, DetectorStates
from ...physics.shapes import Level, Smooth
from .series import Series

# The operator is a sum of parts. This one is all of L that never changes.
UNDRIVEN = 0
# This one is the counter J, if that is constant.
COUNTER = 1
# From this one on, each part has a coefficient that follows the schedule.
FIRST_DRIVEN = 2


@dataclass(frozen=True, eq=False)
class TiltedGenerator:
    """The operator and its initial state, in its own coordinates.

    A `start` with several columns makes it a batch of points, of which each has its own column. The settings
    that differ among them have the shape (points, 1). Only scaling and squaring takes a batch.
    """

    generator: Generator
    settings: Settings
    # The weight of each of the generator's counters in J.
    counters: Floats
    # The level whose coordinate the trace has taken.
    pivot: int
    start: DoubleDoubles
    # The terms that follow the schedule: those of L, and then those of J.
    driven: tuple[Term, ...]
    # The parts one below the other, the largest column sum of each, and whether each belongs to J.
    parts: SparseMatrix
    norms: Floats
    counting: Flags
    # What a method has worked out, and can use again for another series.
    memory: dict[Any, Any] = field(default_factory=dict)
    # The dead time and traps of the detector, which only a constant laser and a constant counter may have.
    detector: DetectorStates = IDEAL

    @classmethod
    def of(
        cls,
        generator: Generator,
        settings: Settings,
        state: DoubleDoubles,
        counters: Floats,
        *,
        pivot: int | None = None,
    ) -> Self:
        """The operator that counts with these weights of the counters, from a `state` of unit trace.

        By default the pivot is the fullest level of that state.
        """
        swept = [name for name, value in settings.items() if np.ndim(value)] if state.shape[2] > 1 else []
        fixed, driven = _by_variation(generator.terms, swept)
        scales = coefficients_of(fixed, settings)
        # Each entry is a matrix, the part that it goes to, and its weight there.
        entries = [
            (matrix, UNDRIVEN, scale) for matrix, scale in zip(matrices_of(fixed), scales, strict=True)
        ]
        varying = [(matrix, 1.0) for matrix in matrices_of(driven)]
        first_counting = FIRST_DRIVEN + len(varying)
        for terms, weight in _counter_terms(generator, counters):
            constant, changing = _by_variation(terms)
            entries += [(matrix, COUNTER, weight) for matrix in matrices_of(constant)]
            varying += [(matrix, weight) for matrix in matrices_of(changing)]
            driven += changing
        entries += [(matrix, part, weight) for part, (matrix, weight) in enumerate(varying, FIRST_DRIVEN)]
        weights = np.zeros((FIRST_DRIVEN + len(varying), len(entries)))
        for column, (_, part, weight) in enumerate(entries):
            weights[part, column] = weight
        traced, counting = [COUNTER, *range(first_counting, len(weights))], np.zeros(len(weights), bool)
        counting[traced] = True
        pivot = int(state[0, : generator.levels].sum(axis=1).argmax()) if pivot is None else pivot
        start = state.copy()
        start[:, pivot] = start[:, 0]
        start[0, 0], start[1, 0] = 1, 0
        matrices = [matrix.compiled for matrix, _, _ in entries]
        arrays, norms = weighted_sums(matrices, weights, generator.levels, pivot, traced)
        parts = SparseMatrix(*arrays, generator.size)
        return cls(generator, settings, counters, pivot, start, driven, parts, norms, counting)

    @property
    def size(self) -> int:
        return self.generator.size

    @property
    def points(self) -> int:
        return int(self.start.shape[2])

    @property
    def counter_varies(self) -> bool:
        """Whether a gate or a local oscillator makes J follow the schedule."""
        return len(self.counting) > FIRST_DRIVEN and bool(self.counting[-1])

    def drives(self, envelope: Level) -> Floats:
        """The coefficient of each driven part during a constant piece. A batch has one for each point."""
        settings = {**self.settings, ENVELOPE: envelope}
        if self.points == 1:
            return coefficients_of(self.driven, settings)
        return coefficients_of(self.driven, settings, (self.points, 1))[..., 0]

    def drives_along(self, shape: Level | Smooth, times: Floats) -> Floats:
        """The same at these times of any piece, which run along the further axes."""
        return coefficients_of(self.driven, self.settings_along(shape, times), times.shape)

    def settings_along(self, shape: Level | Smooth, times: Floats) -> Settings:
        """The settings at these times of a piece."""
        if not callable(shape):
            return {**self.settings, ENVELOPE: shape}
        settings = {**self.settings, ENVELOPE: shape(times)}
        if any(ENVELOPE_SLOPE in term.coefficients.settings for term in self.driven):
            settings[ENVELOPE_SLOPE] = shape.derivative(times)
        return settings

    @cached_property
    def rate_rows(self) -> SparseMatrix:
        """For each matrix J_k of the counters that have a weight, the functional x -> tr J_k x."""
        listed = _counter_terms(self.generator, self.counters)
        rows = [each.sum_of_rows(self.generator.levels) for terms, _ in listed for each in matrices_of(terms)]
        return SparseMatrix.stack(rows) if rows else SparseMatrix.empty(0, self.size)

    def rate_weights(self, shape: Level | Smooth, times: Floats) -> Floats:
        """The factor of each of `rate_rows` in the count rate, at these times of a piece.

        For a batch, the times must have the shape (points, times).
        """
        settings, listed = self.settings_along(shape, times), _counter_terms(self.generator, self.counters)
        rows = [weight * coefficients_of(terms, settings, times.shape) for terms, weight in listed]
        return np.concatenate([np.zeros((0, *times.shape)), *rows])

    def rate(self, shape: Level | Smooth, times: Floats, states: DoubleDoubles) -> Floats:
        """The count rate tr J(t) x at these times of a piece. Each has its own column of the `states`."""
        return np.asarray(((self.rate_rows @ states)[0] * self.rate_weights(shape, times)).sum(axis=0))

    @cached_property
    def kinds(self) -> Integers:
        """A label for each coordinate of the generator, shared by those that tend to be of one size."""
        basis = self.generator.basis
        manifold = np.unique(basis.excited, return_inverse=True)[1]
        manifold += (manifold.max() + 1) * (np.arange(basis.levels) // self.generator.levels)
        ends = np.sort([manifold[basis.first], manifold[basis.second]], axis=0)
        labels = np.unique(ends[0] * basis.levels + ends[1], return_inverse=True)[1]
        return np.concatenate([labels[: basis.levels], labels[basis.levels :].repeat(2)])

    @cached_property
    def own_kinds(self) -> Integers:
        """The same for this operator's coordinates. The trace has the size of the first kind."""
        kinds = self.kinds.copy()
        kinds[self.pivot], kinds[0] = kinds[0], 0
        return kinds

    def part_weights(self, series: Series, envelope: Level) -> Floats:
        """The weights of the parts in each block of the series, with no tilt, as (blocks, parts, points)."""
        return series.by_block(*self._scales(envelope))

    def blocks(self, series: Series, envelope: Level) -> DoubleDoubles:
        """The series' dense matrices during a constant piece, up to the last that is not zero."""
        scales, counter = (each[:, 0] for each in self._scales(envelope))
        sums = self._sums(series, series.by_block(scales, counter), counter)
        return sums.dense(parts=2).reshape(2, -1, self.size, self.size)

    def _scales(self, envelope: Level) -> tuple[Floats, Floats]:
        """The weights of the parts in L and in J, as (parts, points)."""
        scales = np.ones((len(self.norms), self.points))
        scales[FIRST_DRIVEN:] = self.drives(envelope).reshape(-1, self.points)
        counter = scales * self.counting[:, None]
        return scales - counter, counter

    def tilted_parts(self, series: Series) -> SparseMatrix:
        """The parts, with the real tilt times the constant counter added to the undriven one."""
        if not series.tilt:
            return self.parts
        each = np.eye(len(self.norms))
        return self._sums(series, each, each[COUNTER])

    def natural(self, envelope: Level) -> list[sparse.csr_array]:
        """L and J in the generator's own coordinates, rounded to doubles."""
        nothing = sparse.csr_array((self.size, self.size))
        return [
            sum((scale * matrix.rounded() for matrix, scale in terms), nothing)
            for terms in self._terms(envelope)
        ]

    def products(self, envelope: Level, x: DoubleDoubles) -> DoubleDoubles:
        """L x and J x in those coordinates, and in double-doubles."""
        images = np.zeros((2, *x.shape))
        for image, terms in zip(images, self._terms(envelope), strict=True):
            for matrix, scale in terms:
                matrix.accumulate(image, x, np.full(x.shape[2], scale))
        return images

    def _terms(self, envelope: Level) -> list[list[tuple[SparseMatrix, float]]]:
        """The matrices of L and those of J, each with its factor."""
        settings = {**self.settings, ENVELOPE: envelope}
        both = (
            (self.generator.matrices, self.generator.coefficients(settings)),
            (self.generator.at(settings).counters, self.counters),
        )
        return [[term for term in zip(*each, strict=True) if term[1]] for each in both]

    def states(self, x: DoubleDoubles) -> DoubleDoubles:
        """Vectors (2, size, columns), back in the generator's own coordinates."""
        x = x.copy()
        population = (self.generator.remaining_population @ x)[:, 0]
        x[:, 0] = x[:, self.pivot]
        x[:, self.pivot] = population
        return x

    def _sums(self, series: Series, weights: Floats, counter: Floats) -> SparseMatrix:
        """A sum of the parts for each row of `weights`.

        The first sum also gains the real tilt times the sum with the weights `counter`. The terms of that
        tilt are added one by one, so that none is lost to rounding.
        """
        tilts = [tilt.real for tilt in series.tilt]
        wide = np.zeros((len(weights), 1 + len(tilts), len(self.norms)))
        wide[:, 0] = weights
        for place, tilt in enumerate(tilts, 1):
            wide[0, place] = tilt * counter
        arrays, _ = weighted_sums([self.parts.compiled] * wide.shape[1], wide.reshape(len(weights), -1))
        return SparseMatrix(*arrays, self.size)


def _by_variation(
    terms: tuple[Term, ...], swept: Sequence[str] = ()
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The terms that never change, and those that follow the schedule or one of the `swept` settings."""
    varying = ENVELOPE, *swept
    return (
        tuple(term for term in terms if term.coefficients.settings.isdisjoint(varying)),
        tuple(term for term in terms if not term.coefficients.settings.isdisjoint(varying)),
    )


def _counter_terms(generator: Generator, weights: Floats) -> list[tuple[tuple[Term, ...], float]]:
    """The terms of each counter that has a weight, and that weight."""
    each = generator.counter_terms or [(Term("counter", (one,), CONSTANT),) for one in generator.counters]
    return [(terms, weight) for terms, weight in zip(each, weights, strict=True) if weight]
