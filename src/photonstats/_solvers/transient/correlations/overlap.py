"""The overlap of the light from two equal pulses, which sets the depth of a Hong-Ou-Mandel dip.

It is the integral of |G|^2 over both times, where G(t, s) = <c^dagger(s) c(t)>. That is linear in the Gramian
Z = integral of y(t) y(t)^dagger dt of the vectors y(t) = U(now, t) c rho(t), which is carried from stage to
stage. After the pulse, a Gramian over (0, 2 h) follows from that over (0, h) as Z + exp(L h) Z exp(L
h)^dagger, so no line is too narrow or too far away. That doubling is from Smith, SIAM J. Appl. Math. 16, 198
(1968).
"""

from collections.abc import Sequence
from functools import cache
from math import sqrt

import numpy as np
from numpy.polynomial import legendre

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.curves import TERMS, distinct, gauss_rule, legendre_analysis
from ...._numerics.approximation.doublings import BASE_NODES
from ...._runtime.threads import checkpoint
from ....physics.schedule import Schedule
from ..moments import DECAY_FLOOR
from ..propagation import Reading
from ..tilted_generator import TiltedGenerator
from .afterglow import Afterglow
from .bands import Band
from .coincidences import NEGLIGIBLE
from .factors import Factor, Stage, counted, stages
from .path import Path, light
from .problem import Problem, Signal
from .reduction import Reduction, checked
from .sweep import Feed, integrating, legs, photons

# A sweep leaves out vectors below this share, whose squares change the overlap.
_SWEPT_TOLERANCE = 1e-6


def overlap(tilted: TiltedGenerator, schedule: Schedule, fields: Sequence[Signal]) -> float:
    """The integral of |G|^2 over both times and all fields, over the square of the mean number of photons.

    The last piece of the schedule's opening must be constant, and the light must die out within it.
    """
    problem = Problem(tilted, schedule, fields)

    def read(reduction: Reduction) -> Reading:
        path = reduction.path()
        afterglow, slow = Afterglow(path), stages(path, reduction.slow[:-1])
        mean = reduction.light(np.append(counted(path, slow, -1), afterglow.counted()))
        # A band enters through its square.
        bands = list(reduction.every_band(path, lambda _: sqrt(NEGLIGIBLE) * path.brightest[-1]))
        half = 0.0
        for band in bands:
            gramian = np.zeros((band.motions[0].size,) * 2, complex)
            for stage in stages(path, band.motions[:-1]) if band.frequency else slow:
                gained, gramian = _through(stage, gramian)
                half += gained
            half += _after_the_pulse(afterglow, band, gramian)
        if len(bands) > 1:
            half += _interference(path, bands, reduction.perturbed * reduction.ratio)
        return Reading(np.array([[2 * half]]) / mean / mean, DECAY_FLOOR)

    def swept(feeds: Sequence[Feed], perturbed: bool) -> Reading:
        # The block of each leg is a square root of the Gramian.
        half, mean = 0.0, light(photons(problem, feeds)[0])
        for leg in legs(problem, feeds, _SWEPT_TOLERANCE, perturbed=perturbed, reading=True):
            if leg.arriving is not None:
                times, weights = _quadrature(leg.arriving.edges)
                half += weights @ (abs(leg.arriving(times) / mean) ** 2).sum(axis=(1, 2))
        return Reading(np.array([[2 * half]]), DECAY_FLOOR)

    return float(checked(problem, read, integrating(problem, swept), normalised=True)[0, 0])


@cache
def _triangle() -> Floats:
    """At the Gauss nodes (s, t), the share of the weight that lies at t < s."""
    nodes, weights = gauss_rule(TERMS)
    integrals = legendre.legval(2 * nodes - 1, legendre.legint(np.eye(TERMS), lbnd=-1, scl=0.5)).T
    return np.asarray(integrals @ legendre_analysis(TERMS) / weights)


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of Gauss's rule on each cell."""
    nodes, weights = gauss_rule(TERMS)
    lengths = np.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes).ravel(), (lengths * weights).ravel()


