"""Several lasers, pulse sequences and transmitted light, beside plain SciPy and QuTiP.

Each problem gives our call, a plain SciPy solution, and QuTiP's at each of its settings. The peers are
timed on a sample of a long sweep.
"""

from functools import cache, partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pytest
import qutip
from jobs import OURS
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from sequenced import commutator, dissipator, sandwich

import photonstats as ps

ACCURACY = 1e-8
LOWER = np.array([[0.0, 1], [0, 0]])
EXCITED, FLIP = LOWER.T @ LOWER, LOWER + LOWER.T
INTEGRATORS = list(product(["adams", "dop853", "vern9"], [1e-9, 1e-11]))


class Problem(NamedTuple):
    """`ours` answers the whole sweep. The others take one of its `points`, and each `step`th is compared."""

    job: str
    ours: object
    points: object
    step: int
    scipy: object
    qutip: list


def ket_bra(target, source):
    return np.outer(np.eye(3)[target], np.eye(3)[source])


def dense(matrix):
    return qutip.Qobj(matrix).to("dense")


def bell(time, sigma, center):
    return np.exp(-0.5 * ((time - center) / sigma) ** 2)


def mean_and_variance(blocks):
    """From the three blocks of a series."""
    blocks = np.reshape(blocks, (3, -1))
    _, mean, half = blocks.real @ np.eye(int(blocks.shape[1] ** 0.5)).ravel()
    return mean, 2 * half + mean - mean**2


def under_a_cosine(job, ours, points, operators, frequency):
    """An atom whose Hamiltonian is `operators(point)`, the second times cos(frequency t)."""

    def by_continued_fractions(point, harmonics=14):
        still, half = commutator(operators(point)[0]) + dissipator(LOWER), commutator(operators(point)[1]) / 2
        signs, ratios = np.array([1, -1])[:, None, None], np.zeros((2, 4, 4))
        for harmonic in range(harmonics, 0, -1):
            ratios = -np.linalg.solve(
                still - 1j * signs * harmonic * frequency * np.eye(4) + half @ ratios, half
            )
        system = still + half @ ratios.sum(axis=0)
        system[0] = np.eye(2).ravel()
        return np.linalg.solve(system, np.eye(4)[0])[3].real

    def by_qutip(harmonics, point):
        still, modulation = map(dense, operators(point))
        return qutip.steadystate_fourier(still, [dense(LOWER)], modulation, frequency, harmonics)[1, 1].real

    return Problem(job, ours, points, 10, by_continued_fractions, [partial(by_qutip, n) for n in (6, 9, 14)])


def two_tones():
    rabis = np.linspace(0.4, 8, 200)

    def ours():
        return ps.steady_state(
            ps.models.two_level(gamma=1), [ps.Laser(rabis, -4), ps.Laser(rabis, 4)]
        ).intensity

    return under_a_cosine(
        "two tones, 200 Rabi frequencies", ours, rabis, lambda rabi: (0 * FLIP, -rabi * FLIP), 4
    )


def modulated_level():
    detunings = np.linspace(-12, 12, 200)

    def ours():
        drives = {"laser": LOWER.T, "stark": EXCITED}
        atom = ps.MasterEquation(0 * LOWER, [], [LOWER], drive=drives, excitation={"laser": EXCITED})
        return ps.steady_state(atom, {"laser": ps.Laser(0.8, detunings), "stark": ps.Laser(7, 3)}).intensity

    def operators(detuning):
        return -detuning * EXCITED - 0.4 * FLIP, -7 * EXCITED

    return under_a_cosine("a modulated level, 200 detunings", ours, detunings, operators, 3)


