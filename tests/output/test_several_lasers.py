"""Results, pictures and files name the axis of each laser."""

import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import photonstats as ps

GROUND, MIDDLE, TOP = np.eye(3)
LADDER = ps.MasterEquation(
    np.zeros((3, 3)),
    [np.outer(MIDDLE, TOP)],
    [np.outer(GROUND, MIDDLE)],
    drive={"probe": np.outer(MIDDLE, GROUND), "a/b": np.outer(TOP, MIDDLE)},
    excitation={"probe": np.diag(MIDDLE + TOP), "a/b": np.diag(TOP)},
)
PROBES, CONTROLS = np.linspace(-2, 2, 9), np.linspace(-3, 3, 11)


@pytest.fixture(scope="module")
def named():
    lasers = {"probe": ps.Laser(0.5, PROBES[:, None]), "a/b": [ps.Laser(3, CONTROLS)]}
    result = ps.steady_state(LADDER, lasers)
    lasers.clear()
    return result


def test_the_attributes_have_the_form_of_the_lasers(named):
    assert_array_equal(named.detuning["probe"], PROBES[:, None])
    assert named.rabi == {"probe": 0.5, "a/b": (3,)}
    listed = ps.steady_state(ps.models.two_level(gamma=1), [ps.Laser(1), ps.Laser([2, 3], pump=0.1)])
    listed.save(text := io.StringIO())
    columns = text.getvalue().splitlines()[0].split(",")
    assert [columns[0], *columns[-4:]] == ["rabi_1", "detuning_0", "detuning_1", "rabi_0", "pump_1"]


def test_a_map_names_both_lasers(named):
    assert named.to_xarray()["intensity"].dims == ("detuning_probe", "detuning_a_b_0")
    ax = named.plot(Figure().add_subplot(), units="Hz")
    assert ax.get_ylabel() == "detuning of probe (Hz)"
    assert "detuning of a/b 0 (Hz)" in [each.get_xlabel() for each in ax.figure.axes]


@pytest.mark.parametrize("suffix", ["npz", "nc"])
def test_files_and_pickles_give_it_back(named, tmp_path, suffix):
    named.save(path := tmp_path / f"map.{suffix}")
    for back in ps.load(path), pickle.loads(pickle.dumps(named)):
        assert repr(back) == repr(named)
        assert_array_equal(back.detuning["a/b"][0], CONTROLS)
        assert back._parameters()["laser"]["probe"]["rabi"] == 0.5