def _through(stage: Stage, gramian: Complexes) -> tuple[float, Complexes]:
    """The integral of |G|^2 over the s in this stage and all earlier t, and the Gramian at its end."""
    edges, (_, count, size, _) = stage.own.edges, stage.own.series.shape
    if not stage.smooth:
        edges = distinct(np.concatenate([stage.arriving.edges, edges, stage.duration - edges]))
    times, weights = _quadrature(edges)

    def sampled(factor: Factor, times: Floats) -> Complexes:
        """The fields' factor with the shape (cells, nodes x fields, size), weighted to integrate a square."""
        return (np.sqrt(weights)[:, None, None] * factor(times)[:, :count]).reshape(len(edges) - 1, -1, size)

    rows, ordered = sampled(stage.arriving, times), _triangle().repeat(count, axis=0).repeat(count, axis=1)
    if stage.smooth:
        columns = sampled(stage.own, times)
    else:
        # The delay takes the place of s, and must be less than the time that is left after t.
        rows, columns, ordered = rows[::-1], sampled(stage.own, stage.duration - times)[::-1], ordered.T
    total, earlier = float((ordered * abs(rows @ columns.swapaxes(1, 2)) ** 2).sum()), gramian
    for row, column in zip(rows, columns, strict=True):
        checkpoint()
        total += ((row @ earlier) * row.conj()).sum().real
        earlier = earlier + column.T @ column.conj()
    if stage.smooth:
        return total, stage.map @ earlier @ stage.map.conj().T
    leaving = sampled(stage.leaving, times).reshape(-1, size)
    return total, stage.map @ gramian @ stage.map.conj().T + leaving.T @ leaving.conj()


def _after_the_pulse(afterglow: Afterglow, band: Band, gramian: Complexes) -> float:
    """The integral of |G|^2 over all s after the pulse, given the Gramian at its end."""
    doublings, emitting = band.motions[-1].doublings, afterglow.emitting(band)
    roots = np.sqrt(doublings.step * gauss_rule(BASE_NODES)[1])[:, None, None]
    seen = (roots * (afterglow.rows(band)[:-1] @ doublings.at_nodes)).reshape(-1, len(gramian))
    later = seen.conj().T @ seen
    for doubling in doublings.maps:
        checkpoint()
        later = later + doubling.conj().T @ later @ doubling
    gramian = gramian + (emitting @ afterglow.outer @ emitting.conj().swapaxes(1, 2)).sum(axis=0)
    return float((later.T * gramian).sum().real)


def _interference(path: Path, bands: Sequence[Band], neglected: float) -> float:
    """What the products of different bands add. They oscillate quickly in the delay, and so nearly cancel.

    By parts, the integral of exp(i w delay) f(delay) is i f(0) / w - f'(0) / w^2 + ... A perturbed run
    changes the second term by the share `neglected`, which is the size of the third.
    """
    frequencies, total = np.array([band.frequency for band in bands]), 0.0
    differences = np.subtract.outer(frequencies, frequencies)
    inverse = np.divide(1, differences, out=0 * differences, where=differences != 0)
    for index, sampled in path.samples():
        motion = path.motions[index]
        times, weights = _quadrature(motion.edges if motion.stretch.smooth else sampled)
        sources, rows = path.sources(index, times), path.problem.rows(motion.stretch, times)[:, :-1]
        values, slopes = [], []
        for band in bands:
            own = band.motions[index]
            reading = own.frame.dual.lowered(times, rows)
            emitted = np.sqrt(weights)[:, None, None] * own.frame.lowered(times, sources).swapaxes(1, 2)
            values.append((reading @ emitted).ravel())
            slopes.append((reading @ (own.generator_at(times) * abs(inverse).max()) @ emitted).ravel())
        products, derivatives = (np.array(each) @ np.array(values).conj().T for each in (values, slopes))
        second = 2 * (1 + neglected) * derivatives * (inverse / abs(inverse).max())
        total += ((1j * products - second) * inverse).sum().real
    return total
