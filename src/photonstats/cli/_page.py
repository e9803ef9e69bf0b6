"""The page that shows a record of time tags: its curves, with bins that suit it, and their picture."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import photonstats as ps
from photonstats._arrays import Floats
from photonstats._output.canvas import save_figure
from photonstats._output.directions import literal
from photonstats.measured.kinds import G2, KINDS, MANDEL_Q, NOISE_SPECTRUM, TRACE

from ._mistakes import Mistake, refusals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve on a linear axis has no more points than this, which a panel can still resolve.
_POINTS = 500
# It has no fewer than this, however few photons there are.
_FEWEST_POINTS = 20
# Within those limits, bins are widened until they hold about this many events each.
_EVENTS = 20
# The points in a decade of a logarithmic axis.
_PER_DECADE = 6
# A noise spectrum has many more, so that a line stands out of its band.
_BANDS_PER_DECADE = 60
# The pulsed g2 is shown, and its g2(0) is normalised, with this many peaks on either side.
SIDE_PEAKS = 5
# Without pulses, g2 reaches this far in seconds: many lifetimes of most emitters.
_SPAN = 250e-9
# The longest delay or window is this share of the record, so that it fits in often enough to have an error.
_LONGEST = 1 / 20
# It also spans no more than this many photons, which memory holds easily.
_PHOTONS_IN_REACH = 2e6
# A peak of g2 shows its shape with this many bins in a period.
_FEWEST_IN_PERIOD = 9
# More channels than this would crowd the panels.
_MOST_CHANNELS = 4
# Above this, Q is drawn on a logarithmic scale.
_LARGE_Q = 10
# The noise spectrum reaches this many cycles in the record, whose Fourier transform takes under a second.
_CYCLES = 2**18
# In a long record it still reaches this frequency in Hz, which covers mains hum, fans and vibrations.
_HUM = 2000
# Its narrowest bands hold this many of the record's frequencies, so that they scatter by a third.
_FEWEST_MODES = 8
# A band is marked as a line if it is this many times as high as its surroundings.
_LINE = 5
# The units of linear axes, and the longest time that each is used for.
_UNITS = {"ns": 3e-6, "us": 3e-3, "ms": 3}
_LAYOUT = [["trace", "trace"], ["near", "far"], ["decay", "counts"], ["noise", "noise"]]


class Shown(NamedTuple):
    """A `curve`, the `name` under which it is saved, and its `panel` of the layout."""

    curve: ps.Measurement
    name: str
    panel: str


def draw_page(record: ps.TimeTags, name: str, path: Path) -> None:
    """The page that ``--plot`` draws, with its usual channels and span."""
    draw(record, curves_of(record, name, usual_pair(record), None, 0), name, path)


def brightest(record: ps.TimeTags, count: int) -> list[int]:
    return sorted(sorted(record.photons, key=lambda channel: -record.photons[channel])[:count])


def usual_pair(record: ps.TimeTags) -> list[int]:
    return (brightest(record, 2) * 2)[:2]


def curves_of(
    record: ps.TimeTags, name: str, pair: list[int], span: float | None, delay: float
) -> list[Shown]:
    if len(record) < 2:
        raise Mistake("it has too few photons for any curve.", name)
    with refusals():
        return list(_curves(record, brightest(record, _MOST_CHANNELS), pair, span, delay))


def _curves(
    record: ps.TimeTags, channels: list[int], pair: list[int], span: float | None, delay: float
) -> Iterator[Shown]:
    duration, period, step = record.duration, record.period, record.resolution
    rate = len(record) / duration
    longest = min(_LONGEST * duration, _PHOTONS_IN_REACH / rate)
    cycles = min(max(_CYCLES, _HUM * duration), duration / (4 * step), len(record) * _POINTS)
    if len(bands := _multiples(1, cycles / _FEWEST_MODES, _BANDS_PER_DECADE)) > 1:
        yield _shown(record.noise_spectrum(2 * np.pi * _FEWEST_MODES / duration * bands), "noise")
    for channel in channels:
        yield _shown(
            record.trace(max(duration / _points(len(record)), step), channel), "trace", f"-{channel}"
        )
    pair_rate = record.photons[pair[0]] * record.photons[pair[1]] / duration
    if span is None:
        span = (SIDE_PEAKS + 0.5) * period if period else max(_SPAN, _FEWEST_POINTS * step)
        if 2 * span * pair_rate < _EVENTS:
            span = max(span, min(_FEWEST_POINTS * _EVENTS / (2 * pair_rate), longest))
    edges = _around_zero(span, 2 * span * pair_rate, step, period)
    yield _shown(record.g2(delay + edges, pair), "near")
    # Under pulses, bins and windows are whole periods, so that the comb of peaks does not show in them.
    unit = period or max(step, 1e-3 / rate / _FEWEST_POINTS)
    shortest = max(unit, _EVENTS / (2 * pair_rate))
    if len(multiples := _multiples(shortest / unit, longest / unit)) > 1:
        yield _shown(record.g2(delay + (multiples - 0.5 * bool(period)) * unit, pair), "far", "_long")
    for channel in channels:
        if period:
            yield _shown(
                record.decay_curve(_even(0, period, len(record), step), channel), "decay", f"-{channel}"
            )
        elif len(waits := _multiples(1, min(10 / rate, duration) / unit) * unit) > 1:
            yield _shown(record.waiting_time(waits, channel), "decay", f"-{channel}")
    if len(windows := _multiples(1, longest / unit) * unit):
        yield _shown(record.mandel_q(windows[::2]), "counts")


def _shown(curve: ps.Measurement, panel: str, suffix: str = "") -> Shown:
    return Shown(curve, curve.question + suffix, panel)


def _points(events: float) -> int:
    return int(np.clip(events / _EVENTS, _FEWEST_POINTS, _POINTS))


def _even(start: float, stop: float, events: float, step: float) -> Floats:
    """Edges of equal bins, none narrower than two of the instrument's steps."""
    return np.linspace(start, stop, max(1, min(_points(events), int((stop - start) / (2 * step)))) + 1)


