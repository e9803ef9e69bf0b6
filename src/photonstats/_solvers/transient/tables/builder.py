"""Tables from which the no-count propagator between any two times is a product of a few matrices.

A time is a whole number of units and a phase in [0, 1). The unit is the period if the drive has one.

- Under a constant drive, exp(L0 t) is a product over the digits of t. A digit table holds the propagator of
  every digit in every place.
- A smooth piece is cut into cells. In each, the propagator U(s) from its middle and the inverse of that are
  Chebyshev series, and U(b) U(a)^-1 leads from a to b.
- A binary tree holds the products of whole segments, which are cells or constant pieces. Its root is the
  Floquet map, whose digit table crosses whole periods.

Here L0 is L less the counters J_k of the detectors that are looking. Each set of those has its own tables.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice, pairwise
from math import ceil, frexp
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Integers
from ...._assembly.generator import Generator
from ...._assembly.terms import ENVELOPE, Settings
from ...._numerics.approximation import curves
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.double_double.sparse_matrix import widened
from ...._runtime.limits import require_memory
from ...._runtime.progress import progress
from ....physics.schedule import Piece, duration_of, split
from ....physics.shapes import Level
from ..methods.drive import drive_series, driving_rate
from ..methods.radau import radau_operations
from ..tilted_generator import FIRST_DRIVEN, TiltedGenerator
from .cells import nodes_of
from .kernels import TERMS, Tables
from .maps import NO_COUNT, Scaled, cell_series, doubled_maps, scaled, squares, stiff_cell_map

# One place of a digit table should fit into this much of the processor's cache.
_PLACE_BYTES = 2**19
# Each digit should be used about this often, or making it costs more than it saves.
_USES_PER_DIGIT = 64
# A cell spans at most this many radians of the generator's norm, which a series resolves to rounding.
_RADIANS = 4.0
# A series and its inverse need shorter cells than the envelope's own steps.
_CELLS_PER_STEP = 2
# A model that would need more cells than this is too stiff to follow within a pulse.
_MOST_CELLS = 4096
# The memory that all cells together may take.
_CELL_BYTES = 2**28
# The work that is spent on the cells of such a stiff model: some tens of seconds.
_CELL_OPERATIONS = 5e10
# The tables exist about this many times over while they are being joined.
_COPIES = 3


class Segment(NamedTuple):
    """A piece of one period, and for each detector 1 if its gate is open then, or else 0."""

    piece: Piece
    gates: tuple[float, ...]


class Demand(NamedTuple):
    """What the tables must cover."""

    unit: float
    # The longest span, in units, and the shortest time that is told from zero, or None for a whole unit.
    longest: int
    finest: float | None
    # About how many spans will be crossed.
    uses: int = 0


class Propagators:
    """The `tables` of a generator at one point, for each row of `sets`, which flags the detectors that look.

    With no `cycle` the drive is constant, and `squares` are the propagators over 2^-`fine_bits` units, twice
    that, and so on.
    """

    def __init__(
        self,
        generator: Generator,
        settings: Settings,
        cycle: Sequence[Segment] | None,
        sets: Floats,
        demand: Demand,
    ) -> None:
        self._generator, self._settings, self._unit = generator, settings, demand.unit
        self._store = _Store(generator.size)
        self._tilted_generators: dict[bytes, TiltedGenerator] = {}
        self._digit_tables: dict[tuple[Level, bytes], int] = {}
        # If smooth pulses cannot be resolved: the length of their cells, and the error of their populations.
        self._blur = self._error = 0.0
        digits = min(_PLACE_BYTES // self._store.matrix_bytes, demand.uses // _USES_PER_DIGIT)
        self._bits = bits = max(digits.bit_length() - 1, 1)
        self._fine = (
            0 if demand.finest is None else max(ceil(frexp(demand.unit / demand.finest)[1] / bits), 0)
        )
        self._coarse, self.fine_bits = ceil(max(demand.longest, 1).bit_length() / bits), self._fine * bits
        segments = cycle or [Segment(Piece(Fraction(1), 1.0, 1), (1.0,) * sets.shape[1])]
        self._cells = self._cut([piece for piece, _ in segments], sets)
        edges = self._edges(segments)
        self._require_room(segments, len(edges), len(sets))
        jumps = self._jumps(segments, len(edges) - 1)
        with progress(len(sets) * (len(edges) - 1), "tabulating") as self._advance:
            found = [self._periodic(segments, row) if cycle else self._constant(row) for row in sets]
        self.tables = Tables(
            *self._store.joined(),
            edges,
            np.array(found, np.int64),
            *jumps,
            periodic=bool(cycle),
            resolved=not self._blur,
            levels=generator.levels,
            bits=bits,
            fine=self._fine,
            coarse=self._coarse,
        )

    @property
    def doubt(self) -> str | None:
        """A sentence for the user, if the tables are only approximate."""
        if not self._blur:
            return None
        return (
            "The model is too stiff or too large to follow within a smooth pulse, so counts during one are "
            f"timed only to {self._blur:.2g}, and what it does to the populations is right to about "
            f"{self._error:.0e}. Square pulses are exact."
        )

    def _tilted(self, weights: Floats) -> TiltedGenerator:
        """The generator that counts these detectors, with the trace in place of the first level."""
        if (key := weights.tobytes()) not in self._tilted_generators:
            first = widened(np.eye(self._generator.size, 1))
            self._tilted_generators[key] = TiltedGenerator.of(self._generator, self._settings, first, weights)
        return self._tilted_generators[key]

    def _cut(self, pieces: Sequence[Piece], sets: Floats) -> dict[Piece, Floats]:
        """The edges of the cells of each smooth piece: if possible, they resolve the fastest mode."""
        if not (smooth := [piece for piece in pieces if callable(piece.shape)]):
            return {}
        tilted, counts = self._tilted(sets[0]), {}
        for piece in smooth:
            norm = tilted.norms[:FIRST_DRIVEN].sum() + driving_rate(tilted, piece)
            counts[piece] = max(_CELLS_PER_STEP * piece.steps, ceil(norm * float(piece.duration) / _RADIANS))
        steps, needed = sum(piece.steps for piece in smooth), sum(counts[piece] for piece in smooth)
        room = _CELL_BYTES // (len(sets) * self._store.matrix_bytes)
        if needed > min(max(_MOST_CELLS, 2 * _CELLS_PER_STEP * steps), room // (2 * TERMS)):
            affordable = _CELL_OPERATIONS / (len(sets) * tilted.size * radau_operations(tilted, NO_COUNT))
            each = max(int(min(_MOST_CELLS, room // 4, affordable)) // steps, _CELLS_PER_STEP)
            counts = {piece: each * piece.steps for piece in smooth}
            self._blur = max(float(piece.duration) / count for piece, count in counts.items())
        even = {piece: np.linspace(0, float(piece.duration), count + 1) for piece, count in counts.items()}
        if self._blur:
            return even
        return {piece: drive_series(tilted, piece, edges, curves.TERMS)[0] for piece, edges in even.items()}

    def _edges(self, segments: Sequence[Segment]) -> Floats:
        """The phases at which the constant pieces and the cells begin, and then 1."""
        period, start, edges = duration_of([piece for piece, _ in segments]), Fraction(0), []
        for piece, _ in segments:
            edges.append(float(start / period) + self._cells.get(piece, np.zeros(2))[:-1] / float(period))
            start += piece.duration
        return np.maximum.accumulate(np.concatenate([*edges, [1.0]]).clip(max=1))

    def _require_room(self, segments: Sequence[Segment], leaves: int, sets: int) -> None:
        kinds = len({(piece.shape, gates) for piece, gates in segments if not callable(piece.shape)})
        digits = (kinds * (self._fine + 1) + self._coarse) * (2**self._bits - 1)
        size = _COPIES * self._store.matrix_bytes * sets * (digits + 4 * leaves)
        remedy = "use fewer levels, or fewer detectors with a dead time"
        require_memory("Tabulating the propagators", size, remedy)

    def _jumps(self, segments: Sequence[Segment], leaves: int) -> tuple[Integers, Floats]:
        """Where the counters of each piece or cell begin and how many terms they have; and their logarithms.

        The counters change only if a local oscillator follows a pulse. In a cell they are then series too.
        """
        generator, (nodes, to_series) = self._generator, transform(TERMS, ends=False)

        def counters(level: Level | Floats) -> Floats:
            at_level = generator.at({**self._settings, ENVELOPE: level})
            return np.concatenate([each.dense() for each in at_level.counters])

        def series(piece: Piece) -> Iterator[Floats]:
            if not callable(piece.shape):
                yield counters(piece.shape)[:, None]
                return
            for start, stop in pairwise(self._cells[piece]):
                values = [counters(piece.shape(time)) for time in start + (stop - start) * nodes]
                yield np.einsum("ndij,nt->dtij", values, to_series)

        lit = counters(1.0)
        logs = np.array([scaled(counter).log for counter in lit])

        def stored(counters: Floats) -> tuple[int, int]:
            unscaled = counters * np.exp(-logs)[:, None, None, None]
            return self._store.add(np.concatenate(unscaled)), counters.shape[1]

        if generator.counter_terms:
            return np.array([stored(each) for piece, _ in segments for each in series(piece)], np.int64), logs
        return np.array([stored(lit[:, None])] * leaves, np.int64), logs

    def _constant(self, looking: Floats) -> list[int]:
        """The row of indices that `Tables` needs for one set of detectors, under a constant drive."""
        exponents = range(-self.fine_bits, self._coarse * self._bits)
        self.squares = doubled_maps(self._tilted(looking), 1.0, self._unit, exponents)
        self._advance()
        origin = self._digit_table(self.squares, self._fine)
        return [origin, 0, origin]

    def _periodic(self, segments: Sequence[Segment], looking: Floats) -> list[int]:
        """The same under a periodic drive: the table of whole periods, the tree, and each segment's own."""
        origins, leaves = [], []
        for piece, gates in segments:
            weights = looking * gates
            for origin, across in (
                self._smooth(piece, weights) if callable(piece.shape) else [self._flat(piece, weights)]
            ):
                origins.append(origin)
                leaves.append(across)
                self._advance()
        width, identity = 2 ** (len(leaves) - 1).bit_length(), Scaled(np.eye(self._generator.size))
        nodes = [identity] * width + leaves + [identity] * (width - len(leaves))
        for node in range(width - 1, 0, -1):
            nodes[node] = nodes[2 * node + 1].after(nodes[2 * node])
        periods = list(islice(squares(widened(nodes[1].matrix), nodes[1].log), self._coarse * self._bits))
        tree = self._store.add(np.array([node.matrix for node in nodes]), [node.log for node in nodes])
        return [self._digit_table(periods, 0), tree, *origins]

    def _flat(self, piece: Piece, weights: Floats) -> tuple[int, Scaled]:
        """The digit table of a constant piece, and the propagator across the piece."""
        level, digits = piece.shape, 2**self._bits - 1
        assert not callable(level)
        if (key := (level, weights.tobytes())) not in self._digit_tables:
            powers = doubled_maps(
                self._tilted(weights), level, self._unit, range(-self.fine_bits, self._bits)
            )
            self._digit_tables[key] = self._digit_table(powers, self._fine)
        origin, across = self._digit_tables[key], Scaled(np.eye(self._generator.size))
        length = round(piece.duration / Fraction(self._unit) * 2**self.fine_bits)
        for place in range(self._fine + 1):
            if digit := length >> place * self._bits & digits:
                across = self._store[origin + (place - self._fine) * digits + digit - 1].after(across)
        return origin, across

    def _smooth(self, piece: Piece, weights: Floats) -> Iterator[tuple[int, Scaled]]:
        """For each cell: minus the index of its series, and the propagator U across it.

        An unresolved cell has only U - 1 in place of the series, of which a proportional share is taken.
        """
        tilted, edges = self._tilted(weights), self._cells[piece]
        if self._blur:
            for cell in split(piece, len(edges) - 1):
                across, error = stiff_cell_map(tilted, cell)
                self._error += error
                yield -self._store.add((across - np.eye(len(across)))[None]), scaled(across)
            return
        drives = tilted.drives_along(piece.shape, nodes_of(edges)) @ transform(curves.TERMS, ends=False)[1]
        for series, whole in cell_series(tilted, curves.Curve(edges, drives.swapaxes(0, 1), edges), TERMS):
            yield -self._store.add(series), whole

    def _digit_table(self, powers: Sequence[Scaled], fine: int) -> int:
        """Store each place's digits but 0, from the `powers` 1, 2, 4, .... Return the index of one unit."""
        places = [
            self._store.add(*_digits(powers[start : start + self._bits]))
            for start in range(0, len(powers), self._bits)
        ]
        return places[fine]


