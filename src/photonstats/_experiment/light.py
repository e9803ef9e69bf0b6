"""The lasers of a call, checked against the emitter, and the terms of the generator that they need."""

import math
from itertools import product

import numpy as np

from .._arrays import Complexes
from .._assembly.beams import Beam, Visits
from .._assembly.operators import Light, Source, dressed_baths
from .._assembly.terms import ENVELOPE, ENVELOPE_SLOPE, Settings
from .._checks import instance
from .._solvers.grid import Grid
from ..physics import Emitter, Envelope, Laser
from ..physics.kinetic_scheme import KineticScheme
from ..physics.lasers import LaserLike, Lasers, is_laser_like, labelled
from ..physics.shapes import Levels, Shape

# A sample of the settings under a smooth pulse has at least this many members.
_FEWEST_DRAWN = 256
# It has at least this many for each point of a sweep.
_DRAWN_PER_POINT = 16


def takes_laser(source: Source) -> bool:
    return isinstance(source, Emitter) or source.drive is not None


def require_laser(source: Source, laser: object) -> None:
    """Refuse a missing laser, and one that has nothing to act on."""
    if not takes_laser(source):
        if laser is None:
            return
        if isinstance(source, KineticScheme):
            raise ValueError("laser must be None for a kinetic scheme with no pumped rates; give it pumped=.")
        raise ValueError(
            "laser must be None for a MasterEquation with no drive: give it drive= and excitation=, "
            "or put a constant drive in its Hamiltonian."
        )
    if not is_laser_like(laser):
        remedy = "this MasterEquation has a drive, and ps.Laser(0) leaves it off"
        instance("laser", laser, Laser, remedy=None if isinstance(source, Emitter) else remedy)
    if isinstance(source, KineticScheme) and any(each.rabi.any() for _, each in labelled(laser)):
        raise ValueError(
            "laser.rabi must be 0 for a kinetic scheme, which has no coherences; use ps.Laser(pump=...)."
        )


def lasers_on(source: Source, laser: LaserLike | None) -> Lasers:
    """The user's lasers, each on its drive of the source."""
    require_laser(source, laser)
    if isinstance(source, Emitter):
        return Lasers(laser, {"": True})
    return Lasers(laser, {drive.name: drive.excitation is not None for drive in source._drives})


def light_of(source: Source, lasers: Lasers) -> Light:
    """What the lasers do anywhere in the call."""
    beams = tuple(
        Beam(
            drive,
            coherent=bool(np.count_nonzero(laser.rabi)),
            pumped=bool(np.count_nonzero(laser.pump)),
            has_phase=beating or (laser.envelope is not None and laser.envelope._has_phase),
        )
        for laser, drive, beating in zip(lasers.each, lasers.drives, lasers.beating, strict=True)
    )
    visits = _visits(lasers) if beams and source.baths and dressed_baths(source) else None
    return Light(any(beam.coherent for beam in beams), any(beam.pumped for beam in beams), visits, beams)


def _visits(lasers: Lasers) -> Visits:
    """The settings for which a dressed bath must be ready: each laser's values, with any of the others'."""
    grid, random = Grid(lasers.settings), np.random.default_rng(0)
    constants, smooth = zip(*map(_parts, lasers.envelopes), strict=True)
    combinations = np.array(list(product(*constants))).T

    def every() -> Settings:
        points = np.arange(grid.size).repeat(combinations.shape[1])
        return {**grid.at(points), ENVELOPE: Levels(tuple(np.tile(combinations, grid.size)))}

    def drawn(number: int, count: int) -> tuple[Complexes, Complexes]:
        """Values of one envelope and their slopes, which cover all of its pieces."""
        if not smooth[number]:
            return np.resize(constants[number], count), np.zeros(count)
        share = math.ceil(count / len(smooth[number]))
        times = [(shape, random.uniform(0, duration, share)) for duration, shape in smooth[number]]
        values = np.concatenate([shape(own) for shape, own in times])
        return values, np.concatenate([shape.derivative(own) for shape, own in times])

    def sample() -> Settings:
        count = max(_FEWEST_DRAWN, _DRAWN_PER_POINT * grid.size, *map(len, smooth))
        settings = grid.at(random.permutation(count + combinations.shape[1]) % grid.size)
        envelopes, slopes = [], []
        for number, offset in enumerate(lasers.offsets(settings)):
            values, derivatives = drawn(number, count)
            chosen = random.permutation(len(values))[:count]
            values = np.append(values[chosen], combinations[number])
            derivatives = np.append(derivatives[chosen], np.zeros(combinations.shape[1]))
            if lasers.beating[number]:
                phase = np.exp(1j * random.uniform(0, math.tau, len(values)) * (offset != 0))
                values, derivatives = phase * values, phase * (derivatives - 1j * offset * values)
            envelopes.append(values)
            slopes.append(derivatives)
        return {**settings, ENVELOPE: Levels(tuple(envelopes)), ENVELOPE_SLOPE: Levels(tuple(slopes))}

    if grid.size and (any(smooth) or any(lasers.beating)):
        return Visits(sample, np.inf)
    return Visits(every, grid.size * int(np.count_nonzero(combinations.any(axis=0))))


def _parts(envelope: Envelope | None) -> tuple[Complexes, list[tuple[float, Shape]]]:
    """The constant values of an envelope, and its smooth pieces. Initial states need it off and fully on."""
    pieces = [piece for part in envelope._schedule() for piece in part] if envelope else []
    constants = [piece.shape for piece in pieces if not callable(piece.shape)]
    smooth = [(float(piece.duration), piece.shape) for piece in pieces if isinstance(piece.shape, Shape)]
    return np.unique(np.array([0.0, 1.0, *constants])), smooth
