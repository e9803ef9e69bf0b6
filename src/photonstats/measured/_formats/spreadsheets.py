"""Workbooks of Excel and LibreOffice, read by python-calamine. A sheet is then treated as a text file is."""

from pathlib import Path
from typing import Any

from ..._output.extras import require_extra
from .cells import decimal_mark, is_number, respelled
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
    filled = [
        k for k, sheet in enumerate(sheets) if any(_holds_number(cell) for row in sheet for cell in row)
    ]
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


def _holds_number(cell: object) -> bool:
    return is_number(str(cell))


def _table(sheet: list[list[Any]], choice: TableChoice) -> Table:
    """Lines keep the numbers of the sheet's rows. Empty columns on the left are not counted."""
    # Only a number that was typed as text has a decimal mark of the user's.
    texts = {cell: _plain(cell) for row in sheet for cell in row if isinstance(cell, str)}
    mark = choice.decimal or decimal_mark(texts.values(), "\t")
    numbers = {cell: number for cell, text in texts.items() if is_number(number := respelled(text, mark))}
    rows = [[numbers.get(cell) or texts.get(cell, str(cell)) for cell in row] for row in sheet]
    margin = min((k for row in rows for k, cell in enumerate(row) if cell), default=0)
    return table_of("\n".join("\t".join(row[margin:]) for row in rows), choice._replace(decimal="."), "\t")


def _plain(text: str) -> str:
    """The text of a cell on one line, with no tabs or quotes that would split it."""
    return " ".join(decoded(text.encode()).replace('"', "").split())
