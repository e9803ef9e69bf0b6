"""The picture of a result: curves along one direction, a map over two."""

from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .canvas import Style, draw_map, panels, panels_for, set_scale, units_on
from .directions import Direction, arranged, directions_of, index_direction, literal, lone_direction
from .labelled import Array, Labelled, Variable, real_parts
from .units import Units, converted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# More curves than this cannot be told apart by a legend, and become a map.
MOST_CURVES = 6
# A curve of up to this many points has a marker on each.
_MOST_MARKED = 30
# The error bars of more points than this would run together, and become a band.
_MOST_BARS = 200
# With more probability than this past the last count, the mean is not known well enough to compare.
_NEGLIGIBLE_TAIL = 1e-4
# Counts less likely than this share of the peak are left out of view.
_VISIBLE = 1e-4


class Plotted(NamedTuple):
    """One curve to draw. `lookup` gives any variable of the result at its points, or None if it has none."""

    x: Array
    y: Array
    legend: str
    style: Style
    lookup: Callable[[str], Variable | None]
    # The names of the result's coordinates.
    names: Collection[str] = ()

    def constant(self, name: str) -> tuple[float, str]:
        """The value and unit of a variable that does not change along the curve; 0 if there is none."""
        found = self.lookup(name)
        return (0.0, "") if found is None or not found.values.size else (float(found.values[0]), found.unit)


def line(ax: "Axes", curve: Plotted, **defaults: Any) -> "Line2D":
    """The curve's own style overrides the `defaults`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    marker = "." if len(curve.x) <= _MOST_MARKED else ""
    style: dict[str, Any] = {"marker": marker} | defaults | normalize_kwargs(dict(curve.style), Line2D)
    return ax.plot(curve.x, curve.y, label=curve.legend, **style)[0]


def points(ax: "Axes", curve: Plotted) -> None:
    """Measured values. Their "errors" are bars, or a band where bars would run together."""
    few = len(curve.x) <= _MOST_BARS
    drawn = line(ax, curve, marker="o" if few else ".", markersize=3 if few else 2, linestyle="", zorder=1.5)
    if (errors := curve.lookup("errors")) is not None:
        low, high, color = curve.y - errors.values, curve.y + errors.values, drawn.get_color()
        if few:
            ax.vlines(curve.x, low, high, color=color, linewidth=0.8, zorder=1.4)
        else:
            ax.fill_between(curve.x, low, high, color=color, alpha=0.25, linewidth=0, rasterized=True)


def sticks(ax: "Axes", curve: Plotted) -> "Line2D":
    tips = line(ax, curve, marker="o", markersize=4, linestyle="")
    ax.vlines(curve.x, 0, curve.y, color=tips.get_color(), alpha=tips.get_alpha())
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    return tips


def line_and_elastic(ax: "Axes", curve: Plotted) -> None:
    """Elastic light has no width, so the laser's frequency is marked and the legend gives its weight."""
    color = line(ax, curve).get_color()
    weight, unit = curve.constant("elastic")
    if not weight:
        return
    legend = f"elastic light, {weight:.3g} {unit.removeprefix('1')}".strip()
    if any(name.startswith("detuning_") for name in curve.names):
        # Several lasers scatter a comb of lines, of which only the total weight is known.
        ax.plot([], [], " ", label=legend)
    else:
        # Without a laser there is no detuning, and frequencies are counted from zero.
        ax.axvline(curve.constant("detuning")[0], color=color, linestyle=":", label=legend)


def against_poisson(ax: "Axes", curve: Plotted) -> None:
    from scipy.special import gammaln, xlogy

    counts, tail = curve.x, curve.constant("tail")[0]
    complete = tail <= _NEGLIGIBLE_TAIL
    mean = max(float(counts @ curve.y), 0.0)
    poisson = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)) * complete
    visible = np.flatnonzero(np.maximum(curve.y, poisson) >= _VISIBLE * curve.y.max())
    shown = slice(visible[0], visible[-1] + 1)
    few = len(counts[shown]) <= _MOST_MARKED
    legend = (curve.legend or "emitter") + ("" if complete else f" ({tail:.2g} lies past n = {counts[-1]})")
    drawn = (sticks if few else line)(ax, curve._replace(x=counts[shown], y=curve.y[shown], legend=legend))
    if complete:
        color = drawn.get_color()
        style = "x--" if few else "--"
        ax.plot(counts[shown], poisson[shown], style, color=color, lw=0.8, label=f"Poisson, mean {mean:.4g}")