def integrated(job, ours, points, step, equation, start, times, read):
    """dx/dt = (A + sum f_k(t) B_k) x, where `equation(point)` is A and the pairs (B_k, f_k)."""

    def by_scipy(point):
        (fixed, *terms), x = equation(point), start + 0j

        def slope(time, x):
            return fixed @ x + sum(factor(time) * (matrix @ x) for matrix, factor in terms)

        for span in pairwise(times):
            x = solve_ivp(slope, span, x, "DOP853", rtol=1e-10, atol=1e-13).y[:, -1]
        return read(x)

    def by_qutip(method, tolerance, point):
        fixed, *terms = equation(point)
        operator = [dense(1j * fixed), *([dense(1j * matrix), factor] for matrix, factor in terms)]
        options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**6}
        solved = qutip.sesolve(operator, dense(start), times, options=options | {"normalize_output": False})
        return read(solved.states[-1].full()[:, 0])

    return Problem(job, ours, points, step, by_scipy, [partial(by_qutip, *each) for each in INTEGRATORS])


def two_colours():
    """In picoseconds. The second pulse is swept through the resonance that inverts the dot."""
    detunings = np.linspace(-29.6, -28.6, 5)

    def ours():
        first = ps.Laser(11.8, -12.2, ps.pulses.gaussian(2.4, 28))
        second = ps.Laser(8, detunings, ps.pulses.gaussian(3, 27.3))
        return ps.density_matrix(ps.models.two_level(gamma=1e-3), [first, second], 56)[:, 1, 1].real

    def equation(detuning):
        def field(time):
            return 11.8 * bell(time, 2.4, 28) + 8 * bell(time, 3, 27.3) * np.exp(
                -1j * (detuning + 12.2) * time
            )

        up, down = commutator(-LOWER.T / 2), commutator(-LOWER / 2)
        fixed = commutator(12.2 * EXCITED) + 1e-3 * dissipator(LOWER)
        return fixed, (up, field), (down, lambda time: np.conj(field(time)))

    job = "two-colour excitation, 5 detunings"
    return integrated(job, ours, detunings, 2, equation, np.eye(4)[0], [0, 28, 56], lambda x: x[3].real)


def transmitted_pulse():
    rabis, field, amplitude = np.linspace(0.3, 3, 16), 0.8**0.5 * LOWER, -0.5j / 0.8**0.5

    def ours():
        atom = ps.MasterEquation(0 * LOWER, [0.2**0.5 * LOWER], [field], drive=LOWER.T, excitation=EXCITED)
        laser = ps.Laser(rabis, 0.3, ps.pulses.gaussian(1, 9))
        counts = ps.moments(atom, laser, 35, ps.Detector(local_oscillator=amplitude))
        return np.transpose([counts.mean, counts.variance])

    def equation(rabi):
        same, above, added = np.eye(3), np.eye(3, k=-1), amplitude * rabi * np.eye(2)
        cross = sandwich(field, added.conj()) + sandwich(added, field.T)
        free = commutator(-0.3 * EXCITED) + dissipator(LOWER)
        return (
            np.kron(same, free) + np.kron(above, sandwich(field, field.T)),
            (np.kron(same, commutator(-rabi / 2 * FLIP)) + np.kron(above, cross), lambda t: bell(t, 1, 9)),
            (np.kron(above, sandwich(added, added.conj())), lambda t: bell(t, 1, 9) ** 2),
        )

    job = "a transmitted pulse, 16 Rabi frequencies"
    return integrated(job, ours, rabis, 3, equation, np.eye(12)[0], [0, 9, 35], mean_and_variance)


def ramsey_fringes():
    detunings, turn, light = np.linspace(-8, 8, 200), ket_bra(1, 0), ket_bra(2, 0)
    decay, others = 4 * light.T, [0.6 * ket_bra(1, 2), 0.2 * ket_bra(1, 1)]

    def ours():
        drives, numbers = {"turn": turn, "light": light}, {"turn": ket_bra(1, 1), "light": ket_bra(2, 2)}
        spin = ps.MasterEquation(0 * turn, others, [decay], drive=drives, excitation=numbers)
        pair, readout = ps.pulses.square(0.125) + 1j * ps.pulses.square(0.125, 1.875), ps.pulses.square(2, 2)
        lasers = {"turn": ps.Laser(4 * np.pi, detunings, pair), "light": ps.Laser(12, 0, readout)}
        counts = ps.moments(spin, lasers, 4, ps.Detector(gate=(2, 3)), initial="ground")
        return np.transpose([counts.mean, counts.variance])

    damping, detuned = sum(map(dissipator, [decay, *others])), commutator(-ket_bra(1, 1))
    turns = [commutator(-2 * np.pi * (f * turn + np.conj(f) * turn.T)) for f in (1, 0, 1j)]
    lit = np.kron(np.eye(3), commutator(-6 * (light + light.T))) + np.kron(
        np.eye(3, k=-1), np.kron(decay, decay)
    )

    def by(exponential, detuning):
        free, state = damping + detuning * detuned, np.eye(9)[0]
        for field, span in zip(turns, (0.125, 1.75, 0.125), strict=True):
            state = exponential((free + field) * span) @ state
        return mean_and_variance(exponential(np.kron(np.eye(3), free) + lit)[:, :9] @ state)

    by_qutip = partial(by, lambda matrix: dense(matrix).expm().full())
    return Problem("gated Ramsey fringes, 200 detunings", ours, detunings, 1, partial(by, expm), [by_qutip])


