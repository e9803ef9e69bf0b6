"""Setups that guess their own start, fixed and derived values, and the choice between models."""

import pickle

import numpy as np
import pytest
from scipy import stats

import photonstats as ps
from photonstats.inference.fitting.guess import Guess

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EDGES = np.linspace(-6, 6, 121)
DELAYS = (EDGES[1:] + EDGES[:-1]) / 2
# 1 - exp(-1.5 |t|), averaged over the bins.
DIP = 1 - np.diff(np.sign(EDGES) * -np.expm1(-1.5 * abs(EDGES)) / 1.5) / np.diff(EDGES)
CURVE = ps.Measurement("g2", DELAYS, counts=np.random.default_rng(0).poisson(400 * DIP), edges=EDGES)
DETUNINGS = np.linspace(-5, 5, 41)
LINE = ps.Measurement("line_shape", DETUNINGS, 2 / (9 + 4 * DETUNINGS**2), errors=2e-3)


def pumped(gamma, pump=0.5):
    return ps.models.two_level(gamma=gamma), ps.Laser(pump=pump)


def driven(rabi, efficiency):
    return ps.models.two_level(gamma=1), ps.Laser(rabi), ps.Detector(efficiency=efficiency)


@pytest.fixture(scope="module")
def best():
    return ps.fit(driven, LINE, {"rabi": 1, "efficiency": 0.3})


def test_a_derived_value_has_the_error_that_it_gets_as_a_parameter(best):
    def by_height(rabi, height):
        return driven(rabi, height * (1 + 2 * rabi**2) / rabi**2)

    direct = ps.fit(by_height, LINE, {"rabi": 1, "height": 0.1})
    found = best.derived(lambda rabi, efficiency: efficiency * rabi**2 / (1 + 2 * rabi**2))
    assert found == pytest.approx((2 / 9, direct.errors["height"]), rel=0.01)


def test_a_sum_is_determined_where_its_terms_are_not():
    with pytest.warns(UserWarning, match="combination"):
        both = ps.fit(pumped, CURVE, {"gamma": 2, "pump": 0.3})
    one = ps.fit(pumped, CURVE, {"gamma": 2}, fixed={"pump": 0.2})
    expected = 1 / (one.values["gamma"] + 0.2), one.errors["gamma"] / (one.values["gamma"] + 0.2) ** 2
    for each in both, one, pickle.loads(pickle.dumps(both)):
        assert each.derived(lambda gamma, pump: 1 / (gamma + pump)) == pytest.approx(expected, rel=0.01)
    assert both.derived(lambda gamma, pump: gamma - pump)[1] == np.inf
    assert repr(one).splitlines()[2].split() == ["pump", "0.2", "(fixed)"]


def test_the_criteria_count_the_parameters_and_a_free_scale(best):
    counted = ps.fit(pumped, CURVE, {"gamma": 2})
    height = stats.poisson.logpmf(CURVE.counts, counted.predictions[0]).sum()
    assert counted.aic == pytest.approx(2 * 2 - 2 * height, abs=1e-4)
    assert counted.bic == pytest.approx(2 * np.log(CURVE.counts.sum()) - 2 * height, abs=1e-4)
    height = stats.norm.logpdf(LINE.values, best.predictions[0], 2e-3).sum()
    assert [best.aic, best.bic] == pytest.approx([2 * 2 - 2 * height, 2 * np.log(41) - 2 * height])


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_they_survive_saving(best, suffix, tmp_path):
    best.save(tmp_path / f"fit{suffix}")
    again = ps.load(tmp_path / f"fit{suffix}")
    assert (again.aic, again.bic) == (best.aic, best.bic)
    assert again.derived(lambda rabi, efficiency: rabi * efficiency) == best.derived(
        lambda rabi, efficiency: rabi * efficiency
    )


def test_a_fit_that_was_pickled_without_the_newer_fields(best):
    newer = {"fixed", "units", "aic", "bic", "_remark", "_limits", "_determined", "_solution"}
    old = object.__new__(ps.Fit)
    old.__setstate__({name: value for name, value in best.__getstate__().items() if name not in newer})
    assert repr(old) == repr(best)
    assert np.isnan(old.aic)
    assert old.derived(lambda rabi: 2 * rabi) == pytest.approx(
        (2 * best.values["rabi"], 2 * best.errors["rabi"])
    )


class TwoRates:
    """The two rates can trade places, and only the last start is near the truth."""

    def guess(self, data, known):
        def setup(slow, fast):
            return ps.models.two_level(gamma=slow), ps.Laser(pump=fast)

        def ordered(values):
            return dict(zip(("slow", "fast"), sorted(values.values()), strict=True))

        starts = [{"slow": 1e4, "fast": 3e3}, {"slow": 1.2, "fast": 0.3}]
        derived = {"total": lambda slow, fast: slow + fast}
        return Guess(setup, starts, units={"slow": "1/s"}, ordered=ordered, derived=derived)


def test_a_setup_guesses_its_start_and_orders_its_parts():
    data = [CURVE, ps.Measurement("line_shape", [0], [1 / 3], errors=1e-3)]
    found = ps.fit(TwoRates(), data)
    for name, truth in {"slow": 0.5, "fast": 1, "total": 1.5}.items():
        assert abs(found.values[name] - truth) < 3 * found.errors[name] < 0.3
    assert repr(found).splitlines()[1].endswith(" /s")
    # A value that is held keeps its name, whatever the order.
    assert ps.fit(TwoRates(), data, {"slow": 2}, fixed={"fast": 0.5}).values["slow"] == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda best: ps.fit(pumped, CURVE), TypeError, "only those in ps.setups guess"),
        (lambda best: ps.fit(TwoRates(), CURVE, {"slwo": 1}), ValueError, "did you mean 'slow'"),
        (lambda best: ps.fit(TwoRates(), CURVE, fixed={"slow": 1, "fast": 1}), ValueError, "no free one"),
        (
            lambda best: ps.fit(pumped, CURVE, {"gamma": 1}, fixed=[1]),
            TypeError,
            "fixed must be a dictionary",
        ),
        (lambda best: best.derived(lambda raby: raby), ValueError, "did you mean 'rabi'"),
        (lambda best: best.derived(3), TypeError, "function must be callable"),
    ],
)
def test_refusals(best, call, error, message):
    with pytest.raises(error, match=message):
        call(best)
