"""The search for the nearest minimum of the cost: Fisher scoring, in SciPy's trust-region reflective method.

See Branch, Coleman and Li, SIAM J. Sci. Comput. 21, 1 (1999). SciPy takes the cost as a sum of squares. Here
one residual carries the cost and its gradient, and further residuals of zero carry the curvature.

The likelihood of a sharp pulse that is seen without jitter jumps whenever the delay carries its edge past a
count. Derivatives are blind to that, so such a parameter is scanned, in turn with a search in the others.
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..._arrays import Flags, Floats
from .problem import Point, Problem

# A search ends when a full step would gain less log-likelihood than this. A hundredth of an error is left.
CLOSE = 5e-5
# A search that rounding has stopped earlier has converged if it could gain less than this.
_NEAR = 2e-2
# It is taken to have stopped so once a step gains less than this share of that.
_KEPT = 0.1
# The data may leave a direction flat, so no full step is longer than about this many of a parameter's sizes.
_LONGEST_STEP = 10.0
# The first step changes the coordinates by at most this much, which is a factor of 1.5 in a rate.
_FIRST_STEP = 0.4
# A round of the search takes at most this many steps.
_MOST_STEPS = 100
# A new round begins whenever a bound is learnt or a parameter is scanned, up to this many times.
_MOST_ROUNDS = 8
# A limit that `setup` enforces is found to the last bit in this many bisections.
_BISECTIONS = 60
# A step has stalled if it gains less than this share of what the full step promised.
_STALLED = 1e-2
# The expected curvature is mended if it is wrong along a step by more than this factor.
_MISJUDGED = 1.3
# It is lowered to no less than this share.
_LEAST_CURVATURE = 0.2
# A scan tries these distances in the coordinate, to either side.
_SCANNED = 0.5 / 3.0 ** np.arange(10)
# It then narrows the best interval down with at most this many evaluations.
_REFINEMENTS = 16
# Scanning goes on for as long as it lowers the cost by this much.
_WORTH_SCANNING = 1.0
# Over a step that raises the cost by this much, a parameter's jumps average out to a usable slope.
_MANY_JUMPS = 100.0


class Found(NamedTuple):
    """Where a search has ended.

    `sides` is -1 or 1 for a parameter on its lower or upper bound, and else 0. `jumps` is positive for a
    parameter in which the cost is not smooth: it is the step in the coordinate over which it looks so.
    """

    point: Point
    converged: bool
    sides: Floats
    jumps: Floats


class _Stop(Exception):
    """Leaves SciPy's loop."""


