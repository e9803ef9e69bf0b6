"""A table of numbers: what every file of curves, and every file of tags in columns, is first turned into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._arrays import Floats
from .cells import is_number
from .source import Unreadable

# An array, or cells of text. A cell spells its number as Python does, and is empty if that is missing.
Column: TypeAlias = Sequence[str] | NDArray[Any]

# The first cells of a column of text, which decide whether it is a column of numbers.
_CELLS_JUDGED = 200
# An error message names at most this many tables or columns.
MOST_LISTED = 12


class TableChoice(NamedTuple):
    """The reader's options that a format may need in order to find the table. None means not given."""

    block: int | str | None = None
    column: Any = None
    decimal: str | None = None


@dataclass(frozen=True)
class Table:
    """Columns with their `names`, which are empty where the file gives none.

    The `header` holds the lines of text that describe the table. A table from text also has the
    `delimiter` between its cells, and the number of each row's line in the file. A binary file may state
    the `bin_widths` of its columns in seconds, or the `edges` of the bins whose centres a column holds.
    The user is warned of the `remarks`.
    """

    names: list[str]
    columns: Sequence[Column]
    header: list[str] = field(default_factory=list)
    lines: Sequence[int] = ()
    delimiter: str = "\t"
    bin_widths: Sequence[float] = ()
    edges: Mapping[int, Floats] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return [k for k, column in enumerate(self.columns) if _is_numeric(column)]

    def place(self, row: int) -> str:
        """Where a row is, in words for a message."""
        return f"line {self.lines[row]}" if self.lines else f"row {row}"

    def floats(self, k: int) -> Floats:
        """Column `k`, with NaN where a number is missing."""
        if isinstance(column := self.columns[k], np.ndarray):
            # A signalling NaN in a damaged file would make the conversion warn.
            with np.errstate(invalid="ignore"):
                values = column.astype(float)
        else:
            values = np.array([float(cell or "nan") for cell in self._cells(column)])
        if (infinite := np.isinf(values)).any():
            raise Unreadable(f"has a number too large for a float in {self.place(int(infinite.argmax()))}.")
        return values

    def exact(self, k: int) -> NDArray[Any]:
        """Column `k` with all its digits, which floats would not keep. No number may be missing."""
        if isinstance(column := self.columns[k], np.ndarray):
            return column
        if "" in column:
            raise Unreadable(f"lacks a number in {self.place(column.index(''))}; mend or remove that line.")
        return np.array([Decimal(cell) for cell in self._cells(column)], object)

    def _cells(self, column: Sequence[str]) -> Sequence[str]:
        for row, cell in enumerate(column):
            if cell and not is_number(cell):
                raise Unreadable(
                    f"has {cell[:40]!r} in {self.place(row)}, which is no number; mend or remove it."
                )
        return column


def _is_numeric(column: Column) -> bool:
    if isinstance(column, np.ndarray):
        return True
    first = column[:_CELLS_JUDGED]
    return 2 * sum(map(is_number, first)) > sum(map(bool, first))


class SeveralTables(Unreadable):
    """A file has several tables, and the user has not chosen one of them."""


def chosen_block(block: int | str | None, titles: Sequence[str], noun: str = "table") -> int:
    """The number of the table or sheet that the user has asked for. A title may be given in part."""
    if block is None and len(titles) == 1:
        return 0
    if isinstance(block, str):
        wanted = block.casefold()
        whole = [k for k, title in enumerate(titles) if wanted == title.casefold()]
        if len(found := whole or [k for k, title in enumerate(titles) if wanted in title.casefold()]) == 1:
            return found[0]
    elif block is not None and _checks.integer("block", block, minimum=0) < len(titles):
        return block
    listed = [f"{k} {title[:40]!r}" if title else str(k) for k, title in enumerate(titles[:MOST_LISTED])]
    held = f"{len(titles)} {noun}{'s' * (len(titles) != 1)}: {', '.join(listed)}"
    held += " and more" * (len(titles) > MOST_LISTED)
    problem = "holds" if block is None else f"has no single {noun} {block!r}, but"
    raise SeveralTables(f"{problem} {held}; choose one with block=.")
