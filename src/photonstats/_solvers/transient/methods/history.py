"""The history that the method of steps carries from one dead time d to the next.

Let U_j(f) be the propagator for exactly j counts in the live time f. The part x of the state in which the
detector is awake then obeys x(t + f) = sum_j U_j(f) s^j x(t - j d), for f up to d. Few counts fit into one
d of live time, so the history h_j = s^j x(t - j d) is short. `live_time.py` defines live time.
"""

from collections.abc import Sequence
from functools import cached_property
from math import ceil

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ...._numerics.double_double.sparse_matrix import widened
from ...._runtime.limits import require_at_most, require_memory
from ..live_time import LiveTime, product
from ..series import Columns, Series, add_into
from .propagator import Run
from .squaring import Squaring

# A number of counts within one step that is less likely than this is treated as a smaller number.
_RARE = 1e-15
# The first guess at the number of counts within one step that matter.
TYPICAL_COUNTS = 9
# A guess that proves too small grows by this factor.
_GROWTH = 1.6
# With more counts than this within one step, the history is too long to be squared.
_MOST_COUNTS = 400
# Fewer counts fit into this share of a dead time, so a shorter series crosses it. Most squarings are there.
_FIRST_STRETCH = 2.0**-6
# Squaring holds about this many bytes for each number of the columns that it moves.
_BYTES_PER_NUMBER = 60
# The sizes of the coordinates are estimated over 2 to this power dead times.
_DOUBLINGS = 30
# No block of the history has a smaller weight than this, so that squares of weights cannot underflow.
_LEAST_WEIGHT = 1e-100
REMEDY = "use fewer levels or a shorter dead time, or ask for `steady_state` or `waiting_time`"


class History:
    """The blocks h_j, one below the other, and the step that moves them on by one dead time.

    The generating function G takes the place of the trace of h_0, so that no rounding can make probability
    leak. G adds up the h_j, each with the probability that the detector is still dead.

    The history is long enough for |s| up to `radius`, and has `extra` more blocks. `readouts` take it to the
    count rate at the live times `rests` after a step, or to its integral where `integrated` is true.
    """

    def __init__(
        self,
        run: Run,
        live_time: LiveTime,
        radius: float,
        extra: int,
        rests: Floats,
        integrated: Sequence[bool],
    ) -> None:
        self._precision, self._size, detector = run.precision, live_time.size, run.tilted.detector
        steps, readouts = _CountingPropagators(run, live_time).found(radius, extra, rests, integrated)
        self.readouts = dict(zip(integrated, readouts, strict=True))
        self._steps = steps.swapaxes(1, 2).reshape(2, self._size, -1)
        self._dead = _tails(steps[:, :, 0]).reshape(2, 1, -1)
        self._dead[..., : self._size] = 0
        self.start = np.tile(live_time.start(detector), (steps.shape[1], 1))
        if detector.start == "stationary":
            self.start[:, 0, 0] = 1, 0
        else:
            self.start[:, self._size :] = 0

    @cached_property
    def importance(self) -> Floats:
        """A weight for each unknown, in powers of two, which keeps a projection accurate in faint light.

        As in balanced truncation, a coordinate is weighted by the root of its influence on the counts over
        its own size. Block j is also weighted by the probability of the j counts that it needs to act at all.
        """
        size = self._size
        steps = self._steps[0].reshape(size, -1, size).swapaxes(0, 1)
        power, start = steps.sum(axis=0), self.plain(self.start)[0, :size, 0]
        counts = self._dead[0, 0].reshape(-1, size).sum(axis=0)
        sizes, influences = abs(start), abs(counts)
        for _ in range(_DOUBLINGS):
            sizes, influences = np.fmax(sizes, abs(power @ start)), np.fmax(influences, abs(counts @ power))
            power = power @ power
        influences /= influences @ sizes
        balance = np.sqrt(influences / np.maximum(sizes, 1 / influences.max()))
        chances = (abs(steps) @ sizes).max(axis=1)
        balance[0] = chances[0] = 1
        weights = np.outer(chances.clip(min=_LEAST_WEIGHT), np.fmax(balance, 1)).ravel()
        return np.asarray(np.ldexp(0.5, np.frexp(weights)[1]))

    def plain(self, columns: DoubleDoubles) -> DoubleDoubles:
        """With the trace of h_0 back in the place of G."""
        h, trace = columns.copy(), columns[:, :1].copy()
        add_into(trace, product(self._dead, columns, self._precision), -1.0)
        h[:, :1] = trace
        return h

    def moved(self, columns: DoubleDoubles) -> tuple[DoubleDoubles, DoubleDoubles]:
        """The columns after one step at s = 1, and the derivative of that with respect to s."""
        h, older = self.plain(columns), np.zeros(columns.shape)
        older[:, self._size :] = h[:, : -self._size]
        step = older.copy()
        step[:, : self._size] = product(self._steps, h, self._precision)
        step[:, :1], older[:, :1] = columns[:, :1], product(self._dead, older, self._precision)
        return step, older


