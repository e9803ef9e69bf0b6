"""The few constant lasers at which an approximation is tried, in place of a whole sweep or pulse.

A pulse is tried at several of its amplitudes. Each counts as a constant laser under which the emitter starts
afresh, from level 0, once in the time that the pulse spends near that amplitude.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.operators import Source, drives_of
from .._solvers.grid import Grid
from ..physics import Emitter, Envelope
from ..physics.lasers import Lasers, setting
from ..physics.lines import transition_frequencies
from ..physics.pulses import Sum

# A relative change below this is negligible.
NEGLIGIBLE = 0.03
# A sweep is tried at this many evenly spread points.
_SPREAD_POINTS = 16
# It is also tried where it comes nearest to each line, which is sought among this many points.
_CANDIDATES = 4096
# The trials of one laser may take about this many operations, which is some milliseconds.
_BUDGET = 2e6
# A pulse is tried in this many octaves below its peak amplitude.
_OCTAVES = 5
# The time that it spends in each is measured on a mesh of this many points.
_MESH = 256
# Under a constant laser the emitter restarts at this fraction of its radiative rate, so its state is unique.
_SLOWEST_RESTART = 1e-9


class Effect(NamedTuple):
    """The sizes of the changes that an approximation makes, and their points in the sweep."""

    points: Integers
    sizes: Floats


NO_EFFECT = Effect(np.zeros(0, int), np.zeros(0))


class Trials(NamedTuple):
    """One row for each trial. `detunings` and `rabis` have a column for each drive."""

    points: Integers
    detunings: Floats
    rabis: Floats
    pump: Floats
    restart: Floats


def trials(source: Source, lasers: Lasers, grid: Grid, operations: float) -> Trials:
    """The trials of each laser in turn, as many as the budget allows at so many `operations` for one."""
    each = [_trials_of(number, source, lasers, grid, operations) for number in range(len(lasers))]
    return each[0] if len(each) == 1 else Trials(*map(np.concatenate, zip(*each, strict=True)))


def _trials_of(number: int, source: Source, lasers: Lasers, grid: Grid, operations: float) -> Trials:
    """One laser sets the frame of its drive, and others there add their fields if near in colour.

    Each other drive has its first laser, if that is constant.
    """
    envelope, drive = lasers.envelopes[number], lasers.drives[number]
    amplitudes, restarts = (np.ones(1), np.zeros(1)) if envelope is None else _octaves(envelope)
    points = telling_points(source, grid, setting("detuning", number))
    points = points[spread(len(points), max(int(_BUDGET / operations / len(amplitudes)), 2))]
    points = points.repeat(len(amplitudes))
    settings, amplitudes = grid.at(points), np.resize(amplitudes, len(points))
    detunings, rabis = np.zeros((2, len(points), len(drives_of(source))))
    detunings[:, drive], pump = settings[setting("detuning", number)], np.zeros(len(points))
    for other, (own_drive, own_envelope) in enumerate(zip(lasers.drives, lasers.envelopes, strict=True)):
        detuning, rabi = (settings[setting(name, other)] for name in ("detuning", "rabi"))
        # A pulse is taken to rise and fall with the one that is tried, and to be off beside a constant laser.
        amplitude = 1.0 if own_envelope is None else amplitudes * (envelope is not None)
        if own_drive == drive:
            near = abs(detuning - detunings[:, drive]) <= abs(rabi) + abs(settings[setting("rabi", number)])
            rabis[:, drive] += near * abs(rabi) * amplitude
            pump += settings.get(setting("pump", other), 0) * amplitude**2
        elif own_envelope is None and lasers.frames[other] == other:
            detunings[:, own_drive], rabis[:, own_drive] = detuning, rabi
    slowest = _SLOWEST_RESTART * source.gamma if isinstance(source, Emitter) else 0
    return Trials(points, detunings, rabis, pump, np.resize(restarts, len(points)) + slowest)


def telling_points(source: Source, grid: Grid, detuning: str = "detuning") -> Integers:
    """A few points spread over the sweep, and those where this detuning is nearest to an emitter's lines."""
    points = spread(grid.size, _SPREAD_POINTS)
    if len(points) < grid.size and isinstance(source, Emitter):
        candidates = spread(grid.size, _CANDIDATES)
        detunings, lines = grid.at(candidates)[detuning], np.unique(transition_frequencies(source))
        order = detunings.argsort()
        middles = (detunings[order][1:] + detunings[order][:-1]) / 2
        points = np.union1d(points, candidates[order[middles.searchsorted(lines)]])
    return points


def _octaves(envelope: Envelope) -> tuple[Floats, Floats]:
    """The mean amplitude in each octave below the peak, and the inverse of the time spent in it."""
    meshes = [(start, length / _MESH) for start, length in extents(envelope)]
    times = np.concatenate([start + step * (np.arange(_MESH) + 0.5) for start, step in meshes])
    sizes, steps = abs(envelope(times)), np.repeat([step for _, step in meshes], _MESH)
    bright = sizes >= sizes.max() / 2**_OCTAVES
    octave = np.frexp(ratio(sizes.max(), sizes[bright]))[1]
    counts, durations = np.bincount(octave), np.bincount(octave, steps[bright])
    return np.bincount(octave, sizes[bright])[counts > 0] / counts[counts > 0], 1 / durations[counts > 0]


def extents(envelope: Envelope) -> list[tuple[float, float]]:
    """When each part of an envelope begins, and how long it lasts. Of a long sum, only a few parts."""
    parts = envelope.envelopes if isinstance(envelope, Sum) else (envelope,)
    return sorted({parts[index]._extent() for index in spread(len(parts), _SPREAD_POINTS)})


def spread(size: int, count: int) -> Integers:
    """Up to `count` evenly spaced indices below `size`."""
    return np.arange(size) if size <= count else np.linspace(0, size - 1, count).round().astype(int)


def relative(first: Floats, second: Floats) -> Floats:
    """The difference of two values over the larger one."""
    return ratio(abs(first - second), np.maximum(abs(first), abs(second)))


def ratio(change: Floats, size: Floats) -> Floats:
    """The quotient, or zero where the `size` is zero."""
    return np.divide(change, size, out=np.zeros(size.shape), where=size != 0)
