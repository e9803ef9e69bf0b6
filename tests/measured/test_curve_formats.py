"""Curves from the exports and the binary files of instruments, from spreadsheets and from arrays."""

import io
import sys

import h5py
import numpy as np
import pytest
from measured import instruments as made
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.arange(10) * 0.25
FIRST = np.array([2, 700, 420, 260, 150, 95, 51, 33, 20, 9])
SECOND = np.array([1, 4, 880, 510, 300, 170, 99, 60, 41, 17])


def lines(*columns, between="\t", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in zip(*columns, strict=True))


def assert_decay(path, counts, width=0.25e-9, **options):
    found = ps.read_curve(path, "decay_curve", **options)
    assert_array_equal(found.counts, counts)
    assert_allclose(np.diff(found.edges), width, 1e-6)
    return found


def picoquant_export(between):
    keys = (
        f"#channels per curve\n10\n#display curve no.\n0{between}1\n#ns/bin\n0.2500{between}0.0040{between}\n"
    )
    return f"#HydraHarp 400 Histogram Data\n{keys}#counts\n" + lines(FIRST, SECOND, between=between)


@pytest.mark.parametrize("between", ["\t", " ", ";", ","])
def test_each_curve_of_an_export_has_its_own_bin_width(write, between):
    path = write(picoquant_export(between))
    assert_decay(path, FIRST, column=0)
    assert_decay(path, SECOND, 4e-12, column=1)


def test_each_curve_of_an_export_has_its_own_axis(write):
    path = write(
        "Time[ns]\tcrv[0] [Cnts.]\tTime[ns]\tcrv[1] [Cnts.]\n" + lines(TIMES, FIRST, TIMES * 4, SECOND)
    )
    assert_decay(path, FIRST, column=1)
    assert_decay(path, SECOND, 1e-9, column=3)


def test_bin_widths_that_fit_no_columns_are_refused(write):
    with pytest.raises(ValueError, match="states 3 bin widths for 2 columns; pass bin_width="):
        ps.read_curve(write("ns/bin\t1\t2\t4\n" + lines(FIRST, SECOND)), "decay_curve", column=1)


SETTINGS = (
    "Labels,dye,blank,\nType,Time Scan,Time Scan,\nStart,0.00,0.00,\nStop,2.25,2.25,\nStep,0.25,0.25,\n"
)
ONE_TABLE = {
    "rows of settings": (
        f"{SETTINGS}XAxis,Time(ns),Time(ns),\nYAxis,Counts,Counts,\n\n"
        + lines(TIMES, FIRST, SECOND, between=","),
        {"column": "dye"},
    ),
    "masks": (
        "Mask 1: 1 0 0 1\nMask 2: 0 1 1 0\n\nn t/ns N\n" + lines(range(10), TIMES, FIRST, between=" "),
        {},
    ),
    "bare numbers above": ("10\n250\ntime (ns)\tcounts\n" + lines(TIMES, FIRST), {}),
    "a footer": ("time (ns)\tcounts\n" + lines(TIMES, FIRST) + "Total\n1740\nsum 3 4\n", {}),
    "declared unit": (
        "# Unit Exposure: ms\n# Unit Time Diff: ns\n# Unit Count: 1\n" + lines(TIMES, FIRST),
        {},
    ),
    "unit with a number": ("time unit: 250 ps\n" + lines(range(10), FIRST), {}),
    "unit in words": ("Dead time (us): 5\nDelays in nanoseconds\nsample 3\n" + lines(TIMES, FIRST), {}),
    "a block's title": (
        "  ID : \x04Data File\x04\n*BLOCK 1 of 1\nDecay ( Time[ns]  Photons )\n"
        + lines(TIMES, FIRST, between=" "),
        {},
    ),
    "numbered bins": ("Chan\tData\n" + lines(range(1, 11), FIRST), {"bin_width": 0.25e-9}),
    "numbered bins as the axis": (lines(range(10), FIRST), {"bin_width": 0.25e-9, "axis": 0}),
    "Fortran": (
        "t (s)  N\n"
        + lines([f"{t * 1e-9:.4E}" for t in TIMES], [f"{n:.4E}" for n in FIRST]).replace("E", "D"),
        {},
    ),
}


