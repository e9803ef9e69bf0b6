"""Data and model, over the residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Floats
from ..._output import plots
from ..._output.canvas import Style, panels, units_on
from ..._output.units import Units, converted
from ...measured import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 200
# The model has the colour of its data, at this brightness.
_SHADE = 0.45
# A curve that falls by this factor is drawn on a logarithmic scale, if it is of these kinds.
_FALL, _FALLING = 30, ("decay_curve", "waiting_time")


def draw(
    curves: Sequence[tuple[Measurement, Floats, Floats]],
    ax: "Axes | None",
    label: str | None,
    units: Units | None,
    style: Style,
) -> "Axes":
    """Curves of one kind share their panels, and the kinds stand side by side."""
    kinds = list(dict.fromkeys(seen.question for seen, _, _ in curves))
    uppers = panels(ax, 1)
    if len(kinds) > 1:
        if (cell := uppers[0].get_subplotspec()) is None:
            raise ValueError("ax must be a subplot to hold curves of several kinds; leave it out.")
        columns = cell.subgridspec(1, len(kinds))
        uppers[0].set_subplotspec(columns[0])
        uppers += [uppers[0].figure.add_subplot(columns[place]) for place in range(1, len(kinds))]
    for place, (seen, prediction, residuals) in enumerate(curves):
        shared = sum(other.question == seen.question for other, _, _ in curves) > 1
        name = ", ".join(filter(None, [label, f"data set {place}" if shared else ""]))
        _draw_one(
            panels(uppers[kinds.index(seen.question)], 2), seen, prediction, residuals, name, units, style
        )
    return uppers[0]


def _draw_one(
    axes: "list[Axes]",
    seen: Measurement,
    prediction: Floats,
    residuals: Floats,
    label: str,
    units: Units | None,
    style: Style,
) -> None:
    from matplotlib.colors import to_rgb

    upper, data, crowded = axes[0], seen._labelled(), len(seen.axis) > _CROWDED
    # Among many points their scatter shows the errors.
    points = replace(data, fields={"values": data.fields["values"]}) if crowded else data
    plots.plot(points, seen._picture, upper, label or None, units, style)
    color = upper.lines[-1].get_color()
    model = converted(
        replace(data, fields={"model": data.fields["values"]._replace(values=prediction)}),
        units_on(upper, units),
    )
    (axis,), order = model.coordinates.values(), np.argsort(seen.axis)
    x, y = axis.values[order], model.fields["model"].values[order]
    upper.plot(x, y, color=tuple(_SHADE * each for each in to_rgb(color)), linewidth=1.2, zorder=3)
    if seen.question in _FALLING and y.max() > _FALL * y[-1]:
        lowest = np.min(
            upper.lines[-2].get_ydata(), where=np.asarray(upper.lines[-2].get_ydata()) > 0, initial=y.max()
        )
        upper.set_yscale("log", nonpositive="mask")
        upper.set_ylim(lowest / 2, 2 * y.max())
    for lower in axes[1:]:
        lower.plot(x, residuals[order], "." if crowded else "o", markersize=2 if crowded else 3, color=color)
        lower.axhline(0, color="black", linewidth=0.6)
        lower.set(xlabel=upper.get_xlabel(), ylabel="residual / error")
        upper.set_xlabel("")
