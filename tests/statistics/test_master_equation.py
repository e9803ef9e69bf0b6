"""Lindblad problems given as QuTiP objects, in every question that needs no laser."""

import numpy as np
import plain
import pytest
import qutip
from laboratory import assert_close

import photonstats as ps

# A driven atom in a lossy cavity. The cavity's and the atom's photons are counted, and dephasing is not.
MODE, ATOM = qutip.destroy(3) & qutip.qeye(2), qutip.qeye(3) & qutip.destroy(2)
EXCHANGE = 0.9 * MODE.dag() * ATOM + 0.6j * ATOM
HAMILTONIAN = 0.4 * MODE.dag() * MODE + EXCHANGE + EXCHANGE.dag()
JUMPS, COUNTED = [0.5 * ATOM.dag() * ATOM], [1.2 * MODE, 0.7 * ATOM]
SYSTEM = ps.MasterEquation(HAMILTONIAN, JUMPS, COUNTED)
GENERATOR = qutip.liouvillian(HAMILTONIAN, JUMPS + COUNTED).full()
GAINS = [qutip.sprepost(jump, jump.dag()).full() for jump in COUNTED]
DETECTORS = [ps.Detector(transitions=[index]) for index in range(2)]
STEADY = qutip.steadystate(HAMILTONIAN, JUMPS + COUNTED)
KET = (qutip.basis([3, 2], [1, 0]) + 1j * qutip.basis([3, 2], [0, 1])).unit()
TIGHT = {"rtol": 1e-13, "atol": 1e-15, "method": "dop853", "nsteps": 100_000}


@pytest.mark.parametrize(
    ("bias", "expected"),
    [(0, [2.499967448341e-3, 1.388812936712e-3]), (1.5, [8.108073867931e-4, 7.728999445097e-4])],
)
def test_the_double_dot_of_qutip(bias, expected):
    """The model and its closed forms are those of QuTiP's test of counting statistics."""
    empty, left, right = (qutip.basis(3, level) for level in range(3))
    hamiltonian = bias / 2 * (left.proj() - right.proj()) + 0.6 * (left * right.dag() + right * left.dag())
    dot = ps.MasterEquation(
        hamiltonian, [0.0075**0.5 * left * empty.dag()], [0.0075**0.5 * empty * right.dag()]
    )
    assert_close(ps.steady_state(dot).cumulants, expected)


def test_the_liouvillian_is_qutips():
    assert_close(ps.liouvillian(SYSTEM).toarray(), GENERATOR, floor=1e-6)


def test_states_are_qutips():
    assert_close(ps.density_matrix(SYSTEM), STEADY.full(), floor=1e-3)
    evolved = qutip.mesolve(HAMILTONIAN, KET, [0, 1, 3], JUMPS + COUNTED, options=TIGHT).states
    for initial in (KET, KET.proj()):
        states = ps.density_matrix(SYSTEM, [0, 1, 3], initial=initial)
        assert_close(states, [state.full() for state in evolved], floor=1e-3)


def test_rates_and_covariances_are_qutips():
    currents, noise = qutip.countstat_current_noise(
        qutip.liouvillian(HAMILTONIAN, JUMPS + COUNTED), COUNTED, rhoss=STEADY, sparse=False
    )[:2]
    assert_close([ps.steady_state(SYSTEM, detector).intensity for detector in DETECTORS], currents)
    assert_close(ps.covariance(SYSTEM, DETECTORS).values, noise[:, :, 0])
    assert_close(ps.steady_state(SYSTEM).cumulants, [currents.sum(), noise.sum()])


def test_counts_in_a_window():
    state, counted = KET.proj().full(), sum(GAINS)
    expected = plain.factorial_moments(GENERATOR, counted, state, 3, 4)
    assert_close(ps.moments(SYSTEM, 3, order=4, initial=KET).factorial_moments, expected)
    variance = expected[1] + expected[0] - expected[0] ** 2
    assert_close(ps.covariance(SYSTEM, DETECTORS, times=3, initial=KET).values.sum(), variance)
    expected = plain.probabilities(GENERATOR, GAINS[1], STEADY.full(), 3, 3)
    assert_close(ps.distribution(SYSTEM, 3, DETECTORS[1], max_count=3).probabilities, expected)
    expected = plain.generating_function(GENERATOR, counted, state, 3, 0.5j)
    assert_close(ps.generating_function(SYSTEM, 3, 0.5j, initial=KET).values, expected)