@pytest.mark.parametrize(("content", "options"), ONE_TABLE.values(), ids=ONE_TABLE)
def test_headers_with_numbers_and_units(write, content, options):
    assert_decay(write(content), FIRST, **options)


@pytest.mark.parametrize(
    "header",
    ["Integration time in s\n", "Time (s):\n60\nsample\n", "unit: ns\ntime unit: ps\n", "y unit: s\n"],
)
def test_the_unit_of_something_else_is_not_taken_for_the_axis(write, header):
    with pytest.raises(ValueError, match="pass unit="):
        ps.read_curve(write(header + lines(TIMES, FIRST)), "decay_curve")


SEVERAL = {
    "titles": f"unit: ns\n[response]\n{lines(TIMES, FIRST)}\n[dye]\nn= 10\n{lines(TIMES, SECOND)}[end]\n",
    "blocks": f"dt: 250 ps\n*BLOCK 1 response\n{lines(FIRST)}*END\n*BLOCK 2 dye\n{lines(SECOND)}*END\n",
    "comments": f"# t (ns)\tn\n# response\n{lines(TIMES, FIRST)}# dye\n{lines(TIMES, SECOND)}",
}


@pytest.mark.parametrize("content", SEVERAL.values(), ids=SEVERAL)
def test_one_of_several_tables(write, content):
    path = write(content)
    for block, counts in (0, FIRST), (1, SECOND), ("Response", FIRST), ("dye", SECOND):
        assert_decay(path, counts, block=block)
    with pytest.raises(ValueError, match="block="):
        ps.read_curve(path, "decay_curve")
    with pytest.raises(ValueError, match=r"no single table 2, but 2 tables: 0 '.*response', 1 '.*dye'"):
        ps.read_curve(path, "decay_curve", block=2)


def test_a_comment_within_a_table_does_not_split_it(write):
    text = f"t (ns)\tn\n{lines(TIMES[:5], FIRST[:5])}# refocused\n\n{lines(TIMES[5:], FIRST[5:])}"
    assert_decay(write(text), FIRST, block=0)
    assert_decay(write(lines(TIMES, FIRST).replace("\n", "\n# checked\n", 3)), FIRST, unit="ns")


def test_repeated_sweeps_are_joined_with_a_warning(write):
    sweep = lines(TIMES, FIRST)
    with pytest.warns(UserWarning, match="start again in line 12"):
        assert len(ps.read_curve(write(f"{sweep}\n{sweep}"), "line_shape", unit="MHz").axis) == 20


def test_a_stray_word_among_the_rows_loses_nothing_silently(write):
    for place in 2, 9:
        text = lines(TIMES[:place], FIRST[:place]) + "oops\n" + lines(TIMES[place:], FIRST[place:])
        with pytest.raises(ValueError, match="2 tables: 0, 1 'oops'"):
            ps.read_curve(write(text), "decay_curve", unit="ns")


LAGS = np.geomspace(1e-4, 1e3, 40)
EXCESS = 0.3 / (1 + LAGS / 0.05)


def test_a_correlators_file_holds_g2_minus_one(write):
    tables = f'"Correlation"\n{lines(LAGS, EXCESS)}\n"Count Rate"\n{lines([1, 2, 3], [96.5, 93.0, 92.5])}'
    path = write(
        f'ALV-6000/E-WIN Data\nDuration [s]    :\t46\nMode :\t"AUTO"\n\n{tables}\nMonitor Diode\t4.2\n'
    )
    with pytest.warns(UserWarning, match="seems to hold g2 - 1; pass offset=1"):
        ps.read_curve(path, "g2", block=0)
    found = ps.read_curve(path, "g2", block="correlation", offset=1)
    assert_allclose([found.axis, found.values], [LAGS * 1e-3, 1 + EXCESS])
    trace = ps.read_curve(path, "trace", block="Count Rate")
    assert_allclose([trace.axis, trace.values], [[1, 2, 3], [96_500, 93_000, 92_500]])


