"""The files that the Dump measurement of Swabian Instruments' Time Tagger writes.

They have no header. Each record is the `Tag` of the vendor's TimeTagger.h, with its time in picoseconds.
A negative channel is the falling edge of that input.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._record import CHANNEL, Chunk
from .records import Records, are_in_range, are_times, first_records
from .source import PICOSECOND, Log, Source, TagOptions

_RECORD = np.dtype(
    [("type", "u1"), ("reserved", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time", "<i8")]
)
# The types of record. Between them lie an error of the clock, and the start and the end of an overflow.
_TIME_TAG = 0
_MISSED_EVENTS = 4


def is_dump(path: Path, start: bytes) -> bool:
    records = first_records(start, _RECORD)
    tags = records[_are_photons(records)]
    # Pairs of plain 64-bit integers would have a part of their first number where a photon has zeros.
    is_plain = (records["type"] <= _MISSED_EVENTS).all() and not tags["missed"].any()
    is_likely = path.suffix.lower() == ".dump" or (2 * len(tags) > len(records) and are_times(tags["time"]))
    return bool(is_plain) and len(records) > 0 and is_likely


def _are_photons(records: NDArray[Any]) -> NDArray[np.bool_]:
    has_channel = records["channel"] == records["channel"].astype(CHANNEL)
    photons: NDArray[np.bool_] = (records["type"] == _TIME_TAG) & has_channel & are_in_range(records["time"])
    return photons


def read_dump(path: Path, start: bytes, options: TagOptions) -> Source:
    records = Records.of(path, _RECORD, 0)
    return Source(partial(_read, records), records.size, PICOSECOND, remarks=records.remarks)


def _read(records: Records, log: Log) -> Iterator[Chunk]:
    others = missed = 0
    for batch in records:
        photons = _are_photons(batch)
        others += int(np.count_nonzero(~photons))
        missed += int(batch["missed"][batch["type"] == _MISSED_EVENTS].sum(dtype=np.int64))
        yield Chunk(batch["time"][photons].astype(np.int64), batch["channel"][photons].astype(CHANNEL))
    if others:
        log.remarks.append(
            f"has {others:,} records of overflows or errors, which report {missed:,} lost photons. "
            "The gaps look like blinking in g2 and Q; cut them out, or record at a lower rate."
        )
