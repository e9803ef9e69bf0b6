"""Pumps, envelopes with a phase, and master equations under a laser."""

import pickle
from dataclasses import replace

import numpy as np
import plain
import pytest
from driven import Equation, as_master_equation, random_unitary, rotated
from laboratory import assert_close
from scipy import linalg

import photonstats as ps
from photonstats.pulses import gaussian, sampled, square, train
from photonstats.units import MHz, ns

ATOM = ps.models.two_level(gamma=1)
CAVITY = ps.models.cavity(coupling=3, kappa=1, gamma=0.09)


def random_emitter(seed):
    random = np.random.default_rng(seed)
    dipole = random.normal(size=(2, 2)) + 1j * random.normal(size=(2, 2))
    relaxation = np.diag([random.uniform(0.3, 1), 0, random.uniform(0.3, 1)], 1)
    emission = ("secular", "collective")[seed % 2]
    return ps.Emitter(*random.normal(0, 3, (2, 2)), dipole / 2, 1, jumps=[relaxation], emission=emission)


@pytest.mark.parametrize("seed", range(3))
def test_a_pump_gives_the_rate_equations(seed):
    emitter, pumps = replace(random_emitter(seed), emission="secular"), np.geomspace(1e-3, 1e3, 50)
    up = abs(plain.lowering(emitter).T) ** 2
    expected = []
    for pump in pumps:
        rates = pump * up + up.T + abs(emitter.jumps[0].toarray()) ** 2
        (populations,) = linalg.null_space(rates - np.diag(rates.sum(axis=0))).T
        expected.append((up.T @ populations).sum() / populations.sum())
    result = ps.steady_state(emitter, ps.Laser(pump=pumps))
    assert_close(result.intensity, expected)
    assert result.to_xarray()["intensity"].dims == ("pump",)


def test_a_pump_beside_a_laser_adds_its_jumps():
    emitter, detunings = random_emitter(1), np.linspace(-5, 5, 60)
    jumps = [np.sqrt(0.7) * plain.lowering(emitter, [each]).T for each in np.ndindex(2, 2)]
    expected = plain.stationary_rates(replace(emitter, jumps=[*emitter.jumps, *jumps]), 2, detunings)
    result = ps.steady_state(emitter, ps.Laser(2, detunings, pump=[[0], [0.7]]))
    assert_close(
        result.factorial_cumulants, np.array([plain.stationary_rates(emitter, 2, detunings), expected])
    )


def test_the_envelope_multiplies_the_pump_by_its_squared_modulus():
    frozen, pulse = ps.models.two_level(gamma=0), gaussian(0.3, 3, chirp=5)
    state = ps.density_matrix(frozen, ps.Laser(envelope=pulse, pump=2), 6, initial="ground")
    assert_close(state[1, 1].real, -np.expm1(-2 * 0.3 * np.sqrt(np.pi)))


def test_a_pump_lights_an_emitter_that_starts_thermal():
    mean = ps.moments(ATOM, ps.Laser(pump=3), 2, initial="thermal").mean
    assert_close(mean, 0.75 * (2 + np.expm1(-8) / 4))


def test_a_pumped_cavity_is_thermal():
    empty = ps.models.cavity(coupling=0, kappa=1, gamma=1, levels=14)
    delays = np.array([0, 0.5, 2])
    assert_close(ps.g2(empty, ps.Laser(pump=0.1), delays).values, 1 + np.exp(-0.9 * delays))


@pytest.mark.parametrize("chirp", [40, -40])
def test_a_chirp_sweeps_the_detuning(chirp):
    emitter = random_emitter(2)
    expected = Equation(as_master_equation(emitter)).mean(
        lambda t: (9 * np.exp(-(((t - 2) / 0.2) ** 2) / 2), 3 + chirp * (t - 2)), [0, 2, 4]
    )
    laser = ps.Laser(9, 3, gaussian(0.2, 2, chirp=chirp))
    assert_close(ps.moments(emitter, laser, 4, initial="ground").mean, expected)


def test_a_quarter_turn_of_the_phase_is_a_ramsey_fringe():
    gap, frozen = 1e-13, ps.models.two_level(gamma=0)
    for phase in 0, 1, np.pi / 2, np.pi:
        pulse = sampled([0, 1, 1 + gap, 2], [1, 1, np.exp(1j * phase), np.exp(1j * phase)])
        state = ps.density_matrix(frozen, ps.Laser(np.pi / 2, 0, pulse), 3, initial="ground")
        assert state[1, 1].real == pytest.approx(np.cos(phase / 2) ** 2, abs=1e-11)


