"""The cost of a fit as a function of its coordinates, and its derivatives by finite differences."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Flags, Floats
from ..._checks import described, refusal
from ..._errors import ConvergenceError
from ..._runtime.threads import checkpoint, each
from ..._validity.validity import withholding
from .data import Data
from .parameters import Parameters
from .photons import Unfittable
from .predictions import Model, is_model, model_of

# Steps in the coordinates, for one-sided and for central differences.
_STEP, _CENTRAL = 1e-6, 100
# A one-sided step changes a prediction by at most the first share. Less than the second is rounding.
_LINEAR, _ROUNDING = 1e-4, 3e-14
# A parameter that starts at zero takes the least power of ten that moves a prediction by this share, and by
# an error. The search for it goes up in these strides.
_FELT, _POWERS = 1e-4, range(-24, 25, 4)
# What a model raises at values that it cannot take.
REFUSALS = ValueError, ArithmeticError, ConvergenceError


class Point(NamedTuple):
    u: Floats
    predictions: list[Floats]
    cost: float


class Local(NamedTuple):
    """Half the cost has this `gradient`, and each data set adds root^T root to its expected curvature."""

    gradient: Floats
    roots: list[Floats]


class Problem:
    def __init__(self, setup: Callable[..., Any], data: Sequence[Data], parameters: Parameters) -> None:
        self._setup, self.data, self.parameters = setup, data, parameters
        self._steps = np.full(len(parameters.names), _STEP)

    def sample(self) -> "Problem":
        data = [each.sample() for each in self.data]
        return self if data == list(self.data) else Problem(self._setup, data, self.parameters)

    def models(self, values: Floats) -> list[Model]:
        """One for each data set. A single one serves them all."""
        returned = self._setup(**self.parameters.named(values))
        if is_model(returned) or not isinstance(returned, list | tuple):
            return [model_of(returned)] * len(self.data)
        models = [model_of(each if is_model(each) else returned) for each in returned]
        if len(models) != len(self.data):
            requirement = f"return a model for each of the {len(self.data)} data sets"
            raise TypeError(refusal("setup", requirement, described(returned), "list them in the same order"))
        return models

    def first(self) -> Point:
        """The start, at which any error is the user's to see. It also settles the sizes of the parameters."""
        parameters = self.parameters
        predictions = self._predictions(self.models(parameters.start))
        if not all(np.isfinite(each).all() for each in predictions):
            raise ValueError(
                "The model predicts NaN at the start, as it does for Q without light; check start."
            )
        for index in np.flatnonzero(parameters.typical == 0).tolist():
            parameters.typical[index] = self._size(index, predictions)
        return self._point(parameters.coordinates(parameters.start), predictions)

    def at(self, u: Floats) -> Point | None:
        """None where the model refuses."""
        return self._at_each([u])[0]

    def accepts(self, u: Floats) -> bool:
        """Whether `setup` itself does."""
        return _attempt(self.models, self.parameters.values(u)) is not None

    def local(self, point: Point, free: Flags, *, precise: bool = False) -> Local:
        """The columns are those of the `free` parameters."""
        indices = np.flatnonzero(free)
        columns = self._differences(point, indices, precise)
        parts = [
            data.linearised(point.predictions[place], np.column_stack([each[place] for each in columns]))
            for place, data in enumerate(self.data)
        ]
        return Local(np.sum([part.gradient for part in parts], axis=0), [part.root for part in parts])

    def _differences(self, point: Point, indices: Floats, precise: bool) -> list[list[Floats]]:
        (low, high), unit = self.parameters.limits(), np.eye(len(point.u))

        def moved(sign: int, wanted: Sequence[int]) -> dict[int, Point]:
            steps = sign * self._steps * (_CENTRAL if precise else 1)
            targets = {j: (point.u + steps[j] * unit[j]).clip(low, high) for j in wanted}
            targets = {j: u for j, u in targets.items() if abs(u[j] - point.u[j]) > self._steps[j] / 2}
            return {
                j: end for j, end in zip(targets, self._at_each(list(targets.values())), strict=True) if end
            }

        above = moved(1, list(indices))
        below = moved(-1, [j for j in indices if precise or j not in above])
        columns = []
        for j in indices:
            upper, lower = above.get(j, point), below.get(j, point)
            change = _change(upper.predictions, lower.predictions)
            if not precise and change > _LINEAR and self._steps[j] > _STEP**2:
                # Its value is large beside the range over which it matters, as a line's absolute frequency
                # is.
                self._steps[j] = max(self._steps[j] * _LINEAR / change / 30, _STEP**2)
                columns += self._differences(point, np.array([j]), precise)
                continue
            factor = 1 / (upper.u[j] - lower.u[j]) if change > _ROUNDING else 0
            columns.append(
                [factor * (a - b) for a, b in zip(upper.predictions, lower.predictions, strict=True)]
            )
        return columns

    def _at_each(self, places: list[Floats]) -> list[Point | None]:
        # The user's function stays in the caller's thread.
        models = [_attempt(self.models, self.parameters.values(u)) for u in places]
        points: list[Point | None] = [None] * len(places)

        def evaluate(index: int) -> None:
            if models[index] and (predictions := _attempt(self._predictions, models[index])):
                point = self._point(places[index], predictions)
                points[index] = point if np.isfinite(point.cost) else None

        operations = len(places) * sum(data.operations for data in self.data)
        each(evaluate, range(len(places)), count=len(places), operations=operations)
        return points

    def _predictions(self, models: list[Model]) -> list[Floats]:
        checkpoint()
        # What is wrong with a model on the way is of no interest.
        with withholding():
            return [data.predict(model) for data, model in zip(self.data, models, strict=True)]

    def _point(self, u: Floats, predictions: list[Floats]) -> Point:
        with np.errstate(all="ignore"):
            costs = [data.cost(each) for data, each in zip(self.data, predictions, strict=True)]
        return Point(u, predictions, sum(costs))

    def _size(self, index: int, predictions: list[Floats]) -> float:
        parameters = self.parameters
        room = max(parameters.high[index], -parameters.low[index])

        def felt(power: int) -> bool:
            values, size = parameters.start.copy(), 10.0**power
            values[index] = size if size < parameters.high[index] else -size
            moved = size < room and _attempt(lambda values: self._predictions(self.models(values)), values)
            if not moved:
                return True
            sets = zip(self.data, predictions, moved, strict=True)
            shifts = [data.linearised(old, (new - old)[:, None]).root for data, old, new in sets]
            return not (_change(moved, predictions) < _FELT or np.linalg.norm(np.vstack(shifts)) < 1)

        if (coarse := next(filter(felt, _POWERS), None)) is None:
            return 1.0
        return float(min(10.0 ** next(filter(felt, range(coarse - _POWERS.step + 1, coarse)), coarse), room))


def _change(first: list[Floats], second: list[Floats]) -> float:
    """The largest relative change of a data set's prediction."""
    return max(
        float(np.linalg.norm(a - b) / (np.linalg.norm(b) or 1)) for a, b in zip(first, second, strict=True)
    )


def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return function(argument)
    except Unfittable:
        raise
    except REFUSALS:
        return None
