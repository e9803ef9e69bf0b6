"""The Redfield tensor. Ours is the public `liouvillian`, from an emitter to a complex sparse array."""

from functools import partial

import numpy as np
import peers
import plain
import pytest
import qutip
from jobs import FIGURES, OURS, Case

import photonstats as ps


@pytest.mark.parametrize("method", [OURS, "sparse", "dense", "matrix"])
@pytest.mark.parametrize("levels", [20, 60])
def test_redfield_tensor(race, levels, method, request):
    job, case = f"Redfield tensor, Fig. 8's bath, {levels} levels", Case(FIGURES[8])
    (bath,), quantum = case.emitter(levels=levels // 2).baths, case.parameters["frequency"]
    ladder, dipole = quantum * np.arange(levels // 2), np.zeros((levels // 2, levels // 2))
    # Lifting the upper ladder makes the energies ascend, so QuTiP's eigenbasis is the given one.
    energies = np.concatenate([ladder, ladder + quantum * (levels + 0.5)])
    expected = plain.redfield(bath, energies).toarray()

    def dissipative(tensor):
        """Without the Bohr frequencies, which would hide any error."""
        np.fill_diagonal(tensor, tensor.diagonal().real)
        return tensor

    options = {"floor": abs(expected).max()}
    if method == OURS:
        assemble = partial(
            ps.liouvillian, ps.Emitter(*np.split(energies, 2), dipole, 1, baths=[bath]), ps.Laser(0)
        )
        race(job, OURS, assemble, expected, pick=lambda tensor: dissipative(tensor.toarray()), **options)
        return
    if levels > 20:
        peers.only_on_one_thread(request)
    rate, cold = float(bath.spectrum(quantum)), float(bath.spectrum(-quantum))
    hamiltonian, coupling = qutip.qdiags(energies, 0), qutip.Qobj(np.asarray(bath.operator)).to("csr")
    spectrum = qutip.coefficient(lambda t, w: rate if w > 0 else cold, args={"w": 0})

    def by_qutip():
        return qutip.bloch_redfield_tensor(
            hamiltonian, [(coupling, spectrum)], sec_cutoff=-1, br_computation_method=method
        )[0]

    race(
        job,
        "QuTiP",
        by_qutip,
        expected,
        pick=lambda tensor: dissipative(tensor.full()),
        goal="10, aim 100",
        once=levels > 20,
        **options,
    )
