"""The master equation and its counting statistics in plain NumPy and SciPy, to check the library against.

Only the public attributes of an emitter are read. Superoperators act on column-stacked matrices. These are
textbook methods in double precision: good to 1e-9 where the rates span a few orders of magnitude.
"""

import math

import mpmath
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def stacked(matrix):
    return np.asarray(matrix, complex).ravel(order="F")


def unstacked(vector):
    return vector.reshape(2 * [math.isqrt(len(vector))], order="F")


def trace_row(superoperator):
    return stacked(np.eye(math.isqrt(superoperator.shape[0])))


def sandwich(left, right):
    """The map rho -> left rho right."""
    return sparse.kron(sparse.coo_array(right.T), sparse.coo_array(left), format="csr")


def lindblad(jumps, size):
    identity, gain = np.eye(size), gain_of(jumps, size)
    loss = sum((jump.conj().T @ jump for jump in jumps), np.zeros((size, size))) / 2
    return gain - sandwich(loss, identity) - sandwich(identity, loss)


def gain_of(jumps, size):
    """The map rho -> sum C rho C^dagger."""
    rows, columns, values = [[0]], [[0]], [[0j]]
    for jump in jumps:
        to, source = np.nonzero(jump)
        rows.append(np.add.outer(size * to, to).ravel())
        columns.append(np.add.outer(size * source, source).ravel())
        values.append(np.outer(jump[to, source].conj(), jump[to, source]).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=(size**2, size**2))


def redfield(bath, energies):
    """B rho A - A B rho + h.c., or one Lindblad operator for each Bohr frequency if the bath is secular."""
    coupling, identity = np.asarray(bath.operator), np.eye(len(energies))
    released = energies[None, :] - energies[:, None]
    rates = np.zeros(released.shape)
    rates[coupling != 0] = [bath.spectrum(frequency) for frequency in released[coupling != 0]]
    if bath.secular:
        ascending = np.sort(released[coupling != 0])
        edges = ascending[1:][np.diff(ascending) > 1e-13 * abs(energies).max()]
        group = np.searchsorted(edges, released, side="right")
        jumps = [np.where(group == index, coupling * np.sqrt(rates), 0) for index in range(len(edges) + 1)]
        return lindblad(jumps, len(energies))
    weighted = coupling * rates / 2
    loss = coupling @ weighted
    gain = sandwich(weighted, coupling) + sandwich(coupling, weighted.conj().T)
    return gain - sandwich(loss, identity) - sandwich(identity, loss.conj().T)


def excited_projector(emitter):
    sizes = [len(emitter.ground), len(emitter.excited), len(emitter.dark)]
    return np.diag(np.repeat([0.0, 1.0, 0.0], sizes))


def lowering(emitter, transitions=None):
    """sum conj(d_mn) |n><m| over the (excited, ground) pairs given, by default all."""
    operator = np.zeros((emitter.size, emitter.size), complex)
    for m, n in np.ndindex(emitter.dipole.shape) if transitions is None else transitions:
        operator[n, len(emitter.ground) + m] = np.conj(emitter.dipole[m, n])
    return operator


def emission_jumps(emitter, transitions=None):
    pairs = list(np.ndindex(emitter.dipole.shape) if transitions is None else transitions)
    groups = [pairs] if emitter.emission == "collective" else [[pair] for pair in pairs]
    return [np.sqrt(emitter.gamma) * lowering(emitter, group) for group in groups]


def hamiltonian(emitter, rabi=0.0, detuning=0.0):
    dipole = lowering(emitter) + lowering(emitter).conj().T
    return np.diag(emitter.energies) - detuning * excited_projector(emitter) - rabi / 2 * dipole


def commutator(operator):
    """The map rho -> -i [operator, rho]."""
    identity = np.eye(len(operator))
    return -1j * (sandwich(operator, identity) - sandwich(identity, operator))


def dissipator(emitter):
    jumps = emission_jumps(emitter) + [jump.toarray() for jump in emitter.jumps]
    return sum((redfield(bath, emitter.energies) for bath in emitter.baths), lindblad(jumps, emitter.size))


def sparse_liouvillian(emitter, rabi=0.0, detuning=0.0):
    return commutator(hamiltonian(emitter, rabi, detuning)) + dissipator(emitter)


def sparse_counting(emitter, transitions=None, efficiency=1.0):
    return efficiency * gain_of(emission_jumps(emitter, transitions), emitter.size)


def liouvillian(emitter, rabi=0.0, detuning=0.0):
    """L as a dense array."""
    return sparse_liouvillian(emitter, rabi, detuning).toarray()


def counting(emitter, transitions=None, efficiency=1.0):
    """J as a dense array, for the (excited, ground) pairs given, by default all."""
    return sparse_counting(emitter, transitions, efficiency).toarray()


