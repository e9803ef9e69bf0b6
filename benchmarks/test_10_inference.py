"""Simulated records, their likelihood, and whole fits."""

import time
from functools import cache, partial

import numpy as np
import pytest
import qutip
from jobs import FIGURES, OURS, Case

import photonstats as ps

GAMMA = 1e8
TRUTH = {"gamma": 8e7, "rabi": 1.5e8, "crossing": 5e5, "recovery": 1e6}
START = {"gamma": 2.4e8, "rabi": 5e7, "crossing": 1.5e6, "recovery": 3.3e5}
ATOM_JOB = "simulate 1e7 photons of two levels"
LIKELIHOOD_JOB = "the likelihood of 1e7 photons at {} /s, three levels"


def triplet(gamma, rabi, crossing, recovery, efficiency=0.018):
    emitter = ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery)
    return emitter, ps.Laser(rabi), [ps.Detector(efficiency=efficiency, background=100)] * 2


def rate_of(emitter, laser, detectors):
    return sum(ps.steady_state(emitter, laser, each).intensity for each in detectors)


def record(setup, photons):
    return ps.simulate(*setup[:2], photons / rate_of(*setup), setup[2], seed=1)


def test_two_levels(race):
    """The error is that of the number of photons, which is random."""
    setup = ps.models.two_level(gamma=GAMMA), ps.Laser(GAMMA), [ps.Detector()]
    race(ATOM_JOB, OURS, lambda: record(setup, 1e7), 1e7, pick=len, required=2e-3)


@pytest.mark.parametrize("nodes", [2**9, 2**12])
def test_two_levels_by_numpy(race, nodes):
    """Each count leaves the atom in its ground state, so all waits come from one distribution function."""

    def sample():
        waits = np.linspace(0, 40, nodes) / GAMMA
        rates, modes = np.linalg.eig(GAMMA * np.array([[0, -0.5j], [-0.5j, -0.5]]))
        amplitudes = (np.exp(np.outer(waits, rates)) * np.linalg.solve(modes, [1, 0])) @ modes.T
        shorter = 1 - (abs(amplitudes) ** 2).sum(axis=1)
        times = np.interp(np.random.default_rng(1).random(10**7), shorter, waits).cumsum()
        return (times * 1e12).astype(np.int64)

    # The mean wait is three lifetimes.
    race(
        ATOM_JOB, "NumPy, by inverting the waits", sample, 3e19 / GAMMA, pick=np.max, goal="1", required=2e-3
    )


@pytest.mark.parametrize("method", ["adams", "vern7", "diag"])
def test_two_levels_by_mcsolve(race, method):
    """One long trajectory, in units of the lifetime, and with nothing stored."""
    photons, lowering = 5000, qutip.destroy(2)
    options = {"progress_bar": False, "method": method, "store_states": False, "norm_steps": 50}

    def trajectory():
        times = np.linspace(0, 3 * photons, 501)
        hamiltonian = (lowering + lowering.dag()) / 2
        return qutip.mcsolve(
            hamiltonian, qutip.basis(2), times, [lowering], ntraj=1, seeds=1, options=options
        )

    count = lambda result: len(result.col_times[0])  # noqa: E731
    race(
        ATOM_JOB,
        "QuTiP's mcsolve",
        trajectory,
        photons,
        pick=count,
        scale=1e7 / photons,
        goal="200",
        required=0.05,
    )


def test_the_molecule(race):
    case = Case(FIGURES[7])
    setup = ps.models.vibronic(**case.parameters), ps.Laser(case.rabi), [ps.Detector(efficiency=0.1)]
    job = "simulate 1e7 photons of the 20-level molecule"
    race(job, OURS, lambda: record(setup, 1e7), 1e7, pick=len, required=2e-3, once=True)


@pytest.mark.parametrize("shape", ["square", "Gaussian"])
def test_a_train(race, shape):
    pulse = ps.pulses.square(1e-10) if shape == "square" else ps.pulses.gaussian(4e-11, 4e-10)
    emitter, _, detectors = triplet(**TRUTH)
    setup = emitter, ps.Laser(np.pi * 1e10, envelope=ps.pulses.train(pulse, 25e-9)), detectors
    job = f"simulate 1e5 photons of three levels under a train of {shape} pulses"
    race(job, OURS, lambda: record(setup, 1e5), 1e5, pick=len, required=2e-2)


@pytest.fixture(scope="module", params=["1e6", "1e5"])
def bright_or_dim(request):
    """A triplet's record at 1 ps ticks. The dimmer it is, the more distinct gaps it has."""
    setup = triplet(**TRUTH, efficiency=0.018 * float(request.param) / 1e6)
    return LIKELIHOOD_JOB.format(request.param), setup, record(setup, 1e7)


