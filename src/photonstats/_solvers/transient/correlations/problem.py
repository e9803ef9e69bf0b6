"""What every two-time question asks for: G(t, s) = r(s) U(s, t) S(t) rho(t), for s >= t.

That G has this form is the quantum regression theorem: Lax, Phys. Rev. 129, 2342 (1963). The superoperator S
acts at the first time, and the row r reads the state at the second. For coincidences, S is a counter J and r
is tr J. For the coherence of a field c, S multiplies by c from the left and r is tr c^dagger. In both cases r
is the complex conjugate of the trace of an S, so one list of signals gives the sources and the rows.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, groupby
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Complexes, DoubleDoubles, Flags, Floats, Integers
from ...._assembly.generator import Generator
from ...._assembly.superoperator import hermitian_halves
from ...._assembly.terms import CONSTANT, ENVELOPE, Term, coefficients_of, matrices_of
from ...._assembly.weighted_sums import weighted_sums
from ...._errors import TooLargeError
from ...._numerics.approximation.curves import TERMS, Curve
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ....physics.schedule import Piece, Schedule
from ..choice import candidates
from ..methods.drive import drive_series
from ..methods.propagator import Run
from ..moments import train_state
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline

# A superoperator S, as the terms that add up to it. Each has a factor, which may be complex.
Signal = Sequence[tuple[complex, Term]]
# A NumPy array or a sparse one of SciPy.
Matrix = Any

# Up to this many unknowns, dense matrices are quicker than sparse ones.
_LARGEST_DENSE = 128
# The drives are polynomials on cells of which this many make one step of a smooth piece.
_CELLS_PER_STEP = 2
# A cell that is shorter than this share of its stretch comes from the rounding of a pulse's edge.
_SLIVER = 1e-14


class Stretch(NamedTuple):
    """One constant piece, or smooth pieces that follow each other. Its times count from its own start."""

    pieces: list[Piece]
    edges: Floats

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Stretch":
        ends = accumulate((piece.duration for piece in pieces), initial=Fraction(0))
        return cls(list(pieces), np.array(list(ends), float))

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    @property
    def smooth(self) -> bool:
        return callable(self.pieces[0].shape)

    def located(self, times: Floats) -> Iterator[tuple[int, Integers, Floats]]:
        """The number of each piece in which some `times` fall, their places, and their times within it."""
        numbers = self.edges[1:-1].searchsorted(times, "right")
        for number in np.unique(numbers).tolist():
            (places,) = np.nonzero(numbers == number)
            yield number, places, times[places] - self.edges[number]


class Problem:
    """A correlation of `signals` during a schedule, whose opening and one cycle make up the `stretches`.

    If the schedule has a cycle and no opening, and is `settled`, then that cycle has always been repeating.
    Otherwise the emitter starts as `tilted` does. Vectors hold only the coordinates that can ever be reached.
    A correlation of fields has one further row, the last, which reads their total intensity.
    """

    def __init__(
        self, tilted: TiltedGenerator, schedule: Schedule, signals: Sequence[Signal], *, settled: bool = False
    ) -> None:
        self.tilted, self.schedule, self.settled, generator = tilted, schedule, settled, tilted.generator
        opening = _stretches(schedule.opening)
        self.stretches, self.first_repeated = opening + _stretches(schedule.cycle), len(opening)
        self.of_fields = any(isinstance(factor, complex) for signal in signals for factor, _ in signal)
        self._terms = [[term for _, term in signal] for signal in signals]
        self._fixed = [term for term in generator.terms if ENVELOPE not in term.coefficients.settings]
        self._kept = np.arange(tilted.size)
        self._links = self._pattern(generator.matrices)
        self._jumps = self._pattern([each for terms in self._terms for each in matrices_of(terms)])
        seeds = (self._kept < generator.basis.levels) | (tilted.start[0, :, 0] != 0)
        (self._kept,) = closure(self._links + self._jumps, seeds, generator.basis.levels).nonzero()
        self.size = len(self._kept)
        self.trace = 1.0 * (self._kept < generator.levels)
        driven = [term for term in generator.terms if ENVELOPE in term.coefficients.settings]
        self.driven = [self._matrix(each) for each in matrices_of(driven)]
        self._sources = [
            [factor * self._matrix(each) for factor, term in signal for each in term.matrices]
            for signal in signals
        ]
        self._varies = any(ENVELOPE in term.coefficients.settings for terms in self._terms for term in terms)
        if self.of_fields:
            self._sources = [[sum(matrices)] for matrices in self._sources]
        self._rows = [np.array([self.trace @ each for each in own]).conj() for own in self._sources]

    def generator(self, piece: Piece | None) -> tuple[Matrix, Matrix]:
        """The high and low part of L during a constant piece, or for None of all that has no drive in it."""
        terms, settings = self._fixed, self.tilted.settings
        if piece is not None:
            terms, settings = list(self.tilted.generator.terms), {**settings, ENVELOPE: piece.shape}
        compiled = [matrix.compiled for matrix in matrices_of(terms)]
        (indptr, indices, high, low), _ = weighted_sums(compiled, coefficients_of(terms, settings)[None])
        first, second = (
            SparseMatrix(indptr, indices, part, 0 * low, self.tilted.size) for part in (high, low)
        )
        return self._matrix(first), self._matrix(second)

    def drives(self, stretch: Stretch, *, perturbed: bool) -> Curve:
        """The factors on the `driven` matrices along a smooth stretch. A perturbed run has other cells."""
        edges, series = [], []
        for piece, start in zip(stretch.pieces, stretch.edges, strict=False):
            # A piece of one step, such as that between two samples, is usually far shorter than it could be.
            count = _CELLS_PER_STEP * piece.steps - (piece.steps == 1) + perturbed
            even = np.arange(count + 1) / count * float(piece.duration)
            own, fitted = drive_series(self.tilted, piece, even, TERMS)
            edges.append(start + own[:-1])
            series.append(fitted[:, : len(self.driven)])
        starts = np.concatenate(edges)
        kept = np.diff(starts, append=stretch.duration) > _SLIVER * stretch.duration
        return Curve(
            np.r_[0, starts[kept][1:], stretch.duration], np.concatenate(series)[kept], stretch.edges
        )

    def sources(self, stretch: Stretch, times: Floats, states: Floats) -> Complexes:
        """S(t) times the `states` (times, size), with the shape (times, signals, size)."""
        found = [
            sum(weight * (matrix @ states.T) for weight, matrix in zip(weights, matrices, strict=True))
            for weights, matrices in zip(self._weights(stretch, times), self._sources, strict=True)
        ]
        return np.array(found).transpose(2, 0, 1)

    def rows(self, stretch: Stretch, times: Floats) -> Complexes:
        """The rows r(t), with the shape (times, rows, size). The first axis has length 1 if none varies."""
        rows = [
            weights.T @ own for weights, own in zip(self._weights(stretch, times), self._rows, strict=True)
        ]
        if self.of_fields:
            rows.append(sum(row @ matrix for row, (matrix,) in zip(rows, self._sources, strict=True)).real)
        return np.stack(rows, axis=1)

    def source_bounds(self, stretch: Stretch, states: Floats) -> Floats:
        """For each signal, the largest element that its source would have if none of its terms cancelled."""
        listed = zip(self._weights(stretch, np.zeros(1)), self._sources, strict=True)
        sizes = abs(states).max(axis=0)
        return np.array(
            [np.max(sum(abs(w) * (abs(m) @ sizes) for w, m in zip(*one, strict=True))) for one in listed]
        )

    @cached_property
    def observed(self) -> Flags:
        """The coordinates that a row or a population can ever depend on.

        Behind a filter these are few, since after the first count only one more photon needs to be followed.
        """
        seeds = np.zeros(self.tilted.size, bool)
        seeds[self._kept] = (self.trace != 0) | np.concatenate(self._rows).any(axis=0)
        needed = closure(self._links.T, seeds, self.tilted.generator.basis.levels)
        feeding = closure((self._links + self._jumps).T, seeds, self.tilted.generator.basis.levels)
        if self.of_fields or (needed == feeding)[self._kept].all():
            return np.ones(self.size, bool)
        return needed[self._kept]

    @cached_property
    def start(self) -> Floats:
        """The state at time 0. That of a settled train comes from the Floquet map of the whole generator."""
        if self.settled:
            return self.restricted(train_state(self.tilted, self.schedule, coherences=True)).ravel()
        return self.states(Columns.of(self.tilted.start, 1)).ravel()

    def timeline(self, *, perturbed: bool = False) -> Timeline:
        """The cheapest of the integrators that can take single vectors through this schedule."""
        time = sum(stretch.duration for stretch in self.stretches)
        once = Schedule([*self.schedule.opening, *self.schedule.cycle], [])
        if not (methods := candidates(self.tilted, Series(), once, time)):
            raise TooLargeError(
                f"Taking {self.size:,} unknowns through this pulse would take too long; use fewer levels."
            )
        return Timeline(Run(self.tilted, Series(), methods[0].precision, True, perturbed), methods[0], once)

    def embedded(self, vectors: Floats) -> DoubleDoubles:
        """Real vectors (count, size) as columns of all the generator's coordinates."""
        x = np.zeros((2, self.tilted.size, len(vectors)))
        x[0, self._kept] = vectors.T
        return x

    def restricted(self, x: DoubleDoubles) -> Floats:
        """The inverse of `embedded`."""
        return np.asarray(x[0, self._kept].T)

    def columns(self, vectors: Floats) -> Columns:
        """Real vectors (count, size) in the form that the integrators take."""
        return own_columns(self.tilted, self.embedded(vectors))

    def states(self, columns: Columns) -> Floats:
        """The inverse of `columns`."""
        return self.restricted(self.tilted.states(columns.x[:, 0]))

    def _weights(self, stretch: Stretch, times: Floats) -> list[Floats]:
        """For each signal, the factor on each of its matrices at each time, or at all times at once."""
        if not self._varies:
            return [np.ones((len(matrices), 1)) for matrices in self._sources]
        times = times if stretch.smooth else np.zeros(1)
        found = [np.empty((len(matrices), len(times))) for matrices in self._sources]
        for number, places, own in stretch.located(times):
            settings = self.tilted.settings_along(stretch.pieces[number].shape, own)
            for weights, terms in zip(found, self._terms, strict=True):
                weights[:, places] = coefficients_of(terms, settings, own.shape)
        return found

    def _matrix(self, matrix: SparseMatrix) -> Matrix:
        if self.tilted.size <= _LARGEST_DENSE:
            return matrix.dense()[0][self._kept[:, None], self._kept]
        return matrix.rounded()[self._kept][:, self._kept]

    def _pattern(self, matrices: Sequence[SparseMatrix]) -> Matrix:
        """A matrix that is positive wherever any of these has an element."""
        return sum(1.0 * (self._matrix(each) != 0) for each in matrices)


