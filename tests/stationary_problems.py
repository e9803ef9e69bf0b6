"""Stationary problems of the kinds that people bring, and their plain solution by SciPy's sparse LU.

Each has a `size`, so that the tests can take it small and the benchmarks large.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import photonstats as ps


class Problem(NamedTuple):
    """H = hamiltonian - detuning excitation - (drive + h.c.) / 2. Without a drive there is one point."""

    hamiltonian: np.ndarray
    jumps: list
    counted: np.ndarray
    question: str = "cumulants"
    axis: np.ndarray = np.zeros(1)
    drive: np.ndarray | None = None
    excitation: np.ndarray | None = None

    def ours(self):
        if self.drive is not None:
            equation = ps.MasterEquation(
                self.hamiltonian, self.jumps, [self.counted], drive=self.drive, excitation=self.excitation
            )
            return ps.steady_state(equation, ps.Laser(1, self.axis)).cumulants
        equation = ps.MasterEquation(self.hamiltonian, self.jumps, [self.counted])
        if self.question == "spectrum":
            return ps.emission_spectrum(equation, self.axis).density
        return (
            ps.g2(equation, [0]).values
            if self.question == "g2"
            else ps.steady_state(equation).cumulants[None]
        )

    def hamiltonians(self):
        if self.drive is None:
            return [self.hamiltonian]
        driven = self.hamiltonian - (self.drive + self.drive.conj().T) / 2
        return [driven - detuning * self.excitation for detuning in self.axis]

    def by_scipy(self, refinements=0):
        return np.concatenate([self._point(hamiltonian, refinements) for hamiltonian in self.hamiltonians()])

    def _point(self, hamiltonian, refinements):
        one, c = sparse.eye_array(len(hamiltonian)), self.counted
        operators = [sparse.csr_array(each) for each in (c, *self.jumps)]
        drift = sparse.csr_array(-1j * hamiltonian) - sum(each.conj().T @ each for each in operators) / 2
        gains = [sparse.kron(each, each.conj(), "csr") for each in operators]
        generator = sparse.csr_array(sparse.kron(drift, one) + sparse.kron(one, drift.conj()) + sum(gains))
        trace = one.toarray().ravel()

        def solver(matrix):
            factors = splu(sparse.csc_array(matrix))

            def solve(right):
                x = factors.solve(right)
                for _ in range(refinements):
                    x += factors.solve(right - matrix @ x)
                return x

            return solve

        solve = solver(sparse.vstack([sparse.csr_array(trace[None]), generator[1:]]))
        state, rate_of = solve(np.eye(1, len(trace), dtype=complex)[0]), trace @ gains[0]
        rate = (rate_of @ state).real
        if self.question == "g2":
            return [(rate_of @ (gains[0] @ state)).real / rate**2]
        if self.question == "spectrum":
            rho, shift = state.reshape(c.shape), sparse.eye_array(len(trace))
            source = (c @ rho - np.trace(c @ rho) * rho).ravel()
            return [np.vdot(c, solver(1j * w * shift - generator)(source)).real / np.pi for w in self.axis]
        source = np.append(0, (rate * state - gains[0] @ state)[1:])
        return [[rate, rate + 2 * (rate_of @ solve(source)).real]]


def product_space(*operators):
    """Each operator, acting on its own factor."""
    ones = [np.eye(len(each)) for each in operators]
    return [reduce(np.kron, [*ones[:k], each, *ones[k + 1 :]]) for k, each in enumerate(operators)]


def oscillator(levels):
    return np.diag(np.sqrt(np.arange(1, levels)), 1)


def spin(j):
    """The lowering operator, with m ascending."""
    m = np.arange(-j, j)
    return np.diag(np.sqrt((j - m) * (j + m + 1)), 1)


def alkali(nuclear, upper, hyperfine, zeeman, points):
    """A line from J = 1/2 to J = `upper`, with all hyperfine levels, driven and watched in pi light."""

    def levels(j, constant, lande):
        down, nucleus = product_space(spin(j), spin(nuclear))
        z, nuclear_z = ((each.T @ each - each @ each.T) / 2 for each in (down, nucleus))
        return np.linalg.eigh(
            constant * (z @ nuclear_z + (down @ nucleus.T + down.T @ nucleus) / 2) + zeeman * lande * z
        )

    (lower, below), (higher, above) = (
        levels(0.5, hyperfine[0], 2),
        levels(upper, hyperfine[1], (upper + 0.5) * 2 / 3),
    )
    # The Clebsch-Gordan coefficients for the absorption of each polarisation, from m = -1/2 and 1/2.
    if upper == 1.5:
        squares = [np.eye(4, 2, -k) * weights for k, weights in enumerate([[3, 1], [2, 2], [1, 3]])]
    else:
        squares = [np.array(each) for each in ([[0, 2], [0, 0]], [[1, 0], [0, -1]], [[0, 0], [-2, 0]])]
    ground, decays = len(lower), []
    for square in squares:
        dipole = above.T @ np.kron(np.sign(square) * np.sqrt(abs(square) / 3), np.eye(ground // 2)) @ below
        decays.append(np.pad(np.where(abs(dipole) > 1e-11, dipole, 0).T, [(0, len(higher)), (ground, 0)]))
    excitation = np.diag(np.repeat([0.0, 1], [ground, len(higher)]))
    detunings = higher[-2] - lower[-2] + np.linspace(-40, 10, points)
    minus, pi, plus = decays
    return Problem(
        np.diag([*lower, *higher]), [minus, plus], pi, axis=detunings, drive=pi.T, excitation=excitation
    )


def rubidium(points):
    return alkali(2.5, 1.5, (166.8, 4.121), 0.1, points)


def caesium(points):
    return alkali(3.5, 1.5, (439.2, 9.61), 0.3, points)


def sodium_d1(points):
    return alkali(1.5, 0.5, (90.7, 9.67), 2.0, points)


def cat(size):
    a = oscillator(size)
    return Problem(a.T @ a.T @ a @ a + 4 * (a @ a + a.T @ a.T), [a @ a], a)


def quartic(size):
    a = oscillator(size)
    return Problem((a.T @ a + a + a.T) / 2 + 0.4 * np.linalg.matrix_power(a + a.T, 4), [], a)


def blockade_breakdown(size):
    a, s = product_space(oscillator(size), spin(0.5))
    return Problem(-0.7 * (a.T @ a + s.T @ s) + 14 * (a.T @ s + s.T @ a) - 3.5 * (a + a.T), [], a)


def driven_cavity(points):
    a, s = product_space(oscillator(8), spin(0.5))
    axis = np.linspace(-6, 6, points)
    return Problem(3 * (a.T @ s + s.T @ a), [0.3 * s], a, axis=axis, drive=a.T, excitation=a.T @ a + s.T @ s)


def maser(size):
    """Three levels between a hot and a cold bath."""
    a, unit = np.kron(np.eye(3), oscillator(size)), np.eye(3)
    flip = [[np.kron(np.outer(to, of), np.eye(size)) for of in unit] for to in unit]
    jumps = []
    for level, quanta in enumerate(1 / np.expm1([1.5, 6])):
        jumps += [np.sqrt(40 * quanta) * flip[2][level], np.sqrt(40 * (quanta + 1)) * flip[level][2]]
    hamiltonian = 30 * (flip[1][1] + 5 * flip[2][2] + a.T @ a) + 5 * (flip[0][1] @ a.T + flip[1][0] @ a)
    return Problem(hamiltonian, jumps, 0.2**0.5 * a, "g2")


def laser_spectrum(size):
    a, s = product_space(oscillator(size), spin(3))
    return Problem(
        10 * (a.T @ s + s.T @ a), [s, 3 * s.T], 40**0.5 * a, "spectrum", np.linspace(-100, 100, size - 1)
    )


def weak_blockade(size, drive=1e-4):
    a, b = product_space(oscillator(size), oscillator(size))
    hamiltonian = 0.05 * (a.T @ b + b.T @ a) + 1e-3 * b.T @ b.T @ b @ b + drive * (a + a.T)
    return Problem(hamiltonian, [0.025**0.5 * b], 0.05 * a, "g2")


def kerr_dimer(size):
    a, b = product_space(oscillator(size), oscillator(size))
    return Problem(a.T @ b + b.T @ a + 0.3 * b.T @ b.T @ b @ b + a + a.T, [b], a)


def cavity_trimer(size):
    a, b, c = product_space(*[oscillator(size)] * 3)
    hopping = 2 * (a.T @ b + b.T @ c) + 0.6 * a
    return Problem(hopping + hopping.T + sum(x.T @ x.T @ x @ x for x in (a, b, c)), [a, 0.3 * b], c, "g2")


def spin_chain(size):
    spins = product_space(*[spin(0.5)] * size)
    coupling = sum(0.5 * s + 0.15 * k * s.T @ s + s.T @ spins[k - 1] * (k > 0) for k, s in enumerate(spins))
    return Problem(coupling + coupling.T, spins[1:], spins[0])


def collective_fluorescence(size):
    """`size` atoms that radiate as one, driven just above their threshold."""
    s = spin(size / 2)
    return Problem(0.3 * size * (s + s.T), [], s, "spectrum", size * np.linspace(-1, 1, 6))


def two_vibrations(size):
    s, a, b = product_space(spin(0.5), oscillator(size), oscillator(size))
    hamiltonian = 20 * a.T @ a + 33 * b.T @ b + s.T @ s @ (9 * (a + a.T) + 12 * (b + b.T))
    return Problem(
        hamiltonian, [2 * a, 0.3 * a.T, 3 * b], s, axis=np.array([-8.4, 11]), drive=s.T, excitation=s.T @ s
    )


def bistable_kerr(size):
    a = oscillator(size)
    return Problem(3 / size * a.T @ a.T @ a @ a - 1.5 * a.T @ a + 0.5 * size**0.5 * (a + a.T), [], a)


# Each problem, with its size for a test and for a benchmark.
PROBLEMS = {
    rubidium: (2, 30),
    caesium: (1, 30),
    sodium_d1: (5, 300),
    cat: (65, 65),
    quartic: (20, 90),
    blockade_breakdown: (30, 151),
    driven_cavity: (20, 300),
    maser: (51, 51),
    laser_spectrum: (5, 11),
    weak_blockade: (4, 10),
    kerr_dimer: (6, 8),
    cavity_trimer: (3, 4),
    spin_chain: (5, 6),
    collective_fluorescence: (29, 99),
    two_vibrations: (4, 5),
    bistable_kerr: (70, 150),
}
