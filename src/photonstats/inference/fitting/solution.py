"""A whole fit, from the user's checked arguments to the fields of its result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from math import log
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._checks import described, refusal
from ..._runtime.blas import held_to
from ..._runtime.progress import progress
from ..._runtime.withholding import withholding
from ...measured import Measurement, TimeTags
from ..record.hidden_states import HiddenStates, hidden_states
from . import profile
from .curve_data import CurveData
from .data import Shown
from .diagnosis import diagnosis
from .guess import Guess
from .parameters import Parameters
from .photon_data import PhotonData
from .problem import Problem
from .propagation import propagated, value_and_gradient
from .search import CLOSE
from .starts import best_minimum

_PERCENT = 100
# Up to this many levels BLAS's threads gain nothing. The fit's long columns would only keep them spinning.
_FEW_LEVELS = 12


class Solution:
    """Making one runs the fit. It keeps the setup and the data, for the questions that need them later."""

    def __init__(
        self, guess: Guess, data: Sequence[Measurement | TimeTags], fixed: Mapping[str, float]
    ) -> None:
        self._guess, self._fixed = guess, fixed
        self._parameters = Parameters(guess.starts[0], guess.bounds, guess.sizes)
        sets = [PhotonData(each) if isinstance(each, TimeTags) else CurveData(each) for each in data]
        problem = Problem(guess.setup, sets, self._parameters)
        levels = max(each.emitter.size for each in problem.arrangements(self._parameters.start))
        with progress(_PERCENT, "fitting") as advance, held_to(1) if levels <= _FEW_LEVELS else nullcontext():
            self._minimum = best_minimum(problem, guess, fixed, _reporter(advance))
            self._limits = profile.rough_limits(self._minimum)
        with withholding() as of_setup:
            problem.arrangements(self._minimum.values)
        self.doubts = sorted(of_setup | self._minimum.found.point.doubts)

    def fields(self) -> dict[str, Any]:
        """Those of `Fit`, but for its notes and its curves."""
        minimum, parameters, sets = self._minimum, self._parameters, self._minimum.problem.data
        errors, verdict, units = minimum.uncertainty, minimum.verdict, self._guess.units
        values, gradients = self._values_and_gradients()
        covariance = propagated(gradients, errors.covariance, errors.flat)
        cost = sum(each.cost for each in minimum.judged)
        free = len(parameters.names) + sum(data.nuisances for data in sets)
        records = [
            each.cost for data, each in zip(sets, minimum.judged, strict=True) if isinstance(data, PhotonData)
        ]
        loose, limits = np.asarray(minimum.loose.any(axis=0)), {}
        for index, ends in self._limits.items():
            name = parameters.names[index]
            loose[index] |= ends is not None and ends[1].open and not minimum.found.sides[index]
            if limit := profile.one_sided(ends):
                limits[name] = limit
        return {
            "values": values,
            "errors": dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
            "covariance": covariance,
            "deviance": verdict.deviance,
            "degrees_of_freedom": verdict.degrees_of_freedom,
            "p_value": verdict.p_value,
            "log_likelihood": -sum(records) / 2 if records else None,
            "converged": bool(minimum.found.converged),
            "undetermined": tuple(np.array(parameters.names)[loose].tolist()),
            "fixed": dict(self._fixed),
            "units": dict(units),
            "aic": cost + 2 * free,
            "bic": cost + free * log(sum(data.observations for data in sets)),
            "_remark": verdict.remark,
            "_limits": limits,
            "_determined": (gradients, errors.covariance, errors.flat),
            "_setup": {"question": "fit", "start": parameters.named(parameters.start)},
        }

    def notes(self) -> list[str]:
        return [*diagnosis(self._minimum, self._limits, self._guess.units), *self._guess.notes, *self.doubts]

    def curves(self) -> list[Shown]:
        return list(filter(None, (each.show() for each in self._minimum.judged)))

    def interval(self, name: str, level: float) -> tuple[float, float]:
        if name not in self._parameters.names:
            raise ValueError(
                f"{name} follows from the other parameters, so it has no profile; ask for the interval of "
                f"one of {', '.join(self._parameters.names)}."
            )
        low, high = profile.interval(self._minimum, self._parameters.names.index(name), level)
        return low.value, high.value

    def hidden_states(self, times: ArrayLike, data_set: int | None) -> HiddenStates:
        sets = self._minimum.problem.data
        records = {place: data.tags for place, data in enumerate(sets) if isinstance(data, PhotonData)}
        if not records:
            raise ValueError(
                "hidden_states() needs a fit to time tags, photon by photon, but this one is to curves; fit "
                "the tags, as with ps.setups.switching."
            )
        place = next(iter(records)) if data_set is None and len(records) == 1 else data_set
        if place not in records:
            requirement = f"be the place of a record among the data, one of {list(records)}"
            raise ValueError(refusal("data_set", requirement, described(data_set), "say which one is meant"))
        emitter, laser, detectors = self._minimum.arrangements[place]
        return hidden_states(emitter, laser, records[place], detectors, times, groups=self._guess.groups)

    def _values_and_gradients(self) -> tuple[dict[str, float], Floats]:
        """The free parameters and then those that the setup derives, with their gradients by the former."""
        free = self._parameters.named(self._minimum.values)
        errors = np.sqrt(np.diag(self._minimum.uncertainty.covariance))
        values, gradients = dict(free), list(np.eye(len(free)))
        for name, function in self._guess.derived.items():
            values[name], gradient = value_and_gradient(function, free, self._fixed, errors)
            gradients.append(gradient)
        return values, np.array(gradients)


def _reporter(advance: Callable[[int], None]) -> Callable[[float], None]:
    """The bar shows how many of the decades from the first gain to the last have been covered."""
    decades, shown = 1.0, 0

    def report(gain: float) -> None:
        nonlocal decades, shown
        left = log(max(gain / CLOSE, 1))
        decades = max(decades, left)
        step = max(int((_PERCENT - 1) * (1 - left / decades)) - shown, 0)
        shown += step
        advance(step)

    return report
