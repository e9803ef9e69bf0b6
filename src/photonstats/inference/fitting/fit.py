"""Fit a master equation to measured curves or to time tags, by maximum likelihood."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from math import log
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _checks
from ..._checks import refusal
from ..._errors import ValidityWarning
from ..._runtime.progress import progress
from ..._validity.validity import withholding
from ...measured import Measurement, TimeTags
from .guess import Guess, SelfStarting, beginning, named_values
from .parameters import Parameters
from .propagation import propagated, value_and_gradient
from .result import Fit

if TYPE_CHECKING:
    from .problem import Problem
    from .search import Found

_PER_CENT = 100


def fit(
    setup: Callable[..., Any] | SelfStarting,
    data: Measurement | TimeTags | Sequence[Measurement | TimeTags],
    start: Mapping[str, float] | None = None,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Fit:
    """The parameters of a model that describe measured data best, with their errors.

    Time tags are fitted photon by photon, through `log_likelihood`. Counts in bins are fitted by their
    Poisson likelihood, with a free scale if their normalisation is unknown, and other values by least
    squares.

    Parameters
    ----------
    setup : callable
        Takes the parameters by name, and returns ``(emitter, laser, detectors)``. The last two may be left
        out, and detectors are matched to channels as in `log_likelihood`. For a list of data sets it returns
        a list, or one model for all. For a line shape the laser's detuning is added to the axis, and for a
        saturation curve it is the laser at unit power; a laser that is itself swept along the axis is taken
        as it is.
    data : Measurement, TimeTags, or a list of them
        What was measured. A list is fitted together.
    start : dict
        A first guess for each free parameter, in any units. Within a factor of three is enough.
    bounds : dict, optional
        ``(low, high)`` by name, with None for an open end. Otherwise a parameter that starts positive stays
        positive, and any other may take either sign.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        With the fit's `notes`: if it did not converge, sits on a bound, fits badly or leaves parameters
        undetermined.

    Examples
    --------
    >>> def setup(gamma, rabi):
    ...     return ps.models.two_level(gamma=gamma), ps.Laser(rabi), ps.Detector(efficiency=0.1)
    >>> emitter, laser, detector = setup(gamma=1e8, rabi=2e8)
    >>> tags = ps.simulate(emitter, laser, 0.01, detector, seed=1)
    >>> best = ps.fit(setup, tags, {"gamma": 5e7, "rabi": 3e8})
    >>> print(f"{best.values['gamma']:.1e} {best.errors['gamma']:.0e}")
    1.0e+08 7e+05
    """
    # SciPy's optimisers take as long to load as the rest of the library.
    from .data import Curve
    from .photons import Photons
    from .problem import Problem

    sets: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if not sets:
        raise ValueError(
            refusal("data", "hold a Measurement or TimeTags", "an empty list", "pass what was measured")
        )
    for each in sets:
        _checks.instance("data", each, (Measurement, TimeTags))
    held = named_values("fixed", fixed)
    guess = beginning(setup, sets, start, bounds, held)
    parameters = Parameters(guess.starts[0], guess.bounds)
    problem = Problem(
        guess.setup,
        [Photons(each) if isinstance(each, TimeTags) else Curve(each) for each in sets],
        parameters,
    )
    with progress(_PER_CENT, "fitting") as advance:
        with withholding():
            found = _in_order(problem, _minimum(problem, guess, _reporter(advance)), guess, held)
        with withholding() as doubts:
            result = _summary(problem, found, guess, held, doubts)
    if result.notes:
        warnings.warn(" ".join(result.notes), ValidityWarning if doubts else UserWarning, stacklevel=2)
    return result


def _reporter(advance: Callable[[int], None]) -> Callable[[float], None]:
    """The bar shows how many of the decades from the first gain to the last have been covered."""
    from .search import CLOSE

    decades, shown = 1.0, 0

    def report(gain: float) -> None:
        nonlocal decades, shown
        left = log(max(gain / CLOSE, 1))
        decades = max(decades, left)
        step = max(int((_PER_CENT - 1) * (1 - left / decades)) - shown, 0)
        shown += step
        advance(step)

    return report


def _in_order(problem: "Problem", found: "Found", guess: Guess, held: Mapping[str, float]) -> "Found":
    from .search import Search

    parameters = problem.parameters
    values = parameters.named(parameters.values(found.point.u)) | dict(held)
    ordered = guess.ordered(values) if guess.ordered else values
    if np.allclose([ordered[name] for name in values], [*values.values()], 1e-9, 0) or not np.allclose(
        [ordered[name] for name in held], [*held.values()], 1e-9, 0
    ):
        return found
    point = problem.at(parameters.coordinates(np.array([ordered[name] for name in parameters.names])))
    return Search(problem).downhill(point) if point and point.cost < found.point.cost + 1 else found


def _minimum(problem: "Problem", guess: Guess, report: Callable[[float], None]) -> "Found":
    """A long record is first fitted in part, which finds the right valley cheaply."""
    from .search import Search
    from .uncertainty import uncertainty

    start, parameters = problem.first(), problem.parameters
    others = [np.array([each[name] for name in parameters.names]) for each in guess.starts[1:]]
    start, *guessed = sorted(
        [start, *filter(None, (problem.at(parameters.coordinates(each)) for each in others))],
        key=lambda point: point.cost,
    )
    if (sample := problem.sample()) is problem or (beginning := sample.at(start.u)) is None:
        return Search(problem, report).everywhere(start, guessed)
    rough = Search(sample).everywhere(beginning)
    # What the part leaves open may have wandered anywhere.
    lost = uncertainty(sample, rough.point).loose.any(axis=0) | (rough.sides != 0)
    nearer = problem.at(np.where(lost, start.u, rough.point.u))
    return Search(problem, report).downhill(nearer if nearer and nearer.cost < start.cost else start)


def _summary(
    problem: "Problem", found: "Found", guess: Guess, held: dict[str, float], doubts: set[str]
) -> Fit:
    """`doubts` gathers the warnings of the model at the best values."""
    from .diagnosis import diagnosis, undetermined
    from .goodness import p_value
    from .photons import Photons
    from .uncertainty import uncertainty

    parameters, point = problem.parameters, found.point
    values, (spread, loose, inflation, flat) = parameters.values(point.u), uncertainty(problem, point)
    # That a parameter sits on its bound says all there is to say of it.
    lone = (np.count_nonzero(loose, axis=1) == 1) & loose[:, found.sides != 0].any(axis=1)
    loose = loose[~lone]
    sets = list(zip(problem.data, problem.models(values), point.predictions, strict=True))
    parts = [data.goodness(model, prediction) for data, model, prediction in sets]
    shown = list(filter(None, (data.shown(model) for data, model, _ in sets)))
    records = [prediction.sum() for data, _, prediction in sets if isinstance(data, Photons)]
    fitted = int(len(values) - len(loose))
    chance = p_value(parts, fitted)
    best, gradients = parameters.named(values), list(np.eye(len(values)))
    for name, function in guess.derived.items():
        best[name], gradient = value_and_gradient(
            function, parameters.named(values), held, np.sqrt(np.diag(spread))
        )
        gradients.append(gradient)
    covariance = propagated(np.array(gradients), spread, flat)
    cost = -2 * sum(data.log_likelihood(prediction) for data, _, prediction in sets)
    free = len(values) + sum(data.nuisances for data in problem.data)
    return Fit(
        values=best,
        errors=dict(zip(best, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        fixed=held,
        units=dict(guess.units),
        aic=cost + 2 * free,
        bic=cost + free * log(sum(data.observations for data in problem.data)),
        _determined=(np.array(gradients), spread, flat),
        covariance=covariance,
        deviance=sum(part.deviance for part in parts),
        degrees_of_freedom=max(sum(part.points for part in parts) - fitted, 0),
        p_value=chance,
        log_likelihood=float(sum(records)) if records else None,
        converged=bool(found.converged),
        undetermined=undetermined(parameters.names, loose),
        notes=(*diagnosis(problem, found, loose, chance), *guess.notes, *sorted(doubts)),
        data=tuple(each.seen for each in shown),
        predictions=tuple(each.prediction for each in shown),
        residuals=tuple(each.residuals for each in shown),
        scales=tuple(each.scale for each in shown),
        _profile=(problem, point, inflation),
        _setup={"question": "fit", "start": parameters.named(parameters.start)},
    )
