"""What a laser does in the course of a call, which decides the terms that are assembled."""

import math
from fractions import Fraction

import numpy as np

from .._arrays import Complexes, Floats
from .._assembly.dressing import Visits
from .._assembly.operators import Light, Source, dressed_baths
from .._checks import instance
from ..physics import Emitter, Laser
from ..physics.kinetic_scheme import KineticScheme
from ..physics.schedule import Piece, Shape

# The size of a sample of a smooth pulse: at least, and for each point of a sweep.
_FEWEST_DRAWN, _TIMES_PER_POINT = 256, 16


def takes_laser(source: Source) -> bool:
    return isinstance(source, Emitter) or source.drive is not None


def require_laser(source: Source, laser: object) -> None:
    """Refuse a missing laser, and one that has nothing to act on."""
    if isinstance(source, Emitter):
        instance("laser", laser, Laser)
    elif isinstance(source, KineticScheme):
        if source.drive is None and laser is not None:
            raise ValueError("laser must be None for a kinetic scheme with no pumped rates; give it pumped=.")
        if source.drive is not None and instance("laser", laser, Laser).rabi.any():
            raise ValueError(
                "laser.rabi must be 0 for a kinetic scheme, which has no coherences; use ps.Laser(pump=...)."
            )
    elif source.drive is not None:
        instance(
            "laser", laser, Laser, remedy="this MasterEquation has a drive, and ps.Laser(0) leaves it off"
        )
    elif laser is not None:
        raise ValueError(
            "laser must be None for a MasterEquation with no drive: give it drive= and excitation=, "
            "or put a constant drive in its Hamiltonian."
        )


def light_of(source: Source, laser: Laser | None) -> Light:
    if laser is None:
        return Light(coherent=False)
    return Light(
        coherent=bool(np.count_nonzero(laser.rabi)),
        pumped=bool(np.count_nonzero(laser.pump)),
        has_phase=laser.envelope is not None and laser.envelope._has_phase,
        visits=_visits(laser) if source.baths and dressed_baths(source) else None,
    )


def _visits(laser: Laser) -> Visits:
    """Besides a pulse's own values, initial states need the laser off and fully on."""
    detuning, rabi = np.broadcast_arrays(laser.detuning, laser.rabi)
    pieces = [Piece(Fraction(1), value, 1) for value in (0.0, 1.0)]
    if laser.envelope is not None:
        schedule = laser.envelope._schedule()
        pieces += schedule.opening + schedule.cycle
    smooth = [(float(piece.duration), piece.shape) for piece in pieces if isinstance(piece.shape, Shape)]
    constant = np.unique([piece.shape for piece in pieces if not isinstance(piece.shape, Shape)])
    random = np.random.default_rng(0)

    def every() -> tuple[Floats, Complexes]:
        return detuning.repeat(len(constant)), np.outer(rabi, constant).ravel()

    def sample() -> tuple[Floats, Complexes]:
        count = math.ceil(max(_FEWEST_DRAWN, _TIMES_PER_POINT * rabi.size) / len(smooth))
        times = [(shape, random.uniform(0, duration, count)) for duration, shape in smooth]
        values = np.concatenate([constant, *(shape(own) for shape, own in times)])
        shifts = np.concatenate([0 * constant.real, *(shape.shift(own) for shape, own in times)])
        order = random.permutation(len(values))
        return np.resize(detuning, len(order)) + shifts[order], np.resize(rabi, len(order)) * values[order]

    if smooth and rabi.size:
        return Visits(sample, np.inf)
    return Visits(every, rabi.size * int(np.count_nonzero(constant)))
