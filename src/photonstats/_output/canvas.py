"""Panels, axis scales, colour maps and picture files."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from .directions import Direction
from .extras import require_extra
from .files import replacing
from .labelled import Array
from .units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Keyword arguments for matplotlib.
Style = Mapping[str, Any]

# Points on these axes may crowd around zero by chance, so only a geometric series gets a logarithmic scale.
_OFFSETS = ("detuning", "center", "frequency", "count", "s", "bias", "sweep")
# A logarithmic axis needs its largest point to be more than this many times its smallest: two decades.
_LOGARITHMIC_SPAN = 99
# It also needs their median to be below this fraction of the largest. For even spacing the fraction is 0.5.
_LOGARITHMIC_MEDIAN = 0.2
# A map has this many cells across. That is fewer than it has pixels, so that no cell is lost in drawing.
_MAP_COLUMNS = 300
# The panels of a figure share this many rows of cells, for the same reason.
_MAP_ROWS = 240
# Sharp lines in a map are this many times narrower than the map, so that each is seen as a stripe.
_MAP_STRIPES = 100
# Sharp on a screen and in a slide, at a modest file size.
_DOTS_PER_INCH = 150

_units_shown: "WeakKeyDictionary[Axes, Units]" = WeakKeyDictionary()


def panels(ax: "Axes | None", count: int) -> "list[Axes]":
    """`count` panels, one above the other, of which the first is `ax` or a new Axes.

    They share the grid cell of `ax`. An inset has no such cell, and stays one panel.
    """
    require_extra("plot", "plot()", "matplotlib")
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, but got {type(ax).__name__}; pass one, or leave it out."
        )
    if count == 1 or (cell := ax.get_subplotspec()) is None:
        return [ax]
    axes = _stack(ax)
    if len(axes) == 1:
        parts = cell.subgridspec(count, 1)
        ax.set_subplotspec(parts[0])
        axes += [ax.figure.add_subplot(parts[row], sharex=ax, label=_mark(ax)) for row in range(1, count)]
        for upper in axes[:-1]:
            upper.tick_params(labelbottom=False)
            upper.xaxis.get_offset_text().set_visible(False)
    return axes


def panels_for(ax: "Axes", captions: Mapping[str, str]) -> "dict[str, Axes]":
    """The panel for each field, given the fields' captions. They usually take the panels in order.

    If an earlier picture in `ax` shows one of the captions in another panel, only the fields that both
    pictures have are drawn. In that way a measured Q goes into the panel of the predicted Q.
    """
    earlier = {panel.get_ylabel(): (row, panel) for row, panel in enumerate(_stack(ax)) if panel.has_data()}
    if any(earlier[caption][0] != row for row, caption in enumerate(captions.values()) if caption in earlier):
        return {name: earlier[caption][1] for name, caption in captions.items() if caption in earlier}
    return dict(zip(captions, panels(ax, len(captions)), strict=False))


def _mark(ax: "Axes") -> str:
    """The label of the panels below `ax`, by which a second result that is drawn into `ax` finds them."""
    return f"below-{id(ax)}"


def _stack(ax: "Axes") -> "list[Axes]":
    return [ax, *(other for other in ax.figure.axes if other.get_label() == _mark(ax))]


def units_on(ax: "Axes", asked: Units | None) -> Units:
    """The units to draw in. Curves that share `ax` must share their units."""
    shown = _units_shown.get(ax) if ax.has_data() else None
    if shown is None:
        shown = _units_shown[ax] = asked or {}
    for kind, unit in (asked or {}).items():
        if unit.size != (shown[kind].size if kind in shown else 1):
            raise ValueError(
                f"ax already holds a result whose {kind} is not in {unit.name}; "
                "give the units to the first plot(), and the later ones follow it."
            )
    return shown


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture whole or not at all, in the format that its suffix names."""
    with replacing(path) as (draft,):
        figure.savefig(draft, dpi=_DOTS_PER_INCH, format=path.suffix[1:].lower())


