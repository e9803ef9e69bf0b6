"""Sweeps of the detuning or of the drive, for the price of one eigen-decomposition.

Split the coordinates into the optical coherences o and the rest p. The detuning touches only o, and
the field only links o with p. Eliminating p leaves, on o,

    S + detuning D - rabi^2 B,    B = F_op A_pp^-1 F_po,

which is one fixed matrix minus a shift, whichever of the two is swept.
"""

import numpy as np

from .._arrays import Floats, Pairs
from .._assembly.generator import DETUNING, FIELD
from .._assembly.split_matrix import dense_sum
from .poles import Poles
from .system import Inverse, System


class LaserSweep:
    """Inverses along the coefficient `swept`, with the other held as in the first point of `system`."""

    def __init__(self, system: System, inner: int, swept: int) -> None:
        _, detuning, rabi = system.coefficients[:, 0]
        p, o = slice(0, inner), slice(inner, None)
        unit_drive = system.dense(np.array([1, 0 if swept == DETUNING else detuning, 1]))[0]
        scale = 1 / abs(unit_drive[p, p]).max(axis=1)
        rest = np.linalg.inv(unit_drive[p, p] * scale[:, None]) * scale
        pumping, feeding = rest @ unit_drive[p, o], unit_drive[o, p] @ rest
        saturation = unit_drive[o, p] @ pumping
        if swept == DETUNING:
            # D only rotates each coherence, so its transpose is its inverse.
            normal = -dense_sum([system.matrices[DETUNING]], [1.0])[0, o, o].T
            self._poles = Poles(normal @ (unit_drive[o, o] - rabi**2 * saturation))
        else:
            normal = -np.linalg.inv(unit_drive[o, o])
            self._poles = Poles(-normal @ saturation)
        self._swept, self._inner = swept, inner
        self._from_optical = self._poles.duals @ normal
        self._from_rest = np.vstack([rest, self._from_optical @ feeding])
        self._to_all = np.vstack([-pumping @ self._poles.vectors, self._poles.vectors])

    def inverse(self, system: System) -> Inverse:
        inner, rabi = self._inner, system.coefficients[FIELD]
        if self._swept == DETUNING:
            rabi, divide = rabi[0], self._poles.divider(system.coefficients[DETUNING])
        else:
            shift = rabi**-2.0
            by_poles = self._poles.divider(shift)

            def divide(y: Floats) -> Floats:
                return np.asarray(shift * by_poles(y))

        def solve(right_side: Pairs) -> Floats:
            direct = self._from_rest @ right_side[0, :inner]
            x: Floats = self._to_all @ divide(
                self._from_optical @ right_side[0, inner:] - rabi * direct[inner:]
            )
            x[:inner] *= rabi
            x[:inner] += direct[:inner]
            return x[None]

        return solve
