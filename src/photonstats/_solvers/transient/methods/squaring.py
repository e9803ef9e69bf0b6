"""Scaling and squaring of a dense matrix, for a constant drive: exp(A t) = exp(A h)^(t / h).

For a small step h, exp(A h) is found from Taylor's series. One sequence of squarings then serves all times,
through the binary digits of t / h. The cost grows only as the logarithm of the time, so that stiffness is
nearly free. See method 3 of Moler and Van Loan, SIAM Review 45, 3 (2003).
"""

from functools import cached_property
from math import frexp, inf

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._errors import TooLargeError
from ...._runtime.progress import progress
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..series import Columns, add_into
from ..tilted_generator import UNDRIVEN
from .drive import driving_rate
from .propagator import (
    OPERATIONS_BETWEEN_CHECKPOINTS,
    LinearMap,
    Precision,
    Propagator,
    in_two_doubles,
    level,
)

# The step is so short that the generator's norm times it is below 1/2 to this power.
_HALVINGS = 3
# Taylor's series then reaches the last digit by this degree.
_DEGREE = {Precision.DOUBLE: 11, Precision.DOUBLE_DOUBLE: 18}
# With a step twice as long it needs this many more terms.
_FOR_A_DOUBLED_STEP = 2
# At the earliest times each further photon needs this many more terms: two excite the emitter, and one emits.
# An emitter that needs more loses relative accuracy only while that photon has a probability below 1e-32.
_DEGREE_PER_BLOCK = 3
# After this many steps for each of those terms, hardly any two of them fall into one step.
_STEPS_PER_FACTOR = 64
# Terms of a higher degree underflow.
_MAX_DEGREE = 130
# The number of steps must itself fit in a double.
_MAX_STEPS = 1e300
# Fewer columns than this at a time would waste the processor's vector units.
_NARROWEST = 32
# What a product costs, relative to one by BLAS.
_SLOWNESS = {Precision.DOUBLE: 1, Precision.DOUBLE_DOUBLE: 16}
# The rounding of a time is made up for if it could turn a coherence by this many radians.
_VISIBLE_PHASE = 1e-12


def squaring_operations(size: int, blocks: int, reach: float, precision: Precision) -> float:
    """The rough cost of reaching a time that is `reach` over the generator's norm."""
    return _SLOWNESS[precision] * (frexp(reach + 1)[1] + 10.0) * blocks**2 * size**3


