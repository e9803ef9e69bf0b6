"""I and Q in the stationary state."""

from functools import cache, partial

import numpy as np
import peers
import plain
import pytest
import stationary_problems as problems
from jobs import FIGURES, OURS, Case, intensity_and_q

import photonstats as ps

POINTS, TLS_POINTS = 10_000, 100_000
LU, ITERATED = "SciPy dense LU", "SciPy sparse LU of near couplings, and GMRES"
PEERS = {
    "dense": (LU, peers.dense_lu),
    "colamd": ("SciPy sparse LU", partial(peers.sparse_lu, ordering="COLAMD")),
    "mmd": ("SciPy sparse LU", partial(peers.sparse_lu, ordering="MMD_AT_PLUS_A")),
    "qutip-csr": ("QuTiP", partial(peers.countstat, layout="csr")),
    "qutip-dense": ("QuTiP", partial(peers.countstat, layout="dense")),
    "paper": ("diagonalisation", peers.diagonalisation),
}
SLOW = "qutip-csr", "qutip-dense", "paper"
# QuTiP factorises twice where SciPy does so once, and is timed on these problems only.
WITH_QUTIP = "rubidium", "cat", "blockade_breakdown", "maser", "laser_spectrum", "weak_blockade"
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
def test_spectrum(race, figure, peer, request):
    case, job = Case(FIGURES[figure]), f"10,000 detunings, Fig. {figure}"
    known = len(case.detuning)
    if peer == OURS:
        pick = partial(intensity_and_q, points=known)
        race(job, OURS, ours(case, case.vibronic_sweep(POINTS)), case.intensity_and_q, pick=pick)
    else:
        if peer in ("colamd", "mmd", "qutip-csr"):
            peers.only_on_one_thread(request)
        # A slow peer takes only the points off and on the 0-1 line.
        (who, method), sample = PEERS[peer], slice(ON_LINE - 1, ON_LINE + 1) if peer in SLOW else slice(None)
        function, goal = method(*ready(case, case.detuning[sample])), "150, aim 500" if who == LU else ""
        expected = case.intensity_and_q[:, sample]
        race(job, who, function, expected, scale=POINTS / expected.shape[1], goal=goal, once=peer != "dense")


@pytest.mark.parametrize("peer", [OURS, "dense", "iterated"])
def test_spectrum_of_sixty_levels(race, peer, request):
    case, job = Case(FIGURES[7]), "10,000 detunings, Fig. 7, 60 levels"
    if peer == OURS:
        function = ours(case, case.vibronic_sweep(POINTS), levels=30)
        race(
            job,
            OURS,
            function,
            converged(7, 30),
            pick=lambda result: intensity_and_q(result)[:, [ON_LINE]],
            once=True,
        )
    elif peer == "dense":
        race_lus(race, job, case, 3000, "1, aim 10")
    else:
        peers.only_on_one_thread(request)
        race(job, ITERATED, iteration(7, 30), converged(7, 30), scale=POINTS)


def race_lus(race, job, case, count, goal):
    function, expected = (
        peers.dense_lu(*ready(case, case.detuning[[ON_LINE]])),
        case.intensity_and_q[:, [ON_LINE]],
    )
    race(job, f"{count:,} LUs at 20 levels", function, expected, scale=count, goal=goal)


@pytest.mark.parametrize("peer", [OURS, "dense"])
@pytest.mark.parametrize("levels", [2, 4])
def test_small_call(race, levels, peer):
    job = f"one detuning, {levels} levels"
    if levels == 2:
        make, rabi, detuning, expected = partial(ps.models.two_level, gamma=1), 1, 0.5, [[1 / 4], [-1 / 4]]
    else:
        case = Case("fig5")
        make, rabi, detuning, expected = (
            case.emitter,
            case.rabi,
            case.detuning[4],
            case.intensity_and_q[:, [4]],
        )
    if peer == OURS:
        race(
            job,
            OURS,
            lambda: ps.steady_state(make(), ps.Laser(rabi, detuning)),
            expected,
            pick=intensity_and_q,
        )
    else:
        function = peers.dense_lu(
            [plain.sparse_liouvillian(make(), rabi, detuning)], plain.sparse_counting(make())
        )
        race(job, LU, function, expected, goal="0.083, aim 0.25" if levels == 2 else "")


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
        race(job, LU, peers.dense_lu(*ready(case, [detuning])), expected, goal="2, aim 5")


def iteration(figure, levels):
    case = Case(FIGURES[figure])
    (generator,), counted = ready(case, case.detuning[[ON_LINE]], levels=levels)
    return lambda: peers.iterated(generator, counted, case.parameters["frequency"] / 2)[:, None]


@cache
def converged(figure, levels):
    """By a plain iteration. Beyond 50 levels a ladder, the values on the 0-1 line have stopped changing."""
    return iteration(figure, 50)() if levels > 50 else iteration(figure, levels)()


@pytest.mark.parametrize("peer", [OURS, "dense", "iterated"])
@pytest.mark.parametrize(("figure", "levels"), [(7, 100), (8, 100), (9, 30), (9, 100)])
def test_many_levels(race, figure, levels, peer, request):
    case, job = Case(FIGURES[figure]), f"one detuning, Fig. {figure}, {2 * levels} levels"
    if peer == OURS:
        function = ours(case, case.detuning[ON_LINE], levels=levels)
        race(job, OURS, function, converged(figure, levels), pick=intensity_and_q)
    elif peer == "dense":
        race_lus(race, job, case, 200, "1, aim 10" * (figure != 9))
    else:
        peers.only_on_one_thread(request)
        race(job, ITERATED, iteration(figure, levels), converged(figure, levels), once=True)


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
        once=True,
    )


@cache
def problem_and_value(make):
    """The whole problem, a sample of its points with their places, and the sample's values."""
    problem = make(problems.PROBLEMS[make][1])
    places = slice(None, None, -(-len(problem.axis) // 3))
    sample = problem._replace(axis=problem.axis[places])
    # Doubles lose the weak blockade in its whole basis, and a smaller one has converged.
    reference = make(5) if make is problems.weak_blockade else sample
    return problem, sample, places, reference.by_scipy(refinements=2)


@pytest.mark.parametrize(
    ("make", "who"),
    [
        pytest.param(make, who, id=f"{make.__name__}-{who}")
        for make in problems.PROBLEMS
        for who in (OURS, "SciPy sparse LU", "QuTiP")
        if who != "QuTiP" or make.__name__ in WITH_QUTIP
    ],
)
def test_problems_from_the_field(race, make, who, request):
    peers.only_on_one_thread(request)
    problem, sample, places, expected = problem_and_value(make)
    points = f", {len(problem.axis)} points" if len(problem.axis) > 1 else ""
    job = f"{make.__name__.replace('_', ' ')}: {problem.question}, {len(problem.hamiltonian)} levels{points}"
    if who == OURS:
        race(
            job,
            who,
            problem.ours,
            expected,
            pick=lambda values: values[places],
            once=make is problems.blockade_breakdown,
        )
        return
    function, goal = (
        (peers.problem_by_qutip(sample), "") if who == "QuTiP" else (sample.by_scipy, "1, aim 10")
    )
    slow = len(problem.hamiltonian) > 50 and make not in (problems.cat, problems.maser)
    race(job, who, function, expected, scale=len(problem.axis) / len(sample.axis), goal=goal, once=slow)
