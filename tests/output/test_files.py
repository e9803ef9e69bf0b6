import io
import json
import os
import stat
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import binomial, line_shape, poisson_generating, poisson_moments, steady, two_colours

from photonstats import __version__

SUFFIXES = [".csv", ".npz", ".nc"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def lines(result):
    file = io.StringIO()
    result.save(file)
    return file.getvalue().splitlines()


def read(path):
    """The arrays and attributes of a file, read as docs/results.md says."""
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as file:
            content = {name: file[name][()] for name in file}
        layout = json.loads(content.pop("variables"))
        return content, {name: tuple(entry["dimensions"]) for name, entry in layout.items()}
    data = xarray.load_dataset(path)
    content = {name: variable.values for name, variable in data.variables.items()} | data.attrs
    return content, {name: variable.dims for name, variable in data.variables.items()}


def test_csv_has_swept_axes_then_fields_at_full_precision():
    detuning = np.array([0.1, -1 / 3, 1e-300])
    header, *rows = lines(steady(1, detuning))
    assert header == (
        "detuning,intensity,mandel_q,cumulants_1,cumulants_2,factorial_cumulants_1,factorial_cumulants_2,rabi"
    )
    assert_array_equal(np.loadtxt(rows, delimiter=",")[:, :2].T, [detuning, line_shape(1, detuning)])


def test_csv_has_one_row_a_point():
    assert lines(binomial([1, 2], 1))[0] == "time,count,probabilities,tail"
    table = np.loadtxt(lines(binomial([1, 2], 1))[1:], delimiter=",")
    assert_allclose(table, [[1, 0, 0.5, 0], [1, 1, 0.5, 0], [2, 0, 0.25, 0.25], [2, 1, 0.5, 0.25]])
    assert lines(two_colours([5], 7)) == [
        "center_0,values_0_0,values_0_1,values_1_0,values_1_1,center_1,width_0,width_1",
        "5.0,2.0,35.0,35.0,3.0,7.0,1.0,2.0",
    ]
    assert len(lines(steady())) == 2
    assert len(lines(steady(1, []))) == 1


def test_csv_splits_complex_numbers():
    assert lines(poisson_generating(0, [2j])) == [
        "s_real,s_imag,values_real,values_imag,time",
        "0.0,2.0,1.0,0.0,0.0",
    ]


def test_csv_streams(tmp_path, monkeypatch):
    monkeypatch.setattr("photonstats._output.formats._CELLS_AT_ONCE", 500)
    result = poisson_moments(np.arange(101), np.arange(100))
    tracemalloc.start()
    result.save(tmp_path / "long.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "long.csv").stat().st_size / 3
    rabi, time, mean = np.loadtxt(tmp_path / "long.csv", delimiter=",", skiprows=1).T[:3]
    assert_array_equal(101 * rabi + time, np.arange(10_100))
    assert_array_equal(mean, rabi * time)


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
@pytest.mark.parametrize("detuning", [0.5, [], [2.0, 1.0, 1.0]])
def test_arrays_and_parameters_survive(tmp_path, suffix, detuning):
    setup = {"question": "steady_state", "note": '=1+1, "µ"\n\0', "long": "x" * 100_000}
    steady(1, detuning, _setup=setup).save(tmp_path / f"result{suffix}")
    content, _ = read(tmp_path / f"result{suffix}")
    assert_array_equal(content["intensity"], line_shape(1, np.array(detuning)), strict=True)
    assert json.loads(content["parameters"]) == setup
    assert (content["format_version"], content["photonstats_version"]) == (1, __version__)


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_version_1_files_open_and_new_files_hold_all_that_they_do(tmp_path, suffix):
    times, s = np.array([0.0, 1.0, 2.0]), np.array([0.5, 1j])
    setup = {"question": "generating_function", "times": times}
    poisson_generating(times, s, _setup=setup).save(tmp_path / f"new{suffix}")
    old, old_dimensions = read(Path(__file__).with_name(f"version_1{suffix}"))
    new, new_dimensions = read(tmp_path / f"new{suffix}")
    assert old.keys() <= new.keys()
    assert old_dimensions.items() <= new_dimensions.items()
    for content in old, new:
        values = (
            content["values"] if suffix == ".npz" else content["values_real"] + 1j * content["values_imag"]
        )
        assert_allclose(values, np.exp(np.outer(times, s - 1)), rtol=1e-14)
        assert content["format_version"] == 1
        assert json.loads(content["parameters"]) == {"question": "generating_function", "times": [0, 1, 2]}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, suffix, error):
    def fail(descriptor):
        raise error

    path = tmp_path / f"result{suffix}"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(error):
        steady().save(path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@posix
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_permissions_and_links_behave_as_with_open(tmp_path, suffix):
    plain, path, link = tmp_path / "plain", tmp_path / f"result{suffix}", tmp_path / f"link{suffix.upper()}"
    plain.write_text("")
    steady().save(str(path))
    assert path.stat().st_mode == plain.stat().st_mode
    path.write_text("")
    path.chmod(0o640)
    link.symlink_to(path)
    steady().save(link)
    assert link.is_symlink()
    assert path.stat().st_size > 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "result.csv")
    with pytest.raises(OSError, match="a pipe or a device"):
        steady().save(pipe)
    assert pipe.is_fifo()


def test_bad_paths(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for path, error, message in [
        (tmp_path / "result.txt", ValueError, r"\.csv, \.npz or \.nc"),
        (tmp_path / "absent" / "result.csv", FileNotFoundError, "create the folder"),
        (tmp_path / "folder.csv", IsADirectoryError, "is a folder"),
        (io.BytesIO(), TypeError, "open text file"),
        (None, TypeError, "NoneType"),
    ]:
        with pytest.raises(error, match=message):
            steady().save(path)


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("matplotlib", "plot", lambda folder: steady().plot()),
        ("xarray", "data", lambda folder: steady().to_xarray()),
        ("h5netcdf", "data", lambda folder: steady().save(folder / "result.nc")),
    ],
)
def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch, module, extra, use):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        use(tmp_path)
    assert not list(tmp_path.iterdir())