def test_a_complex_train_is_the_sum_of_its_pulses():
    pulse, times = gaussian(0.5, 1, chirp=3), np.linspace(0, 6, 25)
    assert_close(pulse(times), np.exp(-((times - 1) ** 2) * (2 + 1.5j)))
    envelope = train(pulse, 2)
    assert_close(envelope(times), sum(pulse(times - 2 * k) for k in range(7)), floor=1e-6)
    expected = Equation(as_master_equation(ATOM)).mean(lambda t: (3 * envelope(t), 0.5), [0, 5])
    assert_close(ps.moments(ATOM, ps.Laser(3, 0.5, envelope), 5).mean, expected)


def test_a_repetition_rate_is_an_angular_frequency():
    assert train(square(ns), frequency=80 * MHz).period == pytest.approx(12.5e-9, rel=1e-15)
    with pytest.raises(TypeError, match="both"):
        train(square(1), 2, frequency=3)


QUESTIONS = {
    "steady_state": lambda *system: ps.steady_state(*system, order=3).cumulants,
    "filter": lambda *system: ps.steady_state(*system, ps.Detector(filter=ps.Filter(1, 2))).cumulants,
    "moments": lambda *system: ps.moments(*system, [0.5, 9], initial="thermal").variance,
    "distribution": lambda *system: ps.distribution(*system, 3, max_count=3).probabilities,
    "generating_function": lambda *system: ps.generating_function(*system, 3, 0.5j).values,
    "g2": lambda *system: ps.g2(*system, [0.3, 2]).values,
    "waiting_time": lambda *system: ps.waiting_time(*system, [0.3, 2]).values,
    "covariance": lambda *system: ps.covariance(*system, [ps.Detector(efficiency=0.5)] * 2).values,
    "emission_spectrum": lambda *system: ps.emission_spectrum(*system, [-1, 2]).density,
    "density_matrix": ps.density_matrix,
}


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize("seed", [1, 3])
def test_a_driven_master_equation_equals_the_same_emitter(name, seed):
    emitter, laser = random_emitter(seed), ps.Laser([[0.5], [2]], [-1, 3])
    assert_close(QUESTIONS[name](as_master_equation(emitter), laser), QUESTIONS[name](emitter, laser))


@pytest.mark.parametrize("envelope", [square(1), gaussian(0.2, 2, chirp=9), train(square(1), 3)], ids=str)
def test_it_does_so_under_pulses_and_in_any_basis(envelope):
    emitter, laser = random_emitter(0), ps.Laser(4, 1, envelope)
    system = rotated(as_master_equation(emitter), random_unitary(4, 0))
    assert_close(ps.moments(system, laser, [2, 7]).variance, ps.moments(emitter, laser, [2, 7]).variance)


def test_a_swept_cavity_agrees_with_a_plain_solve():
    detunings = np.linspace(-6, 6, 300)
    system = replace(CAVITY, jumps=CAVITY.counted[1:], counted=CAVITY.counted[:1])
    result = ps.steady_state(system, ps.Laser(1, detunings))
    assert_close(result.factorial_cumulants[::23], Equation(system).rates(1, detunings[::23]))


def test_an_empty_cavity_gives_coherent_light_in_a_lorentzian():
    empty, detunings = ps.models.cavity(coupling=0, kappa=2, gamma=1, offset=1), np.linspace(-4, 4, 41)
    result = ps.steady_state(empty, ps.Laser(0.2, detunings))
    assert_close(result.intensity, 2 * 0.1**2 / (1 + (detunings - 1) ** 2))
    assert abs(result.mandel_q).max() < 1e-12


def test_a_bad_cavity_gives_the_purcell_rate():
    system = ps.models.cavity(coupling=10, kappa=1e4, gamma=0.01, levels=2)
    state = ps.density_matrix(system, ps.Laser(0), 20, initial=[0, 1, 0, 0])
    assert state[1, 1].real == pytest.approx(np.exp(-20 * (0.01 + 4 * 10**2 / 1e4)), rel=1e-4)


def test_a_second_laser_in_the_hamiltonian_makes_a_dark_resonance():
    probed, controlled, excited = np.eye(3)
    control = np.outer(excited, controlled)
    system = ps.MasterEquation(
        -(control + control.T),
        counted=[np.outer(probed, excited), control.T],
        drive=np.outer(excited, probed),
        excitation=np.diag([0, 1, 1]),
    )
    detunings = np.linspace(-2, 2, 81)
    intensity = ps.steady_state(system, ps.Laser(0.1, detunings)).intensity
    assert intensity[40] == 0
    assert_close(intensity[:40], Equation(system).rates(0.1, detunings[:40])[:, 0])
    # With the control's level not counted as excited, both lasers are swept, and it stays dark.
    assert not ps.steady_state(
        replace(system, excitation=np.diag([0, 0, 1])), ps.Laser(0.1, detunings)
    ).intensity.any()


