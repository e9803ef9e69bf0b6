"""The leading eigenvalue g of W = L + (s - 1) J at real s = exp(bias), and its slope, by inverse iteration:

    (W - shift) y = r,    (W - shift) y' = r' - J y,
    g = (s - 1) tr J y / tr y,    dg/ds = -tr y' / (tr y)^2.

No eigenvalue lies right of g, so any shift above g converges to it, however close the next one is. And -y is
a positive matrix just if the shift is above g. So shifts come down from a bound, and one that went too far is
taken back. For non-negative matrices this is Noda's iteration, Numer. Math. 17, 382 (1971).
What double-doubles cannot resolve goes to `extreme_bias.py`.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.special import hyp1f1

from ..._arrays import DoubleDoubles, Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Coefficients, Settings, Term
from ..._errors import ConvergenceError
from ..._numerics.double_double.kernels import add_scaled
from ..._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ..._numerics.linear.dense_lu import complete_pivoting
from ..._numerics.linear.refinement import refine
from ..grid import Grid
from .choice import Choice, general_methods, only_solving, with_pivoting
from .extreme_bias import in_decimals
from .linear.double_double_lu import LARGEST_DOUBLE_DOUBLE
from .sweep import sweep
from .system import Preconditioner, System, UnsolvedError
from .uniqueness import closed_groups

# Each shift is used this many times, and the next is nearer to g by the second factor.
_ITERATIONS, _APPROACH, _MOST_SHIFTS = 4, 30, 300
# Two shifts must give the same values to the first share, and the later lie within the second share of g.
_TOLERANCE, _NEAR = 1e-10, 1e-2
# A slope below this share of g is held only to that size.
_FLATTEST = 1e-10
# No population may be negative by the first share of the largest. With the second share added to them and
# scaled to 1, the third bounds the eigenvalues. Without Lindblad's form states are only nearly positive.
_POSITIVITY = {True: (1e-24, 1e-16, -1e-8), False: (1e-9, 1e-2, -0.5)}
# If a shift fails this close to one that passed while g is still far, only the trace is tested from then on.
_FALSE_ALARM = 1e-7
# A level with less than the first population starts with the second.
_FAINT, _SEED = 1e-8, 1e-6
# Above this bias, dg / ds may underflow on the way.
_LARGEST_BIAS = 230

Solve = Callable[[DoubleDoubles], DoubleDoubles]


class LeadingEigenvalue:
    """Each matrix has the sum of its populations' rows for its first, so a small g is not rounded away."""

    def __init__(self, generator: Generator, *, lindblad: bool) -> None:
        self.generator, self._lindblad, size = generator, lindblad, generator.size
        nothing = SparseMatrix.empty(1, size)

        def headed(matrix: SparseMatrix, first: SparseMatrix = nothing) -> SparseMatrix:
            return SparseMatrix.stack([first, matrix.restricted(np.ones(size, bool), np.arange(size) > 0)])

        self._counter = headed(generator.counters[0], generator.count_rates[0])
        self._identity = headed(SparseMatrix.identity(size), generator.trace)
        terms = (
            *(term.mapped(headed) for term in generator.terms),
            Term("tilt", (self._counter,) * 2, Coefficients(_tilt, frozenset(["bias"]))),
            Term(
                "shift",
                (self._identity,),
                Coefficients(lambda given: (-given["trial"],), frozenset(["trial"])),
            ),
        )
        system = System(terms, SparseMatrix.empty(0, size), System.stationary(generator).layout)
        self._choice = Choice(
            system, general_methods, lambda: only_solving(with_pivoting(size)), lambda *_: None
        )

    def seeded(self, grid: Grid, states: Floats) -> Floats:
        """The starts. In the stationary `states`, a branch that leads at some bias may be too faint."""
        levels, seeded = self.generator.levels, states.copy()
        faint = abs(states[:levels]) < _FAINT
        for point in np.flatnonzero(faint.any(axis=0)).tolist():
            # A level that is never entered must stay empty.
            for group in closed_groups(self.generator, grid.point(point)):
                seeded[group, point] += _SEED * faint[group, point]
        return seeded

    def at(self, settings: Settings, states: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """g, dg / d bias and the rate function, then the eigenvectors, for an array of each setting.

        It starts from the `seeded` states. `rates` are the stationary count rates.
        """
        bias, size = settings["bias"], self.generator.size
        values, vectors = np.outer([0, 1, 0], rates), np.vstack([states, np.zeros(states.shape)])
        pending = (bias != 0) & (rates != 0)
        (active,) = np.nonzero(pending & (bias <= _LARGEST_BIAS))
        # No state has a higher count rate than this.
        weights, levels = abs(self.generator.count_rates[0].rounded().toarray()[0]), self.generator.levels
        trial = 2 * np.maximum(np.expm1(bias), 0) * (weights[:levels].max() + weights[levels:].sum())
        above, below, tests = trial.copy(), np.full(len(bias), -np.inf), np.full(len(bias), 2)
        for _ in range(_MOST_SHIFTS):
            if not len(active):
                break
            own = {name: each[active] for name, each in {**settings, "trial": trial}.items()}
            found = self._iterated(own, vectors[:, active], abs(rates[active]))
            alarmed = active[(above - trial <= _FALSE_ALARM * (above - values[0]))[active] & (found[0] == 1)]
            tests[alarmed], below[alarmed] = 1, -np.inf
            passed, solved = found[0] >= tests[active], ~np.isnan(found[0])
            below[active[~passed]] = trial[active[~passed]]
            good, found = active[passed], found[1:, passed]
            scale = abs(found[:3]) + np.outer([0, _FLATTEST, 0], abs(found[0]))
            done = (abs(found[:3] - values[:, good]) <= _TOLERANCE * scale).all(axis=0)
            done &= abs(trial[good] - found[0]) <= _NEAR * abs(found[0])
            values[:, good], vectors[:, good], above[good] = found[:3], found[3:], trial[good]
            trial = values[0] + (above - values[0]) / _APPROACH
            trial = np.where(trial > below, trial, (above + below) / 2)
            pending[good[done]] = False
            active = active[pending[active] & solved & (trial[active] != own["trial"])]
        for point in pending.nonzero()[0]:
            own = {name: each[point] for name, each in settings.items()}
            exact = in_decimals(self.generator, own, int(states[:levels, point].argmax()))
            # A root above the shifts belongs to a dark superposition, which is never entered.
            if exact is None or (self._lindblad and exact[0] - above[point] > _NEAR * abs(exact[0])):
                raise _unresolved(own)
            values[:, point] = exact
        return values, vectors[:size]

    def _iterated(self, settings: Settings, vectors: Floats, units: Floats) -> Floats:
        """For each point: how many tests its shift passed, the three values, and the new r and r'."""
        table, trace = np.full((4 + len(vectors), len(units)), np.nan), self.generator.trace.compiled

        def task(system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
            places, solved = system.settings["place"].astype(int), np.ones(system.points, bool)

            def solve(source: DoubleDoubles) -> DoubleDoubles:
                x, _, converged = refine(system.matrix, preconditioner, source, trace, True)
                solved[:] &= converged
                return x

            return self._iterate(solve, system.settings["bias"], vectors[:, places], units[places]), solved

        def store(points: Integers, columns: Floats) -> None:
            table[:, points] = columns

        grid = Grid({**settings, "place": np.arange(len(units))})
        with suppress(UnsolvedError):
            sweep(self._choice, grid, task, store)
        for place in np.isnan(table[0]).nonzero()[0][:, None]:
            # A bias weighs n quanta with s^n. That defeats the sweep's probe, but not an elimination.
            system = self._choice.system.at(grid.at(place))
            for method in [*general_methods(system, 1), with_pivoting(system.size)[0]]:
                if preconditioner := method.prepare(system):
                    columns, solved = task(system, preconditioner)
                    if solved.all():
                        store(place, columns)
                        break
            else:
                if solve := _last_resort(system):
                    bias = settings["bias"][place]
                    store(place, self._iterate(solve, bias, vectors[:, place], units[place]))
        return table

    def _iterate(self, solve: Solve, bias: Floats, vectors: Floats, unit: Floats) -> Floats:
        """Sources are multiplied by the rate `unit`, so that solutions are pure numbers."""
        generator, positive = self.generator, np.full(len(bias), 2)
        state, slope = (widened(part) for part in np.split(vectors, 2))
        for _ in range(_ITERATIONS):
            y, source = solve(self._identity @ _scaled(state, unit)), self._identity @ _scaled(slope, unit)
            positive = np.minimum(positive, self._positivity(-y[0]))
            self._counter.accumulate(source, y, -np.ones(len(bias)))
            derivative = solve(source)
            trace, gain = ((generator.trace @ x)[0, 0] for x in (y, derivative))
            state, slope = _scaled(y, 1 / trace), _scaled(derivative, 1 / trace)
            # The state's trace is 1 only in doubles, so once is not enough.
            for _ in range(2):
                add_scaled(slope, state, -(generator.trace @ slope)[:, 0])
        rate, response = ((generator.count_rates[0] @ x)[0, 0] for x in (state, slope))
        s, tilt = np.exp(bias), np.expm1(bias)
        intensity = -s * (gain / trace) * (unit / trace)
        # The rate function, with its first order in the bias cancelled by hand.
        small = bias * (bias / 2 * hyp1f1(2, 3, bias.clip(-1, 1)) * rate + s * tilt * response)
        cost = np.where(abs(bias) < 1, small, bias * intensity - tilt * rate)
        return np.vstack([positive, tilt * rate, intensity, cost, state[0], slope[0]])

    def _positivity(self, states: Floats) -> Integers:
        """1 for a positive trace, and 2 if the whole matrix is positive too."""
        populations, matrices = states[: self.generator.levels], self.generator.basis.matrix(states)
        (faintest, smallest, least), largest = _POSITIVITY[self._lindblad], abs(populations).max(axis=0)
        scale = np.sqrt(abs(populations) + smallest * largest)
        whole = np.linalg.eigvalsh(np.nan_to_num(matrices / scale / scale[:, None]).T)[:, 0] > least
        whole &= populations.min(axis=0) > -faintest * largest
        return np.asarray((populations.sum(axis=0) > 0) * (1 + whole))


def _tilt(settings: Settings) -> tuple[Floats, Floats]:
    """s - 1 as a sum that rounds neither a small bias nor a small s."""
    bias = settings["bias"]
    return np.where(bias < -1, -1.0, np.expm1(bias)), np.where(bias < -1, np.exp(bias), 0.0)


def _last_resort(system: System) -> Solve | None:
    """At a huge |bias| no solve can be verified, yet the eigenvalue can: by the next shift."""
    if system.size <= LARGEST_DOUBLE_DOUBLE:
        with suppress(np.linalg.LinAlgError):
            return complete_pivoting(system.dense(system.first, parts=2))
    return None


def _unresolved(settings: Settings) -> ConvergenceError:
    return ConvergenceError(
        f"The growth at the bias {settings['bias']:.6g} cannot be found to nine digits for so large "
        "a model. Use a smaller |bias|, or fewer levels."
    )


def _scaled(x: DoubleDoubles, factors: Floats) -> DoubleDoubles:
    add_scaled(scaled := np.zeros(x.shape), x, widened(factors))
    return scaled
