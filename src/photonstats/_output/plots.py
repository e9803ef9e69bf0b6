"""The picture of a result: curves along one direction, a map over two."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .canvas import draw_map, panels, set_scale
from .directions import Direction, arranged, directions_of, index_direction, lone_direction
from .labelled import Array, Labelled, Variable, real_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6
_MOST_MARKED = 30
# With more probability than this past the last count, the mean is not known well enough to compare.
_NEGLIGIBLE_TAIL = 1e-4
# Counts less likely than this share of the peak are left out of view.
_VISIBLE = 1e-4


class Curve(NamedTuple):
    """One curve, and a way to look up any other variable of the result where the curve was computed."""

    x: Array
    y: Array
    legend: str
    lookup: Callable[[str], float]


def line(ax: "Axes", curve: Curve) -> None:
    ax.plot(curve.x, curve.y, label=curve.legend, marker="." if len(curve.x) <= _MOST_MARKED else "")


def sticks(ax: "Axes", curve: Curve) -> None:
    (tips,) = ax.plot(curve.x, curve.y, "o", markersize=4, label=curve.legend)
    ax.vlines(curve.x, 0, curve.y, color=tips.get_color())
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)


def line_and_elastic(ax: "Axes", curve: Curve) -> None:
    """The elastic line has a weight but no height, so it is marked and its weight given."""
    line(ax, curve)
    legend = f"elastic line, {curve.lookup('elastic'):.3g} /s"
    ax.axvline(curve.lookup("detuning"), color=ax.lines[-1].get_color(), linestyle=":", label=legend)


def against_poisson(ax: "Axes", curve: Curve) -> None:
    from scipy.special import gammaln, xlogy

    counts, tail = curve.x, curve.lookup("tail")
    complete = tail <= _NEGLIGIBLE_TAIL
    mean = max(float(counts @ curve.y), 0.0)
    poisson = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)) * complete
    visible = np.flatnonzero(np.maximum(curve.y, poisson) >= _VISIBLE * curve.y.max())
    shown = slice(visible[0], visible[-1] + 1)
    few = len(counts[shown]) <= _MOST_MARKED
    legend = (curve.legend or "emitter") + ("" if complete else f" ({tail:.2g} lies past n = {counts[-1]})")
    (sticks if few else line)(ax, curve._replace(x=counts[shown], y=curve.y[shown], legend=legend))
    if complete:
        color = next(drawn.get_color() for drawn in reversed(ax.lines) if drawn.get_label() == legend)
        style = "x--" if few else "--"
        ax.plot(counts[shown], poisson[shown], style, color=color, lw=0.8, label=f"Poisson, mean {mean:.4g}")


class Picture(NamedTuple):
    """The `fields` to show, one a panel, and how to `draw` one `along` the question's own axis.

    A field that is `growing` with that axis gets a logarithmic scale when the axis does.
    """

    fields: tuple[str, ...]
    along: str = ""
    draw: Callable[["Axes", Curve], None] = line
    growing: str = ""


def plot(data: Labelled, picture: Picture, ax: "Axes | None") -> "Axes":
    """Draw `data`, and return the upper panel."""
    directions = directions_of(data, picture.along)
    if len(directions) > 2:
        raise ValueError(
            f"plot() can show at most two axes, but this result varies along {len(directions)} "
            f"({', '.join(direction.name for direction in directions)}); sweep fewer, or pick a slice "
            "with .to_xarray().isel(...) and plot that."
        )
    x, *others = directions or [lone_direction(data, picture.along or "detuning")]
    y = others[0] if others else index_direction("", {})
    own_axis = x.name == picture.along
    draw = picture.draw if own_axis else line
    shown = real_parts({name: data.fields[name] for name in picture.fields})
    axes = panels(ax, len(shown))
    set_scale(axes[0], "x", x)
    for panel, (field, variable) in zip(axes, shown.items(), strict=False):
        series = _series(variable, data.components)
        if others and not (own_axis and len(y.order) <= _MOST_CURVES):
            # A map has room for one series. Of a matrix it shows the first element off the diagonal.
            name, chosen = list(series.items())[:2][-1]
            caption = ", ".join(filter(None, [chosen.caption, name]))
            draw_map(panel, x, y, arranged(chosen, [y, x]), caption, stripes=draw is sticks)
        else:
            for name, chosen in series.items():
                legends = [", ".join(filter(None, [name, legend if others else ""])) for legend in y.legends]
                for row, values in enumerate(arranged(chosen, [y, x])):
                    draw(panel, Curve(x.positions, values, legends[row], partial(_look_up, data, y, row)))
            panel.set_ylabel(variable.caption)
            if field == picture.growing and panel.get_xscale() != "linear" and (variable.values > 0).any():
                panel.set_yscale("log", nonpositive="mask")
    axes[-1].set_xlabel(x.caption)
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(fontsize="small", loc="best")
    return axes[0]


def _series(variable: Variable, components: tuple[str, ...]) -> dict[str, Variable]:
    """The variable itself or, of a symmetric matrix between detectors, each distinct element by name."""
    outer = tuple(name for name in variable.dimensions if name not in components)
    if outer == variable.dimensions:
        return {"": variable}
    return {
        f"detectors {a} and {b}": variable._replace(dimensions=outer, values=variable.values[..., a, b])
        for a, b in zip(*np.triu_indices(variable.values.shape[-1]), strict=True)
    }


def _look_up(data: Labelled, y: Direction, row: int, name: str) -> float:
    # Without a laser there is no detuning, and frequencies are counted from zero.
    return float(arranged(data.variables[name], [y])[row]) if name in data.variables else 0.0
