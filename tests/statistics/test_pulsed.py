"""Single pulses, against published values, closed forms and a plain integration."""

import numpy as np
import plain
import pytest
import strategies
from hypothesis import given, settings
from laboratory import assert_close, paper_model, pulsed_series, quadrature, traces, train_rates
from scipy import linalg, special

import photonstats as ps

ATOM, SMOOTH = ps.models.two_level(gamma=1), 1e-8
SAMPLES = [0.3, 0.8, 1.5, 2, 3.1]
# Each envelope, with the times at which an integration must stop and look.
PULSES = {
    "square": (ps.pulses.square(1.3, start=0.4), [0.4, 0.4 + 1.3]),
    "gaussian": (ps.pulses.gaussian(0.3, 1.9), [1.9]),
    "gaussian cut at zero": (ps.pulses.gaussian(0.7, 0.5), []),
    "sampled": (ps.pulses.sampled(SAMPLES, [0.2, 1, 1, -0.7, 0.4]), SAMPLES),
}
# Collocation steps are solved directly for the first, and by iteration for the second.
EMITTERS = {
    "four levels": strategies.random_emitter(1),
    "five levels": strategies.random_emitter(2, 2, 2, 1),
}


@pytest.fixture(params=["as chosen", "collocation"])
def either_method(request, monkeypatch):
    """Short pulses take Taylor steps, so collocation is tried on them by force."""
    if request.param == "collocation":
        monkeypatch.setattr("photonstats._solvers.transient.choice._RADAU_STEPS", 0)


def gaussian_pulse(sigma, center, *, area=np.pi, detuning=0.0):
    return ps.Laser(area / (sigma * np.sqrt(2 * np.pi)), detuning, ps.pulses.gaussian(sigma, center))


@pytest.mark.parametrize(
    ("laser", "expected"),
    [
        (ps.Laser(np.pi, envelope=ps.pulses.square(1)), [0.01991494, 0.88761037, 0.09100575]),
        (gaussian_pulse(1, 8), [0.13147675, 0.72760961, 0.13503081]),
    ],
)
def test_the_pi_pulses_of_zpgenerator(laser, expected):
    """The values are from ZPGenerator's source-quality tests, and are good to about 3e-6."""
    listed = ps.distribution(ATOM, laser, 60, max_count=2).probabilities
    np.testing.assert_allclose(listed, expected, rtol=0, atol=3e-6)


@pytest.mark.parametrize("emitter", EMITTERS.values(), ids=EMITTERS)
@pytest.mark.parametrize(("envelope", "corners"), PULSES.values(), ids=PULSES)
@pytest.mark.usefixtures("either_method")
def test_every_question_matches_a_plain_integration(emitter, envelope, corners):
    laser, times, s = ps.Laser(4, 0.8, envelope), [5, 1, 0, 2.2], 0.3 - 0.6j
    state = strategies.random_state(0, emitter.size)
    series = pulsed_series(emitter, laser, state, times, corners, terms=4)
    counts = ps.moments(emitter, laser, times, order=3, initial=state)
    # On a pulse's first flank, errors are relative to the pulse as a whole.
    assert_close(counts.factorial_moments, traces(series)[:, 1:].real * [1, 2, 6], SMOOTH, floor=1e-6)
    rates = [
        plain.unstacked(plain.counting(emitter) @ plain.stacked(each)).trace().real for each in series[:, 0]
    ]
    assert_close(counts.rate, rates, SMOOTH)
    assert_close(ps.density_matrix(emitter, laser, times, initial=state), series[:, 0], SMOOTH, floor=0.01)
    expected = traces(pulsed_series(emitter, laser, state, times, corners, s=0, terms=4)).real
    assert_close(
        ps.distribution(emitter, laser, times, max_count=3, initial=state).probabilities,
        expected,
        SMOOTH,
        floor=1e-6,
    )
    expected = traces(pulsed_series(emitter, laser, state, times, corners, s=s))[:, 0]
    assert_close(ps.generating_function(emitter, laser, times, s, initial=state).values, expected, SMOOTH)


