"""The cost of a fit as a function of its coordinates, and its derivatives by finite differences."""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ..._errors import ConvergenceError
from ..._runtime.threads import checkpoint, each
from ..._runtime.withholding import withholding
from .arrangement import Arrangement, Unfittable, one_for_each
from .data import Data
from .parameters import Parameters

# The step in a coordinate for a one-sided difference. It balances the curvature against rounding.
_STEP = 1e-6
# A central difference has no error from the curvature, so its step is this many times as long.
_CENTRAL = 100
# A likelihood with jitter has only some six digits, so its steps are this share of a parameter's error.
_OF_ERROR = 1e-2
# No step is longer than this, unless the cost jumps.
_LONGEST_STEP = 1e-4
# A one-sided step is shortened if it changes a prediction by more than this share.
_LINEAR = 1e-4
# A prediction that changes by less than this share has only been rounded differently.
_ROUNDING = 3e-14
# Slopes serve again without a further test at a point that is this close in every coordinate.
_NEARBY = 5e-3
# Their error is multiplied by the residuals, so beyond this excess of deviance it must be closer still.
_SLIGHT_MISFIT = 200.0
# They must also have given the change of the prediction on the way there to within this share.
_STILL_TRUE = 5e-3
# With fewer parameters than this, testing the slopes saves too little over finding them anew.
_FEWEST_CONFIRMED = 3
# A parameter that starts at zero gets the least size at which it changes a prediction by this share.
_FELT = 1e-4
# That size is sought among these powers of ten, and then among those between two of them.
_POWERS = range(-24, 25, 4)
# What a model raises at values that it cannot take.
_REFUSALS = ValueError, ArithmeticError, ConvergenceError


class OutOfEvaluations(Exception):
    """The problem's `allowance` is used up."""


class Point(NamedTuple):
    """The coordinates `u`, each data set's prediction there, their cost, and the model's warnings."""

    u: Floats
    predictions: list[Floats]
    cost: float
    doubts: set[str]


class Local(NamedTuple):
    """Half the cost has this `gradient`, and each data set adds root^T root to its expected curvature."""

    gradient: Floats
    roots: list[Floats]


class _Slopes(NamedTuple):
    """Each data set's derivatives by the values at a `point`, with a column for each `free` parameter."""

    point: Point
    free: Flags
    matrices: list[Floats]


