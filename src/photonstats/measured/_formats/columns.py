"""Time tags as columns of times and channels, in any format that gives a table. They are loaded whole."""

import warnings
from collections.abc import Iterator
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from .._record import CHANNEL, LAST_TICK, Chunk, Held, in_order
from . import header, headings, text
from .curve_columns import is_even
from .recognition import Format
from .source import PICOSECOND, Log, Source, TagOptions, Unreadable
from .table import SeveralTables, Table, TableChoice

_NAMES_OF_TIMES = "time|tag|tick|stamp|arrival|t\\b|t_"
_NAMES_OF_CHANNELS = "ch\\b|ch_|chan|det|rout|input"
_NAMES_OF_CURVES = "count|correl|g2|intensity|signal"
_NAMES_OF_MICRO_TIMES = "micro|nano_?time|dtime|tcspc|tac\\b|adc\\b"
# The layout of a long text file is learned from this many bytes at its start.
_HEAD_BYTES = 2**16
# No time tagger has more inputs, so a column with more values than this is unlikely to hold channels.
_MOST_CHANNELS = 64
# A histogram is told from time tags by about this many rows, spread through its table.
_ROWS_JUDGED = 4096
# With fewer rows than this, time tags could look like a histogram by chance.
_FEWEST_ROWS_JUDGED = 8
# The column of times rises at least this many times as often as it falls, even if it is sorted by channel.
_RISES_PER_FALL = 9
# Beside evenly spaced times, a column with more values than this holds counts and not channels.
_FEW_CHANNELS = 4
# Two values of a column are close if they differ by less than this fraction of its range.
_NEAR = 0.05


def source_of_columns(path: Path, found: Format, options: TagOptions) -> Source:
    table = _table(path, found, options.decimal)
    if options.column is None and _is_histogram(table):
        raise Unreadable("seems to hold a histogram and no time tags; use read_curve.")
    numbers, remarks = cache(table.exact), list[str]()
    time, channel = _roles(table, numbers, options.column, remarks)
    stated = headings.unit_in(table.names[time], "s") or header.axis_unit(table.header, "s")
    ticks, tick = _ticks(numbers(time), headings.chosen_unit(options.unit, stated, "s", remarks), remarks)
    channels = np.zeros(len(ticks), CHANNEL) if channel is None else _channels(numbers(channel))
    if channels is None:
        raise Unreadable(
            f"has no channel number for each time in column {channel}, and may hold a curve; "
            "pass column=(time, channel), or use read_curve."
        )
    return Source(partial(_held, in_order(Chunk(ticks, channels))), len(ticks), tick, remarks=tuple(remarks))


def _held(whole: Chunk, log: Log) -> Iterator[Chunk]:
    return Held(whole)()


def _table(path: Path, found: Format, decimal: str | None) -> Table:
    choice = TableChoice(decimal=decimal)
    if found.table is text.read_text and (table := _plain_integers(path, choice)):
        return table
    try:
        return (found.table or text.read_text)(path, choice)
    except SeveralTables as error:
        held = str(error).rpartition("; ")[0]
        raise Unreadable(
            f"{held}. Time tags must be in one table, so these may be curves; use read_curve."
        ) from None


