"""Emitters from Hamiltonians that are not yet diagonal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import photonstats as ps

SEEDS, UNITS = st.integers(0, 2**31), st.sampled_from([1e-24, 1, 1e15])


@given(SEEDS, UNITS, st.integers(2, 12))
def test_a_random_rotation_is_undone_with_its_zeros(seed, unit, size):
    random = np.random.default_rng(seed)
    lower, upper = (unitary_group.rvs(size, random_state=random) for _ in range(2))
    ground, excited = unit * np.cumsum(random.uniform(0.01, 1, (2, size)), axis=1)
    dipole, jump, half = random.normal(size=(3, size, size)) * (random.random((3, size, size)) < 0.5)
    jump = block_diag(np.kron([[0, 1], [0, 0]], jump), 0)
    operator = block_diag(half + half.T, np.eye(size), 3)
    whole = block_diag(lower, upper, 1)
    emitter = ps.Emitter.from_hamiltonians(
        lower * ground @ lower.conj().T,
        upper * excited @ upper.conj().T,
        unit,
        dipole=upper @ dipole @ lower.conj().T,
        dark=[0],
        baths=[ps.Bath.flat(whole @ operator @ whole.conj().T, unit, secular=True)],
        jumps=[whole @ jump @ whole.conj().T],
    )
    np.testing.assert_allclose(emitter.energies, [*ground, *excited, 0], rtol=1e-12)
    assert emitter.baths[0].secular
    # With no absolute tolerance, zeros must be exact.
    np.testing.assert_allclose(abs(emitter.dipole), abs(dipole), rtol=1e-8)
    np.testing.assert_allclose(abs(emitter.baths[0].operator), abs(operator), rtol=1e-8)
    np.testing.assert_allclose(abs(emitter.jumps[0].toarray()), abs(jump), rtol=1e-8)
    # This product of operators is free of the eigenvectors' phases only if they all share them.
    loop = emitter.jumps[0].toarray()[:size, size:-1] @ emitter.dipole
    assert np.trace(loop) == pytest.approx(np.trace(jump[:size, size:-1] @ dipole), abs=1e-10)


@given(SEEDS, UNITS, st.sampled_from([2, 20]))
def test_degeneracies_are_exact(seed, unit, copies):
    rotation = unitary_group.rvs(3 * copies, random_state=seed)
    hamiltonian = rotation * np.repeat([-unit, 0, 2 * unit], copies) @ rotation.conj().T
    emitter = ps.Emitter.from_hamiltonians(hamiltonian, 2 * hamiltonian, 1)
    assert len(set(emitter.ground)) == len(set(emitter.excited)) == 3
    assert not emitter.dipole[:copies, copies:].any()


def test_uncoupled_states_are_not_mixed():
    spectator = ps.Emitter.from_hamiltonians(
        np.kron([[0, 1], [1, 0]], np.eye(2)), np.kron(np.diag([-1, 1]), np.eye(2)), 1
    )
    np.testing.assert_allclose(spectator.dipole**2, np.kron(np.full((2, 2), 0.5), np.eye(2)))


def test_small_elements_that_are_real_survive():
    exact = ps.Emitter.from_hamiltonians(np.diag([1, 0]), [[0]], 1, dipole=[[1e-30, 1]])
    assert exact.dipole.tolist() == [[1, 1e-30]]
    weak = ps.Emitter.from_hamiltonians([[-1, 1e-13], [1e-13, 1]], np.diag([-1, 1]), 1)
    assert abs(weak.dipole[0, 1]) == pytest.approx(5e-14, rel=1e-9, abs=0)


def test_nuclear_operators_act_in_both_manifolds_and_not_on_dark_levels():
    position = np.diag([1.0, -1.0])
    emitter = ps.Emitter.from_hamiltonians(
        np.diag([0, 1]), [[0, 1], [1, 0]], 1, dark=[5], baths=[ps.Bath.flat(position, 1)], jumps=[position]
    )
    expected = block_diag(np.eye(2), [[0, 1], [1, 0]], 0)
    np.testing.assert_allclose(abs(emitter.baths[0].operator), expected)
    np.testing.assert_allclose(abs(emitter.jumps[0].toarray()), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ground": [[0, 1], [0, 0]]}, "ground must be Hermitian"),
        ({"excited": [[0]]}, "dipole must be given"),
        ({"jumps": [np.eye(3)]}, r"jumps\[0\] must have shape \(4, 4\) or \(2, 2\)"),
        ({"baths": [ps.Bath.flat(np.ones((4, 4)), 1)]}, "must not connect excited levels"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        ps.Emitter.from_hamiltonians(**{"ground": np.eye(2), "excited": np.eye(2), "gamma": 1} | changes)
