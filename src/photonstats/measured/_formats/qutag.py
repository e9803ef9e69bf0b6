"""The binary time tags of qutools' quTAG.

The layout is that which the vendor's tdcbase.h gives under TDC_writeTimestamps: a header of 40 bytes, which
"raw" files lack, and then a time in picoseconds and a channel for each event. The header's content is not
published. The older quTAU and ID Quantique's ID800 write the same records, with a longer tick.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._record import CHANNEL, Chunk
from . import headings
from .records import Records, are_in_range, are_times, first_records
from .source import PICOSECOND, Log, Source, TagOptions, Unreadable

_RECORD = np.dtype([("time", "<i8"), ("channel", "<u2")])
_HEADER_BYTES = 40
# The channels from this one on are the edges of the marker inputs, and a tick for each millisecond.
_FIRST_MARKER = 100
_LAST_MARKER = 108


def is_qutag(path: Path, start: bytes) -> bool:
    return _has_own_suffix(path) or _are_events(first_records(start, _RECORD, _HEADER_BYTES))


def _has_own_suffix(path: Path) -> bool:
    return path.suffix.lower() == ".qutag"


def _are_events(records: NDArray[Any]) -> bool:
    return are_times(records["time"]) and bool(_are_defined(records).all())


def _are_defined(records: NDArray[Any]) -> NDArray[np.bool_]:
    defined: NDArray[np.bool_] = are_in_range(records["time"]) & (records["channel"] <= _LAST_MARKER)
    return defined


def read_qutag(path: Path, start: bytes, options: TagOptions) -> Source:
    first = first_records(start, _RECORD, _HEADER_BYTES)
    if 2 * np.count_nonzero(_are_defined(first)) < len(first):
        raise Unreadable(
            "is damaged, or in quTAG's compressed format, whose times cannot always be restored; "
            "save the tags in the binary or the ASCII format."
        )
    # In a raw file, the place of the header holds the first four events.
    opening = first_records(start, _RECORD)[: _HEADER_BYTES // _RECORD.itemsize + 1]
    is_raw = _are_events(opening) and opening["time"][1] > 0
    records = Records.of(path, _RECORD, 0 if is_raw else _HEADER_BYTES)
    remarks = list(records.remarks)
    tick = PICOSECOND if options.unit is None else headings.chosen_unit(options.unit, None, "s", remarks)
    if options.unit is None and not _has_own_suffix(path):
        remarks.append(
            "was read as a quTAG's file, in picoseconds. A quTAU or an ID800 writes the same records in "
            'steps of about 81 ps; pass that time base in seconds as unit=, or confirm unit="ps".'
        )
    return Source(partial(_read, records), records.size, tick, remarks=tuple(remarks))


def _read(records: Records, log: Log) -> Iterator[Chunk]:
    undefined = 0
    for batch in records:
        defined = _are_defined(batch)
        undefined += int(np.count_nonzero(~defined))
        photons = defined & (batch["channel"] < _FIRST_MARKER)
        yield Chunk(batch["time"][photons].astype(np.int64), batch["channel"][photons].astype(CHANNEL))
    if undefined:
        log.remarks.append(f"has {undefined:,} records of no defined kind, which were left out.")
