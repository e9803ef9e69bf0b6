"""The numerical methods behind the preconditioners and the interpolation, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from photonstats._assembly.basis import to_elements
from photonstats._numerics.approximation.chebyshev import Interpolant, chebyshev_nodes
from photonstats._numerics.approximation.thiele import interpolated
from photonstats._numerics.double_double.sparse_matrix import SparseMatrix
from photonstats._numerics.linear.block_lu import BlockLU
from photonstats._numerics.linear.combination import Combination
from photonstats._numerics.linear.gmres import Gmres
from photonstats._numerics.linear.poles import Poles
from photonstats._numerics.linear.sparse_solver import Factorisation, Layout
from photonstats._solvers.stationary.linear.shifted import shifted_solvers

MATRIX = np.random.default_rng(0).normal(size=(7, 7))


def poles_of(matrix):
    # The questions silence NumPy around the solvers.
    with np.errstate(all="ignore"):
        return Poles(matrix)


@pytest.mark.parametrize("imaginary", [0, 0.3j])
def test_resolvent_at_real_and_complex_shifts(imaginary):
    poles, shifts = poles_of(MATRIX), np.linspace(-3, 3, 19) + imaginary
    right = np.random.default_rng(1).normal(size=(7, 19))
    found = poles.vectors @ poles.divider(shifts)(poles.duals @ right)
    expected = np.linalg.solve(MATRIX - shifts[:, None, None] * np.eye(7), right.T[..., None])[..., 0].T
    assert_allclose(found, expected, rtol=1e-9)


def test_a_shift_on_a_pole_gives_no_finite_answer():
    found = poles_of(np.diag([1.0, 2.0])).divider(np.array([2 + 1e-15, 3]))(np.ones((2, 2)))
    assert_array_equal(np.isfinite(found).all(axis=0), [False, True])


@pytest.mark.parametrize("points", [1, 3, 32])
@pytest.mark.parametrize("threshold", [0, 0.3])
@pytest.mark.parametrize("uses", [1, 1e9], ids=["given order", "minimum degree"])
def test_block_lu_with_a_constraint_and_zeros_on_the_diagonal(points, threshold, uses):
    random, size = np.random.default_rng(points), 45
    parts = random.normal(size=(2, size, size)) * (random.random((2, size, size)) < 0.1)
    parts[0] -= 6 * np.eye(size)
    parts[:, [3, 20, 21], [3, 20, 21]] = 0
    coefficients, constraint = np.array([np.ones(points), random.normal(size=points)]), np.ones((1, size))
    matrix = Combination(
        [SparseMatrix.from_dense(part).compiled for part in parts],
        coefficients,
        SparseMatrix.from_dense(constraint).compiled,
    )
    fill = Factorisation.analysed(matrix, Layout(5, 5), threshold, uses).fill
    assert (fill.couplings.dropped > 0) == (threshold > 0)
    dense, x = np.tensordot(coefficients.T, parts, 1), random.normal(size=(size, points))
    dense[:, 0] = constraint
    right = np.einsum("pij,jp->ip", dense, x).copy()
    assert_allclose(Gmres(matrix, BlockLU(matrix, fill))(right[None])[0], x, rtol=0, atol=1e-5)


def test_gmres_gives_up_beyond_its_patience():
    parts = np.eye(30) + 0.05 * np.random.default_rng(0).normal(size=(30, 30))
    none = SparseMatrix.empty(0, 30).compiled
    matrix = Combination([SparseMatrix.from_dense(parts).compiled], np.ones((1, 1)), none)
    factors = BlockLU(matrix, Factorisation.analysed(matrix, Layout(30, 0), 0.5, 1).fill)
    right = parts.sum(axis=1)[None, :, None]
    assert_allclose(Gmres(matrix, factors, 25)(right), 1, rtol=1e-8)
    assert np.isnan(Gmres(matrix, factors, 10)(right)).all()


def test_the_complex_form_acts_on_elements_as_the_matrix_does_on_coordinates():
    x = np.random.default_rng(1).normal(size=(7, 2)) @ [1, 1j]
    found = SparseMatrix.from_dense(MATRIX).complex_form(3, 3).rounded() @ to_elements(x, 3).view(float)
    assert_allclose(found.view(complex), to_elements(MATRIX @ x, 3), rtol=1e-13)


@pytest.mark.parametrize("shift", [2.5, 0.5 + 3j])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_shifted_solves(shift, unit):
    right = unit * np.random.default_rng(1).normal(size=(7, 3))
    found = shifted_solvers(sparse.csr_array(MATRIX), 3)(shift)(right)
    assert_allclose(found, np.linalg.solve(MATRIX - shift * np.eye(7), right), rtol=1e-13)
    assert np.isrealobj(found) == np.isrealobj(shift * unit)


def test_a_singular_shift_is_refused():
    with pytest.raises(np.linalg.LinAlgError), np.errstate(all="ignore"):
        shifted_solvers(sparse.csr_array(np.diag([1.0, 2, 3])), 3)(2.0)(np.ones((3, 1)))


def test_chebyshev_interpolation_on_a_short_interval_far_from_zero():
    def line(x):
        return 1 / (x - 1e9 + 2j)

    nodes, points = chebyshev_nodes(1e9 - 1, 1e9 + 1, 32), 1e9 + np.linspace(-1, 1, 77)
    fit = Interpolant(nodes, line(nodes))
    assert_allclose(fit(points), line(points), rtol=1e-14)
    assert fit.error(3) < 1e-14 < Interpolant(nodes[::5], line(nodes[::5])).error(3)


def test_continued_fractions_accept_lines_and_refuse_a_kink():
    nodes, points = np.linspace(-4, 4, 201), np.linspace(-3.99, 3.99, 999)

    def rows(x):
        return np.array(
            [2 * x, 1 / (1 + x**2) + 1 / (0.1 + (x - 1) ** 2) ** 2, 0 * x, 1 + abs(x + 3.5) ** 1.5]
        )

    values, good = interpolated(nodes, rows(nodes), 1, points, 1e-11)
    assert good[points > 0].all()
    assert not good[abs(points + 3.5) < 0.05].any()
    assert_allclose(values[:, good], rows(points[good]), rtol=1e-11, atol=1e-15)
