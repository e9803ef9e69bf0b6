"""Stationary results that are such small differences that even the rounding of double-doubles shows in them.

Refinement solves the rounded equations, so it cannot see this. At risk are the rate of a nearly dark state,
and the higher cumulants behind a very narrow filter or of a state that hardly relaxes. Those are solved again
with other rounding errors, and the call warns if that changes them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._arrays import DoubleDoubles, Flags, Floats, Integers
from .._assembly.generator import Generator
from .._assembly.terms import Settings
from .._numerics.double_double.kernels import add_scaled
from .._numerics.double_double.sparse_matrix import SparseMatrix, widened
from .._numerics.linear.refinement import SUSPECT
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import Expansion, cumulant_series, stationary_states
from .._solvers.stationary.harmonic_balance import Beats
from .._solvers.stationary.system import Store, UnsolvedError
from .validity import Validity

# The relative rounding error of a double-double.
_ROUNDING = 2.0**-104
# That of a double. A cumulant below this fraction of the count rate is promised no digits of its own.
_EPSILON = 2.0**-52
# Multiplying the generator by this number, which is no power of two, changes every rounding error of a solve.
_RESCALING = 0.7
# A random change of the generator is this many rounding errors, lest it be rounded away itself.
_MAGNIFIED = 256
# A result is at risk if it may be a difference of terms that are this many times as large.
_RISKY = 1e20
# Only so many points of a sweep are solved again, those most at risk.
_POINTS_TRIED = 8
# A random change only samples the error, which may be this many times as large.
_MARGIN = 10


class Watched(Protocol):
    """What is needed here of an experiment: the points of its sweep, and where its warnings are gathered."""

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
    beats: Beats | None = None,
) -> None:
    """`cumulant_series` with a warning where digits are lost. The stored columns start with the populations.

    All expansions must have the same order. If `among` is given, only those points of the sweep are solved.
    """
    scales = _scales(generator, [each.counter for each in expansions])
    order = max((each.order for each in expansions), default=1)
    found: list[tuple[Floats, Integers, Floats, Flags]] = []

    def own(columns: Floats) -> Floats:
        """The coefficients of the series, with the shape (expansions, orders, points)."""
        rows = columns[1 + generator.levels :: 1 + cross * len(generator.counters)]
        return rows.reshape(len(expansions), order, columns.shape[1])

    def watch(points: Integers, columns: Floats) -> None:
        points, rates = points if among is None else among[points], abs((series := own(columns))[:, 0])
        risks, noise = scales / rates, columns[0]
        if order > 1 and np.count_nonzero(noise):
            # The slow relaxation that leaves noise in the state magnifies it once more in the next order.
            risks = np.maximum(risks, (noise / _ROUNDING) ** 2)
        if generator.bare is not None:
            risks = np.maximum(risks, _filter_risks(experiment, generator.bare, points, abs(series)))
        if risks.max(initial=0) > _RISKY:
            # A rate below `SUSPECT` times its scale is promised only three digits.
            risks = np.where(rates > SUSPECT * scales, risks, 0).max(axis=0)
            risky = risks > _RISKY
            found.append(
                (risks[risky], points[risky], series[..., risky], noise[risky] > _ROUNDING * _RISKY**0.5)
            )
        store(points, columns[1:])

    grid = experiment.grid if among is None else Grid(experiment.grid.at(among))
    cumulant_series(generator, grid, expansions, watch, cross=cross, beats=beats)
    if not any(len(risks) for risks, *_ in found):
        return
    risks, points, series, noisy = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    tried = np.lexsort([points, risks])[-_POINTS_TRIED:]
    points, series, again = points[tried], series[..., tried], np.zeros(series[..., tried].shape)
    grid, sizes = Grid(experiment.grid.at(points)), abs(series) + _EPSILON * abs(series[:, :1])

    def keep(places: Integers, columns: Floats) -> None:
        again[..., places] = own(columns)

    trials = (
        (_rescaled(generator), _RESCALING, 1),
        (_perturbed(generator, everywhere=bool(noisy[tried].any())), 1, _MAGNIFIED),
    )
    for changed, factor, magnification in trials:
        with suppress(UnsolvedError):
            cumulant_series(changed, grid, expansions, keep, cross=cross, beats=_faster(beats, factor))
            promised = abs(series[:, :1]) > SUSPECT * scales[..., None]
            changes = np.where(promised, abs(again / factor - series) / sizes, 0).max(axis=(0, 1))
            experiment.validity.rounding(points, _MARGIN * changes / magnification)


def watched_states(
    experiment: Watched, generator: Generator, points: Integers, order: int = 1, *, beats: Beats | None = None
) -> tuple[DoubleDoubles, Floats]:
    """`stationary_states` at these points, with a warning if cumulants up to `order` would lose digits."""
    states, rates = stationary_states(generator, Grid(experiment.grid.at(points)), beats=beats)
    scales, counts = _scales(generator, range(len(generator.counters))), abs(rates[: len(generator.counters)])
    risks = (scales / np.where(counts > SUSPECT * scales, counts, np.inf)).max(axis=0, initial=0)
    if generator.bare is not None and order > 1:
        risks = np.maximum(risks, _narrowness(experiment, generator.bare, points) / _EPSILON)
    if risks.max(initial=0) > _RISKY:
        expansions = [Expansion(index, order if generator.bare else 1) for index in range(len(counts))]
        with suppress(UnsolvedError):
            riskiest = points[risks.argsort()[-_POINTS_TRIED:]]
            watched_series(experiment, generator, expansions, lambda *_: None, among=riskiest, beats=beats)
    return states, rates


def watch_spectrum(
    experiment: Watched,
    generator: Generator,
    point: int,
    density_in: Callable[[DoubleDoubles], Floats],
    density: Floats,
    floor: float,
) -> None:
    """Warn if a spectral `density` is lost in the rounding of the stationary state that it came from.

    That can happen to the inelastic light of a very weak and distant laser, which is a tiny difference
    between all the light and the elastic line. `density_in` gives the density in a state, and `floor` is
    the density below which no digits are promised: epsilon times the count rate over the line's width.
    """
    points, sizes = np.array([point]), abs(density) + floor
    grid = Grid(experiment.grid.at(points))
    fastest = abs(generator.coefficients(grid.point(0))) @ [
        each.row_norms().max() for each in generator.matrices
    ]
    cancelled = floor / _EPSILON / sizes.max(initial=floor)
    if cancelled * fastest > _RISKY * _scales(generator, [0]).item():
        with suppress(UnsolvedError):
            changes = abs(density_in(stationary_states(_rescaled(generator), grid)[0]) - density) / sizes
            experiment.validity.rounding(points, _MARGIN * changes.max(initial=0, keepdims=True))


def _scales(generator: Generator, counters: Sequence[int]) -> Floats:
    """A column with the most that each counter's rate could be."""
    return np.array([[abs(generator.count_rates[each].high).sum()] for each in counters])


