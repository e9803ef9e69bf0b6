"""The search for the least cost: Fisher scoring, within SciPy's trust-region reflective method.

See Branch, Coleman and Li, SIAM J. Sci. Comput. 21, 1 (1999). SciPy takes the cost as a sum of squares. Here
one residual carries the cost and its gradient, and further residuals of zero carry the curvature.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._arrays import Flags, Floats
from .goodness import p_value
from .problem import Point, Problem

# A search ends when a full step would gain less log-likelihood than the first, which leaves a hundredth of
# an error. One that rounding stops earlier has converged if it is within the second.
CLOSE, _NEAR = 5e-5, 2e-2
# In judging that, no step counts as longer than about this many sizes: the data may leave a direction flat.
_LONGEST_STEP = 10.0
_FIRST_STEP, _EVALUATIONS, _ROUNDS, _BISECTIONS = 0.4, 150, 8, 60
# A fit is bad below this probability. It is then tried from the best of some starts within this factor.
BAD = 1e-3
_SPREAD, _CANDIDATES, _RETRIES, _CONFIRMATIONS = 4.0, 12, 8, 3
# Costs this close belong to one minimum.
_SAME = 0.1


class Found(NamedTuple):
    """`sides` is -1 or 1 for a parameter on its lower or upper bound."""

    point: Point
    converged: bool
    sides: Floats


class _Stop(Exception):
    """Leaves SciPy's loop."""


class Search:
    """`report` is told the log-likelihood that is still to be gained."""

    def __init__(self, problem: Problem, report: Callable[[float], None] = lambda gain: None) -> None:
        self._problem, self._report = problem, report
        self._given = problem.parameters.limits()
        self._bounds = self._given.copy()

    def everywhere(self, start: Point, guessed: Sequence[Point] = ()) -> Found:
        """From the start and, as long as the fit is bad, from others around it."""
        best, confirmed = self.downhill(start), 0
        if self._is_good(best):
            return best
        size = len(start.u)
        moves = np.log(_SPREAD) * np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES * size, size))
        others = filter(None, map(self._problem.at, (start.u + moves).clip(*self._bounds)))
        for other in [*guessed, *sorted(others, key=lambda point: point.cost)][:_RETRIES]:
            found = self.downhill(other)
            if found.point.cost < best.point.cost - _SAME:
                best, confirmed = found, 0
                if self._is_good(best):
                    break
            elif found.point.cost < best.point.cost + _SAME:
                best = best if best.converged else found
                if (confirmed := confirmed + 1) == _CONFIRMATIONS:
                    break
        return best

    def downhill(self, start: Point, free: Flags | None = None) -> Found:
        """The nearest minimum over the `free` parameters. Limits that `setup` enforces become bounds."""
        free = np.ones(len(start.u), bool) if free is None else free
        found = Found(start, True, np.zeros(len(free)))
        for _ in range(_ROUNDS if free.any() else 0):
            before = self._bounds.copy()
            found = self._round(found.point, free)
            if np.array_equal(before, self._bounds):
                self._lift_stale_bounds(found)
                if np.array_equal(before, self._bounds):
                    break
        return found

    def _is_good(self, found: Found) -> bool:
        problem = self._problem
        models = problem.models(problem.parameters.values(found.point.u))
        sets = zip(problem.data, models, found.point.predictions, strict=True)
        parts = (data.goodness(model, prediction) for data, model, prediction in sets)
        return found.converged and not p_value(list(parts), len(found.sides)) < BAD

    def _round(self, start: Point, free: Flags) -> Found:
        problem, size = self._problem, int(free.sum())
        # This keeps the one residual real, however far the cost falls.
        height = abs(start.cost) + 200 * sum(data.points for data in problem.data)
        latest, found = start, Found(start, False, np.zeros(len(free)))

        def residuals(step: Floats) -> Floats:
            nonlocal latest
            u = start.u.copy()
            u[free] += step
            point = problem.at(u) if step.any() else start
            if point is None and self._learn_bounds(found.point.u, u):
                raise _Stop
            latest = point or latest
            return np.append(
                np.sqrt(max(height + point.cost - start.cost, 1)) if point else np.inf, np.zeros(size)
            )

        def jacobian(_step: Floats) -> Floats:
            nonlocal found
            local = problem.local(latest, free)
            root = _triangle(np.vstack([*local.roots, np.zeros((size, size))]))
            sides = np.zeros(len(free))
            gain, sides[free] = self._full_step(latest.u, free, local.gradient, root)
            found = Found(latest, gain < _NEAR, sides)
            self._report(gain)
            if gain < CLOSE:
                raise _Stop
            return np.vstack([local.gradient / np.sqrt(max(height + latest.cost - start.cost, 1)), root])

        low, high = (self._bounds - start.u)[:, free]
        # SciPy would move a start on a bound inwards, and take that tiny move as the size of its first step.
        with suppress(_Stop), np.errstate(all="ignore"):
            optimize.least_squares(
                residuals,
                np.zeros(size),
                jacobian,
                (np.minimum(low, -2e-10), np.maximum(high, 2e-10)),
                x_scale=_FIRST_STEP,
                ftol=None,
                gtol=None,
                xtol=1e-13,
                max_nfev=_EVALUATIONS,
            )
        return found

    def _full_step(self, u: Floats, free: Flags, gradient: Floats, root: Floats) -> tuple[float, Floats]:
        """What the quadratic model gains within the bounds, and the bounds on which it then lies.

        It is taken in the values themselves: in a logarithm, a rate that is heading for zero looks settled.
        """
        parameters = self._problem.parameters
        sizes = parameters.sizes(u)
        stretch = (sizes / parameters.slopes(u))[free]
        low, high = ((parameters.values(self._bounds) - parameters.values(u)) / sizes)[:, free]
        damped = _triangle(np.vstack([root * stretch, np.eye(len(root)) / _LONGEST_STEP]))
        target = linalg.solve_triangular(damped, -gradient * stretch, trans="T")
        room = np.minimum(low, 0), np.maximum(high, np.finfo(float).tiny)
        step = optimize.lsq_linear(damped, target, room, method="bvls")
        moved = damped @ step.x
        return float(target @ moved - moved @ moved / 2), np.asarray(step.active_mask, float)

    def _learn_bounds(self, accepted: Floats, refused: Floats) -> bool:
        """Whether some parameter alone, such as an efficiency above 1, makes `setup` refuse."""
        learnt = False
        for index in np.flatnonzero(accepted != refused).tolist():
            inside, outside = accepted[index], refused[index]
            if not self._accepts(accepted, index, outside):
                for _ in range(_BISECTIONS):
                    middle = (inside + outside) / 2
                    inside, outside = (
                        (middle, outside) if self._accepts(accepted, index, middle) else (inside, middle)
                    )
                side = int(refused[index] > accepted[index])
                learnt |= abs(self._bounds[side, index] - inside) > 1e-9
                self._bounds[side, index] = inside
        return learnt

    def _lift_stale_bounds(self, found: Found) -> None:
        """A limit that was learnt may have depended on the other parameters."""
        for index in np.flatnonzero(found.sides).tolist():
            side = int(found.sides[index] > 0)
            beyond = self._bounds[side, index] + 1e-6 * found.sides[index]
            if self._accepts(found.point.u, index, beyond):
                self._bounds[side, index] = self._given[side, index]

    def _accepts(self, u: Floats, index: int, coordinate: float) -> bool:
        return self._problem.accepts(np.where(np.arange(len(u)) == index, coordinate, u))


def _triangle(root: Floats) -> Floats:
    """A square root of the same curvature."""
    return np.asarray(np.linalg.qr(root, "r"))
