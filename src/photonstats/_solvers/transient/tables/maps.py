"""Dense propagators of L - J, the generator with no count, through single pieces of a schedule.

Each is checked as in `propagation`: a second run changes the generator by its rounding error, and the two
must agree. All matrices are in the generator's own coordinates.
"""

from collections.abc import Iterator
from itertools import islice
from math import exp, frexp, ldexp, log
from typing import NamedTuple

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ...._errors import ConvergenceError
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve
from ...._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ....physics.shapes import Level
from ..methods.propagator import Precision, Run
from ..methods.radau import Radau
from ..series import Columns, Series, add_into
from ..tilted_generator import COUNTER, TiltedGenerator
from .cells import cell_maps

NO_COUNT = Series.at(-1.0)
# A matrix keeps its own scale while its largest element is within this many powers of two of 1.
_UNSCALED = 4
# The first step brings the generator's norm below 2 to the power of minus this number.
_HALVINGS = 10
# Taylor's series for so short a step reaches the last digit of a double-double by this degree.
_DEGREE = 9
# The rounding of double-doubles grows no faster than (fastest rate) x (time). Below this it needs no check.
_SAFE_REACH = 1e17
# How closely the two runs must agree, relative to the largest element.
_TOLERANCE = 1e-10


class Scaled(NamedTuple):
    """The matrix exp(`log`) `matrix`. The logarithm keeps the longest wait from underflowing."""

    matrix: Floats
    log: float = 0.0

    def after(self, earlier: "Scaled") -> "Scaled":
        return scaled(self.matrix @ earlier.matrix, self.log + earlier.log)


def scaled(matrix: Floats, logarithm: float = 0.0) -> Scaled:
    """The same matrix, with a large or small overall factor moved into its logarithm."""
    exponent = frexp(abs(matrix).max())[1]
    if abs(exponent) <= _UNSCALED:
        return Scaled(matrix, logarithm)
    return Scaled(np.ldexp(matrix, -exponent), logarithm + exponent * log(2))


def squares(matrix: DoubleDoubles, logarithm: float = 0.0) -> Iterator[Scaled]:
    """The powers 1, 2, 4, ... of a matrix. They are formed in double-doubles and then rounded."""
    power, pattern = Scaled(matrix, logarithm), _full_pattern(matrix.shape[-1])
    while True:
        checkpoint()
        yield Scaled(power.matrix[0], power.log)
        power = scaled(_as_sparse(power.matrix, pattern) @ power.matrix, 2 * power.log)


def doubled_maps(tilted: TiltedGenerator, level: Level, unit: float, exponents: range) -> list[Scaled]:
    """exp[(L - J) unit 2^j] for each j in `exponents`, under a constant drive, by scaling and squaring.

    No eigenvectors are needed, so neither stiffness nor a defective generator matters. See method 3 of
    Moler and Van Loan, SIAM Review 45, 3 (2003).
    """
    blocks = tilted.blocks(NO_COUNT, level)
    reach = ldexp(abs(blocks[0, 0]).sum(axis=0).max() * unit, exponents[-1])

    def maps(perturbed: bool) -> list[Scaled]:
        run = Run(tilted, NO_COUNT, Precision.DOUBLE_DOUBLE, perturbed=perturbed)
        generator = _natural(tilted, run.perturb(blocks[:, 0].copy(), run.precision))
        first = min(exponents.start, exponents[-1] - frexp(reach)[1] - _HALVINGS)
        found = _exponentials(generator, ldexp(unit, first))
        return list(islice(found, exponents.start - first, exponents.stop - first))

    found = maps(False)
    if reach > _SAFE_REACH:
        _require_agreement(max(map(_distance, found, maps(True))), "use a shorter record")
    return found