def test_a_biexciton_emits_one_photon_on_each_step():
    dot = ps.models.biexciton(gamma=1, binding=100, splitting=3, biexciton_gamma=3)
    means = [
        ps.moments(dot, ps.Laser(0), 0.4, ps.Detector(transitions=[each]), initial=[0, 0, 0, 1]).mean
        for each in range(4)
    ]
    first, second = -np.expm1(-1.2), 1 - (3 * np.exp(-0.4) - np.exp(-1.2)) / 2
    assert_close(means, np.array([first, first, second, second]) / 2)


@pytest.mark.parametrize("seed", [None, 0])
def test_the_resonance_grid_finds_a_two_photon_line(seed):
    dot = ps.models.biexciton(gamma=1, binding=2e4, polarization=0.3)
    system = dot if seed is None else rotated(dot, random_unitary(4, seed))
    detunings = ps.resonance_grid(system, ps.Laser(100), -3e4, -2e3)
    expected = Equation(dot).rates(100, np.linspace(-1e4 - 0.1, -1e4 + 0.1, 41))[:, 0].max()
    assert ps.steady_state(system, ps.Laser(100, detunings)).intensity.max() == pytest.approx(
        expected, rel=1e-3
    )


def test_the_resonance_grid_keeps_the_pump():
    # Only the pump empties the second ground level, so without it there is no line.
    emitter = ps.Emitter([0, 1e6], [0], [[1, 1]], 1)
    detunings = ps.resonance_grid(emitter, ps.Laser(1, pump=0.01), -1e3, 2e3)
    peak = ps.steady_state(emitter, ps.Laser(1, detunings, pump=0.01)).intensity.max()
    assert peak == pytest.approx(ps.steady_state(emitter, ps.Laser(1, pump=0.01)).intensity, rel=1e-3)


LOWER = np.array([[0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"drive": LOWER}, ValueError, "drive must raise excitation by one"),
        ({"drive": LOWER + LOWER.T}, ValueError, "drive must raise excitation by one"),
        ({"drive": np.eye(3)}, ValueError, "drive must have shape"),
        ({"drive": None}, TypeError, "drive must come with excitation"),
        ({"excitation": {"light": LOWER.T @ LOWER}}, TypeError, "excitation must be a dict if drive is one"),
        ({"excitation": LOWER}, ValueError, "excitation must be Hermitian"),
        ({"baths": [ps.Bath.flat(LOWER + LOWER.T, 1)]}, ValueError, "must commute with excitation"),
        ({"baths": [ps.Bath.flat(np.eye(3), 1)]}, ValueError, "operator must have shape"),
        ({"baths": ps.Bath.flat(np.eye(2), 1)}, TypeError, "baths must be a list"),
    ],
)
def test_a_bad_drive_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        replace(as_master_equation(ATOM), **changes)


def test_messages_fit_the_case():
    dark = ps.MasterEquation(np.zeros((2, 2)), counted=[LOWER])
    with pytest.raises(ValueError, match="count rate is zero; add a drive"):
        ps.g2(dark, [1])
    with pytest.raises(ValueError, match="give it drive="):
        ps.steady_state(dark, ps.Laser(1))
    with pytest.raises(TypeError, match="has a drive"):
        ps.g2(CAVITY, [1], ps.Detector())
    with pytest.raises(ValueError, match="pump 0; turn the laser on"):
        ps.g2(ATOM, ps.Laser(pump=[1, 0]), [1])
    with pytest.raises(ps.NonUniqueSteadyStateError, match=r"'thermal', the default under pulses.*'ground'"):
        ps.moments(ps.Emitter([0, 50], [0], [[0.8, 0.6]], 1), ps.Laser(1, 0, square(1)), 5)
    with pytest.raises(ValueError, match="pump must be at least 0"):
        ps.Laser(pump=[1, -1])
    with pytest.raises(ValueError, match="rabi and detuning and pump must broadcast"):
        ps.Laser([1, 2], pump=[1, 2, 3])
    with pytest.raises(ValueError, match="chirp must be at most"):
        gaussian(1, 9, chirp=1e24)


@pytest.mark.parametrize(
    ("thing", "added"),
    [
        (ps.Laser(1, 2), ["pump"]),
        (gaussian(1, 9), ["chirp"]),
        (ps.Bath.flat(np.eye(2), 1), ["dressed"]),
        (ps.MasterEquation(LOWER + LOWER.T, counted=[LOWER]), ["drive", "excitation", "baths", "_edge"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_pickles_from_before_a_field_was_added_still_load(thing, added):
    old = object.__new__(type(thing))
    vars(old).update({name: value for name, value in vars(thing).items() if name not in added})
    loaded = pickle.loads(pickle.dumps(old))
    assert repr(loaded) == repr(thing)
    assert [getattr(loaded, name) for name in added] == [getattr(thing, name) for name in added]