def own_columns(tilted: TiltedGenerator, states: DoubleDoubles) -> Columns:
    """States of any trace in the coordinates of the integrators. This is the inverse of `tilted.states`."""
    columns = Columns.of(states, 1)
    columns.x[:, 0, tilted.pivot] = states[:, 0]
    columns.x[:, 0, :1] = tilted.generator.trace @ states
    return columns


def counter_signals(generator: Generator, unit: float = 1.0) -> list[Signal]:
    """The counter of each detector, times a `unit` that keeps the product of two rates within range."""
    listed = generator.counter_terms or [(Term("counter", (each,), CONSTANT),) for each in generator.counters]
    return [[(unit, term) for term in terms] for terms in listed]


def field_signal(generator: Generator, rate: float, operator: Complexes) -> Signal:
    """The product with a field sqrt(rate) c from the left. The generator's basis must be complete."""
    halves = hermitian_halves(generator.basis, operator)
    return [
        (part * sqrt(rate), Term("field", (half,), CONSTANT))
        for part, half in zip((1, 1j), halves, strict=True)
    ]


def dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _stretches(pieces: Sequence[Piece]) -> list[Stretch]:
    found = []
    for smooth, group in groupby(pieces, lambda piece: callable(piece.shape)):
        run = list(group)
        found += [Stretch.of(run)] if smooth else [Stretch.of([piece]) for piece in run]
    return found


def closure(links: Matrix, seeds: Flags, populations: int) -> Flags:
    """The `seeds` and all that the links lead to. The two parts of a coherence stay together."""
    reached, count = seeds, -1
    while count < (count := int(reached.sum())):
        reached = reached | (links @ (1.0 * reached) != 0)
        reached[populations:] = reached[populations:].reshape(-1, 2).any(axis=1).repeat(2)
    return reached
