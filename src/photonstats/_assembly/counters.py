"""The counter J of a detector as a sum of terms, so that a gate or a local oscillator can make it vary.

A local oscillator adds the number a F to the counted operator c, where F = rabi f(t) is the first laser's
field. Then J rho = (c + a F) rho (c + a F)^dagger is a polynomial in Re F and Im F. See Wiseman and Milburn,
Quantum Measurement and Control (Cambridge, 2010), on homodyne detection.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .basis import Basis
from .superoperator import Channels, superoperator
from .terms import CONSTANT, ENVELOPE, Coefficients, Settings, Term, envelope_of, is_open

# Multiplying by this splits a double into two halves of 26 bits, whose products are exact (Dekker).
_SPLITTER = 2.0**27 + 1


def counter_term(basis: Basis, counted: Channels, gate: int | None) -> Term:
    """The part that does not depend on the laser. `gate` is the detector's number, if it has a gate."""
    coefficients = CONSTANT
    if gate is not None:
        coefficients = Coefficients(lambda settings: (is_open(settings, gate),), frozenset([ENVELOPE]))
    return Term("counter", (superoperator(basis, channels=counted),), coefficients)


def oscillator_term(
    basis: Basis, field: Channels, amplitude: complex, efficiency: float, gate: int | None, *, has_phase: bool
) -> Term:
    """What a local oscillator adds to the counter of the operator `field`.

    Where the two fields nearly cancel, as in strong extinction, so do these terms. So none of them is rounded
    to doubles: the matrices are products in double-doubles, and |F|^2 is given as two numbers.
    """
    level = np.arange(basis.levels)

    def displaced(added: complex, rate: float) -> Channels:
        rows, columns = np.append(field.row, level), np.append(field.column, level)
        return Channels.lindblad(rows, columns, np.append(field.value, np.full(len(level), added)), rate)

    # Half the difference between the counters of c + a and of c - a is their interference term.
    interference = [
        superoperator(
            basis, channels=Channels.join([displaced(a, efficiency / 2), displaced(-a, -efficiency / 2)])
        )
        for a in [amplitude, 1j * amplitude][: 1 + has_phase]
    ]
    alone = superoperator(
        basis, channels=Channels.lindblad(level, level, np.full(len(level), amplitude), efficiency)
    )

    def coefficients(settings: Settings) -> Sequence[Any]:
        strength = settings["rabi"] * envelope_of(settings, 0) * (gate is None or is_open(settings, gate))
        parts = [np.real(strength), np.imag(strength)][: 1 + has_phase]
        return [*parts, *_sum_of_squares(parts)]

    matrices = (*interference, alone, alone)
    return Term("oscillator", matrices, Coefficients(coefficients, frozenset(["rabi", ENVELOPE])))


def _sum_of_squares(parts: Sequence[Any]) -> tuple[Any, Any]:
    """The rounded sum of the squares, and what its rounding left out."""
    total = error = 0.0
    for part in parts:
        high = _SPLITTER * part - (_SPLITTER * part - part)
        low, square = part - high, part * part
        error += ((high * high - square) + 2 * high * low) + low * low
        larger, smaller = np.maximum(total, square), np.minimum(total, square)
        total = larger + smaller
        error += smaller - (total - larger)
    return total, error