def test_g2_is_qutips():
    expected, _ = qutip.coherence_function_g2(
        HAMILTONIAN, STEADY, [0, 0.5, 2], JUMPS + COUNTED, MODE, options=TIGHT
    )
    assert_close(ps.g2(SYSTEM, [0, 0.5, 2], DETECTORS[0]).values, expected.real)


def test_the_waiting_time():
    jumped = plain.unstacked(GAINS[0] @ plain.stacked(STEADY.full()))
    waited = plain.state_at(GENERATOR - GAINS[0], jumped / jumped.trace(), 2)
    expected = ((COUNTED[0].dag() * COUNTED[0]).full() @ waited).trace().real
    assert_close(ps.waiting_time(SYSTEM, 2, DETECTORS[0]).values, expected)


def test_the_spectra_of_the_counted_fields_add():
    frequencies, means = np.array([-1.3, 0.2, 0.9]), [qutip.expect(jump, STEADY) for jump in COUNTED]
    spectra = [
        qutip.spectrum(
            HAMILTONIAN, frequencies, JUMPS + COUNTED, (jump - mean).dag(), jump - mean, solver="pi"
        )
        for jump, mean in zip(COUNTED, means, strict=True)
    ]
    result = ps.emission_spectrum(SYSTEM, frequencies)
    assert_close(result.density, sum(spectra) / (2 * np.pi))
    assert_close(result.elastic, np.sum(np.abs(means) ** 2))


def test_a_filter_sees_the_same_light_as_from_the_emitter():
    lowering, detuning = qutip.destroy(2), 0.7
    system = ps.MasterEquation(-detuning * qutip.num(2) - 1.5 * qutip.sigmax(), counted=[2**0.5 * lowering])
    atom, laser = ps.models.two_level(gamma=2), ps.Laser(3, detuning)
    # A master equation's frequencies are those of its own frame.
    own, absolute = (ps.Detector(filter=ps.Filter(center, 1.5)) for center in (2, 2 + detuning))
    assert_close(
        ps.steady_state(system, own, order=3).cumulants,
        ps.steady_state(atom, laser, absolute, order=3).cumulants,
    )
    assert_close(ps.g2(system, [0, 1], own).values, ps.g2(atom, laser, [0, 1], absolute).values)


def test_the_laser_may_be_none_or_left_out():
    expected = plain.factorial_moments(GENERATOR, sum(GAINS), STEADY.full(), 2)
    for result in (
        ps.moments(SYSTEM, None, 2),
        ps.moments(SYSTEM, times=2),
        ps.moments(emitter=SYSTEM, laser=None, times=2),
    ):
        assert_close(result.factorial_moments, expected)


def test_what_needs_a_laser_or_transitions_is_refused():
    with pytest.raises(ValueError, match="laser must be None"):
        ps.steady_state(SYSTEM, ps.Laser(1))
    with pytest.raises(ValueError, match="window"):
        ps.steady_state(SYSTEM, ps.Detector(window=(0, 1)))
    with pytest.raises(ValueError, match="transitions"):
        ps.steady_state(SYSTEM, ps.Detector(transitions=[2]))
    with pytest.raises((TypeError, ValueError), match="MasterEquation"):
        ps.emission_lines(SYSTEM)


def test_with_nothing_counted_there_is_still_a_state():
    uncounted = ps.MasterEquation(HAMILTONIAN, JUMPS + COUNTED)
    assert_close(ps.density_matrix(uncounted), STEADY.full(), floor=1e-3)
    assert ps.steady_state(uncounted).intensity == 0
    assert ps.distribution(uncounted, 5).probabilities.tolist() == [1]
    assert not ps.emission_spectrum(uncounted, [0, 1]).density.any()
