"""Fits to records, and what can be done with a fit."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference import coverage_study
from scipy import stats

import photonstats as ps
from photonstats._runtime import progress
from photonstats.inference.fitting import photon_data as _photons

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ATOM = ps.models.two_level(gamma=1)


def dark(rate, dead_time=0.4):
    return ATOM, ps.Laser(0), ps.Detector(background=rate, dead_time=dead_time)


def blinking(gamma, crossing, recovery=0.02, delay=0.0):
    detectors = [ps.Detector(efficiency=0.2, background=0.003, delay=each) for each in (0, delay)]
    return ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery), ps.Laser(2), detectors


def record(setup, duration, seed=0):
    return ps.simulate(*setup[:2], duration, setup[2], seed=seed)


@pytest.fixture(scope="module")
def tags():
    return record(blinking(1, 0.05), 1e5)


@pytest.fixture(scope="module")
def best(tags):
    return ps.fit(blinking, tags, {"gamma": 3, "crossing": 0.017})


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("in_part_first", [False, True])
def test_dark_counts_give_their_number_over_the_live_time(in_part_first, monkeypatch):
    if in_part_first:
        monkeypatch.setattr(_photons, "_SAMPLE", 500)
    tags = record(dark(2), 1e4)
    live = tags.duration - 0.4 * len(tags)
    found = ps.fit(dark, tags, {"rate": 0.7})
    assert found.values["rate"] == pytest.approx(len(tags) / live, rel=3e-4)
    assert found.errors["rate"] == pytest.approx(len(tags) ** 0.5 / live, rel=0.04)
    assert found.log_likelihood == pytest.approx(len(tags) * (np.log(len(tags) / live) - 1), abs=1)


def test_the_covariance_is_the_inverse_curvature_of_the_likelihood(tags, best):
    def height(*steps):
        emitter, laser, detectors = blinking(*(np.array([*best.values.values()]) + sum(steps)))
        return ps.log_likelihood(emitter, laser, tags, detectors)

    steps = np.diag([*best.errors.values()])
    curvature = [
        [height(a, -b) + height(-a, b) - height(a, b) - height(-a, -b) for a in steps] for b in steps
    ]
    np.testing.assert_allclose(
        steps @ np.linalg.inv(np.divide(curvature, 4)) @ steps, best.covariance, rtol=0.15
    )
    assert best.log_likelihood == pytest.approx(height(0), abs=1e-6)
    assert all(height(step) < best.log_likelihood for step in (*steps / 10, *-steps / 10))


def test_a_delay_is_found_from_a_start_of_zero():
    found = ps.fit(
        lambda delay: blinking(1, 0.05, delay=delay), record(blinking(1, 0.05, delay=-0.3), 5e4), {"delay": 0}
    )
    assert abs(found.values["delay"] + 0.3) < 3.5 * found.errors["delay"] < 0.3


def test_two_equal_lasers_fit_as_one_of_twice_the_rabi_frequency(tags, best):
    def split(gamma, crossing):
        emitter, _, detectors = blinking(gamma, crossing)
        return emitter, [ps.Laser(1), ps.Laser(1)], detectors

    found = ps.fit(split, tags, best.values)
    assert found.values == pytest.approx(best.values, rel=1e-3)
    assert found.predictions[0] == pytest.approx(best.predictions[0], rel=1e-3)


def test_a_model_without_the_blinking_fits_badly(tags):
    with pytest.warns(UserWarning, match="fits badly"):
        ps.fit(lambda gamma: blinking(gamma, 0), tags.cut(0, 1e4), {"gamma": 1})


def test_curves_of_one_record_count_once(tags):
    seen, start = tags.g2(np.linspace(0, 200, 81)), {"gamma": 1, "crossing": 0.05}
    assert ps.fit(blinking, [seen, seen], start).errors == pytest.approx(
        ps.fit(blinking, seen, start).errors, rel=0.01
    )


def test_q_and_the_distribution_of_both_channels_with_tags_of_another_record(tags):
    data = [
        tags.mandel_q(np.geomspace(1, 500, 8)),
        tags.distribution(20),
        record(blinking(1, 0.05), 1e4, seed=1),
    ]
    found = ps.fit(lambda crossing: blinking(1, crossing), data, {"crossing": 0.1})
    assert abs(found.values["crossing"] - 0.05) < 3.5 * found.errors["crossing"] < 0.025
    assert len(found.plot().figure.axes) == 6


def test_what_cannot_be_fitted_to_tags():
    tags = record(dark(2), 100)
    with pytest.raises(ValueError, match="dead time cannot be free"):
        ps.fit(dark, tags, {"rate": 2, "dead_time": 0.3})
    with pytest.raises(ValueError, match="within the dead time of the one before"):
        ps.fit(lambda rate: dark(rate, 0.6), tags, {"rate": 2})


def test_errors_cover_the_truth():
    """The quick version of `coverage_study.py`."""
    truth = {"gamma": 8e7, "rabi": 1.5e8, "crossing": 2e6, "recovery": 1e6}
    study = coverage_study.simulated(coverage_study.triplet, truth, 0.005, coverage_study.LOGARITHMIC)
    for fits in coverage_study.run(study, range(10)):
        pulls = np.array([coverage_study.pulls(fits, name, value) for name, value in truth.items()])
        assert abs(pulls.mean(axis=1)).max() < 3.3 / 10**0.5
        # The parameters are correlated, so their 40 pulls count as about half as many.
        assert 0.001 < stats.chi2.cdf(20 * np.mean(pulls**2), 20) < 0.999


def test_the_table(best):
    title, gamma, crossing = repr(best).splitlines()
    assert title.startswith(f"Fit (deviance {best.deviance:.2f} for {best.degrees_of_freedom} degrees")
    assert gamma.split() == ["gamma", f"{best.values['gamma']:.3f}", "+-", f"{best.errors['gamma']:.3f}"]
    assert crossing.split()[0] == "crossing"


def test_the_picture_has_data_and_model_over_the_residuals(best):
    upper, lower = best.plot(units="ms").figure.axes
    (seen,), (data, model) = best.data, upper.lines
    assert (upper.get_ylabel(), lower.get_xlabel()) == ("g2", "delay (ms)")
    np.testing.assert_allclose(data.get_xydata(), np.transpose([1e3 * seen.axis, seen.values]))
    np.testing.assert_allclose(model.get_xydata(), np.transpose([1e3 * seen.axis, best.predictions[0]]))
    np.testing.assert_allclose(lower.lines[0].get_ydata(), best.residuals[0])
    assert 0.5 < best.residuals[0].std() < 1.5


@pytest.mark.parametrize("suffix", [".npz", ".nc", "pickle"])
def test_a_fit_comes_back(best, suffix, tmp_path):
    if suffix == "pickle":
        again = pickle.loads(pickle.dumps(best))
    else:
        best.save(tmp_path / f"fit{suffix}")
        again = ps.load(tmp_path / f"fit{suffix}")
    assert (repr(again), again.values, again.errors) == (repr(best), best.values, best.errors)
    assert np.array_equal(again.covariance, best.covariance)
    assert np.array_equal(again.plot().lines[1].get_ydata(), best.predictions[0])
    with pytest.raises(ValueError, match="not saved or pickled"):
        again.interval("gamma")


def test_a_table_file(best, tmp_path):
    best.save(tmp_path / "fit.csv")
    table = np.genfromtxt(tmp_path / "fit.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert dict(zip(table["parameter"], table["errors"], strict=True)) == best.errors


def test_a_long_fit_shows_one_bar(tags, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "_someone_is_watching", lambda: True)
    ps.fit(lambda gamma: blinking(gamma, 0.05), tags, {"gamma": 2})
    shown = capsys.readouterr().err
    assert "fitting" in shown
    assert "likelihood" not in shown


def one_molecule(rate):
    return ps.fit(dark, record(dark(rate), 2e3), {"rate": 1})


def test_many_molecules_here_and_on_dask():
    distributed, rates = pytest.importorskip("distributed"), [0.5, 1.0, 2.0]
    here = ps.scan(one_molecule, rate=rates)
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp://"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        n_workers=1, threads_per_worker=2, scheduler_kwargs=scheduler, **options
    ) as client:
        there = ps.scan(one_molecule, rate=rates, executor=client)
    assert [each.values for each in there] == [each.values for each in here]
    table = ps.Dataset(there, rate=rates).to_xarray().sel(parameter="rate")
    assert (abs(table["values"] - rates) < 3.5 * table["errors"]).all()
