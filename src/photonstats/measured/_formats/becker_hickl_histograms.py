"""Becker & Hickl's SDT files, read by sdtfile.

A data block holds one decay curve, several, or one for each pixel of an image. Every curve is a column, and
so is the sum over an image. Choosing a block leaves only the columns of that block.
"""

from pathlib import Path

import numpy as np

from ..._output.extras import require_extra
from .source import Unreadable, foreign_errors, seconds
from .table import Table, TableChoice, chosen_block

# The bits of a block's type that say what it holds, by the vendor's SPC_data_file_structure.h.
_CONTENT_BITS = 0xF0
_DECAYS = {0x00: "decay", 0x10: "page of decays", 0x60: "image of decays"}
_OTHER_CONTENTS = {0x20: "FCS", 0x30: "FIDA", 0x40: "FILDA", 0x50: "MCS"}
_EXPORT = "convert them to ASCII in SPCM"


def read_sdt(path: Path, choice: TableChoice) -> Table:
    require_extra("formats", "Reading an SDT file", "sdtfile")
    from sdtfile import SdtFile

    with foreign_errors("is no SDT file"), path.open("rb") as opened, SdtFile(opened) as file:
        contents = [int(header.block_type) & _CONTENT_BITS for header in file.block_headers]
        data, times = file.data, file.times
    titles = [(_DECAYS | _OTHER_CONTENTS).get(content, "other data") for content in contents]
    blocks = range(len(data)) if choice.block is None else [chosen_block(choice.block, titles, "block")]
    others = " and ".join(sorted({titles[k] for k in blocks if contents[k] not in _DECAYS}))
    if not (decays := [k for k in blocks if contents[k] in _DECAYS and data[k].size > 1]):
        raise Unreadable(f"has only {others or 'empty'} blocks there, and no decay curve; {_EXPORT}.")
    remarks = [f"also has {others} blocks, which were left out; for those, {_EXPORT}."] if others else []
    columns, widths = [], []
    for k in decays:
        curves = data[k].reshape(-1, data[k].shape[-1])
        if data[k].ndim > 2 and len(curves) > 1:
            remarks.append(f"has an image in block {k}, whose {len(curves):,} pixels were added up.")
            curves = curves.sum(0, float, keepdims=True)
        columns += list(curves)
        widths += [seconds("bin width", float(np.diff(times[k][:2]).sum()))] * len(curves)
    return Table([""] * len(columns), columns, bin_widths=widths, remarks=tuple(remarks))
