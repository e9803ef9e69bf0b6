"""Propagation through a smooth stretch of a pulse, on a mesh that is refined until it resolves it."""

from collections.abc import Callable

import numpy as np

from .._arrays import Complexes, Floats, Integers
from .._assembly.split_matrix import paired
from .._errors import ConvergenceError
from .._progress import progress
from .._threads import checkpoint
from .collocation import Collocation
from .dynamics import Columns, add_pairs
from .ladder import Ladder

Shape = Callable[[Floats], Floats]

# What a step may leave unresolved, relative to the largest size of that kind of coordinate. The
# error at the ends of steps is far smaller still.
_TOLERANCE = 2e-9
# No kind of coordinate is held to less than this share of the largest driven one.
_FAINTEST = 1e-6
_MAX_SPLIT = 6
# Refinement gives up beyond this many extra steps times unknowns, or at steps too short to place.
_MAX_WORK = 1_000_000
_SHORTEST_STEP = 1e-14


class Stepper:
    """With `coherences`, every coordinate is resolved; without, only what can reach the counts."""

    def __init__(self, ladder: Ladder, *, coherences: bool) -> None:
        dynamics, series = ladder.dynamics, ladder.series
        self._twin, self._imaginary = ladder.twin, series.imaginary
        self._trace_only = series.top_rows(dynamics.size) < dynamics.size
        undriven, *self._counting = self._doubles(
            ladder.perturbed(dynamics.matrices(series, 0.0), paired=False)[0]
        )
        self._collocation = Collocation(undriven, dynamics.field[0])
        # A coordinate that turns fast reaches the others only in proportion to coupling over frequency.
        self._coupling = self._collocation.field_norm + abs(dynamics.counter[0]).max()
        self._frequencies = np.where(coherences | (dynamics.counter[0, 0] != 0), 0, abs(undriven).max(axis=1))
        basis, levels = dynamics.generator.basis, dynamics.generator.levels
        kind = 2 * (np.arange(basis.levels) // levels) + basis.excited
        of_element = kind[basis.first] * (kind.max() + 1) + kind[basis.second]
        kinds = np.concatenate([of_element[: basis.levels], of_element[basis.levels :].repeat(2)])
        kinds[dynamics.pivot], kinds[0] = kinds[0], 0
        self._same_kind = np.unique(kinds)[:, None] == kinds

    def _doubles(self, blocks: Floats) -> Complexes:
        return blocks[:1] + 1j * blocks[1:] if self._imaginary else blocks

    def evolve(
        self,
        shape: Shape,
        longest_step: float,
        columns: Columns,
        times: Floats,
        origins: Integers,
        guides: Floats | None,
    ) -> Columns:
        """The columns `origins` after `times`. The mesh follows the combinations `guides` of them, or all."""
        end = times.max()
        # A twin steps differently, so that it also tests the mesh.
        panels = int(np.ceil(end / longest_step * (1 - 1e-9))) + self._twin
        mesh = np.union1d(np.linspace(0, end, panels + 1), times)
        x = self._doubles(columns.x[0])
        tested, allowed = x if guides is None else x @ guides, len(mesh) + _MAX_WORK // x.shape[1]
        while True:
            changes, errors = self._march(shape, mesh, tested, times, origins if guides is None else None)
            if (errors <= 1).all():
                break
            pieces = np.ceil(1.2 * errors ** (1 / len(self._collocation.rule.nodes))).clip(2, _MAX_SPLIT)
            pieces = np.where(errors <= 1, 1, pieces).astype(int)
            if pieces.sum() > allowed or (np.diff(mesh)[pieces > 1] < _SHORTEST_STEP * end).any():
                raise ConvergenceError(
                    f"The pulse was not resolved in {allowed:,} steps: coherences ring far "
                    "faster than its envelope "
                    "changes. Start it gently, from a state without such coherences, or "
                    "use square pulses, which are exact."
                )
            places = np.concatenate([[0], pieces.cumsum()])
            mesh = np.interp(np.arange(places[-1] + 1), places, mesh)
        if guides is not None:
            changes, _ = self._march(shape, mesh, x, times, origins)
        result = columns.take(origins)
        add_pairs(
            result.x, paired(np.concatenate([changes.real, changes.imag]) if self._imaginary else changes)
        )
        return result

    def _march(
        self, shape: Shape, mesh: Floats, start: Complexes, times: Floats, origins: Integers | None
    ) -> tuple[Complexes, Floats]:
        """The changes of the columns `origins` at `times`, and each step's error in tolerances."""
        rule, steps = self._collocation.rule, np.diff(mesh)
        drives = shape(mesh[:-1, None] + steps[:, None] * rule.nodes)
        order = np.argsort(times)
        bounds = np.searchsorted(times[order], mesh, "right")
        results = np.zeros((*start.shape[:2], len(times)), start.dtype)
        # Changes are summed apart from the start, so that a slow one keeps its digits.
        change, largest = np.zeros_like(start), abs(start).max(axis=2)
        defects = np.zeros((len(steps), *largest.shape))
        with progress(len(steps), "stepping") as advance:
            for index, step in enumerate(steps):
                checkpoint()
                x = start + change
                stages = self._step(step, drives[index], x)
                if not np.isfinite(stages).all():
                    return results, np.where(np.arange(len(steps)) == index, np.inf, 0)
                change += stages[:, -1]
                np.maximum(largest, abs(x[:, None] + stages).max(axis=(1, 3)), out=largest)
                defects[index] = (
                    abs(rule.defect @ stages.reshape(*stages.shape[:2], -1)).reshape(x.shape).max(axis=2)
                )
                if origins is not None and bounds[index] < bounds[index + 1]:
                    due = order[bounds[index] : bounds[index + 1]]
                    results[:, :, due] = change[:, :, origins[due]]
                advance()
        if self._trace_only:
            largest[-1, 1:] = 0
        by_kind = (largest[:, None] * self._same_kind).max(axis=2)
        floor = np.maximum(_FAINTEST * by_kind[:, 1:].max(axis=1, keepdims=True, initial=0), 1e-280)
        scale = np.maximum(by_kind, floor) @ self._same_kind
        reach = (len(rule.nodes) / steps + self._coupling)[:, None]
        weights = reach / np.maximum(self._frequencies, reach)
        return results, (defects * weights[:, None] / scale).max(axis=(1, 2)) / _TOLERANCE

    def _step(self, step: float, drives: Floats, x: Complexes) -> Complexes:
        """The changes of every block at every stage. Each block is a source for those above it."""
        collocation = self._collocation
        solve = collocation.solver(step, drives)
        stages = np.zeros((len(x), len(drives), *x.shape[1:]), x.dtype)
        values: list[Complexes] = []
        for block in range(len(x)):
            top = self._trace_only and block == len(x) - 1
            rows = slice(1 if top else None)
            source = sum(
                matrix[rows] @ lower for matrix, lower in zip(self._counting, reversed(values), strict=False)
            )
            if top:
                stages[block, :, 0] = step * collocation.rule.integral @ np.asarray(source)[:, 0]
            else:
                stages[block] = solve(collocation.slopes(drives, x[block]) + source)
                values.append(x[block] + stages[block])
        return stages
