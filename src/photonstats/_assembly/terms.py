"""The named terms of a generator, and how their coefficients follow from the settings of an experiment."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._arrays import Complexes, Floats
from .._numerics.double_double.sparse_matrix import SparseMatrix

# What a sweep varies, such as "detuning" or "rabi": numbers, or arrays that broadcast together.
Settings = Mapping[str, Any]
# The setting that a pulse varies in time. It may be complex, and where it is left out it is 1.
ENVELOPE = "envelope"
# What the envelope's phase adds to the detuning, -d arg f / dt. Where it is left out it is 0.
SHIFT = "shift"


class Coefficients(NamedTuple):
    """A function of the `settings` that it names, with one value for each matrix of a term.

    Where it is `proportional` to a setting, a sweep of that setting can share its work.
    """

    function: Callable[[Settings], Sequence[Any]]
    settings: frozenset[str] = frozenset()
    proportional: str | None = None

    @classmethod
    def times(cls, setting: str, modulation: Callable[[Complexes], Floats] | None = None) -> Self:
        """One setting, or its product with a real function of the envelope."""
        if modulation is None:
            return cls(lambda settings: (settings[setting],), frozenset([setting]), setting)
        return cls(
            lambda settings: (settings[setting] * modulation(settings.get(ENVELOPE, 1.0)),),
            frozenset([setting, ENVELOPE]),
            setting,
        )


CONSTANT = Coefficients(lambda settings: (1.0,))


class Term(NamedTuple):
    """sum_k coefficient_k matrices[k]. Most terms have one matrix."""

    name: str
    matrices: tuple[SparseMatrix, ...]
    coefficients: Coefficients

    def mapped(self, change: Callable[[SparseMatrix], SparseMatrix]) -> Self:
        return type(self)(self.name, tuple(map(change, self.matrices)), self.coefficients)


def matrices_of(terms: Iterable[Term]) -> tuple[SparseMatrix, ...]:
    return tuple(matrix for term in terms for matrix in term.matrices)


def coefficients_of(terms: Iterable[Term], settings: Settings, shape: tuple[int, ...] = ()) -> Floats:
    """One row for each of `matrices_of(terms)`. The settings must broadcast to `shape`."""
    values = [value for term in terms for value in term.coefficients.function(settings)]
    rows = np.empty((len(values), *shape))
    for index, value in enumerate(values):
        rows[index] = value
    return rows


def is_proportional(terms: Iterable[Term], setting: str) -> bool:
    """Whether the sum of the terms is a fixed matrix plus `setting` times another."""
    return all(
        term.coefficients.proportional == setting for term in terms if setting in term.coefficients.settings
    )