def test_a_true_g2_is_not_taken_for_g2_minus_one(write):
    delays = np.linspace(-50, 50, 401)
    peaks = sum(np.exp(-2 * abs(delays - centre)) for centre in (-37.5, -25, -12.5, 12.5, 25, 37.5))
    unfilled = np.append(1 + EXCESS[:25], np.zeros(15))
    for axis, values in (delays, peaks), (delays, 1 - np.exp(-abs(delays))), (LAGS, unfilled):
        assert_allclose(ps.read_curve(write(lines(axis, values)), "g2", unit="ns").values, values)
    with pytest.warns(UserWarning, match="g2 - 1"):
        ps.read_curve(write(lines(delays, -np.exp(-abs(delays) / 5))), "g2", unit="ns")


@pytest.mark.parametrize("writer", [made.phu, made.phd])
def test_picoquant_histograms(write, writer):
    path = write(content := writer([FIRST, SECOND[:8]], [256e-12, 4e-12]))
    assert_decay(path, FIRST, 256e-12, column=0)
    assert_decay(path, SECOND[:8], 4e-12, column=1)
    with pytest.raises(ValueError, match="columns 0 to 1; say which holds the curve with column="):
        ps.read_curve(path, "decay_curve")
    with pytest.raises(ValueError, match="histograms and no time tags; use read_curve"):
        ps.read_tags(path)
    with pytest.raises(ValueError, match="cut off within its curve 1"):
        ps.read_curve(write(content[:-1]), "decay_curve", column=0)
    assert_decay(write(writer([FIRST, 0 * FIRST], [256e-12] * 2)), FIRST, 256e-12)


def test_sdt(write):
    width = 50e-9 / 4 / 10
    path = write(made.sdt([(0x00, FIRST), (0x10, np.array([SECOND, FIRST + 1]))]))
    assert_decay(path, SECOND, width, column=1)
    assert_decay(path, FIRST + 1, width, block=1, column=1)
    with pytest.raises(ValueError, match="SDT file, which holds histograms"):
        ps.read_tags(path)
    with pytest.warns(UserWarning, match="6 pixels were added up"):
        assert_decay(write(made.sdt([(0x60, np.tile(FIRST, (2, 3, 1)))])), 6 * FIRST, width)
    with pytest.warns(UserWarning, match="also has FCS blocks"):
        assert_decay(path := write(made.sdt([(0x00, FIRST), (0x20, SECOND)])), FIRST, width)
    with pytest.raises(ValueError, match="only FCS blocks"):
        ps.read_curve(path, "g2", block=1)


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def sheet_of(counts):
    table = [["time (ns)", "counts"], *zip(TIMES.tolist(), counts.tolist(), strict=True)]
    return [[None, "Sample 7"], [], *([None, *row] for row in table)]


def test_spreadsheets(write):
    assert_decay(write(workbook(notes=[["made up"]], dye=sheet_of(FIRST))), FIRST, column=1)
    path = write(workbook(response=sheet_of(FIRST), dye=sheet_of(SECOND)))
    assert_decay(path, SECOND, block="dye")
    assert_decay(path, FIRST, block=0)
    with pytest.raises(ValueError, match="holds 2 sheets: 0 'response', 1 'dye'; choose one with block="):
        ps.read_curve(path, "decay_curve")
    assert_decay(write(workbook(both=sheet_of(FIRST) + sheet_of(SECOND * 2)[2:])), 2 * SECOND, block=1)


def test_numbers_that_were_typed_as_text_in_a_spreadsheet(write):
    rows = [["time (ns)", "counts"], [0, "1.200"], ["0,25", 7], [0.5, "3"]]
    assert_decay(write(workbook(dye=rows)), [1200, 7, 3])


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def hdf5(file, **arrays):
    with h5py.File(file, "w") as opened:
        opened.update(arrays)


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(t=TIMES[None], counts=FIRST[None] * 1.0, unit=np.array([[110], [115]], "u2"))
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


