"""The error of a function of the fitted parameters, to first order in their errors."""

import inspect
from collections.abc import Callable, Mapping
from math import inf

import numpy as np

from ... import _checks
from ..._arrays import Floats
from ..._checks import described, refusal
from ..._output.wording import unknown

# A derivative is taken over this fraction of a parameter's error, or of its value if that is smaller.
_STEP = 1e-3
# No step is a smaller fraction of the value than this, or rounding would dominate the derivative.
_SMALLEST_STEP = 1e-11
# A function is taken not to change along an undetermined direction if its terms cancel to this fraction.
_CANCELLED = 1e-2


def value_and_gradient(
    function: Callable[..., float], free: Mapping[str, float], fixed: Mapping[str, float], errors: Floats
) -> tuple[float, Floats]:
    """The function at the best values, and its derivative by each of the `free` parameters."""
    known = {**free, **fixed}
    arguments = {name: known[name] for name in _wanted(function, known)}
    value, gradient = _checks.real_number("the function's value", function(**arguments)), np.zeros(len(free))
    for index, (name, best) in enumerate(free.items()):
        if name in arguments:
            size = min((each for each in (errors[index], abs(best)) if each > 0), default=1.0)
            step = max(_STEP * size, _SMALLEST_STEP * abs(best))
            # At zero a parameter may be on its bound, and the function need not exist below it.
            above, below = best + step, best - step * (best != 0)
            rise = function(**arguments | {name: above}) - function(**arguments | {name: below})
            gradient[index] = rise / (above - below)
    return value, gradient


def propagated(gradients: Floats, covariance: Floats, flat: Floats) -> Floats:
    """The covariance of the quantities that have these `gradients`, one in each row.

    The rows of `flat` are changes of the parameters that the data cannot see, and `covariance` leaves them
    out. A quantity that changes along one of them gets an infinite variance, and covariances of NaN.
    """
    found = np.asarray(gradients @ covariance @ gradients.T)
    (open_,) = (abs(gradients @ flat.T) > _CANCELLED * abs(gradients) @ abs(flat.T)).any(axis=1).nonzero()
    found[open_], found[:, open_] = np.nan, np.nan
    found[open_, open_] = inf
    return found


def _wanted(function: Callable[..., float], known: Mapping[str, float]) -> list[str]:
    """The parameters that the function takes, by the names of its arguments."""
    if not callable(function):
        remedy = "pass one like lambda gamma: 1 / gamma"
        raise TypeError(refusal("function", "be callable", described(function), remedy))
    arguments = inspect.signature(function).parameters.values()
    for each in arguments:
        optional = each.default is not each.empty or each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if each.name not in known and not optional:
            raise ValueError(f"function: {unknown('parameter', each.name, known)}")
    if any(each.kind is each.VAR_KEYWORD for each in arguments):
        return list(known)
    return [each.name for each in arguments if each.name in known]
