"""Counting by colour, on the 20-level molecule of Fig. 11."""

from functools import cache, partial

import numpy as np
import peers
import plain
import pytest
import qutip
from jobs import OURS, Case, intensity_and_q
from scipy import sparse

import photonstats as ps

CASE = Case("fig11 spectrum")
QUANTUM, LASER = CASE.parameters["frequency"], ps.Laser(CASE.rabi, CASE.detuning)
CENTER, WIDTH = -QUANTUM, 1e10


def around_lines(width, points):
    """Half of the points lie within five widths of the eight strongest lines."""
    lines = (QUANTUM * np.arange(-5, 3)[:, None] + width * np.linspace(-5, 5, points // 16)).ravel()
    return np.concatenate([lines, QUANTUM * np.linspace(-5.5, 2.5, points - len(lines))])


def ready():
    emitter = CASE.emitter()
    return plain.sparse_liouvillian(emitter, CASE.rabi, CASE.detuning), plain.lowering(emitter), emitter.gamma


@cache
def filtered():
    """I and Q from a plain dense solve for the filter's normally ordered moments of up to two quanta."""
    generator, lowering, gamma = ready()
    one, three, size = np.eye(len(lowering)), np.eye(3), generator.shape[0]
    number, feed, take = np.diag([0.0, 1, 2]), np.diag([1.0, 2], -1), np.eye(3, k=1)
    decay = WIDTH / 2 + 1j * (CENTER - CASE.detuning)
    matrix = (
        sparse.kron(np.eye(9), generator)
        - sparse.kron(
            decay * np.kron(number, three) + np.conj(decay) * np.kron(three, number), sparse.eye(size)
        )
        + WIDTH / 2 * sparse.kron(np.kron(feed, three), plain.sandwich(lowering, one))
        + WIDTH / 2 * sparse.kron(np.kron(three, feed), plain.sandwich(one, lowering.conj().T))
    ).toarray()
    counted = gamma * sparse.kron(np.kron(take, take), sparse.eye(size), format="csr")
    matrix[0] = trace = np.pad(plain.trace_row(generator), (0, 8 * size))
    return peers.by_lu(matrix, counted, trace @ counted)[:, None]


@pytest.mark.parametrize("who", [OURS, "SciPy block LU of the same hierarchy"])
def test_filter_centres(race, who):
    job = "I and Q at 1,000 filter centres"
    if who == OURS:
        detector = ps.Detector(filter=ps.Filter(np.append(CENTER, around_lines(WIDTH, 999)), WIDTH))
        pick = partial(intensity_and_q, points=1)
        race(
            job,
            who,
            lambda: ps.steady_state(CASE.emitter(), LASER, detector),
            filtered(),
            pick=pick,
            once=True,
        )
        return
    function = peers.hierarchy_by_blocks(*ready(), WIDTH, [CENTER - CASE.detuning])
    race(job, who, function, filtered(), scale=1000, goal="1")


@pytest.mark.parametrize(
    ("solver", "layout"),
    [(OURS, None), ("solve", "csr"), ("solve", "dense"), ("pi", "dense"), ("es", "csr"), ("es", "dense")],
)
def test_emission_spectrum(race, solver, layout):
    job, known, expected = (
        "spectrum at 10,000 frequencies",
        CASE.arguments["frequencies"],
        CASE.expected["density"],
    )
    frequencies = np.append(known, around_lines(5e8, 10_000 - len(known)))
    options = {"pick": lambda density: density[: len(known)]}
    if solver == OURS:
        race(
            job,
            OURS,
            lambda: ps.emission_spectrum(CASE.emitter(), LASER, frequencies).density,
            expected,
            **options,
        )
        return
    generator, lowering, gamma = ready()
    generator, field = peers.superoperator(generator, layout), qutip.Qobj(lowering).to(layout)
    if solver == "es":
        who, offsets = "QuTiP, eigen-decomposition", frequencies - CASE.detuning
        options |= {"goal": "1, aim 5"}
    else:
        who, offsets = "QuTiP, a solve a frequency", np.array(known) - CASE.detuning
        options |= {"scale": len(frequencies) / len(known), "goal": "100"}

    def density():
        return gamma / (2 * np.pi) * qutip.spectrum(generator, offsets, [], field.dag(), field, solver)

    race(job, who, density, expected, **options)
