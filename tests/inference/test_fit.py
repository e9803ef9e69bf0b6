"""Fits to curves, against closed forms of the curves and of the errors."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy import optimize, special, stats

import photonstats as ps
from photonstats.inference.fitting.curve_data import CurveData
from photonstats.inference.fitting.parameters import Parameters
from photonstats.inference.fitting.problem import Problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ATOM = ps.models.two_level(gamma=1)
EDGES = np.linspace(-6, 6, 241)
DELAYS = (EDGES[1:] + EDGES[:-1]) / 2


def pumped_g2(rate, edges=EDGES):
    """1 - exp(-rate |t|), averaged over the bins."""
    return 1 - np.diff(np.sign(edges) * -np.expm1(-rate * abs(edges)) / rate) / np.diff(edges)


def driven_g2(gamma, rabi, delays=DELAYS):
    frequency, t = np.sqrt(rabi**2 - gamma**2 / 16), abs(delays)
    return 1 - np.exp(-0.75 * gamma * t) * (
        np.cos(frequency * t) + 0.75 * gamma / frequency * np.sin(frequency * t)
    )


def line(gamma, rabi, detuning):
    return gamma * rabi**2 / (gamma**2 + 4 * detuning**2 + 2 * rabi**2)


def poisson(means, seed=0):
    return np.random.default_rng(seed).poisson(means)


def pumped(gamma, pump=0.5):
    return ps.models.two_level(gamma=gamma), ps.Laser(pump=pump)


def driven(gamma, rabi):
    return ps.models.two_level(gamma=gamma), ps.Laser(rabi)


def dark(rate):
    return ATOM, ps.Laser(0), ps.Detector(background=rate)


def assert_finds(best, sigmas=3.5, **truth):
    assert best.converged
    for name, value in truth.items():
        assert abs(best.values[name] - value) < sigmas * best.errors[name] < 0.5 * abs(value), name


@pytest.mark.parametrize("exposure", [0.4, 500], ids=["mostly empty", "full"])
@pytest.mark.parametrize("known", [True, False], ids=["normalised", "free scale"])
def test_counts_get_the_poisson_maximum_with_its_deviance_and_error(exposure, known):
    counts = poisson(exposure * pumped_g2(1.5))

    def means(gamma):
        shape = pumped_g2(gamma + 0.5)
        return shape * (exposure if known else counts.sum() / shape.sum())

    def deviance(gamma):
        return 2 * (means(gamma) - counts + special.xlogy(counts, counts / means(gamma))).sum()

    gamma = optimize.minimize_scalar(deviance, bounds=(0.01, 9), options={"xatol": 1e-9}).x
    error = (((means(gamma + 1e-6) - means(gamma - 1e-6)) / 2e-6) ** 2 / means(gamma)).sum() ** -0.5
    seen = ps.Measurement("g2", DELAYS, counts=counts, edges=EDGES, exposure=exposure if known else None)
    with nullcontext() if exposure > 1 else pytest.warns(UserWarning, match="95% confidence"):
        best = ps.fit(pumped, seen, {"gamma": 3})
    assert best.values["gamma"] == pytest.approx(gamma, abs=0.02 * error)
    assert best.errors["gamma"] == pytest.approx(error, rel=0.01)
    assert best.deviance == pytest.approx(deviance(gamma), abs=1e-3)
    assert best.degrees_of_freedom == 239 - (not known)
    assert best.scales[0] == (
        None if known else pytest.approx(counts.sum() / pumped_g2(gamma + 0.5).sum(), rel=0.01)
    )


def test_a_line_shape_gets_the_least_squares_and_their_covariance():
    detunings = np.linspace(-5, 5, 41)
    values = line(1, 2, detunings - 0.3) + np.random.default_rng(1).normal(0, 0.01, 41)

    def setup(gamma, rabi, centre):
        return ps.models.two_level(gamma=gamma), ps.Laser(rabi, -centre)

    def closed(x, gamma, rabi, centre):
        return line(gamma, rabi, x - centre)

    for errors in np.full(41, 0.01), None:
        expected, covariance = optimize.curve_fit(
            closed, detunings, values, [1, 2, 0], errors, errors is not None
        )
        seen, start = (
            ps.Measurement("line_shape", detunings, values, errors),
            {"gamma": 0.4, "rabi": 5, "centre": 0},
        )
        if errors is None:
            with pytest.warns(UserWarning, match="taken from its scatter"):
                best = ps.fit(setup, seen, start)
        else:
            best = ps.fit(setup, seen, start)
        assert [*best.values.values()] == pytest.approx(expected, abs=3e-4)
        np.testing.assert_allclose(best.covariance, covariance, rtol=0.01, atol=1e-7)


def test_a_line_at_an_optical_frequency():
    axis = 2.4e15 + np.linspace(-5e8, 5e8, 41)
    seen = ps.Measurement("line_shape", axis, counts=poisson(1e-4 * line(1e8, 1e8, axis - 2.4e15 - 3e7)))
    best = ps.fit(
        lambda rabi, centre: (ps.models.two_level(gamma=1e8), ps.Laser(rabi, -centre)),
        seen,
        {"rabi": 2e8, "centre": 2.4e15},
    )
    assert_finds(best, rabi=1e8, centre=2.4e15 + 3e7)
    assert best.errors["centre"] < 1e6


def test_a_saturation_curve_scales_the_laser_with_the_power():
    powers = np.geomspace(1e-6, 1e-3, 12)
    pumps = 1e12 * powers
    seen = ps.Measurement("saturation", powers, 0.02 * 1e8 * pumps / (1e8 + pumps), errors=1e3)

    def setup(per_watt, efficiency, swept=1):
        return (
            ps.models.two_level(gamma=1e8),
            ps.Laser(pump=per_watt * swept),
            ps.Detector(efficiency=efficiency),
        )

    for each in setup, lambda **free: setup(**free, swept=powers):
        assert_finds(
            ps.fit(each, seen, {"per_watt": 3e11, "efficiency": 0.05}), 0.02, per_watt=1e12, efficiency=0.02
        )


def test_g2_at_five_powers_tells_the_lifetime_from_the_pump():
    powers = [0.2, 0.5, 1, 2, 4]
    curves = [
        ps.Measurement("g2", DELAYS, counts=poisson(300 * pumped_g2(1 + 0.7 * power), seed), edges=EDGES)
        for seed, power in enumerate(powers)
    ]
    best = ps.fit(
        lambda gamma, pump: [pumped(gamma, pump * p) for p in powers], curves, {"gamma": 3, "pump": 0.25}
    )
    assert_finds(best, gamma=1, pump=0.7)
    assert best.degrees_of_freedom == 5 * 239 - 2
    with pytest.warns(UserWarning, match="combination of gamma and pump undetermined") as caught:
        alone = ps.fit(pumped, curves[2], {"gamma": 3, "pump": 0.25})
    assert alone.undetermined == ("gamma", "pump")
    assert alone.errors == {"gamma": np.inf, "pump": np.inf}
    # Only their sum is determined.
    ratio = alone.values["pump"] / alone.values["gamma"]
    assert f"gamma rises by {min(ratio, 1):.2g}% and pump falls by {min(1 / ratio, 1):.2g}%" in str(
        caught[0].message
    )


def test_a_parameter_without_effect_leaves_the_others_their_errors():
    seen = ps.Measurement("g2", DELAYS, counts=poisson(300 * pumped_g2(1.5)), edges=EDGES)
    with pytest.warns(UserWarning, match="leave efficiency undetermined"):
        best = ps.fit(
            lambda gamma, efficiency: (*pumped(gamma), ps.Detector(efficiency=efficiency)),
            seen,
            {"gamma": 2, "efficiency": 0.1},
        )
    assert best.errors["gamma"] == pytest.approx(ps.fit(pumped, seen, {"gamma": 2}).errors["gamma"], rel=1e-2)
    assert "(undetermined)" in repr(best)
    assert best.interval("efficiency") == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize(("gamma", "rabi"), [(1 / 3, 4), (3, 4), (1 / 3, 36), (3, 36)])
def test_rabi_oscillations_from_starts_that_are_three_times_off(gamma, rabi):
    seen = ps.Measurement("g2", DELAYS, counts=poisson(100 * driven_g2(1, 12)), exposure=100)
    assert_finds(ps.fit(driven, seen, {"gamma": gamma, "rabi": rabi}), gamma=1, rabi=12)


def test_rates_ten_decades_apart():
    """The excited and the dark level relax with the roots of x^2 - total x + product."""
    gamma, pump, crossing, recovery = 1e10, 1e9, 20, 1
    total, product = (
        gamma + pump + crossing + recovery,
        pump * crossing + recovery * (gamma + pump + crossing),
    )
    fast = total / 2 + np.sqrt(total**2 / 4 - product)
    slow, delays = product / fast, np.geomspace(1e-12, 10, 80)
    bunching = (fast * slow / recovery - fast) / (fast - slow)
    values = 1 - (1 + bunching) * np.exp(-fast * delays) + bunching * np.exp(-slow * delays)
    best = ps.fit(
        lambda **rates: (ps.models.triplet(**rates), ps.Laser(pump=pump)),
        ps.Measurement("g2", delays, values, 0.01),
        {"gamma": 3e10, "crossing": 7, "recovery": 3},
    )
    assert_finds(best, 0.02, gamma=gamma, crossing=crossing, recovery=recovery)


def test_a_decay_curve_with_its_delay_and_jitter():
    edges = np.linspace(0, 25, 251)
    means = 1e5 * np.diff(stats.exponnorm.cdf(edges, 1 / (0.8 * 0.3), 3, 0.3)) + 5
    seen = ps.Measurement("decay_curve", edges[1:] - 0.05, counts=poisson(means), edges=edges)

    def setup(gamma, delay, jitter, background):
        laser = ps.Laser(np.pi * 1e6, envelope=ps.pulses.train(ps.pulses.square(1e-6), 25))
        return (
            ps.models.two_level(gamma=gamma),
            laser,
            ps.Detector(delay=delay, jitter=jitter, background=background),
        )

    best = ps.fit(setup, seen, {"gamma": 2, "delay": 2, "jitter": 0.8, "background": 2e-4})
    assert_finds(best, gamma=0.8, delay=3, jitter=0.3, background=5e-4)
    assert best.plot().get_yscale() == "log"


def test_the_distribution_of_dark_counts_gives_their_mean():
    """That holds only if the numbers that never came are counted too."""
    numbers = poisson(np.full(50, 3.0))
    counts = np.bincount(numbers)
    seen = ps.Measurement("distribution", np.arange(len(counts)), counts=counts, exposure=50, window=2)
    best = ps.fit(dark, seen, {"rate": 4})
    assert best.values["rate"] == pytest.approx(numbers.mean() / 2, rel=3e-3)
    assert best.errors["rate"] == pytest.approx((numbers.mean() / 50) ** 0.5 / 2, rel=0.02)


def test_waits_behind_a_dead_time():
    edges = np.linspace(0, 5, 26)
    counts = poisson(1e4 * np.diff(stats.expon.cdf(edges, 0.7, 1 / 1.3)))
    seen = ps.Measurement("waiting_time", edges[1:] - 0.1, counts=counts, edges=edges)
    best = ps.fit(
        lambda rate: (ATOM, ps.Laser(0), ps.Detector(background=rate, dead_time=0.7)), seen, {"rate": 3}
    )
    assert_finds(best, rate=1.3)


def test_repeating_correlated_points_does_not_shrink_the_error():
    """Q = 2 (gamma pump / k^2) ((1 - exp(-k t)) / (k t) - 1), with k = gamma + pump."""
    scatter = np.random.default_rng(2).normal(0, 0.08, (64, 1))

    def error(copies, **details):
        windows = np.linspace(20, 20.001, copies)
        values = 2 * 0.5 / 1.5**2 * (-np.expm1(-1.5 * windows) / (1.5 * windows) - 1)
        details = {name: values + each for name, each in details.items()}
        return ps.fit(
            pumped, ps.Measurement("mandel_q", windows, values, 0.01, **details), {"gamma": 1.5}
        ).errors

    assert error(30, replicates=scatter) == pytest.approx(error(1, replicates=scatter), rel=1e-2)
    with pytest.warns(UserWarning, match="upper limits"):
        assert error(30) == pytest.approx(error(1), rel=1e-2)


def test_profile_intervals_are_those_of_the_poisson_likelihood():
    best = ps.fit(dark, ps.Measurement("line_shape", [0], counts=[3], exposure=1), {"rate": 8})

    def excess(rate, rise):
        return 2 * (rate - 3 + 3 * np.log(3 / rate)) - rise

    for level in 0.6827, 0.95:
        ends = [optimize.brentq(excess, 3, end, (stats.chi2.ppf(level, 1),)) for end in (1e-3, 30)]
        assert best.interval("rate", level) == pytest.approx(ends, rel=2e-3)


def test_a_profile_fits_the_other_parameters_again():
    seen = ps.Measurement("line_shape", DELAYS, line(1, 2, DELAYS) / 2, errors=1e-3)
    best = ps.fit(
        lambda rabi, efficiency: (*driven(1, rabi), ps.Detector(efficiency=efficiency)),
        seen,
        {"rabi": 1, "efficiency": 0.3},
    )
    assert abs(best.covariance[0, 1]) > 0.6 * best.errors["rabi"] * best.errors["efficiency"]
    assert np.diff(best.interval("rabi")) / 2 == pytest.approx(best.errors["rabi"], rel=0.01)


@pytest.mark.parametrize(
    ("start", "bounds", "value"), [(1, None, 0), (0, None, 0), (1, (0.5, 2), 0.5), (0.5, (0.5, None), 0.5)]
)
def test_a_lower_bound(start, bounds, value):
    seen = ps.Measurement("line_shape", [0, 1], [-0.05, -0.05], errors=1)
    with pytest.warns(UserWarning, match="rate sits on its lower bound"):
        best = ps.fit(dark, seen, {"rate": start}, bounds=bounds and {"rate": bounds})
    assert best.values["rate"] == pytest.approx(value, abs=2e-3)
    assert best.interval("rate")[0] == pytest.approx(value, abs=2e-3)


def test_a_limit_of_the_model_acts_as_a_bound():
    seen = ps.Measurement("line_shape", DELAYS, 1.002 * line(1, 2, DELAYS), errors=1e-2)
    with pytest.warns(UserWarning, match="efficiency sits on its upper bound"):
        best = ps.fit(
            lambda rabi, efficiency: (*driven(1, rabi), ps.Detector(efficiency=efficiency)),
            seen,
            {"rabi": 0.7, "efficiency": 0.4},
        )
    assert best.values == pytest.approx({"rabi": 2, "efficiency": 1}, rel=5e-3)


def test_a_misfit_in_a_few_of_thousands_of_bins_is_noticed():
    edges = np.linspace(-100, 100, 4001)
    means = 50 * pumped_g2(1.5, edges)
    means[2500:2530] *= 1.22
    with pytest.warns(UserWarning, match="fits badly"):
        best = ps.fit(
            pumped, ps.Measurement("g2", edges[1:] - 0.025, counts=poisson(means), edges=edges), {"gamma": 2}
        )
    assert stats.chi2.sf(best.deviance, best.degrees_of_freedom) > 0.01


def test_a_fit_that_cannot_converge_says_so():
    def rough(gamma):
        return driven(gamma if gamma > 0.8 else 100, 1)

    # The way down ends at a cliff.
    seen = ps.Measurement("line_shape", [1, 2], line(0.55, 1, np.array([1, 2])), errors=1e-5)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not ps.fit(rough, seen, {"gamma": 1}).converged


def test_only_the_warnings_of_the_best_model_are_given():
    def setup(huang_rhys):
        molecule = ps.models.vibronic(
            gamma=1, frequency=100, huang_rhys=huang_rhys, relaxation=10, kT=0, levels=2, secular_bath=True
        )
        return molecule, ps.Laser(1)

    assert not ps.fit(
        setup, ps.Measurement("line_shape", [0], [0.33], errors=1e-3), {"huang_rhys": 0.3}
    ).notes
    with pytest.warns(ps.ValidityWarning, match="basis is too small") as caught:
        ps.fit(setup, ps.Measurement("line_shape", [0], [0.2], errors=1e-3), {"huang_rhys": 0.3})
    assert len(caught) == 1


SEEN = ps.Measurement("g2", [0, 1, 2], counts=[0, 5, 9])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"setup": pumped(1)}, TypeError, "setup must be callable"),
        ({"setup": lambda gamma: None}, TypeError, "setup must return"),
        ({"setup": lambda gamma: (1, 2)}, TypeError, "setup must return"),
        ({"setup": lambda gamma: [pumped(gamma)] * 2}, TypeError, "each of the 1 data sets"),
        ({"setup": lambda gamma: (ATOM, ps.Laser([1, 2]))}, TypeError, "one setting"),
        ({"data": []}, ValueError, "data must hold"),
        ({"data": np.ones(3)}, TypeError, "data must be of type"),
        ({"data": ps.Measurement("trace", [1], [1])}, ValueError, "curve that a model predicts"),
        ({"data": ps.Measurement("g2", [1], counts=[0])}, ValueError, "something to fit"),
        ({"data": ps.Measurement("g2", [1], [1], 0)}, ValueError, "errors must be positive"),
        ({"data": ps.Measurement("distribution", [0], [1])}, ValueError, "window="),
        ({"data": ps.TimeTags([], tick=1, duration=5)}, ValueError, "must hold photons"),
        ({"start": [1]}, TypeError, "start must be a dictionary"),
        ({"start": {}}, ValueError, "start must name"),
        ({"start": {"gamma": np.nan}}, ValueError, "must be finite"),
        ({"start": {"gamma": -1}}, ValueError, "gamma must be"),
        ({"bounds": {"gama": (0, 1)}}, ValueError, "did you mean 'gamma'"),
        ({"bounds": {"gamma": (2, 3)}}, ValueError, "holds the start"),
        ({"bounds": {"gamma": (0, 1, 2)}}, ValueError, r"\(low, high\)"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        ps.fit(**{"setup": pumped, "data": SEEN, "start": {"gamma": 1}} | changes)


def test_a_histogram_without_edges_has_the_bins_that_its_axis_implies():
    edges = np.linspace(-6, 6, 14)
    seen = ps.Measurement("g2", edges[1:] - 6 / 13, counts=np.rint(1e8 * pumped_g2(1.5, edges)))
    assert ps.fit(pumped, seen, {"gamma": 3}).values["gamma"] == pytest.approx(1, rel=1e-4)


def test_a_noise_spectrum_is_averaged_over_its_bands():
    """S = I (1 - 2 gamma pump / (k^2 + w^2)), with k = gamma + pump and I = gamma pump / k."""
    edges = np.linspace(0, 8, 9)
    values = (1 - np.diff(np.arctan(edges / 1.5)) / 1.5) / 3
    seen = ps.Measurement("noise_spectrum", edges[1:] - 0.5, values, 1e-4, edges=edges)
    best = ps.fit(pumped, seen, {"gamma": 3})
    assert best.values["gamma"] == pytest.approx(1, rel=1e-4)
    assert best.deviance < 1e-3


def test_of_several_lasers_one_must_be_swept():
    """Two lasers of one frequency act as one with the sum of their Rabi frequencies."""
    seen = ps.Measurement("line_shape", DELAYS, line(1, 2, DELAYS), errors=1e-3)
    best = ps.fit(lambda rabi: (ATOM, [ps.Laser(0.5, DELAYS), ps.Laser(rabi, DELAYS)]), seen, {"rabi": 1})
    assert best.values["rabi"] == pytest.approx(1.5, rel=1e-4)
    with pytest.raises(TypeError, match="which of its lasers the line_shape scans"):
        ps.fit(lambda rabi: (ATOM, [ps.Laser(0.5), ps.Laser(rabi)]), seen, {"rabi": 1})


@pytest.mark.parametrize(("moved", "evaluations"), [("background", 1), ("efficiency", 4)])
def test_old_slopes_serve_after_a_long_move_only_if_they_are_still_true(moved, evaluations):
    """The curve is linear in both, so the move itself cannot show that one changes other slopes."""
    powers, start = np.geomspace(0.1, 10, 20), {"efficiency": 0.5, "gamma": 1.0, "background": 0.1}

    def setup(efficiency, gamma, background):
        return *pumped(gamma, 1), ps.Detector(efficiency=efficiency, background=background)

    curve = ps.Measurement("saturation", powers, 0.5 * powers / (1 + powers) + 0.1, 1)
    parameters, free = Parameters(start, {}, {}), np.ones(3, bool)
    problem, values = Problem(setup, [CurveData(curve)], parameters), start | {moved: 1.3 * start[moved]}
    problem.local(problem.first(), free)
    point, before = problem.at(parameters.at(values)), problem.evaluations
    (root,), share = problem.local(point, free).roots, powers / (1 + powers)
    expected = np.column_stack([share, values["efficiency"] * share**2, np.ones(20)])
    np.testing.assert_allclose(root / parameters.slopes(point.u), expected, rtol=1e-5)
    assert problem.evaluations - before == evaluations
