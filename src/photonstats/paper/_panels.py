"""What the pictures share: colours, labels, curves, sticks and insets."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

import photonstats as ps

from ._emitters import QUANTUM

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"

Style = Mapping[str, Any]

STYLES: dict[str, Style] = {
    "printed": {"label": "quantum, absolute overlaps", "color": BLUE},
    "signed": {"label": "quantum, signed", "color": GREEN, "linestyle": "-."},
    "stochastic": {"label": "stochastic", "color": ORANGE, "linestyle": "--"},
    "reduced": {"label": "reduced quantum", "color": "black"},
}
RINGS: Style = {
    "label": "signed overlaps",
    "color": "black",
    "marker": "o",
    "fillstyle": "none",
    "linestyle": "",
}
LABELS = {"intensity": "intensity (1/s)", "mandel_q": "Mandel Q"}


class Scale(NamedTuple):
    """A unit for a frequency axis."""

    size: float
    name: str


PER_NS = Scale(1e9, "$10^9$ rad/s")
QUANTA = Scale(QUANTUM, r"$\omega_0 = 3.77 \times 10^{13}$ rad/s")


def label(ax: Axes, quantity: str) -> None:
    ax.set_ylabel(LABELS[quantity])
    ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True, useOffset=False)


def curves(ax: Axes, quantity: str, scale: Scale, *spectra: tuple[ps.SteadyState, Style]) -> None:
    for spectrum, style in spectra:
        detuning = np.asarray(spectrum.detuning) / scale.size
        ax.plot(detuning, getattr(spectrum, quantity), **{"linewidth": 1.3, **style})
    label(ax, quantity)
    ax.set_xlabel(f"detuning ({scale.name})")
    ax.margins(x=0)


def line_shape_over_q(upper: Axes, lower: Axes, scale: Scale, *spectra: tuple[ps.SteadyState, Style]) -> None:
    curves(upper, "intensity", scale, *spectra)
    curves(lower, "mandel_q", scale, *spectra)
    upper.set_xlabel("")
    zero_line(lower)


def inset(
    ax: Axes,
    box: tuple[float, float, float, float],
    quantity: str,
    limits: tuple[float, float],
    *spectra: tuple[ps.SteadyState, Style],
) -> Axes:
    """A close-up between `limits`, in 1e9 rad/s, at the place `box` within `ax`."""
    close_up = ax.inset_axes(box)
    curves(close_up, quantity, PER_NS, *spectra)
    close_up.set_xlim(limits)
    close_up.tick_params(labelsize="small")
    for text in (close_up.xaxis.label, close_up.yaxis.label, close_up.yaxis.get_offset_text()):
        text.set_fontsize("small")
    return close_up


def sticks(ax: Axes, positions: ArrayLike, heights: ArrayLike, color: str, name: str = "") -> None:
    ax.vlines(positions, 0, heights, color=color, linewidth=3, label=name)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
