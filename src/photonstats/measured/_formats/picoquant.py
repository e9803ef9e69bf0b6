"""PicoQuant's PTU files, and the older HT3, PT3, HT2 and PT2.

The layouts follow "TTTR Record Format" and the demonstration programs in PicoQuant's repository
PicoQuant-Time-Tagged-File-Format-Demos. The older headers have fixed places, which agree with phconvert's
pqreader.py and, for HT2, with hh_header.h in the repository steinbrecher/ttd.
"""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .source import PICOSECOND, Log, Source, TagOptions, Unreadable, picoseconds, seconds
from .synchronised import are_irregular
from .words import IGNORED, PHOTON, WORD, Bits, Kind, WordFormat, source_of

# The code of a T2 sync, which is also its channel where it is asked for.
_SYNC = 64
# The code of an overflow of the clock.
_OVERFLOW = 127
# Whether the syncs are a laser's or a detector's is judged from this many records at the start of a file.
_RECORDS_JUDGED = 2**16
# Where the older formats state their mode of measurement, which is 2 for T2, 3 for T3 and else a histogram.
_HYDRAHARP_MODE = 340
_PICOHARP_MODE = 348


def _picoharp(count: Bits, wrap: int, micro: Bits, markers: int) -> WordFormat:
    kinds = dict.fromkeys(range(5), PHOTON) | {15: Kind(overflow=True)}
    return WordFormat(Bits(28, 4), kinds, Bits(28, 4), count, wrap, micro, markers=markers)


def _hydraharp(count: Bits, wrap: int, micro: Bits, *, counts_overflows: bool) -> WordFormat:
    kinds = dict.fromkeys(range(_SYNC), PHOTON) | dict.fromkeys(range(_SYNC, _SYNC + 16), IGNORED)
    kinds[_OVERFLOW] = Kind(overflow=True, repeats=count.mask * counts_overflows)
    return WordFormat(Bits(25, 7), kinds, Bits(25, 7), count, wrap, micro)


_NONE = Bits(0, 0)
_PICOHARP_T2 = _picoharp(Bits(0, 28), 210_698_240, _NONE, 0xF)
_PICOHARP_T3 = _picoharp(Bits(0, 16), 2**16, Bits(16, 12), 0xFFF << 16)
_HYDRAHARP_1_T2 = _hydraharp(Bits(0, 25), 33_552_000, _NONE, counts_overflows=False)
_HYDRAHARP_1_T3 = _hydraharp(Bits(0, 10), 2**10, Bits(10, 15), counts_overflows=False)
_GENERIC_T2 = _hydraharp(Bits(0, 25), 2**25, _NONE, counts_overflows=True)
_GENERIC_T3 = _hydraharp(Bits(0, 10), 2**10, Bits(10, 15), counts_overflows=True)

# The last two bytes are the mode and the instrument: 3 PicoHarp 300, 4 HydraHarp, 5 and 6 TimeHarp 260,
# 7 MultiHarp and PicoHarp 330. The description gives the last three with either first byte.
_RECORD_TYPES = {
    0x00010203: _PICOHARP_T2,
    0x00010303: _PICOHARP_T3,
    0x00010204: _HYDRAHARP_1_T2,
    0x00010304: _HYDRAHARP_1_T3,
    0x01010204: _GENERIC_T2,
    0x01010304: _GENERIC_T3,
} | {
    version | mode | instrument: layout
    for version in (0x00010000, 0x01010000)
    for mode, layout in ((0x200, _GENERIC_T2), (0x300, _GENERIC_T3))
    for instrument in (5, 6, 7)
}

# The types of the entries in a PTU header that hold one number.
_INTEGER = 0x10000008
_FLOAT = 0x20000008
# Tags whose value is the length of the data that follow them.
_WITH_DATA = (0x2001FFFF, 0x4001FFFF, 0x4002FFFF, 0xFFFFFFFF)
# No real header has as many entries, so a damaged one is not followed further.
_MOST_TAGS = 1_000_000


def is_phd(path: Path, start: bytes) -> bool:
    return start.startswith(b"PicoHarp 300") and _holds_histograms(start, _PICOHARP_MODE)


def is_hhd(path: Path, start: bytes) -> bool:
    return start.startswith(b"HydraHarp") and _holds_histograms(start, _HYDRAHARP_MODE)


def _holds_histograms(start: bytes, place: int) -> bool:
    return int.from_bytes(start[place : place + 4], "little") not in (2, 3)


def read_ptu(path: Path, start: bytes, options: TagOptions) -> Source:
    with path.open("rb") as file:
        tags, offset = _tags(file, path.stat().st_size), file.tell()
    record_type = tags.get("TTResultFormat_TTTRRecType")
    if record_type not in _RECORD_TYPES:
        shown = f"{record_type:#010x}" if isinstance(record_type, int) else "missing"
        raise Unreadable(f"has a record type that is {shown}, and none of PicoQuant's T2 and T3 types.")
    claimed, stop = tags.get("TTResult_NumberOfRecords"), tags.get("TTResult_StopAfter")
    return _source(
        path,
        offset,
        claimed if isinstance(claimed, int) else 0,
        _RECORD_TYPES[record_type],
        tags.get("MeasDesc_GlobalResolution"),
        tags.get("MeasDesc_Resolution"),
        stop,
        options.keep_syncs,
    )


