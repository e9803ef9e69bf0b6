"""The named terms of a generator, and how their coefficients follow from the settings of an experiment."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._arrays import Complexes, Floats
from .._numerics.double_double.sparse_matrix import SparseMatrix
from ..physics.shapes import Levels

# What a sweep varies, such as "detuning" or "rabi": numbers, or arrays that broadcast together.
Settings = Mapping[str, Any]
# The setting that varies in time. Its value is the envelope of every laser, which may be complex, or else
# `Levels`. Where it is left out, all lasers are fully on and all gates are open.
ENVELOPE = "envelope"
# The time derivative of the envelopes, in the same form. Where it is left out it is 0.
ENVELOPE_SLOPE = "envelope slope"


def of_laser(value: Any, laser: int) -> Any:
    """One laser's share of a value of `ENVELOPE` or `ENVELOPE_SLOPE`."""
    return value.envelopes[laser] if isinstance(value, Levels) else value


def envelope_of(settings: Settings, laser: int) -> Any:
    return of_laser(settings.get(ENVELOPE, 1.0), laser)


def is_open(settings: Settings, detector: int) -> bool:
    """Whether the gate of the detector with this number is open."""
    value = settings.get(ENVELOPE)
    return value.gates[detector] if isinstance(value, Levels) and value.gates else True


class Coefficients(NamedTuple):
    """A function of the `settings` that it names, with one value for each matrix of a term.

    If it is `proportional` to one of them, a sweep of that setting can share work among its points.
    """

    function: Callable[[Settings], Sequence[Any]]
    settings: frozenset[str] = frozenset()
    proportional: str | None = None

    @classmethod
    def times(
        cls, setting: str, modulation: Callable[[Complexes], Floats] | None = None, laser: int = 0
    ) -> Self:
        """One setting, or its product with a real function of the envelope of a laser."""
        if modulation is None:
            return cls(lambda settings: (settings[setting],), frozenset([setting]), setting)
        return cls(
            lambda settings: (settings[setting] * modulation(envelope_of(settings, laser)),),
            frozenset([setting, ENVELOPE]),
            setting,
        )


CONSTANT = Coefficients(lambda settings: (1.0,))


class Term(NamedTuple):
    """A sum of matrices, each times its coefficient. Most terms have only one matrix."""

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
