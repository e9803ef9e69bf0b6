"""What the lines above a table say: the width of its bins, and the unit of its axis."""

import math
import re
from collections.abc import Iterator

from . import headings
from .cells import cells_of, is_number, respelled
from .source import Unreadable
from .table import Table

_NUMBER = r"\d[\d.,]*(?:[ed][-+]?\d+)?(?<!,)"
_NUMBER_AND_UNIT = re.compile(rf"(?P<value>{_NUMBER})[ \t,;]*(?P<unit>[^\W\d]*)", re.IGNORECASE)
# The names of a bin width, the surest first: an instrument's resolution may be finer than its bins.
_BIN_WIDTH_KEYS = (
    r"bin[ _-]?(?:width|size|length|time)(?:[pnu]s)?|time[ _]per[ _](?:bin|channel)",
    r"(?<![a-z])[a-z]{1,12}/(?:bin|channel)|time[ _-]?(?:bin|step|calibration)",
    r"^\W{0,3}(?:dt|bin)(?=[ _]?[(\[]?(?:[pnuμm]?s)?[)\]]? ?[:=])",
    r"resolution",
)
# The value follows its key on the same line, or on the next.
_BIN_WIDTHS = [
    re.compile(rf"(?P<key>(?:{key})(?![a-z])[^\d\n]{{0,20}}?)[\s:=,;\"]+(?P<values>\d.*)", re.I | re.M)
    for key in _BIN_WIDTH_KEYS
]

# What an axis is called, by the unit that it is converted to.
_AXIS_WORDS = {
    "s": "time ?stamps?|time ?tags?|times?|delays?|lags?|tau|τ|t|x|x.?axis",
    "rad/s": "detuning|frequency|energy|wavenumber|x|x.?axis",
    "m": "wavelength|x|x.?axis",
    "W": "power|x|x.?axis",
}
# After one of these words, a unit is that of something other than the axis.
_OTHER_QUANTITIES = re.compile(
    r"acqui|duration|dwell|elapsed|exposure|integrat|measurement time|(?:dead|live|real|run|total)[ _]?time"
    r"|(?<![a-z])y[ _-]?(?:axis|unit)|unit\W+(?:of\W+)?(?:count|rate|intensity|signal)"
    r"|(?:count|rate|intensity|signal)s?[\W_]+unit",
    re.IGNORECASE,
)
_WORD_UNIT = re.compile(r"(?<![a-z])units?(?![a-z])", re.IGNORECASE)
_AMOUNT = re.compile(rf"(?:(?P<value>{_NUMBER}) ?)?(?P<unit>[^\W\d_][^\s,;\"()\[\]:=]*)", re.IGNORECASE)
# A row of units may stand apart from its columns, as in "ns<tab>counts".
_UNIT_BESIDE_COUNTS = re.compile(r"^(\w\w+)[\t,;]+(?:counts?|cts)\b", re.IGNORECASE)
# Only the start of a longer line is searched for a unit.
_LONGEST_LINE = 200


def axis_unit(header: list[str], base: str) -> float | None:
    """The size in `base` of the unit that the `header` gives for the axis, if it gives just one."""
    lines = [line[:_LONGEST_LINE] for line in header]
    for sizes in _declared_units(lines, base), _units_of_headings(lines, base):
        if found := set(sizes):
            return found.pop() if len(found) == 1 else None
    return None


def _declared_units(lines: list[str], base: str) -> Iterator[float]:
    """From lines such as "x_unit = ns", "Unit Time Diff: s" and "time unit: 81 ps"."""
    for line in lines:
        start = _WORD_UNIT.search(line)
        for match in _AMOUNT.finditer(line, start.end()) if start else ():
            # As a unit, "as" would be the attosecond.
            if match["unit"] != "as" and (size := headings.size_of(match["unit"].rstrip("."), base)):
                factor = _positive(match["value"] or "1")
                if factor and not _OTHER_QUANTITIES.search(line[: match.start()]):
                    yield factor * size
                break


def _units_of_headings(lines: list[str], base: str) -> Iterator[float]:
    """From headings that stand apart from their columns, such as "XAxis,Time(ns)" or "delays in ps"."""
    pattern = rf"(?<![a-z])(?:{_AXIS_WORDS[base]})(?: ?[(\[/]| in ) ?([^\s,;\"()\[\]:=]+)[)\]]?(.*)"
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        if match := re.search(pattern, line, re.IGNORECASE):
            # If a number follows, as in "Time (s): 60", the line is a setting and not a heading.
            is_setting = re.match(r"[\s:=,;\"]*[-+.]?\d", match[2].strip(" :=") or following)
            if is_setting or _OTHER_QUANTITIES.search(line[: match.start(1)]):
                continue
        else:
            match = _UNIT_BESIDE_COUNTS.search(line)
        if match and (size := headings.size_of(match[1].rstrip("."), base)):
            yield size


def states_bin_width(table: Table) -> bool:
    return bool(table.bin_widths) or _bin_width_entry(table.header) is not None


def bin_width(table: Table, column: int, unit: object, remarks: list[str]) -> float:
    """The width in seconds of the bins of one `column`. The user's `unit` overrides that in the header."""
    if table.bin_widths:
        if unit is not None:
            raise Unreadable("states the width of its bins; leave out unit=, or pass bin_width= in seconds.")
        return table.bin_widths[column]
    entry = _bin_width_entry(table.header)
    stated = entry and _NUMBER_AND_UNIT.match(_own_value(entry["values"], table, column))
    if not entry or not stated or not (value := _positive(stated["value"])):
        raise Unreadable("has no times, and states no width of its bins; pass bin_width= in seconds.")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", stated["value"]):
        raise Unreadable(f"gives an ambiguous bin width, {stated['value']}; pass bin_width= in seconds.")
    key = entry["key"].strip(' :=,;"')
    places = (stated["unit"], key.partition("/")[0], key)
    size = next(filter(None, (headings.unit_in(place, "s") for place in places)), None)
    return value * headings.chosen_unit(unit, size or axis_unit(table.header, "s"), "s", remarks)


def _own_value(values: str, table: Table, column: int) -> str:
    """The part of a header's line that belongs to `column`. PicoQuant's exports list a width for each."""
    cells = [cell.strip('"') for cell in cells_of(values, table.delimiter)]
    if len(cells) < 2 or not all(cell[:1].isdigit() for cell in cells):
        return values
    # A first column that numbers the bins has no width of its own.
    if len(table.columns) - len(cells) in (0, 1):
        return cells[column - len(table.columns)]
    if len(set(cells)) > 1:
        raise Unreadable(
            f"states {len(cells)} bin widths for {len(table.columns)} columns; pass bin_width= in seconds."
        )
    return cells[0]


def _positive(text: str) -> float | None:
    number = respelled(text.replace(",", "."), ".")
    return float(number) if is_number(number) and 0 < float(number) < math.inf else None


def _bin_width_entry(header: list[str]) -> re.Match[str] | None:
    text = "\n".join(header)
    return next(filter(None, (pattern.search(text) for pattern in _BIN_WIDTHS)), None)
