"""Tell a file's format by its content. To add a format, write its reader and give it a row in `_FORMATS`."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import arrays, becker_hickl, matlab, photon_hdf5, picoquant, qutag, swabian, text
from .becker_hickl_histograms import read_sdt
from .picoquant_histograms import read_phd, read_phu
from .records import are_times, first_records
from .source import Source, TagOptions, Unreadable, foreign_errors
from .spreadsheets import read_workbook
from .table import Table, TableChoice

# The bytes that tell the format. Within them every binary header has a zero, even if spaces pad its text.
_START = 512

# Given the file and its first bytes.
Test = Callable[[Path, bytes], bool]


class Format(NamedTuple):
    """A kind of file, with a `name` that follows "is" in a sentence.

    It has a reader of `tags`, which takes some of `read_tags`' `options`, or a reader of a `table`. A table
    may hold a curve or columns of tags, unless the format has only `histograms`. A format that has no reader
    has the `export` that would work.
    """

    name: str
    matches: Test
    tags: Callable[[Path, bytes, TagOptions], Source] | None = None
    options: tuple[str, ...] = ()
    table: Callable[[Path, TableChoice], Table] | None = None
    histograms: bool = False
    export: str = ""


def identified(path: Path) -> tuple[Format, bytes]:
    """The format of a file that can be read, and the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(_START)
    found = next((each for each in _FORMATS if each.matches(path, start)), None)
    if found is None:
        raise Unreadable("is neither text nor in a binary format that can be read here; export it as text.")
    if not (found.tags or found.table):
        raise Unreadable(f"is {found.name}, which cannot be read here; {found.export}.")
    return found, start


def _starts(*signatures: bytes) -> Test:
    return lambda path, start: start.startswith(signatures)


def _has_suffix(*suffixes: str) -> Test:
    return lambda path, start: path.suffix.lower() in suffixes


def _zip_with(*endings: str) -> Test:
    def matches(path: Path, start: bytes) -> bool:
        if not start.startswith(b"PK\x03\x04"):
            return False
        with foreign_errors("is no whole ZIP archive"), zipfile.ZipFile(path) as archive:
            return any(name.endswith(endings) for name in archive.namelist())

    return matches


def _is_bare_integers(path: Path, start: bytes) -> bool:
    numbers = first_records(start, np.dtype("<i8"))
    return are_times(numbers) or are_times(numbers[1::2]) or are_times(numbers[::2])


_AS_TEXT = "export its data as text"

# The first that matches is taken. Formats with a signature come first, then text, and then those that can
# only be told by their names or by how plausible their records are.
_FORMATS = (
    Format("a NumPy file", _starts(b"\x93NUMPY"), table=arrays.read_numpy),
    Format("a NumPy archive", _zip_with(".npy"), table=arrays.read_numpy),
    Format(
        "a spreadsheet", _zip_with("xl/workbook.xml", "xl/workbook.bin", "content.xml"), table=read_workbook
    ),
    Format("an Excel 97 workbook", _starts(b"\xd0\xcf\x11\xe0"), table=read_workbook),
    Format("a Photon-HDF5 file", photon_hdf5.is_photon_hdf5, photon_hdf5.read_hdf5, ("spot",)),
    Format("an HDF5 file", _starts(photon_hdf5.SIGNATURE, b"MATLAB 7.3 MAT-file"), table=arrays.read_hdf5),
    Format("a MATLAB file", _starts(matlab.SIGNATURE), table=matlab.read_matlab),
    Format("a PicoQuant PTU file", _starts(b"PQTTTR\0"), picoquant.read_ptu),
    Format("a PicoQuant PHU file", _starts(b"PQHISTO\0"), table=read_phu, histograms=True),
    Format("a Becker & Hickl SDT file", becker_hickl.is_sdt, table=read_sdt, histograms=True),
    Format("a Becker & Hickl set-up file", becker_hickl.is_setup, export="name the .spc file beside it"),
    Format(
        "a SymPhoTime result", _starts(b"PQRESLT\0", b"PQDATA\0"), export=f"{_AS_TEXT}, or read its PTU file"
    ),
    Format("a UniHarp file", _starts(b"PQUNI\0"), export=_AS_TEXT),
    Format(
        "a LabVIEW TDMS file", _starts(b"TDSm"), export=f"{_AS_TEXT}, or save its arrays with numpy.savez"
    ),
    Format(
        "a compressed archive", _starts(b"PK\x03\x04", b"\x1f\x8b", b"7z\xbc\xaf"), export="unpack it first"
    ),
    Format("text", lambda path, start: text.is_text(start), table=text.read_text),
    # The title of a text file may name these instruments too.
    Format("a PicoHarp PHD file", picoquant.is_phd, table=read_phd, histograms=True),
    Format("a PicoHarp PT2 or PT3 file", _starts(b"PicoHarp 300"), picoquant.read_picoharp),
    Format("a HydraHarp HHD histogram", picoquant.is_hhd, export="save it as PHU, or export it as text"),
    Format("a HydraHarp HT2 or HT3 file", _starts(b"HydraHarp"), picoquant.read_hydraharp),
    Format(
        "a TimeHarp 200 file", _starts(b"TimeHarp 200"), export=f"{_AS_TEXT}, or convert tags to Photon-HDF5"
    ),
    Format(
        "a Zeiss ConfoCor raw file", _starts(b"Carl Zeiss ConfoCor"), export="export its correlation as text"
    ),
    Format("an Origin project", _starts(b"CPYA", b"CPYUA"), export="export the worksheet as text or XLSX"),
    Format(
        "a Swabian Instruments .ttbin file",
        _has_suffix(".ttbin"),
        export="replay it into the Time Tagger's Dump, or save the timestamps and channels that its "
        'FileReader gives with numpy.savez("run.npz", time_ps=..., channel=...)',
    ),
    Format("a Horiba DAS file", _has_suffix(".das"), export=_AS_TEXT),
    Format("an Edinburgh Instruments file", _has_suffix(".fl", ".fs"), export="export it as ASCII"),
    Format("a Python pickle", _has_suffix(".pkl", ".pickle"), export="save its arrays with numpy.savez"),
    Format("a MATLAB file", _has_suffix(".mat"), table=matlab.read_matlab),
    Format("a Becker & Hickl SPC file", becker_hickl.is_spc, becker_hickl.read_spc),
    Format("a quTAG file", qutag.is_qutag, qutag.read_qutag, ("unit",)),
    Format("a Swabian Instruments dump", swabian.is_dump, swabian.read_dump),
    Format(
        "a list of 64-bit times with no header",
        _is_bare_integers,
        export='save the tags as text, or pass numpy.fromfile(name, "<u8") to TimeTags',
    ),
)
