from functools import cache

import numpy as np
import plain
import pytest
import qutip
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from strategies import detunings, emitters, rabis, random_hermitian, seeds

import photonstats as ps


@given(emitters(largest=4), rabis, detunings)
def test_agrees_with_kronecker_products(emitter, rabi, detuning):
    found = ps.liouvillian(emitter, ps.Laser(rabi, detuning))
    assert isinstance(found, sparse.sparray)
    assert_allclose(found.toarray(), plain.liouvillian(emitter, rabi, detuning), rtol=0, atol=1e-14)


# QuTiP takes a function for a spectrum only if its argument is named w.
def lopsided(w):
    return 0.2 + 0.1 * np.tanh(w)


def steep(w):
    return 0.05 * np.exp(w / 2)


@cache
def qutip_conjugates_couplings():
    """Whether QuTiP's tensor for white noise is its own Lindblad form for conj(A), as in 5.3, not for A."""
    hamiltonian, coupling = qutip.num(2), qutip.sigmax() + qutip.sigmay()
    tensor = qutip.bloch_redfield_tensor(
        hamiltonian, [(coupling, lambda w: 1.0)], sec_cutoff=-1, fock_basis=True
    )
    return tensor == qutip.liouvillian(hamiltonian, [coupling.conj()])


def qutip_tensor(energies, operators, secular):
    couplings = [
        (qutip.Qobj(operator.conj() if qutip_conjugates_couplings() else operator), spectrum)
        for operator, spectrum in zip(operators, [lopsided, steep], strict=False)
    ]
    hamiltonian, cutoff = qutip.Qobj(np.diag(energies)), 1e-9 if secular else -1
    return qutip.bloch_redfield_tensor(hamiltonian, couplings, sec_cutoff=cutoff, fock_basis=True).full()


def assert_tensor_is_qutips(energies, operators, secular):
    """The levels are those of a ground manifold, beside one excited level that nothing touches."""
    size = len(energies)
    baths = [
        ps.Bath(np.pad(operator, (0, 1)), spectrum, secular=secular)
        for operator, spectrum in zip(operators, [lopsided, steep], strict=True)
    ]
    emitter = ps.Emitter(energies, [0], np.zeros((1, size)), 0, baths=baths)
    found = ps.liouvillian(emitter, ps.Laser(0)).toarray().reshape(4 * [size + 1])[:-1, :-1, :-1, :-1]
    expected = qutip_tensor(energies, operators, secular)
    assert_allclose(found.reshape(expected.shape), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("secular", [False, True])
@given(seed=seeds)
def test_redfield_tensor_is_qutips(secular, seed):
    random, size = np.random.default_rng(seed), 2 + seed % 5
    operators = [random_hermitian(random, size) for _ in range(2)]
    assert_tensor_is_qutips(random.uniform(-2, 2, size), operators, secular)


@pytest.mark.parametrize("secular", [False, True])
@pytest.mark.parametrize("energies", [0.1 * np.arange(5), [0, 1, 1, 2, 3.5]], ids=["ladder", "degenerate"])
def test_redfield_tensor_with_equal_bohr_frequencies(energies, secular):
    random = np.random.default_rng(0)
    assert_tensor_is_qutips(energies, [random_hermitian(random, 5) for _ in range(2)], secular)


@pytest.mark.parametrize("secular", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_redfield_tensor_of_hamiltonians_that_are_not_diagonal(seed, secular):
    random = np.random.default_rng(seed)
    ground, excited, coupling = (random_hermitian(random, 3) for _ in range(3))
    bath = ps.Bath(coupling, lopsided, secular=secular)
    emitter = ps.Emitter.from_hamiltonians(ground, excited, 0, baths=[bath])
    found = np.linalg.eigvals(ps.liouvillian(emitter, ps.Laser(0)).toarray())
    energies, vectors = np.linalg.eigh(linalg.block_diag(ground, excited))
    tensor = qutip_tensor(energies, [vectors.conj().T @ np.kron(np.eye(2), coupling) @ vectors], secular)
    # The phases of eigenvectors are arbitrary, so only the spectra can be compared.
    distances = abs(found[:, None] - np.linalg.eigvals(tensor))
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-11


def test_acts_on_column_stacked_matrices_as_qutips_does():
    emitter = ps.Emitter([0], [0.5], [[0.6 + 0.8j]], gamma=2)
    raising = qutip.Qobj([[0, 0], [0.6 + 0.8j, 0]])
    hamiltonian = (0.5 - 0.2) * qutip.num(2) - 1.5 * (raising + raising.dag())
    expected = qutip.liouvillian(hamiltonian, [np.sqrt(2) * raising.dag()]).full()
    assert_allclose(ps.liouvillian(emitter, ps.Laser(3, 0.2)).toarray(), expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("laser", [ps.Laser([1, 2]), ps.Laser(1, envelope=ps.pulses.square(1))])
def test_needs_one_constant_laser(laser):
    with pytest.raises(ValueError, match="laser"):
        ps.liouvillian(ps.models.two_level(gamma=1), laser)
