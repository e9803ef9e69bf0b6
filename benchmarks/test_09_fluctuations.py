"""The noise spectrum of the 20-level molecule of Fig. 11."""

import numpy as np
import peers
import plain
import pytest
import qutip
from jobs import OURS, Case

import photonstats as ps

CASE = Case("fig11 spectrum")
FREQUENCIES = np.geomspace(1e6, 1e14, 10_000)
SAMPLE = slice(500, None, 1000)


def ready():
    emitter = CASE.emitter()
    return plain.sparse_liouvillian(emitter, CASE.rabi, CASE.detuning), plain.sparse_counting(emitter)


def by_dense_solves():
    generator, counted = (each.toarray() for each in ready())
    state, trace = plain.stacked(plain.stationary_state(generator)), plain.trace_row(generator)
    intensity, one = trace @ counted @ state, np.eye(len(state))
    source = intensity * state - counted @ state
    responses = [np.linalg.solve(generator - 1j * each * one, source) for each in FREQUENCIES[SAMPLE]]
    return (intensity + 2 * np.array(responses) @ (trace @ counted)).real


@pytest.mark.parametrize(
    ("layout", "sparse"), [(OURS, None), ("csr", True), ("csr", False), ("dense", False)]
)
def test_noise_spectrum(race, layout, sparse):
    job, expected = "noise spectrum at 10,000 frequencies", by_dense_solves()
    if layout == OURS:
        laser = ps.Laser(CASE.rabi, CASE.detuning)
        race(
            job,
            OURS,
            lambda: ps.noise_spectrum(CASE.emitter(), laser, FREQUENCIES).values,
            expected,
            pick=lambda values: values[SAMPLE],
        )
        return
    generator, counted = (peers.superoperator(each, layout) for each in ready())
    state = qutip.steadystate(generator)

    def noise():
        found = qutip.countstat_current_noise(
            generator, [], FREQUENCIES[SAMPLE], rhoss=state, J_ops=[counted], sparse=sparse
        )
        return found[1].ravel()

    scale = len(FREQUENCIES) / len(expected)
    race(job, "QuTiP countstat_current_noise", noise, expected, scale=scale, goal="100", once=True)
