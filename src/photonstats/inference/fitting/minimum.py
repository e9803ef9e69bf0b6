"""A minimum of the cost, with its errors and the verdict on it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .arrangement import Arrangement
from .data import Fitted, Judged
from .goodness import BAD, Verdict, verdict
from .problem import Problem
from .search import Found
from .uncertainty import Uncertainty, uncertainty
from .wording import of_data_set


class Minimum(NamedTuple):
    """`arrangements` and `judged` have one item for each data set.

    `loose` has the rows of the uncertainty's, but for parameters that are loose only by sitting on a bound.
    """

    problem: Problem
    found: Found
    values: Floats
    arrangements: list[Arrangement]
    uncertainty: Uncertainty
    loose: Floats
    judged: list[Judged]
    verdict: Verdict

    @property
    def is_good(self) -> bool:
        """Whether there is no reason to look for a lower minimum."""
        return bool(self.found.converged or self.found.jumps.any()) and not self.verdict.p_value < BAD


def examined(problem: Problem, found: Found) -> Minimum:
    """The errors and the verdict at the end of a search."""
    values, predictions = problem.parameters.values(found.point.u), found.point.predictions
    arrangements = problem.arrangements(values)
    sets = list(zip(problem.data, arrangements, predictions, strict=True))
    sensitivities = [data.sensitivities(arrangement, prediction) for data, arrangement, prediction in sets]
    errors = uncertainty(problem, found, sensitivities)

    def moved(place: int, change: Floats) -> Arrangement | None:
        built = problem.attempted(values + change)
        return built[place] if built else None

    names, judged = problem.parameters.names, []
    for place, (data, arrangement, prediction) in enumerate(sets):
        shared = errors.axes, errors.wander, partial(moved, place), sensitivities[place]
        judged.append(data.judged(Fitted(arrangement, prediction, names, errors.roots[place], *shared)))
    parts = [
        part._replace(complaint=of_data_set(part.complaint, place, len(sets)))
        for place, each in enumerate(judged)
        for part in each.parts
    ]
    on_bound = (np.count_nonzero(errors.loose, axis=1) == 1) & errors.loose[:, found.sides != 0].any(axis=1)
    loose = errors.loose[~on_bound]
    return Minimum(
        problem, found, values, arrangements, errors, loose, judged, verdict(parts, len(values) - len(loose))
    )