def cell_series(tilted: TiltedGenerator, drives: Curve, terms: int) -> Iterator[tuple[Floats, Scaled]]:
    """For each short cell of the `drives`: Chebyshev series of U and of its inverse, and U across the cell.

    U leads from the middle of the cell. The two series have so many `terms` each, and follow one another.
    """
    edges, to_series = drives.edges, transform(TERMS, ends=False)[1][:, :terms]
    own = tilted.tilted_parts(NO_COUNT).dense(parts=2).reshape(2, -1, tilted.size, tilted.size)
    # The constant counter is in the first part already, and one that varies is subtracted like it.
    own *= np.where(tilted.counting, -1, 1)[:, None, None]
    parts = np.array([_natural(tilted, own[:, part]) for part in range(own.shape[1]) if part != COUNTER])
    run = Run(tilted, NO_COUNT, Precision.DOUBLE, perturbed=True)
    perturbed = run.perturb(parts.swapaxes(0, 1).copy(), run.precision)[0]
    halves = np.insert(edges, np.arange(1, len(edges)), (edges[1:] + edges[:-1]) / 2)
    others = (each for cells in cell_maps(perturbed, drives, halves) for each in cells.maps)
    for cells in cell_maps(parts[:, 0], drives, edges):
        values = np.stack([cells.forward[:, :TERMS], cells.backward[:, :TERMS]], axis=1)
        series = to_series.T @ values.reshape(len(values), 2, TERMS, -1)
        for both, across in zip(series, cells.maps, strict=True):
            first, second = islice(others, 2)
            error = _distance(Scaled(across), Scaled(second @ first))
            _require_agreement(error, "use square pulses, which are exact")
            yield both.reshape(2 * terms, *across.shape), scaled(across)


def stiff_cell_map(tilted: TiltedGenerator, cell: Piece) -> tuple[Floats, float]:
    """The propagator across a smooth piece whose fastest modes cannot be followed, and its likely error.

    An implicit method damps those modes, so only the transfer between populations is compared.
    """
    runs = (Run(tilted, NO_COUNT, Precision.DOUBLE, perturbed=each) for each in (False, True))
    found, other = (
        tilted.states(Radau(run).across(cell, None)(_unit_states(tilted)).x[:, 0])[0] for run in runs
    )
    populations = slice(tilted.generator.levels)
    return found, float(abs(found - other)[populations, populations].max())


def _exponentials(generator: DoubleDoubles, step: float) -> Iterator[Scaled]:
    """The propagators over one, two, four, ... of a `step` that is short against the fastest rate."""
    size = generator.shape[-1]
    pattern, identity = _full_pattern(size), widened(np.eye(size))
    matrix = _as_sparse(generator, pattern)
    term, change = identity, np.zeros_like(identity)
    for order in range(1, _DEGREE + 1):
        term, previous = np.zeros_like(term), term
        matrix.accumulate(term, previous, np.full(size, step / order))
        add_into(change, term)
    # While the propagator is close to the identity, its difference from that keeps more digits.
    while True:
        checkpoint()
        whole = identity.copy()
        add_into(whole, change)
        if abs(change[0]).max() > 2.0**-_HALVINGS:
            break
        yield Scaled(whole[0])
        change, half = 2 * change, change
        _as_sparse(half, pattern).accumulate(change, half, np.ones(size))
    yield from squares(whole)


def _natural(tilted: TiltedGenerator, matrix: DoubleDoubles) -> DoubleDoubles:
    """A matrix that acts on the tilted generator's states, in the generator's own coordinates."""
    return tilted.states(_as_sparse(matrix, _full_pattern(tilted.size)) @ _unit_states(tilted).x[:, 0])


def _unit_states(tilted: TiltedGenerator) -> Columns:
    """Each coordinate of the generator alone, as the tilted generator holds it: with its trace first."""
    states = np.eye(tilted.size)
    states[0, : tilted.generator.levels] = 1
    return Columns.of(widened(states), 1)


def _full_pattern(size: int) -> SparseMatrix:
    return SparseMatrix.from_dense(np.ones((size, size)))


def _as_sparse(matrix: DoubleDoubles, pattern: SparseMatrix) -> SparseMatrix:
    """A dense matrix in the form that can multiply double-doubles."""
    return SparseMatrix(
        pattern.indptr, pattern.indices, matrix[0].ravel(), matrix[1].ravel(), pattern.columns
    )


def _distance(first: Scaled, second: Scaled) -> float:
    """Relative to the largest element. A propagator that has decayed by exp(-x) may be x times as far off."""
    difference = abs(first.matrix - exp(min(second.log - first.log, 1e2)) * second.matrix).max()
    return float(difference / abs(first.matrix).max() / max(abs(first.log), 1))


def _require_agreement(error: float, remedy: str) -> None:
    if not error <= _TOLERANCE:
        raise ConvergenceError(
            f"Rounding leaves a relative error of about {error:.0e} in the emitter's evolution between "
            f"counts, above {_TOLERANCE:.0e}; narrow the range of its rates, or {remedy}."
        )
