"""Fit a master equation to measured curves or to time tags, by maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ... import _checks
from ..._checks import refusal
from ..._errors import ValidityWarning
from ..._runtime.withholding import warn, withholding
from ...measured import Measurement, TimeTags
from .flaws import on_shared_dead_time, unpadded
from .guess import SelfStarting, beginning, named_values
from .result import Fit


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
    squares. Zeros that pad a histogram are left out. The errors include the shot noise of a counted response.

    Parameters
    ----------
    setup : callable, or one of `setups`
        Takes the parameters by name, and returns ``(emitter, laser, detectors)``. The last two may be left
        out, and detectors are matched to channels as in `log_likelihood`. For a list of data sets it returns
        a list, or one model for all. For a line shape the laser's detuning is added to the axis, and for a
        saturation curve it is the laser at unit power. A laser that is itself swept along the axis is taken
        as it is, and of several lasers one must be.
    data : Measurement, TimeTags, or a list of them
        What was measured. A list is fitted together.
    start : dict, optional
        A first guess for each free parameter, in any units. Within a factor of three is enough. The setups
        in `setups` guess their own, so for them it may be left out, or name only some parameters.
    bounds : dict, optional
        ``(low, high)`` by name, with None for an open end. Otherwise a parameter that starts positive stays
        positive, and any other may take either sign.
    fixed : dict, optional
        Values by name for parameters that are held, and not fitted.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        Once, with all the fit's `notes`: if it did not converge, fits badly, bounds a parameter on one side
        or not at all, or has found a flaw in the data.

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
    from .solution import Solution

    sets: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if not sets:
        remedy = "pass what was measured"
        raise ValueError(refusal("data", "hold a Measurement or TimeTags", "an empty list", remedy))
    for each in sets:
        _checks.instance("data", each, (Measurement, TimeTags))
    held = named_values("fixed", fixed)
    # The warnings of the models that are only tried are of no interest. Those of the best become notes.
    with withholding():
        sets, flaws = unpadded(sets)
        guess = beginning(setup, sets, start, bounds, held)
        if guess.data is not None:
            sets, more = unpadded(guess.data)
            flaws += more
        solution = Solution(guess, sets, held)
    notes = tuple(dict.fromkeys([*flaws, *on_shared_dead_time(sets), *solution.notes()]))
    if notes:
        warn(" ".join(notes), ValidityWarning if solution.doubts else UserWarning, stacklevel=2)
    return Fit(**solution.fields(), notes=notes, _solution=solution)
