"""Which picture shows which figure's numbers."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from . import _glass_pictures, _vibration_pictures

_DRAW: dict[int, Callable[[Figure, Any], None]] = {
    2: _glass_pictures.weak_coupling,
    3: _glass_pictures.strong_coupling,
    4: _glass_pictures.intermediate_flips,
    5: _glass_pictures.emission,
    7: _vibration_pictures.slow_relaxation,
    8: _vibration_pictures.linear_response,
    9: _vibration_pictures.fast_relaxation,
    10: _vibration_pictures.linear_emission,
    11: _vibration_pictures.saturated_emission,
}


def picture(number: int, curves: Mapping[str, Any]) -> Figure:
    """The figure is made without pyplot, so it needs no display and is freed once it has been saved."""
    figure = Figure(dpi=130, layout="constrained")
    _DRAW[number](figure, curves)
    return figure
