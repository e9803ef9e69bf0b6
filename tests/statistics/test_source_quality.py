"""Brightness, purity and indistinguishability, and g1 under a constant laser."""

import numpy as np
import plain
import pytest
import strategies
import two_times
from hypothesis import given, settings
from hypothesis import strategies as st
from laboratory import assert_close, pulsed_series, quadrature, traces
from matplotlib.figure import Figure

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("ignore:A bath ignores")

ATOM = ps.models.two_level(gamma=1)
FLASH = ps.Laser(1e10 * np.pi, envelope=ps.pulses.square(1e-10))


@pytest.mark.parametrize("dephasing", [0, 0.3, 1e4])
def test_indistinguishability_tends_to_its_closed_form(dephasing):
    dot, limit = ps.models.two_level(gamma=2, dephasing=dephasing), 2 / (2 + 2 * dephasing)
    assert_close(ps.source_quality(dot, ps.Laser(0), initial=[0, 1]).indistinguishability, limit)
    errors = []
    for sigma in 1e-5, 1e-7, 1e-11:
        laser = ps.Laser(np.sqrt(np.pi / 2) / sigma, envelope=ps.pulses.gaussian(sigma, 9 * sigma))
        errors.append(abs(ps.source_quality(dot, laser).indistinguishability / limit - 1))
    assert errors[0] > 50 * errors[1] > 0
    assert errors[2] < 1e-9


@pytest.mark.parametrize(
    ("pulse", "end", "corners"),
    [
        (ps.pulses.square(0.8, 0.3), 1.1, [0.3]),
        (ps.pulses.gaussian(0.15, 0.3, chirp=10), 1.65, []),
        (ps.pulses.sampled([0, 0.4, 1], [0.5, 1j, 0]), 1, [0.4]),
    ],
    ids=["square", "chirped", "sampled"],
)
def test_a_random_emitter_matches_a_plain_integration(pulse, end, corners):
    emitter = strategies.random_emitter(3, 2, 1, bath="secular", emission="collective")
    laser, state = ps.Laser(7, 0.8, pulse, pump=0.5), strategies.random_state(1, 3)
    expected = two_times.indistinguishability(emitter, laser, end, corners, state)
    assert_close(ps.source_quality(emitter, laser, initial=state).indistinguishability, expected)


def test_the_counts_match_a_plain_integration():
    emitter, laser = (
        ps.models.triplet(gamma=1, crossing=0.2, recovery=0.5),
        ps.Laser(5, 1, ps.pulses.square(1)),
    )
    found, start = ps.source_quality(emitter, laser, ps.Detector(efficiency=0.3)), np.diag([1, 0, 0])
    ((_, mean, half),) = traces(pulsed_series(emitter, laser, start, [40], [1], terms=3)).real
    ((empty,),) = traces(pulsed_series(emitter, laser, start, [40], [1], s=0.7)).real
    assert_close([found.mean, found.brightness, found.g2], [0.3 * mean, 1 - empty, 2 * half / mean**2])
    assert_close(found.indistinguishability, ps.source_quality(emitter, laser).indistinguishability)


@pytest.mark.parametrize("area", [1e-7, 1e-3, 1])
def test_a_weak_pulse_keeps_its_digits(area):
    sigma = 1e-12
    laser = ps.Laser(area / sigma / np.sqrt(2 * np.pi), envelope=ps.pulses.gaussian(sigma, 9 * sigma))
    found = ps.source_quality(ATOM, laser, ps.Detector(efficiency=0.01))
    assert_close([found.mean, found.brightness], [0.01 * np.sin(area / 2) ** 2] * 2)
    assert_close(found.indistinguishability, 1.0)


def test_a_cascade_jitters_its_second_photon():
    # Either photon of a cascade has the purity of the entangled pair's reduced state.
    low, middle, top = np.eye(3)
    ladder = ps.MasterEquation(
        np.diag([0, 1e9, 3e9]), counted=[2 * np.outer(middle, top), np.outer(low, middle)]
    )
    for photon in 0, 1:
        found = ps.source_quality(ladder, ps.Detector(transitions=[photon]), initial=top)
        assert_close([found.mean, found.brightness, found.indistinguishability], [1, 1, 4 / 5])
        assert 0 <= found.g2 < 1e-20


