"""The master equation in mpmath, from its operator form. Nothing here comes from photonstats.

A state is the real vector x_ij = Re rho_ij + Im rho_ij, which holds all of a Hermitian matrix.
Work at the precision of the caller's `mp.workprec`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from mpmath import mp

# Taylor's series to this degree, over a step that brings the norm below 2^-10, is good to 2^-180.
_DEGREE, _HALVINGS = 14, 10
_LARGEST_EXPONENT = 1100


class Bath(NamedTuple):
    """S(w) = strength w^exponent (n(w) + 1), or with no exponent a flat spectrum."""

    operator: np.ndarray
    strength: float
    exponent: int | None
    kT: float
    secular: bool

    def spectrum(self, w):
        if w < 0:
            return self.spectrum(-w) * mp.exp(w / self.kT) if self.kT else mp.zero
        if self.exponent is None:
            return mp.mpf(self.strength)
        if w == 0:
            return mp.mpf(self.strength) * self.kT * (self.exponent == 1)
        return self.strength * w**self.exponent / (-mp.expm1(-w / self.kT) if self.kT else 1)


class Model(NamedTuple):
    """An emitter and a detector, as plain numbers. `counted` flags the elements of the dipole."""

    ground: np.ndarray
    excited: np.ndarray
    dipole: np.ndarray
    gamma: float
    counted: np.ndarray
    dark: np.ndarray = ()
    baths: tuple[Bath, ...] = ()
    jumps: tuple[np.ndarray, ...] = ()
    emission: str = "secular"
    efficiency: float = 1.0
    background: float = 0.0

    @property
    def energies(self):
        return np.concatenate([self.ground, self.excited, self.dark])


class Equation:
    """L and J. Operators are dictionaries from (row, column) to the elements that are not zero."""

    def __init__(self, model):
        self.levels = levels = len(model.energies)
        self.trace = np.eye(levels, dtype=int).ravel().astype(object)
        energies, first = [mp.mpf(energy) for energy in model.energies], len(model.ground)
        lowering = {(n, first + m): d.conjugate() for (m, n), d in _elements(model.dipole).items()}
        counted = {(n, m): d for (n, m), d in lowering.items() if model.counted[m - first, n]}

        def radiating(operator):
            parts = [operator] if model.emission == "collective" else [dict([at]) for at in operator.items()]
            return [_lindblad(part, model.gamma) for part in parts]

        pairs = radiating(lowering) + [_lindblad(_elements(jump), 1) for jump in model.jumps]
        for bath in model.baths:
            pairs += _redfield(bath, energies)
        self._fixed = self._commutator({(i, i): energy for i, energy in enumerate(energies)})
        self._fixed += self._real(
            [*pairs, *((_product(a, b, -1), self._identity()) for b, a in pairs)],
        )
        self._detuning = self._commutator({(first + m,) * 2: -mp.one for m in range(len(model.excited))})
        self._field = self._commutator({at: -d / 2 for at, d in (lowering | _adjoint(lowering)).items()})
        self._radiated = np.zeros((levels, levels), object)
        for at, d in lowering.items():
            self._radiated[at] = d * mp.sqrt(model.gamma)
        self.counter = self._real(radiating(counted)) * mp.mpf(model.efficiency)
        self.counter[np.diag_indices(levels**2)] += model.background

    def generator(self, rabi, detuning):
        total = self._fixed.copy()
        for part, factor in (self._field, rabi), (self._detuning, detuning):
            total[part.nonzero()] += part[part.nonzero()] * mp.mpf(factor)
        return total

    def vector(self, matrix):
        state = np.array([mp.mpf(z.real) + z.imag for z in matrix.ravel()])
        return state / (self.trace @ state)

    def matrix(self, vector):
        x = vector.reshape(self.levels, self.levels)
        return (x + x.T).astype(float) / 2 + 0.5j * (x - x.T).astype(float)

    def stationary(self, generator, order=0):
        """The stationary state, and the factorial cumulant rates: derivatives of the leading eigenvalue."""
        solve = _solver(np.vstack([self.trace, generator[1:]]))
        states, eigenvalue = [solve([1] + [0] * (len(generator) - 1))], []
        while len(eigenvalue) < order:
            jumped = applied(self.counter, states[-1])
            eigenvalue.append(self.trace @ jumped)
            if len(eigenvalue) < order:
                source = sum(x * value for value, x in zip(eigenvalue, states[::-1], strict=True)) - jumped
                states.append(solve([0, *source[1:]]))
        return states[0], [mp.factorial(k) * value for k, value in enumerate(eigenvalue, 1)]

    def spectrum(self, generator, offsets):
        """The collective field's intensity, elastic weight, and density at `offsets` from the laser."""
        c, x = self._radiated, self.stationary(generator)[0].reshape(self.levels, -1)
        state = ((1 + 1j) * x + (1 - 1j) * x.T) / 2
        amplitude = (c @ state).trace()
        source = c @ state - amplitude * state
        # By linearity, a matrix that is not Hermitian has complex coordinates.
        source, reader = ((1 - 1j) * source + (1 + 1j) * source.T) / 2, np.conj(c)
        reader = ((1 + 1j) * reader + (1 - 1j) * reader.T) / 2
        density = []
        for offset in offsets:
            shifted = generator - np.diag([1j * offset] * len(generator))
            solve = _solver(np.vstack([self.trace, shifted[1:]]))
            density.append(-(reader.ravel() @ solve([0, *source.ravel()[1:]])).real / mp.pi)
        return (c @ state @ np.conj(c).T).trace().real, abs(amplitude) ** 2, density

    def _identity(self):
        return {(i, i): 1 for i in range(self.levels)}

    def _commutator(self, hamiltonian):
        return self._real([({at: -1j * value for at, value in hamiltonian.items()}, self._identity())])

    def _real(self, pairs):
        """The matrix of rho -> B rho A + h.c., summed over the pairs (B, A)."""
        matrix = np.zeros((self.levels,) * 4, object)
        for left, right in pairs:
            for ((i, k), b), ((m, j), a) in product(left.items(), right.items()):
                element = b * a
                if real := element.real:
                    matrix[i, j, k, m] += real
                    matrix[j, i, m, k] += real
                if imaginary := element.imag:
                    matrix[i, j, m, k] += imaginary
                    matrix[j, i, k, m] -= imaginary
        return matrix.reshape(self.levels**2, -1)


