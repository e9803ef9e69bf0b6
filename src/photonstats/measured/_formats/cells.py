"""From a line of text to its cells, and from a cell to a number, whatever the delimiter and the locale."""

import csv
import re
from collections.abc import Iterable

from .source import Unreadable

# In the order in which they are tried. A space stands for any run of blanks.
DELIMITERS = "\t;| ,"
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}

_COMMENT_MARKS = ("#", "%", "//", "!")
# A number in any locale. Fortran writes the exponent of a double-precision number with a D.
_ANY_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,' ]\d+)*\.?|[.,]\d+)(?:[eEdD][-+]?\d{1,3})?", re.ASCII)
_PYTHON_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d{1,3}$)")
# What a script or a spreadsheet writes for a number that it could not compute.
_FAILED = re.compile(r"#(?:N/A|[A-Z/0]+[!?])|\b[iI]nf(?:inity)?\b")
# The earliest of the delimiters wins if it splits at least this share of the lines that the best one does.
_NEARLY_AS_MANY = 0.6


def is_number(cell: str) -> bool:
    """Whether the cell is a finite number as Python spells one."""
    return _PYTHON_NUMBER.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENT_MARKS) and not _FAILED.match(start)


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without a comment or empty cells at its end."""
    if " #" in line and line[0] != "#" and not _FAILED.search(line):
        line = line.partition(" #")[0]
    if '"' in line:
        spaced = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=delimiter != "\t"))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def delimiter_of(lines: list[str], decimal: str | None) -> str:
    """The delimiter that splits the most lines into several numbers, or else into one."""
    candidates = DELIMITERS.replace(",", "") if decimal == "," else DELIMITERS
    rows = {each: [row for line in lines if is_data(row := cells_of(line, each))] for each in candidates}
    several = {each: sum(_numbers_in(row) > 1 for row in rows[each]) for each in candidates}
    single = {each: len(rows[each]) for each in candidates}
    scores = several if 2 * max(several.values()) > max(single.values()) else single
    return next(each for each in candidates if scores[each] >= _NEARLY_AS_MANY * max(scores.values()))


def _numbers_in(cells: list[str]) -> int:
    return sum(_ANY_NUMBER.fullmatch(cell) is not None for cell in cells)


def words_in(cells: list[str]) -> int:
    return sum(cell.lower() not in MISSING for cell in cells) - _numbers_in(cells)


def is_data(cells: list[str]) -> bool:
    """Whether a line could be a row of a table: it has only numbers, or several and no more words."""
    if (numbers := _numbers_in(cells)) == len(cells):
        return numbers > 0
    words = words_in(cells)
    return numbers > 0 and (not words or (numbers > 1 and numbers >= words))


def is_damaged_row(cells: list[str]) -> bool:
    """Whether a line with numbers starts like a row of the table, and not with the name of a setting."""
    return _numbers_in(cells) > 0 and bool(re.search(r"\d\W*$", cells[0]) or _FAILED.search(cells[0]))


def starts_with_word(cells: list[str]) -> bool:
    first = cells[0].lstrip("*[$(")
    return first[:1].isalpha() and cells[0].lower() not in MISSING and not is_damaged_row(cells)


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """A point or a comma, judged by the first number in which it cannot be a separator of thousands."""
    doubtful = None
    for cell in cells:
        if ("," in cell or "." in cell) and _ANY_NUMBER.fullmatch(cell):
            last = max(",.", key=cell.rfind)
            if cell.count(last) > 1:
                return "," if last == "." else "."
            if not _could_be_grouped(cell, last) or ("," in cell and "." in cell):
                return last
            doubtful = cell if last == "," or delimiter == ";" else doubtful
    if doubtful:
        raise Unreadable(
            f'has numbers such as {doubtful}, which may hold thousands or decimals; pass decimal="." or ",".'
        )
    return "."


def _could_be_grouped(cell: str, marks: str) -> bool:
    """Whether one of `marks` could separate thousands in this number."""
    return re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+(?:[^\d{marks}]\d*)?", cell) is not None


def respelled(cell: str, decimal: str) -> str:
    """A number as Python spells it, and a missing one as empty text. Other text stays no number."""
    if decimal == "." and _PYTHON_NUMBER.fullmatch(cell):
        return cell
    if cell.lower() in MISSING:
        return ""
    marks = "' " + ("," if decimal == "." else ".")
    plain = re.sub(f"[{marks}]", "", cell) if _could_be_grouped(cell, marks) else cell
    if decimal == "," and "." in plain:
        # A point among decimal commas is ambiguous, so the cell must not pass for a number.
        return f"{cell} (with decimal commas)"
    return _FORTRAN_EXPONENT.sub("e", plain.replace(decimal, "."))