@pytest.mark.parametrize(
    ("area", "detuning", "sigma"), [(1e-4, 0, 1), (60, 0, 0.1), (30, 40, 0.5), (200, 1, 12)]
)
@pytest.mark.usefixtures("either_method")
def test_faint_strong_detuned_and_long_pulses(area, detuning, sigma):
    laser, time = gaussian_pulse(sigma, 7 * sigma, area=area, detuning=detuning), 14 * sigma + 3
    # The integration has an absolute tolerance, so a faint signal is scaled up.
    small = min(area, 1) ** 4
    series = pulsed_series(ATOM, laser, np.diag([1, 0]) / small, [time], [7 * sigma], terms=3) * small
    expected = traces(series)[0, 1:].real * [1, 2]
    assert_close(ps.moments(ATOM, laser, time).factorial_moments, expected, SMOOTH)
    listed = ps.distribution(ATOM, laser, time).probabilities
    assert_close([listed.sum(), listed @ np.arange(len(listed))], [1, expected[0]], SMOOTH)


@pytest.mark.parametrize("order", [2, 8])
def test_a_slow_pulse_of_many_photons_follows_the_stationary_rates(order):
    sigma, (places, weights) = 1e13, quadrature(np.linspace(-8, 8, 33), 16)
    rates = plain.stationary_rates(ATOM, np.exp(-(places**2) / 2), 0.3, order)
    counts = ps.moments(ATOM, ps.Laser(1, 0.3, ps.pulses.gaussian(sigma, 8 * sigma)), 20 * sigma, order=order)
    assert_close(counts.cumulants, sigma * plain.ordinary_from_factorial(weights @ rates), SMOOTH)


@pytest.mark.usefixtures("either_method")
def test_moments_keep_their_digits_from_the_first_photon_to_the_twentieth():
    laser, times = ps.Laser(2, 0, ps.pulses.sampled([0, 60], [1, 0.5])), [0.3, 5, 20, 60]
    series = pulsed_series(ATOM, laser, np.diag([1e8, 0]), times, terms=5) / 1e8
    expected = traces(series)[:, 1:].real * [1, 2, 6, 24]
    assert_close(ps.moments(ATOM, laser, times, order=4).factorial_moments, expected, SMOOTH)


@pytest.mark.usefixtures("either_method")
def test_high_cumulants_of_a_bright_pulse_do_not_cancel():
    """Background alone is Poisson, and its eighth moment is 1e16 times its eighth cumulant."""
    detector = ps.Detector(efficiency=0, background=10)
    counts = ps.moments(ATOM, gaussian_pulse(1, 9), 18, detector, order=8)
    assert_close(counts.cumulants, np.full(8, 180.0), SMOOTH)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("time", [1e-60, 1e-20])
def test_the_first_instant_of_a_pulse_is_that_of_a_constant_laser(time):
    mean = ps.moments(ATOM, ps.Laser(2, 0, ps.pulses.gaussian(1, 1)), time).mean
    assert_close(mean, np.exp(-1) * time**3 / 3, SMOOTH)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("height", [1e-12, 1e12])
def test_samples_need_not_be_of_order_one(height):
    laser = ps.Laser(7 / height, 0, ps.pulses.sampled([0, 1, 3], [0, height, 0]))
    state = ps.density_matrix(ps.models.two_level(gamma=1e-14), laser, 3)
    assert_close(state[1, 1].real, np.sin(7 * 1.5 / 2) ** 2, SMOOTH)


def test_a_pulse_taken_in_many_calls_of_the_kernel(monkeypatch):
    monkeypatch.setattr("photonstats._solvers.transient.methods.taylor.OPERATIONS_BETWEEN_CHECKPOINTS", 1)
    times = np.linspace(6, 18, 49)
    states = ps.density_matrix(ps.models.two_level(gamma=1e-14), gaussian_pulse(1, 9, area=2), times)
    assert_close(states[:, 1, 1].real, np.sin(special.ndtr(times - 9)) ** 2, SMOOTH)


@pytest.mark.usefixtures("either_method")
def test_the_ringing_after_a_sudden_start_is_followed():
    laser, times = ps.Laser(3, 150, ps.pulses.gaussian(0.3, 0.4)), [0.5, 1.5]
    series = pulsed_series(ATOM, laser, np.diag([1, 0]), times, terms=2)
    counts = ps.moments(ATOM, laser, times)
    assert_close([counts.rate, counts.mean], [series[:, 0, 1, 1].real, traces(series)[:, 1].real], SMOOTH)


