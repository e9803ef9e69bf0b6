"""I and Q in the stationary state."""

from functools import cache, partial

import numpy as np
import peers
import plain
import pytest
from jobs import FIGURES, OURS, Case, intensity_and_q

import photonstats as ps

POINTS, TLS_POINTS = 10_000, 100_000
LU = "SciPy dense LU"
PEERS = {
    "dense": (LU, peers.dense_lu),
    "colamd": ("SciPy sparse LU", partial(peers.sparse_lu, ordering="COLAMD")),
    "mmd": ("SciPy sparse LU", partial(peers.sparse_lu, ordering="MMD_AT_PLUS_A")),
    "qutip-csr": ("QuTiP", partial(peers.countstat, layout="csr")),
    "qutip-dense": ("QuTiP", partial(peers.countstat, layout="dense")),
    "paper": ("diagonalisation", peers.diagonalisation),
}
SLOW = "qutip-csr", "qutip-dense", "paper"
# Among the reference detunings, the one on the 0-1 line.
ON_LINE = 4


def ready(case, detunings, **changes):
    emitter = case.emitter(**changes)
    generators = [plain.sparse_liouvillian(emitter, case.rabi, detuning) for detuning in detunings]
    return generators, plain.sparse_counting(emitter)


def ours(case, detuning, rabi=None, **changes):
    rabi = case.rabi if rabi is None else rabi
    return lambda: ps.steady_state(case.emitter(**changes), ps.Laser(rabi, detuning))


@pytest.mark.parametrize("peer", [OURS, *PEERS])
@pytest.mark.parametrize("figure", FIGURES)
def test_spectrum(race, figure, peer):
    case, job = Case(FIGURES[figure]), f"10,000 detunings, Fig. {figure}"
    known = len(case.detuning)
    if peer == OURS:
        pick = partial(intensity_and_q, points=known)
        race(job, OURS, ours(case, case.vibronic_sweep(POINTS)), case.intensity_and_q, pick=pick)
    else:
        who, method = PEERS[peer]
        function, goal = method(*ready(case, case.detuning)), "150, aim 500" if who == LU else ""
        race(job, who, function, case.intensity_and_q, scale=POINTS / known, goal=goal, once=peer in SLOW)


@pytest.mark.parametrize("batch", [OURS, 100, 1000, 10_000])
def test_small_model(race, batch):
    case, job = Case("fig5"), "100,000 detunings, 4 levels"
    known = len(case.detuning)
    detuning = np.concatenate([case.detuning, np.linspace(-3e9, 3e9, TLS_POINTS - known)])
    if batch == OURS:
        race(
            job, OURS, ours(case, detuning), case.intensity_and_q, pick=partial(intensity_and_q, points=known)
        )
    else:
        function = peers.batched_solve(case.emitter(), case.rabi, detuning, batch)
        race(
            job,
            "NumPy batched solve",
            function,
            case.intensity_and_q,
            pick=lambda values: values[:, :known],
            goal="15, aim 50",
        )


@pytest.mark.parametrize("peer", [OURS, "dense"])
@pytest.mark.parametrize("figure", FIGURES)
def test_one_detuning(race, figure, peer):
    case, job = Case(FIGURES[figure]), f"one detuning, Fig. {figure}"
    detuning, expected = case.detuning[ON_LINE], case.intensity_and_q[:, [ON_LINE]]
    if peer == OURS:
        race(job, OURS, ours(case, detuning), expected, pick=intensity_and_q)
    else:
        race(job, LU, peers.dense_lu(*ready(case, [detuning])), expected, goal="1, aim 5")


@cache
def converged(figure, levels):
    """By a plain iteration. Beyond 50 levels a ladder, the values on the 0-1 line have stopped changing."""
    case = Case(FIGURES[figure])
    (generator,), counted = ready(case, case.detuning[[ON_LINE]], levels=min(levels, 50))
    return peers.iterated(generator, counted, case.parameters["frequency"] / 2)[:, None]


@pytest.mark.parametrize("peer", [OURS, "dense"])
@pytest.mark.parametrize(("figure", "levels"), [(7, 100), (8, 100), (9, 30), (9, 100)])
def test_many_levels(race, figure, levels, peer):
    case, job = Case(FIGURES[figure]), f"one detuning, Fig. {figure}, {2 * levels} levels"
    detuning = case.detuning[ON_LINE]
    if peer == OURS:
        race(job, OURS, ours(case, detuning, levels=levels), converged(figure, levels), pick=intensity_and_q)
    else:
        function, expected = peers.dense_lu(*ready(case, [detuning])), case.intensity_and_q[:, [ON_LINE]]
        race(job, "200 LUs at 20 levels", function, expected, scale=200, goal="1, aim 10" * (figure != 9))


@pytest.mark.parametrize("peer", [OURS, "dense"])
def test_drive_sweep(race, peer):
    case, job = Case(FIGURES[7]), "10,000 drive strengths, Fig. 7"
    detuning, expected = case.detuning[ON_LINE], case.intensity_and_q[:, [ON_LINE]]
    if peer == OURS:
        rabi = np.append(case.rabi, np.geomspace(1e5, 1e11, POINTS - 1))
        race(job, OURS, ours(case, detuning, rabi), expected, pick=partial(intensity_and_q, points=1))
    else:
        race(job, LU, peers.dense_lu(*ready(case, [detuning])), expected, scale=POINTS)


def test_eighth_order(race):
    case = Case(FIGURES[7])
    laser, (generators, counted) = (
        ps.Laser(case.rabi, case.vibronic_sweep(POINTS)),
        ready(case, case.detuning),
    )
    race(
        "10,000 detunings, Fig. 7, order 8",
        OURS,
        lambda: ps.steady_state(case.emitter(), laser, order=8),
        plain.factorial_cumulant_rates(generators[ON_LINE], counted, 8),
        pick=lambda result: result.factorial_cumulants[ON_LINE],
    )
