"""Maps of two times, pulsed spectra, and pulsed correlations of larger emitters, beside plain SciPy."""

import itertools
import math
from functools import cache, reduce

import numpy as np
import plain
import pytest
import two_times
from jobs import OURS
from laboratory import quadrature
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

import photonstats as ps
from photonstats.units import K

SCIPY, GOAL = "SciPy by hand", "1, aim 10"
ATOM, GROUND = ps.models.two_level(gamma=1, dephasing=0.1), np.diag([1, 0])
# In picoseconds: a biexciton under two-photon excitation, and a filter on its line.
GAMMA, BINDING, WIDTH, RABI, SIGMA, PERIOD = 0.004, 4.5, 0.15, 1.2, 4, 12500
DOT, PULSE = ps.models.biexciton(gamma=GAMMA, binding=BINDING), ps.pulses.gaussian(SIGMA, 9 * SIGMA)
TRAIN = ps.Laser(RABI, -BINDING / 2, ps.pulses.train(PULSE, PERIOD))


def both(race, who, job, ours, theirs, expected, **options):
    race(job, who, ours if who == OURS else theirs, expected, goal="" if who == OURS else GOAL, **options)


def superoperators(hamiltonian, jumps, drive):
    """Those with the laser off, and of the laser."""
    dark = plain.commutator(hamiltonian) + plain.lindblad(jumps, len(hamiltonian))
    return sparse.csr_array(dark), sparse.csr_array(plain.commutator(-(drive + drive.T) / 2))


def integrated(slope, start, end, x, tolerance, **options):
    def flat(t, y):
        return slope(t, y.reshape(x.shape)).ravel()

    return solve_ivp(flat, (start, end), x.ravel() + 0j, "DOP853", rtol=tolerance, atol=1e-14, **options)


def bell(t, sigma):
    return math.exp(-((t / sigma - 9) ** 2) / 2)


@pytest.mark.parametrize("who", [OURS, SCIPY])
def test_map(race, who):
    laser, times = ps.Laser(10, envelope=ps.pulses.gaussian(0.3, 2.7)), np.linspace(1.5, 6, 200)

    def theirs():
        return two_times.correlation_map(ATOM, laser, times, GROUND, *two_times.field_superoperators(ATOM))

    def ours():
        return np.tril(ps.two_time(ATOM, laser, times).values)

    both(race, who, "field correlation at 200 x 200 times", ours, theirs, theirs(), floor=1, required=1e-8)


@pytest.mark.parametrize("who", [OURS, SCIPY])
def test_pulsed_spectrum(race, who):
    laser, frequencies = ps.Laser(120, 1, ps.pulses.gaussian(0.05, 0.45)), np.linspace(-200, 200, 400)

    def theirs():
        return two_times.spectrum_after_pulse(ATOM, laser, 0.9, [], GROUND, frequencies)

    def ours():
        return ps.emission_spectrum(ATOM, laser, frequencies).density

    both(
        race,
        who,
        "spectrum after a pulse, 400 frequencies",
        ours,
        theirs,
        theirs(),
        floor=1e-5,
        required=1e-8,
    )


def lowering_operators(*sizes):
    ladders = [np.diag(np.sqrt(np.arange(1, size)), 1) for size in sizes]
    return [
        reduce(np.kron, [ladder if k == own else np.eye(len(ladder)) for k, ladder in enumerate(ladders)])
        for own in range(len(sizes))
    ]


(MODE, *ATOMS), LONG, WEAK = lowering_operators(5, 2, 2), 10, 0.15
COUPLING = 0.4 * sum(MODE.T @ atom + atom.T @ MODE for atom in ATOMS)
LOSSES = [MODE, *(0.3 * atom for atom in ATOMS)]


