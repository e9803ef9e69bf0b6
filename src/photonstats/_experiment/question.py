"""What every question does around its own work."""

import functools
import inspect
from collections.abc import Callable
from copy import deepcopy
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._checks import is_sparse
from .._results.result import Result
from ..physics import Detector, Emitter, Laser, MasterEquation
from .light import require_laser, takes_laser

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

_UNCHANGING = frozenset([type(None), str, int, float, Emitter, MasterEquation, Laser, Detector])


def question(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Let the laser be left out where there is none, and give the result its axes and the call's record."""
    defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}

    @functools.wraps(function)
    def ask(*positional: Any, **named: Any) -> Answer:
        emitter = positional[0] if positional else named.get("emitter")
        if isinstance(emitter, Emitter | MasterEquation) and takes_laser(emitter) and len(positional) > 1:
            # Otherwise a laser that is left out would be reported as a missing last argument.
            require_laser(emitter, positional[1])
        elif isinstance(emitter, MasterEquation) and "laser" not in named:
            if len(positional) < 2:
                named["laser"] = None
            elif not isinstance(positional[1], Laser | None):
                positional = (positional[0], None, *positional[1:])
        answer = function(*positional, **named)
        if not isinstance(answer, Result):
            return answer
        setup: dict[str, Any] = {"question": function.__name__, **defaults}
        setup.update(zip(defaults, positional, strict=False), **named)
        fields = vars(answer)
        for name, value in setup.items():
            # An argument stays as it was at the call, whatever the caller does to it later.
            if name in fields:
                setup[name] = fields[name]
            elif type(value) not in _UNCHANGING and (
                isinstance(value, list | tuple | np.ndarray) or is_sparse(value)
            ):
                setup[name] = deepcopy(value)
        # A question records for itself what it had to use up, such as a generator.
        setup |= answer._setup
        # The answer is not yet anyone else's, so it may be completed in place.
        fields.update(_filter_axes(setup.get("detector", setup.get("detectors"))), _setup=setup)
        if (laser := setup["laser"]) is not None:
            fields.update(rabi=laser.rabi, detuning=laser.detuning, pump=laser.pump)
        return answer

    return ask


def _filter_axes(detectors: Any) -> dict[str, Any]:
    if detectors is None:
        return {}
    several = not isinstance(detectors, Detector)
    filters = [getattr(detector, "filter", None) for detector in (detectors if several else [detectors])]
    if not any(filters):
        return {}
    axes = {name: tuple(getattr(each, name, None) for each in filters) for name in ("center", "width")}
    return axes if several else {name: values[0] for name, values in axes.items()}
