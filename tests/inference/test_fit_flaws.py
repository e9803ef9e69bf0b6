"""Fits to curves with the flaws of real ones. The library's models made none of these data."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from inference import made_up, wrong_model_study
from inference.made_up import NS, PERIOD, pulsed_model
from scipy import optimize, stats

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EDGES = np.linspace(0, PERIOD, 251)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def pull(best, name, truth):
    return (best.values[name] - truth) / best.errors[name]


def decay(lifetime, jitter, edges=EDGES):
    """The share of each bin, for a pulse at 2 ns in every period."""
    cumulative = (
        stats.exponnorm.cdf(edges + k * PERIOD, lifetime / jitter, 2 * NS, jitter) for k in range(9)
    )
    return np.diff(sum(cumulative))


def histogram(counts, centres=CENTRES, **details):
    return ps.Measurement("decay_curve", centres, counts=counts, **details)


def blinking_curve(fast_share):
    """It is on for half of the time in the long run, but switches only a dozen times in this record."""
    random = np.random.default_rng(3)
    times = made_up.flashes(random, 160_000, 4.0, [2.5 * NS, 0.5 * NS], [1 - fast_share, fast_share])
    times = made_up.thinned(random, times, made_up.telegraph(random, 4.0, [0.3, 0.3])(times))
    times = made_up.blurred(random, made_up.with_dark_counts(random, times, 8000, 4.0), 0.1 * NS, 2 * NS)
    with warnings.catch_warnings(action="ignore"):
        return made_up.tagged([times], 4.0, PERIOD).decay_curve(np.linspace(0, PERIOD, 101))


def one_lifetime(**values):
    return pulsed_model(**values, jitter=0.1 * NS, delay=2 * NS)


BLINKING_START = {"lifetime": 2 * NS, "efficiency": 0.3, "background": 5000}


def test_blinking_does_not_spoil_the_right_decay():
    best = ps.fit(one_lifetime, blinking_curve(0), BLINKING_START)
    assert best.p_value > 0.01
    assert abs(pull(best, "lifetime", 2.5 * NS)) < 3
    assert 0.7 < best.residuals[0].std() < 1.3


def test_blinking_excuses_a_total_that_is_off_but_no_more():
    curve, efficiency = blinking_curve(0), made_up.efficiency_for(80_000, 4.0)
    # This record was brighter or dimmer than the mean by many times its shot noise.
    assert abs(curve.counts.sum() - 112_000) > 10 * 112_000**0.5
    assert ps.fit(one_lifetime, curve, BLINKING_START, fixed={"efficiency": efficiency}).p_value > 1e-3


def test_blinking_does_not_excuse_a_wrong_decay():
    with pytest.warns(UserWarning, match="fits badly.* the model where the time after the sync is"):
        best = ps.fit(one_lifetime, blinking_curve(0.1), BLINKING_START)
    # The deviance that is printed rejects the model too. The p-value is that of the sharper of two tests.
    assert best.p_value < 3 * stats.chi2.sf(best.deviance, best.degrees_of_freedom) < 1e-20
    assert abs(best.residuals[0]).max() > 4


def test_the_title_says_what_nearly_empty_bins_give():
    def dark(rate):
        return ps.models.two_level(gamma=1), ps.Laser(0), ps.Detector(background=rate)

    counts = np.random.default_rng(0).poisson(np.full(3000, 0.2))
    best = ps.fit(dark, ps.Measurement("line_shape", np.arange(3000), counts=counts, exposure=1), {"rate": 1})
    n, mean = np.arange(1, 20), counts.mean()
    expected = 2999 * 2 * stats.poisson.pmf(n, mean) @ (n * np.log(n / mean))
    assert f"where bins this empty give {expected:.0f} +- " in repr(best)


def behind(response, counts, centres=CENTRES):
    start = {"lifetime": 0.4 * NS, "background": 400, "delay": -0.01 * NS}
    return ps.fit(
        lambda **free: pulsed_model(**free, efficiency=1, jitter=response), histogram(counts, centres), start
    )


def test_a_response_that_was_counted_in_coarse_bins_does_not_shorten_the_lifetime():
    edges = np.arange(0, PERIOD, 0.08 * NS)
    centres = edges[1:] - 0.04 * NS
    response = histogram(np.rint(1e10 * np.diff(stats.norm.cdf(edges, 2 * NS, 0.07 * NS))), centres)
    best = behind(response, np.rint(1e6 * decay(0.25 * NS, 0.07 * NS, edges) + 10), centres)
    assert abs(pull(best, "lifetime", 0.25 * NS)) < 0.5


def test_the_error_holds_the_shot_noise_of_the_response():
    """Against the scatter of plain fits by reconvolution, each with a new response and a new decay."""
    random, means = np.random.default_rng(1), 4e5 * decay(0.3 * NS, 0.12 * NS) + 10
    pulse = 5000 * np.diff(stats.norm.cdf(EDGES, 2 * NS, 0.12 * NS))
    frequencies = 2j * np.pi * np.fft.rfftfreq(250, 0.05)

    def reconvolved(response, counts):
        def residuals(x):
            spectrum = np.fft.rfft(response) * np.exp(-frequencies * x[1]) / (1 + frequencies * x[0])
            model = (x[2] * np.fft.irfft(spectrum) + x[3]).clip(1e-3)
            return np.sign(counts - model) * np.sqrt(
                2 * abs(model - counts + counts * np.log(counts.clip(1e-9) / model))
            )

        return optimize.least_squares(residuals, [0.3, 0, 80, 10], method="lm").x[:2]

    scatter = np.std([reconvolved(random.poisson(pulse), random.poisson(means)) for _ in range(150)], axis=0)
    best = behind(histogram(random.poisson(pulse)), random.poisson(means))
    assert [best.errors["lifetime"] / NS, best.errors["delay"] / NS] == pytest.approx(scatter, rel=0.2)
    # The decay's own noise would give less than half of that.
    assert best.errors["lifetime"] > 2 * 0.3 * NS / 4e5**0.5
    assert best.p_value > 0.01


def test_a_noisy_response_does_not_excuse_a_missing_lifetime():
    random = np.random.default_rng(2)
    response = histogram(random.poisson(5000 * np.diff(stats.norm.cdf(EDGES, 2 * NS, 0.12 * NS))))
    means = 4e5 * (0.95 * decay(0.3 * NS, 0.12 * NS) + 0.05 * decay(0.8 * NS, 0.12 * NS)) + 10
    with pytest.warns(UserWarning, match="fits badly"):
        behind(response, random.poisson(means))


def test_one_response_behind_two_curves_is_one_source_of_noise():
    """The delay is known only as well as the response's mean time, however many curves share it."""
    response = histogram(np.rint(2000 * np.diff(stats.norm.cdf(EDGES, 2 * NS, 0.12 * NS))))
    curve = histogram(np.rint(1e6 * decay(0.3 * NS, 0.12 * NS) + 3e4))

    def error(curves):
        def setup(delay):
            return pulsed_model(
                0.3 * NS, 1, 3e4 * 250 / 1e6 * made_up.EXCITED / PERIOD, jitter=response, delay=delay
            )

        return ps.fit(setup, curves, {"delay": -0.01 * NS}).errors["delay"]

    assert error([curve] * 2) == pytest.approx(error(curve), rel=0.03)
    assert error(curve) == pytest.approx(0.12 * NS / 2000**0.5, rel=0.2)