class Search:
    """It ends once it could gain less log-likelihood than `close`, and tells `report` how much is left."""

    def __init__(
        self, problem: Problem, report: Callable[[float], None] = lambda gain: None, close: float = CLOSE
    ) -> None:
        self.problem, self._report, self._close = problem, report, close
        self._given = problem.parameters.limits()
        self.bounds = self._given.copy()

    def downhill(self, start: Point, free: Flags | None = None) -> Found:
        """The nearest minimum over the `free` parameters. Limits that `setup` enforces become bounds."""
        free = np.ones(len(start.u), bool) if free is None else free
        point, jumps, jumping = start, np.zeros(len(free)), self.problem.jumping
        found = Found(start, True, np.zeros(len(free)), jumps)
        for _ in range(_MOST_ROUNDS):
            before = self.bounds.copy()
            if (smooth := free & ~jumping).any():
                found = self._round(point, smooth)
                point = found.point
            if np.array_equal(before, self.bounds):
                self._lift_stale_bounds(found)
            cost, newly = point.cost, (free & jumping & (jumps == 0)).any()
            for index in np.flatnonzero(free & jumping).tolist():
                point, jumps[index] = self._scan(point, index)
            if np.array_equal(before, self.bounds) and not newly and point.cost > cost - _WORTH_SCANNING:
                break
        return Found(point, found.converged and not jumps.any(), found.sides, jumps)

    def _round(self, start: Point, free: Flags) -> Found:
        problem, size, everywhere = self.problem, int(free.sum()), np.zeros(len(free))
        # This keeps the one residual real, however far the cost falls.
        height = abs(start.cost) + 200 * sum(data.points for data in problem.data)
        latest, found = start, Found(start, False, everywhere, everywhere)
        gain, gradient, root = 0.0, np.zeros(size), np.eye(size)

        def residuals(step: Floats) -> Floats:
            nonlocal latest
            u = start.u.copy()
            u[free] += step
            point = problem.at(u) if step.any() else start
            if point is None and self._learn_bounds(found.point.u, u):
                raise _Stop
            # So close to the minimum, a step that keeps little of its promise has met the model's rounding.
            if point and found.converged and (found.point.cost - point.cost) / 2 < _KEPT * gain:
                raise _Stop
            latest = point or latest
            first = np.sqrt(max(height + point.cost - start.cost, 1)) if point else inf
            return np.append(first, np.zeros(size))

        def jacobian(_step: Floats) -> Floats:
            nonlocal found, gain, gradient, root
            step, gained = (latest.u - found.point.u)[free], (found.point.cost - latest.cost) / 2
            stalled, before = gained < _STALLED * gain, gradient
            gradient, roots = problem.local(latest, free)
            root, sides = _triangle(np.vstack([*roots, np.zeros((size, size))])), np.zeros(len(free))
            gain, sides[free] = self._full_step(latest.u, free, gradient, root)
            found = Found(latest, gain < max(_NEAR, self._close), sides, everywhere)
            self._report(gain)
            if gain < self._close or (stalled and self._find_jumps(found, free, gradient, root)):
                raise _Stop
            return np.vstack(
                [
                    gradient / np.sqrt(max(height + latest.cost - start.cost, 1)),
                    _corrected(root, step, gradient - before),
                ]
            )

        low, high = (self.bounds - start.u)[:, free]
        # SciPy would move a start on a bound inwards, and take that tiny move as the size of its first step.
        room = np.minimum(low, -2e-10), np.maximum(high, 2e-10)
        with suppress(_Stop), np.errstate(all="ignore"):
            optimize.least_squares(
                residuals,
                np.zeros(size),
                jacobian,
                room,
                x_scale=_FIRST_STEP,
                ftol=None,
                gtol=None,
                xtol=1e-13,
                max_nfev=_MOST_STEPS,
            )
            self._find_jumps(found, free, gradient, root)
        return found

    def _full_step(self, u: Floats, free: Flags, gradient: Floats, root: Floats) -> tuple[float, Floats]:
        """What the quadratic model gains within the bounds, and the bounds on which it then lies.

        It is taken in the values themselves: in a logarithm, a rate that is heading for zero looks settled.
        """
        parameters = self.problem.parameters
        sizes = parameters.sizes(u)
        stretch = (sizes / parameters.slopes(u))[free]
        low, high = ((parameters.values(self.bounds) - parameters.values(u)) / sizes)[:, free]
        damped = _triangle(np.vstack([root * stretch, np.eye(len(root)) / _LONGEST_STEP]))
        target = linalg.solve_triangular(damped, -gradient * stretch, trans="T")
        room = np.minimum(low, 0), np.maximum(high, np.finfo(float).tiny)
        step = optimize.lsq_linear(damped, target, room, method="bvls")
        moved = damped @ step.x
        return float(target @ moved - moved @ moved / 2), np.asarray(step.active_mask, float)

    def _find_jumps(self, found: Found, free: Flags, gradient: Floats, root: Floats) -> bool:
        """Whether the parameter that promises most is one in which the cost jumps.

        A short step down its slope must lower a smooth cost, whatever the other parameters do.
        """
        strengths = np.linalg.norm(root, axis=0).clip(1 / _FIRST_STEP)
        promises = abs(gradient) / strengths * (found.sides[free] == 0)
        if promises[place := int(promises.argmax())] < 1:
            return False
        index, u = np.flatnonzero(free)[place], found.point.u.copy()
        u[index] -= np.sign(gradient[place]) / strengths[place] / 3
        probe = self.problem.at(u.clip(*self.bounds))
        self.problem.jumping[index] = probe is None or probe.cost > found.point.cost
        return bool(self.problem.jumping[index])

    def _scan(self, start: Point, index: int) -> tuple[Point, float]:
        """The lowest point along one coordinate, and the step over which the cost looks smooth there."""
        along, tried = np.arange(len(start.u)) == index, [start]

        def cost(coordinate: float) -> float:
            if point := self.problem.at(np.where(along, coordinate, start.u)):
                tried.append(point)
            return point.cost if point else inf

        places = np.unique((start.u[index] + np.r_[-_SCANNED, 0, _SCANNED]).clip(*self.bounds[:, index]))
        lowest = int(np.argmin([start.cost if each == start.u[index] else cost(each) for each in places]))
        ends = places[max(lowest - 1, 0)], places[min(lowest + 1, len(places) - 1)]
        with np.errstate(invalid="ignore"):
            optimize.minimize_scalar(cost, bounds=ends, options={"xatol": 0, "maxiter": _REFINEMENTS})
        best = min(tried, key=lambda point: point.cost)
        steep = [abs(each.u[index] - best.u[index]) for each in tried if each.cost > best.cost + _MANY_JUMPS]
        return best, float(min(steep, default=_SCANNED[0]))

    def _learn_bounds(self, accepted: Floats, refused: Floats) -> bool:
        """Whether some parameter alone, such as an efficiency above 1, makes `setup` refuse."""
        learnt = False
        for index in np.flatnonzero(accepted != refused).tolist():
            if (inside := self.last_accepted(accepted, index, refused[index])) != refused[index]:
                side = int(refused[index] > accepted[index])
                learnt |= abs(self.bounds[side, index] - inside) > 1e-9
                self.bounds[side, index] = inside
        return learnt

    def last_accepted(self, u: Floats, index: int, target: float) -> float:
        """How far `setup` lets one coordinate go from `u` towards a `target`."""
        inside, outside = float(u[index]), target
        if self._accepts(u, index, target):
            return target
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._accepts(u, index, middle) else (inside, middle)
        return inside

    def _lift_stale_bounds(self, found: Found) -> None:
        """A limit that was learnt may have depended on the other parameters."""
        for index in np.flatnonzero(found.sides).tolist():
            side = int(found.sides[index] > 0)
            beyond = self.bounds[side, index] + 1e-6 * found.sides[index]
            if self._accepts(found.point.u, index, beyond):
                self.bounds[side, index] = self._given[side, index]

    def _accepts(self, u: Floats, index: int, coordinate: float) -> bool:
        values = self.problem.parameters.values(np.where(np.arange(len(u)) == index, coordinate, u))
        return self.problem.attempted(values) is not None


def _corrected(root: Floats, step: Floats, change: Floats) -> Floats:
    """The expected curvature, mended along the last `step`, over which the gradient had this `change`.

    Far from the minimum, or for a wrong model, the two curvatures can differ widely. This is the update of
    Broyden, Fletcher, Goldfarb and Shanno in factored form, with Powell's damping to keep it positive.
    """
    image = root @ step
    expected, actual = image @ image, step @ change
    if not expected or 1 / _MISJUDGED < actual / expected < _MISJUDGED:
        return root
    if actual < _LEAST_CURVATURE * expected:
        share = (1 - _LEAST_CURVATURE) * expected / (expected - actual)
        change, actual = share * change + (1 - share) * root.T @ image, _LEAST_CURVATURE * expected
    image *= np.sqrt(actual / expected)
    return np.asarray(root + np.outer(image, change - root.T @ image) / actual)


def _triangle(root: Floats) -> Floats:
    """A square matrix with the same root^T root."""
    return np.asarray(np.linalg.qr(root, "r"))
