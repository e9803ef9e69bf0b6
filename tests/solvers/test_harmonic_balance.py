"""Long-time results under beating lasers, against closed forms and the Floquet map of a plain integration."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import jv
from strategies import random_emitter

import photonstats as ps
from photonstats._experiment.experiment import Experiment
from photonstats._experiment.takes import Takes
from photonstats._solvers.stationary import harmonic_balance
from photonstats._solvers.stationary.cumulants import Expansion, cumulant_series, stationary_states

pytestmark = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
ATOM = ps.models.two_level(gamma=1)
LOWER, EXCITED = np.eye(2, k=1), np.diag([0.0, 1])
MODULATED = ps.MasterEquation(
    0 * LOWER, [], [LOWER], drive={"light": LOWER.T, "stark": EXCITED}, excitation={"light": EXCITED}
)


def balanced(emitter, lasers, detector=None, order=2):
    """The first factorial cumulant rates over their factorials, with a row for each order."""
    with Experiment(emitter, lasers, [detector], takes=Takes.ALL) as experiment:
        series = np.full((order, experiment.grid.size), np.nan)

        def store(points, columns):
            series[:, points] = columns[-order:]

        generator, beats = experiment.assemble(depth=order), experiment.lasers.beat
        cumulant_series(generator, experiment.grid, [Expansion(0, order)], store, beats=beats)
    return series


def by_floquet_map(emitter, lasers, period, order):
    """The same from the leading eigenvalue of one period's map, on a circle of s about 1."""
    fixed, counter = (
        plain.sparse_liouvillian(emitter, 0, lasers[0].detuning).toarray(),
        plain.counting(emitter),
    )
    raising = np.zeros((emitter.size,) * 2, complex)
    raising[len(emitter.ground) :, : len(emitter.ground)] = emitter.dipole
    up, down = (plain.commutator(-each / 2).toarray() for each in (raising, raising.conj().T))
    circle = 0.1 * np.exp(2j * np.pi * np.arange(16) / 16)
    tilted = fixed + circle[:, None, None] * counter

    def slope(time, x):
        field = sum(each.rabi * np.exp(-1j * (each.detuning - lasers[0].detuning) * time) for each in lasers)
        return ((tilted + field * up + np.conj(field) * down) @ x.reshape(tilted.shape)).ravel()

    start = np.broadcast_to(np.eye(len(fixed), dtype=complex), tilted.shape).ravel()
    maps = solve_ivp(slope, (0, period), start, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    values = np.linalg.eigvals(maps.reshape(tilted.shape))
    growth = np.log(values[np.arange(len(circle)), abs(values).argmax(axis=1)]) / period
    return [(growth / circle**k).mean().real for k in range(1, order + 1)]


@pytest.mark.parametrize(("seed", "multiples"), [(0, [1]), (1, [-1]), (2, [2, -3])])
def test_random_emitters_against_the_floquet_map(seed, multiples):
    emitter, fundamental = random_emitter(seed, 1, 2, bath=None), 1.5
    lasers = [ps.Laser(1.25, 0.5), *(ps.Laser(0.75, 0.5 + m * fundamental) for m in multiples)]
    expected = by_floquet_map(emitter, lasers, 2 * np.pi / fundamental, 3)
    assert_allclose(balanced(emitter, lasers, order=3)[:, 0], expected, rtol=1e-9)


@pytest.mark.parametrize("depth", [0.5, 9, 300])
def test_a_modulated_line_has_sidebands_with_bessel_weights(depth):
    """To lowest order in the weak laser. A long sweep is interpolated."""
    rabi, frequency, detunings, orders = 1e-7, 4, np.linspace(-15, 15, 300), np.arange(-150, 151)
    lines = rabi**2 / (1 + 4 * (detunings[:, None] - orders * frequency) ** 2)
    found = balanced(MODULATED, {"light": ps.Laser(rabi, detunings), "stark": ps.Laser(depth, frequency)})
    assert_allclose(found[0], lines @ jv(orders, depth / frequency) ** 2, rtol=1e-9)


def test_a_narrow_resonance_far_beyond_the_first_harmonics_is_found():
    """The eighth sideband has the weight 4e-14, and yet it gives most of the light."""
    rabi, frequency, orders = 1e-3, 2.0**24, np.arange(-20, 21)
    lines = rabi**2 / (1 + 4 * ((8 - orders) * frequency) ** 2) * jv(orders, 1.1) ** 2
    found = balanced(
        MODULATED, {"light": ps.Laser(rabi, 8 * frequency), "stark": ps.Laser(1.1 * frequency, frequency)}
    )
    assert_allclose(found[0], lines.sum(), rtol=1e-9)


def test_a_very_slow_beat_averages_the_stationary_results():
    rabis = abs(1 + 0.5 * np.exp(2j * np.pi * np.arange(128) / 128)) ** 2
    intensity, half = rabis / (1 + 2 * rabis), -3 * rabis**2 / (1 + 2 * rabis) ** 3
    found = balanced(ATOM, [ps.Laser(1), ps.Laser(0.5, 1e-7)])
    assert_allclose(found[:, 0], [intensity.mean(), half.mean()], rtol=1e-9)


def test_a_probe_that_is_swept_through_the_pump_adds_coherently_only_there():
    found = balanced(ATOM, [ps.Laser(1), ps.Laser(0.5, [-0.5, 0, 0.5])])[0]
    assert found[1] == pytest.approx(1.5**2 / (1 + 2 * 1.5**2), rel=1e-12)
    assert_allclose(
        found[::2], by_floquet_map(ATOM, [ps.Laser(1), ps.Laser(0.5, 0.5)], 4 * np.pi, 1)[0], rtol=1e-9
    )


def test_a_filter_picks_the_light_of_each_weak_tone():
    rabis, detunings, centers, width = np.array([1e-7, 2e-7]), np.array([-1, 2]), np.array([-1, 0.5, 2]), 0.3
    passed = 1 / (1 + (2 * (centers[:, None] - detunings) / width) ** 2)
    found = balanced(
        ATOM, [*map(ps.Laser, rabis, detunings)], ps.Detector(filter=ps.Filter(centers, width)), 1
    )
    assert_allclose(found[0], passed @ (rabis**2 / (1 + 4 * detunings**2)), rtol=1e-9)


def test_the_mean_state_holds_only_the_coherence_of_the_first_weak_tone():
    with Experiment(ATOM, [ps.Laser(1e-7), ps.Laser(1e-7, 1)], [None], takes=Takes.ALL) as experiment:
        generator = experiment.assemble()
        states, _ = stationary_states(generator, experiment.grid, beats=experiment.lasers.beat)
    expected = [[1, -1e-7j], [1e-7j, 1.2e-14]]
    assert_allclose(generator.basis.matrix(states[0, :, 0]), expected, rtol=1e-9)


def test_too_many_harmonics_are_refused(monkeypatch):
    monkeypatch.setattr(harmonic_balance, "_MOST_UNKNOWNS", 200)
    with pytest.raises(ps.TooLargeError, match="harmonics of the beat"):
        balanced(MODULATED, {"light": ps.Laser(1), "stark": ps.Laser(300, 4)})
