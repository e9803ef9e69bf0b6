"""Figures 2 to 5: a chromophore beside a two-level system (TLS)."""

import numpy as np
from matplotlib.figure import Figure

from ._data import Lines, Spectra
from ._panels import BLUE, ORANGE, PER_NS, STYLES, inset, label, line_shape_over_q, sticks, zero_line

_LASER_POSITIONS = ("on b → c", "on a → c", "at 0", "on b → d", "on a → d", "at 0.6 of a → d")


def _columns(figure: Figure, spectra: Spectra, columns: dict[str, list[str]]) -> None:
    """A line shape over Q for each title, with the curves that it names."""
    figure.set_size_inches(11, 7)
    for (upper, lower), (title, names) in zip(figure.subplots(2, 2).T, columns.items(), strict=True):
        line_shape_over_q(
            upper, lower, PER_NS, *((spectra[name], STYLES[name.split("_")[-1]]) for name in names)
        )
        upper.set_title(title)
        # The legend gets a strip of its own above the lines.
        upper.set_ylim(0, 1.15 * upper.get_ylim()[1])
        upper.legend(loc="upper center", ncols=len(names), fontsize="small", frameon=False, columnspacing=1)


def weak_coupling(figure: Figure, spectra: Spectra) -> None:
    figure.suptitle("Figure 2. A weakly coupled TLS: slow flips give two lines, fast flips merge them")
    titles = {
        "slow": "slow: 23.45 upward flips / s",
        "fast": r"fast: $2.345 \times 10^{11}$ upward flips / s",
    }
    _columns(
        figure, spectra, {title: [f"{key}_printed", f"{key}_stochastic"] for key, title in titles.items()}
    )
    fast = [(spectra[f"fast_{model}"], STYLES[model]) for model in ("printed", "stochastic")]
    close_up = inset(figure.axes[-1], (0.6, 0.2, 0.37, 0.55), "mandel_q", (-0.71, -0.65), *fast)
    deepest = min(spectrum.mandel_q.min() for spectrum, _ in fast)
    close_up.set_ylim(1.04 * deepest, 0.5 * deepest)


def strong_coupling(figure: Figure, spectra: Spectra) -> None:
    figure.suptitle("Figure 3. A strongly coupled, slow TLS: the stochastic model lacks the outer lines")
    columns = {
        "all four transitions": ["stochastic", "printed"],
        "a ↔ c and b ↔ d only": ["reduced", "stochastic"],
    }
    _columns(figure, spectra, columns)


def intermediate_flips(figure: Figure, spectra: Spectra) -> None:
    figure.suptitle("Figure 4. A strongly coupled, faster TLS: only the quantum model keeps side peaks")
    titles = {
        "weak": r"weak drive: $\Omega = 10^5$ rad/s",
        "strong": r"strong drive: $\Omega = \Gamma = 4 \times 10^7$ rad/s",
    }
    models = ("printed", "signed", "stochastic")
    _columns(
        figure, spectra, {title: [f"{key}_{model}" for model in models] for key, title in titles.items()}
    )


def emission(figure: Figure, curves: Lines) -> None:
    figure.suptitle(
        "Figure 5. Emission lines beside a strongly coupled, slow TLS. Each panel has its own scale"
    )
    figure.set_size_inches(14, 6)
    lines, axes = curves["printed"], figure.subplots(2, len(_LASER_POSITIONS), sharex=True)
    lasers = np.asarray(lines.detuning) / PER_NS.size
    for row, quantity in zip(axes, ("intensity", "mandel_q"), strict=True):
        for ax, heights, laser in zip(row, getattr(lines, quantity), lasers, strict=True):
            sticks(ax, lines.frequency / PER_NS.size, heights, BLUE, "emission line")
            ax.plot(laser, 0.04, "^", color=ORANGE, transform=ax.get_xaxis_transform(), label="laser")
            zero_line(ax)
            label(ax, quantity)
            ax.margins(0.12)
        for ax in row[1:]:
            ax.set_ylabel("")
    for ax, position in zip(axes[0], _LASER_POSITIONS, strict=True):
        ax.set_title(f"laser {position}", fontsize="medium", pad=16)
    figure.supxlabel(
        f"emitted frequency ({PER_NS.name}); from the left, the lines are c → b, c → a, d → b and d → a",
        fontsize="medium",
    )
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="lower right", ncols=2, frameon=False)
