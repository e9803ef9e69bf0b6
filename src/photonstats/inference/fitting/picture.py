"""Data and model, over the residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Floats
from ..._output import plots
from ..._output.canvas import Style, panels, units_on
from ..._output.units import Units, converted
from ...measured import Measurement, kinds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more points than this their scatter shows the errors, and bars would only hide it.
_CROWDED = 200
# The model has the colour of its data, at this brightness.
_SHADE = 0.45
# On a logarithmic scale, the axis reaches this factor beyond the lowest and the highest point.
_HEADROOM = 2.0


def draw(
    curves: Sequence[tuple[Measurement, Floats, Floats]],
    ax: "Axes | None",
    label: str | None,
    units: Units | None,
    style: Style,
) -> "Axes":
    """Curves of one kind share their panels, and the kinds stand side by side."""
    questions = list(dict.fromkeys(seen.question for seen, _, _ in curves))
    uppers = panels(ax, 1)
    if len(questions) > 1:
        if (cell := uppers[0].get_subplotspec()) is None:
            raise ValueError("ax must be a subplot to hold curves of several kinds; leave it out.")
        columns = cell.subgridspec(1, len(questions))
        uppers[0].set_subplotspec(columns[0])
        uppers += [uppers[0].figure.add_subplot(columns[place]) for place in range(1, len(questions))]
    for place, (seen, prediction, residuals) in enumerate(curves):
        shared = sum(other.question == seen.question for other, _, _ in curves) > 1
        name = ", ".join(filter(None, [label, f"data set {place}" if shared else ""]))
        _draw_one(
            panels(uppers[questions.index(seen.question)], 2), seen, prediction, residuals, name, units, style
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
    if kinds.KINDS[seen.question].logarithmic:
        _show_all_points(upper)
    for lower in axes[1:]:
        lower.plot(x, residuals[order], "." if crowded else "o", markersize=2 if crowded else 3, color=color)
        lower.axhline(0, color="black", linewidth=0.6)
        lower.set(xlabel=upper.get_xlabel(), ylabel="residual / error")
        upper.set_xlabel("")


def _show_all_points(ax: "Axes") -> None:
    """A logarithmic scale with room for every point drawn so far. A model may fall far below them all."""
    heights = [np.asarray(each.get_ydata(), float) for each in ax.lines]
    marked = [
        height for height, each in zip(heights, ax.lines, strict=True) if each.get_linestyle() == "None"
    ]
    measured = np.concatenate(marked or heights)
    if (positive := measured[measured > 0]).size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(positive.min() / _HEADROOM, _HEADROOM * np.nanmax(np.concatenate(heights)))
