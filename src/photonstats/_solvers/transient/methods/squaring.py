"""Scaling and squaring of a dense matrix, for a constant drive: exp(A t) = exp(A h)^(t / h).

exp(A h) is Taylor's series for a small step h, and one sequence of squarings serves all times, through
their binary digits. The cost grows as the logarithm of the time, so stiffness is nearly free.
See method 3 of Moler and Van Loan, SIAM Review 45, 3 (2003).
"""

from math import frexp, inf, ldexp

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._errors import TooLargeError
from ...._runtime.progress import progress
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..series import Columns, add_into
from .propagator import OPERATIONS_BETWEEN_CHECKPOINTS, LinearMap, Precision, Propagator, level, to_the_end

# The step brings the generator's norm below 2^-3. Taylor's series then reaches the last digit by this degree.
_HALVINGS = 3
_DEGREE = {Precision.DOUBLE: 11, Precision.DOUBLE_DOUBLE: 18}
# A further photon takes three factors of the generator: two to excite, and one to emit. A longer chain
# of steps loses its relative accuracy only at times when it has a probability below 1e-32.
_DEGREE_PER_BLOCK = 3
# Spread over this many steps each, hardly any of those factors share one.
_STEPS_PER_FACTOR = 64
# Later terms underflow.
_MAX_DEGREE = 130
_MAX_STEPS = 1e300
# Fewer columns than this at a time would waste the vector units.
_NARROWEST = 32
# What a product costs, in BLAS's operations.
_SLOWNESS = {Precision.DOUBLE: 1, Precision.DOUBLE_DOUBLE: 16}


def squaring_operations(size: int, blocks: int, reach: float, precision: Precision) -> float:
    """Roughly, to a time of `reach` over the generator's norm."""
    return _SLOWNESS[precision] * (frexp(reach + 1)[1] + 10.0) * blocks**2 * size**3


class Squaring(Propagator):
    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        tilted, columns = self.run.tilted, columns.take(origins)
        self.exponentiate(tilted.blocks(self.run.series, level(piece)), tilted.start[0, :, 0], columns, times)
        return columns

    def across(self, piece: Piece, guides: Columns | None) -> LinearMap:
        identity = Columns.identity(self.run.tilted.size, self.run.series.blocks)
        # Every column of a propagator shares one logarithm, which rules out settling.
        plain = Squaring(self.run)
        propagator = plain.evolve(piece, identity, *to_the_end(piece, identity))

        def apply(columns: Columns) -> Columns:
            moved = columns.take(np.arange(columns.width))
            plain.repeat(propagator, np.zeros(0), moved, np.ones(moved.width))
            return moved

        return apply

    def exponentiate(self, blocks: DoubleDoubles, reference: Floats, columns: Columns, times: Floats) -> None:
        """Advance each column by its own time, in place. Centring follows the state `reference`."""
        from .squaring_kernels import taylor, taylor_of_one

        series, precision, size = self.run.series, self.run.precision, blocks.shape[2]
        blocks = self.run.perturb(blocks, precision)
        norm = float(abs(blocks[0]).sum(axis=(0, 1)).max())
        if norm == 0 or not columns.width:
            return
        step = ldexp(1.0, -frexp(norm)[1] - _HALVINGS)
        blocks *= step
        fractions, counts = np.modf(times / step)
        if not (most := counts.max()) < _MAX_STEPS:
            raise TooLargeError(
                f"A stretch of constant drive must be shorter than {_MAX_STEPS * step:.0e} for these rates, "
                f"but is {times.max():g}; shorten it, or ask for long-time results."
            )
        # The imaginary block counts no photon of its own.
        chain = _DEGREE_PER_BLOCK * (series.blocks - 1 - series.imaginary)
        earliest = most if len(times) == 1 else counts[times > 0].min(initial=inf)
        degree = _DEGREE[precision] + chain * bool(earliest < _STEPS_PER_FACTOR * chain)
        options = min(degree, _MAX_DEGREE), self._form(size)
        cost = degree * series.blocks * size**2 * _SLOWNESS[precision]
        width = max(_NARROWEST, int(OPERATIONS_BETWEEN_CHECKPOINTS / cost))

        def changes(x: DoubleDoubles, fractions: Floats) -> DoubleDoubles:
            """In place of x."""
            for start in range(0, len(fractions), width):
                checkpoint()
                part = slice(start, start + width)
                x[..., part] = taylor(blocks, np.ascontiguousarray(x[..., part]), fractions[part], *options)
            return x

        if np.count_nonzero(fractions):
            first = columns.x[..., :1].copy()
            if (columns.x == first).all():
                add_into(columns.x, taylor_of_one(blocks, first, fractions, *options))
            else:
                add_into(columns.x, changes(columns.x.copy(), fractions))
        if most:
            change = changes(Columns.identity(size, series.blocks).x, np.ones(size))
            self._square(change, np.zeros((2, series.blocks, 1)), reference, columns, counts)

    def repeat(self, propagator: Columns, reference: Floats, columns: Columns, counts: Floats) -> None:
        """Apply `propagator`, the image of the identity, a whole number of times to each column, in place."""
        change = propagator.x.copy()
        add_into(change, Columns.identity(propagator.width, self.run.series.blocks).x, -1.0)
        self._square(change, propagator.log[:, :, :1].copy(), reference, columns, counts)

    def _form(self, size: int) -> tuple[int, bool, bool]:
        series = self.run.series
        return series.top_rows(size), series.imaginary, self.run.precision is Precision.DOUBLE_DOUBLE

    def _square(
        self, change: DoubleDoubles, log: DoubleDoubles, reference: Floats, columns: Columns, counts: Floats
    ) -> None:
        from .squaring_kernels import square_and_apply

        size, series, digits = change.shape[2], self.run.series, frexp(counts.max())[1]
        unit, reference = np.ones(size), reference.copy() if series.centred else np.zeros(0)
        operations = series.blocks**2 * size**2 * (size + columns.width) * _SLOWNESS[self.run.precision]
        stride = max(1, int(OPERATIONS_BETWEEN_CHECKPOINTS / operations))
        with progress(digits, "propagating") as advance:
            for begin in range(0, digits, stride):
                checkpoint()
                end = min(begin + stride, digits)
                square_and_apply(
                    change, unit, log, columns.x, columns.log, counts, begin, end, reference, self._form(size)
                )
                advance(end - begin)
