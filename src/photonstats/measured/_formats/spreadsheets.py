"""Workbooks of Excel and LibreOffice, read by python-calamine. A sheet is then treated as a text file is."""

from pathlib import Path
from typing import Any

from ..._output.extras import require_extra
from .source import Unreadable, foreign_errors
from .table import Table, TableChoice, chosen_block
from .text import decoded, table_of


def read_workbook(path: Path, choice: TableChoice) -> Table:
    """`choice.block` picks a sheet or, where there is only one sheet, a table in it."""
    require_extra("formats", "Reading a spreadsheet", "python_calamine")
    from python_calamine import CalamineWorkbook

    with foreign_errors("is no spreadsheet"), path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        titles = workbook.sheet_names
        sheets = [workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles]
    filled = [k for k, sheet in enumerate(sheets) if any(_is_number(cell) for row in sheet for cell in row)]
    if len(sheets) == 1 and choice.block not in titles:
        return _table(sheets[0], choice)
    sheet = (
        filled[0]
        if choice.block is None and len(filled) == 1
        else chosen_block(choice.block, titles, "sheet")
    )
    try:
        return _table(sheets[sheet], choice._replace(block=None))
    except Unreadable as error:
        message = str(error).replace("choose one with block=", "give each a sheet of its own")
        raise Unreadable(f"has a sheet {titles[sheet]!r} that {message}") from None


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _table(sheet: list[list[Any]], choice: TableChoice) -> Table:
    """Lines keep the numbers of the sheet's rows. Empty columns on the left are not counted."""
    rows = [[" ".join(str(cell).replace('"', "").split()) for cell in row] for row in sheet]
    margin = min((k for row in rows for k, cell in enumerate(row) if cell), default=0)
    text = "\n".join("\t".join(row[margin:]) for row in rows)
    # A cell that holds a number has no decimal mark. The user's is for numbers that were typed as text.
    has_numbers = any(isinstance(cell, float) for row in sheet for cell in row)
    return table_of(decoded(text.encode()), choice._replace(decimal=".") if has_numbers else choice, "\t")
