"""Moments in time, g2 and pulses."""

import math
import os
from functools import cache, partial

import laboratory
import numpy as np
import peers
import plain
import pytest
import qutip
from jobs import FIGURES, OURS, Case
from problems_in_time import PROBLEMS, dicke_burst, jaynes_cummings, optomechanics
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import photonstats as ps

WINDOWS = np.geomspace(1e-10, 0.1, 200)


def only_with_all_cores(request):
    """Long jobs, which every contender runs quickest on all cores."""
    if request.node.callspec.params["race"] < os.cpu_count():
        pytest.skip("timed on all cores only")


@cache
def molecule(levels):
    """Its generator, its counter and the laser's detuning. Beyond 50 levels a ladder, nothing changes."""
    case = Case(FIGURES[7])
    emitter, line = case.emitter(levels=min(levels // 2, 50)), case.parameters["frequency"]
    return plain.sparse_liouvillian(emitter, case.rabi, line), plain.sparse_counting(emitter), line


def long_time(levels):
    """I and Q by a plain iteration."""
    generator, counter, line = molecule(levels)
    return peers.iterated(generator, counter, line / 2)


@cache
def slow_equations(levels):
    """L, J and the ground state, once the coherences that turn at vibrational frequencies are eliminated.

    In the Laplace transform, the Schur complement of the fast block is expanded to first order in z. That
    leaves M dx/dt = L x for the slow coordinates, of which the first is then replaced by the trace.
    """
    generator, counter, line = molecule(levels)
    near = abs(generator.diagonal().imag) < line / 2
    (slow,), (fast,) = near.nonzero(), (~near).nonzero()
    among_fast, back = generator[fast][:, fast], generator[slow][:, fast]

    def divided(right_side):
        """By Jacobi's iteration, since the frequencies far exceed all else in the fast block."""
        solution = np.zeros(right_side.shape, complex)
        for _ in range(4):
            solution += (right_side - among_fast @ solution) / among_fast.diagonal()[:, None]
        return solution

    slaved, change = divided(generator[fast][:, slow].toarray()), np.eye(len(slow), dtype=complex)
    change[0] = plain.trace_row(counter)[slow]
    left, right = change @ np.linalg.inv(np.eye(len(slow)) + back @ divided(slaved)), np.linalg.inv(change)
    reduced = left @ (generator[slow][:, slow].toarray() - back @ slaved) @ right
    reduced[0] = 0
    return reduced, left @ counter[slow][:, slow].toarray() @ right, left[:, 0]


def mean_and_q(levels, initial, times):
    """By SciPy's exponential of the block moments."""
    generator, counter, ground = slow_equations(levels)
    size, one = len(generator), np.eye(len(generator))
    steady = np.append(1, np.linalg.solve(generator[1:, 1:], -generator[1:, 0]))
    found = []
    for time in times:
        # Taking out the stationary rate keeps the second cumulant of a long window from cancelling.
        rate = (counter[0] @ steady).real * (time > 1e-6)
        blocks = np.kron(np.eye(3), generator) + np.kron(np.eye(3, k=-1), counter - rate * one)
        propagator = expm(blocks[: 2 * size + 1, : 2 * size + 1] * time)
        _, first, half = (propagator[::size, :size] @ (steady if initial == "steady" else ground)).real
        found.append([rate * time + first, (2 * half - first**2) / (rate * time + first)])
    return np.transpose(found)


@pytest.mark.parametrize("who", [OURS, "LU"])
@pytest.mark.parametrize(
    ("levels", "order", "initial", "allowed", "aim"),
    [
        (20, 2, "steady", 1000, ""),
        (20, 8, "steady", 600, "1, aim 10"),
        (60, 2, "steady", 1000, "1, aim 10"),
        (60, 2, "ground", 1000, ""),
        (200, 2, "steady", 15_000, "1, aim 10"),
        (200, 2, "ground", 15_000, ""),
    ],
)
def test_moments(race, request, levels, order, initial, allowed, aim, who):
    only_with_all_cores(request)
    case, job = Case(FIGURES[7]), f"moments at 200 times, {levels} levels, order {order}, from {initial}"
    line = case.parameters["frequency"]
    if who == "LU":
        generators = [plain.sparse_liouvillian(case.emitter(), case.rabi, line)]
        solve, name = (
            peers.dense_lu(generators, plain.sparse_counting(case.emitter())),
            f"{allowed:,} LUs at 20 levels",
        )
        race(job, name, solve, long_time(20)[:, None], scale=allowed, goal=aim)
        return

    checked = slice(None) if levels == 20 else slice(None, None, 9)

    def ours():
        return ps.moments(
            case.emitter(levels=levels // 2), ps.Laser(case.rabi, line), WINDOWS, order=order, initial=initial
        )

    expected = mean_and_q(levels, initial, WINDOWS[checked])
    race(
        job,
        who,
        ours,
        expected,
        pick=lambda result: np.array([result.mean, result.mandel_q])[:, checked],
        once=levels > 20,
    )


@pytest.mark.parametrize(("figure", "rabi", "quanta"), [(7, 3e8, 1), (8, 1e5, 0), (9, 3e9, 0)])
def test_smooth_train(race, request, figure, rabi, quanta):
    only_with_all_cores(request)
    case = Case(FIGURES[figure])
    train = ps.pulses.train(ps.pulses.gaussian(1e-9, 0), 12.5e-9)
    laser, job = (
        ps.Laser(rabi, quanta * case.parameters["frequency"], train),
        f"I and Q under a Gaussian train, Fig. {figure}",
    )
    ps.steady_state(ps.models.two_level(gamma=1e8), laser)
    expected = laboratory.train_rates(case.emitter(), laser, 65)
    race(
        job,
        OURS,
        lambda: ps.steady_state(case.emitter(), laser).factorial_cumulants,
        expected,
        required=1e-8,
        once=True,
    )


@cache
def solved(problem):
    return problem()[1]()


@pytest.mark.parametrize("who", [OURS, "sparse SciPy"])
@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.__name__)
def test_field(race, request, problem, who):
    only_with_all_cores(request)
    expected, call = solved(problem), problem()[who != OURS]
    options = {"floor": 1e-4 * abs(expected).max(axis=0), "goal": "1, aim 10" * (who != OURS)}
    race(problem.__name__.replace("_", " "), who, call, expected, required=1e-8, **options)


@pytest.mark.parametrize("method", ["adams", "vern7", "dop853"])
@pytest.mark.parametrize(
    "problem", [dicke_burst, jaynes_cummings, optomechanics], ids=lambda each: each.__name__
)
def test_field_by_qutip(race, request, problem, method):
    """On the ready hierarchy, at the loosest of these tolerances that is accurate enough."""
    only_with_all_cores(request)
    expected, (generator, start, times, read) = solved(problem), problem()[1].linear_problem()
    operator, state = qutip.Qobj(sparse.csr_matrix(1j * generator)), qutip.Qobj(start)
    floor = 1e-4 * abs(expected).max(axis=0)
    for tolerance in 1e-8, 1e-10, 1e-12, 1e-13:
        options = {
            "method": method,
            "rtol": tolerance,
            "atol": tolerance / 1000,
            "normalize_output": False,
            "nsteps": 10**7,
        }

        def solve(options=options):
            states = qutip.sesolve(operator, state, times, options=options).states
            return read(np.array([each.full()[:, 0] for each in states]))

        if (abs(solve() - expected) < 1e-8 * (abs(expected) + floor)).all():
            break
    race(problem.__name__.replace("_", " "), "QuTiP", solve, expected, floor=floor, required=1e-8)


@pytest.mark.parametrize("method", [OURS, "es", "diag", "lsoda"])
def test_g2(race, method):
    case, job = Case("triplet g2"), "g2 at 1,000 delays, triplet"
    known, emitter = case.arguments["delays"], case.emitter()
    delays = np.union1d(known, np.geomspace(1.1e-10, 0.9e-3, 1000 - len(known)))
    options = {"pick": lambda values: values[delays.searchsorted(known)], "floor": 1}
    if method == OURS:
        laser = ps.Laser(case.rabi)
        race(job, OURS, lambda: ps.g2(emitter, laser, delays).values, case.expected["values"], **options)
        return
    generator = peers.superoperator(plain.liouvillian(emitter, case.rabi), "dense")
    lowering = qutip.Qobj(plain.lowering(emitter))
    if method == "es":
        function = partial(qutip.coherence_function_g2, generator, None, delays, [], lowering, solver=method)
        race(job, "QuTiP", lambda: function()[0].real, case.expected["values"], goal="20", **options)
        return
    number = lowering.dag() * lowering
    settings = {"method": method, "normalize_output": False}
    settings |= {} if method == "diag" else {"nsteps": 10**7, "rtol": 1e-9, "atol": 1e-12}

    def regression():
        state = qutip.steadystate(generator)
        after = qutip.mesolve(
            generator, lowering * state * lowering.dag(), delays, e_ops=[number], options=settings
        )
        return np.real(after.expect[0]) / qutip.expect(number, state) ** 2

    race(job, "QuTiP", regression, case.expected["values"], goal="20", **options)


SIGMA, CENTER, END, COUNTS = 1.0, 8.0, 50.0, 4
PI_PULSE = math.sqrt(math.pi / 2) / SIGMA
PULSE_JOB, PULSE_ACCURACY = "p_0 to p_3 of a Gaussian pi pulse", 1e-8


def gaussian(t):
    return math.exp(-0.5 * ((t - CENTER) / SIGMA) ** 2)


@pytest.fixture(scope="module")
def hierarchy():
    """The undriven and the driven part of the equations for 0 to 3 counts, the start, and the answer."""
    atom = ps.models.two_level(gamma=1)
    counted, undriven = plain.counting(atom), plain.liouvillian(atom)
    field = np.kron(np.eye(COUNTS), plain.liouvillian(atom, PI_PULSE) - undriven)
    fixed = np.kron(np.eye(COUNTS), undriven - counted) + np.kron(np.eye(COUNTS, k=-1), counted)
    start = np.eye(4 * COUNTS, dtype=complex)[0]
    solution = solve_ivp(
        lambda t, x: (fixed + gaussian(t) * field) @ x, (0, END), start, "DOP853", rtol=1e-13, atol=1e-16
    )
    return fixed, field, start, traces(solution.y[:, -1])


def traces(blocks):
    return blocks.reshape(COUNTS, 4)[:, [0, 3]].sum(axis=1).real


def pulse_problem():
    return ps.models.two_level(gamma=1), ps.Laser(PI_PULSE, envelope=ps.pulses.gaussian(SIGMA, CENTER))


def test_pulse_from_scratch(race, hierarchy):
    def counts():
        return ps.distribution(*pulse_problem(), END, max_count=COUNTS - 1).probabilities

    who = "ours, also making the model and its thermal state"
    race(PULSE_JOB, who, counts, hierarchy[-1], required=PULSE_ACCURACY)


# Ours takes its turn beside each integrator, so that a slow spell of the machine falls on both sides.
@pytest.mark.parametrize("tolerance", [OURS, 1e-7, 1e-8, 1e-9, 1e-10])
@pytest.mark.parametrize("method", ["adams", "dop853", "vern7", "vern9"])
def test_pulse(race, hierarchy, method, tolerance):
    if tolerance == OURS:
        # Like mesolve, it is given the model and the initial state.
        ours = partial(ps.distribution, *pulse_problem(), END, max_count=COUNTS - 1, initial="ground")
        race(PULSE_JOB, OURS, lambda: ours().probabilities, hierarchy[-1], required=PULSE_ACCURACY)
        return
    # The four 2 x 2 blocks have as many elements as one 4 x 4 matrix, which is all that mesolve needs.
    fixed, field = (peers.superoperator(part, "dense") for part in hierarchy[:2])
    start = qutip.Qobj(plain.unstacked(hierarchy[2]))
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "normalize_output": False}
    options |= {"nsteps": 10**6}

    def counts():
        final = qutip.mesolve([fixed, [field, gaussian]], start, [0, CENTER, END], options=options).states[-1]
        return traces(plain.stacked(final.full()))

    race(PULSE_JOB, "QuTiP mesolve", counts, hierarchy[-1], goal="1", required=PULSE_ACCURACY)