class Problem:
    """It counts its `evaluations` of the model, and refuses any beyond its `allowance`.

    `jumping` marks the parameters in which a search has found the cost not to be smooth.
    """

    def __init__(self, setup: Callable[..., Any], data: Sequence[Data], parameters: Parameters) -> None:
        self._setup, self.data, self.parameters = setup, data, parameters
        self._steps = np.full(len(parameters.names), _STEP)
        self._latest: _Slopes | None = None
        self.jumping = np.zeros(len(parameters.names), bool)
        self.evaluations, self.allowance = 0, inf

    def sample(self) -> "Problem":
        """The same problem for a part of each long record, or this one if there is none."""
        data = [each.sample() for each in self.data]
        return self if data == list(self.data) else Problem(self._setup, data, self.parameters)

    def arrangements(self, values: Floats) -> list[Arrangement]:
        """What `setup` builds from these values, for each data set."""
        return one_for_each(self._setup(**self.parameters.named(values)), len(self.data))

    def attempted(self, values: Floats) -> list[Arrangement] | None:
        """The same, or None if `setup` refuses the values."""
        return _attempt(self.arrangements, values)  # type: ignore[no-any-return]

    def first(self) -> Point:
        """The start, at which any error is the user's to see. It also settles the sizes of the parameters."""
        parameters = self.parameters
        predictions, doubts = self._predictions(self.arrangements(parameters.start))
        if not all(np.isfinite(each).all() for each in predictions):
            raise ValueError(
                "The model predicts NaN at the start, as it does for Q without light; check start."
            )
        for index in np.flatnonzero(parameters.typical == 0).tolist():
            parameters.typical[index] = self._size(index, predictions)
        return self._point(parameters.coordinates(parameters.start), predictions, doubts)

    def at(self, u: Floats) -> Point | None:
        """The point with these coordinates, or None where the model refuses."""
        return self.at_each([u])[0]

    def at_each(self, places: Sequence[Floats]) -> list[Point | None]:
        """The same for several points, on several cores if that pays."""
        if self.evaluations + len(places) > self.allowance:
            raise OutOfEvaluations
        self.evaluations += len(places)
        # The user's function stays in the caller's thread.
        built = [self.attempted(self.parameters.values(u)) for u in places]
        points: list[Point | None] = [None] * len(places)

        def evaluate(index: int) -> None:
            if built[index] and (predicted := _attempt(self._predictions, built[index])):
                point = self._point(places[index], *predicted)
                points[index] = point if np.isfinite(point.cost) else None

        operations = len(places) * sum(data.operations for data in self.data)
        each(evaluate, range(len(places)), count=len(places), operations=operations)
        return points

    def local(self, point: Point, free: Flags, *, steps: Floats | None = None) -> Local:
        """The gradient and the curvature in the `free` parameters.

        With `steps` the differences are central. A step of zero stands for the most accurate one.
        """
        slopes, stretch = self._latest, self.parameters.slopes(point.u)[free]
        if steps is not None or slopes is None or not self._still_true(slopes, point, free):
            columns = self._differences(point, np.flatnonzero(free), steps)
            matrices = [np.column_stack(of_one_set) / stretch for of_one_set in zip(*columns, strict=True)]
            slopes = self._latest = _Slopes(point, free, matrices)
        sets = zip(self.data, point.predictions, slopes.matrices, strict=True)
        parts = [data.linearised(prediction, matrix * stretch) for data, prediction, matrix in sets]
        roots = [part.root for part in parts]
        if not all(data.is_curve for data in self.data):
            strengths = np.linalg.norm(np.vstack(roots), axis=0)
            self._steps[free] = _OF_ERROR / strengths.clip(_OF_ERROR / _LONGEST_STEP)
        return Local(np.sum([part.gradient for part in parts], axis=0), roots)

    def _still_true(self, slopes: _Slopes, point: Point, free: Flags) -> bool:
        """Whether slopes that were found at an earlier point can serve for this one."""
        move = point.u - slopes.point.u
        if not np.array_equal(free, slopes.free):
            return False
        if not move.any() or not all(data.is_curve for data in self.data):
            return not move.any()
        misfit = max(point.cost - sum(data.points for data in self.data), _SLIGHT_MISFIT) / _SLIGHT_MISFIT
        if not move[~free].any():
            misses, changes = self._misses(slopes, slopes.point, point)
            if (misses > _STILL_TRUE * changes).any():
                return False
            if abs(move).max() <= _NEARBY / misfit**0.5:
                return True
        return self._confirmed(slopes, point, misfit**-0.5)

    def _confirmed(self, slopes: _Slopes, point: Point, strictness: float) -> bool:
        """Test all the slopes with one evaluation, in which each parameter changes the prediction as much.

        A background or a delay may well have moved by much of its own small size, and changed no slope.
        """
        free, stretch = slopes.free, self.parameters.slopes(point.u)[slopes.free]
        sets = zip(self.data, point.predictions, slopes.matrices, strict=True)
        roots = np.vstack([data.linearised(now, matrix * stretch).root for data, now, matrix in sets])
        strengths = np.linalg.norm(roots, axis=0)
        if len(strengths) < _FEWEST_CONFIRMED or not (effect := (self._steps[free] * strengths).min()):
            return False
        u, (low, high) = point.u.copy(), self.parameters.limits()
        u[free] += np.where(high - u > u - low, 1, -1)[free] * effect / strengths
        if (probe := self.at(u)) is None:
            return False
        miss = np.linalg.norm(self._misses(slopes, point, probe)[0])
        if confirmed := bool(miss <= strictness * _STILL_TRUE * effect * len(strengths) ** 0.5):
            self._latest = slopes._replace(point=point)
        return confirmed

    def _misses(self, slopes: _Slopes, first: Point, second: Point) -> Floats:
        """How far the slopes miss each data set's change between two points, and its size, in errors."""
        step = (self.parameters.values(second.u) - self.parameters.values(first.u))[slopes.free]
        found = []
        for data, before, now, matrix in zip(
            self.data, first.predictions, second.predictions, slopes.matrices, strict=True
        ):
            both = np.column_stack([now - before - matrix @ step, matrix @ step])
            found.append(np.linalg.norm(data.linearised(now, both).root, axis=0))
        return np.transpose(found)

    def _differences(self, point: Point, indices: Integers, central: Floats | None) -> list[list[Floats]]:
        """For each of these parameters, the derivative of each data set's prediction."""
        (low, high), unit = self.parameters.limits(), np.eye(len(point.u))
        steps = (
            self._steps if central is None else central.clip((_CENTRAL * self._steps).clip(max=_LONGEST_STEP))
        )

        def moved(sign: int, wanted: Sequence[int]) -> dict[int, Point]:
            targets = {j: (point.u + sign * steps[j] * unit[j]).clip(low, high) for j in wanted}
            targets = {j: u for j, u in targets.items() if abs(u[j] - point.u[j]) > self._steps[j] / 2}
            ends = self.at_each(list(targets.values()))
            return {j: end for j, end in zip(targets, ends, strict=True) if end}

        above = moved(1, list(indices))
        below = moved(-1, [j for j in indices if central is not None or j not in above])
        columns = []
        for j in indices:
            upper, lower = above.get(j, point), below.get(j, point)
            change = _change(upper.predictions, lower.predictions)
            if central is None and change > _LINEAR and self._steps[j] > _STEP**2:
                # The value is large beside the range in which it matters, like a line's optical frequency.
                self._steps[j] = max(self._steps[j] * _LINEAR / change / 30, _STEP**2)
                columns += self._differences(point, np.array([j]), None)
                continue
            factor = 1 / (upper.u[j] - lower.u[j]) if change > _ROUNDING else 0
            columns.append(
                [factor * (a - b) for a, b in zip(upper.predictions, lower.predictions, strict=True)]
            )
        return columns

    def _predictions(self, arrangements: list[Arrangement]) -> tuple[list[Floats], set[str]]:
        """The model's warnings are kept with the predictions, since only those of the best values matter."""
        checkpoint()
        with withholding() as doubts:
            return [data.predict(each) for data, each in zip(self.data, arrangements, strict=True)], doubts

    def _point(self, u: Floats, predictions: list[Floats], doubts: set[str]) -> Point:
        with np.errstate(all="ignore"):
            costs = [data.cost(each) for data, each in zip(self.data, predictions, strict=True)]
        return Point(u, predictions, sum(costs), doubts)

    def _size(self, index: int, predictions: list[Floats]) -> float:
        """The least power of ten at which a parameter that starts at zero moves the data by an error."""
        parameters = self.parameters
        room = max(parameters.high[index], -parameters.low[index])

        def felt(power: int) -> bool:
            values, size = parameters.start.copy(), 10.0**power
            values[index] = size if size < parameters.high[index] else -size
            built = self.attempted(values) if size < room else None
            if built is None or (predicted := _attempt(self._predictions, built)) is None:
                return True
            sets = zip(self.data, predictions, predicted[0], strict=True)
            pulls = [data.linearised(old, (new - old)[:, None]).root for data, old, new in sets]
            return not (_change(predicted[0], predictions) < _FELT or np.linalg.norm(np.vstack(pulls)) < 1)

        if (coarse := next(filter(felt, _POWERS), None)) is None:
            return 1.0
        return float(min(10.0 ** next(filter(felt, range(coarse - _POWERS.step + 1, coarse)), coarse), room))


def _change(first: list[Floats], second: list[Floats]) -> float:
    """The largest relative change of a data set's prediction."""
    return max(
        float(np.linalg.norm(a - b) / (np.linalg.norm(b) or 1)) for a, b in zip(first, second, strict=True)
    )


def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    """The function's value, or None if the model refuses."""
    try:
        with np.errstate(all="ignore"):
            return function(argument)
    except Unfittable:
        raise
    except _REFUSALS:
        return None
