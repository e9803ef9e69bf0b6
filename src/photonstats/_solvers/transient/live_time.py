"""A non-paralysable dead time d, as a Markov problem in live time: the time for which the detector is awake.

Each count skips the time d, in which the emitter goes on. So live time counts with J' = exp(L d) J, under
L - J + s J'. With tr r + d tr J r for the total probability, the long-time growth g(s) in real time solves

    (L - J + s exp(-g d) J') r = g r,

and is expanded in powers as `stationary/cumulants.py` expands that of an ideal detector. For Poisson light
this is the renewal theory of Müller, Nucl. Instrum. Methods 112, 47 (1973).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import ceil

import numpy as np

from ..._arrays import DoubleDoubles, Floats
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ..._numerics.linear.dense_lu import LU, complete_pivoting, row_scales
from ..._runtime.limits import require_at_most, require_memory
from .methods.propagator import Precision, Run
from .methods.squaring import Squaring
from .series import Columns, Series, add_into

# More counts within one dead time of live time than have this probability are counted as fewer.
_RARE = 1e-15
# The first guess at their number, its growth from one try to the next, and its limit.
TYPICAL_COUNTS, _GROWTH, _MOST_COUNTS = 9, 1.6, 400
# The share of a dead time that is crossed with a shorter series.
_STRETCH = 2.0**-6
REMEDY = "use fewer levels or a shorter dead time, or ask for `steady_state` or `waiting_time`"


class LiveTime:
    """Dense matrices, in the tilted generator's coordinates and the precision of one run."""

    def __init__(self, run: Run) -> None:
        self._run, self._dead_time = run, run.tilted.dead_time
        generator, counter = run.tilted.blocks(Series(2), 1.0).swapaxes(0, 1)
        (emitting,) = counter[0].any(axis=0).nonzero()
        woken = Columns.of(counter[..., emitting], 1)
        Squaring(run._replace(series=Series())).exponentiate(
            generator[:, None].copy(), np.zeros(0), woken, np.full(len(emitting), self._dead_time)
        )
        self.waiting, self.counter = generator.copy(), np.zeros(counter.shape)
        self.counter[..., emitting] = woken.x[:, 0]
        add_into(self.waiting, counter, -1.0)

    @cached_property
    def stationary(self) -> DoubleDoubles:
        """The part of the stationary state in which the detector is awake."""
        return self._solve(widened(np.eye(self._run.tilted.size, 1)))

    @cached_property
    def woken(self) -> DoubleDoubles:
        """J' times that: the state in which the detector wakes, times the count rate."""
        return product(self.counter, self.stationary, self._run.precision)

    def growth(self, order: int, *, factorial: bool) -> DoubleDoubles:
        """The coefficients 1 .. order of g, in powers of s - 1 if `factorial` and else of ln s."""
        from ..._numerics.double_double.power_series import series_exp, series_log

        growth, exponent = np.zeros((2, 2, order + 1, 1))
        exponent[0, 1] = 1
        # It begins as ln s, and ends as ln s - g d.
        exponent = series_log(exponent) if factorial else exponent
        states, counted, response = [self.stationary], [self.woken], self.stationary.copy()
        add_into(response, self.woken, self._dead_time)
        for k in range(1, order + 1):
            source, weights = np.zeros(response.shape), series_exp(exponent, 1.0)
            for j in range(1, k + 1):
                add_scaled(source, states[k - j], growth[:, j].copy())
                add_scaled(source, counted[k - j], -weights[:, j])
            # The terms in the unknown g_k are left, and the trace of all must vanish.
            growth[:, k] -= source[:, 0]
            add_scaled(source, response, growth[:, k].copy())
            add_into(last := exponent[:, k].copy(), growth[:, k], -self._dead_time)
            exponent[:, k], source[:, 0] = last, 0
            states.append(self._solve(source))
            counted.append(product(self.counter, states[-1], self._run.precision))
        return growth[:, 1:]

    def propagators(
        self, radius: float, extra: int, times: Floats, integrated: Sequence[bool]
    ) -> tuple[DoubleDoubles, list[DoubleDoubles]]:
        """U_j(d) for the numbers j of counts that matter at |s| up to `radius`, and for `extra` more.

        The last takes in all later ones. Then come the rows tr J U_j, or their integrals if `integrated`,
        with one column for each of the live `times`.
        """
        size, blocks, run = self._run.tilted.size, TYPICAL_COUNTS + extra, self._run
        identity, rate = (
            widened(np.eye(size + 1)),
            np.pad(self.counter[:, 0, :, None], ((0, 0), (0, 1), (0, 0))),
        )
        rows = [(identity[..., size:] if each else rate).repeat(len(times), axis=2) for each in integrated]
        # Few times share the squarings. Many are quicker on their own, from one start and with fewer blocks.
        sharing = rows if len(times) <= size else []
        shares = times / self._dead_time
        columns = np.concatenate([identity, *sharing], axis=2)
        spans = np.concatenate([np.ones(size + 1), *[shares] * len(sharing)])
        while True:
            require_at_most(
                "The number of photons that may come in a dead time", blocks, _MOST_COUNTS, REMEDY
            )
            require_memory("A dead time", 60 * blocks * max(each.size for each in (columns, *rows)), REMEDY)
            moved = self._across(columns, spans, blocks, extra)[:, :, :size]
            more = abs(moved[0, :, :, size]).max(axis=1)
            length = 1 + extra + int(np.count_nonzero(more * radius ** np.arange(blocks) > _RARE))
            if length <= blocks and more[-1] <= run.precision.value:
                break
            blocks = max(min(ceil(_GROWTH * blocks), _MOST_COUNTS), blocks + 1)
        steps = moved[..., :size].swapaxes(2, 3)
        steps[:, length - 1] = tails(steps[:, length - 1 :])[:, 0]
        if sharing:
            rows = np.split(moved[:, :length, :, size + 1 :], len(rows), axis=3)
        else:
            rows = [self._rows_after(each, shares, length)[:, :, :size] for each in rows]
        steps = run.perturb(steps[:, :length].copy(), run.precision)
        return steps, [each.reshape(2, length * size, -1) for each in rows]

    def _across(self, rows: DoubleDoubles, shares: Floats, blocks: int, extra: int) -> DoubleDoubles:
        """As `_rows_after`, where the rows begin with the identity, whose share is the whole dead time.

        Most squarings serve the first short stretch of it, into which fewer counts fit.
        """
        size, photons = (
            self._run.tilted.size + 1,
            2 * abs(self.counter[0, 0]).max() * self._dead_time * _STRETCH,
        )
        chances = (photons / np.arange(1, blocks + 1)).cumprod() / _STRETCH
        few = min(blocks, 1 + extra + int(np.count_nonzero(~(chances < self._run.precision.value))))
        counts, rests = np.divmod(shares, _STRETCH)
        rests[:size] = _STRETCH
        moved = Columns.of(rows, blocks)
        moved.x[:, :few] = self._rows_after(rows, rests, few)
        stretch = moved.take(np.arange(size))
        moved.put(np.arange(size), Columns.identity(size, blocks))
        self._squaring(blocks).repeat(stretch, np.zeros(0), moved, counts)
        return moved.x

    def _rows_after(self, rows: DoubleDoubles, shares: Floats, blocks: int) -> DoubleDoubles:
        """The products of `rows` with U_j at these shares of the dead time, all transposed.

        A last coordinate integrates the count rate.
        """
        size, moved = self._run.tilted.size, Columns.of(rows, blocks)
        live, scaled = np.zeros((2, 2, 2, size + 1, size + 1))
        live[:, :, :size, :size] = np.stack([self.waiting, self.counter], axis=1).swapaxes(2, 3)
        live[:, 0, :size, size] = self.counter[:, 0]
        # In units of the dead time, the whole of it has a single binary digit.
        add_into(scaled, live, self._dead_time)
        self._squaring(blocks).exponentiate(scaled, np.zeros(0), moved, shares)
        return moved.x

    def _squaring(self, blocks: int) -> Squaring:
        return Squaring(self._run._replace(series=Series(blocks, shift=(-1.0,))))

    @cached_property
    def _solve(self) -> Callable[[DoubleDoubles], DoubleDoubles]:
        """With L - J + J', whose first row is given over to the total probability."""
        matrix, total = self.waiting.copy(), widened(np.eye(1, self._run.tilted.size))
        add_into(matrix, self.counter)
        add_into(total, self.counter[:, :1], self._dead_time)
        matrix[:, :1] = total
        matrix = self._run.perturb(matrix, self._run.precision)
        if self._run.precision is Precision.DOUBLE:
            factors = LU((scales := row_scales(matrix[0])) * matrix[0])
            return lambda source: widened(factors.solve(scales * source[0]))
        solve = complete_pivoting(matrix.copy())

        def refined(source: DoubleDoubles) -> DoubleDoubles:
            """Elimination is accurate only in norm. One correction gives a faint population its digits."""
            x, residual = solve(source), source.copy()
            add_into(residual, product(matrix, x, self._run.precision), -1.0)
            add_into(x, solve(residual))
            return x

        return refined


def product(matrix: DoubleDoubles, columns: DoubleDoubles, precision: Precision) -> DoubleDoubles:
    if precision is Precision.DOUBLE:
        return widened(matrix[0] @ columns[0])
    rows, places = matrix[0].nonzero()
    high, low = (part[rows, places] for part in matrix)
    return SparseMatrix.from_elements(matrix[0].shape, rows, places, high, low) @ columns.copy()


def tails(series: DoubleDoubles) -> DoubleDoubles:
    """The sum of each block and all later ones."""
    sums, total = np.empty(series.shape), np.zeros(series[:, 0].shape)
    for block in reversed(range(series.shape[1])):
        add_into(total, series[:, block])
        sums[:, block] = total
    return sums
