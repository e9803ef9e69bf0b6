"""How much it matters that a dressed bath follows the laser's instantaneous field, where that field beats.

A bath remembers the field for some time, so it does not respond to a faster beat. Where the field beats, the
rate at which the bath scatters the emitter is found with that memory and without it, and the two are
compared. A single pulse, chirped or not, and a sequence of separate pulses do not beat.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._arrays import Complexes, Floats
from .._assembly.dressed_levels import DressedLevels, driven_hamiltonians, jump_rates
from .._assembly.operators import Source, drives_of
from .._assembly.terms import Settings
from .._solvers.grid import Grid
from .._solvers.transient.bath_scattering import Scattering
from ..physics import Bath
from ..physics.lasers import Lasers, setting
from ..physics.rounding import ROUNDING
from .trials import NEGLIGIBLE, Effect, extents, ratio, spread

# A sweep is tried at this many points.
_POINTS = 5
# Beats are sought on a mesh of this many times.
_MESH = 4096
# The mesh, and the window in which the rates are compared, cover at most this many periods of a beat.
_MOST_PERIODS = 64
# The window is shortened to no fewer periods than this. A beat that would still take too many steps is so
# slow beside the emitter's own frequencies that the bath follows it.
_FEWEST_PERIODS = 4
# The most steps that the window may take.
_MOST_STEPS = 8192
# The steps resolve frequencies up to this multiple of the beat's, on top of the emitter's own.
_SIDEBANDS = 2
# In one step the fastest of those frequencies turns by this many radians.
_RADIANS_PER_STEP = 0.6
# The field's slope is a difference quotient over this fraction of a step.
_NUDGE = 0.01
# A maximum of the field is part of a beat if the field then falls by this fraction of its whole range.
_PROMINENCE = 0.05
# Maxima are separate pulses if the intensity is below this fraction of theirs for a quarter of the time.
_DARK = 0.02
# A misplaced population is judged against the mean population outside level 0, or against this if it is
# smaller.
_WELL_EXCITED = 0.3


class _Fields:
    """The total field of each drive at one point of a sweep, in the frame of that drive."""

    def __init__(self, source: Source, lasers: Lasers, settings: Settings) -> None:
        self._lasers, self._drives = lasers, drives_of(source)
        self._rabis = [settings[setting("rabi", number)] for number in range(len(lasers))]
        self._offsets = [float(offset) for offset in lasers.offsets(settings)]
        self.detunings = np.zeros((1, len(self._drives)))
        for drive, frame in zip(lasers.drives, lasers.frames, strict=True):
            self.detunings[0, drive] = 0 if frame is None else settings[setting("detuning", frame)]

    def __call__(self, times: Floats) -> Complexes:
        """One row for each time, and one column for each drive."""
        fields, lasers = np.zeros((len(times), len(self._drives)), complex), self._lasers
        for drive, envelope, rabi, offset in zip(
            lasers.drives, lasers.envelopes, self._rabis, self._offsets, strict=True
        ):
            fields[:, drive] += rabi * np.exp(-1j * offset * times) * (envelope(times) if envelope else 1)
        return fields

    def stretches(self) -> Iterator[tuple[Floats, float]]:
        """Meshes on which a beat may show, each with the time that the lasers would last at its power."""
        periods = [2 * np.pi / abs(offset) for offset in self._offsets if offset]
        longest, mesh = _MOST_PERIODS * min(periods, default=np.inf), np.arange(_MESH) / _MESH - 0.5
        longest = max(longest, _FEWEST_PERIODS * max(periods, default=0))
        pulses = {extent for envelope in self._lasers.envelopes if envelope for extent in extents(envelope)}
        for start, length in sorted(pulses):
            times = start + length * (mesh + 0.5)
            if length > longest:
                power = _power(self(times), max(map(abs, self._rabis)))
                times = times[power.argmax()] + longest * mesh
                length *= power.mean() / _power(self(times), max(map(abs, self._rabis))).mean()
            yield times, length
        if periods and not all(self._lasers.envelopes):
            # Constant lasers have been on before any pulse.
            yield min((start for start, _ in pulses), default=0) + longest * (mesh - 0.5), np.inf

    def signals(self, fields: Complexes) -> Iterator[tuple[Floats, Floats]]:
        """Each quantity that a dressed bath follows, with the intensity of its drive, in any unit."""
        for drive, field in zip(self._drives, fields.T / (abs(fields).max() or 1), strict=True):
            intensity = abs(field) ** 2
            if drive.excitation is None:
                yield field.real, intensity
            else:
                yield intensity, intensity
                # The instantaneous frequency, weighted so that it stays finite where the field vanishes.
                turning = (field.conj() * np.gradient(field)).imag
                yield np.where(abs(turning) > ROUNDING, turning, 0), intensity


def beats_within_memory(source: Source, baths: list[Bath], lasers: Lasers, grid: Grid) -> Effect:
    """The population that the dressed `baths` misplace, at the points where that is not negligible."""
    points = spread(grid.size, _POINTS)
    sizes = np.zeros(len(points))
    for place, point in enumerate(points.tolist()):
        fields = _Fields(source, lasers, grid.point(point))
        for times, duration in fields.stretches():
            on_mesh = fields(times)
            beats = (_strongest_beat(times, *signal) for signal in fields.signals(on_mesh))
            if beat := next(filter(None, beats), None):
                sizes[place] = max(sizes[place], _misplaced(source, baths, fields, on_mesh, duration, *beat))
    return Effect(points, sizes)


def _power(fields: Complexes, unit: float) -> Floats:
    """The summed intensity of all drives, for fields in this unit."""
    return np.asarray((abs(fields / unit) ** 2).sum(axis=1))


def _strongest_beat(times: Floats, signal: Floats, intensity: Floats) -> tuple[float, float] | None:
    """The time and the period of the brightest three maxima in a row with no darkness between, if any."""
    maxima = _maxima(signal)
    between = (intensity[first : last + 1] for first, last in pairwise(maxima))
    lit = [4 * np.count_nonzero(each <= _DARK * each.max()) < len(each) for each in between]
    middles = [k for k in range(1, len(maxima) - 1) if lit[k - 1] and lit[k]]
    if not middles:
        return None
    best = max(middles, key=lambda k: intensity[maxima[k]])
    return times[maxima[best]], (times[maxima[best + 1]] - times[maxima[best - 1]]) / 2


def _maxima(signal: Floats) -> list[int]:
    """The places of the maxima that the signal rises to, and falls from, by more than `_PROMINENCE`."""
    (turns,) = np.nonzero(np.diff(np.sign(np.diff(signal))))
    threshold, values = _PROMINENCE * np.ptp(signal), signal.tolist()
    maxima, extreme, rising = [], 0, False
    for place in [*(turns + 1).tolist(), len(signal) - 1]:
        progress = (values[place] - values[extreme]) * (1 if rising else -1)
        if progress > 0:
            extreme = place
        elif -progress > threshold:
            maxima += [extreme] * rising
            extreme, rising = place, not rising
    return maxima


def _misplaced(
    source: Source,
    baths: list[Bath],
    fields: _Fields,
    on_mesh: Complexes,
    duration: float,
    center: float,
    period: float,
) -> float:
    """The population that the baths misplace around the time `center`, or 0 if that is negligible.

    `on_mesh` holds the fields in a stretch of time that is typical of this `duration`.
    """
    strongest = abs(on_mesh).max(axis=0, keepdims=True)
    splitting = DressedLevels(driven_hamiltonians(source, fields.detunings, strongest)).released.max()
    step = _RADIANS_PER_STEP / (splitting + _SIDEBANDS * 2 * np.pi / period)
    if _FEWEST_PERIODS * period > _MOST_STEPS * step:
        return 0.0
    count = int(min(duration, _MOST_PERIODS * period, _MOST_STEPS * step) / step)
    times = center + step * (np.arange(count) - count / 2)
    field = fields(times)
    scattering = Scattering(driven_hamiltonians(source, fields.detunings, field), step)
    slope = (fields(times + _NUDGE * step) - fields(times - _NUDGE * step)) / (2 * _NUDGE * step)
    detunings = fields.detunings - np.imag(slope / np.where(field == 0, np.inf, field))
    levels, with_memory, without = DressedLevels(driven_hamiltonians(source, detunings, field)), 0.0, 0.0
    for bath in baths:
        with_memory += scattering.rate(bath.operator, bath._rates)
        weighted = levels.bare(levels.weighted(bath.operator, scattering.blurred(bath._rates)))
        without += scattering.redfield_rate(bath.operator, weighted)
    error, rate = abs(with_memory - without), max(with_memory, abs(without))
    # The error builds up until the beat ends, the emitter decays, or the bath has scattered it anyway.
    decays, unit = jump_rates(source).sum(axis=0), strongest.max()
    ending = scattering.mean(_power(field, unit)) / (_power(on_mesh, unit).mean() * duration)
    size = float(ratio(np.array(error), ending + rate + decays.sum() / max(np.count_nonzero(decays), 1)))
    excited = min(scattering.mean(1 - abs(scattering.states[:, 0]) ** 2), _WELL_EXCITED)
    return size if error > NEGLIGIBLE * rate and size > NEGLIGIBLE * excited else 0.0