class Squaring(Propagator):
    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        columns = columns.take(origins)
        self._advance(piece, columns, times, origins)
        return columns

    def evolve_exactly(
        self, piece: Piece, columns: Columns, times: DoubleDoubles, origins: Integers
    ) -> Columns:
        """A coherence may ring for so long that the last bit of a time shows. It is then added on."""
        tilted, (high, low) = self.run.tilted, times
        if abs(low).max(initial=0) * (tilted.norms[UNDRIVEN] + driving_rate(tilted, piece)) < _VISIBLE_PHASE:
            return self.evolve(piece, columns, high, origins)
        shorter = np.where(low < 0, np.nextafter(high, 0), high)
        columns = self.evolve(piece, columns, shorter, origins)
        self._advance(piece, columns, low + (high - shorter), origins)
        return columns

    def across(self, piece: Piece, guides: Columns | None) -> LinearMap:
        size = self.run.tilted.size
        spans = np.array(in_two_doubles(piece.duration))[:, None].repeat(size, axis=1)
        # Every column of a propagator must share one logarithm, which rules out the subclass that settles.
        plain = Squaring(self.run)
        identity = Columns.identity(size, self.run.series.blocks)
        propagator = plain.evolve_exactly(piece, identity, spans, np.arange(size))

        def apply(columns: Columns) -> Columns:
            moved = columns.take(np.arange(columns.width))
            plain.repeat(propagator, np.zeros(0), moved, np.ones(moved.width))
            return moved

        return apply

    def exponentiate(self, blocks: DoubleDoubles, reference: Floats, columns: Columns, times: Floats) -> None:
        """Advance each column by its own time under the series of matrices `blocks`, in place.

        A centred series moves the growth of the state `reference` into its logarithm.
        """
        from .squaring_kernels import taylor, taylor_of_one

        series, precision, size = self.run.series, self.run.precision, blocks.shape[2]
        blocks = self.run.perturb(blocks, precision)
        norm = float(abs(blocks[0]).sum(axis=(0, 1)).max())
        if norm == 0 or not columns.width:
            return
        step = self._step(norm)
        blocks *= step
        fractions, counts, degree = self._in_steps(times, step)
        cost = degree * series.blocks * size**2 * _SLOWNESS[precision]
        width, form = max(_NARROWEST, int(OPERATIONS_BETWEEN_CHECKPOINTS / cost)), self._form(size)

        def changes(x: DoubleDoubles, fractions: Floats) -> DoubleDoubles:
            """What these fractions of a step add to the columns of x. It is written over x."""
            for start in range(0, len(fractions), width):
                checkpoint()
                part = slice(start, start + width)
                x[..., part] = taylor(
                    blocks, np.ascontiguousarray(x[..., part]), fractions[part], degree, form
                )
            return x

        if np.count_nonzero(fractions):
            first = columns.x[..., :1].copy()
            if (columns.x == first).all():
                add_into(columns.x, taylor_of_one(blocks, first, fractions, degree, form))
            else:
                add_into(columns.x, changes(columns.x.copy(), fractions))
        if np.count_nonzero(counts):
            change = changes(Columns.identity(size, series.blocks).x, np.ones(size))
            self._square(change, np.zeros((2, series.blocks, 1)), reference, columns, counts)

    def repeat(self, propagator: Columns, reference: Floats, columns: Columns, counts: Floats) -> None:
        """Apply `propagator`, the image of the identity, a whole number of times to each column, in place."""
        change = propagator.x.copy()
        add_into(change, Columns.identity(propagator.width, self.run.series.blocks).x, -1.0)
        self._square(change, propagator.log[:, :, :1].copy(), reference, columns, counts)

    def _advance(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> None:
        """In place. In a batch, `origins` are the points to which the columns belong."""
        tilted, series = self.run.tilted, self.run.series
        if tilted.points == 1:
            self.exponentiate(tilted.blocks(series, level(piece)), tilted.start[0, :, 0], columns, times)
            return
        from .squaring_batch_kernels import exponentiate_each

        weights = tilted.part_weights(series, level(piece))
        # Where nothing is counted, as behind a closed gate, each block moves on its own.
        weights = weights if (tilted.norms @ abs(weights[1:])).any() else weights[:1]
        steps = self._step((tilted.norms @ abs(weights)).sum(axis=0))
        fractions, counts, degree = self._in_steps(times, steps[origins])
        order = origins.argsort(kind="stable")
        owned = order, origins[order].searchsorted(np.arange(tilted.points + 1))
        references = np.ascontiguousarray(tilted.start[0].T[:, : tilted.size * series.centred])
        form = self._form(tilted.size)
        exponentiate_each(
            self._parts, weights * steps, references, columns, owned, fractions, counts, degree, form
        )

    @cached_property
    def _parts(self) -> DoubleDoubles:
        """The operator's parts as dense matrices, each in one row."""
        tilted = self.run.tilted
        return self.run.perturb(
            tilted.parts.dense(parts=2).reshape(2, -1, tilted.size**2), self.run.precision
        )

    def _step(self, norm: Floats | float) -> Floats:
        """A power of two. A perturbed run doubles it, so that all its sums round differently."""
        return np.asarray(np.ldexp(1.0, -np.frexp(norm)[1] - _HALVINGS + self.run.perturbed))

    def _in_steps(self, times: Floats, step: Floats) -> tuple[Floats, Floats, int]:
        """The times as fractions of a step and whole steps, and the degree that Taylor's series needs."""
        series, (fractions, counts) = self.run.series, np.modf(times / step)
        if not counts.max(initial=0) < _MAX_STEPS:
            raise TooLargeError(
                f"A stretch of constant drive must be shorter than {_MAX_STEPS * step.min():.0e} for these "
                f"rates, but is {times.max():g}; shorten it, or ask for long-time results."
            )
        # The block of an imaginary part counts no photon of its own.
        chain = _DEGREE_PER_BLOCK * (series.blocks - 1 - series.imaginary)
        early = chain and counts[times > 0].min(initial=inf) < _STEPS_PER_FACTOR * chain
        degree = _DEGREE[self.run.precision] + _FOR_A_DOUBLED_STEP * self.run.perturbed + chain * bool(early)
        return fractions, counts, min(degree, _MAX_DEGREE)

    def _form(self, size: int) -> tuple[int, bool, bool]:
        series = self.run.series
        return series.top_rows(size), series.imaginary, self.run.precision is Precision.DOUBLE_DOUBLE

    def _square(
        self, change: DoubleDoubles, log: DoubleDoubles, reference: Floats, columns: Columns, counts: Floats
    ) -> None:
        """Apply exp(log) (1 + change) to each column as often as `counts` says, in place."""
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