ARRAYS = {
    "columns": (saved(np.save, np.c_[TIMES, FIRST]), {"unit": "ns"}),
    "rows": (saved(np.save, np.array([TIMES, SECOND, FIRST])), {"unit": "ns", "column": 2}),
    "counts alone": (saved(np.save, FIRST), {"bin_width": 0.25e-9}),
    "fields": (saved(np.save, np.rec.fromarrays([FIRST, TIMES], names="counts,time_ns")), {}),
    "axis last": (saved(np.savez, counts=FIRST, t=TIMES, unit="ns"), {}),
    "stated width": (saved(np.savez_compressed, counts=FIRST, bin_width_ps=250), {}),
    "other lengths": (saved(np.savez, a=[1, 2], b=[3, 4], c=[5, 6], t_ns=TIMES, n=FIRST), {"column": "n"}),
    "edges": (saved(np.savez, counts=FIRST, edges_ns=np.arange(11) / 4), {}),
    "MATLAB": (
        saved(savemat, {"t": TIMES, "n": FIRST, "m": SECOND}),
        {"axis": "t", "column": "n", "unit": "ns"},
    ),
    "structure": (saved(savemat, {"run": {"t_ns": TIMES[:, None], "n": FIRST}}), {"column": "run.n"}),
    "HDF5": (saved(hdf5, delay_ns=TIMES, counts=FIRST), {}),
}


@pytest.mark.parametrize(("content", "options"), ARRAYS.values(), ids=ARRAYS)
def test_arrays(write, content, options):
    assert_decay(write(content), FIRST, **options)


def test_matlab_7_3(tmp_path):
    assert_decay(matlab_7_3(tmp_path / "run.mat"), FIRST)


def test_uneven_edges_are_kept(write):
    found = ps.read_curve(write(saved(np.savez, n=[5, 3, 8], edges=[1, 2, 4, 8])), "g2", unit="us")
    assert_allclose(found.edges, [1e-6, 2e-6, 4e-6, 8e-6])
    assert_allclose(found.axis, [1.5e-6, 3e-6, 6e-6])


@pytest.mark.parametrize("module", ["ptufile", "sdtfile", "python_calamine"])
def test_a_missing_library_names_its_extra(write, monkeypatch, module):
    files = {"ptufile": made.phu([FIRST], [1e-12]), "sdtfile": made.sdt([(0, FIRST)])}
    path = write(files.get(module) or workbook(dye=sheet_of(FIRST)))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"needs {module}.*\[formats\]"):
        ps.read_curve(path, "decay_curve")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.ttbin", b"\1\0\0\0" * 9, "Swabian Instruments .ttbin file.*Dump"),
        ("run.hhd", made.ht3(np.zeros(0, "<u4"), 0, 4, mode=0), "HHD histogram.*as text"),
        ("run.thd", b"TimeHarp 200".ljust(99, b"\0"), "TimeHarp 200 file.*as text"),
        ("run.pqres", b"PQRESLT\0" + bytes(40), "SymPhoTime result.*as text"),
        ("run.das", b"\1\2\0\0" * 9, "Horiba DAS file.*as text"),
        ("run.gz", b"\x1f\x8b\x08\0", "unpack it"),
        ("run.bin", np.cumsum(np.arange(40) * 987_654_321 + 77).tobytes(), "64-bit times.*numpy.fromfile"),
    ],
    ids=range(7),
)
def test_a_format_that_cannot_be_read_is_named_with_its_export(write, name, content, message):
    for read in ps.read_tags, lambda path: ps.read_curve(path, "g2"):
        with pytest.raises(ValueError, match=f"{name} is a.*{message}"):
            read(write(content, name))


def test_time_tags_are_not_taken_for_a_curve(write):
    with pytest.raises(ValueError, match="PTU file, which holds time tags and no curve; use read_tags"):
        ps.read_curve(write(made.ptu(made.HYDRAHARP_T2, np.arange(1, 9, dtype="<u4"))), "g2")


@pytest.mark.parametrize(
    "content",
    [
        lines(TIMES, FIRST),
        "Chan\tData\n" + lines(range(10), FIRST),
        picoquant_export("\t"),
        SEVERAL["titles"],
        lines(LAGS, EXCESS),
        lines(np.rint(1e6 * np.exp(-np.arange(99) / 20))),
        saved(np.save, np.c_[np.arange(10), FIRST]),
    ],
    ids=range(7),
)
def test_a_histogram_is_not_taken_for_time_tags(write, content):
    with pytest.raises(ValueError, match="use read_curve"):
        ps.read_tags(write(content), unit="ns")
