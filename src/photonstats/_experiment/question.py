"""What every question does around its own work."""

import functools
import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._checks import is_sparse
from .._results.layout import OF_FILTERS, OF_LASERS
from .._results.result import Result
from ..physics import Detector, Emitter, Laser, MasterEquation
from ..physics.lasers import is_laser_like
from .light import require_laser, takes_laser

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# Arguments of these types are immutable, so they need neither a copy nor the slower tests for one.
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
            elif positional[1] is not None and not is_laser_like(positional[1]):
                positional = (positional[0], None, *positional[1:])
        answer = function(*positional, **named)
        if not isinstance(answer, Result):
            return answer
        setup: dict[str, Any] = {"question": function.__name__, **defaults}
        setup.update(zip(defaults, positional, strict=False), **named)
        fields = vars(answer)
        for name, value in setup.items():
            # The record must not change if the caller later changes an array or a list that was passed.
            if name in fields:
                setup[name] = fields[name]
            elif type(value) not in _UNCHANGING and (
                isinstance(value, list | tuple | dict | np.ndarray) or is_sparse(value)
            ):
                setup[name] = deepcopy(value)
        # If an argument could be read only once, as a generator can, the question has recorded it itself.
        setup |= answer._setup
        # The result is frozen, but nobody else has it yet, so it may be completed in place.
        fields.update(_filter_axes(setup.get("detector", setup.get("detectors"))), _setup=setup)
        if (laser := setup["laser"]) is not None:
            fields.update((axis.attribute, _of_each(laser, axis.attribute)) for axis in OF_LASERS)
        return answer

    return ask


def _of_each(lasers: Any, name: str) -> Any:
    """The attribute `name` of one laser, or a tuple or dict of them in the form that the lasers have."""
    if isinstance(lasers, Laser):
        return getattr(lasers, name)
    if isinstance(lasers, Mapping):
        return {drive: _of_each(own, name) for drive, own in lasers.items()}
    return tuple(getattr(laser, name) for laser in lasers)


def _filter_axes(detectors: Any) -> dict[str, Any]:
    """The filter's center and width, or a tuple of each for several detectors."""
    if detectors is None:
        return {}
    several = not isinstance(detectors, Detector)
    filters = [getattr(detector, "filter", None) for detector in (detectors if several else [detectors])]
    if not any(filters):
        return {}
    names = [axis.attribute for axis in OF_FILTERS]
    axes = {name: tuple(getattr(each, name, None) for each in filters) for name in names}
    return axes if several else {name: values[0] for name, values in axes.items()}
