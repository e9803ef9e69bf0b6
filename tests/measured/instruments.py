"""Files as time taggers and histogrammers write them, from the vendors' descriptions."""

import struct

import numpy as np

PICOHARP_T2, PICOHARP_T3 = 0x00010203, 0x00010303
HYDRAHARP_1_T2, HYDRAHARP_1_T3 = 0x00010204, 0x00010304
HYDRAHARP_T2, HYDRAHARP_T3 = 0x01010204, 0x01010304
RECORD_TYPES = [
    *(PICOHARP_T2, PICOHARP_T3, HYDRAHARP_1_T2, HYDRAHARP_1_T3, HYDRAHARP_T2, HYDRAHARP_T3),
    *(0x00010205, 0x00010305, 0x00010206, 0x00010306, 0x00010207, 0x00010307),
]
WRAPS = {PICOHARP_T2: 210698240, PICOHARP_T3: 65536, HYDRAHARP_1_T2: 33552000}
# In place of a channel.
SYNC, MARKER = 64, 66


def is_t3(record_type):
    return record_type >> 8 & 0xFF == 3


def wrap_of(record_type):
    return WRAPS.get(record_type, 1024 if is_t3(record_type) else 2**25)


def records(record_type, counts, channels, micro=0):
    """The words for events at these counts of the clock or of the sync, with the overflows between them."""
    laps, count = np.divmod(counts, wrap_of(record_type))
    channels = np.asarray(channels, np.int64)
    if record_type == PICOHARP_T2:
        words = np.where(channels == MARKER, 15 << 28 | count & ~15 | 2, channels << 28 | count)
    elif record_type == PICOHARP_T3:
        words = np.where(channels == MARKER, 15 << 28 | 2 << 16, channels << 28 | micro << 16) | count
    else:
        words = channels << 25 | (micro << 10 if is_t3(record_type) else 0) | count
    missed = np.diff(laps, prepend=0)
    if record_type in (PICOHARP_T2, PICOHARP_T3, HYDRAHARP_1_T2, HYDRAHARP_1_T3):
        # A version 1 HydraHarp leaves arbitrary bits where version 2 counts its overflows.
        overflow = 15 << 28 if record_type & 0xFF == 3 else 127 << 25 | 5
        return np.insert(words, np.repeat(np.arange(len(words)), missed), overflow).astype("<u4")
    return np.insert(words, np.flatnonzero(missed), 127 << 25 | missed[missed > 0]).astype("<u4")


