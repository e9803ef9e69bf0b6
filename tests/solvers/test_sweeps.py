"""Sweeps share work between their points. Each point must still be what a solve of its own gives."""

from collections import Counter
from functools import partial

import numpy as np
import plain
import pytest
import stationary_problems
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import detunings, emitters, rabis, random_emitter

import photonstats as ps
from photonstats._assembly.assemble import assemble
from photonstats._numerics.linear import sparse_solver
from photonstats._solvers.stationary import choice, nearest_pole, sweep
from photonstats._solvers.stationary.linear import block_lu, pencil

ATOM = ps.models.two_level(gamma=1)
QUANTUM = 3.77e13
# The radiative rate, the vibrational relaxation and the drive.
FIGURES = {7: (1e8, 1e7, 1e8), 8: (1e8, 1e10, 1e6), 9: (1e9, 0.1 * QUANTUM, 1e9)}
# The paper's own parameters give negative rates in places, and strain its basis.
paper_parameters = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")


def molecule(figure, levels=10):
    gamma, relaxation, rabi = FIGURES[figure]
    emitter = ps.models.vibronic(
        gamma=gamma, frequency=QUANTUM, huang_rhys=1.97, relaxation=relaxation, kT=1.31e12, levels=levels
    )
    return emitter, rabi


MAKERS = {
    "poles": (pencil, "_expand"),
    "block": (block_lu, "as_method"),
    "dense": (choice, "dense_lu"),
    "between jumps": (choice, "sylvester"),
    "complete": (choice, "complete_block_lu"),
    "sparse": (choice, "pivoted_sparse_lu"),
    "double-double": (choice, "double_double_lu"),
}


def change(monkeypatch, label, function):
    make = getattr(*MAKERS[label])
    monkeypatch.setattr(*MAKERS[label], lambda *arguments: function(make(*arguments)))


@pytest.fixture
def work(monkeypatch):
    """How many points each method is asked to solve."""
    points = Counter()

    def counted(label, method):
        def prepare(system):
            points[label] += len(set(zip(*system.settings.values(), strict=True)))
            return method.prepare(system)

        return method._replace(prepare=prepare)

    for label in MAKERS:
        change(monkeypatch, label, partial(counted, label))
    return points


@pytest.fixture
def _by_poles(monkeypatch):
    """Small emitters go the way of those whose matrix is too full for block LU."""
    monkeypatch.setattr(choice, "pencil", lambda *both: pencil.pencil(*both)._replace(setup=0, operations=1))
    monkeypatch.setattr(sweep, "_WORTH_INTERPOLATING", 0)


@pytest.fixture(params=["block LU", "poles"])
def _either_way(request, monkeypatch):
    monkeypatch.setattr(sweep, "_WORTH_INTERPOLATING", 0)
    if request.param == "poles":
        request.getfixturevalue("_by_poles")


by_poles, either_way = pytest.mark.usefixtures("_by_poles"), pytest.mark.usefixtures("_either_way")


