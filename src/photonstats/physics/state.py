"""Initial states as users give them."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Complexes
from .rounding import ROUNDING

# How far a given state may be from a valid one. That admits single precision and the output of an ODE
# solver, but not a state that was typed to four digits.
_TOLERANCE = 5e-6

Initial = Literal["steady", "thermal", "ground"] | ArrayLike | None


def named_or_given(initial: Initial, size: int) -> tuple[str | None, Complexes | None]:
    """The state's name or its density matrix, and None for the other."""
    if not isinstance(initial, str):
        return None, density_matrix_of("initial", initial, size)
    if initial not in ("steady", "thermal", "ground"):
        raise ValueError(
            "initial must be 'steady', 'thermal', 'ground', a state vector or a density matrix, "
            f"but is {initial!r}."
        )
    return initial, None


def origin_of(initial: Initial, size: int) -> Complexes | None:
    """The density matrix that singles out a stationary state. It is None for "steady" and "thermal"."""
    named, given = named_or_given(initial, size)
    return np.diag(np.eye(1, size)[0]) if named == "ground" else given


def density_matrix_of(name: str, value: object, size: int) -> Complexes:
    """An exactly Hermitian, normalised complex matrix from a state vector or a density matrix."""
    state = _checks.complex_array(name, _checks.dense(name, value)).astype(complex)
    if state.shape == (size, size):
        state = _checked_matrix(name, state)
    elif state.shape in ((size,), (size, 1)):
        norm = np.hypot.reduce(abs(state.ravel()))
        if abs(norm - 1) > _TOLERANCE:
            raise ValueError(
                _checks.refusal(name, "have norm 1", f"norm {norm:.9g}", "divide it by its norm")
            )
        state = np.outer(state, state.conj())
    else:
        requirement = f"be a state vector of shape ({size},) or a density matrix of shape ({size}, {size})"
        remedy = "include every level, in the order ground, excited, dark"
        raise ValueError(_checks.refusal(name, requirement, f"shape {state.shape}", remedy))
    state = state + state.conj().T
    return np.asarray(state / state.trace().real)


def _checked_matrix(name: str, state: Complexes) -> Complexes:
    defect = abs(state - state.conj().T)
    if defect.max() > _TOLERANCE:
        got = _checks.first_flagged(state, defect > _TOLERANCE)
        remedy = "make each element the conjugate of its mirror image"
        raise ValueError(_checks.refusal(name, "be Hermitian", got, remedy))
    trace = state.trace().real
    if abs(trace - 1) > _TOLERANCE:
        raise ValueError(
            _checks.refusal(name, "have trace 1", f"trace {trace:.9g}", "divide it by its trace")
        )
    weights, vectors = np.linalg.eigh(0.5 * (state + state.conj().T))
    if weights[0] < -_TOLERANCE:
        remedy = "keep populations at least 0, and each |rho_ij|^2 at most rho_ii rho_jj"
        raise ValueError(_checks.refusal(name, "have no negative eigenvalue", f"{weights[0]:.3g}", remedy))
    # A tolerated negative weight would come back as a negative probability.
    negative = weights < -ROUNDING
    return np.asarray(state - (vectors[:, negative] * weights[negative]) @ vectors[:, negative].conj().T)
