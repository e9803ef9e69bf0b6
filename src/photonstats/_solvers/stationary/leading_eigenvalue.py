"""The leading eigenvalue g of W = L + (s - 1) J at real s = exp(bias), and its slope, by inverse iteration:

    (W - shift) y = r,    (W - shift) y' = r' - J y,
    g = (s - 1) tr J y / tr y,    dg/ds = -tr y' / (tr y)^2.

No eigenvalue has a larger real part than g, so any shift above g converges to it, however close the next
eigenvalue is. And -y is a positive matrix if and only if the shift is above g. So the shifts come down from
an upper bound, and one that went too far is taken back. For non-negative matrices this is Noda's iteration,
Numer. Math. 17, 382 (1971). What double-doubles cannot resolve goes to `extreme_bias.py`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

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
from .choice import Choice, fallbacks, general_methods, only_solving, with_pivoting
from .extreme_bias import in_decimals
from .linear.double_double_lu import LARGEST_DOUBLE_DOUBLE
from .sweep import sweep
from .system import Method, Preconditioner, System, UnsolvedError
from .uniqueness import closed_groups

# Each shift is used for this many steps of inverse iteration.
_ITERATIONS = 4
# The next shift is this many times nearer to the estimate of g.
_APPROACH = 30
# Enough shifts to cross the whole range of a double.
_MOST_SHIFTS = 300
# Two shifts in a row must give the same values to this fraction.
_TOLERANCE = 1e-10
# The second of them must lie within this fraction of g, so that the iteration converges quickly.
_NEAR = 1e-2
# A slope below this fraction of g need only be right relative to that fraction.
_FLATTEST = 1e-10
# If a shift fails the test of positivity this near to one that passed, relative to their distance from g,
# rounding is to blame. From then on only the trace is tested.
_FALSE_ALARM = 1e-7
# The stationary state may lack the levels that matter at a large bias. Below this population one is faint.
_FAINT = 1e-8
# A faint level is given this population at the start.
_SEED = 1e-6
# Above this bias, dg / ds may underflow on the way.
_LARGEST_BIAS = 230


class _Positivity(NamedTuple):
    """How far from positive a state may be, and still pass for positive."""

    # The most negative population, as a fraction of the largest.
    population: float
    # This fraction of the largest population is added to each, before the diagonal is scaled to 1.
    padding: float
    # The most negative eigenvalue of that scaled matrix.
    eigenvalue: float


# Under an equation of Lindblad's form, only rounding makes a state negative.
_LINDBLAD = _Positivity(population=1e-24, padding=1e-16, eigenvalue=1e-8)
# Under a non-secular bath, even the true state is only nearly positive.
_REDFIELD = _Positivity(population=1e-9, padding=1e-2, eigenvalue=0.5)

Solve = Callable[[DoubleDoubles], DoubleDoubles]


class LeadingEigenvalue:
    """The leading eigenvalue for one generator, at any settings and biases.

    The first row of each matrix is the sum of the rows of its populations. That of L is exactly zero, so a
    small g is not rounded away.
    """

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
        self._choice = Choice(system, _methods, lambda: only_solving(fallbacks(size)), lambda *_: None)

    def seeded(self, grid: Grid, states: Floats) -> Floats:
        """States to start from: the stationary `states`, with some population in the faintest levels."""
        levels, seeded = self.generator.levels, states.copy()
        faint = abs(states[:levels]) < _FAINT
        for point in np.flatnonzero(faint.any(axis=0)).tolist():
            # A level that is never entered must stay empty.
            for group in closed_groups(self.generator, grid.point(point)):
                seeded[group, point] += _SEED * faint[group, point]
        return seeded

    def at(self, settings: Settings, states: Floats, rates: Floats) -> tuple[Floats, Floats]:
        """The rows g, dg / d bias and the rate function, and the eigenvectors. Each setting is an array.

        The iteration starts from the `seeded` states. `rates` are the stationary count rates.
        """
        bias, size = settings["bias"], self.generator.size
        values, vectors = np.outer([0, 1, 0], rates), np.vstack([states, np.zeros(states.shape)])
        pending = (bias != 0) & (rates != 0)
        (active,) = np.nonzero(pending & (bias <= _LARGEST_BIAS))
        # The first shift is an upper bound on g, from the highest count rate that any state can have.
        weights, levels = abs(self.generator.count_rates[0].rounded().toarray()[0]), self.generator.levels
        trial = 2 * np.maximum(np.expm1(bias), 0) * (weights[:levels].max() + weights[levels:].sum())
        # `above` and `below` bracket g, and a shift must pass so many `tests` of `_positivity`.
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
        """A column for each point: the tests that its shift passed, the three values, and the new r and r'.

        It is NaN where no method could solve the equations.
        """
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
            # A bias weighs n quanta with s^n. So wide a range fails every probe, yet LU still solves it.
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
        """Inverse iteration at one shift. Sources are scaled by the rate `unit`, so y has no unit."""
        generator, positive = self.generator, np.full(len(bias), 2)
        state, slope = (widened(part) for part in np.split(vectors, 2))
        for _ in range(_ITERATIONS):
            y, source = solve(self._identity @ _scaled(state, unit)), self._identity @ _scaled(slope, unit)
            positive = np.minimum(positive, self._positivity(-y[0]))
            self._counter.accumulate(source, y, -np.ones(len(bias)))
            derivative = solve(source)
            trace, gain = ((generator.trace @ x)[0, 0] for x in (y, derivative))
            state, slope = _scaled(y, 1 / trace), _scaled(derivative, 1 / trace)
            # The slope must have no trace. That of the state is 1 only to 16 digits, so this takes two
            # passes.
            for _ in range(2):
                add_scaled(slope, state, -(generator.trace @ slope)[:, 0])
        rate, response = ((generator.count_rates[0] @ x)[0, 0] for x in (state, slope))
        s, tilt = np.exp(bias), np.expm1(bias)
        intensity = -s * (gain / trace) * (unit / trace)
        # The rate function is of second order in a small bias, so the first order is cancelled analytically.
        small = bias * (bias / 2 * hyp1f1(2, 3, bias.clip(-1, 1)) * rate + s * tilt * response)
        cost = np.where(abs(bias) < 1, small, bias * intensity - tilt * rate)
        return np.vstack([positive, tilt * rate, intensity, cost, state[0], slope[0]])

    def _positivity(self, states: Floats) -> Integers:
        """How many tests each state passes: 1 for a positive trace, and 2 if the matrix is positive too."""
        populations, matrices = states[: self.generator.levels], self.generator.basis.matrix(states)
        allowed, largest = _LINDBLAD if self._lindblad else _REDFIELD, abs(populations).max(axis=0)
        scale = np.sqrt(abs(populations) + allowed.padding * largest)
        whole = (
            np.linalg.eigvalsh(np.nan_to_num(matrices / scale / scale[:, None]).T)[:, 0] > -allowed.eigenvalue
        )
        whole &= populations.min(axis=0) > -allowed.population * largest
        return np.asarray((populations.sum(axis=0) > 0) * (1 + whole))


def _methods(sample: System, points: int) -> list[Method]:
    """The usual methods, and then the same without their probe.

    Near the eigenvalue the matrix is so nearly singular that GMRES fails the probe. It still finds the
    eigenvector, and the next shift checks that.
    """
    methods = general_methods(sample, points)
    return [*methods, methods[0]._replace(probed=True)]


def _tilt(settings: Settings) -> tuple[Floats, Floats]:
    """s - 1 as a sum of two numbers, in which neither a small bias nor a small s is rounded away."""
    bias = settings["bias"]
    return np.where(bias < -1, -1.0, np.expm1(bias)), np.where(bias < -1, np.exp(bias), 0.0)


def _last_resort(system: System) -> Solve | None:
    """A solve in double-doubles with no check. At a huge bias, only the next shift can check it."""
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