@cache
def plain_log_likelihood(tags, detector):
    """For `TRUTH` behind two equal detectors, from eigenvectors and by products of neighbouring matrices.

    The coordinates are the ground, excited and triplet populations, and the coherence that the laser feeds.
    """
    gamma, rabi, crossing, recovery = TRUTH.values()
    generator = np.array(
        [
            [0, gamma, recovery, -rabi],
            [0, -gamma - crossing, 0, rabi],
            [0, crossing, -recovery, 0],
            [rabi / 2, -rabi / 2, 0, -(gamma + crossing) / 2],
        ]
    )
    jump, trace = detector.background * np.eye(4), np.array([1, 1, 1, 0])
    jump[0, 1] += detector.efficiency * gamma
    rates, modes = np.linalg.eig(generator - 2 * jump)
    slowest, gaps = rates.real.max(), np.diff(tags.ticks, prepend=0) * tags.tick
    state = np.linalg.solve(modes, np.linalg.solve([trace, *generator[1:]], np.eye(4)[0]))
    jump, total = np.linalg.solve(modes, jump @ modes), slowest * tags.duration
    for part in np.array_split(gaps, 1000):
        steps = jump * np.exp(np.outer(part, rates - slowest))[:, None]
        while len(steps) > 1:
            steps = np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]])
            sizes = abs(steps).max(axis=(1, 2), keepdims=True)
            steps, total = steps / sizes, total + np.log(sizes).sum()
        size = abs(state := steps[0] @ state).max()
        state, total = state / size, total + np.log(size)
    rest = np.exp((rates - slowest) * (tags.duration - tags.ticks[-1] * tags.tick))
    return total + np.log((trace @ modes @ (rest * state)).real)


def test_the_likelihood(race, bright_or_dim):
    job, (emitter, laser, detectors), tags = bright_or_dim
    expected = plain_log_likelihood(tags, detectors[0])
    race(job, OURS, lambda: ps.log_likelihood(emitter, laser, tags, detectors), expected)


def test_the_likelihood_by_h2mm(race, bright_or_dim, request):
    """Three classical states at 1 ns ticks. The record is cut into bursts, which its threads share."""
    h2mm = pytest.importorskip("H2MM_C")
    job, _, tags = bright_or_dim
    channels, ticks = (
        np.array_split(each, 1000) for each in (tags.channels.astype("u1"), (tags.ticks // 1000).astype("u8"))
    )
    # With equal shares in both channels, every photon has the probability 1/2.
    model = h2mm.h2mm_model(np.full(3, 1 / 3), np.eye(3) * (1 - 3e-4) + 1e-4, np.full((3, 2), 0.5))
    threads = request.node.callspec.params["race"]
    race(
        job,
        "H2MM_C, at 1 ns ticks",
        lambda: h2mm.H2MM_arr([model], channels, ticks, num_cores=threads)[0].loglik,
        -len(tags) * np.log(2),
    )


def quickest(job):
    spans = []
    for _ in range(2):
        start = time.perf_counter()
        job()
        spans.append(time.perf_counter() - start)
    return min(spans)


@pytest.mark.parametrize("response", ["Gaussian", "measured"])
@pytest.mark.parametrize("drive", ["a constant laser", "a train"])
def test_real_detectors(report, drive, response):
    """Against ideal detectors on the same record. tests/inference/jitter_study.py measures the accuracy."""
    emitter, laser, ideal = triplet(**TRUTH)
    if drive == "a train":
        laser = ps.Laser(np.pi * 1e10, envelope=ps.pulses.train(ps.pulses.square(1e-10), 25e-9))
    jitter = 3.5e-10
    if response == "measured":
        random, edges = np.random.default_rng(0), np.arange(-1e-9, 4e-9, 16e-12)
        errors = random.normal(0, 6e-11, 10**5) + (random.random(10**5) < 0.25) * random.exponential(
            3e-10, 10**5
        )
        jitter = ps.Measurement("decay_curve", edges[1:] - 8e-12, counts=np.histogram(errors, edges)[0])
    flaws = {"jitter": jitter, "dead_time": 22e-9, "afterpulsing": [(0.01, 6e-8)]}
    real = [ps.Detector(**vars(each) | flaws) for each in ideal]
    tags = ps.simulate(emitter, laser, 2.0, real, seed=1)
    plain, full = (quickest(partial(ps.log_likelihood, emitter, laser, tags, each)) for each in (ideal, real))
    job = f"the likelihood of 2e6 photons under {drive}, with {response} jitter, afterpulses and dead times"
    report(job, full, threads=1, goal="2 times", note=f"{full / plain:.1f} times that for ideal detectors")


def test_hidden_states(report, bright_or_dim):
    job, (emitter, laser, detectors), tags = bright_or_dim
    times = np.linspace(0, tags.duration, 10**5)
    plain = quickest(lambda: ps.log_likelihood(emitter, laser, tags, detectors))
    both = quickest(lambda: ps.hidden_states(emitter, laser, tags, detectors, times))
    job = job.replace("the likelihood of", "hidden states at 1e5 times from")
    report(job, both, threads=1, goal="5 times", note=f"{both / plain:.1f} times the likelihood")


@pytest.mark.parametrize("data", ["4,000 bins of g2", "1e6 photons"])
def test_a_whole_fit(race, data):
    """The error is the largest distance from the true rates."""
    tags = record(triplet(**TRUTH), 1e6)
    seen = tags if data == "1e6 photons" else tags.g2(np.linspace(-4e-6, 4e-6, 4001))
    race(
        f"fit four rates to {data}, from a start three times off",
        OURS,
        lambda: ps.fit(triplet, seen, START),
        [*TRUTH.values()],
        pick=lambda best: np.array([*best.values.values()]),
        required=0.15,
    )
