"""The FIFO files of Becker & Hickl's SPC cards.

The layouts follow the vendor's SPC_data_file_structure.h. A first record gives the macro clock, rounded to
0.1 ns. Which card wrote the file, and the step of its micro times, are only in the .set of the same name.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._record import CHANNEL, LAST_TICK, Chunk
from .._sync import sync_ticks
from .records import Records
from .source import PICOSECOND, Log, Source, TagOptions, Unreadable, picoseconds
from .words import WORD, Bits, Kind, WordFormat, source_of

# The four highest bits of a 32-bit record.
_INVALID = 8
_OVERFLOW = 4
_GAP = 2
_MARKER = 1
# The bits of the first record that mark raw data for diagnosis, and the files of a DPC-230.
_OTHER_FORMATS = 0x05 << 24
# The macro clock is stated in units of this many picoseconds.
_CLOCK_UNIT = 100
# The cards' own macro clocks in picoseconds. Any other must have come from the laser.
_INTERNAL_CLOCKS = (25_000, 50_000)
# The settings are near the start of a set-up file.
_LONGEST_SETUP = 2**20
# The cards that do not write the SPC-130's records, by their code in bits 4 to 11 of a set-up file.
_SPC_600_CARDS = {0x21: "SPC-600", 0x22: "SPC-630"}
_UNREAD_CARDS = {0x29: "DPC-230", 0x8B: "SPC-QC-104", 0x8C: "SPC-QC-004", 0x8D: "SPC-QC-106", 0x8E: "SPC-QC"}
_LOST = "follow a full buffer or are damaged, so photons are missing"


def _kind(flags: int) -> Kind:
    counts_overflows = flags & ~_GAP == _INVALID | _OVERFLOW
    return Kind(
        photon=not flags & (_INVALID | _MARKER),
        overflow=bool(flags & _OVERFLOW),
        repeats=Bits(0, 28).mask * counts_overflows,
        suspect=bool(flags & _GAP) or flags & (_INVALID | _MARKER) == _MARKER,
    )


_SPC_130 = WordFormat(
    code=Bits(28, 4),
    kinds={flags: _kind(flags) for flags in range(16)},
    channel=Bits(12, 4),
    count=Bits(0, 12),
    wrap=2**12,
    micro=Bits(16, 12),
    reversed_micro=True,
    suspect=_LOST,
)
# An SPC-600 or 630 writes these in its mode of 256 time channels, and 48-bit records in that of 4096.
_SPC_600 = replace(_SPC_130, channel=Bits(25, 3), count=Bits(8, 17), wrap=2**17, micro=Bits(0, 8))
_LONG_RECORD = np.dtype([("converter", "<u2"), ("count_high", "u1"), ("channel", "u1"), ("count_low", "<u2")])
# The bits of a 48-bit record's first word, above the twelve of its micro time.
_LONG_INVALID = 0x1000
_LONG_OVERFLOW = 0x2000
_LONG_GAP = 0x4000


class _Setup(NamedTuple):
    """From a .set file: the code of the `card`, and the range in seconds that the micro times span."""

    card: int
    span: float


def is_setup(path: Path, start: bytes) -> bool:
    return b"*IDENTIFICATION" in start and b"SPC Setup Script File" in start and b"\0" in start


def is_sdt(path: Path, start: bytes) -> bool:
    """Its text starts as that of the cards' ASCII exports does, but after a binary header."""
    place = start.find(b"*IDENTIFICATION")
    return place > 0 and b"\0\0" in start[:place] and not is_setup(path, start)


def is_spc(path: Path, start: bytes) -> bool:
    """The format has no signature, so its name or its .set must back up the first record."""
    flagged = len(start) >= WORD and start[3] >> 7 == 1
    return path.suffix.lower() == ".spc" or (flagged and start[2] == 0 and _setup_file(path) is not None)