def overlap_on_a_grid():
    """Every earlier time has its own vector, and all are stepped from one time of the grid to the next."""
    dark, lit = superoperators(COUPLING, [MODE, *LOSSES], WEAK * MODE.T)
    source, row = (plain.sandwich(each, np.eye(20)) for each in (MODE, MODE.T))
    row, vectors, rows = plain.trace_row(dark) @ row, np.eye(400, 1), []
    for start, end in itertools.pairwise(np.linspace(4 * LONG, 20 * LONG, 100)):
        moved = integrated(lambda t, x: dark @ x + bell(t, LONG) * (lit @ x), start, end, vectors, 1e-8)
        vectors = moved.y[:, -1].reshape(400, -1)
        vectors = np.hstack([vectors, source @ vectors[:, :1]])
        rows.append(row @ vectors[:, 1:])
    total = sum(2 * (abs(each) ** 2).sum() - abs(each[-1]) ** 2 for each in rows)
    return total / sum(each[-1].real for each in rows) ** 2


_ON_A_GRID = cache(overlap_on_a_grid)


@pytest.mark.parametrize("who", [OURS, SCIPY])
def test_cavity(race, who):
    number = sum(each.T @ each for each in (MODE, *ATOMS))
    cavity = ps.MasterEquation(COUPLING, LOSSES, [MODE], drive=MODE.T, excitation=number)

    def ours():
        laser = ps.Laser(WEAK, envelope=ps.pulses.gaussian(LONG, 9 * LONG))
        return ps.source_quality(cavity, laser).indistinguishability

    # The grid is right only to about 1e-8.
    job = "indistinguishability of two atoms in a cavity, 20 levels"
    both(race, who, job, ours, overlap_on_a_grid, _ON_A_GRID(), required=1e-6, once=who != OURS)


def filtered_counts(lines):
    """The mean count and the pairs behind the filters on one or two lines. Each is a real cavity."""
    sizes = [3] if len(lines) == 1 else [2, 2]
    _, *cavities = lowering_operators(4, *sizes)
    widened = [
        np.kron(each, np.eye(math.prod(sizes))) for each in (DOT.hamiltonian, DOT.excitation, DOT.drive)
    ]
    jumps = [np.kron(each.toarray(), np.eye(math.prod(sizes))) for each in DOT.counted]
    hamiltonian, mirrors = widened[0] + BINDING / 2 * widened[1], [math.sqrt(WIDTH / 2) * b for b in cavities]
    for line, b, mirror in zip(lines, cavities, mirrors, strict=True):
        hamiltonian = (
            hamiltonian - BINDING / 2 * b.T @ b + 0.5j * (jumps[line].T @ mirror - mirror.T @ jumps[line])
        )
        jumps[line] = jumps[line] + mirror
    dark, lit = superoperators(hamiltonian, [*jumps, *mirrors], RABI * widened[2])
    counters = [sparse.csr_array(plain.sandwich(mirror, mirror.T)) for mirror in mirrors]
    first, second, trace = counters[0], counters[-1], plain.trace_row(dark)

    def slope(t, x):
        a, b = first @ x, second @ x
        return (
            dark @ x
            + bell(t, SIGMA) * (lit @ x)
            + np.column_stack([0 * a[:, 0], a[:, 0], b[:, 0], a[:, 2] + b[:, 1]])
        )

    ground = np.eye(len(trace))[0]
    state, a, b, pairs = (
        integrated(slope, 0, 18 * SIGMA, np.outer(ground, [1, 0, 0, 0]), 1e-8).y[:, -1].reshape(-1, 4).T
    )
    solve = splu(sparse.csc_array(np.outer(ground, trace)) - dark.tocsc()).solve

    def later(x):
        return solve(x - (trace @ x) * ground)

    a, b = a + first @ later(state), b + second @ later(state)
    return (trace @ a).real, (trace @ (pairs + first @ later(b) + second @ later(a))).real


def filtered_g2(lines):
    alone = [filtered_counts([line]) for line in lines]
    across = sum(filtered_counts(pair)[1] for pair in itertools.combinations(lines, 2))
    return (sum(pairs for _, pairs in alone) + 2 * across) / sum(mean for mean, _ in alone) ** 2