def test_ringing_too_fast_to_follow_is_refused(monkeypatch):
    monkeypatch.setattr("photonstats._solvers.transient.methods.radau._MAX_WORK", 2000)
    with pytest.raises(ps.ConvergenceError, match="Start it gently"):
        ps.density_matrix(ATOM, gaussian_pulse(1, 8, detuning=1e8), 8, initial=np.sqrt([0.5, 0.5]))


@pytest.mark.usefixtures("either_method")
def test_without_decay_the_population_follows_the_area():
    times = np.linspace(5, 14, 28)
    states = ps.density_matrix(ps.models.two_level(gamma=1e-14), gaussian_pulse(1, 9, area=7 * np.pi), times)
    assert_close(states[:, 1, 1].real, np.sin(3.5 * np.pi * special.ndtr(times - 9)) ** 2, SMOOTH, floor=1e-4)


@pytest.mark.parametrize("start", [0, 100, 1e12])
def test_no_square_pulse_is_stepped_over(start):
    laser = ps.Laser(10 * np.pi, envelope=ps.pulses.square(0.1, start))
    assert_close(ps.distribution(ATOM, laser, start + 1e3, max_count=1).probabilities[1], 0.987634035)


@pytest.mark.parametrize("center", [100, 1e12])
@pytest.mark.usefixtures("either_method")
def test_no_gaussian_pulse_is_stepped_over(center):
    series = pulsed_series(ATOM, gaussian_pulse(1e-6, 1e-5), np.diag([1, 0]), [2e-5], [1e-5], s=0, terms=3)[
        0
    ].real
    # Afterwards, whatever is excited gives one more photon.
    expected = series[:, 0, 0] + np.append(0, series[:-1, 1, 1])
    listed = ps.distribution(ATOM, gaussian_pulse(1e-6, center), 2 * center, max_count=2).probabilities
    assert_close(listed[1:], expected[1:], SMOOTH)


@pytest.mark.parametrize(
    "envelope",
    [
        ps.pulses.square(50),
        ps.pulses.sampled([-1, 3, 50], [1, 1, 1]),
        ps.pulses.train(ps.pulses.square(0.7), 0.7),
    ],
)
@settings(max_examples=8)
@given(emitter=strategies.emitters(largest=2), laser=strategies.lasers, time=strategies.times)
def test_a_constant_envelope_equals_none(envelope, emitter, laser, time):
    pulsed = ps.Laser(laser.rabi, laser.detuning, envelope)
    with_envelope, without = (
        ps.moments(emitter, each, time, order=3, initial="steady") for each in (pulsed, laser)
    )
    assert_close(with_envelope.factorial_moments, without.factorial_moments)


def test_a_pulse_starts_from_the_thermal_state():
    emitter, (envelope, corners) = strategies.random_emitter(4), PULSES["gaussian"]
    laser, thermal = ps.Laser(3, 0, envelope), plain.stationary_state(plain.liouvillian(emitter))
    expected = pulsed_series(emitter, laser, thermal, [0, 3], corners)[:, 0]
    assert_close(ps.density_matrix(emitter, laser, [0, 3]), expected, SMOOTH, floor=0.01)


@pytest.mark.parametrize("unit", [1e-24, 1e15])
@pytest.mark.usefixtures("either_method")
def test_a_change_of_unit_changes_nothing(unit):
    scaled = ps.distribution(
        ps.models.two_level(gamma=unit), gaussian_pulse(1 / unit, 8 / unit), 30 / unit, max_count=3
    )
    expected = pulsed_series(ATOM, gaussian_pulse(1, 8), np.diag([1, 0]), [30], [8], s=0, terms=4)
    assert_close(scaled.probabilities, traces(expected)[0].real, SMOOTH)


def test_pulse_areas_and_detunings_are_swept():
    rabis, detunings, (envelope, corners) = [1, 5], [0, 2, -1], PULSES["gaussian"]
    lasers = [ps.Laser(rabi, detuning, envelope) for rabi in rabis for detuning in detunings]
    expected = [
        traces(pulsed_series(ATOM, each, np.diag([1, 0]), [4], corners, terms=2))[0, 1].real
        for each in lasers
    ]
    swept = ps.moments(ATOM, ps.Laser(np.c_[rabis], detunings, envelope), 4)
    assert_close(swept.mean, np.reshape(expected, (2, 3)), SMOOTH)


