"""How much three approximations change the light: undressed baths, secular emission, secular dressed baths.

Each estimate starts with a bound that costs microseconds and settles most calls. The rest are tried at a
few settings of the laser. A pulse counts as a constant laser under which the emitter starts afresh, from
level 0, once in the pulse's length.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.assemble import Counting, assemble
from .._assembly.operators import Light, Source, coupling, excitation, hamiltonian, jumps, raising
from .._assembly.superoperator import Channels
from .._numerics.double_double.sparse_matrix import dense_sum
from .._solvers.grid import Grid
from ..physics import Bath, Emitter, Envelope, Laser
from ..physics.lines import transition_frequencies
from ..physics.rounding import ROUNDING

# A relative change below this is negligible.
NEGLIGIBLE = 0.03
# So is any change at a point of a sweep that has less than this share of the brightest one's light.
_FAINT = 1e-6
# Lines count as resolved from this many widths apart.
RESOLVED = 5
# A sweep is tried at this many points, and at those of the second many that are nearest to a line.
_SAMPLES, _CANDIDATES = 16, 4096
# The summed cubes of the sizes of the matrices tried: some milliseconds.
_BUDGET = 2e6
# A pulse is tried in this many octaves of its amplitude, which are timed on a mesh of the second many times.
_OCTAVES, _MESH = 5, 256
# Under a constant laser the emitter still starts afresh at this share of its radiative rate, or the second of
# its fastest, so that its state is unique.
_SLOWEST, _SLOWEST_RESOLVED = 1e-9, 1e-13
# The amplitudes of about this many paths add up in absorption that a bath assists.
_PATHS = 4
# Up to this many levels, secular and collective emission are both solved.
_LARGEST_COMPARED = 16
# The frequencies at which a spectrum is probed, as shares of the largest one between dressed levels.
_PROBES = np.outer([1, -1], 2.0 ** -np.arange(12)).ravel()


class Effect(NamedTuple):
    """Relative changes, and the points of the sweep at which they are."""

    points: Integers
    sizes: Floats


_NONE = Effect(np.zeros(0, int), np.zeros(0))


def telling_points(emitter: Emitter | None, grid: Grid) -> Integers:
    """A few points spread over the sweep, and those nearest to the emitter's lines."""
    points = _spread(grid.size, _SAMPLES)
    if len(points) < grid.size and emitter is not None:
        candidates = _spread(grid.size, _CANDIDATES)
        detunings, lines = grid.at(candidates)["detuning"], np.unique(transition_frequencies(emitter))
        order = detunings.argsort()
        middles = (detunings[order][1:] + detunings[order][:-1]) / 2
        points = np.union1d(points, candidates[order[middles.searchsorted(lines)]])
    return points


def undressed_baths(emitter: Emitter, laser: Laser, grid: Grid, rabi: float) -> Effect:
    """By rate equations between the dressed levels. `rabi` is the strongest drive."""
    energies, strength = emitter.energies.tolist(), float(np.vdot(emitter.dipole, emitter.dipole).real)
    reach = max(energies) - min(energies) + abs(laser.detuning).max() + rabi * strength**0.5
    radiative = emitter.gamma * strength / len(emitter.excited)
    try:
        strongest = 0.0
        for bath in emitter.baths:
            if not bath.dressed:
                rates = bath._rates(reach * _PROBES).tolist()
                strongest += (max(rates) - min(rates)) * (abs(bath.operator) ** 2).sum(axis=0).max()
        if strongest <= NEGLIGIBLE * radiative or _on_a_lone_line(emitter, laser, rabi, radiative, strongest):
            return _NONE
        points, settings, renewal = _trials(emitter, grid, laser.envelope, emitter.size)
        return Effect(points, _change_by_dressing(emitter, settings, renewal))
    except np.linalg.LinAlgError:
        # Nothing relaxes at these settings, so the bath changes nothing.
        return _NONE
    except Exception:
        # An undressed bath's spectrum need not be defined away from the Bohr frequencies.
        if all(bath._valid_everywhere for bath in emitter.baths):
            raise
        return _NONE