def double_resonance():
    probes, controls, low, high = np.linspace(-4, 4, 40), np.linspace(-2, 2, 25), ket_bra(1, 0), ket_bra(2, 1)
    numbers, jumps = {"probe": np.diag([0.0, 1, 1]), "control": ket_bra(2, 2)}, [low.T, 0.2 * high.T]

    def ours():
        drives = {"probe": low, "control": high}
        atom = ps.MasterEquation(0 * low, jumps[1:], jumps[:1], drive=drives, excitation=numbers)
        lasers = {"probe": ps.Laser(0.4, probes[:, None]), "control": ps.Laser(2, controls)}
        return ps.steady_state(atom, lasers).cumulants.reshape(-1, 2)

    coupling, trace, counter = -0.2 * (low + low.T) - (high + high.T), np.eye(3).ravel(), sandwich(low.T, low)
    fixed, slopes = (
        commutator(coupling) + sum(map(dissipator, jumps)),
        [commutator(-n) for n in numbers.values()],
    )

    def by_scipy(point):
        system = fixed + point[0] * slopes[0] + point[1] * slopes[1]
        system[0] = trace
        inverse = np.linalg.inv(system)
        rate = trace @ counter @ inverse[:, 0]
        source = rate * inverse[:, 0] - counter @ inverse[:, 0]
        return np.real([rate, rate + 2 * trace @ counter @ inverse[:, 1:] @ source[1:]])

    def by_qutip(point):
        hamiltonian = dense(coupling - point[0] * numbers["probe"] - point[1] * numbers["control"])
        generator = qutip.liouvillian(hamiltonian, list(map(dense, jumps)))
        state = qutip.steadystate(generator)
        current, noise, _ = qutip.countstat_current_noise(generator, [dense(low.T)], rhoss=state)
        return current.item(), noise.item()

    points = list(product(probes, controls))
    return Problem("double resonance, 40 x 25 detunings", ours, points, 21, by_scipy, [by_qutip])


@cache
def prepared(make):
    problem = make()
    return problem, np.array([problem.scipy(point) for point in problem.points[:: problem.step]])


@pytest.mark.parametrize("who", [OURS, "SciPy", *range(len(INTEGRATORS))])
@pytest.mark.parametrize(
    "make",
    [two_tones, modulated_level, two_colours, ramsey_fringes, double_resonance, transmitted_pulse],
    ids=lambda make: make.__name__,
)
def test_sequences(race, make, who):
    problem, expected = prepared(make)
    if who == OURS:
        race(problem.job, OURS, problem.ours, expected, pick=lambda x: x[:: problem.step], required=ACCURACY)
        return
    if who != "SciPy" and who >= len(problem.qutip):
        pytest.skip("QuTiP has no more settings here")
    sample, solve = problem.points[:: problem.step], problem.scipy if who == "SciPy" else problem.qutip[who]
    race(
        problem.job,
        who if who == "SciPy" else "QuTiP",
        lambda: [solve(point) for point in sample],
        expected,
        scale=len(problem.points) / len(sample),
        goal="1, aim 10" * (who == "SciPy"),
        required=ACCURACY,
    )
