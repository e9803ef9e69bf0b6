"""The 32-bit records of time taggers. They differ only in where their fields lie, so one loop reads all.

A record's time is (overflows * wrap + count) * period + micro time * resolution.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Integers
from ..._runtime.progress import progress
from .._record import CHANNEL, CHUNK, LAST_TICK, Chunk
from .source import File, Log, Source, Unreadable, latest

# The bytes in a record.
WORD = 4


class Bits(NamedTuple):
    """A field of a record."""

    lowest: int
    width: int

    @property
    def mask(self) -> int:
        return (1 << self.width) - 1


class Kind(NamedTuple):
    """What a record's highest bits say that it is."""

    photon: bool = False
    overflow: bool = False
    # The bits that count overflows, if the record can stand for several.
    repeats: int = 0
    suspect: bool = False


PHOTON = Kind(photon=True)
IGNORED = Kind()
_UNDEFINED = Kind(suspect=True)


@dataclass(frozen=True)
class WordFormat:
    """Where the fields of one type of record lie.

    The value of the `code` field picks the record's kind from `kinds`; any other value is undefined. The
    `count` of clock periods starts again from zero after `wrap` periods, which an overflow record reports.
    A `reversed_micro` time runs from the photon to the next sync. `suspect` ends the warning about suspect
    records.
    """

    code: Bits
    kinds: Mapping[int, Kind]
    channel: Bits
    count: Bits
    wrap: int
    micro: Bits = Bits(0, 0)  # noqa: RUF009
    reversed_micro: bool = False
    # A record with the code of an overflow is a marker instead if any of these bits is set.
    markers: int = 0
    suspect: str = "are of no defined kind and were left out; the file may be damaged"


# Released pickles of a record that stays in its file know the class by this name.
Layout = WordFormat


@dataclass(frozen=True)
class Words:
    """The records of a file, which start at byte `offset`."""

    file: File
    offset: int
    size: int
    layout: WordFormat
    period: float
    resolution: float


def source_of(
    path: Path,
    offset: int,
    claimed: int | None,
    layout: WordFormat,
    *,
    tick: float,
    period: float = 1,
    resolution: float = 1,
    duration: float | None = None,
) -> Source:
    """The photons in the records from `offset` on, of which the header has `claimed` a number."""
    file = File.at(path)
    size, spare = divmod(file.size - offset, WORD)
    if size < 0:
        raise Unreadable("is cut off within its header.")
    remarks = []
    if claimed is not None and 0 < claimed < size:
        remarks.append(f"has {size - claimed:,} records more than its header says, which were left out.")
        size = claimed
    elif claimed is not None and claimed != size:
        remarks.append(f"should have {claimed:,} records by its header, but has {size:,}, which were read.")
    elif spare:
        remarks.append(f"ends within a record; the {size:,} whole ones were read.")
    read = partial(_read, Words(file, offset, size, layout, period, resolution))
    if layout.micro.width:
        return Source(read, size, tick, period, resolution, duration, tuple(remarks))
    return Source(read, size, tick, None, period, duration, tuple(remarks))


def _read(words: Words, log: Log) -> Iterator[Chunk]:
    from .word_kernel import decode

    layout, period = words.layout, float(words.period)
    kinds = np.array([layout.kinds.get(code, _UNDEFINED) for code in range(layout.code.mask + 1)], np.int64)
    places = (
        layout.code.lowest,
        layout.channel.lowest,
        layout.channel.mask,
        layout.count.lowest,
        layout.count.mask,
    )
    micro = (layout.micro.lowest, layout.micro.mask, layout.micro.mask * layout.reversed_micro)
    last_count = int(LAST_TICK / 2 / period) - layout.count.mask
    clock = (layout.wrap, layout.markers, last_count)
    times = (period, float(words.resolution), latest(period, words.resolution))
    counted = suspect = late = blank = 0
    for batch, zeros in _batches(words):
        ticks, channels = np.empty(len(batch), np.int64), np.empty(len(batch), CHANNEL)
        size, counted, *odd = decode(batch, kinds, places, micro, clock, times, counted, ticks, channels)
        if counted >= last_count:
            raise Unreadable("is damaged: its overflow records run past the end of a 64-bit clock.")
        suspect, late, blank = suspect + odd[0], late + odd[1], blank + zeros
        yield Chunk(ticks[:size], channels[:size])
    log.clock = int(counted * period)
    for number, remark in [
        (suspect, f"records that {layout.suspect}."),
        (late, "photons whose time after the sync is longer than the period; check the sync's rate."),
        (blank, "records of nothing but zeros, which were left out; the file may be damaged."),
    ]:
        if number:
            log.remarks.append(f"has {number:,} {remark}")


def _batches(words: Words) -> Iterator[tuple[Integers, int]]:
    """The records, without the runs of zeros that a crash leaves behind, and the number of those."""
    with words.file.unchanged().open("rb") as file, progress(words.size, "reading") as advance:
        for start in range(0, words.size, CHUNK):
            # A single zero is a valid photon, so a run of zeros is told by the records on either side too.
            first, size = max(start - 1, 0), min(CHUNK, words.size - start)
            wider = np.empty(min(start + size + 1, words.size) - first, "<u4")
            file.seek(words.offset + WORD * first)
            if file.readinto(wider.data) != wider.nbytes:
                raise OSError(f"{words.file.path} became shorter while it was read; call read_tags again.")
            own = slice(start - first, start - first + size)
            batch = wider[own]
            if np.count_nonzero(wider) < len(wider) - 1:
                zero = np.pad(wider == 0, 1)
                batch = batch[~(zero[1:-1] & (zero[:-2] | zero[2:]))[own]]
            yield batch.astype(np.uint32, copy=False), size - len(batch)
            advance(size)