def assert_sweep(emitter, rabi, detuning, order=2, compared=12):
    """Compare evenly spread points of the sweep with the plain solve, and a few with single calls."""
    found = ps.steady_state(emitter, ps.Laser(rabi, detuning), order=order).factorial_cumulants
    assert found.shape == (*np.broadcast(rabi, detuning).shape, order)
    found = found.reshape(-1, order)
    places = np.unique(np.linspace(0, len(found) - 1, compared).astype(int))
    rabi, detuning = (values.ravel()[places] for values in np.broadcast_arrays(rabi, detuning))
    assert_allclose(found[places], plain.stationary_rates(emitter, rabi, detuning, order), rtol=1e-9)
    for place, point in list(zip(places, zip(rabi, detuning, strict=True), strict=True))[:: compared // 2]:
        single = ps.steady_state(emitter, ps.Laser(*point), order=order)
        assert_allclose(found[place], single.factorial_cumulants, rtol=1e-9)


@given(emitters(), rabis, st.sampled_from([3, 24, 100, 5000]))
def test_detuning_sweeps_of_random_emitters(emitter, rabi, points):
    assert_sweep(emitter, rabi, np.linspace(-6, 6, points))


@given(emitters(), detunings, st.sampled_from([3, 24, 100, 5000]))
def test_drive_sweeps_of_random_emitters(emitter, detuning, points):
    assert_sweep(emitter, np.geomspace(0.05, 20, points), detuning)


@pytest.mark.parametrize("axis", ["rabi", "detuning", "pump"])
@pytest.mark.parametrize(("levels", "method"), [(2, "block"), (6, "poles")])
def test_full_matrices_take_the_poles_and_dense_sweeps_are_interpolated(axis, levels, method, work):
    # With secular emission, the estimate of its error would add solves of its own.
    emitter = random_emitter(0, levels, levels, emission="collective")

    def rates(values):
        work.clear()
        return ps.steady_state(emitter, ps.Laser(**{"rabi": 1, "detuning": 1, axis: values})).cumulants

    values = np.linspace(0.5, 5, 20_000)
    found = rates(values)
    assert work.keys() == {method}
    assert work[method] < 1000
    assert_allclose(found[7::2000], [rates(value) for value in values[7::2000]], rtol=1e-10)
    assert "poles" not in work


def assert_atom(rabi, detuning):
    """At every point."""
    result = ps.steady_state(ATOM, ps.Laser(rabi, detuning))
    denominator = 1 + 4 * detuning**2 + 2 * rabi**2
    assert_allclose(result.intensity, rabi**2 / denominator, rtol=1e-9)
    assert_allclose(result.mandel_q, -2 * rabi**2 * (3 - 4 * detuning**2) / denominator**2, rtol=1e-9)


@pytest.mark.parametrize("points", [41, 4001])
@pytest.mark.parametrize("rabi", [0, 1e-9, 0.25, 0.5, 1e5], ids="rabi {}".format)
@either_way
def test_an_atom_at_defective_and_extreme_drives(rabi, points):
    assert_atom(rabi, np.linspace(-2, 2, points))


@pytest.mark.parametrize("points", [41, 4001])
@pytest.mark.parametrize("detuning", [0, 0.5])
@either_way
def test_a_drive_through_zero_and_through_defective_points(detuning, points):
    assert_atom(np.linspace(-1, 1, points), detuning)


@either_way
def test_q_keeps_its_digits_where_it_changes_sign():
    assert_atom(1, np.sqrt(0.75) + np.linspace(-1e-3, 1e-3, 1000))


def test_a_sweep_longer_than_what_is_listed_at_once():
    assert_atom(2, np.linspace(1, 1e3, 300_001))


@pytest.mark.parametrize(
    "detuning",
    [
        np.random.default_rng(0).normal(size=3000),
        np.random.default_rng(0).choice(np.linspace(-2, 2, 30), 3000),
        np.linspace(3, -3, 999),
        np.zeros(100),
        np.repeat([0, 1e-3], 200),
        1 + np.arange(300) * np.finfo(float).eps,
        np.geomspace(1e-30, 1e30, 500),
    ],
    ids=["unsorted", "repeated", "descending", "all equal", "two values", "adjacent doubles", "60 decades"],
)
@either_way
def test_points_in_any_order_and_spacing(detuning):
    assert_atom(1, detuning)


@pytest.mark.parametrize("points", [41, 2001])
@either_way
def test_a_double_pole_at_the_onset_of_motional_narrowing(points):
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[-1, 1], rates=[[0, 1], [1, 0]])
    for rabi in 1e-9, 1e-3:
        assert_sweep(emitter, rabi, np.linspace(-3, 3, points))


@pytest.mark.parametrize(
    "emitter",
    [
        random_emitter(1, 3, 3, bath=None, jumps=False),
        random_emitter(4, 1, 3, bath=None, jumps=False, emission="collective"),
        random_emitter(1, 2, 3, spread=0),
        random_emitter(1, 2, 3, spread=0, bath="secular", emission="collective"),
        random_emitter(1, 2, 2, spread=0, bath=None, jumps=False),
    ],
    ids=["no bath", "no bath, collective", "degenerate", "degenerate, collective", "degenerate, no bath"],
)
@either_way
def test_no_bath_and_degenerate_levels(emitter):
    assert_sweep(emitter, 1, np.linspace(-4, 4, 301))
    assert_sweep(emitter, np.linspace(0.1, 4, 301), 0.5)


