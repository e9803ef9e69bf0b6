"""Emitters and master equations, as given."""

import dataclasses

import numpy as np
import pytest
import qutip
from scipy import sparse

import photonstats as ps

LEVELS = np.eye(4)


def move(source, target):
    return np.outer(LEVELS[target], LEVELS[source])


def emitter(**changes):
    """Levels 0 and 1 are ground, 2 is excited and 3 is dark."""
    arguments = {"ground": [0, 1], "excited": [2], "dipole": [[0.6, 0.8j]], "gamma": 1, "dark": [3]}
    return ps.Emitter(**arguments | changes)


def test_levels_are_ordered_ground_excited_dark():
    assert emitter().energies.tolist() == [0, 1, 2, 3]
    assert emitter().size == 4
    assert emitter().dipole.tolist() == [[0.6, 0.8j]]


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, sparse.csc_array, sparse.dia_matrix, qutip.Qobj]
)
@pytest.mark.parametrize(
    "jump", [move(2, 0) + 1j * move(2, 3), move(3, 2) + move(0, 2), move(3, 0) + move(2, 2), 0 * LEVELS]
)
def test_jumps_with_a_definite_change_are_kept(form, jump):
    (kept,) = emitter(jumps=[form(jump)]).jumps
    assert isinstance(kept, sparse.coo_array)
    assert kept.nnz == np.count_nonzero(jump)
    np.testing.assert_array_equal((kept.T @ kept.tocsr()).toarray(), jump.T @ jump)
    np.testing.assert_array_equal(kept.toarray(), jump)


def test_duplicates_are_summed_and_zeros_dropped():
    jump = sparse.coo_array(([1, 2, 5, -5, 0], ([0, 0, 2, 2, 1], [2, 2, 0, 0, 1])), shape=(4, 4))
    (kept,) = emitter(jumps=[jump]).jumps
    assert (kept.row.tolist(), kept.col.tolist(), kept.data.tolist()) == ([0], [2], [3.0])


@pytest.mark.parametrize("unit", [1e-24, 1, 1e15])
def test_only_rounding_may_break_the_rotating_frame(unit):
    crossing = move(0, 2) + move(2, 0)
    nearly, clearly = unit * (LEVELS + 1e-15 * crossing), unit * (LEVELS + 1e-9 * crossing)
    cleaned = emitter(jumps=[nearly], baths=[ps.Bath.flat(nearly, 1, secular=True)])
    np.testing.assert_array_equal(cleaned.jumps[0].toarray(), unit * LEVELS)
    np.testing.assert_array_equal(cleaned.baths[0].operator, unit * LEVELS)
    assert cleaned.baths[0].secular
    with pytest.raises(ValueError, match=r"jumps\[1\] must change the excitation by one definite amount"):
        emitter(jumps=[LEVELS, clearly])
    with pytest.raises(ValueError, match=r"baths\[0\].operator must not connect excited levels"):
        emitter(baths=[ps.Bath.flat(clearly, 1)])


def test_a_spectrum_is_tried_only_where_the_operator_needs_it():
    assert emitter(baths=[ps.Bath.power_law(move(0, 1) + move(1, 0), 1, 0.5, kT=1)]).baths
    with pytest.raises(ValueError, match=r"S\(0\) = inf"):
        emitter(baths=[ps.Bath.power_law(move(0, 0), 1, 0.5, kT=1)])


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("ground", [], ValueError),
        ("ground", np.eye(2), ValueError),
        ("excited", [1j], TypeError),
        ("dark", [np.nan], ValueError),
        ("dipole", [[1], [1]], ValueError),
        ("gamma", -1, ValueError),
        ("gamma", True, TypeError),
        ("emission", "both", ValueError),
        ("emission", None, TypeError),
        ("baths", ps.Bath.flat(LEVELS, 1), TypeError),
        ("baths", [LEVELS], TypeError),
        ("baths", [ps.Bath.flat(np.eye(3), 1)], ValueError),
        ("jumps", None, TypeError),
        ("jumps", LEVELS, TypeError),
        ("jumps", sparse.eye(4), TypeError),
        ("jumps", qutip.qeye(4), TypeError),
        ("jumps", [sparse.eye(3)], ValueError),
        ("jumps", [sparse.eye(4) * np.inf], ValueError),
        ("jumps", [move(0, 2) + move(2, 0)], ValueError),
    ],
)
def test_bad_arguments_are_named(name, value, error):
    with pytest.raises(error, match=rf"^{name}\S* must"):
        emitter(**{name: value})


def test_too_many_levels_are_refused():
    with pytest.raises(ps.TooLargeError, match="100,003"):
        emitter(dark=np.zeros(100_000))


def test_a_changed_copy_keeps_its_truncation_but_not_its_origin():
    mode = ps.models.vibronic(gamma=1, frequency=10, huang_rhys=1, relaxation=1, kT=0, levels=2)
    changed = dataclasses.replace(mode, emission="collective")
    assert (changed.emission, changed._origin) == ("collective", None)
    assert changed._truncation[0].tolist() == [0, 1, 0, 1]
    assert dataclasses.replace(mode, dark=[0], baths=[])._truncation is None


def test_master_equation_takes_qutip_objects():
    equation = ps.MasterEquation(qutip.sigmay(), [qutip.sigmax()], [0 * qutip.sigmaz(), 2 * qutip.destroy(2)])
    assert equation.size == 2
    assert equation.hamiltonian.tolist() == [[0, -1j], [1j, 0]]
    assert equation.jumps[0].toarray().tolist() == [[0, 1], [1, 0]]
    assert [operator.toarray().tolist() for operator in equation.counted] == [
        [[0, 0], [0, 0]],
        [[0, 2], [0, 0]],
    ]


def test_master_equation_refusals():
    with pytest.raises(ValueError, match="hamiltonian must be Hermitian"):
        ps.MasterEquation(qutip.destroy(2))
    with pytest.raises(ValueError, match=r"counted\[0\] must have shape \(2, 2\)"):
        ps.MasterEquation(np.eye(2), counted=[np.eye(3)])
    with pytest.raises(TypeError, match="hamiltonian must be one constant operator"):
        ps.MasterEquation(qutip.QobjEvo([qutip.sigmax(), lambda t: t]))
