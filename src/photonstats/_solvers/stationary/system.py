"""Linear systems that depend on a few settings, and the one interface of the methods that solve them."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from ..._arrays import Complexes, DoubleDoubles, Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Settings, Term, coefficients_of, matrices_of
from ..._numerics.double_double.sparse_matrix import SparseMatrix, dense_sum
from ..._numerics.linear.combination import Combination
from ..._numerics.linear.sparse_solver import Layout


class Preconditioner(Protocol):
    """An approximate inverse of the matrices of a batch."""

    def __call__(self, right_side: DoubleDoubles, rough: bool = False) -> Floats:
        """Solutions (1 or 2, size, points) for right-hand sides (2, size, points or 1).

        Two parts mean double-doubles. If `rough` is set, three digits are enough.
        """


# Solves a batch with a given preconditioner. It returns a column for each point, and flags for the good ones.
Task = Callable[["System", Preconditioner], tuple[Floats, Flags]]
# Receives some points of a sweep, and a table with a column for each of them.
Store = Callable[[Integers, Floats], None]


def gathered(produce: Callable[[Store], None]) -> Floats:
    """All the columns that `produce` hands to its store, in the order of their points."""
    found: list[tuple[Integers, Floats]] = []
    produce(lambda *batch: found.append(batch))
    points, columns = zip(*found, strict=True)
    return np.concatenate(columns, axis=1).take(np.concatenate(points).argsort(), axis=1)


class Method(NamedTuple):
    """A way to `prepare` a preconditioner for up to `batch` points. That gives None if it cannot serve.

    A point costs about `operations`. If the method knows the `poles` along a setting, it can list them. Each
    preconditioner must first recover a known vector, unless the method counts as `probed` already.
    """

    prepare: Callable[["System"], Preconditioner | None]
    operations: float
    batch: int = 1
    poles: Callable[[str], Complexes] | None = None
    probed: bool = False


class Shortcut(NamedTuple):
    """A method for a whole stretch of points, which `share` makes from a sample of them.

    Making it costs about `setup` operations, and each point then costs `operations`.
    """

    share: Callable[["System"], Method]
    setup: float
    operations: float


class UnsolvedError(Exception):
    """No method solved the system at these settings."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings


class SingularError(UnsolvedError):
    """The system was shown to be singular at these settings."""


class System:
    """The sum of `terms`, with `constraints` in place of its first rows. `at` makes a batch of points."""

    # Only a batch has these. Each of its settings is an array with one value for each point.
    settings: Settings
    points: int
    matrix: Combination

    def __init__(self, terms: tuple[Term, ...], constraints: SparseMatrix, layout: Layout) -> None:
        self.terms, self.constraints, self.layout, self.size = terms, constraints, layout, constraints.columns

    @classmethod
    def stationary(cls, generator: Generator) -> Self:
        """L with the trace for its first row. The trace is conserved, so nothing is lost."""
        return cls(generator.terms, generator.trace, Layout(generator.basis.levels, generator.levels))

    def at(self, settings: Settings) -> Self:
        """The batch of points with these settings."""
        batch = type(self)(self.terms, self.constraints, self.layout)
        batch.settings, batch.points = settings, len(next(iter(settings.values())))
        batch.matrix = Combination(
            [matrix.compiled for term in self.terms for matrix in term.matrices],
            coefficients_of(self.terms, settings, (batch.points,)),
            self.constraints.compiled,
        )
        return batch

    def select(self, points: Integers | slice) -> Self:
        """The batch of some of these points."""
        return self.at({name: values[points] for name, values in self.settings.items()})

    @property
    def first(self) -> dict[str, float]:
        """The settings of the first point."""
        return {name: float(values[0]) for name, values in self.settings.items()}

    def slope(self, swept: str) -> list[tuple[SparseMatrix, float]]:
        """The matrices that are proportional to the setting `swept`, and their factors at the first point."""
        terms = [term for term in self.terms if term.coefficients.proportional == swept]
        return list(zip(matrices_of(terms), coefficients_of(terms, self.first | {swept: 1.0}), strict=True))

    def dense(self, settings: Settings, *, parts: int = 1) -> Floats:
        """The matrix at one point, with shape (parts, size, size)."""
        matrix = dense_sum(matrices_of(self.terms), coefficients_of(self.terms, settings), parts=parts)
        matrix[:, : self.constraints.rows] = self.constraints.dense(parts=parts)
        return matrix

    def sum_of_terms(self, rows: int | None = None) -> sparse.csr_array:
        """The matrix at the first point in doubles, without the constraints: all or the leading `rows`."""
        parts = zip(matrices_of(self.terms), coefficients_of(self.terms, self.first), strict=True)
        return sparse.csr_array(reduce(add, (scale * part.rounded()[:rows] for part, scale in parts)))

    def fastest_rate(self) -> float:
        """The largest rate out of a population, at the first point."""
        rates = self.sum_of_terms(self.layout.rates).diagonal() if self.layout.rates else np.zeros(0)
        return float(abs(rates[self.constraints.rows :]).max(initial=0))
