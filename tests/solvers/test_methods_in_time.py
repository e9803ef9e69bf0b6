"""Each method of propagation, forced on problems where an independent answer can be had."""

import numpy as np
import plain
import pytest
from laboratory import assert_close, paper_model
from mpmath import mp
from problems_in_time import PROBLEMS, Equation
from stationary_problems import oscillator, product_space
from trust import differential, questions

import photonstats as ps
from photonstats._numerics.linear import banded_lu
from photonstats._numerics.linear.subspace import Subspace
from photonstats._solvers.transient import choice, propagation
from photonstats._solvers.transient.methods import krylov
from photonstats._solvers.transient.methods.propagator import Precision

pytestmark = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")

METHODS = {
    "taylor": [(choice.Taylor, Precision.DOUBLE)],
    "taylor in double-doubles": [(choice.Taylor, Precision.DOUBLE_DOUBLE)],
    "krylov": [(method, Precision.DOUBLE) for method in choice._PROJECTIONS.values()],
}
IN_TIME = "moments distribution g2 density_matrix moments_of_several_states generating_function waiting_time"


def force(monkeypatch, name):
    """Allow this method alone. A projection gets no help from Taylor steps."""
    methods = [choice.Methods(method, choice.Radau, precision, 1.0) for method, precision in METHODS[name]]
    monkeypatch.setattr(propagation, "candidates", lambda *_, **__: list(methods))
    monkeypatch.setattr(krylov, "krylov_operations", lambda *_: 0.0)


@pytest.fixture
def used(monkeypatch):
    """The methods that took the constant pieces, in turn."""
    names, for_run = [], choice.Methods.for_run

    def noted(methods, run):
        if not run.perturbed:
            names.append((type(methods.constant(run)).__name__, run.precision))
        return for_run(methods, run)

    monkeypatch.setattr(choice.Methods, "for_run", noted)
    return names


@pytest.mark.parametrize(("problem", "size"), PROBLEMS.items(), ids=[each.__name__ for each in PROBLEMS])
def test_problems_of_the_field(problem, size):
    ours, scipy = problem(size)
    assert_close(ours(), scipy(), floor=1e-4)


def short_cases(question, count):
    """Cases of the differential test that Taylor steps cross in a moment."""
    turn = [each.__name__ for each in questions.QUESTIONS].index(question)
    numbers = range(turn, 10**5, len(questions.QUESTIONS))
    short = (n for n in numbers if (case := questions.Case(n)).time * case.draw.fastest < 300)
    return [next(short) for _ in range(count)]


@pytest.mark.parametrize("question", IN_TIME.split())
@pytest.mark.parametrize("method", METHODS)
def test_random_emitters_agree_with_mpmath(method, question, monkeypatch):
    force(monkeypatch, method)
    turn = [each.__name__ for each in questions.QUESTIONS].index(question)
    numbers = range(turn, 36, 12) if method == "krylov" else short_cases(question, 3)
    with mp.workprec(300):
        outcomes = [differential.run(number) for number in numbers]
    assert [each for each in outcomes if not each.error <= differential.TOLERANCE] == []
    assert sum(bool(each.refusal) for each in outcomes) <= 1


def test_nearly_poissonian_light_goes_to_double_doubles_only_at_its_first_times(used):
    """A linear cavity emits coherent light, so all of Q is owed to the atom, which takes time to matter."""
    a, s = product_space(oscillator(9), oscillator(2))
    equation = Equation(0.3 * (a + a.T) + 0.6 * (s.T @ a + a.T @ s), [], a)
    times = np.array([0.01, 0.02, 1, 2, 4, 8])
    found = ps.moments(equation.model(), times, initial="ground")
    assert used == [("Taylor", Precision.DOUBLE), ("Taylor", Precision.DOUBLE_DOUBLE)]
    # Two photons and the atom: the cavity's amplitudes to leading order give Q -> 0 as a high power of t.
    assert 0 < abs(found.mandel_q[0]) < 2**-6.9 * abs(found.mandel_q[1])
    ground = plain.unstacked(equation.ground)
    expected = plain.factorial_moments(equation.generator.toarray(), equation.counter.toarray(), ground, 8)
    assert_close(found.factorial_moments[-1], expected)


