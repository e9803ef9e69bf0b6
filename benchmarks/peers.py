"""Other ways to the stationary I and Q. Each is handed ready matrices, and returns the two as rows."""

import numpy as np
import plain
import qutip
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu


def from_rates(first, half_second):
    return np.real([first, 2 * half_second / first])


def with_trace_row(generator):
    return sparse.vstack([sparse.csr_array(plain.trace_row(generator)[None]), generator[1:]], format="csc")


def _two_solves(solve, counted, rate_of):
    state = solve(np.eye(1, len(rate_of), dtype=complex)[0])
    rate = rate_of @ state
    source = rate * state - counted @ state
    source[0] = 0
    return from_rates(rate, rate_of @ solve(source))


def by_lu(matrix, counted, rate_of):
    factors = linalg.lu_factor(matrix, check_finite=False)
    return _two_solves(lambda b: linalg.lu_solve(factors, b, check_finite=False), counted, rate_of)


def dense_lu(generators, counted):
    matrices = [with_trace_row(generator).toarray(order="F") for generator in generators]
    rate_of = plain.trace_row(counted) @ counted
    return lambda: np.transpose([by_lu(matrix, counted, rate_of) for matrix in matrices])


def sparse_lu(generators, counted, ordering):
    matrices, rate_of = [*map(with_trace_row, generators)], plain.trace_row(counted) @ counted
    return lambda: np.transpose(
        [_two_solves(splu(each, ordering).solve, counted, rate_of) for each in matrices]
    )


def iterated(generator, counted, gap):
    """For sizes past LU: factorise the couplings between Bohr frequencies within `gap`, and iterate."""
    matrix, bohr = with_trace_row(generator).tocoo(), generator.diagonal().imag
    near = abs(bohr[matrix.row] - bohr[matrix.col]) < gap
    factors = splu(sparse.csc_array((matrix.data[near], (matrix.row[near], matrix.col[near]))))
    operator = LinearOperator(matrix.shape, lambda x: factors.solve(matrix @ x), dtype=complex)

    def solve(right_side):
        x = np.zeros_like(right_side)
        for _ in range(3):
            x += gmres(operator, factors.solve(right_side - matrix @ x), rtol=1e-8, restart=100, maxiter=3)[0]
        return x

    return _two_solves(solve, counted, plain.trace_row(counted) @ counted)


def diagonalisation(generators, counted):
    """The paper's method: the pseudo-inverse as a sum over the eigenvectors of L."""
    matrices = [generator.toarray(order="F") for generator in generators]
    rate_of = plain.trace_row(counted) @ counted

    def point(matrix):
        values, vectors = linalg.eig(matrix, check_finite=False)
        moving = np.arange(len(values)) != abs(values).argmin()
        state = vectors[:, ~moving][:, 0]
        state = state / (plain.trace_row(counted) @ state)
        weights = (rate_of @ vectors) * linalg.solve(vectors, counted @ state, check_finite=False)
        return rate_of @ state, -(weights[moving] / values[moving]).sum()

    return lambda: from_rates(*np.transpose([point(matrix) for matrix in matrices]))


def batched_solve(emitter, rabi, detunings, batch):
    """NumPy's stacked solve, in batches that stay in cache. Its matrices are built as it goes."""
    fixed = with_trace_row(plain.sparse_liouvillian(emitter, rabi)).toarray()
    shift = plain.commutator(-plain.excited_projector(emitter)).toarray()
    counted = plain.counting(emitter)
    rate_of, unit = plain.trace_row(counted) @ counted, np.eye(len(fixed), 1)[None]

    def part(detunings):
        matrices = fixed + detunings[:, None, None] * shift
        states = np.linalg.solve(matrices, unit)[..., 0]
        rates = states @ rate_of
        sources = rates[:, None] * states - states @ counted.T
        sources[:, 0] = 0
        return from_rates(rates, np.linalg.solve(matrices, sources[..., None])[..., 0] @ rate_of)

    return lambda: np.hstack([part(detunings[i : i + batch]) for i in range(0, len(detunings), batch)])


def superoperator(matrix, layout="csr"):
    levels = [[round(matrix.shape[0] ** 0.5)]] * 2
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[levels, levels], superrep="super").to(layout)


def countstat(generators, counted, layout):
    generators, jumps = [superoperator(each, layout) for each in generators], superoperator(counted, layout)

    def point(generator):
        state = qutip.steadystate(generator)
        current, noise, _ = qutip.countstat_current_noise(generator, [], rhoss=state, J_ops=[jumps])
        return current.item(), noise.item() / current.item() - 1

    return lambda: np.transpose([point(generator) for generator in generators])
