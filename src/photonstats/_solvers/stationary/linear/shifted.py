"""Solves with a generator minus one shift, (L - shift) X = B, for a block of columns.

This is no method of its own: it gives the solvers in time those of `choice.py`, with iterative refinement.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy import sparse

from ...._arrays import Complexes, Floats
from ...._assembly.basis import to_coordinates, to_elements
from ...._assembly.terms import CONSTANT, Term
from ...._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ...._numerics.linear.refinement import refine
from ...._numerics.linear.sparse_solver import Layout
from ..choice import general_methods, with_pivoting, without_gmres
from ..system import Method, System
from .resolvent import as_complex, as_real, shift_terms

Solve = Callable[[Complexes], Complexes]


def shifted_solvers(matrix: sparse.csr_array, levels: int) -> Callable[[complex], Solve]:
    """A function that takes a shift, and gives the solve for columns of the shape (size, k).

    The matrix is in the coordinates of a basis with `levels` populations. Solutions are real if the shift and
    the columns are. A solve raises `LinAlgError` if L - shift is singular.
    """
    indptr, indices = (np.asarray(each, np.intc) for each in (matrix.indptr, matrix.indices))
    generator = SparseMatrix(indptr, indices, matrix.data, np.zeros(len(indices)), matrix.shape[1])
    # The system and its methods, which are chosen at the first real shift and at the first complex one.
    known: dict[bool, tuple[System, list[Method]]] = {}

    def at(shift: complex) -> Solve:
        settings = {"decay": np.full(1, shift.real), "frequency": np.full(1, shift.imag)}
        if (turning := bool(shift.imag)) not in known:
            own = generator.complex_form(levels, levels) if turning else generator
            terms = Term("fixed", (own,), CONSTANT), *islice(shift_terms(own.columns), 1 + turning)
            layout = Layout(0, 2 * levels) if turning else Layout(levels, levels)
            first = System(terms, SparseMatrix.empty(0, own.columns), layout).at(settings)
            methods = [*general_methods(first, 2), *without_gmres(first.size), with_pivoting(first.size)[0]]
            known[turning] = first, methods
            return _solver(*known[turning], levels, turning)
        return _solver(known[turning][0].at(settings), known[turning][1], levels, turning)

    return at


def _solver(system: System, methods: list[Method], levels: int, turning: bool) -> Solve:
    prepared, methods = [methods[0].prepare(system)], methods[1:]
    no_readout = SparseMatrix.empty(1, system.size).compiled

    def refined(column: Floats) -> Floats:
        while True:
            if prepared[0]:
                x, _, solved = refine(system.matrix, prepared[0], widened(column[:, None]), no_readout, False)
                if solved.all():
                    return np.asarray(x[0, :, 0])
            if not methods:
                raise np.linalg.LinAlgError("The shifted generator is singular.")
            prepared[0] = methods.pop(0).prepare(system)

    def solve(columns: Complexes) -> Complexes:
        if turning:
            real = as_real(to_elements(columns, levels))[0]
            return to_coordinates(as_complex(np.apply_along_axis(refined, 0, real)[None]), levels)
        if np.iscomplexobj(columns):
            return solve(columns.real) + 1j * solve(columns.imag)
        return np.apply_along_axis(refined, 0, columns)

    return solve
