"""Stationary results that are such small differences that the generator's own rounding shows in them.

Refinement solves the rounded equations, so it cannot see this. At risk are the rate of a nearly dark state,
and the higher cumulants behind a very narrow filter or of a state that hardly relaxes. Those are solved again
with the generator changed by its rounding error, and the call warns if that changes them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._arrays import DoubleDoubles, Flags, Floats, Integers
from .._assembly.generator import Generator
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .._numerics.linear.refinement import SUSPECT
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import Expansion, cumulant_series, stationary_states
from .._solvers.stationary.system import Store, UnsolvedError
from .validity import Validity

_ROUNDING, _EPSILON = 2.0**-104, 2.0**-52
# The change is magnified, and its effect scaled back, so that it is not itself rounded away.
_MAGNIFIED = 256
# A result is tried again if it may be a difference of terms so many times as large, at so many points.
_RISKY, _POINTS_TRIED = 1e20, 8
# One perturbation only samples the error, which may be so many times as large.
_MARGIN = 10


class Watched(Protocol):
    """An experiment: the points of its sweep, and where its doubts are gathered."""

    grid: Grid
    validity: Validity


def watched_series(
    experiment: Watched,
    generator: Generator,
    expansions: Sequence[Expansion],
    store: Store,
    *,
    cross: bool = False,
    among: Integers | None = None,
) -> None:
    """As `cumulant_series`, without the noise, for expansions of one order. `among` picks points."""
    scales = _scales(generator, [each.counter for each in expansions])
    order = max((each.order for each in expansions), default=1)
    found: list[tuple[Floats, Integers, Floats, Flags]] = []

    def own(columns: Floats) -> Floats:
        """Expansions, orders, points."""
        rows = columns[1 + generator.levels :: 1 + cross * len(generator.counters)]
        return rows.reshape(len(expansions), order, columns.shape[1])

    def watch(points: Integers, columns: Floats) -> None:
        points, rates = points if among is None else among[points], abs((series := own(columns))[:, 0])
        risks, noise = scales / rates, columns[0]
        if order > 1 and np.count_nonzero(noise):
            # The relaxation that leaves noise in the state magnifies it once more in the next order.
            risks = np.maximum(risks, (noise / _ROUNDING) ** 2)
        if generator.bare is not None:
            risks = np.maximum(risks, _filter_risks(experiment, generator.bare, points, abs(series)))
        if risks.max(initial=0) > _RISKY:
            # A fainter rate is promised only three digits.
            risks = np.where(rates > SUSPECT * scales, risks, 0).max(axis=0)
            risky = risks > _RISKY
            found.append(
                (risks[risky], points[risky], series[..., risky], noise[risky] > _ROUNDING * _RISKY**0.5)
            )
        store(points, columns[1:])

    grid = experiment.grid if among is None else Grid(experiment.grid.at(among))
    cumulant_series(generator, grid, expansions, watch, cross=cross)
    if not any(len(risks) for risks, *_ in found):
        return
    risks, points, series, noisy = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    tried = np.lexsort([points, risks])[-_POINTS_TRIED:]
    points, series, again = points[tried], series[..., tried], np.zeros(series[..., tried].shape)

    def keep(places: Integers, columns: Floats) -> None:
        again[..., places] = own(columns)

    try:
        changed = _perturbed(generator, everywhere=bool(noisy[tried].any()))
        cumulant_series(changed, Grid(experiment.grid.at(points)), expansions, keep, cross=cross)
    except UnsolvedError:
        return
    changes = abs(again - series) / _MAGNIFIED / (abs(series) + _EPSILON * abs(series[:, :1]))
    errors = _MARGIN * np.where(abs(series[:, :1]) > SUSPECT * scales[..., None], changes, 0).max(axis=(0, 1))
    experiment.validity.rounding(points, errors)


def watched_states(
    experiment: Watched, generator: Generator, points: Integers, order: int = 1
) -> tuple[DoubleDoubles, Floats]:
    """As `stationary_states`, at these points. Cumulants up to `order` will inherit the states' rounding."""
    states, rates = stationary_states(generator, Grid(experiment.grid.at(points)))
    scales, counts = _scales(generator, range(len(generator.counters))), abs(rates[: len(generator.counters)])
    risks = (scales / np.where(counts > SUSPECT * scales, counts, np.inf)).max(axis=0, initial=0)
    if generator.bare is not None and order > 1:
        risks = np.maximum(risks, _narrowness(experiment, generator.bare, points) / _EPSILON)
    if risks.max(initial=0) > _RISKY:
        expansions = [Expansion(index, order if generator.bare else 1) for index in range(len(counts))]
        with suppress(UnsolvedError):
            riskiest = points[risks.argsort()[-_POINTS_TRIED:]]
            watched_series(experiment, generator, expansions, lambda *_: None, among=riskiest)
    return states, rates


def _scales(generator: Generator, counters: Sequence[int]) -> Floats:
    """A column with the most that each counter's rate could be."""
    return np.array([[abs(generator.count_rates[each].high).sum()] for each in counters])


def _narrowness(experiment: Watched, bare: Generator, points: Integers) -> Floats:
    """The fastest rate over the width of the narrowest filter."""
    norms = np.array([matrix.row_norms()[: bare.levels].max() for matrix in bare.matrices])
    fastest = norms @ abs(bare.coefficients(experiment.grid.at(points), points.shape))
    return np.asarray(fastest / _width(experiment, points))


def _width(experiment: Watched, points: Integers) -> Floats:
    settings = experiment.grid.at(points)
    return np.asarray(np.min([each for name, each in settings.items() if name.startswith("width")], axis=0))


def _filter_risks(experiment: Watched, bare: Generator, points: Integers, series: Floats) -> Floats:
    """Rounding adds to a filter's width, and order k cancels terms like rate (rate / width)^(k - 1)."""
    rates, width = series[:, :1], _width(experiment, points)
    terms = rates * (rates / width) ** np.arange(series.shape[1])[:, None]
    cancelled = np.fmax.reduce(terms / (series + _EPSILON * rates), axis=1, initial=0)
    return np.asarray(_narrowness(experiment, bare, points) * cancelled)


def _perturbed(generator: Generator, *, everywhere: bool) -> Generator:
    """Elements that fit in one double were not rounded. Changing them too models noisy arithmetic."""
    random = np.random.default_rng(0)

    def changed(matrix: SparseMatrix) -> SparseMatrix:
        rounded = (matrix.low != 0) | everywhere
        noise = _MAGNIFIED * _ROUNDING * matrix.high * rounded * random.normal(size=len(rounded))
        return SparseMatrix(matrix.indptr, matrix.indices, matrix.high, matrix.low + noise, matrix.columns)

    terms = tuple(term.mapped(changed) for term in generator.terms)
    return replace(generator, terms=terms, counters=tuple(map(changed, generator.counters)))