def _plain_integers(path: Path, choice: TableChoice) -> Table | None:
    """The table of a long file with only integers under its header, which NumPy reads much faster."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if len(head) < _HEAD_BYTES:
        return None
    try:
        table = text.table_of(text.decoded(head.rpartition(b"\n")[0]), choice)
        with warnings.catch_warnings(action="error"):
            # A single column has no delimiter to go by.
            delimiter = None if table.delimiter == " " or len(table.names) == 1 else table.delimiter
            options: Any = {"skiprows": table.lines[0] - 1, "encoding": "utf-8-sig", "ndmin": 2}
            columns = np.loadtxt(path, np.int64, delimiter=delimiter, **options).T
    except (ValueError, Warning):
        return None
    return Table(table.names, list(columns), table.header) if len(columns) == len(table.names) else None


def _is_histogram(table: Table) -> bool:
    """Whether no column rises in the irregular steps of arrival times, and one looks like counts in bins."""
    sample = Table(table.names, [column[:: len(column) // _ROWS_JUDGED + 1] for column in table.columns])
    try:
        columns = [values[~np.isnan(values)] for values in map(sample.floats, sample.numeric())]
    except Unreadable:
        # A mistyped cell matters only if its column is used.
        return False
    if not columns or min(map(len, columns)) < _FEWEST_ROWS_JUDGED:
        return False
    others = [values for values in columns if not is_even(values)]
    if any(map(_mostly_rises, others)):
        return False
    variety = max((len(np.unique(values)) for values in others), default=0)
    if len(others) < len(columns):
        is_named = len(others) == 1 and headings.named(
            table.names, _NAMES_OF_CHANNELS, range(1, len(columns))
        )
        return variety > _FEW_CHANNELS and not is_named
    return header.states_bin_width(table) or 2 * variety < len(columns[0]) or all(map(_is_curve, columns))


def _is_curve(values: Floats) -> bool:
    """Whether neighbouring values are close, unlike shuffled times, and yet do not end at their largest."""
    near = _NEAR * np.ptp(values)
    return bool(np.median(abs(np.diff(values))) < near < values.max() - values[-1])


def _mostly_rises(values: Any) -> bool:
    later, earlier = values[1:], values[:-1]
    return bool(np.count_nonzero(later > earlier) > _RISES_PER_FALL * np.count_nonzero(later < earlier))


def _roles(table: Table, numbers: Any, column: Any, remarks: list[str]) -> tuple[int, int | None]:
    """The columns of the times and of the channels. `numbers` gives a column by its number."""
    names, numeric = table.names, table.numeric()
    if isinstance(column, tuple | list) and len(column) == 2:
        time, channel = (
            None if each is None else headings.chosen_column("column", each, names) for each in column
        )
        if time is not None:
            return time, channel
    channels = headings.named(names, _NAMES_OF_CHANNELS, numeric)
    times = [k for k in numeric if k not in channels]
    if column is not None:
        times = [headings.chosen_column("column", column, names)]
    elif len(times) > 1:
        times = headings.named(names, _NAMES_OF_TIMES, times) or times
    if len(times) == len(numeric) == 2:
        # Channels are few, and come again and again.
        times = [k for k in times if not 0 < 2 * _variety(numbers(k)) <= len(numbers(k))]
    if len(times) == len(numeric) == 2:
        times = [k for k in times if _mostly_rises(numbers(k))]
    others = [k for k in channels or numeric if k not in times]
    # A column that has a name holds the channels only if that name says so.
    is_misnamed = others and not channels and names[others[0]] and column is None
    if len(times) != 1 or len(others) > 1 or is_misnamed:
        hint = (
            ", and may hold a curve for read_curve"
            if headings.named(names, _NAMES_OF_CURVES, numeric)
            else ""
        )
        raise Unreadable(
            f"has {headings.listing(names)}{hint}; say which hold the times and the channels with "
            "column=(time, channel), or column=(time, None)."
        )
    if not others:
        return times[0], None
    variety = _variety(numbers(others[0]))
    named_as_micro_times = headings.named(names, _NAMES_OF_MICRO_TIMES, others)
    if variety > _MOST_CHANNELS or named_as_micro_times:
        doubt = (
            f"has {variety:,} different numbers in column {others[0]}, which look like micro times; "
            "pass column=(time, None) to leave them out, or column=(time, channel) if they are channels."
        )
        if named_as_micro_times and not channels:
            raise Unreadable(doubt)
        # A large array of detectors has as many channels, so such a column is still read.
        remarks.append(doubt)
    return times[0], others[0]


def _variety(column: Any) -> int:
    """How many different channels a column would stand for, or 0 if it cannot hold channels."""
    channels = _channels(column)
    return 0 if channels is None else len(np.unique(channels))


def _whole(column: Any) -> bool:
    if column.dtype.kind == "O":
        return all(each == each.to_integral_value() for each in column)
    return column.dtype.kind != "f" or bool((column == np.rint(column)).all())


def _channels(column: Any) -> Integers | None:
    limits = np.iinfo(CHANNEL)
    if _whole(column) and ((column >= limits.min) & (column <= limits.max)).all():
        return np.array(column, CHANNEL)
    return None


def _ticks(times: Any, unit: float, remarks: list[str]) -> tuple[Integers, float]:
    """The ticks and their length. Whole numbers are ticks; fractions are rounded to 1 ps or finer."""
    if times.dtype.kind == "f" and not np.isfinite(times).all():
        raise Unreadable("has times that are not finite; remove them.")
    if not len(times):
        return np.empty(0, np.int64), unit
    tick = unit if _whole(times) else min(unit, PICOSECOND)
    first, last = times.min(), times.max()
    if times.dtype.kind == "f" and (step := float(np.spacing(max(-first, last))) * unit) > 2 * tick:
        remarks.append(f"holds its times as floats, which resolve only {step:.2g} s at its end.")
    first, last = (each if times.dtype.kind == "O" else each.item() for each in (first, last))
    if (float(last) - float(first)) * (unit / tick) > LAST_TICK / 2 or not np.isfinite(float(last)):
        raise Unreadable(f"spans more ticks of {tick:g} s than 64 bits hold; check its unit and its columns.")
    if first < 0 or float(last) * (unit / tick) > LAST_TICK / 2:
        remarks.append(f"starts at {float(first) * unit:.9g} s, so its clock was set to zero there.")
        times = (times.astype(np.int64) if times.dtype.kind == "i" else times) - first
    if times.dtype.kind == "O":
        scale = Decimal(f"{unit / tick:.15g}")
        return np.array([round(each * scale) for each in times], np.int64), tick
    return np.array(
        np.rint(times.astype(float) * (unit / tick)) if times.dtype.kind == "f" else times, np.int64
    ), tick