def test_padding_is_left_out_of_a_curve_and_of_its_response_with_one_warning():
    random, centres = np.random.default_rng(4), 0.05 * NS * (np.arange(400) + 0.5)
    counts = random.poisson(2e5 * decay(3 * NS, 0.1 * NS) + 50)
    pulse = random.poisson(1e6 * np.diff(stats.norm.cdf(EDGES, 2 * NS, 0.1 * NS)) + 8)
    response = histogram(np.pad(pulse, (0, 150)), centres)
    with pytest.warns(UserWarning, match="histogram is padded with zeros.* 151 bins.*response's") as caught:
        best = behind(response, np.pad(counts, (0, 150)), centres)
    assert len(caught) == 1
    assert abs(pull(best, "lifetime", 3 * NS)) < 3
    assert best.p_value > 0.01


def test_a_shared_dead_time_is_noted_in_the_fits_that_it_spoils():
    random = np.random.default_rng(5)
    light = made_up.split(random, made_up.with_dark_counts(random, [], 2e6, 0.03))
    tags = made_up.tagged(made_up.behind_router(light, 40 * NS), 0.03)

    def notes(data):
        with warnings.catch_warnings(action="ignore"):
            data = data()
            return " ".join(
                ps.fit(
                    lambda gamma: (
                        ps.models.two_level(gamma=gamma),
                        ps.Laser(pump=2e6),
                        [ps.Detector(efficiency=0.5)] * 2,
                    ),
                    data,
                    {"gamma": 3e7},
                ).notes
            )

    assert "share a dead time of 4e-08 s" in notes(lambda: tags.g2(np.linspace(-200, 200, 41) * NS))
    assert "share a dead time of 4e-08 s" in notes(lambda: tags.mandel_q(np.array([100, 300, 1000]) * NS))
    assert "share a dead time" not in notes(lambda: tags.g2(np.linspace(90, 400, 32) * NS))


