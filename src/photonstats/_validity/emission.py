"""How much it matters that secular emission drops the interference between overlapping lines."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.assemble import Counting, assemble
from .._assembly.operators import Light
from .._assembly.terms import Coefficients, Term
from .._numerics.double_double.sparse_matrix import SparseMatrix
from .._solvers.grid import Grid
from .._solvers.orders import mandel_q
from .._solvers.stationary.cumulants import Expansion, cumulant_series
from .._solvers.stationary.rate_equations import SLOWEST_RESTART
from .._solvers.stationary.system import UnsolvedError
from ..physics import Emitter
from ..physics.lasers import Lasers
from .trials import NEGLIGIBLE, NO_EFFECT, Effect, Trials, ratio, relative, trials

# Lines count as resolved from this many widths apart.
RESOLVED = 5
# Up to this many levels, the emitter is solved with both kinds of emission.
_LARGEST_COMPARED = 16
# A change does not count where the count rate is below this fraction of gamma.
_DARK = 1e-13


def secular_emission(emitter: Emitter, lasers: Lasers, grid: Grid, rabi: float) -> Effect:
    """How much collective emission would change the count rate or Q. `rabi` is the strongest drive."""
    interference = _interference(emitter, rabi)
    if interference <= NEGLIGIBLE / RESOLVED or not emitter.gamma:
        return NO_EFFECT
    if emitter.size > _LARGEST_COMPARED:
        return Effect(np.zeros(1, int), np.array([min(interference, 1)]))
    tried = trials(emitter, lasers, grid, emitter.size**6)
    try:
        (rate, q), (true_rate, true_q) = (_solved(emitter, tried, collective=kind) for kind in (False, True))
    except UnsolvedError:
        return NO_EFFECT
    sizes = np.maximum(relative(rate, true_rate), ratio(abs(q - true_q), np.maximum(abs(1 + true_q), 1)))
    return Effect(tried.points, np.where(np.maximum(rate, true_rate) > _DARK * emitter.gamma, sizes, 0))


def _interference(emitter: Emitter, rabi: float) -> float:
    """The largest cross term of two overlapping lines with a shared level, over the strongest line."""
    dipole, largest = emitter.dipole, float(abs(emitter.dipole).max())
    width, found = largest * (largest * emitter.gamma + rabi), 0.0
    for energies, overlaps in (emitter.excited, dipole), (emitter.ground, dipole.T):
        ascending = np.sort(energies)
        if len(energies) == 1 or (ascending[1:] - ascending[:-1]).min() >= RESOLVED * width:
            continue
        # A large emitter is judged by this number alone, so only what does not cancel counts there.
        factors = abs(overlaps) if emitter.size <= _LARGEST_COMPARED else overlaps
        cross, gaps = abs(factors @ factors.conj().T) / largest**2, abs(energies - energies[:, None])
        np.fill_diagonal(cross, 0)
        found = max(found, (cross * (gaps < RESOLVED * width) * width / np.hypot(width, gaps)).max())
    return found


def _solved(emitter: Emitter, tried: Trials, *, collective: bool) -> tuple[Floats, Floats]:
    """The rate and Q of all photons in each trial."""
    counting, light = Counting(np.ones(emitter.dipole.shape, bool)), Light(pumped=bool(tried.pump.any()))
    generator = assemble(emitter, [counting], light=light, collective=collective)
    settings = {"detuning": tried.detunings[:, 0], "rabi": tried.rabis[:, 0], "pump": tried.pump}
    fastest = max(*(abs(each).max() for each in settings.values()), abs(generator.matrix("fixed").high).max())
    # Restarting takes from every element of the state. What it gives to level 0 follows from the trace.
    restarts = Term("restart", (SparseMatrix.identity(generator.size),), Coefficients.times("restart"))
    grid = Grid(settings | {"restart": -(tried.restart + SLOWEST_RESTART * fastest)})
    series = np.empty((2, grid.size))

    def store(points: Integers, columns: Floats) -> None:
        series[:, points] = columns[-2:]

    cumulant_series(replace(generator, terms=(*generator.terms, restarts)), grid, [Expansion(0, 2)], store)
    return series[0], mandel_q(series[0], 2 * series[1])