class Picture(NamedTuple):
    """The `fields` to show, one a panel, and how to `draw` one `along` the question's own axis.

    The field named `growing` rises with that axis, and gets a logarithmic scale when the axis has one. The
    legend gives the values of the fixed coordinates in `legend`. An `absolute` axis may become logarithmic
    even if its name is that of an offset from a line, such as "frequency".
    """

    fields: tuple[str, ...]
    along: str = ""
    draw: Callable[["Axes", Plotted], object] = line
    growing: str = ""
    legend: tuple[str, ...] = ()
    absolute: bool = False


def plot(
    data: Labelled, picture: Picture, ax: "Axes | None", label: str | None, units: Units | None, style: Style
) -> "Axes":
    """Draw `data`, and return the upper panel."""
    # A result with too many axes is refused here, before an empty figure is opened.
    _directions(data, picture)
    upper = panels(ax, 1)[0]
    data = converted(data, units_on(upper, units))
    x, y = _directions(data, picture)
    own_axis, several = x.name == picture.along, bool(y.sizes)
    draw = picture.draw if own_axis else line
    shown = real_parts({name: data.fields[name] for name in picture.fields})
    places = panels_for(upper, {name: literal(variable.caption) for name, variable in shown.items()})
    axes = list(places.values())
    fixed = (lone_direction(data, name).legends[0] for name in picture.legend)
    label = _joined("" if label is None else literal(str(label)), *fixed)
    set_scale(upper, "x", x, absolute=own_axis and picture.absolute)
    for field, panel in places.items():
        variable = shown[field]
        series = _series(variable, data.components)
        if several and not (own_axis and len(y.order) <= MOST_CURVES):
            # A map has room for one series. Of a matrix it shows the first element off the diagonal.
            name, chosen = list(series.items())[:2][-1]
            caption = _joined(literal(chosen.caption), name)
            draw_map(
                panel,
                x,
                y,
                arranged(chosen, [y, x]),
                caption,
                style,
                stripes=draw is sticks,
                panels=len(axes),
            )
            if label:
                axes[0].set_title(label)
            continue
        for name, chosen in series.items():
            for row, values in enumerate(arranged(chosen, [y, x])):
                legend = _listed(_joined(label, name, y.legends[row] if several else ""))
                lookup = partial(_look_up, data, x, y, row)
                draw(panel, Plotted(x.positions, values, legend, style, lookup, data.coordinates))
        panel.set_ylabel(literal(variable.caption))
        if field == picture.growing and panel.get_xscale() != "linear" and (variable.values > 0).any():
            panel.set_yscale("log", nonpositive="mask")
    axes[-1].set_xlabel(x.caption)
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(fontsize="small", loc="best")
    return upper


def _directions(data: Labelled, picture: Picture) -> tuple[Direction, Direction]:
    """The horizontal direction, and the one that runs up a map or from curve to curve."""
    directions = directions_of(data, picture.along)
    if len(directions) > 2:
        raise ValueError(
            f"plot() can show at most two axes, but this result varies along {len(directions)} "
            f"({', '.join(direction.name for direction in directions)}); sweep fewer, or pick a slice "
            "with .to_xarray().isel(...) and plot that."
        )
    detuning = next((name for name in data.coordinates if name.startswith("detuning")), "")
    x, *others = directions or [lone_direction(data, picture.along or detuning)]
    return x, others[0] if others else index_direction("", {})


def shade(share: float) -> dict[str, Any]:
    """The style of one among many curves, at a `share` of the way from the first to the last."""
    from matplotlib import colormaps

    return {"color": colormaps["viridis"](0.9 * share)}


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _listed(legend: str) -> str:
    """The legend's text, protected from matplotlib, which leaves out any that starts with an underscore."""
    return f"\N{ZERO WIDTH SPACE}{legend}" if legend.startswith("_") else legend


def _series(variable: Variable, components: tuple[str, ...]) -> dict[str, Variable]:
    """The variable itself or, of a symmetric matrix between detectors, each distinct element by name."""
    outer = tuple(name for name in variable.dimensions if name not in components)
    if outer == variable.dimensions:
        return {"": variable}
    return {
        f"detectors {a} and {b}": variable._replace(dimensions=outer, values=variable.values[..., a, b])
        for a, b in zip(*np.triu_indices(variable.values.shape[-1]), strict=True)
    }


def _look_up(data: Labelled, x: Direction, y: Direction, row: int, name: str) -> Variable | None:
    if (variable := data.variables.get(name)) is None:
        return None
    return variable._replace(dimensions=(x.name,), values=arranged(variable, [y, x])[row])