@either_way
def test_one_point_with_several_stationary_states_is_named():
    emitter = random_emitter(1, bath=None, jumps=False)
    with pytest.raises(ps.NonUniqueSteadyStateError, match="rabi 0:"):
        ps.steady_state(emitter, ps.Laser(np.linspace(-1, 1, 101)))


@pytest.mark.parametrize(
    ("rabi", "detuning"),
    [
        (np.linspace(0.5, 3, 5)[:, None], np.linspace(-3, 3, 400)),
        (np.linspace(0.5, 3, 5), np.linspace(-3, 3, 400)[:, None]),
        (np.linspace(0.5, 3, 400)[:, None], np.linspace(-3, 3, 5)),
        np.meshgrid(np.linspace(0.5, 3, 30), np.linspace(-3, 3, 40)),
        (np.linspace(0.5, 3, 3)[:, None], np.linspace(-3, 3, 60).reshape(6, 1, 10)),
        (np.linspace(0.5, 3, 200), np.linspace(-3, 3, 200)),
    ],
    ids=[
        "detuning last",
        "detuning first",
        "drive longest",
        "full mesh",
        "three axes",
        "both along one axis",
    ],
)
@either_way
def test_grids(rabi, detuning):
    assert_sweep(random_emitter(2, dark=1), rabi, detuning, compared=38)