def test_two_far_lines_overlap_by_the_squares_of_their_shares():
    molecule = ps.Emitter([0, 1e12], [0], [[0.6, 0.8]], 1)
    found = ps.source_quality(molecule, ps.Laser(0), initial=[0, 0, 1])
    # A photon's colour is entangled with the level that it leaves behind.
    assert_close(found.indistinguishability, 0.36**2 + 0.64**2)


def test_delayed_fluorescence_is_awaited():
    ground, excited, shelf = np.eye(3)
    jumps = [np.outer(shelf, excited), 1e-5 * np.outer(excited, shelf)]
    delayed = ps.MasterEquation(np.zeros((3, 3)), jumps, [np.outer(ground, excited)])
    found = ps.source_quality(delayed, initial=excited)
    assert_close([found.mean, found.indistinguishability], [1, 0.25])


def test_background_is_left_out_with_a_warning():
    with pytest.warns(ps.ValidityWarning, match="background is left out.* time of 50"):
        found = ps.source_quality(
            ATOM, FLASH, ps.Detector(efficiency=0.5, background=0.01, jitter=1, delay=2)
        )
    assert_close(found.mean, 0.5)


def test_light_without_an_end_is_refused():
    with pytest.raises(ValueError, match="must be a single pulse for source_quality, but is None"):
        ps.source_quality(ATOM, ps.Laser(1))
    with pytest.raises(ValueError, match="goes on shining"):
        ps.source_quality(ps.MasterEquation([[0, 1], [1, 0]], counted=[[[0, 1], [0, 0]]]))


@settings(max_examples=8)
@given(strategies.emitters(largest=2, emission=st.just("collective")), strategies.lasers)
def test_g1_of_random_emitters_matches_the_regression_theorem(emitter, laser):
    generator, field = plain.liouvillian(emitter, laser.rabi, laser.detuning), plain.lowering(emitter)
    source, delays = field @ plain.stationary_state(generator), np.array([0, 0.3, 4, 100])
    expected = np.array([np.vdot(field, plain.state_at(generator, source, delay)) for delay in delays])
    expected *= np.exp(1j * laser.detuning * delays) / expected[0]
    assert_close(ps.g1(emitter, laser, [delays, -delays]).values, [expected, expected.conj()], floor=1e-3)


def test_the_spectrum_is_the_fourier_transform_of_g1():
    emitter, laser, frequencies = (
        ps.models.two_level(gamma=1, dephasing=0.2),
        ps.Laser(2, 1.5),
        [-1, 0, 1.5, 4],
    )
    delays, weights = quadrature(np.linspace(0, 50, 26))
    spectrum, intensity = (
        ps.emission_spectrum(emitter, laser, frequencies),
        ps.steady_state(emitter, laser).intensity,
    )
    inelastic = intensity * ps.g1(emitter, laser, delays).values - spectrum.elastic * np.exp(1.5j * delays)
    transform = np.exp(-1j * np.outer(frequencies, delays)) @ (weights * inelastic)
    assert_close(transform.real / np.pi, spectrum.density)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: ps.g1(ATOM, ps.Laser(2, [0, 1]), [0, 1, 2]),
        lambda: ps.g2(ATOM, ps.Laser(2), [0, 1], ps.Detector(jitter=([0, 1], [1, 0])), bin_width=[0.1, 0.2]),
        lambda: ps.decay_curve(ATOM, FLASH, [0, 1, 2], ps.Detector(jitter=0.1), bin_width=1),
        lambda: ps.source_quality(ATOM, ps.Laser([1, 2, 3], envelope=ps.pulses.square(1))),
        lambda: ps.source_quality(ATOM, FLASH),
    ],
)
def test_results_plot_and_come_back_from_a_file(ask, tmp_path):
    result, ax = ask(), Figure().subplots()
    assert result.plot(ax).lines
    result.save(tmp_path / "result.csv")
    for suffix in "npz", "nc":
        result.save(tmp_path / f"result.{suffix}")
        assert ps.load(tmp_path / f"result.{suffix}").to_xarray().equals(result.to_xarray())


def test_a_dark_superposition_keeps_its_share_and_gives_no_noise_for_an_answer():
    dimer = ps.Emitter([0], [0, 0], [[0.8], [0.6]], 1, emission="collective")
    found = ps.source_quality(dimer, ps.Laser(0), initial=[0, 1, 0])
    assert_close([found.brightness, found.indistinguishability], [0.64, 1])
    with pytest.raises((ValueError, ps.ConvergenceError), match=r"dark state|count rate is zero"):
        ps.source_quality(dimer, ps.Laser(0), initial=[0, 0.6, -0.8])
