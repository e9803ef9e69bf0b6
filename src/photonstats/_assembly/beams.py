"""What the assembly needs to know of the lasers: where each acts, and which of its terms are needed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from ..physics.lasers import setting
from .terms import ENVELOPE_SLOPE, Settings, envelope_of, of_laser


class Beam(NamedTuple):
    """What one laser does anywhere in a call. Terms that vanish throughout the call are left out."""

    drive: int = 0
    coherent: bool = True
    pumped: bool = False
    has_phase: bool = False


class Visits(NamedTuple):
    """The settings that a call will meet, with the envelopes and their slopes, as arrays of one length.

    If their `number` is finite, `draw()` gives them all. Otherwise each call gives a new random sample.
    """

    draw: Callable[[], Settings]
    number: float


def first_on_drive(beams: Sequence[Beam], drive: int) -> int:
    """The number of the laser whose detuning sets the frame of this drive."""
    return [beam.drive for beam in beams].index(drive)


def instantaneous(beams: Sequence[Beam], settings: Settings) -> tuple[Floats, Complexes]:
    """The instantaneous detuning and the total field F of each drive, with the drives along the last axis.

    F is the sum of rabi times envelope over the drive's lasers, and its phase adds -d arg F / dt to the
    detuning.
    """
    detunings, fields = [], []
    for drive in range(1 + max(beam.drive for beam in beams)):
        rabis = {k: settings[setting("rabi", k)] for k, beam in enumerate(beams) if beam.drive == drive}
        field = np.asarray(sum(rabi * envelope_of(settings, k) for k, rabi in rabis.items()))
        detuning = settings[setting("detuning", first_on_drive(beams, drive))]
        if ENVELOPE_SLOPE in settings and any(beams[k].has_phase for k in rabis):
            slope = sum(rabi * of_laser(settings[ENVELOPE_SLOPE], k) for k, rabi in rabis.items())
            detuning = detuning - np.imag(slope / np.where(field == 0, np.inf, field))
        detunings.append(detuning)
        fields.append(field)
    both = np.broadcast_arrays(*detunings, *fields)
    return np.stack(both[: len(fields)], axis=-1), np.stack(both[len(fields) :], axis=-1)
