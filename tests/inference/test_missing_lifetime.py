"""The test for a lifetime that the model lacks, on histograms drawn in plain NumPy."""

import numpy as np
import pytest
from scipy import stats

import photonstats as ps
from photonstats.inference.fitting.missing_lifetime import FREE, ModelledDecay, missing_lifetime

PERIOD = 12.5
EDGES = PERIOD * np.linspace(0, 1, 121) ** 1.5


def shares(lifetime):
    """Of each bin, for a pulse at 2 in every period."""
    return np.diff(sum(stats.exponnorm.cdf(EDGES + k * PERIOD, lifetime / 0.1, 2, 0.1) for k in range(9)))


def chances(model, truth, count, noise=()):
    """For so many histograms of the `truth`. The lifetime, the height and the floor count as fitted."""
    random, errors, widths = np.random.default_rng(0), np.sqrt(model), np.diff(EDGES)
    fitted = np.column_stack([shares(3.001) - shares(2.999), shares(3), widths]) / errors[:, None]
    shared = np.reshape(noise, (-1, len(model))).T
    modes = np.hstack([FREE * np.linalg.qr(fitted)[0], shared / errors[:, None]])
    decay = ModelledDecay(EDGES, model / widths, widths > 0, errors / widths, model, PERIOD)
    drawn = (random.poisson(truth + shared @ random.normal(size=len(noise))) for _ in range(count))
    return np.array([missing_lifetime(decay, (each - model) / errors, modes, "It").chance for each in drawn])


@pytest.mark.parametrize(("photons", "noisy"), [(1000, False), (100_000, False), (100_000, True)])
def test_the_right_model_gets_a_small_chance_about_as_often_as_that_chance_says(photons, noisy):
    model = photons * (shares(3) + 0.002 * np.diff(EDGES))
    found = chances(model, model, 600, [0.01 * photons * (shares(0.5) - shares(3))] * noisy)
    assert 0.05 < np.mean(found < 0.1) < 0.13
    assert np.mean(found < 0.01) < 0.02


def test_it_is_nearly_as_sharp_as_if_the_second_lifetime_were_known():
    model = 30_000 * (shares(3) + 0.002 * np.diff(EDGES))
    excess, errors = 900 * (shares(0.4) - shares(3)), np.sqrt(model)
    fitted = np.column_stack([shares(3.001) - shares(2.999), shares(3), np.diff(EDGES)]) / errors[:, None]
    (gain,) = np.linalg.lstsq(fitted, excess / errors, rcond=None)[1]
    found = np.median(chances(model, model + excess, 100))
    assert 0.75 * gain < stats.chi2.isf(found, 1) < gain


def test_a_missing_lifetime_is_noticed_behind_a_counted_response():
    random, centres = np.random.default_rng(0), (np.arange(500) + 0.5) * 25e-12

    def histogram(delays):
        times = random.normal(2, 0.06, len(delays)) + random.exponential(0.05, len(delays)) + delays
        counts = np.histogram(times % PERIOD, 500, (0, PERIOD))[0] + random.poisson(1, 500)
        return ps.Measurement("decay_curve", centres, counts=counts, period=PERIOD * 1e-9)

    response = histogram(np.zeros(30_000))
    curve = histogram(random.exponential(random.choice([3, 1.5], 80_000, p=[0.8, 0.2])))
    with pytest.warns(UserWarning, match="The curve departs from the model as if that lacked a lifetime"):
        best = ps.fit(ps.setups.lifetimes(1, response=response), curve)
    assert stats.chi2.sf(best.deviance, best.degrees_of_freedom) > 0.01


def test_a_wrong_jitter_is_not_blamed_on_a_lifetime():
    random = np.random.default_rng(1)
    times = random.normal(2, 0.1, 200_000) + random.exponential(3, 200_000)
    counts = np.histogram(times % PERIOD, 250, (0, PERIOD))[0] + random.poisson(20, 250)
    curve = ps.Measurement("decay_curve", (np.arange(250) + 0.5) * 0.05, counts=counts, period=PERIOD)
    with pytest.warns(UserWarning, match="fits badly") as caught:
        ps.fit(ps.setups.lifetimes(1), curve, fixed={"delay": 2, "jitter": 0.2})
    assert "lacked a lifetime" not in str(caught[0].message)