class _Store:
    """A growing list of matrices, each with its logarithm."""

    def __init__(self, size: int) -> None:
        self._size, self._rows = size, size + size % 2
        self.matrix_bytes = 8 * size * self._rows
        self._parts: list[tuple[Floats, Floats]] = []
        self._starts = [0]

    def add(self, matrices: Floats, logs: Sequence[float] | Floats | None = None) -> int:
        """Append a stack of matrices, and return the index of the first."""
        self._parts.append((matrices, np.zeros(len(matrices)) if logs is None else np.asarray(logs)))
        self._starts.append(self._starts[-1] + len(matrices))
        return self._starts[-2]

    def __getitem__(self, index: int) -> Scaled:
        part = bisect_right(self._starts, index) - 1
        matrices, logs = self._parts[part]
        return Scaled(matrices[index - self._starts[part]], logs[index - self._starts[part]])

    def joined(self) -> tuple[Floats, Floats]:
        """All matrices in the kernels' layout, (index, column, padded row), and their logarithms."""
        joined = np.zeros((self._starts[-1], self._size, self._rows))
        matrices, logs = zip(*self._parts, strict=True)
        np.concatenate(matrices, out=joined[:, :, : self._size].swapaxes(1, 2))
        self._parts.clear()
        return joined, np.concatenate(logs)


def _digits(powers: Sequence[Scaled]) -> tuple[Floats, Floats]:
    """The powers 1, 2, 3, 4, ... from the powers 1, 2, 4, ..., and their logarithms."""
    size = len(powers[0].matrix)
    digits, logs = np.empty((2 ** len(powers), size, size)), np.zeros(2 ** len(powers))
    for bit, (matrix, logarithm) in enumerate(powers):
        known = 2**bit
        digits[known], logs[known : 2 * known] = matrix, logs[:known] + logarithm
        digits[known + 1 : 2 * known] = (digits[1:known].reshape(-1, size) @ matrix).reshape(-1, size, size)
    return digits[1:], logs[1:]