def _tags(file: BinaryIO, size: int) -> dict[str, Any]:
    """The header's numbers by name. Leaves `file` at the first record."""
    tags, place = dict[str, Any](), 16
    for _ in range(_MOST_TAGS):
        name, kind, value = unpack(file, place, "32s4xI8s")
        name = name.split(b"\0")[0].decode("latin-1").strip()
        if name == "Header_End":
            return tags
        place += 48 + (int.from_bytes(value, "little") if kind in _WITH_DATA else 0)
        if place > size:
            break
        if kind in (_INTEGER, _FLOAT):
            tags[name] = struct.unpack("<q" if kind == _INTEGER else "<d", value)[0]
    raise Unreadable("is damaged or cut off: its header has no end.")


def read_hydraharp(path: Path, start: bytes, options: TagOptions) -> Source:
    """An HT3 or HT2 file."""
    with path.open("rb") as file:
        version = format_version(file, "1.0", "2.0")
        mode, resolution = unpack(file, _HYDRAHARP_MODE, "i8xd")
        (inputs,) = unpack(file, 664, "I")
        rate, stop, image, claimed = unpack(file, 696 + 20 * inputs, "ii4xIq")
        offset = file.tell() + WORD * image
    layouts = (_HYDRAHARP_1_T2, _HYDRAHARP_1_T3) if version == "1.0" else (_GENERIC_T2, _GENERIC_T3)
    layout, period = _by_mode(mode, layouts, PICOSECOND, rate)
    return _source(path, offset, claimed, layout, period, resolution * PICOSECOND, stop, options.keep_syncs)


def read_picoharp(path: Path, start: bytes, options: TagOptions) -> Source:
    """A PT3 or PT2 file."""
    with path.open("rb") as file:
        format_version(file, "2.0")
        (mode,) = unpack(file, _PICOHARP_MODE, "i")
        (resolution,) = unpack(file, 584, "f")
        rate, stop, claimed, image = unpack(file, 704, "i4xi4xII")
        offset = file.tell() + WORD * image
    layout, period = _by_mode(mode, (_PICOHARP_T2, _PICOHARP_T3), 4 * PICOSECOND, rate)
    return _source(path, offset, claimed, layout, period, resolution * 1e-9, stop, options.keep_syncs)


def format_version(file: BinaryIO, *known: str) -> str:
    version: str = unpack(file, 16, "3s")[0].decode("latin-1")
    if version not in known:
        raise Unreadable(f"has format version {version!r}, but only {' and '.join(known)} can be read.")
    return version


def _by_mode(
    mode: int, layouts: tuple[WordFormat, WordFormat], tick: float, rate: int
) -> tuple[WordFormat, float]:
    """The format of the records in T2 or T3 `mode`, and the seconds that one count of their clock lasts."""
    if mode == 3 and rate <= 0:
        raise Unreadable(f"is damaged: its sync rate is {rate}, so its times are unknown.")
    return (layouts[0], tick) if mode == 2 else (layouts[1], 1 / rate)


def unpack(file: BinaryIO, place: int, fields: str) -> tuple[Any, ...]:
    file.seek(place)
    try:
        return struct.unpack(f"<{fields}", file.read(struct.calcsize(f"<{fields}")))
    except struct.error:
        raise Unreadable("is damaged or cut off within its header.") from None


def _source(
    path: Path,
    offset: int,
    claimed: int,
    layout: WordFormat,
    count: Any,
    micro: Any,
    stop: Any,
    keep_syncs: bool,
) -> Source:
    """`count` and `micro` are the seconds that one step of those fields lasts. The run ended at `stop` ms."""
    duration = None if stop is None else stop / 1000
    if layout.micro.width:
        period = max(seconds("sync period", count) / PICOSECOND, 1)
        times = {"period": period, "resolution": picoseconds("resolution", micro), "tick": PICOSECOND}
        return source_of(path, offset, claimed, layout, duration=duration, **times)
    tick = picoseconds("resolution", count) / 1e12
    # A PicoHarp 300 records its sync input as channel 0, like any detector.
    channel = _SYNC if _SYNC in layout.kinds else 0
    with_syncs = replace(layout, kinds={**layout.kinds, channel: PHOTON})
    source = source_of(
        path, offset, claimed, with_syncs if keep_syncs else layout, tick=tick, duration=duration
    )
    remarks = source.remarks
    if not keep_syncs and channel == _SYNC and source.size:
        opening = source_of(path, offset, min(source.size, _RECORDS_JUDGED), with_syncs, tick=tick)
        syncs = np.concatenate([ticks[channels == _SYNC] for ticks, channels in opening.read(Log())])
        if are_irregular(np.diff(syncs)):
            remarks += (
                "has sync records that come at random times, as a detector's counts do, and they were "
                'left out; to keep them as a channel, pass sync="detector".',
            )
    return replace(source, remarks=remarks, sync_channel=channel)
