"""What is wrong with a fit, in words."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..._arrays import Floats
from ...physics.response import CountedResponse
from .goodness import BAD
from .minimum import Minimum
from .profile import LEVEL, Limits, one_sided
from .wording import joined, of_data_set, quantity, span

# An error misleads if a limit at 95% confidence lies more than this many errors from the value, and not two.
_LOPSIDED = 4.0
# More undetermined combinations than this are named together, and not described one by one.
_DESCRIBED = 2
# The changes within a combination are given in percent if it has no more parameters than this.
_IN_PERCENT = 3
# A bad fit names at most this many of the parts that misfit, the worst first.
_COMPLAINTS = 3


def diagnosis(
    minimum: Minimum, limits: Mapping[int, Limits | None], units: Mapping[str, str]
) -> Iterator[str]:
    """The notes on the search, on each parameter, on the verdict and on each data set, in that order."""
    names = minimum.problem.parameters.names
    yield from _on_search(minimum)
    for index, name in enumerate(names):
        if note := _on_parameter(minimum, index, limits, units.get(name, "")):
            yield note
    yield from _on_combinations(minimum)
    if (p_value := minimum.verdict.p_value) < BAD:
        chance = f"a probability of {p_value:.1g}" if p_value > 1e-99 else "next to no chance"
        yield (
            f"The model fits badly: if it were right, residuals like these would have {chance}. "
            f"{' '.join(minimum.verdict.complaints[:_COMPLAINTS])} The errors assume that the model is right."
        )
    for place, judged in enumerate(minimum.judged):
        yield from (of_data_set(note, place, len(minimum.judged)) for note in judged.notes)
    for arrangement in minimum.arrangements:
        for jitter in (each.jitter for each in arrangement.all_detectors()):
            if isinstance(jitter, CountedResponse) and (padded := jitter.histogram.padding.sum()):
                yield f"The response's histogram is padded with zeros, so {padded} of its bins were left out."


def _on_search(minimum: Minimum) -> Iterator[str]:
    found = minimum.found
    if jumping := [
        name for name, step in zip(minimum.problem.parameters.names, found.jumps, strict=True) if step
    ]:
        yield (
            f"The fit did not converge, because the likelihood is not smooth in {joined(jumping)}. The best "
            "value was found by a scan, and the errors cannot be trusted. If a sharp pulse is the cause, "
            "give the detector its jitter."
        )
    elif not found.converged:
        yield (
            "The fit did not converge, so neither its values nor its errors can be trusted. Try another "
            "start, bounds, or fewer free parameters."
        )


def _on_parameter(minimum: Minimum, index: int, limits: Mapping[int, Limits | None], unit: str) -> str:
    name, side, ends = minimum.problem.parameters.names[index], minimum.found.sides[index], limits.get(index)
    limit = ""
    if found := one_sided(ends):
        limit = f"it lies {found[0]} {quantity(found[1], unit)} with {LEVEL:.0%} confidence"
    lone = minimum.loose[np.count_nonzero(minimum.loose, axis=1) == 1, index].any()
    if side and minimum.found.converged and (limit or ends is None):
        return (
            f"{name} sits on its {'lower' if side < 0 else 'upper'} bound, so its error is one-sided: "
            f"{limit or f'interval({name!r}) gives the limit'}."
        )
    if limit:
        return f"The data bound {name} on one side only: {limit}. Quote that limit in place of its error."
    if (ends is not None and ends[0].open) or (lone and ends is None):
        return f"The data leave {name} undetermined. Fix it, or add a measurement that depends on it."
    if ends is not None:
        error = np.sqrt(minimum.uncertainty.covariance[index, index])
        if lone or max(abs(end.value - minimum.values[index]) for end in ends) > _LOPSIDED * error:
            return (
                f"The error of {name} is lopsided: it lies {span(ends[0].value, ends[1].value, unit)} with "
                f"{LEVEL:.0%} confidence."
            )
    elif index in limits and not minimum.loose[:, index].any():
        return f"{name} is known only roughly, so its error may mislead; interval({name!r}) gives its limits."
    return ""


def _on_combinations(minimum: Minimum) -> Iterator[str]:
    names = np.array(minimum.problem.parameters.names)
    rows = minimum.loose[np.count_nonzero(minimum.loose, axis=1) > 1]
    if len(rows) > _DESCRIBED:
        yield (
            f"The data leave {len(rows)} combinations of {joined(names[rows.any(axis=0)].tolist())} "
            "undetermined. Fit a simpler model, fix some of them, or add a measurement that tells them apart."
        )
        return
    for changes in rows:
        yield (
            f"The data leave a combination of {joined(names[changes != 0].tolist())} undetermined: the fit "
            f"is as good if {_trade(minimum, changes)}. Fix one of them, or add a measurement that tells "
            "them apart."
        )


def _trade(minimum: Minimum, changes: Floats) -> str:
    """How the parameters of a combination make up for each other."""
    parameters, (involved,) = minimum.problem.parameters, changes.nonzero()
    names, values = [parameters.names[index] for index in involved], minimum.values[involved]
    changes = changes[involved] * np.sign(changes[involved[0]])
    # A parameter that is near zero, or may have either sign, has no useful percentage.
    relative = ~parameters.signed[involved] & (abs(changes) <= values * (1 + 1e-9))
    if relative.all() and len(involved) <= _IN_PERCENT:
        shares = changes / values / abs(changes / values).max()
        return joined(
            [
                f"{name} {'rises' if share > 0 else 'falls'} by {abs(share):.2g}%"
                for name, share in zip(names, shares, strict=True)
            ]
        )
    rising = [name for name, change in zip(names, changes, strict=True) if change > 0]
    falling = [name for name in names if name not in rising]
    if not falling:
        return "they rise together"
    rise, fall = ("rises" if len(rising) == 1 else "rise"), ("falls" if len(falling) == 1 else "fall")
    return f"{joined(rising)} {rise} while {joined(falling)} {fall}"
