"""Moments in time, g2 and pulses."""

import math
from functools import partial

import numpy as np
import peers
import plain
import pytest
import qutip
from jobs import FIGURES, OURS, Case
from scipy import linalg
from scipy.integrate import solve_ivp

import photonstats as ps

WINDOWS = np.geomspace(1e-10, 1e-5, 200)


def long_window(generator, counted, time):
    """The mean and Q once every transient has died, from two solves with the pseudo-inverse."""
    trace, state = plain.trace_row(generator), plain.stacked(plain.stationary_state(generator))
    factors = linalg.lu_factor(np.vstack([trace, generator[1:]]))
    rate = trace @ counted @ state
    first = linalg.lu_solve(factors, np.append(0, (rate * state - counted @ state)[1:]))
    second = linalg.lu_solve(factors, np.append(0, first[1:]))
    return np.real([rate * time, 2 * trace @ counted @ (time * first + second) / (rate * time)])


@pytest.mark.parametrize(("who", "order"), [(OURS, 2), ("SciPy expm, the last time only", 2), (OURS, 8)])
def test_moments(race, who, order):
    case, job = Case(FIGURES[7]), f"moments at 200 times, Fig. 7, order {order}"
    laser = ps.Laser(case.rabi, case.parameters["frequency"])
    generator = plain.liouvillian(case.emitter(), case.rabi, case.parameters["frequency"])
    counted = plain.counting(case.emitter())
    expected = long_window(generator, counted, WINDOWS[-1])
    if who == OURS:
        race(
            job,
            who,
            lambda: ps.moments(case.emitter(), laser, WINDOWS, order=order),
            expected,
            pick=lambda result: np.array([result.mean[-1], result.mandel_q[-1]]),
            once=order > 2,
        )
        return
    blocks = WINDOWS[-1] * (np.kron(np.eye(3), generator) + np.kron(np.eye(3, k=-1), counted))
    state = plain.stacked(plain.stationary_state(generator))

    def pick(propagator):
        _, mean, half = ((propagator[:, : len(state)] @ state).reshape(3, -1) @ plain.trace_row(counted)).real
        return np.array([mean, 2 * half / mean - mean])

    race(job, who, lambda: linalg.expm(blocks), expected, pick=pick, goal="5, aim 20", once=True)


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
