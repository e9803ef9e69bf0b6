"""The assembly kernel and its real coordinates, against products of matrices."""

import numpy as np
import plain
import pytest
from fractional import value_of
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from strategies import complex_normal, emitters, random_state

import photonstats as ps
from photonstats._assembly.assemble import Counting, assemble
from photonstats._assembly.basis import Basis
from photonstats._assembly.superoperator import Channels, superoperator
from photonstats._numerics.double_double.sparse_matrix import dense_sum

BASIS = Basis(np.array([False, False, True, True, False]))


def test_coordinates_are_real_for_a_state_and_give_any_matrix_back():
    matrix = complex_normal(np.random.default_rng(0), 5, 5)
    assert_allclose(BASIS.matrix(BASIS.coordinates(matrix)), matrix, rtol=0, atol=1e-15)
    assert_array_equal(BASIS.coordinates(matrix + matrix.conj().T).imag, 0)


def test_optical_coherences_come_last():
    optical = BASIS.excited[:, None] != BASIS.excited
    assert_array_equal(
        BASIS.matrix(1.0 * (np.arange(BASIS.size) >= BASIS.size - optical.sum())) != 0, optical
    )


@pytest.mark.parametrize("loss", [False, True])
@pytest.mark.parametrize("density", [0.1, 0.4, 1])
def test_superoperator_of_any_drift_and_channels(density, loss):
    random, state = np.random.default_rng(1), random_state(0, 5)
    drift = complex_normal(random, 5, 5) * (random.random((5, 5)) < density)
    present = random.random((3, 5, 5)) < density
    right, weights = complex_normal(random, 3, 5, 5) * present, random.random((3, 5, 5))
    channels, left = Channels(*np.nonzero(present), right[present], weights[present]), weights * right
    matrix = superoperator(BASIS, drift, channels, loss=loss)
    adjoint = right.conj().transpose(0, 2, 1)
    half = drift @ state + (left @ state @ adjoint - loss * adjoint @ left @ state).sum(axis=0)
    found = BASIS.matrix(matrix.rounded() @ BASIS.coordinates(state))
    assert_allclose(found, half + half.conj().T, rtol=0, atol=1e-14)


@given(emitters())
def test_counter_agrees_with_kronecker_products(emitter):
    chosen = np.indices(emitter.dipole.shape).sum(axis=0) % 3 != 1
    generator = assemble(emitter, [Counting(chosen, efficiency=0.7)], complete=True)
    found = generator.basis.column_stacked(generator.counters[0].rounded()).toarray()
    assert_allclose(found, plain.counting(emitter, np.argwhere(chosen), 0.7), rtol=0, atol=1e-14)


@given(emitters())
def test_the_trace_is_conserved_to_the_digits_of_a_double_double(emitter):
    generator = assemble(emitter, complete=True)
    populations = dense_sum(generator.matrices, [1, 0.3, 1.7], parts=2)[:, : emitter.size]
    assert abs(value_of(populations).sum(axis=0)).max() < 1e-30


def test_elements_of_a_ladder_grow_more_slowly_than_the_whole_tensor():
    def elements(levels):
        emitter = ps.models.vibronic(gamma=1, frequency=100, huang_rhys=2, relaxation=1, kT=50, levels=levels)
        return len(assemble(emitter).matrices[0].high)

    assert elements(40) < 4.5 * elements(20)


@pytest.mark.parametrize("initial", ["ground", "coherent"])
def test_coherences_that_nothing_feeds_are_left_out_and_not_missed(initial):
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[0, 1, 3], rates=np.arange(9).reshape(3, 3) / 9)
    state = np.diag(np.eye(6)[0]) if initial == "ground" else random_state(0, 6)
    assert assemble(emitter, initial=state).size == (12 if initial == "ground" else 36)
    found = ps.density_matrix(emitter, ps.Laser(1, 0.5), 2, initial=state)
    assert_allclose(
        found, plain.state_at(plain.liouvillian(emitter, 1, 0.5), state, 2), rtol=1e-9, atol=1e-14
    )
