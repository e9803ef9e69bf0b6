"""A master equation under a swept laser, and a dressed bath under smooth pulses."""

from functools import cache, partial

import numpy as np
import peers
import pytest
import qutip
from driven import Equation, as_master_equation
from jobs import OURS, intensity_and_q
from scipy import sparse

import photonstats as ps

DETUNINGS = np.linspace(-6, 6, 2000)
# Peers are timed on these points.
SOME_DETUNINGS, SOME_AREAS = slice(50, None, 200), slice(16, None, 33)
CAVITY_PEERS = {
    "dense": ("SciPy dense LU", peers.dense_lu),
    "sparse": ("SciPy sparse LU", partial(peers.sparse_lu, ordering="COLAMD")),
    "qutip-csr": ("QuTiP", partial(peers.countstat, layout="csr")),
    "qutip-dense": ("QuTiP", partial(peers.countstat, layout="dense")),
}

# In picoseconds: an InGaAs dot at 4 K, under pulses of areas up to 10 pi.
DOT = {"gamma": 0.001, "coupling": 0.027, "cutoff": 2.2, "kT": 0.55}
SIGMA, CENTER, END = 2.0, 14.0, 28.0
RABIS = np.linspace(0.1, 10, 100) * np.pi / (SIGMA * np.sqrt(2 * np.pi))


def cavity():
    return ps.models.cavity(coupling=3, kappa=1, gamma=0.09, levels=8)


@pytest.mark.parametrize("peer", [OURS, *CAVITY_PEERS])
def test_driven_cavity(race, peer):
    job, equation = "2,000 detunings of a 16-level cavity", Equation(cavity())
    first, second = equation.rates(1, DETUNINGS[SOME_DETUNINGS]).T
    expected = np.array([first, second / first])
    if peer == OURS:
        race(
            job,
            OURS,
            lambda: ps.steady_state(cavity(), ps.Laser(1, DETUNINGS)),
            expected,
            pick=lambda result: intensity_and_q(result)[:, SOME_DETUNINGS],
        )
        return
    who, method = CAVITY_PEERS[peer]
    generators = [sparse.csr_array(equation.generator(1, detuning)) for detuning in DETUNINGS[SOME_DETUNINGS]]
    function, goal = method(generators, sparse.csr_array(equation.counter)), "50, aim 500" * (who == "QuTiP")
    race(job, who, function, expected, scale=len(DETUNINGS) / len(generators), goal=goal)


def envelope(times):
    return np.exp(-(((times - CENTER) / SIGMA) ** 2) / 2)


@cache
def populations():
    """The excited population at the end, by a plain integration."""
    equation = Equation(as_master_equation(ps.models.quantum_dot(**DOT)))
    return np.array(
        [
            equation.evolved(lambda time, rabi=rabi: (rabi * envelope(time), 0), [0, END], 1e-13)[3].real
            for rabi in RABIS[SOME_AREAS]
        ]
    )


def by_brmesolve(method, tolerance):
    """With splines for the pulse and the spectrum, so that no step calls back into Python."""
    times, frequencies = np.linspace(0, END, 4001), np.linspace(-8, 8, 16001)
    pulse = qutip.coefficient(envelope(times), tlist=times)
    spectrum = qutip.coefficient(
        ps.models.quantum_dot(**DOT).baths[0].spectrum(frequencies), tlist=frequencies
    )
    options = {"method": method, "rtol": tolerance, "atol": tolerance / 100, "nsteps": 10**6}

    def population(rabi):
        result = qutip.brmesolve(
            qutip.QobjEvo([-rabi / 2 * qutip.sigmax(), pulse]),
            qutip.fock_dm(2, 0),
            [0, END],
            a_ops=[(qutip.num(2), spectrum)],
            c_ops=[DOT["gamma"] ** 0.5 * qutip.destroy(2)],
            sec_cutoff=-1,
            options=options,
        )
        return result.final_state[1, 1].real

    return lambda: [population(rabi) for rabi in RABIS[SOME_AREAS]]


@pytest.mark.parametrize(
    "peer",
    [
        OURS,
        *(
            (method, tolerance)
            for method in ("adams", "dop853", "vern9")
            for tolerance in (1e-9, 1e-10, 1e-11)
        ),
    ],
    ids=str,
)
def test_phonon_damped_rabi_rotations(race, peer):
    job = "phonon-damped Rabi rotations, 100 areas"
    if peer == OURS:

        def rotations():
            laser = ps.Laser(RABIS, envelope=ps.pulses.gaussian(SIGMA, CENTER))
            return ps.density_matrix(ps.models.quantum_dot(**DOT), laser, END, initial="ground")

        race(job, OURS, rotations, populations(), pick=lambda states: states[SOME_AREAS, 1, 1].real)
    else:
        scale = len(RABIS) / len(populations())
        race(
            job,
            "QuTiP brmesolve",
            by_brmesolve(*peer),
            populations(),
            scale=scale,
            goal="5, aim 50",
            required=1e-9,
        )
