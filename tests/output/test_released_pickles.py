"""Pickles of earlier releases name their classes by modules that have moved, and lack the newer fields."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import photonstats as ps
from photonstats.measured._formats.source import File, Log

SWEEP = dict.fromkeys(["rabi", "detuning", "pump", "center", "width"])


def released(module, name, state, *arguments):
    """Load what `pickle` wrote for an object of that class, made from `arguments`, with these attributes."""

    def body(value):
        return pickle.dumps(value, protocol=2)[2:-1]

    made = f"cphotonstats.{module}\n{name}\n".encode() + body(arguments) + pickle.NEWOBJ
    return pickle.loads(b"\x80\x02" + made + body(state) + pickle.BUILD + pickle.STOP)


def test_a_fit(tmp_path):
    curve = {
        "question": "g2",
        "axis": np.arange(3.0),
        "values": np.array([0.1, 0.8, 1]),
        "errors": np.ones(3),
    }
    curve |= dict.fromkeys(["counts", "exposure", "edges", "replicates", "channels", "window", "period"])
    seen = released("measured.measurement", "Measurement", curve | {"_setup": {"question": "g2"}})
    state = {
        "values": {"gamma": 2.0},
        "errors": {"gamma": 0.25},
        "covariance": np.array([[0.0625]]),
        "deviance": 1.5,
        "degrees_of_freedom": 2,
        "p_value": 0.47,
        "log_likelihood": None,
        "converged": True,
        "undetermined": (),
        "notes": (),
        "data": (seen,),
        "predictions": (np.array([0, 0.9, 1]),),
        "residuals": (np.array([0.1, -0.1, 0]),),
        "scales": (None,),
        "_profile": None,
        "_setup": {"question": "fit", "start": {"gamma": 1.0}},
    }
    best = released("inference._result", "Fit", SWEEP | state)
    assert type(best) is ps.Fit
    assert "gamma  2.00 +- 0.25" in repr(best)
    assert (best.rabi, best.data[0].rabi) == (None, None)
    best.save(tmp_path / "fit.npz")
    assert ps.load(tmp_path / "fit.npz").values == {"gamma": 2.0}


def test_a_dataset():
    axis, values = (("x",), np.array([1, 2]), "x", ""), (("x",), np.array([3.0, 5.0]), "values", "")
    state = {"_parts": ({"x": 2}, {"x": axis}, {"values": values}, ()), "_scanned": ("x",), "_setup": {}}
    data = released("statistics.dataset", "Dataset", state)
    assert type(data) is ps.Dataset
    assert_array_equal(data["values"], [3, 5])


def test_a_scan_error():
    state = {"point": {"x": 0}, "finished": np.array([True, False]), "results": np.array([0.5, None])}
    error = released("statistics.scan", "ScanError", state, "scan failed at x=0")
    assert type(error) is ps.ScanError
    assert (str(error), error.point, error.results[0]) == ("scan failed at x=0", {"x": 0}, 0.5)


def test_a_result_from_before_the_pump():
    state = {"rabi": np.array(1.0), "detuning": np.array(0.0), "center": None, "width": None, "_setup": {}}
    correlation = released(
        "statistics.g2", "G2", state | {"delays": np.arange(2.0), "values": np.arange(2.0)}
    )
    assert correlation.pump is None
    assert "delay" in repr(correlation)


def test_the_readers_of_a_record_that_stays_in_its_file(tmp_path):
    pytest.importorskip("h5py")
    from photonstats.measured._formats import picoquant, words

    ps.TimeTags([3, 14, 15], tick=1e-9).save(path := tmp_path / "run.h5")
    state = {
        "file": File.at(path),
        "group": "photon_data",
        "size": 3,
        "period": 1,
        "step": None,
        "ignored": (),
    }
    (chunk,) = released("measured._formats.photon_hdf5", "_Spot", state)(Log())
    assert_array_equal(chunk.ticks, [3, 14, 15])
    (path := tmp_path / "run.ptu").write_bytes(np.array([3, 14, 15], "<u4").tobytes())
    layout = released("measured._formats.words", "Layout", vars(picoquant._GENERIC_T2))
    state = {"file": File.at(path), "offset": 0, "size": 3, "layout": layout, "period": 1, "resolution": 1}
    (chunk,) = words._read(released("measured._formats.words", "Words", state), Log())
    assert_array_equal(chunk.ticks, [3, 14, 15])