def _passbands(experiment: Watched, points: Integers) -> tuple[Floats, Floats]:
    """At each point, the width of the narrowest filter and the distance of the farthest from the laser."""
    settings = experiment.grid.at(points)
    widths = [each for name, each in settings.items() if name.startswith("width")]
    centers = np.array([each for name, each in settings.items() if name.startswith("center")])
    return np.min(widths, axis=0), abs(centers - settings["detuning"]).max(axis=0)


def _narrowness(experiment: Watched, bare: Generator, points: Integers) -> Floats:
    """The emitter's fastest rate over the width of the narrowest filter."""
    norms = np.array([matrix.row_norms()[: bare.levels].max() for matrix in bare.matrices])
    fastest = norms @ abs(bare.coefficients(experiment.grid.at(points), points.shape))
    return np.asarray(fastest / _passbands(experiment, points)[0])


def _filter_risks(experiment: Watched, bare: Generator, points: Integers, series: Floats) -> Floats:
    """By how much the cumulants behind a filter may magnify a rounding error.

    The cumulant of order k is a difference of terms like rate (rate / width)^(k - 1). The rounding of the
    emitter's rates adds to the width. And each of the 2 k - 1 steps from the field to the k-th moment of a
    distant filter keeps only the fraction width / distance of its terms.
    """
    rates, (width, distance) = series[:, :1], _passbands(experiment, points)
    powers = np.arange(series.shape[1])[:, None]
    cancelled = rates * (rates / width) ** powers / (series + _EPSILON * rates)
    loss = np.maximum(_narrowness(experiment, bare, points), (distance / width) ** (2 * powers + 1))
    return np.asarray(np.fmax.reduce(loss * cancelled, axis=1, initial=0))


def _rescaled(generator: Generator) -> Generator:
    """The generator in another unit of time. It has the same stationary state, and other rounding errors."""

    def changed(matrix: SparseMatrix) -> SparseMatrix:
        elements = np.array([matrix.high, matrix.low])[..., None]
        add_scaled(product := np.zeros(elements.shape), elements, widened(np.full(1, _RESCALING)))
        return SparseMatrix(matrix.indptr, matrix.indices, product[0, :, 0], product[1, :, 0], matrix.columns)

    return _with_matrices(generator, changed)


def _faster(beats: Beats | None, factor: float) -> Beats | None:
    """The same beats, with their frequencies multiplied by a factor."""
    if beats is None:
        return None

    def scaled(settings: Settings) -> tuple[Floats, Integers]:
        fundamental, multiples = beats(settings)
        return factor * fundamental, multiples

    return scaled


def _perturbed(generator: Generator, *, everywhere: bool) -> Generator:
    """The generator with a small random change in the elements that were rounded.

    Elements that fit in one double are exact. Changing them too, `everywhere`, imitates noisy arithmetic.
    """
    random = np.random.default_rng(0)

    def changed(matrix: SparseMatrix) -> SparseMatrix:
        rounded = (matrix.low != 0) | everywhere
        noise = _MAGNIFIED * _ROUNDING * matrix.high * rounded * random.normal(size=len(rounded))
        return SparseMatrix(matrix.indptr, matrix.indices, matrix.high, matrix.low + noise, matrix.columns)

    return _with_matrices(generator, changed)


def _with_matrices(generator: Generator, changed: Callable[[SparseMatrix], SparseMatrix]) -> Generator:
    terms = tuple(term.mapped(changed) for term in generator.terms)
    return replace(generator, terms=terms, counters=tuple(map(changed, generator.counters)))
