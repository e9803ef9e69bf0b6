"""Tables of numbers in text, as instruments, scripts and spreadsheets write them."""

import codecs
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from ..._runtime.limits import require_memory
from .cells import DELIMITERS, cells_of, decimal_mark, delimiter_of, is_comment, respelled
from .sections import Page, Section
from .source import Unreadable
from .table import Table, TableChoice, chosen_block

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text has none of these. It may have character 4, with which Becker & Hickl mark an entry of their header.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x03\x05-\x08\x0e-\x19\x1b-\x1f]")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\ufeff": "", "\u200b": "", "\u207b": "^-"})
# The delimiter is judged by about this many lines, spread through the file.
_LINES_JUDGED = 200
# The bytes of memory that each byte of a file needs once it is split into Python's strings.
_MEMORY_PER_BYTE = 30
# If fewer than this share of the rows have an extra cell, those rows are mistyped.
_FEW_ROWS = 0.1
# Two correlators name their tables but not their columns. By the start of the file, and then by the title.
_UNSTATED_NAMES = {
    "ALV-": {"Correlation": ("delay (ms)", ""), "Count Rate": ("time (s)", "count rate (kHz)")},
    "FLXA": {"CorrelationFunction": ("delay (s)", ""), "IntensityHistory": ("time (s)", "count rate (Hz)")},
}


def is_text(start: bytes) -> bool:
    """Whether a file that starts with these bytes is text."""
    return not _CONTROL_CHARACTER.search(decoded(start))


def decoded(data: bytes) -> str:
    """The text. With no byte-order mark and invalid UTF-8, it is taken as Windows-1252, for the sake of µ."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, "replace")
    # Old programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    return text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))


def read_text(path: Path, choice: TableChoice) -> Table:
    require_memory("this text file", _MEMORY_PER_BYTE * path.stat().st_size, "split it, or save it as .npy")
    text = decoded(path.read_bytes())
    if damage := _CONTROL_CHARACTER.search(text):
        line = len(text[: damage.end()].splitlines())
        raise Unreadable(f"starts as text, but has binary data in line {line}; mend or remove it.")
    return table_of(text, choice)


def table_of(text: str, choice: TableChoice, delimiter: str | None = None) -> Table:
    """The table in `text`, or the chosen one if it has several."""
    lines = {at: line for at, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;|"')}
    page = Page(lines, delimiter := delimiter or _delimiter(list(lines.values()), choice.decimal))
    tables = page.tables()
    parts = [part for table in tables for part in page.parts(table)]
    if choice.block is None and len(tables) == 1:
        whole = _table(page, page.sections(tables)[0], delimiter, choice.decimal)
        if len(parts) == 1:
            return whole
        remark = (
            f"has numbers that start again in line {parts[1][0]}. Its {len(parts)} tables were joined end "
            "to end; choose one with block=."
        )
        return replace(whole, remarks=(remark,))
    sections = page.sections(parts)
    section = sections[chosen_block(choice.block, [each.title for each in sections])]
    table = _table(page, section, delimiter, choice.decimal)
    if section is not sections[0]:
        # The file's own header holds for every table, and so do its headings if they fit.
        inherited = _names(sections[0].above, delimiter, len(table.names))
        names = table.names if any(table.names) or not inherited else inherited
        table = replace(table, names=names, header=section.above + sections[0].above)
    for start, titles in _UNSTATED_NAMES.items():
        if text.startswith(start) and section.title in titles:
            axis, other = titles[section.title]
            table = replace(table, names=[axis, *[other] * (len(table.names) - 1)])
    return table


def _delimiter(lines: list[str], decimal: str | None) -> str:
    lines = [line for line in lines if not is_comment(line)]
    return delimiter_of(lines[:: len(lines) // _LINES_JUDGED + 1], decimal)


def _table(page: Page, section: Section, delimiter: str, decimal: str | None) -> Table:
    rows = [page.cells[at] for at in section.rows]
    width, usual = max(map(len, rows)), page.width(section.rows)
    require_memory("this table", 16 * width * len(rows), "give all its rows the same length")
    mark = decimal or decimal_mark((cell for row in rows for cell in row), delimiter)
    filled = zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
    columns = [[respelled(cell, mark) for cell in column] for column in filled]
    names = _names(section.above, delimiter, width) or _names(section.above, delimiter, usual)
    if usual < width and len(names) < width and len(rows) > width:
        longer = [at for at in section.rows if len(page.cells[at]) > usual]
        if len(longer) < _FEW_ROWS * len(rows) + 1:
            raise Unreadable(f"has more cells in line {longer[0]} than in the others; mend or remove it.")
    return Table(names + [""] * (width - len(names)), columns, section.above, section.rows, delimiter)


def _names(header: list[str], delimiter: str, width: int) -> list[str]:
    """The headings of `width` columns, from the header's last line, or its last two if one has units."""
    # Edinburgh Instruments' programs name the curves in the first of many rows of settings.
    for line in header:
        if line.startswith("Labels") and len(labels := cells_of(line, delimiter)) == width:
            return labels
    found: list[list[str]] = []
    for line in reversed([line for line in header if re.search(r"[^\W_]", line)][-2:]):
        line = line.lstrip("#%!/ ")
        splits = [cells_of(line, each) for each in (delimiter, *DELIMITERS) if each != " "]
        splits += [
            re.split(r"\s{2,}", line.strip()),
            re.split(r"\s+(?![\s(\[/])(?<!/ )", line.strip()),
            cells_of(line, " "),
        ]
        names = next((split for split in splits if len(split) == width), None)
        # A row of units may leave its last cells empty.
        if names is None and not found and len(splits[0]) < width and all(map(_is_unit, splits[0])):
            names = splits[0] + [""] * (width - len(splits[0]))
        if names is None and delimiter != " " and len(splits[0]) > width:
            names = splits[0][:width]
        # A line such as "unit: ns" is a setting, even if it has as many words as there are columns.
        if names is None or (width == 2 and names[0].endswith((":", "=")) and not names[1].endswith(":")):
            break
        found.append(names)
    if len(found) == 2 and all(map(_is_unit, found[0])) and not all(map(_is_unit, found[1])):
        return [f"{name} ({unit.strip('()[]')})" if unit else name for unit, name in zip(*found, strict=True)]
    return found[0] if found else []


def _is_unit(cell: str) -> bool:
    """Whether a cell looks like a unit, of any quantity. It need not be one that can be converted."""
    units = r"[(\[].*[)\]]|[fpnuμmkMGT]?(s|sec|Hz|W|m|eV|cps)|counts?|cts|a\.? ?u\.?|1/s|-|1|"
    return re.fullmatch(units, cell) is not None
