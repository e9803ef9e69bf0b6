"""What must hold for every emitter."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from strategies import detunings, emitters, lasers, random_state, seeds, times

import photonstats as ps

small_emitters = emitters(largest=2)


@given(emitters(), lasers, seeds)
def test_probability_is_conserved(emitter, laser, seed):
    state, time = random_state(seed, emitter.size), [0.1, 10, 1e12]
    assert abs(np.eye(emitter.size).ravel() @ ps.liouvillian(emitter, laser)).max() < 1e-14
    assert_allclose(
        np.einsum("tii->t", ps.density_matrix(emitter, laser, time, initial=state)), 1, rtol=1e-14
    )
    assert_allclose(ps.generating_function(emitter, laser, time, 1, initial=state).values, 1, rtol=1e-14)


@given(emitters(), lasers, seeds)
def test_states_stay_hermitian(emitter, laser, seed):
    state = random_state(seed, emitter.size)
    change = (ps.liouvillian(emitter, laser) @ state.ravel("F")).reshape(state.shape, order="F")
    for matrix in change, *ps.density_matrix(emitter, laser, [0.1, 10], initial=state):
        assert_allclose(matrix, matrix.conj().T, rtol=0, atol=1e-14)


@given(emitters(lindblad=True), lasers, seeds)
def test_a_lindblad_form_keeps_pure_states_positive(emitter, laser, seed):
    pure = np.linalg.eigh(random_state(seed, emitter.size))[1][:, 0]
    states = ps.density_matrix(emitter, laser, np.geomspace(1e-6, 1e6, 13), initial=pure)
    assert np.linalg.eigvalsh(states).min() > -1e-14


@given(small_emitters, lasers, times)
def test_the_distribution_sums_to_one_and_has_the_moments(emitter, laser, time):
    result = ps.distribution(emitter, laser, time)
    falling = np.cumprod(result.counts - np.arange(2)[:, None], axis=0)
    assert_allclose(result.probabilities.sum(), 1, rtol=1e-12)
    assert_allclose(
        falling @ result.probabilities, ps.moments(emitter, laser, time).factorial_moments, rtol=1e-9
    )


@given(emitters(dark=st.just(0), jumps=st.just(False), bath=st.just("secular")), detunings)
def test_weak_drive_gives_poissonian_light(emitter, detuning):
    result = ps.steady_state(emitter, ps.Laser([1e-8, 1e-9], detuning))
    assert abs(result.mandel_q[0]) < 1e-10
    assert_allclose(result.intensity[1], result.intensity[0] / 100, rtol=1e-9)
    assert_allclose(result.mandel_q[1], result.mandel_q[0] / 100, rtol=1e-9)


@given(emitters(), lasers, times, st.sampled_from([0.5, 1e-3, 1e-12]))
def test_factorial_cumulants_and_q_scale_with_the_efficiency(emitter, laser, time, efficiency):
    for ask, arguments in (ps.steady_state, ()), (ps.moments, (time,)):
        full = ask(emitter, laser, *arguments, order=3)
        thinned = ask(emitter, laser, *arguments, ps.Detector(efficiency=efficiency), order=3)
        assert_allclose(thinned.mandel_q, efficiency * full.mandel_q, rtol=1e-9)
        powers = efficiency ** np.arange(1, 4)
        assert_allclose(thinned.factorial_cumulants, powers * full.factorial_cumulants, rtol=1e-9)


@given(small_emitters, lasers)
def test_low_efficiency_gives_the_poisson_distribution(emitter, laser):
    efficiency, mean = 1e-13, 3
    time = mean / (efficiency * ps.steady_state(emitter, laser).intensity)
    result = ps.distribution(emitter, laser, time, ps.Detector(efficiency=efficiency), max_count=8)
    assert_allclose(result.probabilities, stats.poisson.pmf(result.counts, mean), rtol=1e-9)


@given(emitters(dark=st.just(0), jumps=st.just(False), bath=st.sampled_from(["redfield", "secular"])), seeds)
def test_detailed_balance_with_the_laser_off(emitter, seed):
    kT = np.random.default_rng(seed).uniform(0.1, 5)
    baths = [ps.Bath.ohmic(bath.operator, 0.02, kT, secular=bath.secular) for bath in emitter.baths]
    weights = np.pad(np.exp(-emitter.ground / kT), (0, len(emitter.excited)))
    state = ps.density_matrix(replace(emitter, baths=baths), ps.Laser(0))
    assert_allclose(state, np.diag(weights / weights.sum()), rtol=1e-9, atol=1e-14)


@given(emitters(), lasers, seeds)
def test_long_windows_agree_with_the_steady_state(emitter, laser, seed):
    time, expected = 1e15, ps.steady_state(emitter, laser, order=4)
    found = ps.moments(emitter, laser, time, order=4, initial=random_state(seed, emitter.size))
    assert_allclose(found.cumulants / time, expected.cumulants, rtol=1e-9)
    assert_allclose([found.rate, found.mandel_q], [expected.intensity, expected.mandel_q], rtol=1e-9)


@given(emitters(emission=st.just("secular")), lasers)
def test_line_intensities_add_up_to_the_total(emitter, laser):
    total = ps.steady_state(emitter, laser).intensity
    assert_allclose(ps.emission_lines(emitter, laser).intensity.sum(), total, rtol=1e-9)


def in_unit(emitter, factor):
    """The same emitter with every rate and energy times `factor`."""
    energies = {name: factor * getattr(emitter, name) for name in ("ground", "excited", "dark", "gamma")}
    baths = [
        replace(bath, spectrum=lambda frequency, own=bath.spectrum: factor * own(frequency / factor))
        for bath in emitter.baths
    ]
    return replace(emitter, **energies, baths=baths, jumps=[factor**0.5 * jump for jump in emitter.jumps])


@pytest.mark.parametrize("factor", [1e-24, 3e15])
@given(emitter=small_emitters, laser=lasers, time=times)
def test_a_change_of_unit_changes_nothing(factor, emitter, laser, time):
    def answers(factor):
        scaled, detuning = in_unit(emitter, factor), factor * laser.detuning
        single = ps.Laser(factor * laser.rabi, detuning)
        swept = replace(single, detuning=detuning + factor * np.linspace(0, 1, 200))
        return [
            ps.steady_state(scaled, swept).cumulants / factor,
            ps.moments(scaled, single, time / factor, order=3).cumulants,
            ps.distribution(scaled, single, time / factor, max_count=3).probabilities,
        ]

    for found, expected in zip(answers(factor), answers(1), strict=True):
        assert_allclose(found, expected, rtol=1e-9)
