"""Initial states."""

import numpy as np
import pytest
import qutip
from scipy import sparse

from photonstats.physics.state import density_matrix_of

VECTOR = np.array([0.6, 0.8j])
MATRIX = np.array([[0.36, -0.48j], [0.48j, 0.64]])


@pytest.mark.parametrize(
    "value",
    [
        VECTOR.tolist(),
        VECTOR[:, None],
        VECTOR.astype(np.complex64),
        qutip.Qobj(VECTOR),
        MATRIX,
        MATRIX.astype(np.complex64),
        MATRIX + 1e-7 * np.array([[-1, 1], [0, -1]]),
        qutip.Qobj(MATRIX),
        sparse.csr_array(MATRIX),
    ],
)
def test_every_form_gives_an_exact_state(value):
    state = density_matrix_of("initial", value, 2)
    np.testing.assert_allclose(state, MATRIX, atol=2e-7)
    np.testing.assert_array_equal(state, state.conj().T)
    assert state.trace() == pytest.approx(1, abs=1e-15)
    assert np.linalg.eigvalsh(state)[0] > -1e-14


def test_a_valid_state_is_not_disturbed():
    given = np.diag([1, 1e-40, 0])
    state = density_matrix_of("initial", given, 3)
    assert state.dtype == complex
    np.testing.assert_array_equal(state, given)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 1], "have norm 1"),
        ([0, 0], "have norm 1"),
        ([1e200, 0], "have norm 1"),
        ([1, 0, 0], "be a state vector of shape"),
        (qutip.basis(2).dag(), "be a state vector of shape"),
        ([np.nan, 0], "be finite"),
        (np.eye(2), "have trace 1"),
        ([[0.5, 0.1], [0, 0.5]], "be Hermitian"),
        ([[0.5, 0.6], [0.6, 0.5]], "have no negative eigenvalue"),
    ],
)
def test_what_is_no_state_is_refused(value, message):
    with pytest.raises(ValueError, match=f"initial must {message}"):
        density_matrix_of("initial", value, 2)