def set_scale(ax: "Axes", side: str, direction: Direction, *, absolute: bool = False) -> None:
    """Make the "x" or "y" side logarithmic if its points are, with a linear stretch through zero."""
    positions = direction.positions
    if direction.coordinate.values.dtype.kind in "bU":
        _side(ax, side).set_ticks(positions, direction.texts)
        return
    if positions.dtype.kind == "i":
        ax.locator_params(side, integer=True, min_n_ticks=1)  # type: ignore[arg-type]
    magnitudes = abs(positions[positions != 0])
    if not len(magnitudes):
        return
    offsets = not absolute and direction.name.split("_")[0] in _OFFSETS
    if offsets and (
        positions.min() < 0 or len(magnitudes) < 4 or not np.allclose(np.diff(np.log(magnitudes), 2), 0)
    ):
        return
    # The middle of a symmetric `linspace` may miss zero by a rounding error.
    magnitudes = magnitudes[magnitudes > 4 * np.finfo(float).eps * -positions.min()]
    least, most = magnitudes.min(), magnitudes.max()
    if most > _LOGARITHMIC_SPAN * least and np.median(magnitudes) < _LOGARITHMIC_MEDIAN * most:
        scale = ax.set_xscale if side == "x" else ax.set_yscale
        if positions.min() > 0:
            scale("log")
        else:
            # A power of ten, so that the first tick stands clear of the one at zero.
            scale(
                "symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=1 + np.log10(most / least) / 10
            )
            _side(ax, side).get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]


def draw_map(
    ax: "Axes",
    x: Direction,
    y: Direction,
    values: Array,
    caption: str,
    style: Style,
    *,
    stripes: bool,
    panels: int,
) -> None:
    """Colour `values[y, x]` in one of a figure's `panels`. With `stripes`, the gaps along `x` stay blank."""
    set_scale(ax, "y", y)
    ax.set_ylabel(y.caption)
    if not values.size:
        return
    columns, values = _cells(
        ax.xaxis, x.positions, values.T, _MAP_STRIPES if stripes else _MAP_COLUMNS, stripes
    )
    rows, values = _cells(ax.yaxis, y.positions, values.T, _MAP_ROWS // panels, False)
    low, high = np.nanmin(values), np.nanmax(values)
    defaults: dict[str, Any] = {"rasterized": True}
    if low < 0 < high and "norm" not in style:
        reach = max(-low, high)
        defaults |= {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    mesh = ax.pcolormesh(columns, rows, values, **defaults | dict(style))
    ax.figure.colorbar(mesh, ax=ax, label=caption)


def _side(ax: "Axes", side: str) -> "Axis":
    return ax.xaxis if side == "x" else ax.yaxis


def _cells(axis: "Axis", positions: Array, values: Array, count: int, stripes: bool) -> tuple[Array, Array]:
    """Edges of `count` equal cells, and the first axis of `values` resampled onto them.

    A cell shows the largest of the values in it, so that a line narrower than a pixel keeps its height.
    An empty one shows the nearest value.
    """
    transform = axis.get_transform()
    places = transform.transform(positions.astype(float))
    margin = (places[-1] - places[0]) / (2 * len(places) - 2) or abs(places[0]) / 2 or 0.5
    edges = np.linspace(places[0] - margin, places[-1] + margin, count + 1)
    nearest = np.searchsorted((places[1:] + places[:-1]) / 2, (edges[1:] + edges[:-1]) / 2)
    cells = np.full((count, values.shape[1]), np.nan) if stripes else values[nearest]
    occupied, starts = np.unique(np.searchsorted(edges[1:-1], places), return_index=True)
    highest, lowest = np.maximum.reduceat(values, starts), np.minimum.reduceat(values, starts)
    cells[occupied] = np.where(highest >= -lowest, highest, lowest)
    return transform.inverted().transform(edges), cells
