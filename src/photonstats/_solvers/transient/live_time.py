"""A detector with a dead time d and traps, as a Markov problem in live time: the time for which it is awake.

The unknowns are the emitter's state x and, for each trap j, the part y_j of x in which that trap is full.
With the release rates k_j, counts leave the emitter in the state C (x, y) = J x + sum_j k_j y_j. Until the
next count,

    dx/dt = L x - C (x, y),    dy_j/dt = (L - J - k_j) y_j,

and the matrix of these equations is called W. A count skips the time d, in which the emitter goes on, and
fills trap j with the probability p_j. So live time counts with J' = (1, p_1, p_2, ...) exp(L d) C, and the
tilted generator is W + s J'. With no traps that is L - J + s exp(L d) J.

The total probability of a state r is tr r + d tr J' r. The long-time growth g(s) in real time solves

    (W + s exp(-g d) J') r = g r,

and is expanded in powers, as `stationary/cumulants.py` expands that of an ideal detector. For Poisson light
this is the renewal theory of Müller, Nucl. Instrum. Methods 112, 47 (1973).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import DoubleDoubles, Floats
from ..._errors import ConvergenceError
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ..._numerics.linear.dense_lu import LU, complete_pivoting, row_scales
from ..._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most, require_memory
from ...physics.detector_states import DetectorStates
from .methods.dense_system import DenseSystem
from .methods.propagator import Precision, Run
from .methods.squaring import Squaring
from .series import Columns, Series, add_into

# Both runs together hold about this many bytes for each element of a matrix.
_BYTES_PER_ELEMENT = 250
# Each correction of a solve in doubles gains up to 16 digits, so these reach the faintest populations.
_CORRECTIONS = 3


class LiveTime:
    """The dense matrices W, as `waiting`, and J', as `counter`, in the precision of one run."""

    def __init__(self, run: Run, emitter: DenseSystem) -> None:
        self._run, detector = run, run.tilted.detector
        self.dead_time, self.size = detector.dead_time, emitter.size * (1 + len(detector.traps))
        what = "The number of unknowns of an emitter with a detector's states"
        require_at_most(what, self.size, MAX_DENSE_UNKNOWNS, "use fewer levels or traps")
        require_memory("A dead time or afterpulsing", _BYTES_PER_ELEMENT * self.size**2, "use fewer levels")
        self.waiting, counted = _between_counts(emitter, detector)
        woken = self._after_the_dead_time(emitter.generator, counted)
        shares = np.zeros((1 + len(detector.traps), *woken.shape))
        for share, probability in zip(shares, [1.0, *detector.probabilities], strict=True):
            add_into(share, woken, probability)
        self.counter: DoubleDoubles = np.concatenate(shares, axis=1)
        self._awake = np.pad(emitter.start, ((0, 0), (0, self.size - emitter.size), (0, 0)))

    @cached_property
    def stationary(self) -> DoubleDoubles:
        """The part of the stationary state in which the detector is awake."""
        return self._solve(widened(np.eye(self.size, 1)))

    @cached_property
    def woken(self) -> DoubleDoubles:
        """J' times that: the state in which the detector wakes, times the count rate."""
        return product(self.counter, self.stationary, self._run.precision)

    def start(self, detector: DetectorStates) -> DoubleDoubles:
        """The part of the state at time 0 in which the detector is awake."""
        if detector.start == "waking":
            add_into(state := np.zeros(self.woken.shape), self.woken, 1 / self.woken[0, 0, 0])
            return state
        return self._awake if detector.start == "awake" else self.stationary

    @cached_property
    def generator(self) -> DoubleDoubles:
        """W + J', which conserves the trace."""
        add_into(generator := self.waiting.copy(), self.counter)
        generator[:, 0] = 0
        return generator

    def growth(self, order: int, *, factorial: bool) -> DoubleDoubles:
        """The coefficients 1 .. order of g, in powers of s - 1 if `factorial`, and else of ln s."""
        from ..._numerics.double_double.power_series import series_exp, series_log

        growth, exponent = np.zeros((2, 2, order + 1, 1))
        exponent[0, 1] = 1
        # The exponent begins as the series of ln s. Order by order, it becomes that of ln s - g d.
        exponent = series_log(exponent) if factorial else exponent
        states, counted, response = [self.stationary], [self.woken], self.stationary.copy()
        add_into(response, self.woken, self.dead_time)
        for k in range(1, order + 1):
            source, weights = np.zeros(response.shape), series_exp(exponent, 1.0)
            for j in range(1, k + 1):
                add_scaled(source, states[k - j], growth[:, j].copy())
                add_scaled(source, counted[k - j], -weights[:, j])
            # Only the terms in the unknown g_k are missing, and the trace of the whole source must vanish.
            growth[:, k] -= source[:, 0]
            add_scaled(source, response, growth[:, k].copy())
            add_into(last := exponent[:, k].copy(), growth[:, k], -self.dead_time)
            exponent[:, k], source[:, 0] = last, 0
            states.append(self._solve(source))
            counted.append(product(self.counter, states[-1], self._run.precision))
        return growth[:, 1:]

    def _after_the_dead_time(self, generator: DoubleDoubles, states: DoubleDoubles) -> DoubleDoubles:
        """exp(L d) times the `states`."""
        (filled,) = states[0].any(axis=0).nonzero()
        moved, scaled = Columns.of(states[..., filled], 1), np.zeros(generator.shape)
        # In units of the dead time, the time has a single binary digit, so only the last square is applied.
        add_into(scaled, generator, self.dead_time)
        squaring = Squaring(self._run._replace(series=Series()))
        squaring.exponentiate(scaled[:, None], np.zeros(0), moved, np.ones(moved.width))
        woken = np.zeros(states.shape)
        woken[..., filled] = moved.x[:, 0]
        return woken

    @cached_property
    def _solve(self) -> Callable[[DoubleDoubles], DoubleDoubles]:
        """Solves with W + J', whose first row is replaced by the total probability."""
        matrix, total = self.generator.copy(), widened(np.eye(1, self.size))
        add_into(total, self.counter[:, :1], self.dead_time)
        matrix[:, :1] = total
        matrix = self._run.perturb(matrix, self._run.precision)
        exact, extended = sparse_form(matrix), self._run.precision is Precision.DOUBLE_DOUBLE
        try:
            solve = complete_pivoting(matrix) if extended else _solver_in_doubles(matrix[0])
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The stationary state behind this detector is lost in rounding. Check the units of its dead "
                "time and of the lifetimes of its traps."
            ) from None

        def refined(source: DoubleDoubles) -> DoubleDoubles:
            """Elimination is accurate only in norm. Refinement gives a faint population its digits."""
            x = solve(source)
            for _ in range(1 if extended else _CORRECTIONS):
                exact.accumulate(residual := source.copy(), x, np.array([-1.0]))
                add_into(x, solve(residual))
            return x

        return refined


