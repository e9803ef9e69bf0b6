"""The spectrum of the light after one pulse, and its average under a train or a beat.

    density(w) = Re integral over t < s of G(t, s) exp(-i w (s - t)) / pi

The factors of G are piecewise polynomials, whose Fourier integrals are exact at any frequency. So one vector
for each frequency, x = integral of exp(-i w (now - t)) U(now, t) c rho(t) dt, is carried from stage to stage.
Under a train the later periods add a geometric series in the Floquet map. The mean field is taken out of the
source there, since it gives a comb of lines with no width.
See Eberly and Wodkiewicz, J. Opt. Soc. Am. 67, 1252 (1977), for the spectrum of light that is not stationary.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import FLOOR, TERMS, distinct, gauss_rule, tabulated
from ...._numerics.approximation.doublings import BASE_NODES, Doublings
from ...._numerics.approximation.filon import fourier_integrals
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece, Schedule
from ..propagation import Reading
from ..tilted_generator import TiltedGenerator
from .afterglow import Afterglow
from .coincidences import NEGLIGIBLE, Inspect
from .factors import Factor, Stage, counted, stages
from .lines import lines_of
from .problem import Problem, Signal
from .reduction import Reduction, checked
from .sweep import LINEAR_TOLERANCE, Feed, integrating, legs, photons
from .train import Train, settled_problem

# Frequencies are taken in batches for which the cells of a stage hold about this many numbers.
_BATCH_NUMBERS = 2**20
# The wings are verified down to this share of the height that all the light would have in a flat line, as
# wide as the inverse of the time that the emitter shines.
_WINGS = 1e-4


def spectrum_after_pulse(
    tilted: TiltedGenerator, schedule: Schedule, fields: Sequence[Signal], offsets: Floats
) -> Floats:
    """Photons per unit angular frequency. Each field has its own row of `offsets` from its frame.

    The last piece of the schedule's opening must be constant, and the field must die out within it.
    """
    problem = Problem(tilted, schedule, fields)

    def reading(density: Floats, count: float, brightest: float) -> Reading:
        return Reading(density[None], _WINGS * count * (count / (brightest or 1)))

    def read(reduction: Reduction) -> Reading:
        path, density = reduction.path(), np.zeros(offsets.shape[1])
        afterglow, slow = Afterglow(path), stages(path, reduction.slow[:-1])
        for band in reduction.every_band(path, lambda _: NEGLIGIBLE * path.brightest[-1]):
            found, size = stages(path, band.motions[:-1]) if band.frequency else slow, band.motions[0].size
            rows, later = afterglow.rows(band), afterglow.emitting(band) @ afterglow.total
            for field, own in enumerate(offsets - band.frequency):
                for batch in _batches(found, len(own), size):
                    within, _, carried = _transformed(found, field, own[batch], size)
                    seen = _doubled(band.motions[-1].doublings, rows[field], own[batch])
                    density[batch] += (within + (seen * (carried + later[field])).sum(axis=1)).real / np.pi
        return reading(density, counted(path, slow, -1).sum() + afterglow.counted().sum(), path.brightest[-1])

    def swept(feeds: Sequence[Feed], perturbed: bool) -> Reading:
        density, carried = np.zeros(offsets.shape[1]), np.zeros((*offsets.shape, 0), complex)
        for leg in legs(problem, feeds, LINEAR_TOLERANCE, perturbed=perturbed, reading=True):
            carried = carried @ leg.kept.T + (0 if leg.joined is None else leg.joined[:, None])
            for field, own in enumerate(offsets):
                if leg.arriving is None:
                    break
                density += (_by_cell(leg.arriving, field, own) * carried[field]).sum(axis=(0, 2)).real / np.pi
            carried *= np.exp(-1j * offsets * leg.duration)[:, :, None]
        terms, brightest = photons(problem, feeds)
        return reading(density, terms.sum(), brightest)

    return checked(problem, read, integrating(problem, swept)).ravel()


def periodic_spectrum(
    tilted: TiltedGenerator,
    cycle: Sequence[Piece],
    fields: Sequence[Signal],
    offsets: Floats,
    inspect: Inspect,
) -> tuple[Floats, float, float]:
    """Inelastic photons per unit time and angular frequency, and the rates of the elastic ones and of all."""
    problem = settled_problem(tilted, cycle, fields)

    def read(reduction: Reduction) -> Reading:
        train, density = Train(reduction), np.zeros(offsets.shape[1])
        path, period = train.path, train.period

        def fluctuations(index: int, times: Floats) -> Complexes:
            states = path.states(index, times)
            sources = problem.sources(problem.stretches[index], times, states)
            return np.asarray(sources - (sources @ problem.trace)[:, :, None] * states[:, None])

        lines = lines_of(problem, reduction.slow, len(fields))
        slow = stages(path, reduction.slow, sources=fluctuations, lines=lines)
        intensity = train.mean(slow, -1)
        inspect(np.array([intensity]), path.populations)
        if not intensity:
            return Reading(np.zeros((1, len(density) + 2)))
        for band in reduction.every_band(path, lambda _: NEGLIGIBLE * path.brightest[-1]):
            found, size = (
                stages(path, band.motions, sources=fluctuations) if band.frequency else slow,
                band.motions[0].size,
            )
            *powers, limit = train.powers(band)
            # The sources have no trace, so the long-time state is taken out of each power before it is
            # summed.
            powers = [power - limit for power in powers] if not band.frequency else [*powers, limit]
            for field, own in enumerate(offsets - band.frequency):
                line = 0.0 if band.frequency else lines[field]
                for batch in _batches(found, len(own), size):
                    within, rows, carried = _transformed(found, field, own[batch] - line, size)
                    # The line's frame starts anew in each period.
                    carried *= np.exp(-1j * line * period)
                    turns = np.exp(-1j * own[batch] * period)[:, None]
                    for power in powers:
                        carried, turns = carried + turns * (carried @ power.T), turns**2 / abs(turns) ** 2
                    density[batch] += (within + (rows * carried).sum(axis=1)).real / period / np.pi
        elastic = sum(
            _mean_field_squared(stage, path.coordinates(stage.stretch, np.array([stage.begin]))[0])
            for stage in slow
        )
        shining = intensity * period / path.brightest[-1]
        floor = _WINGS * intensity * np.append(np.full(len(density), shining), [1, 1])
        return Reading(np.append(density, [elastic / period, intensity])[:, None], floor[:, None])

    values = checked(problem, read).ravel()
    return values[:-2], float(values[-2]), float(values[-1])


class _Transform(NamedTuple):
    """For each frequency: the integral with both times in some stages, and the factors for other stages.

    The `rows` read a vector from before the stages, and the `carried` vectors are those at their end.
    """

    within: Complexes
    rows: Complexes
    carried: Complexes


def _transformed(found: Sequence[Stage], field: int, frequencies: Floats, size: int) -> _Transform:
    within, (rows, carried) = (
        np.zeros(len(frequencies), complex),
        np.zeros((2, len(frequencies), size), complex),
    )
    since, before = 0.0, np.eye(size)
    for stage in found:
        checkpoint()
        arriving = _by_cell(stage.arriving, field, frequencies)
        # The factors of the first time are transformed with the opposite sign, and timed from the stage's
        # end.
        if stage.smooth:
            own = _by_cell(stage.own, field, -frequencies)
            within += (arriving[1:] * own[:-1].cumsum(axis=0)).sum(axis=(0, 2)) + _triangles(
                stage, field, frequencies
            )
            leaving = np.exp(-1j * frequencies * stage.duration)[:, None] * own.sum(axis=0) @ stage.map.T
        else:
            within += _in_constant_stage(stage, field, frequencies)
            leaving = _by_cell(stage.leaving, field, -frequencies, stage.duration).sum(axis=0)
        reading = arriving.sum(axis=0)
        within += (reading * carried).sum(axis=1)
        rows += np.exp(-1j * frequencies * since)[:, None] * reading @ before
        carried = np.exp(-1j * frequencies * stage.duration)[:, None] * carried @ stage.map.T + leaving
        since, before = since + stage.duration, stage.map @ before
    return _Transform(within, rows, carried)


def _batches(found: Sequence[Stage], count: int, size: int) -> list[slice]:
    cells = max((len(stage.own.series) for stage in found), default=1)
    length = 1 + _BATCH_NUMBERS // (cells * max(size, TERMS))
    return [slice(start, start + length) for start in range(0, count, length)]


def _by_cell(factor: Factor, vector: int, frequencies: Floats, origin: float = 0.0) -> Complexes:
    """The integrals (cells, frequencies, size) of exp(-i frequency (t - origin)) times one vector."""
    phases = np.exp(-1j * np.outer(factor.edges[:-1] - origin, frequencies))
    integrals = fourier_integrals(np.diff(factor.edges), factor.series[:, vector], frequencies)
    return np.asarray(phases[:, :, None] * integrals)


@cache
def _by_delay() -> Floats:
    """For T_j(s) T_k(t) on a cell of length 1, the Chebyshev series in s - t of its integral over t."""
    (delays, to_series), (nodes, weights) = transform(TERMS), gauss_rule(TERMS)
    firsts = np.outer(1 - delays, nodes)
    early, late = (
        chebyshev.chebvander(2 * each - 1, TERMS - 1) for each in (firsts, firsts + delays[:, None])
    )
    integrals = (late * np.outer(1 - delays, weights)[:, :, None]).swapaxes(1, 2) @ early
    return np.asarray(integrals.reshape(TERMS, -1).T @ to_series)


def _triangles(stage: Stage, field: int, frequencies: Floats) -> Complexes:
    """The part of a smooth stage's integral in which both times lie in one cell."""
    lengths = np.diff(stage.own.edges)
    products = stage.arriving.series[:, field].swapaxes(1, 2) @ stage.own.series[:, field]
    series = lengths[:, None] * products.reshape(len(lengths), -1) @ _by_delay()
    return np.asarray(fourier_integrals(lengths, series[:, None], frequencies).sum(axis=(0, 2)))


