"""The dense propagators of short cells, against SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from photonstats._numerics.approximation.curves import TERMS, polynomials
from photonstats._solvers.transient.tables import cells


@pytest.mark.parametrize(("imaginary", "sparse"), [(0, False), (1j, False), (0, True)])
def test_cells_and_their_inverses_match_a_plain_integration(imaginary, sparse, monkeypatch):
    monkeypatch.setattr(cells, "_SPARSE_SLOWNESS", 0 if sparse else 100)
    random = np.random.default_rng(0)
    parts = random.normal(size=(3, 5, 5)) + imaginary * random.normal(size=(3, 5, 5))
    parts = 4 * (parts - parts.conj().swapaxes(1, 2)) - np.diag([0, 0, 1, 2, 3]) * np.eye(3)[0, :, None, None]

    def drives(t):
        return np.stack([np.exp(-4 * (t - 1) ** 2), np.sin(3 * t)], axis=-1)

    def slope(t, x):
        return ((parts[0] + np.tensordot(drives(t), parts[1:], 1)) @ x.reshape(5, 5)).ravel()

    coefficients = polynomials(drives, np.linspace(0, 2, 8), TERMS)
    edges = cells.subdivided(coefficients.edges, cells.radians(parts, coefficients))
    start = np.eye(5, dtype=parts.dtype)
    exact = solve_ivp(slope, (0, 2), start.ravel(), "DOP853", dense_output=True, rtol=1e-13, atol=1e-15).sol
    for batch in cells.cell_maps(parts, coefficients, edges):
        for times, forward, backward, across in zip(
            cells.nodes_of(batch.edges), *batch[1:], batch.maps, strict=True
        ):
            np.testing.assert_allclose(
                forward @ backward, np.broadcast_to(np.eye(5), forward.shape), atol=1e-13
            )
            found = forward[:TERMS] @ backward[-2] @ start
            np.testing.assert_allclose(found, exact(times).T.reshape(-1, 5, 5), atol=1e-10)
            start = across @ start
    np.testing.assert_allclose(start.ravel(), exact(2), atol=1e-10)