class _CountingPropagators:
    """The U_j, which are the Taylor coefficients about s = 0 of exp((W + s J') f).

    Only their products with rows are needed, so the transposed matrices are exponentiated. One further
    coordinate integrates the count rate. Times are in units of the dead time.
    """

    def __init__(self, run: Run, live_time: LiveTime) -> None:
        self._run, self._live_time, size = run, live_time, live_time.size
        live, self._blocks = np.zeros((2, 2, 2, size + 1, size + 1))
        live[:, :, :size, :size] = np.stack([live_time.waiting, live_time.counter], axis=1).swapaxes(2, 3)
        live[:, 0, :size, size] = live_time.counter[:, 0]
        add_into(self._blocks, live, live_time.dead_time)

    def found(
        self, radius: float, extra: int, rests: Floats, integrated: Sequence[bool]
    ) -> tuple[DoubleDoubles, list[DoubleDoubles]]:
        """The U_j(d), of which the last includes all later ones, and the readouts of a `History`."""
        size, blocks, run = self._live_time.size, TYPICAL_COUNTS + extra, self._run
        identity = widened(np.eye(size + 1))
        rate = np.pad(self._live_time.counter[:, 0, :, None], ((0, 0), (0, 1), (0, 0)))
        rows = [(identity[..., size:] if each else rate).repeat(len(rests), axis=2) for each in integrated]
        # A few times share the squarings. Many are quicker on their own, once the number of blocks is known.
        sharing = rows if len(rests) <= size else []
        shares = rests / self._live_time.dead_time
        columns = np.concatenate([identity, *sharing], axis=2)
        spans = np.concatenate([np.ones(size + 1), *[shares] * len(sharing)])
        while True:
            what = "The number of photons that may come in a dead time"
            require_at_most(what, blocks, _MOST_COUNTS, REMEDY)
            numbers = blocks * max(each.size for each in (columns, *rows))
            require_memory("A dead time", _BYTES_PER_NUMBER * numbers, REMEDY)
            moved = self._across(columns, spans, blocks, extra)[:, :, :size]
            # The integral of the rate after j counts is the probability of more than j.
            more = abs(moved[0, :, :, size]).max(axis=1)
            length = 1 + extra + int(np.count_nonzero(more * radius ** np.arange(blocks) > _RARE))
            if length <= blocks and more[-1] <= run.precision.value:
                break
            blocks = max(min(ceil(_GROWTH * blocks), _MOST_COUNTS), blocks + 1)
        steps = moved[..., :size].swapaxes(2, 3)
        steps[:, length - 1] = _tails(steps[:, length - 1 :])[:, 0]
        if sharing:
            rows = np.split(moved[:, :length, :, size + 1 :], len(rows), axis=3)
        else:
            rows = [self._moved(each, shares, length)[:, :, :size] for each in rows]
        steps = run.perturb(steps[:, :length].copy(), run.precision)
        return steps, [each.reshape(2, length * size, -1) for each in rows]

    def _across(self, rows: DoubleDoubles, shares: Floats, blocks: int, extra: int) -> DoubleDoubles:
        """As `_moved`, for rows that begin with the identity, which crosses the whole dead time."""
        live_time, size = self._live_time, self._live_time.size + 1
        photons = 2 * abs(live_time.counter[0, 0]).max() * live_time.dead_time * _FIRST_STRETCH
        chances = (photons / np.arange(1, blocks + 1)).cumprod() / _FIRST_STRETCH
        few = min(blocks, 1 + extra + int(np.count_nonzero(~(chances < self._run.precision.value))))
        counts, rests = np.divmod(shares, _FIRST_STRETCH)
        rests[:size] = _FIRST_STRETCH
        moved = Columns.of(rows, blocks)
        moved.x[:, :few] = self._moved(rows, rests, few)
        stretch = moved.take(np.arange(size))
        moved.put(np.arange(size), Columns.identity(size, blocks))
        self._squaring(blocks).repeat(stretch, np.zeros(0), moved, counts)
        return moved.x

    def _moved(self, rows: DoubleDoubles, shares: Floats, blocks: int) -> DoubleDoubles:
        """The products of `rows` with the first U_j, each row at its own share of the dead time."""
        moved = Columns.of(rows, blocks)
        self._squaring(blocks).exponentiate(self._blocks.copy(), np.zeros(0), moved, shares)
        return moved.x

    def _squaring(self, blocks: int) -> Squaring:
        return Squaring(self._run._replace(series=Series(blocks, tilt=(-1.0,))))


def _tails(series: DoubleDoubles) -> DoubleDoubles:
    """The sum of each block and all later ones."""
    sums, total = np.empty(series.shape), np.zeros(series[:, 0].shape)
    for block in reversed(range(series.shape[1])):
        add_into(total, series[:, block])
        sums[:, block] = total
    return sums