def test_a_coherent_state_is_poissonian_to_the_last_digits():
    found = ps.moments(
        Equation(0.05 * (oscillator(14) + oscillator(14).T), [], oscillator(14)).model(), 3, initial="ground"
    )
    assert_close(found.mean, 0.01 * (3 - 4 * -np.expm1(-1.5) + -np.expm1(-3)))
    # What is left is the rounding of the operators' square roots.
    assert abs(found.mandel_q) < 1e-16


@pytest.mark.parametrize(
    ("name", "quanta", "initial"),
    [("fig7", 3, "ground"), ("fig7", 2.5, "steady"), ("fig8", 1, "ground"), ("fig9-solid", 0, "steady")],
)
def test_a_projected_molecule_is_the_whole_one(name, quanta, initial, monkeypatch):
    molecule, times = paper_model(name, levels=4), np.geomspace(1e-10, 0.1, 19)
    laser = ps.Laser(1e8, quanta * molecule.ground[1])

    def answers():
        counts = ps.moments(molecule, laser, times, initial=initial)
        return counts.mean, counts.mandel_q, ps.generating_function(molecule, laser, times[:9], 0.7j).values

    whole = answers()
    force(monkeypatch, "krylov")
    for found, expected, floor in zip(answers(), whole, (0, 0, 1e-3), strict=True):
        assert_close(found, expected, floor=floor)


def test_a_large_molecule_needs_no_dense_propagator(used):
    """A mode that the transition does not displace is a spectator. Tiny overlaps fill the generator."""
    levels, time = 40, np.array([4, 1e3, 1e9])
    mode = ps.models.vibronic(gamma=1, frequency=1e5, huang_rhys=0, relaxation=3, kT=5e4, levels=levels)
    molecule = ps.Emitter(
        mode.ground, mode.excited, np.eye(levels) + 1e-30, 1, baths=mode.baths, emission="collective"
    )
    found = ps.moments(molecule, ps.Laser(1), time, initial="thermal")
    assert {name for name, _ in used} == {"Krylov"}
    assert_close(found.mandel_q[-1], -2 / 3 + 1 / 9e9)
    assert_close(ps.g2(molecule, ps.Laser(0.25), time).values, [1 - 4 * np.exp(-3), 1, 1])


def test_a_subspace_holds_its_snapshots_in_few_directions():
    grid, rates = np.linspace(0, 1, 300)[:, None], np.geomspace(0.1, 30, 60)
    snapshots, space = np.exp(-grid * rates) / 17, Subspace(np.ones((300, 1)), 1e-10)
    for part in np.split(snapshots, 6, axis=1):
        space.add(part)
    rows = space.basis()
    assert len(rows) < 20
    assert abs(rows @ rows.T - np.eye(len(rows))).max() < 1e-14
    assert np.linalg.norm(snapshots - rows.T @ (rows @ snapshots), axis=0).max() < 2e-10


def test_envelope_factors_solve_eight_complex_systems():
    random, size = np.random.default_rng(0), 30
    rows, columns = np.nonzero((random.random((size, size)) < 0.08) | np.eye(size, dtype=bool))
    matrices = np.zeros((size, size, 8), complex)
    matrices[rows, columns] = random.normal(size=(len(rows), 8, 2)) @ [1, 1j] + 9 * (rows == columns)[:, None]
    profile, right = banded_lu.Profile.of(rows, columns, size), random.normal(size=(size * 3, 16))
    factors, elements = np.zeros((profile.length, 16)), matrices[rows, columns]
    factors[profile.places(rows, columns)] = np.hstack([elements.real, elements.imag])
    banded_lu.factorise(profile, factors)
    banded_lu.solve(profile, factors, x := right.copy())
    x, right = ((each[:, :8] + 1j * each[:, 8:]).reshape(size, 3, 8) for each in (x, right))
    assert abs(np.einsum("ijm,jcm->icm", matrices, x) - right).max() < 1e-13