def _around_zero(span: float, events: float, step: float, period: float | None) -> Floats:
    """Equal bins around zero delay. Under pulses, each peak lies in the middle of a bin."""
    edges = _even(-span, span, events, step)
    if not period or span < period:
        return edges
    width = edges[1] - edges[0]
    if 2 * span / period * _FEWEST_IN_PERIOD > _POINTS:
        width = period * np.ceil(width / period)
    else:
        width = period / (max(int(period / width), min(_FEWEST_IN_PERIOD, int(period / step / 2))) | 1)
    reach = round(span / width - 0.5)
    return (np.arange(-reach, reach + 2) - 0.5) * float(width)


def _multiples(low: float, high: float, per_decade: int = _PER_DECADE) -> Floats:
    """Whole numbers, evenly spaced on a logarithmic scale."""
    if high < low:
        return np.empty(0)
    return np.unique(np.floor(np.geomspace(low, high, 1 + int(per_decade * np.log10(high / low)))))


def draw(record: ps.TimeTags, curves: list[Shown], title: str, path: Path) -> None:
    # A Figure made without pyplot needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 12), layout="constrained")
    figure.suptitle(literal(f"{title}: {len(record):,} photons in {record.duration:.4g} s"))
    panels = figure.subplot_mosaic(_LAYOUT)  # type: ignore[arg-type]
    for panel, ax in panels.items():
        if shown := [each.curve for each in curves if each.panel == panel]:
            _draw_panel(ax, shown, record, dense=panel in ("trace", "near"))
        else:
            ax.set_axis_off()
    save_figure(figure, path)


def _draw_panel(ax: "Axes", curves: list[ps.Measurement], record: ps.TimeTags, *, dense: bool) -> None:
    """The `curves` are of one kind. `dense` ones are joined by lines, and their axis starts at zero."""
    kind, reach = KINDS[curves[0].question], abs(curves[0].axis).max()
    even = kind is not TRACE and np.allclose(np.diff(curves[0].axis, 2), 0, atol=2 * record.resolution)
    unit = next((unit for unit, longest in _UNITS.items() if even and reach < longest), None)
    for curve in curves:
        channels = list(dict.fromkeys(curve.channels or ()))
        label = f"channel{'s' * (len(channels) > 1)} {' and '.join(map(str, channels))}"
        label = "all channels" if kind is not G2 and len(channels) > 1 else label
        line = "-" if dense or kind is NOISE_SPECTRUM else ""
        curve.plot(
            ax, label=label, units="Hz" if kind is NOISE_SPECTRUM else unit, linestyle=line, linewidth=0.6
        )
    level = len(record) / record.duration if kind is NOISE_SPECTRUM else kind.poisson_value
    if level is not None:
        ax.axhline(level, color="0.6", linewidth=0.6, zorder=0)
    if kind is NOISE_SPECTRUM:
        _mark_line(ax, curves[0])
    elif kind is MANDEL_Q and (highest := np.nanmax([0, *curves[0].values])) > _LARGE_Q:
        ax.set_yscale("symlog", linthresh=1)
        ax.set_ylim(-1, 3 * highest)
    elif dense:
        ax.set_ylim(bottom=0)


def _mark_line(ax: "Axes", spectrum: ps.Measurement) -> None:
    """Draw the spectrum on logarithmic scales, and name the frequency of the line that stands out most."""
    from scipy.ndimage import median_filter

    values, hertz = spectrum.values, spectrum.axis / (2 * np.pi)
    ax.set(xscale="log", yscale="log", ylim=(values.min() / 2, values.max() * 3))
    contrast = values / median_filter(values, _BANDS_PER_DECADE // 4, mode="nearest")
    if contrast[line := contrast.argmax()] > _LINE:
        ax.annotate(
            f"line near {hertz[line]:.3g} Hz", (hertz[line], values[line]), (5, 0), textcoords="offset points"
        )