def _on_a_lone_line(emitter: Emitter, laser: Laser, rabi: float, radiative: float, strongest: float) -> bool:
    """Whether one constant laser is so near a line, and so far from the rest, that dressing cannot matter.

    It then hardly shifts the frequencies at which a bath acts, and little light is absorbed with its help.
    """
    plain = len(emitter.baths) == 1 and not (emitter.jumps or len(emitter.dark)) and emitter.gamma
    if not plain or laser.envelope or laser.detuning.size * laser.rabi.size > 1:
        return False
    (bath,), energies, lowest = emitter.baths, emitter.energies, int(emitter.ground.argmin())
    offsets = abs((emitter.excited - laser.detuning.item())[:, None] - emitter.ground)
    line = int(offsets[:, lowest].argmin())
    shift, (rows, columns) = 2 * (offsets.item(line, lowest) + rabi), bath.operator.nonzero()
    released = energies[columns] - energies[rows]
    distance = min(abs(released).min(), offsets[offsets > shift].min(initial=np.inf))
    if shift >= NEGLIGIBLE * distance:
        return False
    rates = bath._rates((released + np.array([[0], [shift], [-shift]])).ravel()).reshape(3, -1)
    rates *= abs(bath.operator[rows, columns]) ** 2
    leaving = np.bincount(columns, rates[0] * (released > 0), emitter.size).tolist()
    width = radiative + leaving[len(emitter.ground) + line]
    absorbed = abs(rabi * emitter.dipole.item(line, lowest) / np.hypot(shift, width)) ** 2 * width
    # Light comes no faster than the slowest step of its cycle.
    leaving[lowest] = min(absorbed, radiative)
    assisted = strongest * (_PATHS * rabi / distance) ** 2 * radiative / emitter.gamma
    return bool(
        abs(rates - rates[0]).sum() <= NEGLIGIBLE * radiative
        and assisted <= NEGLIGIBLE * min(leaving[: len(emitter.ground)])
    )


def _change_by_dressing(emitter: Emitter, settings: dict[str, Floats], renewal: Floats) -> Floats:
    """That of the count rate or, if it is larger, that of the widths of the emitted lines."""
    bare, drive, levels = emitter.energies, raising(emitter), emitter.size
    detuning, rabi, pump = (settings[name][:, None, None] for name in ("detuning", "rabi", "pump"))
    energies, vectors = np.linalg.eigh(
        np.diag(bare) - detuning * excitation(emitter) + rabi * coupling(drive)
    )
    adjoint, shares = vectors.conj().swapaxes(1, 2), abs(vectors) ** 2
    released = energies[:, None, :] - energies[:, :, None]
    released[abs(released) <= ROUNDING * abs(energies).max()] = 0

    # The last two axes run over the dressed levels: to i from k, or the coherence of i with k.
    _, rows, columns, values, weights = Channels.join(jumps(emitter, collective=False))
    hops = np.bincount(rows * levels + columns, 2 * weights * abs(values) ** 2, levels**2).reshape(levels, -1)
    rates = np.array([shares.swapaxes(1, 2) @ (hops + pump * abs(drive) ** 2) @ shares] * 2)
    dephasing = np.zeros(rates.shape)
    for bath in emitter.baths:
        operator = adjoint @ bath.operator @ vectors
        weighted = np.array([operator * bath._rates(released.ravel()).reshape(released.shape)] * 2)
        if not bath.dressed:
            spectrum = bath._rates((bare - bare[:, None]).ravel()).reshape(levels, levels)
            weighted[1] = adjoint @ (bath.operator * spectrum) @ vectors
        rates += (operator.conj() * weighted).real
        dephasing -= operator.diagonal(0, 1, 2).real[:, :, None] * weighted.diagonal(0, 2, 3).real[:, :, None]

    leaving = rates.sum(axis=2)
    renewal = (renewal + _SLOWEST_RESOLVED * abs(leaving).max())[:, None, None]
    balance = (leaving[..., None] + renewal) * np.eye(levels) - rates
    populations = np.linalg.solve(balance / renewal, shares[None, :, 0, :, None])[..., 0]
    populations /= populations.sum(axis=2, keepdims=True)
    lines = abs(adjoint @ drive.conj().T @ vectors) ** 2
    counts = (populations * (abs(drive) ** 2).sum(axis=1).dot(shares)).sum(axis=2)

    widths = leaving[..., None] + dephasing + renewal
    widths += widths.swapaxes(2, 3)
    lines *= abs(populations[0])[:, None, :]
    broadened = (lines * (1 - np.eye(levels)) * _relative(*widths)).sum(axis=(1, 2))
    sizes = np.maximum(_relative(*counts), _ratio(broadened, lines.sum(axis=(1, 2))))
    # Rate equations saturate any line that is driven on resonance, however weakly.
    brightest = min(counts.max(), (abs(rabi).max() / emitter.gamma) ** 2)
    return np.where(counts.max(axis=0) < _FAINT * brightest, 0, sizes)