def _bordered_solver(generator):
    """A function that solves L x = b for the x of a given trace. The first equation is redundant."""
    trace = trace_row(generator)
    if sparse.issparse(generator):
        matrix = sparse.vstack([sparse.csr_array(trace[None]), generator[1:]], format="csc")
        factored = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    else:
        matrix = np.vstack([trace, generator[1:]])
        factors = linalg.lu_factor(matrix)

        def factored(right):
            return linalg.lu_solve(factors, right)

    def solve(right, total):
        right = np.concatenate([[total], right[1:]]).astype(complex)
        solution = factored(right)
        # Refinement gives the small elements their own relative accuracy.
        for _ in range(2):
            solution += factored(right - matrix @ solution)
        return solution

    return solve


def stationary_state(generator):
    """The density matrix with L rho = 0. L may be dense or sparse."""
    return unstacked(_bordered_solver(generator)(np.zeros(generator.shape[0]), 1))


def factorial_cumulant_rates(generator, counted, order=2):
    """Derivatives 1 to `order` at s = 1 of the leading eigenvalue of L + (s - 1) J, dense or sparse."""
    solve, trace = _bordered_solver(generator), trace_row(generator)
    states, terms = [solve(np.zeros(len(trace)), 1)], []
    for _ in range(order):
        terms.append((trace @ (counted @ states[-1])).real)
        shifted = sum(term * state for term, state in zip(terms, states[::-1], strict=True))
        states.append(solve(shifted - counted @ states[-1], 0))
    return np.array([math.factorial(k) * term for k, term in enumerate(terms, 1)])


def stationary_rates(emitter, rabi, detuning=0.0, order=2, transitions=None):
    """Factorial cumulant rates over broadcast arrays of drive and detuning, shape (..., order)."""
    fixed, counted = liouvillian(emitter), counting(emitter, transitions)
    shift = commutator(-excited_projector(emitter)).toarray()
    field = commutator(hamiltonian(emitter, rabi=1) - hamiltonian(emitter)).toarray()
    points = np.broadcast(rabi, detuning)
    rates = [factorial_cumulant_rates(fixed + r * field + d * shift, counted, order) for r, d in points]
    return np.reshape(rates, (*points.shape, order))


def state_at(generator, state, time):
    return unstacked(linalg.expm(generator * time) @ stacked(state))


def generating_function(generator, counted, state, time, s):
    return np.trace(state_at(generator + (s - 1) * counted, state, time))


def _taylor_terms(generator, counted, state, time, order):
    """Coefficients 0 to `order` in x of tr exp[(L + x J) t] rho, from the block bidiagonal matrix."""
    blocks = np.kron(np.eye(order + 1), generator) + np.kron(np.eye(order + 1, k=-1), counted)
    columns = linalg.expm(blocks * time)[:, : len(generator)]
    return ((columns @ stacked(state)).reshape(order + 1, -1) @ trace_row(generator)).real


def factorial_moments(generator, counted, state, time, order=2):
    """Of orders 1 to `order`."""
    factorials = [float(math.factorial(k)) for k in range(1, order + 1)]
    return _taylor_terms(generator, counted, state, time, order)[1:] * factorials


def probabilities(generator, counted, state, time, max_count):
    """Of 0 to `max_count` counts."""
    return _taylor_terms(generator - counted, counted, state, time, max_count)


def cumulants_of(moments):
    """Cumulants from moments of orders 1, 2, ...; or factorial cumulants from factorial moments."""
    cumulants = []
    for n, moment in enumerate(moments):
        cumulants.append(moment - sum(math.comb(n, k) * cumulants[k] * moments[n - 1 - k] for k in range(n)))
    return np.array(cumulants)


def ordinary_from_factorial(factorial):
    """Moments from factorial moments of orders 1, 2, ..., or the same for cumulants: Stirling's numbers."""
    stirling, ordinary = [1], []
    for _ in factorial:
        ordinary.append(sum(number * value for number, value in zip(stirling, factorial, strict=False)))
        stirling = [k * a + b for k, (a, b) in enumerate(zip([*stirling, 0], [0, *stirling], strict=True), 1)]
    return np.array(ordinary)


def two_level_rates(rabi, order, *, factorial):
    """Cumulant rates of a resonantly driven atom with gamma = 1, to 60 digits before rounding.

    The leading eigenvalue x of L + (s - 1) J solves (2x + 1) (x^2 + x + rabi^2) = s rabi^2. Newton's method
    finds it, and mpmath differentiates it with respect to s, or to ln s.
    """

    def eigenvalue(variable):
        s, square = 1 + variable if factorial else mpmath.exp(variable), mpmath.mpf(rabi) ** 2
        x = mpmath.mpf(0)
        for _ in range(12):
            x -= ((2 * x + 1) * (x * x + x + square) - s * square) / (6 * x * x + 6 * x + 1 + 2 * square)
        return x

    with mpmath.workdps(60):
        return np.array([float(derivative) for derivative in mpmath.diffs(eigenvalue, 0, order)][1:])