def tag(name, value, index=-1):
    start = struct.pack("<32si", name.encode(), index)
    if isinstance(value, str):
        text = value.encode().ljust(len(value) // 8 * 8 + 8, b"\0")
        return start + struct.pack("<Iq", 0x4001FFFF, len(text)) + text
    if isinstance(value, float):
        return start + struct.pack("<Id", 0x20000008, value)
    return start + struct.pack("<Iq", 0xFFFF0008 if value is None else 0x10000008, value or 0)


def ptu_header(record_type, size, count=1e-12, micro=1e-12, **others):
    """`count` and `micro` are the seconds that those fields stand for."""
    tags = {
        "File_Comment": "made up",
        "Measurement_Mode": 3 if is_t3(record_type) else 2,
        "MeasDesc_BinningFactor": 1,
        "MeasDesc_GlobalResolution": count,
        "MeasDesc_Resolution": micro,
        "TTResult_SyncRate": round(1 / count) if is_t3(record_type) else 0,
        "TTResult_NumberOfRecords": size,
        "TTResultFormat_TTTRRecType": record_type,
        "TTResultFormat_BitsPerRecord": 32,
        **others,
        "Header_End": None,
    }
    return b"PQTTTR\0\0" + b"1.0.00\0\0" + b"".join(tag(*item) for item in tags.items())


def ptu(record_type, words, count=1e-12, micro=1e-12, **others):
    return ptu_header(record_type, len(words), count, micro, **others) + words.tobytes()


def _text_header(instrument, version):
    return struct.pack(
        "<16s6s18s12s18s2s256s", instrument, version, b"", b"", b"01/02/13 04:05:06", b"\r\n", b""
    )


def ht3(words, rate, picoseconds, version=b"2.0", mode=3):
    settings = struct.pack("<6id10i", 0, 32, 0, mode, 0, 0, picoseconds, *[0] * 10) + bytes(64 + 36 + 36)
    hardware = bytes(32 + 80) + struct.pack("<dQ8i", 1, 15, 4, *[0] * 7) + bytes(4 * 20)
    run = struct.pack("<4iq", rate, 0, 0, 3, len(words)) + bytes(3 * 4)
    return _text_header(b"HydraHarp", version) + settings + hardware + run + words.tobytes()


def pt3(words, rate, picoseconds, mode=3):
    settings = struct.pack("<18i", 0, 32, 4, 1, 0, mode, *[0] * 12) + bytes(64 + 36 + 36)
    board = bytes(24 + 6 * 4) + struct.pack("<f", picoseconds / 1000) + bytes(26 * 4)
    run = struct.pack("<9i", 0, 0, 0, rate, 0, 0, 0, len(words), 3) + bytes(3 * 4)
    return _text_header(b"PicoHarp 300", b"2.0") + settings + board + run + words.tobytes()


def spc(counts, channels, micro, clock=125):
    """An SPC-130 file, whose `clock` is in units of 0.1 ns."""
    laps, count = np.divmod(counts, 4096)
    missed = np.diff(laps, prepend=0)
    words = np.where(channels == MARKER, 9 << 28 | 1 << 12, (4095 - micro) << 16 | channels << 12)
    words = words | count | (missed == 1) << 30
    words = np.insert(words, np.flatnonzero(missed > 1), 12 << 28 | missed[missed > 1])
    return np.concatenate([[1 << 31 | clock], words]).astype("<u4").tobytes()


# A step of 3 ps.
SPC_SETUP = b"*SETUP\r\n  #SP [SP_TAC_R,F,4.9152e-08]\r\n  #SP [SP_TAC_G,I,4]\r\n*END\r\n"


def spc_setup(card):
    """A set-up file with its binary header, which names the card. The converter spans 12.288 ns."""
    return struct.pack("<H40x", card << 4 | 15) + SPC_SETUP


def spc_600(counts, channels, micro, clock=125):
    """An SPC-600 or 630 in its mode of 256 time channels."""
    laps, count = np.divmod(counts, 2**17)
    missed = np.diff(laps, prepend=0)
    words = channels << 25 | count << 8 | (255 - micro) | (missed == 1) << 30
    words = np.insert(words, np.flatnonzero(missed > 1), 12 << 28 | missed[missed > 1])
    return np.concatenate([[1 << 31 | 3 << 27 | clock], words]).astype("<u4").tobytes()


def spc_600_long(counts, channels, micro, clock=125):
    """The same cards in their mode of 4096 time channels. An invalid record carries each overflow."""
    frames, lap = [struct.pack("<3H", 0x1300, clock, 0)], 0
    for count, channel, time in zip(counts.tolist(), channels.tolist(), micro.tolist(), strict=True):
        frames += [struct.pack("<3H", 0x3000, 0, 0)] * ((count >> 24) - lap)
        frames.append(struct.pack("<HBBH", 4095 - time, count >> 16 & 0xFF, channel, count & 0xFFFF))
        lap = count >> 24
    return b"".join(frames)


def qutag(times, channels, header=bytes(range(200, 240))):
    return header + b"".join(struct.pack("<qH", *event) for event in zip(times, channels, strict=True))


def swabian_dump(events):
    """From (type, missed events, channel, time)."""
    return b"".join(struct.pack("<BxHiq", *event) for event in events)


def phu(curves, widths):
    """Each curve with its bin width in seconds, which is four times the hardware's resolution."""

    def header(first):
        places = first + 4 * np.cumsum([0, *map(len, curves)])[:-1]
        lists = {
            "HistogramBins": [len(curve) for curve in curves],
            "DataOffset": places.tolist(),
            "MDescResolution": widths,
            "HWBaseResolution": [width / 4 for width in widths],
        }
        tags = [tag(f"HistResDscr_{name}", value, k) for name in lists for k, value in enumerate(lists[name])]
        tags += [tag("HistoResult_NumberOfCurves", len(curves)), tag("MeasDesc_Resolution", widths[-1])]
        return b"PQHISTO\0" + b"1.1.00\0\0" + b"".join(tags) + tag("Header_End", None)

    return header(len(header(0))) + np.concatenate(curves).astype("<u4").tobytes()


def phd(curves, widths):
    settings = struct.pack("<18i", len(curves), 32, 1, 1, 0, 0, *[0] * 12) + bytes(64 + 36 + 36)
    start = _text_header(b"PicoHarp 300", b"2.0") + settings + bytes(156)
    places = len(start) + 172 * len(curves) + 4 * np.cumsum([0, *map(len, curves)])
    headers = [
        struct.pack("<i88xfi24xq4xi32x", k, widths[k] * 1e9, len(curve), sum(curve), places[k])
        for k, curve in enumerate(curves)
    ]
    return start + b"".join(headers) + np.concatenate(curves).astype("<u4").tobytes()


def sdt(blocks, span=50e-9, gain=4):
    """From (content, counts) for each block. Counts with three axes are an image."""
    info = b"*IDENTIFICATION\r\n  ID        : SPC Setup & Data File\r\n*END\r\n\r\n"
    descriptions = b""
    for _, counts in blocks:
        description = bytearray(512)
        struct.pack_into("<fh", description, 64, span, gain)
        struct.pack_into("<h", description, 82, counts.shape[-1])
        struct.pack_into("<2i", description, 173, *(counts.shape[1::-1] if counts.ndim == 3 else (0, 0)))
        descriptions += description
    first = 42 + len(info) + len(descriptions)
    places = (0x28F, 42, len(info), 0, 0, first, len(blocks), 0, 42 + len(info), len(blocks), 512)
    content = struct.pack("<hihiHihIihhHIHH", *places, 0x5555, 0, 0, 0x55AA) + info + descriptions
    for k, (kind, counts) in enumerate(blocks):
        data, place = counts.astype("<u2").tobytes(), len(content) + 22
        content += struct.pack("<2xIIHhII", place, place + len(data), kind | 1, k, k, len(data)) + data
    return content
