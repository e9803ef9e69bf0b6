"""Give each swept argument of the lasers and the filters an axis of its own."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import photonstats as ps

from ._call import Call
from ._mistakes import Mistake
from ._numbers import Span

# NumPy allows 32 dimensions, and a question adds its own.
MAX_AXES = 16

# From the slowest axis to the fastest, so that the rows of one line shape stay together.
_SWEPT = (
    (ps.Laser, "pump"),
    (ps.Laser, "rabi"),
    (ps.Filter, "width"),
    (ps.Laser, "detuning"),
    (ps.Filter, "center"),
)


def spread_sweeps(question: Call) -> None:
    """Replace the lists, ranges and spans within `question` by arrays that broadcast to their full grid."""
    calls = list(question.walk())
    swept = [
        (call, name)
        for maker, name in _SWEPT
        for call in calls
        if call.maker is maker and isinstance(call.arguments.get(name), list | np.ndarray | Span)
    ]
    if len(swept) > MAX_AXES:
        raise Mistake(
            f"at most {MAX_AXES} values may be swept, but {len(swept)} are; give the others one number."
        )
    for place, (call, name) in enumerate(swept, start=1):
        points = _points(question, call, name)
        call.arguments[name] = points.reshape(len(points), *[1] * (len(swept) - place))


def _points(question: Call, call: Call, name: str) -> NDArray[Any]:
    key, value = f"{call.key}.{name}", call.arguments[name]
    if isinstance(value, Span):
        if question.arguments["laser"] is not call:
            raise Mistake("points is missing; only a single laser's detuning finds its own.", key)
        laser = replace(call, arguments=call.arguments | {name: 0.0})
        arguments = {"emitter": question.arguments["emitter"], "laser": laser, **value._asdict()}
        # The stationary state that is reached may depend on the start.
        if not isinstance(initial := question.arguments.get("initial", "steady"), str) or initial != "steady":
            arguments["initial"] = initial
        return np.asarray(Call(f"{key} without points", ps.resonance_grid, arguments)())
    if isinstance(value, list) and any(isinstance(item, list | np.ndarray) for item in value):
        raise Mistake("must be a flat list; each swept value gets an axis of its own anyway.", key)
    return np.asarray(value)
