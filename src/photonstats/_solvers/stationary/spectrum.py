"""Spectra by the quantum regression theorem: the response of the stationary state at each frequency.

For a radiated field c,

    density = Re tr c^dagger y / pi,    (L - i offset) y = <c> rho - c rho,    elastic = |<c>|^2.

Lax, Phys. Rev. 129, 2342 (1963).
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Complexes, DoubleDoubles, Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.superoperator import hermitian_halves
from ..._assembly.terms import Settings
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ..._numerics.linear.refinement import refine
from ..._numerics.linear.sparse_solver import LANES
from ..grid import Grid
from .choice import Choice, fallbacks, general_methods, only_solving
from .linear.resolvent import PoleExpansion, Resolvent, as_complex, as_real
from .sweep import sweep
from .system import Method, Preconditioner, Shortcut, System


class Response:
    """Re tr R y, where (L - i (frequency - frame)) y = (tr S rho) rho - S rho and tr y = 0.

    The `source` is the superoperator S = S_0 + i S_1, and the `readout` is R = R_0 - i R_1. Each of their
    parts keeps matrices Hermitian, and the second parts may be left out. The generator's basis must hold all
    the elements that they reach.
    """

    def __init__(
        self, resolvent: Resolvent, source: Sequence[SparseMatrix], readout: Sequence[SparseMatrix]
    ) -> None:
        self._resolvent, self._source, levels = resolvent, source, resolvent.generator.levels
        # Re tr R y is the real part of tr R_0 y plus the imaginary part of tr R_1 y.
        traces = SparseMatrix.stack(
            [part.sum_of_rows(levels).complex_form(1, resolvent.generator.basis.levels) for part in readout]
        )
        everything = np.ones(traces.columns, bool)
        row = traces.restricted(everything, np.isin(np.arange(traces.rows), [0, 3])).sum_of_rows(len(readout))
        self._sector = resolvent.sector(np.bincount(row.indices // 2, minlength=row.columns // 2) > 0)
        self._readout = row.restricted(self._sector.repeat(2), np.ones(1, bool))
        self._system = resolvent.system(self._sector) if self._sector.any() else None

    def at(
        self,
        settings: Settings,
        state: DoubleDoubles,
        frequencies: Floats,
        frame: float = 0.0,
        floor: float = 0.0,
    ) -> tuple[Floats, complex]:
        """The response at `frequencies` in the stationary `state`, and tr S rho.

        A value below `floor` that rounding keeps from converging need only be right relative to `floor`.
        """
        generator, values, means = self._resolvent.generator, np.zeros(len(frequencies)), []
        sources = np.zeros((2, 2, generator.size, 1))
        for part, source in zip(self._source, sources, strict=False):
            means.append((part.sum_of_rows(generator.levels) @ state)[:, 0])
            part.accumulate(source, state, -np.ones(1))
            add_scaled(source, state, means[-1])
            source[:, 0] = 0
        # The source goes over to complex elements as the generator does. Its second part has the factor i.
        columns = [_column(source).complex_form(generator.basis.levels, 1) for source in sources]
        elements = np.zeros((2, 2 * generator.size, 1))
        for column, factor in zip(columns, np.eye(2), strict=True):
            column.accumulate(elements, widened(factor[:, None]), np.ones(1))
        elements = np.ascontiguousarray(elements[:, self._sector.repeat(2)])

        def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
            _, read, solved = refine(
                system.matrix, preconditioner, elements, self._readout.compiled, False, floor
            )
            return read[0], solved

        def store(points: Integers, columns: Floats) -> None:
            values[points] = columns[0]

        if (system := self._system) is not None:
            choice = Choice(
                system, general_methods, lambda: only_solving(fallbacks(system.size)), self._shortcut
            )
            grid = Grid({**settings, "decay": 0.0, "frequency": frequencies, "frame": frame})
            sweep(choice, grid, task, store, linear=0)
        return values, complex(*(mean[0, 0] for mean in means))

    def _shortcut(self, *_: object) -> Shortcut:
        """The pole expansion, which serves all frequencies from one eigen-decomposition."""
        setup, operations = self._resolvent.expansion_operations

        def prepare(poles: PoleExpansion, system: System) -> Preconditioner:
            solve = poles.solver(self._sector, 1j * (system.settings["frequency"] - system.settings["frame"]))
            return lambda right_side, rough=False: as_real(solve(as_complex(right_side), rough))

        def share(sample: System) -> Method:
            poles = PoleExpansion(self._resolvent.generator, sample.first)
            places = sample.first["frame"] - 1j * poles.values
            return Method(partial(prepare, poles), operations, 3 * LANES, lambda _: places, probed=True)

        return Shortcut(share, setup, operations)


def _column(vector: DoubleDoubles) -> SparseMatrix:
    """One vector (2, size, 1) as a matrix with one column."""
    size = vector.shape[1]
    return SparseMatrix(
        np.arange(size + 1, dtype=np.intc), np.zeros(size, np.intc), vector[0, :, 0], vector[1, :, 0], 1
    )


class Spectrum:
    """The summed spectra of independent fields, each given as (rate, c). The basis must be complete."""

    def __init__(self, generator: Generator, fields: Sequence[tuple[float, Complexes]]) -> None:
        resolvent, self._fields = Resolvent(generator), []
        for rate, operator in fields:
            parts = hermitian_halves(generator.basis, operator)
            self._fields.append((rate, Response(resolvent, parts, parts)))

    def at(
        self,
        settings: Settings,
        state: DoubleDoubles,
        frequencies: Floats,
        floor: float,
        frames: Sequence[float],
    ) -> tuple[Floats, float]:
        """The inelastic density at `frequencies`, and the elastic weight, in the stationary `state`.

        `frames` holds the frequency of each field's rotating frame.
        """
        density, elastic = np.zeros(len(frequencies)), 0.0
        for (rate, response), frame in zip(self._fields, frames, strict=True):
            values, mean = response.at(settings, state, frequencies, frame, floor * np.pi / rate)
            density, elastic = density + rate / np.pi * values, elastic + rate * abs(mean) ** 2
        return density, elastic
