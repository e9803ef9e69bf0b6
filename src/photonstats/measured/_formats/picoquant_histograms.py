"""PicoQuant's histograms: PHU files, read by ptufile, and the PicoHarp 300's older PHD files.

The places in a PHD file are those of format version 2.0, which PicoQuant's file demonstration programs read.
Each curve is a column, with a bin width of its own.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ..._output.extras import require_extra
from .picoquant import format_version, unpack
from .source import PICOSECOND, Unreadable, foreign_errors, picoseconds
from .table import Table, TableChoice, chosen_block

_BYTES_PER_BIN = 4
# In a PHD file: the number of curves, and after two other integers the number of boards.
_NUMBER_OF_CURVES = 328
# The headers of the boards start here, and those of the curves follow them.
_FIRST_BOARD = 536
_BOARD_HEADER_BYTES = 156
_CURVE_HEADER_BYTES = 172
# Within a curve's header: its resolution in ns, its number of bins, and the place of its counts in the file.
_CURVE_FIELDS = "92xfI36xI"
# The instrument's memory holds no more, so a file that announces more is damaged.
_MOST_CURVES = 512


def read_phu(path: Path, choice: TableChoice) -> Table:
    require_extra("formats", "Reading a PHU file", "ptufile")
    from ptufile import PhuFile

    with foreign_errors("is no PHU file"), path.open("rb") as opened, PhuFile(opened) as file:
        places, sizes = (np.ravel(file.tags[f"HistResDscr_{key}"]) for key in ("DataOffset", "HistogramBins"))
        # ptufile's own `histogram_resolutions` are those of the hardware, before any binning.
        widths = file.tags.get("HistResDscr_MDescResolution") or file.tags["MeasDesc_Resolution"]
        curves = zip(*(each.tolist() for each in np.broadcast_arrays(widths, sizes, places)), strict=True)
        return _table(path, list(curves), choice)


def read_phd(path: Path, choice: TableChoice) -> Table:
    with path.open("rb") as file:
        format_version(file, "2.0")
        count, boards = unpack(file, _NUMBER_OF_CURVES, "I8xI")
        if count > _MOST_CURVES:
            raise Unreadable(f"is damaged: it announces {count:,} curves.")
        first = _FIRST_BOARD + boards * _BOARD_HEADER_BYTES
        curves = [unpack(file, first + k * _CURVE_HEADER_BYTES, _CURVE_FIELDS) for k in range(count)]
    return _table(path, [(width * 1e-9, size, place) for width, size, place in curves], choice)


def _table(path: Path, curves: list[tuple[Any, ...]], choice: TableChoice) -> Table:
    """From each curve's bin width in seconds, number of bins and place in the file."""
    chosen_block(choice.block, [""])
    if not curves:
        raise Unreadable("holds no curves.")
    data = path.read_bytes()
    for k, (_, size, place) in enumerate(curves):
        if size < 1 or not 0 < place <= len(data) - size * _BYTES_PER_BIN:
            raise Unreadable(f"is damaged or cut off within its curve {k}.")
    columns = [np.frombuffer(data, "<u4", size, place) for _, size, place in curves]
    widths = [picoseconds("resolution", width) * PICOSECOND for width, _, _ in curves]
    return Table([""] * len(columns), columns, bin_widths=widths)