def test_a_rate_that_is_bounded_on_one_side_gets_its_limit():
    """Far below saturation, a curve sets only a lower limit on the decay rate."""
    powers = np.linspace(1, 10, 10)
    values = 1e3 * powers / (1 + powers / 400)

    def profile(gamma):
        shape = powers / (1 + powers / gamma)
        return ((values - shape * (shape @ values) / (shape @ shape)) ** 2).sum() / 100**2

    def setup(gamma, efficiency):
        return ps.models.two_level(gamma=1e6 * gamma), ps.Laser(pump=1e6), ps.Detector(efficiency=efficiency)

    limit = optimize.brentq(lambda gamma: profile(gamma) - stats.chi2.ppf(0.95, 1), 10, 400)
    with pytest.warns(UserWarning, match="bound gamma on one side only: it lies above") as caught:
        best = ps.fit(
            setup, ps.Measurement("saturation", powers, values, 100), {"gamma": 100, "efficiency": 2e-3}
        )
    assert float(str(caught[0].message).split("above ")[1].split()[0]) == pytest.approx(limit, rel=0.05)
    assert best.interval("gamma", 0.95) == pytest.approx((limit, np.inf), rel=3e-3)
    assert best.undetermined == ("gamma",)
    assert repr(best).splitlines()[1].split()[:2] == ["gamma", "above"]


def test_the_picture_of_a_decay_is_logarithmic_and_shows_the_points_that_misfit():
    counts = np.rint(1e5 * decay(8 * NS, 0.1 * NS))
    counts[41], counts[200] = 20 * counts.max(), 2
    with pytest.warns(UserWarning, match="fits badly"):
        best = ps.fit(
            lambda lifetime: one_lifetime(lifetime=lifetime, efficiency=1),
            histogram(counts),
            {"lifetime": 5 * NS},
        )
    upper, lower = best.plot().figure.axes
    assert upper.get_yscale() == "log"
    assert upper.get_ylim()[0] < 2 < counts.max() < upper.get_ylim()[1]
    assert lower.get_ylim()[0] < best.residuals[0].min() < best.residuals[0].max() < lower.get_ylim()[1]


def test_a_small_smooth_misfit_in_thousands_of_bins_is_noticed():
    edges = np.linspace(0, PERIOD, 2001)
    means = 8e4 * (0.8 * decay(3 * NS, 0.1 * NS, edges) + 0.2 * decay(1.5 * NS, 0.1 * NS, edges)) + 5
    curve = histogram(np.random.default_rng(0).poisson(means), edges[1:] - edges[1] / 2)
    with pytest.warns(UserWarning, match="fits badly"):
        best = ps.fit(one_lifetime, curve, {"lifetime": 2 * NS, "background": 5000}, fixed={"efficiency": 1})
    assert stats.chi2.sf(best.deviance, best.degrees_of_freedom) > 0.01
    assert "but a part of the data misfits" in repr(best)


def test_blocks_that_agree_by_chance_do_not_hide_the_shot_noise():
    """A drift leaves this record eight blocks, whose scatter would give a third of the true error."""
    tags, bench = (
        wrong_model_study.FLAWS["drift"].record(np.random.default_rng(77000), 0.3),
        wrong_model_study.STEADY,
    )
    with warnings.catch_warnings(action="ignore"):
        curve = bench.curve(tags)
        best = ps.fit(bench.setup, curve, bench.start, fixed={"efficiency": 0.05})
    assert abs(pull(best, "gamma", 1e8)) < 3