def secular_baths(source: Source, baths: list[Bath], laser: Laser, grid: Grid) -> Effect:
    """The share of their widths at which dressed `baths` mix two levels that the laser has hardly split."""
    points, settings, renewal = _trials(source, grid, laser.envelope, source.size)
    number, (detuning, rabi) = excitation(source), (settings[k][:, None, None] for k in ("detuning", "rabi"))
    energies, vectors = np.linalg.eigh(
        hamiltonian(source) - detuning * number + rabi * coupling(raising(source))
    )
    adjoint, released = vectors.conj().swapaxes(1, 2), energies[:, None, :] - energies[:, :, None]
    rates, apart = np.zeros(released.shape), abs(released) > ROUNDING * abs(energies).max()
    for bath in baths:
        strengths = abs(adjoint @ bath.operator @ vectors) ** 2
        linked = apart & (strengths > ROUNDING * strengths.max())
        rates[linked] += strengths[linked] * bath._rates(released[linked])
    _, _, columns, values, weights = Channels.join(jumps(source, collective=False))
    decays = np.bincount(columns, 2 * weights * abs(values) ** 2, source.size) @ abs(vectors) ** 2
    leaving = rates.sum(axis=1) + decays + renewal[:, None]
    widths = (leaving[:, None] + leaving[..., None]) / 2
    # Only where the laser has mixed them can two levels share an excitation.
    mixed = np.minimum(2 * abs(adjoint @ number @ vectors), 1) ** 2
    sizes = mixed * _ratio(rates, widths) * _ratio(widths, np.hypot(widths, released)) ** 2
    return Effect(points, sizes.max(axis=(1, 2)))


def secular_emission(emitter: Emitter, laser: Laser, grid: Grid, rabi: float) -> Effect:
    """For overlapping lines that share a level. `rabi` is the strongest drive."""
    dipole, largest = emitter.dipole, float(abs(emitter.dipole).max())
    width, interference = largest * (largest * emitter.gamma + rabi), 0.0
    for energies, overlaps in (emitter.excited, dipole), (emitter.ground, dipole.T):
        ascending = np.sort(energies)
        if len(energies) == 1 or (ascending[1:] - ascending[:-1]).min() >= RESOLVED * width:
            continue
        # In a large emitter, only what does not cancel over the shared levels is known to matter.
        factors = abs(overlaps) if emitter.size <= _LARGEST_COMPARED else overlaps
        cross, gaps = abs(factors @ factors.conj().T) / largest**2, abs(energies - energies[:, None])
        np.fill_diagonal(cross, 0)
        interference = max(
            interference, (cross * (gaps < RESOLVED * width) * width / np.hypot(width, gaps)).max()
        )
    if interference <= NEGLIGIBLE / RESOLVED or not emitter.gamma:
        return _NONE
    if emitter.size > _LARGEST_COMPARED:
        return Effect(np.zeros(1, int), np.array([min(interference, 1)]))
    points, settings, renewal = _trials(emitter, grid, laser.envelope, emitter.size**2)
    (rate, fano), (other_rate, other_fano) = (
        _rate_and_fano(emitter, settings, renewal, collective=collective) for collective in (False, True)
    )
    sizes = np.maximum(
        _relative(rate, other_rate), _ratio(abs(fano - other_fano), np.maximum(abs(other_fano), 1))
    )
    return Effect(
        points, np.where(np.maximum(rate, other_rate) > _SLOWEST_RESOLVED * emitter.gamma, sizes, 0)
    )


