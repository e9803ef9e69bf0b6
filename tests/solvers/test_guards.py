"""No input to a factorisation or a kernel can end the process."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import photonstats as ps
from photonstats import _numerics
from photonstats._assembly.basis import Basis
from photonstats._assembly.superoperator import Channels, superoperator
from photonstats._assembly.weighted_sums import weighted_sums
from photonstats._numerics.double_double.sparse_matrix import SparseMatrix
from photonstats._numerics.linear.block_lu import BlockLU
from photonstats._numerics.linear.block_pattern import Couplings, Fill
from photonstats._numerics.linear.combination import Combination
from photonstats._numerics.linear.dense_lu import LU
from photonstats._numerics.linear.elimination import eliminate
from photonstats._numerics.linear.gmres import Gmres
from photonstats._numerics.linear.refinement import refine
from photonstats._numerics.linear.sparse_lu import sparse_lu


def sparse_atom(seed, ground=14, excited=22):
    """Several ground levels and no bath. Every level has a line, and a chain of lines joins them all."""
    random = np.random.default_rng(seed)
    lines = (random.random((excited, ground)) < 0.05) | np.eye(excited, ground, dtype=bool)
    lines[np.arange(excited), (np.arange(excited) + 1) % ground] = True
    energies = (random.normal(size=count) * 100 for count in (ground, excited))
    return ps.Emitter(*energies, lines * random.normal(size=lines.shape), 1, emission="collective")


def solve_sparse_atoms():
    for seed in range(4):
        atom = sparse_atom(seed)
        found = ps.steady_state(atom, ps.Laser(1, [-20, 3])).factorial_cumulants
        if seed == 0:
            assert_allclose(found[1], plain.stationary_rates(atom, 1, 3), rtol=1e-9)


def factorise_singular_matrices():
    """Half lack a pivot by their pattern alone, and half have two equal rows."""
    random = np.random.default_rng(0)
    for case in range(200):
        size = random.integers(5, 150)
        matrix = 1.0 * ((random.random((size, size)) < 3 / size) | np.eye(size, dtype=bool))
        rows = random.choice(size, 3, replace=False)
        matrix[rows] = matrix[rows].max(axis=0) if case % 2 else np.eye(size)[0]
        # Rounding may leave equal rows a pivot.
        with suppress(np.linalg.LinAlgError) if case % 2 else pytest.raises(np.linalg.LinAlgError):
            sparse_lu(sparse.csr_array(matrix))


def test_sparse_atoms_and_singular_matrices_in_a_child_process():
    code = "import solvers.test_guards as t; t.solve_sparse_atoms(); t.factorise_singular_matrices()"
    paths = f"import sys; sys.path[:0] = {[str(Path(__file__).parents[1]), *sys.path]!r}; "
    child = subprocess.run([sys.executable, "-c", paths + code], capture_output=True, text=True, check=False)
    assert (child.returncode, child.stdout, child.stderr) == (0, "", "")


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_not_factorised(value):
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        sparse_lu(sparse.csr_array([[1, value], [0, 1]]))


@pytest.mark.parametrize("unit", [1, 1j])
def test_sparse_lu_with_zeros_on_the_diagonal(unit):
    matrix, x = unit * np.array([[0, 1e200, 0], [2, 0, 1], [0, 1e-9, 3e-9]]), np.arange(1.0, 7).reshape(3, 2)
    assert_allclose(sparse_lu(sparse.csr_array(matrix))(matrix @ x), x, rtol=1e-14)


def rows(starts, columns, width=2):
    return SparseMatrix(
        np.intc(starts), np.intc(columns), np.ones(len(columns)), np.zeros(len(columns)), width
    )


def identity(size, factor=1.0, points=1):
    matrices = [SparseMatrix.identity(size).compiled]
    return Combination(matrices, np.full((1, points), factor), rows([0], [], size).compiled)


def solver(matrix, like=None):
    return Gmres(matrix, BlockLU(matrix, Fill(Couplings(like or matrix, 0, 0, 0), None, np.inf)))


ONE = np.ones(1, int)
MISTAKES = {
    "a column past the end": lambda: rows([0, 1], [2]),
    "a negative column": lambda: rows([0, 1], [-1]),
    "rows that descend": lambda: rows([0, 2, 1], [0]),
    "too few elements": lambda: rows([0, 2], [0]),
    "a row that reaches a dropped column": lambda: rows([0, 1, 2], [1, 1]).restricted(
        np.array([True, False])
    ),
    "matrices of two sizes": lambda: Combination(
        [rows([0, 1], [0]).compiled], np.ones((1, 1)), rows([0], []).compiled
    ),
    "a sum of nothing": lambda: weighted_sums([], np.ones((1, 0))),
    "a weight too many": lambda: weighted_sums([SparseMatrix.identity(2).compiled], np.ones((1, 2))),
    "a sum of matrices that are not square": lambda: weighted_sums(
        [rows([0, 1], [0]).compiled], np.ones((1, 1))
    ),
    "a negative number of levels": lambda: weighted_sums(
        [SparseMatrix.identity(2).compiled], np.ones((1, 1)), -2
    ),
    "a pivot that is no level": lambda: weighted_sums(
        [SparseMatrix.identity(4).compiled], np.ones((1, 1)), 2, 2
    ),
    "half a node": lambda: Couplings(identity(3), 0, 0, 0),
    "no permutation": lambda: Fill(Couplings(identity(4), 0, 0, 0), np.intc([1, 1]), np.inf),
    "another matrix's pattern": lambda: solver(identity(4), identity(6)),
    "a short right-hand side": lambda: solver(identity(4))(np.ones((2, 3, 1))),
    "a short correction": lambda: refine(
        identity(2), lambda x: x[:, :1].copy(), np.ones((2, 2, 1)), rows([0, 1], [0]).compiled, False
    ),
    "too many steps": lambda: eliminate(np.ones((2, 2, 2)), np.intc([0, 1]), np.intc([0, 1]), 0, 3, 0),
    "a matrix that is not square": lambda: LU(np.ones((2, 3))),
    "a level that is not there": lambda: superoperator(
        Basis(0 * ONE), None, Channels.lindblad(ONE, ONE, ONE)
    ),
    "a drift of another size": lambda: superoperator(Basis(0 * ONE), np.eye(2)),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_shapes_and_indices_are_checked_before_a_kernel_runs(name):
    with pytest.raises(ValueError, match=r"mismatched|out of range|permutation"):
        MISTAKES[name]()


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0])
def test_a_matrix_of_no_use_is_never_taken_for_solved(value):
    matrix = identity(4, value, 16)
    with np.errstate(all="ignore"):
        assert not refine(matrix, solver(matrix), np.ones((2, 4, 1)), rows([0, 1], [0], 4).compiled, False)[
            2
        ].any()
    assert not np.isfinite(LU(np.full((2, 2), float(value))).solve(np.ones(2))).any()


@pytest.mark.parametrize("lost", range(3), ids=["sum", "product", "contraction"])
def test_a_build_that_rounds_otherwise_does_not_load(lost, monkeypatch):
    exact = _numerics.rounding_errors
    changed = {0: 0.0, 1: 0.0, 2: -(2.0**-53)}[lost]
    monkeypatch.setattr(
        _numerics, "rounding_errors", lambda a, b: (*exact(a, b)[:lost], changed, *exact(a, b)[lost + 1 :])
    )
    with pytest.raises(ImportError, match="fast-math"):
        _numerics._require_exact_rounding()
