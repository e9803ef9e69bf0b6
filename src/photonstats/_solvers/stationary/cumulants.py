"""Stationary states, and long-time cumulants of any order from one factorisation.

Expand the leading eigenvalue of L + sum_j w_j z^j J and its eigenvector in powers of z:

    l_k = sum_j w_j tr J r_(k-j),    L r_k = sum_j (l_j - w_j J) r_(k-j),    tr r_k = 0.

With w = (1, 0, ...), z = s - 1 and k! l_k are the factorial cumulant rates. With w_j = 1 / j!,
z = ln s and they are the ordinary ones. This is Rayleigh-Schroedinger perturbation theory, reviewed by
Landi, Kewming, Mitchison and Potts, PRX Quantum 5, 020201 (2024).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import DoubleDoubles, Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ..._numerics.linear.refinement import refine
from ..._numerics.linear.sparse_solver import SMALLEST_ITERATED
from ...physics.rounding import ROUNDING
from ..grid import Grid
from .choice import stationary_choice
from .harmonic_balance import Beats, balance, truncation
from .sweep import sweep
from .system import Preconditioner, Store, System


class Expansion(NamedTuple):
    """A request for l_1 .. l_order of one counter, with the `weights` w_1, w_2, ..."""

    counter: int
    order: int
    weights: Sequence[float] = (1.0,)


class _Batch:
    """The stationary state of a batch of points, and the further solves with the same preconditioner."""

    def __init__(
        self, generator: Generator, system: System, preconditioner: Preconditioner, readout: SparseMatrix
    ) -> None:
        self.generator, self.system, self.preconditioner = generator, system, preconditioner
        unit_trace = np.zeros((2, system.size, 1))
        unit_trace[0, 0], self.noise = 1, np.zeros((1, system.points))
        self.state, self.rates, self.solved = refine(
            system.matrix, preconditioner, unit_trace, readout.compiled, True, noise=self.noise[0]
        )
        self.truncation = truncation(generator, self.state[0])[None]

    def expand(self, expansion: Expansion, rate: DoubleDoubles, readout: SparseMatrix) -> list[DoubleDoubles]:
        """l_1 .. l_order, each in the first row of a block whose other rows are the rest of `readout`."""
        counter, points = self.generator.counters[expansion.counter], self.system.points
        states, rates, eigenvalue = [self.state], [rate], [rate]
        for order in range(2, expansion.order + 1):
            source = np.zeros(self.state.shape)
            for coefficient, earlier in zip(eigenvalue, reversed(states), strict=True):
                add_scaled(source, earlier, coefficient[:, 0].copy())
            for weight, earlier in zip(expansion.weights, reversed(states), strict=False):
                counter.accumulate(source, earlier, np.zeros(points) - weight)
            # The first equation sets the trace of r_k, which is zero.
            source[:, 0] = 0
            if np.count_nonzero(rate[0, 0]) < points:
                # Where nothing is counted, the source holds only rounding errors.
                source[:, :, rate[0, 0] == 0] = 0
            polish = order < expansion.order
            x, read, solved = refine(
                self.system.matrix, self.preconditioner, source, readout.compiled, polish
            )
            self.solved &= solved
            states.append(x)
            rates.append(read)
            eigenvalue.append(read.copy())
            for weight, earlier in zip(expansion.weights[1:], rates[-2::-1], strict=False):
                add_scaled(eigenvalue[-1], earlier, np.repeat([[weight], [0.0]], points, axis=1))
        return eigenvalue


def _readout(generator: Generator, counters: Sequence[int]) -> SparseMatrix:
    """Rows that give the count rates of these counters, and then the mean quanta of any filters.

    Refinement goes on until each row is right, and the higher orders behind a filter depend on the latter.
    """
    copies = generator.basis.levels // generator.levels
    if copies == len(counters) == 1:
        return generator.count_rates[counters[0]]
    traces = generator.basis.population_rows(np.eye(copies)[1:].repeat(generator.levels, axis=1))
    return SparseMatrix.stack([*(generator.count_rates[a] for a in counters), traces])


def _coincidences(generator: Generator) -> SparseMatrix:
    """Rows that give tr J_b J_a rho. g2 depends on it, so GMRES must get it right however small it is."""
    rows = np.array(
        [
            rate.rounded().toarray()[0] / max(rate.row_norms()[0], np.finfo(float).tiny) @ counter.rounded()
            for rate in generator.count_rates
            for counter in generator.counters
        ]
    ).reshape(-1, generator.size)
    return SparseMatrix.from_dense(rows)


def _split_background(generator: Generator, counter: SparseMatrix) -> tuple[SparseMatrix, float]:
    """The counter of the light alone, and the rate of dark counts, whose rounding could swamp faint light.

    Dark counts are a constant on the diagonal. So is the intensity of a local oscillator, but that must stay,
    since it interferes with the emitter's field.
    """
    diagonal = counter.indices == counter.row_of_element
    rates = counter.high[diagonal]
    if len(rates) != counter.rows or (rates != rates[0]).any() or counter.low[diagonal].any():
        return counter, 0.0
    high = np.where(diagonal, 0, counter.high)
    light = SparseMatrix(counter.indptr, counter.indices, high, counter.low, counter.columns)
    return (counter, 0.0) if _can_be_negative(generator, light) else (light, float(rates[0]))


def _can_be_negative(generator: Generator, counter: SparseMatrix) -> bool:
    """Whether some superposition of two levels would have a negative count rate."""
    weights, levels = counter.sum_of_rows(generator.levels).dense()[0, 0], generator.basis.levels
    weights[levels:] /= 2
    roots = np.sqrt(np.maximum(weights[:levels], 0))
    bounds = (1 + ROUNDING) * np.outer(roots, roots)
    return bool((abs(generator.basis.matrix(weights)) > bounds).any())


def stationary_states(
    generator: Generator, grid: Grid, *, beats: Beats | None = None
) -> tuple[DoubleDoubles, Floats]:
    """The states (2, size, points), and a column for each of the counters' rates and the filters' quanta.

    A rate that is only rounding noise, as in a dark state, is exactly zero. Under `beats` all are means over
    a period.
    """
    size, counters = generator.size, range(len(generator.counters))
    table = np.empty((2 * size + _readout(generator, counters).rows, grid.size))

    def solve(generator: Generator, grid: Grid, store: Store) -> None:
        readout = _readout(generator, counters)
        rows = readout.rows
        if generator.cascade is None and generator.size >= SMALLEST_ITERATED:
            readout = SparseMatrix.stack([readout, _coincidences(generator)])

        def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
            batch = _Batch(generator, system, preconditioner, readout)
            columns = [batch.truncation, *batch.state[:, :size], batch.rates[0, :rows]]
            return np.concatenate(columns), batch.solved

        sweep(stationary_choice(generator), grid, task, store)

    def store(points: Integers, columns: Floats) -> None:
        table[:, points] = columns

    balance(generator, grid, beats, solve, store, unchecked=2 * size)
    return table[: 2 * size].reshape(2, size, grid.size), table[2 * size :]


def cumulant_series(
    generator: Generator,
    grid: Grid,
    expansions: Sequence[Expansion],
    store: Store,
    *,
    cross: bool = False,
    beats: Beats | None = None,
) -> None:
    """Hand `store` a column for each point: the state's noise, the populations, then each expansion's l_k.

    The noise is the relative error that rounding leaves. It is 0 unless the methods in doubles have failed.
    With `cross`, each l_k is followed by tr J_b r_(k-1) for every counter b. Under `beats` all are means over
    a period.
    """
    counters, backgrounds = range(len(generator.counters)), [0.0] * len(generator.counters)
    if any(len(counter.indices) >= generator.size for counter in generator.counters):
        light, backgrounds[:] = zip(
            *(_split_background(generator, J) for J in generator.counters), strict=True
        )
        generator = replace(generator, counters=light)
    # The counters whose rates each expansion reads, its own first.
    followed = [[expansion.counter, *(counters if cross else ())] for expansion in expansions]

    def solve(generator: Generator, grid: Grid, store: Store) -> None:
        everything = _readout(generator, counters)
        readouts = [everything if rows == [*counters] else _readout(generator, rows) for rows in followed]

        def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
            batch = _Batch(generator, system, preconditioner, everything)
            columns = [batch.truncation, batch.noise, batch.state[0, : generator.levels]]
            for expansion, rows, readout in zip(expansions, followed, readouts, strict=True):
                rate = batch.rates.take([*rows, *range(len(counters), everything.rows)], axis=1)
                series = [block[0, : len(rows)] for block in batch.expand(expansion, rate, readout)]
                if any(backgrounds):
                    # Dark counts only add (s - 1) times their rate to the eigenvalue.
                    for index, weight in enumerate(expansion.weights[: len(series)]):
                        series[index] = series[index] + weight * np.take(backgrounds, rows)[:, None]
                columns += series
            return np.concatenate(columns), batch.solved

        sweep(stationary_choice(generator), grid, task, store, linear=2 + generator.levels)

    balance(generator, grid, beats, solve, store, unchecked=1 + generator.levels)
