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
from ..grid import Grid
from .choice import stationary_choice
from .sweep import sweep
from .system import Preconditioner, Store, System


class Expansion(NamedTuple):
    """l_1 .. l_order for one counter, with `weights` w_1, w_2, ..."""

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
            # Where nothing is counted, all that is left is rounding.
            source[:, 0] = 0
            if np.count_nonzero(rate[0, 0]) < points:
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
    """The count rates of these counters, then the traces that the higher orders of a filter rest on."""
    copies = generator.basis.levels // generator.levels
    if copies == len(counters) == 1:
        return generator.count_rates[counters[0]]
    traces = generator.basis.population_rows(np.eye(copies)[1:].repeat(generator.levels, axis=1))
    return SparseMatrix.stack([*(generator.count_rates[a] for a in counters), traces])


def _coincidences(generator: Generator) -> SparseMatrix:
    """tr J_b J_a rho, on which g2 rests. An iteration must not end before it is right, however faint."""
    rows = np.array(
        [
            rate.rounded().toarray()[0] / max(rate.row_norms()[0], 1e-300) @ counter.rounded()
            for rate in generator.count_rates
            for counter in generator.counters
        ]
    ).reshape(-1, generator.size)
    return SparseMatrix.from_dense(rows)


def _split_background(counter: SparseMatrix) -> tuple[SparseMatrix, float]:
    """A counter without its constant diagonal, and that. Its rounding in a source could swamp faint light."""
    diagonal = counter.indices == counter.row_of_element
    rates = counter.high[diagonal]
    if len(rates) != counter.rows or (rates != rates[0]).any() or counter.low[diagonal].any():
        return counter, 0.0
    high = np.where(diagonal, 0, counter.high)
    return SparseMatrix(counter.indptr, counter.indices, high, counter.low, counter.columns), float(rates[0])


def stationary_states(generator: Generator, grid: Grid) -> tuple[DoubleDoubles, Floats]:
    """The states (2, size, points), and a column for each of the counters' rates and the filters' moments.

    Those that are only rounding noise, as in a dark state, are exactly zero.
    """
    readout = _readout(generator, range(len(generator.counters)))
    table = np.empty((2 * generator.size + readout.rows, grid.size))
    if generator.cascade is None and generator.size >= SMALLEST_ITERATED:
        readout = SparseMatrix.stack([readout, _coincidences(generator)])

    def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
        batch = _Batch(generator, system, preconditioner, readout)
        return np.concatenate([*batch.state, batch.rates[0]]), batch.solved

    def store(points: Integers, columns: Floats) -> None:
        table[:, points] = columns[: len(table)]

    sweep(stationary_choice(generator), grid, task, store)
    return table[: 2 * generator.size].reshape(2, generator.size, grid.size), table[2 * generator.size :]


def cumulant_series(
    generator: Generator, grid: Grid, expansions: Sequence[Expansion], store: Store, *, cross: bool = False
) -> None:
    """Hand `store` a column for each point: the state's noise, the populations, then each expansion's l_k.

    The noise is relative, and 0 unless doubles have failed.
    With `cross`, each l_k is followed by tr J_b r_(k-1) for every counter b.
    """
    counters, backgrounds = range(len(generator.counters)), [0.0] * len(generator.counters)
    if any(len(counter.indices) >= generator.size for counter in generator.counters):
        light, backgrounds[:] = zip(*map(_split_background, generator.counters), strict=True)
        generator = replace(generator, counters=light)
    everything = _readout(generator, counters)
    # Which rows of `everything` each expansion follows, its own first.
    followed = [[expansion.counter, *(counters if cross else ())] for expansion in expansions]
    readouts = [everything if rows == [*counters] else _readout(generator, rows) for rows in followed]

    def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
        batch = _Batch(generator, system, preconditioner, everything)
        columns = [batch.noise, batch.state[0, : generator.levels]]
        for expansion, rows, readout in zip(expansions, followed, readouts, strict=True):
            rate = batch.rates.take([*rows, *range(len(counters), everything.rows)], axis=1)
            series = [block[0, : len(rows)] for block in batch.expand(expansion, rate, readout)]
            if any(backgrounds):
                # It only shifts the eigenvalue, by (s - 1) times its rate.
                for index, weight in enumerate(expansion.weights[: len(series)]):
                    series[index] = series[index] + weight * np.take(backgrounds, rows)[:, None]
            columns += series
        return np.concatenate(columns), batch.solved

    sweep(stationary_choice(generator), grid, task, store, linear=1 + generator.levels)