@pytest.mark.parametrize("who", [OURS, SCIPY])
@pytest.mark.parametrize("lines", [[0], [0, 1, 2, 3]], ids=["one line", "all lines"])
def test_filtered_biexciton(race, who, lines):
    def ours():
        detector = ps.Detector(transitions=lines, filter=ps.Filter(-BINDING, WIDTH))
        return ps.g2(DOT, TRAIN, 0, detector, bin_width=PERIOD).values

    # Cavities of so few photons are right only to about 1e-6.
    job = f"pulsed g2(0) of a biexciton behind a filter, {len(lines)} of its 4 lines"
    both(
        race,
        who,
        job,
        ours,
        lambda: filtered_g2(lines),
        filtered_g2(lines),
        required=1e-5,
        once=len(lines) > 1,
    )


def g1_by_modes(delays):
    """The pulse by its fundamental matrix, and the dark time, which outlasts the light, by eigenvectors."""
    hamiltonian, fields = DOT.hamiltonian + BINDING / 2 * DOT.excitation, [c.toarray() for c in DOT.counted]
    dark, lit = (each.toarray() for each in superoperators(hamiltonian, fields, RABI * DOT.drive))
    end, (times, weights) = 18 * SIGMA, quadrature(np.linspace(0, 18 * SIGMA, 10))
    solved = integrated(
        lambda t, x: (dark + bell(t, SIGMA) * lit) @ x, 0, end, np.eye(16), 1e-11, dense_output=True
    )
    rates, modes = linalg.eig(dark)
    whole, early = solved.y[:, -1].reshape(16, 16), solved.sol(times).T.reshape(-1, 16, 16)
    to_modes, decaying = np.linalg.solve(modes, whole), rates.real < -1e-9
    afterglow = modes[:, decaying] @ (-to_modes[decaying, 0] / rates[decaying])
    sources = np.array([plain.sandwich(c, np.eye(4)).toarray() for c in fields])
    rows = np.array([plain.trace_row(dark) @ plain.sandwich(c.T, np.eye(4)).toarray() for c in fields])
    own = weights[:, None, None] * np.linalg.solve(early, np.einsum("fij,tj->tif", sources, early[:, :, 0]))
    seen, leaving, late = rows @ modes, to_modes @ own, np.linalg.solve(modes, (sources @ afterglow).T)
    values = []
    for delay in delays:
        inside = times + delay < end
        value = np.einsum("fm,m,mf", seen, np.exp(rates * delay), late)
        value += np.einsum(
            "fm,tm,tmf", seen, np.exp(np.outer(times[~inside] + delay - end, rates)), leaving[~inside]
        )
        if inside.any():
            value += np.einsum(
                "tfj,tjf", rows @ solved.sol(times[inside] + delay).T.reshape(-1, 16, 16), own[inside]
            )
        values.append(value)
    return np.array(values) / values[0] * np.exp(-0.5j * BINDING * delays)


@pytest.mark.parametrize("who", [OURS, SCIPY])
@pytest.mark.parametrize("longest", [50, 500, 5000])
def test_pulsed_g1(race, who, longest):
    delays, job = np.linspace(0, longest, 51), f"pulsed g1 of a biexciton at 51 delays up to {longest} ps"

    def ours():
        return ps.g1(DOT, TRAIN, delays).values

    both(race, who, job, ours, lambda: g1_by_modes(delays), g1_by_modes(delays), floor=1, required=1e-8)


@pytest.mark.parametrize(("question", "levels"), [("g2", 20), ("g2", 56), ("source_quality", 20)])
def test_molecule(race, question, levels):
    frequency, pulse = 3.77e13, ps.pulses.gaussian(1e-10, 9e-10)
    molecule = ps.models.vibronic(
        gamma=1e8, frequency=frequency, huang_rhys=1.97, relaxation=1e7, kT=10 * K, levels=levels // 2
    )
    once, train = (ps.Laser(1e10, 2 * frequency, each) for each in (pulse, ps.pulses.train(pulse, 5e-8)))
    if question == "g2":
        # Far from the central peak, the counts of two periods are independent.
        def ours():
            return ps.g2(molecule, train, [0, 5e-8, 5e-5], bin_width=5e-8).values[-1]

        expected = 1.0
    else:

        def ours():
            return ps.source_quality(molecule, once).mean

        expected = ps.moments(molecule, once, 1e-6).mean
    race(
        f"{question} of the paper's molecule under pulses, {levels} levels",
        OURS,
        ours,
        expected,
        required=1e-8,
        once=True,
    )
