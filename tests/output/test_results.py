import dataclasses
import inspect
import pickle
import pydoc
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from output.synthetic import binomial, line_shape, poisson_moments, steady, two_colours

import photonstats as ps
from photonstats.statistics.covariance import Covariance

RABI, DETUNING = np.array([1.0, 2.0]), np.array([3.0, -1.0, 0.0])


def test_repr_is_a_short_table():
    assert repr(binomial(2, 2)).splitlines() == [
        "Distribution (count: 3)",
        "  count          (count)  0, 1, 2",
        "  probabilities  (count)  0.25, 0.5, 0.25",
        "  tail                    0",
        "  time                    2",
    ]
    assert "-5 to 5" in repr(steady(1, np.linspace(-5, 5, 10_000)))
    assert "empty" in repr(steady(1, []))


def test_results_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        steady().intensity = 0


def test_a_result_pickles_even_if_its_call_held_a_lambda():
    result = steady(1, DETUNING, _setup={"envelope": lambda time: 1, "order": 2})
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.intensity, line_shape(1, DETUNING))
    assert copy.to_xarray().attrs == result.to_xarray().attrs


@pytest.mark.parametrize(
    ("rabi", "detuning", "dimensions"),
    [
        (1, 0, ()),
        (1, [0], ("detuning",)),
        (1, [], ("detuning",)),
        (1, [2, 2], ("detuning",)),
        (RABI, 0, ("rabi",)),
        (RABI, [0], ("rabi",)),
        (RABI, [5, 6], ("detuning",)),
        (RABI[:, None], DETUNING, ("rabi", "detuning")),
        (RABI[:, None], [0], ("rabi", "detuning")),
        (RABI[:, None], [], ("rabi", "detuning")),
        (*np.meshgrid(RABI, DETUNING), ("detuning", "rabi")),
        (RABI[:, None], RABI[:, None] * DETUNING, ("rabi", "sweep_1")),
        (1, RABI[:, None] * DETUNING, ("sweep_0", "sweep_1")),
    ],
)
def test_every_value_is_labelled_with_its_own_laser(rabi, detuning, dimensions):
    data = steady(rabi, detuning).to_xarray()
    assert data["cumulants"].dims == (*dimensions, "order")
    assert_array_equal(data["intensity"], line_shape(data["rabi"], data["detuning"]).transpose(*dimensions))


def test_the_question_s_axes_follow_the_sweep():
    data = poisson_moments([5, 3, 4], RABI).to_xarray()
    assert data["factorial_moments"].sel(rabi=2, time=3, order=2) == 36
    assert data["rate"].attrs["units"] == "1/s"
    assert poisson_moments([[1, 2], [3, 4]]).to_xarray()["mean"].dims == ("time_0", "time_1")


def test_each_filter_has_its_own_coordinates():
    data = two_colours(RABI[:, None], DETUNING).to_xarray()
    assert data["values"].sel(center_0=2, center_1=3, detector_a=0, detector_b=1) == 6
    assert data["width_1"] == 2


@pytest.mark.parametrize(("times", "unit"), [(None, "1/s"), (np.float64(2), "1")])
def test_only_a_stationary_covariance_is_a_rate(times, unit):
    data = Covariance(times=times, values=np.eye(2), center=(None, np.float64(4))).to_xarray()
    assert data["values"].attrs["units"] == unit
    assert "center_0" not in data.coords


def test_a_result_that_is_no_sweep_does_not_show_the_attributes_of_one():
    swept = {"rabi", "detuning", "pump", "center", "width"}
    seen = ps.Measurement("g2", [0, 1], [0.1, 0.9])
    for result in seen, ps.Dataset([1, 2] * np.ones(2), x=[0, 1]):
        assert [getattr(result, name) for name in swept] == [None] * 5
        assert swept.isdisjoint(dir(result) + dir(type(result)))
    for kind in ps.Measurement, ps.Fit:
        assert not re.search(r"[,|] +(rabi|pump|center|width)( =|:)", pydoc.plain(pydoc.render_doc(kind)))
        assert swept <= {field.name for field in dataclasses.fields(kind)}
    assert swept <= inspect.signature(ps.Fit).parameters.keys()
    assert swept <= set(dir(ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1))))
    with pytest.raises(AttributeError, match="no attribute 'rabbi'"):
        _ = seen.rabbi