@pytest.mark.parametrize("points", [40, 3000])
@either_way
def test_order_eight(points):
    emitter, laser = random_emitter(3), ps.Laser(1.5, np.linspace(-3, 3, points))
    assert_sweep(emitter, laser.rabi, laser.detuning, order=8)
    factorial = plain.stationary_rates(emitter, laser.rabi, laser.detuning[:: points // 10], order=8)
    found = ps.steady_state(emitter, laser, order=8).cumulants[:: points // 10]
    assert_allclose(found, plain.ordinary_from_factorial(factorial.T).T, rtol=1e-9)


@either_way
def test_a_narrow_weak_line_is_not_interpolated_away():
    emitter = ps.Emitter([0], [0, 0.7], [[1], [1e-3]], 1)
    assert_sweep(emitter, 1e-3, 0.7 + np.linspace(-1e-2, 1e-2, 2001), compared=2001)


@paper_parameters
@pytest.mark.parametrize("figure", FIGURES)
def test_twenty_levels_on_and_between_the_lines(figure):
    emitter, rabi = molecule(figure)
    on_lines = QUANTUM * np.arange(3)[:, None] + emitter.gamma * np.linspace(-5, 5, 300)
    assert_sweep(emitter, rabi, np.append(np.linspace(-1, 7, 900) * QUANTUM, on_lines), compared=16)


@paper_parameters
def test_twenty_levels_along_the_drive():
    assert_sweep(molecule(8)[0], np.geomspace(1e5, 1e12, 200), QUANTUM, compared=8)


def assert_large_point(emitter, rabi, detuning):
    """Compare one point with a plain sparse factorisation."""
    found = ps.steady_state(emitter, ps.Laser(rabi, detuning)).factorial_cumulants
    generator = plain.sparse_liouvillian(emitter, rabi, detuning)
    assert_allclose(
        found, plain.factorial_cumulant_rates(generator, plain.sparse_counting(emitter)), rtol=1e-9
    )


@paper_parameters
@pytest.mark.parametrize(("figure", "quanta", "levels"), [(7, 2, 17), (8, 0.5, 17), (9, 1, 30)])
def test_up_to_sixty_levels_against_a_sparse_factorisation(figure, quanta, levels, work):
    emitter, rabi = molecule(figure, levels)
    assert_large_point(emitter, rabi, quanta * QUANTUM)
    assert work == {"block": 1}


@paper_parameters
@pytest.mark.parametrize("reach", [0, 17], ids=["sparse", "dense"])
def test_iteration_under_a_strong_drive_with_a_complex_dipole(reach, work):
    real, index = molecule(8, 17)[0], np.arange(17)
    phases = np.exp(1j * np.random.default_rng(0).uniform(0, 6, (17, 17)))
    dipole = real.dipole * phases * (abs(index[:, None] - index) <= reach)
    emitter, rabi = ps.Emitter(real.ground, real.excited, dipole, real.gamma, baths=real.baths), 1e12
    assert_large_point(emitter, rabi, QUANTUM)
    assert work == {"block": 1}


def spoil(monkeypatch, label, factor):
    """Make the preconditioners of a method wrong by `factor(system)`, one number a point."""

    def spoiled(method):
        def prepare(system):
            solve = method.prepare(system)
            return solve and (lambda right_side, rough=False: solve(right_side) * factor(system))

        return method._replace(prepare=prepare)

    change(monkeypatch, label, spoiled)


@by_poles
@pytest.mark.parametrize("factor", [np.nan, np.inf, 0, 1e-20, -1, 0.5, 3])
@pytest.mark.parametrize("points", [101, 2001])
def test_points_where_the_poles_fail_go_to_a_direct_solve(factor, points, work, monkeypatch):
    spoil(monkeypatch, "poles", lambda system: np.where(abs(system.settings["detuning"]) < 0.21, factor, 1))
    assert_atom(1, np.linspace(-2, 2, points))
    assert 0 < work["block"] < points / 8


@by_poles
def test_a_slightly_wrong_preconditioner_is_refined(work, monkeypatch):
    spoil(monkeypatch, "poles", lambda system: 1 + 1e-5)
    assert_atom(1, np.linspace(-2, 2, 101))
    assert work.keys() == {"poles"}


@by_poles
def test_a_failed_eigen_decomposition_leaves_the_sweep_to_direct_solves(work, monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(pencil, "Poles", fail)
    assert_atom(1, np.linspace(-2, 2, 91))
    assert work == {"block": 91}


def test_a_line_with_no_wings_to_speak_of_is_found_by_its_pole():
    emitter = ps.Emitter([0], [0, 0.7], [[1], [1e-6]], 1)
    chosen, detuning = choice.stationary_choice(assemble(emitter)), np.array([0.6, 0.7 + 1e-7, 0.75, -0.5])
    system = chosen.system.at({"detuning": detuning, "rabi": np.full(4, 1e-6)})
    found, _ = nearest_pole.pole_distances("detuning", system, chosen.methods(system, 4)[0].prepare(system))
    assert_allclose(found[0], [0.1, 1e-7, 0.05, 0.5**0.5], rtol=0.2)


@pytest.mark.parametrize("factor", [np.nan, 0, 3])
def test_each_method_takes_over_from_a_wrong_one(factor, work, monkeypatch):
    for wrong, right in ("block", "dense"), ("dense", "double-double"):
        spoil(monkeypatch, wrong, lambda system: factor)
        assert_atom(1, np.linspace(-2, 2, 5))
        assert work[right] == 5


@paper_parameters
def test_other_sparse_methods_take_over_past_the_size_of_a_dense_lu(work, monkeypatch):
    spoil(monkeypatch, "block", lambda system: 3)
    spoil(monkeypatch, "between jumps", lambda system: 3)
    monkeypatch.setattr(choice, "MAX_DENSE_UNKNOWNS", 100)
    assert_large_point(*molecule(7), 0)
    assert work["complete"] > 0 == work["sparse"]
    spoil(monkeypatch, "complete", lambda system: 3)
    assert_large_point(*molecule(7), 0)
    assert work["sparse"] == 1


@pytest.mark.parametrize("plan", ["its own", "GMRES first"])
def test_optical_pumping_never_needs_a_dense_lu(plan, work, monkeypatch):
    """The weak couplings set the slowest rates there, so GMRES fails at most points."""
    if plan == "GMRES first":
        monkeypatch.setattr(sparse_solver, "_RISK", 0.01)
    problem = stationary_problems.alkali(2.5, 1.5, (166.8, 4.121), 0.1, 16)
    assert_allclose(problem.ours()[:2], problem._replace(axis=problem.axis[:2]).by_scipy(2), rtol=1e-9)
    assert set(work) <= {"block", "complete"}
    assert work["complete"] or plan == "its own"


def test_an_error_where_every_method_is_wrong(monkeypatch):
    for label in "block", "dense", "double-double":
        spoil(monkeypatch, label, lambda system: 3)
    with pytest.raises(ps.ConvergenceError, match="stationary equations"):
        ps.steady_state(ATOM, ps.Laser(1))
