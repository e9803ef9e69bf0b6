"""Dressed baths: Bloch-Redfield theory in the instantaneous eigenbasis of the driven Hamiltonian.

With the eigenstates |i> and energies E_i of H = H_0 - detuning N - (field D + h.c.) / 2,

    B = sum |i><i|A|k><k| S(E_k - E_i) / 2,    d rho/dt gains B rho A - A B rho + h.c.

See Nazir and McCutcheon, arXiv:1511.01405, on weak coupling to phonons. Each drive adds such terms to H,
with the total field of its lasers. If that field has a phase, the detuning is the instantaneous one, since
only in that frame does H vary slowly.

The term is linear in a list of numbers, its *amplitudes*: the elements of B, or for a secular bath those of
its Kossakowski matrix. So in any basis of the amplitudes it is a sum of fixed matrices, with coefficients
that cost one eigen-decomposition of H.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Flags, Floats, Integers
from .._errors import ConvergenceError
from .._runtime.limits import require_at_most, require_memory
from .._runtime.threads import checkpoint
from ..physics import Bath
from ..physics.drives import Drive
from ..physics.eigenbasis import uncoupled_blocks
from ..physics.lasers import setting
from ..physics.rounding import ROUNDING
from .beams import Beam, Visits, instantaneous
from .superoperator import Channels
from .terms import CONSTANT, ENVELOPE, ENVELOPE_SLOPE, Coefficients, Settings

# Up to this many amplitudes, each gets a matrix of its own whatever the laser does.
_ALWAYS_ELEMENTARY = 8
# One more matrix costs a solver about as much as this many more elements.
_MATRIX_OVERHEAD = 2000
# A basis that is built from sampled settings must reproduce their amplitudes to this relative error.
_SAMPLING_TOLERANCE = 1e-13
# It must reproduce those at any setting that is met later to this one.
_TOLERANCE = 1e-10
# The matrices of such a basis may have this many elements in all.
_LARGEST_SAMPLED = 20_000_000
# With one matrix for each amplitude, their overhead may add up to this many elements.
_LARGEST_ELEMENTARY = 100_000_000
# The memory that assembling takes for each product of two matrix elements.
_BYTES_PER_PRODUCT = 400
# Settings are diagonalised in batches whose arrays hold about this many numbers.
_BATCH_NUMBERS = 2**20
_REMEDY = "use secular=False, fewer levels, or ps.scan to take the laser's settings one at a time"
_ABRUPT = (
    "A dressed bath changes too abruptly with the laser to follow it to nine digits. A secular one has no "
    "meaning where dressed levels meet, as in the tails of a resonant pulse; use secular=False."
)
# A relative change of the field that is so small that it only makes the arithmetic round differently.
_NUDGE = 2.0**-46
# If such a change moves the amplitudes by more than this share, rounding is what picks the eigenstates.
_NOISE = 1e-9


class _Basis(NamedTuple):
    """Orthonormal rows that span the changes of the amplitudes, which have about the size `scale`."""

    vectors: Floats
    scale: float

    def coordinates(self, changes: Floats) -> Floats:
        coordinates = changes @ self.vectors.T
        if _largest(changes - coordinates @ self.vectors) > _TOLERANCE * self.scale:
            raise ConvergenceError(_ABRUPT)
        return np.asarray(coordinates)


class DressedBaths:
    """Baths in the eigenbasis of the `hamiltonian` under the lasers `beams`, which act through `drives`."""

    def __init__(
        self,
        baths: Sequence[Bath],
        hamiltonian: Complexes,
        drives: Sequence[Drive] = (),
        beams: Sequence[Beam] = (),
    ) -> None:
        # The operators of the drives lie along the first axis. A drive with no field has no effect.
        shape, lit = (len(drives), *hamiltonian.shape), {beam.drive for beam in beams if beam.coherent}
        numbers = np.reshape([0 * hamiltonian if n is None else n for _, _, n in drives], shape)
        raisings = np.reshape([(k in lit) * drive.raising for k, drive in enumerate(drives)], shape)
        self._baths, self._beams, self._operators = baths, beams, (hamiltonian, numbers, raisings)
        self._secular = any(bath.secular for bath in baths)
        self._conserving = not (hamiltonian @ numbers != numbers @ hamiltonian).any()
        self._complex = any(beam.has_phase for beam in beams) or any(
            map(np.iscomplexobj, [*self._operators, *(bath.operator for bath in baths)])
        )
        blocks = uncoupled_blocks(abs(hamiltonian) + (abs(numbers) + abs(raisings)).sum(axis=0))
        joined = (blocks[:, None] == blocks).astype(float)
        # Where B can be non-zero.
        self._places = [np.nonzero(joined @ abs(bath.operator) @ joined) for bath in baths]
        self._counts = [
            len(rows) ** (1 + bath.secular) for bath, (rows, _) in zip(baths, self._places, strict=True)
        ]
        self._products = sum(
            count * (1 if bath.secular else int(np.count_nonzero(bath.operator)))
            for bath, count in zip(baths, self._counts, strict=True)
        )
        require_memory("A dressed bath", _BYTES_PER_PRODUCT * self._products, "use fewer levels")
        self._levels, self._width = len(hamiltonian), sum(self._counts) * (1 + self._complex)
        self._undriven = self._amplitudes(*np.zeros((2, 1, len(drives))))[0]

    def undriven(self) -> Channels:
        """The baths with the laser off."""
        return self._channels(self._undriven)

    def expansion(self, visits: Visits | None) -> tuple[Coefficients, list[Channels]]:
        """What the laser adds to `undriven`, at the settings `visits` or by default at any."""
        if self._conserving and not self._operators[2].any():
            return CONSTANT, []
        if self._secular and visits is not None and visits.number == np.inf:
            self._require_smooth(*instantaneous(self._beams, visits.draw()))
        basis = self._basis(visits)

        def coefficients(settings: Settings) -> Sequence[Floats]:
            detuning, field = instantaneous(self._beams, settings)
            parts = self._changes(*(each.reshape(-1, each.shape[-1]) for each in (detuning, field)))
            rows = np.concatenate([part if basis is None else basis.coordinates(part) for part in parts])
            return list(rows.T.reshape(rows.shape[1], *field.shape[:-1]))

        vectors = (
            (np.eye(1, self._width, k)[0] for k in range(self._width)) if basis is None else basis.vectors
        )
        own = (setting(name, k) for k in range(len(self._beams)) for name in ("detuning", "rabi"))
        used = frozenset([*own, ENVELOPE, ENVELOPE_SLOPE])
        return Coefficients(coefficients, used), [self._channels(vector) for vector in vectors]

    def _require_smooth(self, detuning: Floats, field: Complexes) -> None:
        """Refuse dressed levels so close that rounding picks the eigenstates, which no step could follow."""
        for one, other in zip(*(self._changes(detuning, field * k) for k in (1, 1 + _NUDGE)), strict=True):
            if _largest(one - other) > _NOISE * (_largest(one) + _largest(self._undriven)):
                raise ConvergenceError(_ABRUPT)

    def _basis(self, visits: Visits | None) -> _Basis | None:
        """A basis for the changes of the amplitudes, or None if each amplitude is to get its own matrix.

        Such matrices are many, but together they are no larger than the matrix of one basis vector. They suit
        a long sweep under a constant laser, unless the bath is secular and has levels^4 amplitudes.
        """
        overhead = _MATRIX_OVERHEAD + self._levels**2
        elements = min(4 * self._products, self._levels**4)
        if visits is not None and self._width > _ALWAYS_ELEMENTARY:
            if visits.number <= self._width * overhead / (elements + overhead):
                changes = np.concatenate(list(self._changes(*instantaneous(self._beams, visits.draw()))))
                vectors = np.linalg.qr(changes[changes.any(axis=1)].T)[0].T
                return _Basis(vectors, _largest(changes) + _largest(self._undriven))
            if self._secular or visits.number == np.inf:
                most = min(_LARGEST_SAMPLED // elements, self._width if self._secular else self._width // 2)
                if (basis := self._sampled_basis(visits, most)) is not None:
                    return basis
        what = "The number of matrices of a dressed bath"
        require_at_most(what, self._width, _LARGEST_ELEMENTARY // overhead, _REMEDY)
        return None

    def _sampled_basis(self, visits: Visits, most: int) -> _Basis | None:
        """A basis by Gram-Schmidt with pivoting, which grows until a whole sample adds nothing to it.

        The result is None if that takes more than `most` vectors.
        """
        vectors, scale = np.zeros((0, self._width)), self._secular * _largest(self._undriven)
        while True:
            before = len(vectors)
            for changes in self._changes(*instantaneous(self._beams, visits.draw())):
                scale = max(scale, _largest(changes))
                changes = changes / (scale or 1)
                changes -= changes @ vectors.T @ vectors
                while (left := abs(changes).max(axis=1)).max(initial=0) > _SAMPLING_TOLERANCE:
                    if len(vectors) >= most:
                        return None
                    new = changes[left.argmax()] - vectors @ changes[left.argmax()] @ vectors
                    new /= np.linalg.norm(new)
                    vectors = np.vstack([vectors, new])
                    changes -= np.outer(changes @ new, new)
            if len(vectors) == before or visits.number < np.inf:
                return _Basis(vectors, scale)

    def _changes(self, detuning: Floats, field: Complexes) -> Iterator[Floats]:
        """The amplitudes less those with the laser off, in batches with one row for each setting."""
        length = max(1, _BATCH_NUMBERS // self._levels ** (4 if self._secular else 2))
        for start in range(0, max(len(field), 1), length):
            checkpoint()
            offsets, fields = detuning[start : start + length], field[start : start + length]
            changes = self._amplitudes(offsets, fields) - self._undriven
            if self._conserving:
                # With the laser off, the detuning only moves whole manifolds.
                changes[~fields.any(axis=1)] = 0
            yield changes

    def _amplitudes(self, detuning: Floats, field: Complexes) -> Floats:
        """The amplitudes, with one row for each setting. If complex, real and imaginary parts alternate."""
        hamiltonian, numbers, raisings = self._operators
        half = np.tensordot(-0.5 * (field if self._complex else field.real), raisings, 1)
        energies, vectors = np.linalg.eigh(
            hamiltonian - np.tensordot(detuning, numbers, 1) + half + _adjoint(half)
        )
        rounding = ROUNDING * abs(energies).max(axis=1)[:, None, None]
        released = energies[:, None, :] - energies[:, :, None]
        released[abs(released) <= rounding] = 0
        parts = []
        for bath, (rows, columns) in zip(self._baths, self._places, strict=True):
            operator = _adjoint(vectors) @ bath.operator @ vectors
            # A spectrum need not be defined where the operator has no element.
            linked = abs(operator) > ROUNDING * (abs(_adjoint(vectors)) @ abs(bath.operator) @ abs(vectors))
            weights = np.zeros(released.shape)
            weights[linked] = 0.5 * bath._rates(released[linked])
            if bath.secular:
                pieces = vectors[:, rows, :, None] * operator[:, None] * vectors[:, columns, None, :].conj()
                parts.append(_kossakowski(pieces, released, weights, rounding))
            else:
                parts.append((vectors @ (operator * weights) @ _adjoint(vectors))[:, rows, columns])
        amplitudes = np.concatenate(parts, axis=1)
        return np.ascontiguousarray(amplitudes, complex).view(float) if self._complex else amplitudes

    def _channels(self, amplitudes: Floats) -> Channels:
        values = np.ascontiguousarray(amplitudes).view(complex) if self._complex else amplitudes
        parts = []
        for bath, (rows, columns), own in zip(
            self._baths, self._places, np.split(values, np.cumsum(self._counts)[:-1]), strict=True
        ):
            (used,) = own.nonzero()
            if bath.secular:
                left, right = np.divmod(used, len(rows))
                parts.append(
                    _sandwiches(own[used], (rows[left], columns[left]), (rows[right], columns[right]))
                )
            else:
                j, m = bath.operator.nonzero()
                left, factors = used.repeat(len(j)), np.outer(own[used], bath.operator[j, m].conj()).ravel()
                parts.append(
                    _sandwiches(
                        factors, (rows[left], columns[left]), (np.tile(j, len(used)), np.tile(m, len(used)))
                    )
                )
        return Channels.join(parts)


def _largest(values: Floats) -> float:
    return float(abs(values).max(initial=0))


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def _kossakowski(pieces: Complexes, released: Floats, weights: Floats, rounding: Floats) -> Complexes:
    """sum_w S(w) a_w a_w^dagger / 2, where a_w sums the `pieces` of A that release the energy w."""
    points, places, levels, _ = pieces.shape
    pieces, released = pieces.reshape(points, places, levels**2), released.reshape(points, 1, levels**2)
    equal: Flags = abs(released - released.swapaxes(1, 2)) <= rounding
    weighted = pieces * weights.reshape(released.shape)
    return np.asarray(weighted @ equal @ _adjoint(pieces)).reshape(points, places**2)


def _sandwiches(
    factors: Complexes, left: tuple[Integers, Integers], right: tuple[Integers, Integers]
) -> Channels:
    """The sum of factor (X rho Y^dagger - Y^dagger X rho) + h.c., where X and Y have one element, a 1.

    A channel gives B rho A^dagger only where the elements of B are among those of A. So one channel has
    A = X + conj(factor) Y and B = X, and a second one subtracts the unwanted term X rho X^dagger. The two
    parts of A are scaled to one size by a power of two, which rounds nothing.
    """
    scale = np.ldexp(1.0, np.frexp(abs(factors))[1])
    index, ones = np.arange(len(factors)), np.ones(len(factors))
    return Channels(
        np.concatenate([2 * index, 2 * index, 2 * index + 1]),
        np.concatenate([left[0], right[0], left[0]]),
        np.concatenate([left[1], right[1], left[1]]),
        np.concatenate([ones, factors.conj() / scale, ones]),
        np.concatenate([scale, 0 * scale, -scale]),
    )
