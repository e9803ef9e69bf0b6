"""Tables from which the no-count propagator between any two times is a product of a few matrices.

A time is a whole number of units and a phase in [0, 1). The unit is the period of a train, or else the tick.

- Under a constant drive, exp(L0 t) is a product over the digits of t. A digit table holds the propagator of
  every digit in every place. It comes from scaling and squaring in double-doubles, so it needs no
  eigenvectors, and neither stiffness nor a defective generator matters.
- A smooth piece is cut into cells. In each, the propagator U(s) from its start and the inverse of that are
  Chebyshev series, and U(b) U(a)^-1 leads from a to b.
- A binary tree holds the products of whole segments, which are cells or constant pieces. Its root is the
  Floquet map, whose digit table crosses whole periods.

Each matrix has a logarithm beside it, so that the longest wait does not underflow.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, islice
from math import ceil, frexp, ldexp, log
from typing import NamedTuple

import numpy as np

from ..._arrays import DoubleDoubles, Floats
from ..._numerics.approximation.chebyshev import transform
from ..._numerics.double_double.sparse_matrix import widened
from ..._runtime.limits import require_memory
from ..._runtime.progress import progress
from ..._runtime.threads import checkpoint
from ..._solvers.transient.methods.drive import driving_rate
from ..._solvers.transient.methods.propagator import Precision, Run, to_the_end
from ..._solvers.transient.methods.radau import Radau, radau_operations
from ..._solvers.transient.methods.squaring import Squaring
from ..._solvers.transient.methods.squaring_kernels import taylor
from ..._solvers.transient.methods.taylor import Taylor
from ..._solvers.transient.series import Columns, Series
from ..._solvers.transient.tilted_generator import FIRST_DRIVEN, TiltedGenerator
from ...physics.schedule import Piece, split
from .lanes import LANES, aligned
from .no_count import NoCount
from .table_kernels import Tables

_NO_COUNT = Series.at(-1.0)
# Phases are followed to this many binary places of the inverse pace.
ALL_PLACES = 44
# One place of a digit table should fit into the processor's cache, and be used more often than it has digits.
_PLACE_BYTES, _USES = 2**19, 64
# A matrix keeps its own scale while its largest element is within this power of two of 1.
_UNSCALED = 4
# A cell spans at most this many radians of the generator's norm, which these terms resolve to rounding.
_RADIANS, _TERMS, _CELLS_PER_STEP = 4.0, 20, 2
_MOST_CELLS, _CELL_BYTES, _CELL_OPERATIONS = 4096, 2**28, 5e10


class Scaled(NamedTuple):
    """exp(log) matrix."""

    matrix: Floats
    log: float = 0.0

    def after(self, earlier: "Scaled") -> "Scaled":
        return _scaled(self.matrix @ earlier.matrix, self.log + earlier.log)


def _scaled(matrix: Floats, logarithm: float = 0.0) -> Scaled:
    exponent = frexp(abs(matrix).max())[1]
    if abs(exponent) <= _UNSCALED:
        return Scaled(matrix, logarithm)
    return Scaled(np.ldexp(matrix, -exponent), logarithm + exponent * log(2))


def _squares(matrix: DoubleDoubles, logarithm: float = 0.0) -> Iterator[Scaled]:
    """The powers 1, 2, 4, ... of a matrix, each rounded to doubles."""
    size = matrix.shape[-1]
    power, form = Scaled(np.ascontiguousarray(matrix[:, None]), logarithm), (size, False, True)
    while True:
        checkpoint()
        yield Scaled(power.matrix[0, 0], power.log)
        # To first degree, Taylor's series is the product itself.
        power = _scaled(taylor(power.matrix, power.matrix, np.ones(size), 1, form), 2 * power.log)


def _unit_states(tilted: TiltedGenerator) -> Columns:
    """Each coordinate of the generator alone. A population has a trace of 1."""
    states = np.eye(tilted.size)
    states[0, : tilted.generator.levels] = 1
    return Columns.of(widened(states), 1)


def powers(model: NoCount, tilted: TiltedGenerator, level: complex, unit: float, span: range) -> list[Scaled]:
    """exp(L0 unit 2^j) for each j in `span`, under a constant envelope."""
    # The first must not have decayed.
    first = min(span.start, -frexp(model.pace * unit)[1])
    piece, states = Piece(Fraction(ldexp(unit, first)), level, 1), _unit_states(tilted)
    moved = Squaring(Run(tilted, _NO_COUNT, Precision.DOUBLE_DOUBLE)).evolve(
        piece, states, *to_the_end(piece, states)
    )
    return list(islice(_squares(tilted.states(moved.x[:, 0])), span.start - first, span.stop - first))


class Propagators:
    """The `tables` for each row of `awake`, which flags the detectors that count.

    They reach `longest` units, and resolve 2^-`places` of the inverse pace, or whole units for None. About
    `uses` spans will be crossed. Where `blur` is not zero, times within pulses are resolved only that finely.
    """

    def __init__(
        self, model: NoCount, awake: Floats, unit: float, *, longest: int, places: int | None, uses: int = 0
    ) -> None:
        self._model, self._unit, self.blur = model, unit, 0.0
        self._padded = LANES * ceil(model.size / LANES)
        self._bytes = 8 * model.size * self._padded
        self._bits = bits = max(min(_PLACE_BYTES // self._bytes, uses // _USES).bit_length() - 1, 1)
        self._fine = 0 if places is None else max(ceil((places + frexp(model.pace * unit)[1]) / bits), 0)
        self._coarse = ceil(max(longest, 1).bit_length() / bits)
        self._matrices: list[Floats] = []
        self._logs: list[Floats] = []
        self._stored = 0
        self._segments, self._resolved = self._cut(model.tilted(awake[0]), len(awake))
        levels = len({piece.shape for piece in self._segments if not callable(piece.shape)})
        digits = (levels * (self._fine + 1) + self._coarse) * (2**bits - 1)
        require_memory(
            "Tabulating the propagators",
            3 * self._bytes * len(awake) * (digits + 4 * len(self._segments)),
            "use fewer levels, or fewer detectors with a dead time",
        )
        for jump in model.jumps:
            self._store([_scaled(jump)])
        with progress(len(awake) * len(self._segments), "tabulating") as self._advance:
            (floquet, tree, segments), *_ = [self._tabulate(model.tilted(row)) for row in awake]
        stride = (self._stored - len(model.jumps)) // len(awake)
        plain = places is None and model.size <= LANES and model.positive
        counted = self._counted(self.squares[:bits]) if plain else 0
        ends = list(accumulate((piece.duration for piece in self._segments), initial=Fraction(0)))
        self.tables = Tables(
            np.concatenate(self._matrices, out=aligned(self._stored, *self._matrices[0].shape[1:])),
            np.concatenate(self._logs),
            np.array([float(end / ends[-1]) for end in ends] if model.period else []),
            np.array(segments, np.int64),
            model.levels,
            stride,
            floquet,
            tree,
            counted,
            bits,
            self._fine,
            _TERMS if self._resolved else 0,
        )
        self._matrices.clear()

    def vectors(self, rows: int) -> Floats:
        """Room for the kernels' states. The first is the start."""
        vectors = aligned(rows, self._padded)
        vectors[0, : self._model.size] = self._model.start
        return vectors

    def _cut(self, tilted: TiltedGenerator, copies: int) -> tuple[list[Piece], bool]:
        """The segments of a period, and whether its cells are short enough for the fastest mode."""
        cycle = self._model.cycle
        if not (smooth := [piece for piece in cycle if callable(piece.shape)]):
            return cycle, True
        undriven, cells = tilted.norms[:FIRST_DRIVEN].sum(), {}
        for piece in smooth:
            norm = undriven + driving_rate(tilted, piece)
            cells[piece] = max(_CELLS_PER_STEP * piece.steps, ceil(norm * float(piece.duration) / _RADIANS))
        steps, needed = sum(piece.steps for piece in smooth), sum(cells[piece] for piece in smooth)
        room = _CELL_BYTES // (copies * self._bytes)
        resolved = needed <= min(max(_MOST_CELLS, 2 * _CELLS_PER_STEP * steps), room // (2 * _TERMS))
        if not resolved:
            affordable = _CELL_OPERATIONS / (copies * tilted.size * radau_operations(tilted, _NO_COUNT))
            each = max(int(min(_MOST_CELLS, room // 4, affordable)) // steps, _CELLS_PER_STEP)
            cells = {piece: each * piece.steps for piece in smooth}
            self.blur = max(float(piece.duration) / count for piece, count in cells.items())
        return [cell for piece in cycle for cell in split(piece, cells.get(piece, 1))], resolved

    def _store(self, items: Sequence[Scaled]) -> int:
        return self._store_transposed(
            np.array([each.matrix.T for each in items]), [each.log for each in items]
        )

    def _store_transposed(self, matrices: Floats, logs: Sequence[float] | Floats) -> int:
        """Append them in the kernels' layout, and return the index of the first."""
        count, size = len(matrices), self._model.size
        padded = np.zeros((count, size, self._padded))
        padded[:, :, :size] = matrices
        self._matrices.append(np.ascontiguousarray(padded.reshape(count, size, -1, LANES).swapaxes(1, 2)))
        self._logs.append(np.asarray(logs, float))
        self._stored += count
        return self._stored - count

    def _digit_table(self, squares: Sequence[Scaled], fine: int) -> int:
        """Store every digit but 0 of each place, and return the index of one whole unit."""
        first = self._stored
        for place in range(0, len(squares), self._bits):
            digits, logs = _digits(squares[place : place + self._bits])
            self._store_transposed(digits[1:], logs[1:])
        return first + fine * ((1 << self._bits) - 1)

    def _counted(self, squares: Sequence[Scaled]) -> int:
        """Store each jump after each digit, and return the index of the first."""
        (digits, logs), first = _digits(squares), self._stored
        for jump in map(_scaled, self._model.jumps):
            self._store_transposed(_followed_by(digits, jump.matrix), logs + jump.log)
        return first

    def _tabulate(self, tilted: TiltedGenerator) -> tuple[int, int, list[int]]:
        """Where the digit table of whole units, the tree and each segment's own matrices begin."""
        model, bits, finest = self._model, self._bits, -self._fine * self._bits
        if model.period is None:
            self.squares = powers(model, tilted, 1.0, self._unit, range(finest, self._coarse * bits))
            self._advance()
            return self._digit_table(self.squares, self._fine), 0, []
        digit_tables: dict[complex, tuple[int, list[Scaled]]] = {}
        segments, leaves = [], []
        for piece in self._segments:
            if callable(piece.shape):
                whole, series = self._cell(tilted, piece)
                segments.append(-self._store_transposed(series.swapaxes(1, 2), np.zeros(len(series))))
                leaves.append(_scaled(whole))
            else:
                if piece.shape not in digit_tables:
                    squares = powers(model, tilted, piece.shape, self._unit, range(finest, bits))
                    digit_tables[piece.shape] = self._digit_table(squares, self._fine), squares
                origin, squares = digit_tables[piece.shape]
                segments.append(origin)
                leaves.append(_power(squares, round(piece.duration / Fraction(self._unit) * 2**-finest)))
            self._advance()
        width, identity = 2 ** (len(leaves) - 1).bit_length(), Scaled(np.eye(model.size))
        nodes = [identity] * width + leaves + [identity] * (width - len(leaves))
        for node in range(width - 1, 0, -1):
            nodes[node] = nodes[2 * node + 1].after(nodes[2 * node])
        periods = list(islice(_squares(widened(nodes[1].matrix), nodes[1].log), self._coarse * bits))
        return self._digit_table(periods, 0), self._store(nodes) + width, segments

    def _cell(self, tilted: TiltedGenerator, cell: Piece) -> tuple[Floats, Floats]:
        """The propagator across it, and the series of U and of its inverse; if unresolved, the change."""
        size, states = tilted.size, _unit_states(tilted)
        run = Run(tilted, _NO_COUNT, Precision.DOUBLE)
        if not self._resolved:
            whole = tilted.states(Radau(run).across(cell, None)(states).x[:, 0])[0]
            return whole, (whole - np.eye(size))[None]
        nodes, to_series = transform(_TERMS, ends=False)
        times = np.append(nodes, 1) * float(cell.duration)
        moved = Taylor(run).evolve(cell, states, times.repeat(size), np.tile(np.arange(size), len(times)))
        *inside, whole = tilted.states(moved.x[:, 0])[0].reshape(size, len(times), size).swapaxes(0, 1)
        return whole, np.concatenate(
            [np.tensordot(to_series.T, u, 1) for u in (inside, np.linalg.inv(inside))]
        )


def _digits(squares: Sequence[Scaled]) -> tuple[Floats, Floats]:
    """The powers 0, 1, 2, 3, ... from the powers 1, 2, 4, ..., transposed, and their logarithms."""
    digits, logs = np.eye(len(squares[0].matrix))[None], np.zeros(1)
    for matrix, logarithm in squares:
        digits = np.concatenate([digits, [matrix.T], _followed_by(digits[1:], matrix)])
        logs = np.append(logs, logs + logarithm)
    return digits, logs


def _followed_by(transposed: Floats, matrix: Floats) -> Floats:
    return (transposed.reshape(-1, len(matrix)) @ matrix.T).reshape(transposed.shape)


def _power(squares: Sequence[Scaled], exponent: int) -> Scaled:
    product = Scaled(np.eye(len(squares[0].matrix)))
    for bit, square in enumerate(squares):
        if exponent >> bit & 1:
            product = square.after(product)
    return product