def _rate_and_fano(
    emitter: Emitter, settings: dict[str, Floats], renewal: Floats, *, collective: bool
) -> tuple[Floats, Floats]:
    """Of all photons, in plain doubles."""
    counting, light = (
        Counting(np.ones(emitter.dipole.shape, bool)),
        Light(pumped=bool(settings["pump"].any())),
    )
    generator = assemble(emitter, [counting], light=light, complete=True, collective=collective)
    counter, trace = dense_sum(generator.counters, [1.0])[0], generator.trace.dense()[0, 0]
    systems = np.concatenate(
        [dense_sum(generator.matrices, point) for point in generator.coefficients(settings, renewal.shape).T]
    )
    unit = abs(systems).max()
    systems -= (renewal + _SLOWEST_RESOLVED * unit)[:, None, None] * np.eye(generator.size)
    systems /= unit
    systems[:, 0], counter = trace, counter / unit
    inverses = np.linalg.inv(systems)
    states, counted = inverses[:, :, 0], trace @ counter
    rate = states @ counted
    sources = rate[:, None] * states - states @ counter.T
    return unit * rate, 1 + 2 * _ratio(((counted @ inverses) * sources)[:, 1:].sum(axis=1), rate)


def _trials(
    source: Source, grid: Grid, envelope: Envelope | None, size: int
) -> tuple[Integers, dict[str, Floats], Floats]:
    """Points, the constant lasers that stand for them, and how often the emitter starts afresh under each."""
    amplitudes, renewals = (np.ones(1), np.zeros(1)) if envelope is None else _octaves(envelope)
    emitter = source if isinstance(source, Emitter) else None
    points = telling_points(emitter, grid)
    points = points[_spread(len(points), max(int(_BUDGET / size**3 / len(amplitudes)), 2))].repeat(
        len(amplitudes)
    )
    settings, amplitudes = grid.at(points), np.resize(amplitudes, len(points))
    settings |= {"rabi": settings["rabi"] * amplitudes, "pump": settings.get("pump", 0) * amplitudes**2}
    return points, settings, np.resize(renewals, len(points)) + _SLOWEST * (emitter.gamma if emitter else 0)


def _octaves(envelope: Envelope) -> tuple[Floats, Floats]:
    """The mean amplitude in each octave below the peak, and the inverse of the time spent in it."""
    start, length = envelope._extent()
    sizes = abs(envelope(start + length * (np.arange(_MESH) + 0.5) / _MESH))
    sizes = sizes[sizes >= sizes.max() / 2**_OCTAVES]
    octave = np.frexp(_ratio(sizes.max(), sizes))[1]
    counts = np.bincount(octave)
    return np.bincount(octave, sizes)[counts > 0] / counts[counts > 0], _MESH / length / counts[counts > 0]


def _spread(size: int, count: int) -> Integers:
    return np.arange(size) if size <= count else np.linspace(0, size - 1, count).round().astype(int)


def _relative(first: Floats, second: Floats) -> Floats:
    return _ratio(abs(first - second), np.maximum(abs(first), abs(second)))


def _ratio(change: Floats, size: Floats) -> Floats:
    return np.divide(change, size, out=np.zeros(size.shape), where=size != 0)
