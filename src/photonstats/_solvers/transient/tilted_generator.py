"""The tilted generator L(t) + (s - 1) J at one point of a sweep, as a sparse linear operator.

The most populated level gives up its coordinate to the trace. The trace's row of L is then exactly
zero, so no rounding can make probability leak, however long the window.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._arrays import DoubleDoubles, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import ENVELOPE, SHIFT, Settings, Term, coefficients_of, matrices_of
from ..._assembly.weighted_sums import weighted_sums
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ...physics.schedule import Shape
from .series import Series

# The operator's parts begin with these two. The matrices that the envelope multiplies follow.
UNDRIVEN, COUNTER, FIRST_DRIVEN = range(3)


@dataclass(frozen=True, eq=False)
class TiltedGenerator:
    generator: Generator
    settings: Settings
    counters: Floats
    pivot: int
    start: DoubleDoubles
    driven: tuple[Term, ...]
    # One below the other, and the largest column sum of each.
    parts: SparseMatrix
    norms: Floats
    # What a method has worked out, and can use again for another series.
    memory: dict[Any, Any] = field(default_factory=dict)
    # Of the detector, under a constant laser. Unless it starts `awake`, it is stationary, and so is `start`.
    dead_time: float = 0.0
    awake: bool = True

    @classmethod
    def of(cls, generator: Generator, settings: Settings, state: DoubleDoubles, counters: Floats) -> Self:
        """From a `state` of unit trace, counting the sum of the generator's counters with these weights."""
        driven = tuple(term for term in generator.terms if ENVELOPE in term.coefficients.settings)
        fixed = [term for term in generator.terms if ENVELOPE not in term.coefficients.settings]
        scales, varying = coefficients_of(fixed, settings), matrices_of(driven)
        matrices = [each.compiled for each in (*matrices_of(fixed), *generator.counters, *varying)]
        weights = np.zeros((FIRST_DRIVEN + len(varying), len(matrices)))
        weights[UNDRIVEN, : len(scales)] = scales
        weights[COUNTER, len(scales) : len(scales) + len(counters)] = counters
        for part in range(-len(varying), 0):
            weights[part, part] = 1
        pivot, start = int(state[0, : generator.levels, 0].argmax()), state.copy()
        start[:, pivot] = start[:, 0]
        start[:, 0, 0] = 1, 0
        arrays, norms = weighted_sums(matrices, weights, generator.levels, pivot, COUNTER)
        parts = SparseMatrix(*arrays, generator.size)
        return cls(generator, settings, counters, pivot, start, driven, parts, norms)

    @property
    def size(self) -> int:
        return self.generator.size

    def drives(self, envelope: complex) -> Floats:
        """The coefficient of each driven part, under a constant envelope."""
        return coefficients_of(self.driven, {**self.settings, ENVELOPE: envelope})

    def drives_along(self, shape: Shape, times: Floats) -> Floats:
        """The same at these times of a smooth piece."""
        settings = {**self.settings, ENVELOPE: shape(times)}
        if any(SHIFT in term.coefficients.settings for term in self.driven):
            settings[SHIFT] = shape.shift(times)
        return coefficients_of(self.driven, settings, times.shape)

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

    def blocks(self, series: Series, envelope: complex) -> DoubleDoubles:
        """The dense series at one value of the envelope, up to its last non-zero block."""
        counting = series.weights[: series.blocks - 1]
        weights = np.zeros((1 + len(counting), len(self.norms)))
        weights[0], weights[1:, COUNTER] = (1, 0, *self.drives(envelope).tolist()), counting
        return self._sums(series, weights).dense(parts=2).reshape(2, -1, self.size, self.size)

    def shifted_parts(self, series: Series) -> SparseMatrix:
        """The parts, with the real shift added to the undriven one."""
        return self._sums(series, np.eye(len(self.norms))) if series.shift else self.parts

    def natural(self, envelope: complex) -> list[sparse.csr_array]:
        """L and J in the generator's own coordinates, rounded to doubles."""
        nothing = sparse.csr_array((self.size, self.size))
        return [
            sum((scale * matrix.rounded() for matrix, scale in terms), nothing)
            for terms in self._terms(envelope)
        ]

    def products(self, envelope: complex, x: DoubleDoubles) -> DoubleDoubles:
        """L x and J x in those coordinates, and in double-doubles."""
        images = np.zeros((2, *x.shape))
        for image, terms in zip(images, self._terms(envelope), strict=True):
            for matrix, scale in terms:
                matrix.accumulate(image, x, np.full(x.shape[2], scale))
        return images

    def _terms(self, envelope: complex) -> list[list[tuple[SparseMatrix, float]]]:
        scales = self.generator.coefficients({**self.settings, ENVELOPE: envelope})
        both = (self.generator.matrices, scales), (self.generator.counters, self.counters)
        return [[term for term in zip(*each, strict=True) if term[1]] for each in both]

    def states(self, x: DoubleDoubles) -> DoubleDoubles:
        """Vectors (2, size, columns), back in the generator's own coordinates."""
        x, weights = x.copy(), np.full((1, self.generator.levels), -1.0)
        weights[0, 0] = 1
        population = (self.generator.basis.population_rows(weights) @ x)[:, 0]
        x[:, 0] = x[:, self.pivot]
        x[:, self.pivot] = population
        return x

    def _sums(self, series: Series, weights: Floats) -> SparseMatrix:
        """A sum of the parts for each row of `weights`. The first also takes each real shift, unrounded."""
        shifts = [shift.real for shift in series.shift] or [0.0]
        wide = np.zeros((len(weights), len(shifts), len(self.norms)))
        wide[:, 0], wide[0, :, COUNTER] = weights, shifts
        arrays, _ = weighted_sums([self.parts.compiled] * len(shifts), wide.reshape(len(weights), -1))
        return SparseMatrix(*arrays, self.size)