def read_spc(path: Path, start: bytes, options: TagOptions) -> Source:
    setup = _read_setup(file) if (file := _setup_file(path)) else None
    if setup and setup.card in _UNREAD_CARDS:
        raise Unreadable(
            f"comes from a Becker & Hickl {_UNREAD_CARDS[setup.card]}, whose records cannot be read here; "
            "convert it to Photon-HDF5, or to ASCII in SPCM."
        )
    first = int.from_bytes(start[:WORD], "little")
    is_long = first >> 31 == 0 and first & 0xF000 == _LONG_INVALID and start[4:6] == b"\0\0"
    stated = _CLOCK_UNIT * (first >> 16 if is_long else first & 0xFFFFFF)
    if not stated or not (is_long or (first >> 31 and not first & _OTHER_FORMATS)):
        raise Unreadable(
            "does not start as a FIFO file of an SPC-130, 140, 150, 160, 180, 600, 630 or 830 does; "
            "convert it to ASCII in SPCM."
        )
    given = options.period and options.period / PICOSECOND
    clock = given if given and abs(given - stated) < _CLOCK_UNIT else stated
    if is_long:
        source = _long_source(path, clock, setup)
    elif setup:
        words = _SPC_600 if setup.card in _SPC_600_CARDS else _SPC_130
        step = _step(setup, words.micro.width)
        source = source_of(path, WORD, None, words, tick=PICOSECOND, period=clock, resolution=step)
    else:
        source = source_of(
            path, WORD, None, replace(_SPC_130, micro=Bits(0, 0)), tick=PICOSECOND, period=clock
        )
    remarks = list(source.remarks)
    if not setup:
        guess = "" if is_long else " They are wrong if the card was an SPC-600 or 630, or a QC model."
        remarks.append(f"has no {path.stem}.set beside it, so only its macro times were read.{guess}")
    elif stated in _INTERNAL_CLOCKS and not given:
        remarks.append(
            f"has a macro clock of {stated // 1000} ns, which is taken as the period. If that was the card's "
            "own clock and not the laser's, decay curves hold, but delays are only good to that time."
        )
    return replace(source, remarks=tuple(remarks))


def _setup_file(path: Path) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (".set", ".SET"))), None)


def _read_setup(path: Path) -> _Setup:
    with path.open("rb") as file:
        data = file.read(_LONGEST_SETUP)
    text = data.decode("latin-1")
    card = int.from_bytes(data[:2], "little") >> 4 & 0xFF
    # Early versions of the software name the card only in words.
    named = (code for code, name in (_SPC_600_CARDS | _UNREAD_CARDS).items() if f"module {name}" in text)
    card = next(named, card)
    settings = dict(re.findall(r"\[SP_TAC_(R|G),[A-Z],([^\]]{1,40})\]", text))
    try:
        # The range of the time-to-amplitude converter, over its gain.
        return _Setup(card, 0 if card in _UNREAD_CARDS else float(settings["R"]) / float(settings["G"]))
    except (KeyError, ValueError, ZeroDivisionError):
        raise Unreadable(
            f"comes with a {path.name} that has no usable SP_TAC_R and SP_TAC_G; "
            "restore that file, or move it away to read the macro times alone."
        ) from None


def _step(setup: _Setup, bits: int) -> float:
    """The step in picoseconds of micro times that have this many bits."""
    return picoseconds("step of the micro times in the .set file", setup.span / 2**bits)


def _long_source(path: Path, clock: float, setup: _Setup | None) -> Source:
    records = Records.of(path, _LONG_RECORD, _LONG_RECORD.itemsize)
    step = _step(setup, 12) if setup else 0
    read = partial(_read_long, records, clock, step)
    period, resolution = (clock, step) if setup else (None, clock)
    return Source(read, records.size, PICOSECOND, period, resolution, remarks=records.remarks)


def _read_long(records: Records, clock: float, step: float, log: Log) -> Iterator[Chunk]:
    overflows = gaps = 0
    for batch in records:
        converter = batch["converter"].astype(np.int64)
        laps = overflows + np.cumsum(converter & _LONG_OVERFLOW != 0, dtype=np.int64)
        overflows, gaps = int(laps[-1]), gaps + int(np.count_nonzero(converter & _LONG_GAP))
        if ((overflows + 1) << 24) * clock > LAST_TICK:
            raise Unreadable("is damaged: its overflow records run past the end of a 64-bit clock.")
        counts = laps << 24 | batch["count_high"].astype(np.int64) << 16 | batch["count_low"]
        ticks = sync_ticks(counts, clock) + ((~converter & 0xFFF) * step + 0.5).astype(np.int64)
        valid = converter & _LONG_INVALID == 0
        yield Chunk(ticks[valid], batch["channel"][valid].astype(CHANNEL))
    if gaps:
        log.remarks.append(f"has {gaps:,} records that {_LOST}.")
