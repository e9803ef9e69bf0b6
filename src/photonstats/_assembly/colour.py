"""The frame in which a radiated field is computed, from which the colour of its photons follows.

The master equation is solved in a frame that turns with the lasers. If a counted operator c lowers a drive's
excitation N by q, so that [N, c] = -q c, then its field turns at q times that drive's detuning. Usually q is
1. Each photon of a down-converted pair has q = 1/2, and fluorescence from a level that the laser's quanta do
not count has q = 0.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .._arrays import Complexes
from ..physics.lasers import setting
from .beams import Beam, first_on_drive
from .operators import Source, drives_of

# An operator changes the excitation by a definite amount if it does so up to this share of its elements.
_ROUNDING = 1e-10
# A number of quanta that is a fraction with at most this denominator, but for rounding, is that fraction.
_LARGEST_DENOMINATOR = 64


def quanta_carried(operator: Complexes, excitation: Complexes) -> float:
    """The number of a drive's quanta that a photon of this counted operator carries away.

    An operator that has no definite number is constant only if it is locked to the laser, and so counts as 1.
    """
    lowered = operator @ excitation - excitation @ operator
    quanta = float((np.vdot(operator, lowered) / np.vdot(operator, operator)).real)
    allowed = _ROUNDING * max(abs(excitation).max(), 1)
    if not abs(lowered - quanta * operator).max() <= allowed * abs(operator).max():
        return 1.0
    simple = float(Fraction(quanta).limit_denominator(_LARGEST_DENOMINATOR))
    return simple if abs(simple - quanta) <= allowed else quanta


def frame_of(source: Source, beams: Sequence[Beam], operator: Complexes) -> dict[str, float]:
    """The frequency at which a field's frame turns, as the factor on each of the detuning settings."""
    driven = {beam.drive for beam in beams}
    return {
        setting("detuning", first_on_drive(beams, number)): quanta_carried(operator, drive.excitation)
        for number, drive in enumerate(drives_of(source))
        if number in driven and drive.excitation is not None
    }