def _in_constant_stage(stage: Stage, field: int, frequencies: Floats) -> Complexes:
    """The part of the integral in which both times lie in one constant stage."""
    edges, integrated, _ = stage.own.curve(field).antiderivative()
    accumulated = Factor(edges, integrated[:, None])
    arriving = Factor(stage.arriving.edges, stage.arriving.series[:, [field]])
    edges = distinct(np.append(arriving.edges, stage.duration - edges))

    def by_delay(delays: Floats) -> Floats:
        # The first time may lie anywhere in what the delay leaves of the stage.
        return np.asarray((arriving(delays) * accumulated(stage.duration - delays)).sum(axis=2).view(float))

    terms = abs(arriving.series).max() * abs(integrated).sum(axis=2).max()
    largest = abs(by_delay(edges)).max()
    curve = tabulated(by_delay, edges, noise=FLOOR * max(terms / (largest or 1), 1))
    real, imaginary = _by_cell(Factor(curve.edges, curve.series[:, None]), 0, frequencies).sum(axis=0).T
    return np.asarray(real + 1j * imaginary)


def _doubled(doublings: Doublings, row: Complexes, frequencies: Floats) -> Complexes:
    """The integral of exp(-i frequency t) row exp(L t) over all the doublings, for each frequency."""
    to_series = np.linalg.inv(chebyshev.chebvander(2 * gauss_rule(BASE_NODES)[0] - 1, BASE_NODES - 1))
    series = (to_series @ (row @ doublings.at_nodes)).T[None]
    (total,) = fourier_integrals(np.array([doublings.step]), series, frequencies)
    for level, doubling in enumerate(doublings.maps):
        total = total + np.exp(-1j * frequencies * np.ldexp(doublings.step, level))[:, None] * (
            total @ doubling
        )
    return np.asarray(total)


def _mean_field_squared(stage: Stage, state: Floats) -> float:
    """The integral over a stage of |<c>|^2, summed over the fields. The stage begins with this `state`."""
    nodes, weights = gauss_rule(TERMS)
    values = state @ stage.arriving.series[:, :-1] @ chebyshev.chebvander(2 * nodes - 1, TERMS - 1).T
    return float(np.diff(stage.arriving.edges) @ (abs(values) ** 2 @ weights).sum(axis=1))
