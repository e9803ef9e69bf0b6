"""A periodic master equation, rewritten as a constant one for the Fourier components of the state.

Let the generator be L(t) = sum_m L_m exp(i m w t), and the state rho(t) = sum_k rho_k exp(i k w t). Then

    d rho_k / dt = sum_m L_m rho_(k-m) - i k w rho_k,

and the periodic state of the emitter is the stationary state of these equations. Since rho_(-k) is the
adjoint of rho_k, only k >= 0 is kept. The mean state rho_0 comes first, in the generator's own coordinates.
Each higher harmonic follows with the real and the imaginary part of every matrix element.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats, Integers
from ..._assembly.basis import Basis
from ..._assembly.generator import Generator
from ..._assembly.terms import ENVELOPE, Coefficients, Settings, Term
from ..._numerics.double_double.sparse_matrix import SparseMatrix
from ...physics.shapes import Levels

# The name of the setting that holds the fundamental angular frequency w.
FUNDAMENTAL = "fundamental"

# A function of time, as the Fourier coefficient of each multiple of w. Each is real or imaginary.
_Wave = dict[int, complex]


class Harmonics(Basis):
    """The coordinates of the harmonics 0 to `highest` of a state in the given `basis`.

    The generator couples harmonics that are up to `reach` apart.
    """

    def __init__(self, basis: Basis, highest: int, reach: int) -> None:
        super().__init__(basis.excited, basis.position >= 0)
        self.highest, self.reach, self.mean_size = highest, reach, basis.size
        self.size = basis.size * (1 + 2 * highest)
        self._places, self._signs = self._locate()

    def amplitudes(self, x: Floats) -> Floats:
        """From states (size, points) to the sizes of their elements: (harmonics, elements, points)."""
        parts = x[self._places[self.highest :]] * self._signs[self.highest :, :, None]
        return np.asarray(abs(parts[:, ::2]) + abs(parts[:, 1::2]))

    def product(self, matrix: SparseMatrix, wave: _Wave) -> SparseMatrix:
        """The matrix that multiplies a periodic state by `matrix` and by a real function of time."""
        form, highest = matrix.complex_form(self.levels, self.levels), self.highest
        rows, pieces = form.row_of_element, []
        # The mean state is Hermitian, so only the populations and the upper triangle need an equation.
        has_equation = self._signs != 0
        has_equation[highest, 2 * self.levels :] = np.arange(2 * (self.mean_size - self.levels)) % 4 < 2
        for multiple, coefficient in wave.items():
            # Multiplying by i turns the real part into the imaginary one, and that into minus the real one.
            targets = rows ^ 1 if coefficient.imag else rows
            factors = coefficient.imag * (1 - 2 * (rows % 2)) if coefficient.imag else coefficient.real
            own = highest + np.arange(max(0, multiple - highest), highest + min(multiple, 0) + 1)[:, None]
            source = own - multiple, form.indices
            weights = factors * self._signs[source] * has_equation[own, targets]
            pieces.append((self._places[own, targets], self._places[source], weights))
        rows, columns, weights = (np.concatenate(each) for each in zip(*pieces, strict=True))
        (order,) = weights.ravel().nonzero()
        order = order[rows.take(order).argsort(kind="stable")]
        # The weights are powers of two, so nothing is rounded.
        high, low = ((weights * part).take(order) for part in (form.high, form.low))
        return SparseMatrix.from_elements((self.size,) * 2, rows.take(order), columns.take(order), high, low)

    def rotation(self) -> SparseMatrix:
        """The matrix that multiplies harmonic k by -i k."""
        parts = np.arange(self.size - self.mean_size)
        values = (1 + parts // (2 * self.mean_size)) * (1 - 2 * (parts % 2))
        rows, columns = self.mean_size + parts, self.mean_size + (parts ^ 1)
        return SparseMatrix.from_elements((self.size,) * 2, rows, columns, values)

    def _locate(self) -> tuple[Integers, Floats]:
        """The coordinate that holds each part of each element, and its sign there.

        There is a row for each harmonic from -highest to highest, and the columns are those of
        `SparseMatrix.complex_form`. The imaginary parts of the mean populations have the sign 0.
        """
        size, levels, parts = self.mean_size, self.levels, np.arange(2 * self.mean_size)
        element, imaginary = np.divmod(parts, 2)
        mirror = np.where(element < levels, element, levels + ((element - levels) ^ 1))
        starts = size * (1 + 2 * np.arange(self.highest))[:, None]
        mean = np.where(element < levels, element, np.minimum(element, mirror) + imaginary)
        places = np.vstack([starts[::-1] + 2 * mirror + imaginary, mean, starts + parts])
        signs = np.ones(places.shape)
        signs[: self.highest, 1::2] = -1
        signs[self.highest, 1::2] = np.sign(mirror - element)[1::2]
        return places, signs


def with_harmonics(
    generator: Generator, multiples: Sequence[int], highest: int, probe: Settings
) -> Generator:
    """The constant generator of the harmonics, where laser l has the envelope exp(-i multiples[l] w t).

    Its counters give the rates averaged over a period. `probe` names the settings.
    """
    basis, terms = Harmonics(generator.basis, highest, max(map(abs, multiples))), []
    ones = dict.fromkeys(probe, 1.0)
    for term in generator.terms:
        for coefficients, wave in _fourier_series(term.coefficients, multiples):
            if np.any(coefficients.function(ones)):
                matrices = tuple(basis.product(matrix, wave) for matrix in term.matrices)
                terms.append(Term(term.name, matrices, coefficients))
    terms.append(Term(FUNDAMENTAL, (basis.rotation(),), Coefficients.times(FUNDAMENTAL)))
    counters = tuple(basis.product(counter, {0: 1}) for counter in generator.counters)
    return Generator(basis, generator.levels, tuple(terms), counters)


def _fourier_series(
    coefficients: Coefficients, multiples: Sequence[int]
) -> Iterator[tuple[Coefficients, _Wave]]:
    """A term's coefficients as a sum of constant ones, each times a function of time.

    On the unit circle they must be c + a Re f + b Im f in each laser's envelope f, as those of a field and of
    a pump are. Their values at f = 1, -1, i and -i then give a, b and c without rounding.
    """
    if ENVELOPE not in coefficients.settings:
        yield coefficients, {0: 1}
        return
    beating = [laser for laser, multiple in enumerate(multiples) if multiple]

    def odd_part(laser: int, value: complex, settings: Settings) -> list[Any]:
        ends = []
        for end in value, -value:
            envelopes = tuple(end if other == laser else 1.0 for other in range(len(multiples)))
            ends.append(coefficients.function({**settings, ENVELOPE: Levels(envelopes)}))
        return [plus / 2 - minus / 2 for plus, minus in zip(*ends, strict=True)]

    def constant_part(settings: Settings) -> list[Any]:
        parts = zip(
            coefficients.function(settings), *(odd_part(k, 1, settings) for k in beating), strict=True
        )
        return [whole - sum(odd) for whole, *odd in parts]

    yield coefficients._replace(function=constant_part), {0: 1}
    for laser in beating:
        m = multiples[laser]
        yield coefficients._replace(function=partial(odd_part, laser, 1)), {-m: 0.5, m: 0.5}
        yield coefficients._replace(function=partial(odd_part, laser, 1j)), {-m: -0.5j, m: 0.5j}
