"""Forward substitution through a filter hierarchy, which is block triangular.

Each block R_mn is one solve with the emitter's own L, shifted by the decay and rotation of its quanta:

    (L - shift_mn) R_mn = source_mn - (width / 2) (m c R_(m-1)n + n R_m(n-1) c^dagger).

`_assembly/cascade.py` derives the hierarchy.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...._arrays import Complexes, DoubleDoubles, Floats, Integers
from ...._assembly.cascade import Cascade, filter_settings
from ...._assembly.generator import Generator
from ...._numerics.linear.sparse_solver import LANES
from ..system import Method, Preconditioner, Shortcut, System
from .resolvent import PoleExpansion, Resolvent, ShiftedSolve, as_complex, as_real

# The copies m and n of the emitter that a block R_mn links.
Block = tuple[int, int]
# A batch has about this many matrix elements in all, so that it stays in cache.
_BATCH_NUMBERS = 2**16
# The time that Python spends on one block in each batch, in operations.
_BLOCK_OPERATIONS = 5e6
# The time that NumPy spends on one matrix element at each point.
_ELEMENT_OPERATIONS = 1000


class Hierarchy:
    """The blocks with m >= n that anything feeds, and the two methods that solve them in turn."""

    def __init__(self, generator: Generator, cascade: Cascade, bare: Generator) -> None:
        self._basis, self._cascade, self._bare, self._resolvent = (
            generator.basis,
            cascade,
            bare,
            Resolvent(bare),
        )
        fed = (generator.basis.position >= 0).reshape((cascade.copies, bare.levels) * 2)
        rows, columns = bare.basis.elements
        blocks = [(m, n) for m in range(cascade.copies) for n in range(m + 1)]
        self._sectors = {
            (m, n): self._resolvent.sector(seeds)
            for m, n in blocks
            if (seeds := fed[m, rows, n, columns]).any()
        }
        self._places = {block: self._locate(block) for block in self._sectors}
        self._batch = max(_BATCH_NUMBERS // generator.basis.levels**2 // LANES, 1) * LANES
        self._operations = _ELEMENT_OPERATIONS * generator.basis.levels**2

    def overhead(self, points: int) -> float:
        """The operations for each of so many points, beside those of the solves."""
        return self._operations + _BLOCK_OPERATIONS * len(self._sectors) / min(points, self._batch)

    def directly(self, sample: System, points: int, choose: Callable[[System, int], list[Method]]) -> Method:
        """The method that solves each block by the first method that `choose` gives for it."""
        shifts = self._shifts(sample)
        systems = {block: self._resolvent.system(sector) for block, sector in self._sectors.items()}
        methods = {
            block: choose(_shifted(system, sample, shifts[block]), points)[0]
            for block, system in systems.items()
        }

        def solver(batch: System, block: Block, shift: Complexes) -> ShiftedSolve:
            solve = methods[block].prepare(_shifted(systems[block], batch, shift))
            return lambda source, rough: (
                as_complex(solve(as_real(source), rough)) if solve else source * np.nan
            )

        operations = self.overhead(points) + sum(method.operations for method in methods.values())
        batch = min(self._batch, *(method.batch for method in methods.values()))
        return Method(partial(self._prepare, solver), operations, batch)

    def by_poles(self) -> Shortcut:
        """The shortcut by one pole expansion of the emitter, for points that differ only in their filters."""
        setup, each = self._resolvent.expansion_operations
        operations = self.overhead(self._batch) + 2 * each * len(self._sectors)

        def share(sample: System) -> Method:
            poles = PoleExpansion(self._bare, sample.first)
            prepare = partial(
                self._prepare, lambda _, block, shift: poles.solver(self._sectors[block], shift)
            )
            return Method(prepare, operations, self._batch, partial(locate, sample, poles), probed=True)

        def locate(sample: System, poles: PoleExpansion, swept: str) -> Complexes:
            # Each block's shift is linear in the setting, and the block is singular where that is a pole.
            ends = sample.select(np.zeros(2, int)).settings
            unit = abs(poles.values).max()
            shifts = self._shifts(sample.at({**ends, swept: np.array([0, unit])})).values()
            return np.ravel(
                [(poles.values - start) / (end - start) * unit for start, end in shifts if end != start]
            )

        return Shortcut(share, setup, operations)

    def _passbands(self, system: System) -> Floats:
        """The centres and widths, with shape (2, modes, points)."""
        named = [
            [system.settings[name] for name in filter_settings(mode.filter)] for mode in self._cascade.modes
        ]
        return np.reshape(named, (-1, 2, system.points)).swapaxes(0, 1)

    def _shifts(self, system: System) -> dict[Block, Complexes]:
        """The shift of each block at each point."""
        centers, widths = self._passbands(system)
        offsets = centers - self._cascade.laser_quanta[:, None] * system.settings["detuning"]
        decay = self._cascade.occupations @ (0.5 * widths + 1j * offsets)
        return {(m, n): decay[m] + decay[n].conj() for m, n in self._sectors}

    def _prepare(
        self, solver: Callable[[System, Block, Complexes], ShiftedSolve], system: System
    ) -> Preconditioner:
        """The forward substitution, where `solver` gives the solve for one block at its shifts."""
        cascade, levels, points = self._cascade, self._bare.levels, system.points
        shifts, half_widths = self._shifts(system), 0.5 * self._passbands(system)[1]
        solves = {block: solver(system, block, shift) for block, shift in shifts.items()}

        def feeding(blocks: dict[Block, Complexes], m: int, n: int) -> Complexes:
            """What the blocks with one quantum less on the left bring to block mn."""
            total = np.zeros((levels, levels * points), complex)
            for mode in np.flatnonzero(cascade.occupations[m]).tolist():
                k = int(cascade.lowered[m, mode])
                if (max(k, n), min(k, n)) in blocks:
                    lower = blocks[k, n] if k >= n else blocks[n, k].conj().swapaxes(0, 1)
                    scaled = lower * (cascade.occupations[m, mode] * half_widths[mode])
                    total += cascade.modes[mode].operator @ scaled.reshape(levels, -1)
            return total.reshape(levels, levels, points)

        def substitute(right_side: DoubleDoubles, rough: bool = False) -> Floats:
            blocks: dict[Block, Complexes] = {}
            x = np.zeros((1, system.size + 1, points))
            for (m, n), solve in solves.items():
                rows, columns, real, imaginary, signs = self._places[m, n]
                source = right_side[0, real] + 1j * signs * right_side[0, imaginary]
                if m > 0:
                    left = feeding(blocks, m, n)
                    source = source - left[rows, columns]
                    if n > 0:
                        source -= (left if m == n else feeding(blocks, n, m))[columns, rows].conj()
                    if self._sectors[m, n][0]:
                        # The first equation sets the trace. L conserves it, so only the shift acts on it.
                        source[0] = -source[:levels].sum(axis=0) / shifts[m, n]
                blocks[m, n] = np.zeros((levels, levels, points), complex)
                blocks[m, n][rows, columns] = solution = solve(source, rough)
                x[0, imaginary] = signs * solution.imag
                x[0, real] = solution.real
            return x[:, :-1]

        return substitute

    def _locate(self, block: Block) -> tuple[Integers, ...]:
        """The rows and columns of a block's elements, and where their real and imaginary parts are kept.

        The last array holds the signs with which the imaginary parts are kept.
        """
        levels = self._bare.levels
        rows, columns = (index[self._sectors[block]] for index in self._bare.basis.elements)
        first, second = block[0] * levels + rows, block[1] * levels + columns
        real, signs = self._basis.position[first, second], np.sign(second - first)
        return rows, columns, real, np.where(real < 0, real, real + abs(signs)), signs[:, None]


def _shifted(system: System, batch: System, shift: Complexes) -> System:
    """The `system` of one block at the points of a `batch`, each with its own shift."""
    return system.at(
        {**batch.settings, "decay": shift.real, "frequency": shift.imag, "frame": 0 * shift.real}
    )