def _solver_in_doubles(matrix: Floats) -> Callable[[DoubleDoubles], DoubleDoubles]:
    factors = LU((scales := row_scales(matrix)) * matrix)
    return lambda source: widened(factors.solve(scales * source[0]))


def _between_counts(emitter: DenseSystem, detector: DetectorStates) -> tuple[DoubleDoubles, DoubleDoubles]:
    """The matrices W and C."""
    size, rates = emitter.size, detector.release_rates
    identity, unseen = widened(np.eye(size)), emitter.generator.copy()
    add_into(unseen, emitter.counter, -1.0)
    counted = np.concatenate([emitter.counter, *(rate * identity for rate in rates)], axis=2)
    waiting = np.zeros((2, counted.shape[2], counted.shape[2]))
    waiting[:, :size] = -counted
    for copy, rate in enumerate([0.0, *rates]):
        add_into(block := unseen.copy(), identity, -rate)
        own = slice(copy * size, (copy + 1) * size)
        waiting[:, own, own] = block
    return waiting, counted


def product(matrix: DoubleDoubles, columns: DoubleDoubles, precision: Precision) -> DoubleDoubles:
    """The product of a dense matrix with some columns, in this precision."""
    if precision is Precision.DOUBLE:
        return widened(matrix[0] @ columns[0])
    return sparse_form(matrix) @ columns.copy()


def sparse_form(matrix: DoubleDoubles) -> SparseMatrix:
    rows, places = matrix[0].nonzero()
    high, low = (part[rows, places] for part in matrix)
    return SparseMatrix.from_elements(matrix[0].shape, rows, places, high, low)
