"""What is wrong with a fit, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats
from .problem import Problem
from .search import BAD, Found


def diagnosis(problem: Problem, found: Found, loose: Floats, p_value: float) -> Iterator[str]:
    parameters = problem.parameters
    values = parameters.values(found.point.u)
    if not found.converged:
        yield (
            "The fit did not converge, so neither its values nor its errors can be trusted. Try another "
            "start, bounds, or fewer free parameters."
        )
    for name, side in zip(parameters.names, found.sides, strict=True):
        if side and found.converged:
            yield (
                f"{name} sits on its {'lower' if side < 0 else 'upper'} bound, so its error is one-sided: "
                f"interval({name!r}) gives the limit."
            )
    for changes in loose:
        (involved,) = changes.nonzero()
        names = [parameters.names[index] for index in involved]
        if len(names) == 1:
            yield f"The data leave {names[0]} undetermined. Fix it, or add a measurement that depends on it."
            continue
        # A parameter near zero, or of either sign, has no useful per cent.
        relative = ~parameters.signed & (abs(changes) <= abs(values) * (1 + 1e-9))
        moves = [
            f"{changes[index] / values[index]:+.2g}%" if relative[index] else f"{changes[index] / 100:+.2g}"
            for index in involved
        ]
        yield (
            f"The data leave a combination of {_joined(names)} undetermined: the fit is as good if they "
            f"change together by {_joined(moves)}. Fix one of them, or add a measurement that tells them "
            "apart."
        )
    if p_value < BAD:
        chance = f"a probability of {p_value:.1g}" if p_value > 1e-99 else "next to no chance"
        yield (
            f"The model fits badly: residuals like these have {chance} if it is right, and its errors assume "
            "that it is. Look at plot()."
        )
    if any(data.correlated for data in problem.data):
        yield (
            "The errors are upper limits, since Q is correlated between windows in a way that the curve does "
            "not record. A curve from TimeTags does."
        )
    if any(data.errors_unknown for data in problem.data):
        yield "A curve has no errors, so they were taken from its scatter, and the model is untested."


def undetermined(names: Sequence[str], loose: Floats) -> tuple[str, ...]:
    return tuple(names[index] for index in np.flatnonzero(loose.any(axis=0)).tolist())


def _joined(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"