def applied(matrix, vector):
    return np.array([mp.fdot((a, x) for a, x in zip(row, vector, strict=True) if a) for row in matrix])


def evolved(generator, counter, state, time, halvings, order=0):
    """The coefficients of z^0 .. z^order in exp[(L + z J) t] state, at each t = time / 2^halvings.

    Scaling and squaring. Its products run on mpmath's fixed-point integers, twenty times as fast as on mpf.
    """
    bits = mp.prec
    fixed = np.frompyfunc(lambda value: mp.mpf(value).to_fixed(bits), 1, 1)

    def times(left, right):
        return [
            sum(a @ b for i, a in enumerate(left) for j, b in enumerate(right) if i + j == k) >> bits
            for k in range(order + 1)
        ]

    norm = abs(generator.astype(float)).sum(axis=0).max() + abs(counter.astype(float)).sum(axis=0).max()
    squarings = max(int(mp.mag(norm * time)) + _HALVINGS, *halvings)
    step = [fixed(matrix * mp.ldexp(time, -squarings)) for matrix in (generator, counter)]
    identity = fixed(np.eye(len(state)))
    series = [identity, *[0 * identity] * order]
    for degree in range(_DEGREE, 0, -1):
        series = [block // degree for block in times(step, series)]
        series[0] += identity
    found, start = {}, fixed(state)
    for left in range(squarings, -1, -1):
        if left in halvings:
            found[left] = [[mp.ldexp(x, -2 * bits) for x in block @ start] for block in series]
        if abs(series[0]).max().bit_length() > bits + _LARGEST_EXPONENT:
            raise OverflowError("A mode grows past the range of a double.")
        if left:
            series = times(series, series)
    return np.array([found[left] for left in halvings])


def _solver(matrix):
    """Crout's elimination. `mp.lu_solve` is ten times slower, and takes a slow rate for a zero pivot."""
    rows, order, size = [list(row) for row in matrix], list(range(len(matrix))), len(matrix)
    for j in range(size):
        column = []
        for i, row in enumerate(rows):
            row[j] -= mp.fdot(row[: min(i, j)], column)
            column += [row[j]] * (i < j)
        pivot = max(range(j, size), key=lambda i: abs(rows[i][j]))
        rows[j], rows[pivot], order[j], order[pivot] = rows[pivot], rows[j], order[pivot], order[j]
        for row in rows[j + 1 :]:
            row[j] /= rows[j][j]

    def solve(right_side):
        x = [right_side[i] for i in order]
        for i in range(size):
            x[i] -= mp.fdot(rows[i][:i], x[:i])
        for i in reversed(range(size)):
            x[i] = (x[i] - mp.fdot(rows[i][i + 1 :], x[i + 1 :])) / rows[i][i]
        return np.array(x)

    return solve


def _elements(matrix):
    return {at: mp.mpc(complex(value)) for at, value in np.ndenumerate(matrix) if value}


def _adjoint(operator):
    return {(j, i): value.conjugate() for (i, j), value in operator.items()}


def _product(left, right, factor):
    total = {}
    for ((i, j), a), ((k, m), b) in product(left.items(), right.items()):
        if j == k:
            total[i, m] = total.get((i, m), 0) + factor * a * b
    return total


def _lindblad(operator, rate):
    """The pair (B, A) for which B rho A - A B rho + h.c. is this dissipator."""
    return {at: value * rate / 2 for at, value in operator.items()}, _adjoint(operator)


def _redfield(bath, energies):
    operator = _elements(bath.operator)
    gaps = {(i, k): energies[k] - energies[i] for i, k in operator}
    if not bath.secular:
        return [({at: value * bath.spectrum(gaps[at]) / 2 for at, value in operator.items()}, operator)]
    return [
        _lindblad({at: value for at, value in operator.items() if gaps[at] == gap}, bath.spectrum(gap))
        for gap in sorted(set(gaps.values()))
    ]