def test_a_single_pulse_has_no_long_time_rates():
    for question in (ps.steady_state, ps.density_matrix):
        with pytest.raises(ValueError, match="single pulse"):
            question(ATOM, gaussian_pulse(1, 8))


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
@pytest.mark.parametrize(
    ("name", "levels", "sigma", "quanta"), [("fig7", 3, 1e-12, 1), ("fig9-solid", 6, 1e-13, 0)]
)
@pytest.mark.usefixtures("either_method")
def test_ultrashort_pulses_on_the_vibronic_molecule(name, levels, sigma, quanta):
    molecule, time = paper_model(name, levels=levels), 8 * sigma
    laser = gaussian_pulse(sigma, 6 * sigma, area=8, detuning=quanta * molecule.ground[1])
    thermal = plain.stationary_state(plain.liouvillian(molecule))
    series = pulsed_series(molecule, laser, thermal, [time], terms=3)[0]
    counts = ps.moments(molecule, laser, time)
    assert_close(counts.factorial_moments, traces(series)[1:].real * [1, 2], SMOOTH)
    assert_close(ps.density_matrix(molecule, laser, time), series[0], SMOOTH, floor=1)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_a_nanosecond_pulse_on_the_vibronic_molecule():
    molecule, laser, period = paper_model("fig9-solid"), gaussian_pulse(2e-9, 18e-9, area=5), 66e-9
    # The molecule forgets each pulse of this train before the next.
    train = ps.Laser(laser.rabi, 0, ps.pulses.train(laser.envelope, period))
    expected = period * train_rates(molecule, train, 105)
    assert_close(ps.moments(molecule, laser, period).factorial_cumulants, expected, SMOOTH)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_a_square_pulse_on_the_vibronic_molecule():
    molecule, rabi, length = paper_model("fig9-solid"), 4e12, 2e-12
    counted, ground = plain.counting(molecule), np.diag(np.eye(20)[0])
    lit, dark = (linalg.expm((plain.liouvillian(molecule, r) - counted) * length) for r in (rabi, 0))
    expected = plain.unstacked(dark @ (lit @ plain.stacked(ground))).trace().real
    laser = ps.Laser(rabi, envelope=ps.pulses.square(length))
    assert_close(
        1 - ps.generating_function(molecule, laser, 2 * length, 0, initial="ground").values, 1 - expected
    )


@pytest.mark.usefixtures("either_method")
def test_times_on_and_beside_the_corners_of_a_pulse():
    corners = np.random.default_rng(0).uniform(0.01, 0.4, 40).cumsum()
    times = np.concatenate([np.nextafter(corners, 0), corners, np.nextafter(corners, 99)])
    # A ramp, so that the area is a square.
    laser = ps.Laser(0.04, 0, ps.pulses.sampled([0, *corners], [0, *corners]))
    states = ps.density_matrix(ps.models.two_level(gamma=1e-14), laser, times)
    assert_close(states[:, 1, 1].real, np.sin(0.01 * times**2) ** 2, SMOOTH)


@pytest.mark.parametrize("area", [301, 601, 1001, 2001])
def test_the_falling_flank_of_a_very_strong_pulse(area):
    laser = ps.Laser(area / np.sqrt(2 * np.pi), 0, ps.pulses.gaussian(1, 9))
    state = ps.density_matrix(ps.models.two_level(gamma=1e-14), laser, 18)
    assert_close(state[1, 1].real, np.sin(area / 2) ** 2, SMOOTH)


def test_ringing_that_collocation_gives_up_on_is_stepped_through(monkeypatch):
    """A resonant pulse turns the state by its area, however large."""
    monkeypatch.setattr("photonstats._solvers.transient.choice._RADAU_STEPS", 0)
    monkeypatch.setattr("photonstats._solvers.transient.methods.radau._MAX_WORK", 0)
    laser = ps.Laser(1001 / np.sqrt(2 * np.pi), 0, ps.pulses.gaussian(1, 9))
    state = ps.density_matrix(ps.models.two_level(gamma=1e-14), laser, 18)
    assert_close(state[1, 1].real, np.sin(1001 / 2) ** 2, SMOOTH)
