"""Find the tables among the lines of a text file, and tell them from the numbers in its header.

A line of words between two runs of numbers starts a new table. Comments and blank lines need not: they
also occur within a table, so they separate two only where the numbers start again.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from .cells import (
    MISSING,
    cells_of,
    is_comment,
    is_damaged_row,
    is_data,
    is_number,
    starts_with_word,
    words_in,
)
from .source import Unreadable

# Beside a long table, up to this many lines of numbers of another width are settings, and not a table.
_MOST_LINES_OF_SETTINGS = 4
# A table's title is looked for in this many lines above it.
_LINES_OF_TITLE = 3

# The numbers of lines in the file, counted from 1.
Rows = list[int]


class Section(NamedTuple):
    """The `rows` of one table, and the lines of text `above` them, back to the previous table."""

    rows: Rows
    above: list[str]

    @property
    def title(self) -> str:
        """The last line above the table that is not a setting with its value, or else the last setting."""
        stripped = (line.strip(" \t\"'#%!*[],;") for line in reversed(self.above[-_LINES_OF_TITLE:]))
        lines = [line for line in stripped if re.search(r"\w", line)]
        return min(lines, key=lambda line: "=" in line, default="")


class Page:
    """The `lines` of a file that are not blank, and the `cells` of those that are no comments, by number."""

    def __init__(self, lines: dict[int, str], delimiter: str) -> None:
        self.lines = lines
        self.cells = {at: cells_of(line, delimiter) for at, line in lines.items() if not is_comment(line)}

    def tables(self) -> list[Rows]:
        """The rows of each table that words, or a change of width, set apart from the others."""
        if not (rows := self._data_rows()):
            raise Unreadable("holds no table of numbers.")
        runs = self._without_settings(self._runs(rows))
        header = {line for at, line in self.lines.items() if at < runs[0][0]}
        tables = [list(runs[0])]
        for before, run in pairwise(runs):
            between = [at for at in range(before[-1] + 1, run[0]) if self._has_words(at)]
            # A program that appends to its file may write the same header again.
            titles = [at for at in between if self.lines[at] not in header]
            long = min(len(before), len(run)) > 1
            if titles or (long and self.width(before) != self.width(run)):
                tables.append(list(run))
            else:
                tables[-1] += run
        for table in tables:
            self._refuse_damaged_neighbours(table)
        return tables

    def parts(self, table: Rows) -> list[Rows]:
        """A table, cut at the comments and blank lines after which its numbers start again."""
        runs = _split(table, [at + 1 != following for at, following in pairwise(table)])
        parts = [runs[0]]
        for before, run in pairwise(runs):
            if self._starts_again(before, run):
                parts.append(run)
            else:
                parts[-1] += run
        return parts

    def sections(self, tables: list[Rows]) -> list[Section]:
        starts = [1, *(table[-1] + 1 for table in tables)]
        return [
            Section(table, [self.lines[at] for at in range(start, table[0]) if at in self.lines])
            for start, table in zip(starts, tables, strict=False)
        ]

    def width(self, rows: Rows) -> int:
        """The number of cells that most of these rows have."""
        return Counter(len(self.cells[at]) for at in rows).most_common(1)[0][0]

    def _data_rows(self) -> Rows:
        """The lines of numbers. Those that start with a word count only if they hold most of the numbers."""
        rows = [at for at, cells in self.cells.items() if is_data(cells)]
        plain = [at for at in rows if not starts_with_word(self.cells[at])]
        size, plain_size = (sum(len(self.cells[at]) for at in each) for each in (rows, plain))
        return plain if len(plain) > 1 and 2 * plain_size > size else rows

    def _runs(self, rows: Rows) -> list[Rows]:
        """The rows, cut wherever a line of words or a comment comes between two."""
        return _split(rows, [any(at in self.lines for at in range(a + 1, b)) for a, b in pairwise(rows)])

    def _without_settings(self, runs: list[Rows]) -> list[Rows]:
        """Leave out the numbers that belong to a header or a footer."""
        longest = max(runs, key=len)
        width = self.width(longest)
        # A header may give each value on the line after its name.
        lone = next((k for k, run in enumerate(runs) if len(run) > 1), 0)
        opening = [run[0] for run in runs[: lone + 1]] + runs[lone][1:2]
        if (lone > 1 and not self._runs_on(opening)) or (lone and width == 1):
            runs = runs[lone:]
        most = min(_MOST_LINES_OF_SETTINGS, len(longest) // 2)
        runs = [run for run in runs if len(run) > most or not self._stands_apart(run, longest)]
        # It may also end with bare numbers, such as the number of rows.
        first = runs[0]
        start = next((k for k, at in enumerate(first) if len(self.cells[at]) > 1), 0)
        return [first[start:], *runs[1:]] if width > 1 and start <= max(most, 1) else runs

    def _stands_apart(self, run: Rows, longest: Rows) -> bool:
        """Whether a short `run` has another form than the longest one, and not merely a missing value."""
        if self.width(run) == self.width(longest):
            return run[0] < longest[0] and all(words_in(self.cells[at]) for at in run)
        return run[0] < longest[0] or self._has_words(max(at for at in self.lines if at < run[0]))

    def _has_words(self, at: int) -> bool:
        return any(cell.lower() not in MISSING for cell in self.cells.get(at, []))

    def _refuse_damaged_neighbours(self, table: Rows) -> None:
        """A mistyped row must not be taken for a heading or a footer."""
        for at, row in (table[0] - 1, table[0]), (table[-1] + 1, table[-1]):
            cells = self.cells.get(at, [])
            if len(cells) == len(self.cells[row]) and not is_data(cells) and is_damaged_row(cells):
                raise Unreadable(
                    f"has {self.lines[at][:40]!r} in line {at}, among its numbers; mend or remove it."
                )

    def _starts_again(self, before: Rows, run: Rows) -> bool:
        if min(len(before), len(run)) < 2 or self._runs_on([*before[-2:], *run[:2]]):
            return False
        commented = any(at in self.lines for at in range(before[-1] + 1, run[0]))
        return commented or len(before) == len(run) or self.cells[before[0]][0] == self.cells[run[0]][0]

    def _runs_on(self, rows: Rows) -> bool:
        """Whether the first numbers of these rows rise or fall all the way, as those of one axis do."""
        firsts = [next(filter(None, self.cells[at])).replace(",", ".") for at in rows]
        if not all(map(is_number, firsts)):
            return False
        steps = [float(b) - float(a) for a, b in pairwise(firsts)]
        return min(steps) > 0 or max(steps) < 0


def _split(rows: Rows, cuts: list[bool]) -> list[Rows]:
    """`rows` in pieces. There is one entry of `cuts` for each pair of neighbours."""
    ends = [0, *(k for k, cut in enumerate(cuts, 1) if cut), len(rows)]
    return [rows[start:stop] for start, stop in pairwise(ends)]
