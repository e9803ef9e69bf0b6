"""``photonstats tags``: say what a file of time tags holds, and draw or save its curves."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import photonstats as ps
from photonstats.measured import shared_dead_time

from . import _data, _destinations
from ._mistakes import Mistake
from ._page import SIDE_PEAKS, Shown, brightest, curves_of, draw, usual_pair

# Each detector that is described costs a few passes through the record.
_MOST_DESCRIBED = 8
# Of a long record, this many photons show the detectors well enough.
_ENOUGH_PHOTONS = 10**7
# A g2(0) within this many errors of 1 may be that of any peak.
_SIGNIFICANT = 4


def add_arguments(add: Callable[..., object], path: Callable[[str], Path]) -> None:
    add("file", metavar="FILE", type=path, help="an instrument's file, Photon-HDF5, or columns of numbers")
    add(
        "-o",
        "--output",
        metavar="PATH",
        type=path,
        help="save the curves as .csv, .npz or .nc: run.csv gives run-g2.csv, run-mandel_q.csv and so on",
    )
    add(
        "--plot",
        metavar="PATH",
        type=path,
        help="draw trace, g2, decay curve, Q and noise spectrum on a page",
    )
    add("--channels", metavar="N", type=int, nargs=2, help="those for g2; by default the two brightest")
    add("--span", metavar="TIME", help="how far the linear g2 reaches on either side, such as 50ns")
    add("--delay", metavar="TIME", help="the centre of g2, as in --delay=-12ns; under pulses it is found")
    add("--window", metavar="TIME", help="the width summed around each peak of g2; by default the period")
    _data.add_tag_arguments(add)
    add("--unit", metavar="UNIT", help="the unit of a column of times, such as ps")
    add("--column", metavar="N", nargs="+", help="the column of the times, and that of the channels or none")


def tags(
    file: Path, output: Path | None, plot: Path | None, channels: list[int] | None, **options: Any
) -> None:
    if output:
        _destinations.check_data_path(output)
    if plot:
        _destinations.check_picture_path(plot)
    options = _data.given_options(options | {"delay": None} if options["delay"] == "auto" else options)
    span, delay = (
        _data.seconds(name, options.pop(name)) if name in options else None for name in ("span", "delay")
    )
    window = options.pop("window", None)
    for name, value in ("span", span), ("window", window):
        if value is not None and value <= 0:
            raise Mistake("it must be positive.", _data.flag(name))
    record = _data.read_tags(file, **options)
    print(record)
    pair = channels or usual_pair(record)
    if absent := set(pair) - set(record.photons):
        raise Mistake(f"channel {min(absent)} has no photons.", "--channels")
    if window is not None and not record.resolution <= window <= (record.period or math.inf):
        raise Mistake("it must lie between the instrument's step and the period of the pulses.", "--window")
    _print_detectors(record)
    if len(set(pair)) == 2:
        delay = _print_purity(record, pair, delay, window)
    curves = curves_of(record, str(file), pair, span, delay or 0) if output or plot else []
    if output:
        _save(curves, output)
    if plot:
        draw(record, curves, file.name, plot)


def _print_detectors(record: ps.TimeTags) -> None:
    if len(record) > 2 * _ENOUGH_PHOTONS:
        record = record.cut(0, record.duration * _ENOUGH_PHOTONS / len(record))
    for channel in brightest(record, _MOST_DESCRIBED):
        dead_time = record.dead_time(channel)
        found = "no dead time shows" if dead_time is None else f"dead time {dead_time * 1e9:.3g} ns"
        # A record may be too short for afterpulses to be seen.
        with suppress(ValueError):
            probability, error = record.afterpulsing(channel)
            found += f", afterpulse probability {probability:.2%} +- {error:.2%}"
        print(f"  detector of channel {channel}: {found}")
    if shared := shared_dead_time(record):
        print(
            f"  channels share a dead time of {shared * 1e9:.3g} ns, within which any light looks antibunched"
        )


def _print_purity(
    record: ps.TimeTags, pair: list[int], delay: float | None, window: float | None
) -> float | None:
    """Returns the delay of the central peak."""
    # A record with no comb of peaks, or with too few pairs, has no pulsed g2(0), and still has the rest.
    with suppress(ValueError):
        if searched := delay is None:
            delay = float(record.peak_areas(1, pair, delay="auto", window=window).axis[1])
            print(f"  delay of the central peak: {round(delay * 1e9, 2) + 0:g} ns")
        value, error = record.g2_zero(SIDE_PEAKS, pair, delay=delay or 0, window=window)
        print(f"  pulsed g2(0) of channels {pair[0]} and {pair[1]}: {value:.3f} +- {error:.3f}")
        if searched and abs(value - 1) < _SIGNIFICANT * error:
            print("  no peak stands out; if the cables differ by more than about 1 us, pass --delay")
    return delay


def _save(curves: list[Shown], output: Path) -> None:
    paths = [output.with_stem(f"{output.stem}-{each.name}") for each in curves]
    for path in paths:
        _destinations.check_data_path(path)
    for path, each in zip(paths, curves, strict=True):
        each.curve.save(path)
    print(*paths, sep="\n")
