"""A quick run of the differential test, and checks that its exact side deserves the name."""

import warnings
from pkgutil import resolve_name
from unittest.mock import Mock

import numpy as np
import pytest
from mpmath import mp
from trust import differential
from trust.exact import Bath, Equation, Filter, Model
from trust.exact_in_time import Driven, Pulse, evolved
from trust.families import FAMILIES
from trust.questions import Case

import photonstats as ps

ATOM = Model(ground=[0.0], excited=[0.0], dipole=np.ones((1, 1)), gamma=1.0, counted=np.ones((1, 1), bool))
CONSTANT = "constant laser"
# The first cases of each family ask each of its variants once. These few lie at the edge of the arithmetic.
FIRST_AT_THE_EDGE = {("square train", 4), ("smooth train", 4), ("Taylor steps", 0)}
# Hard cases that the arithmetic resolves with digits to spare. Each must get its value, or a refusal that the
# exact equations confirm.
HARD_CASES = {
    "a nearly dark state, fed by any rounding of gamma times an overlap": (CONSTANT, 278),
    "a Q of 1e-20 in a short sweep": (CONSTANT, 590),
    "a collective decay beside a pump that is 1e13 times slower": (CONSTANT, 1261),
    "an exactly dark state": (CONSTANT, 1668),
    "a non-secular bath that is 1e12 times faster than the splittings": (CONSTANT, 1681),
    "a third cumulant that cancels": (CONSTANT, 708),
    "a faint cross term beside dark counts": (CONSTANT, 101310),
    "a second moment far below the square of a growing mean": (CONSTANT, 100827),
    "a train that shelves all but 1e-21 of the population": ("square train", 700089),
    "a projection whose first level empties": ("Krylov projection", 900012),
    "a projection with a level that is 1e10 times fainter than its neighbour": ("Krylov projection", 600059),
    "a projection of a shelf that a coherence of 1e-23 helps to empty": ("Krylov projection", 600173),
    "a projection in which two fast rotations could cancel": ("Krylov projection", 900091),
    "g2 from a state that must not be rounded when the detector wakes": ("dead time", 1000157),
    "a population of 4e-15 behind a dead time, solved for in doubles": ("projected dead time", 104),
    "the variance of a count that is nearly certain": ("dead time", 600118),
    "a population of 1e-26 behind a dead time": ("dead time", 30),
    "g2 of such a population": ("dead time", 122),
    "the state under 1e12 smooth pulses, which needs no relative accuracy": ("smooth train", 2),
    "a coherence that rings for 3e16 radians after a square pulse": ("square pulse", 600074),
    "faint light long after an excited start has decayed": (CONSTANT, 700011),
    "high factorial moments of such light": ("high orders", 900025),
    "the same beside a dark level": ("high orders", 500038),
    "the same with two ground levels": ("high orders", 900166),
}
# Here the last bits of the processor's arithmetic decide between a right value, a value within a documented
# exception, and a refusal. Any of these passes. A wrong value never does.
AT_THE_EDGE = {
    "a faint line beside a non-secular bath": (CONSTANT, 614),
    "a strongly driven lambda system in a finite window": (CONSTANT, 1971),
    "a second moment that is zero, beside another stationary state": (CONSTANT, 2505),
    "the far tail of a waiting time": (CONSTANT, 3563),
    "a rate that is 1e-24 of the terms that cancel in it": (CONSTANT, 2982),
    "a filter that is 1e14 times narrower than the line": ("filter", 58),
    "moments from a stationary state behind such a filter": ("filter", 700123),
    "the spectrum of a nearly dark state": ("pump", 500123),
    "the variance of a state that relaxes at 1e-24 of the Rabi frequency": ("block LU with GMRES", 800006),
    "g2 of a nearly dark state": ("squaring in doubles", 700186),
    "a Q of 1e-32 behind a filter that is 5e11 widths from the line": ("filter", 500180),
    "an error of just over 1e-9, which the warning must not round down": ("filter", 500178),
    "a third cumulant in which the bath's rates cancel to 1e-7": ("interpolation", 700162),
    "the inelastic spectrum 2e9 line widths from a weak laser": (CONSTANT, 700039),
    "a dark state behind a filter": ("filter", 84),
    "a projected g2 that falls from 3e11 to 1, as coherences cancel": ("Krylov projection", 8000086),
    "a projection on a start whose rounding outweighs the damping": ("Krylov projection", 500090),
    "a faint mode that grows after a smooth pulse": ("smooth pulse", 600127),
    "a coherence that rings for 1e10 radians after a pulse": ("square pulse", 14),
    "a faint population that relaxes over 1e12 smooth pulses": ("smooth train", 30),
}


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workprec(300):
        yield


@pytest.mark.parametrize("family", FAMILIES)
def test_random_emitters_agree_with_mpmath(family):
    outcomes = [differential.run(number, family) for number in range(len(FAMILIES[family]))]
    assert [each for each in outcomes if each.failed] == []
    assert {(family, each.number) for each in outcomes if not each.decided} <= FIRST_AT_THE_EDGE


@pytest.mark.parametrize(("family", "number"), HARD_CASES.values(), ids=HARD_CASES)
def test_hard_cases_get_their_values(family, number):
    outcome = differential.run(number, family)
    assert outcome.decided, outcome


@pytest.mark.parametrize(("family", "number"), AT_THE_EDGE.values(), ids=AT_THE_EDGE)
def test_at_the_edge_of_the_arithmetic_no_value_is_wrong(family, number):
    outcome = differential.run(number, family)
    assert not outcome.failed, outcome


@pytest.mark.parametrize(
    ("family", "number", "owner", "name"),
    [
        ("Taylor steps", 2, "_solvers.transient.methods.taylor:Taylor", "evolve"),
        ("Krylov projection", 2, "_solvers.transient.methods.krylov:Krylov", "evolve"),
        ("smooth pulse", 6, "_solvers.transient.methods.radau:Radau", "evolve"),
        ("pencil", 0, "_solvers.stationary.linear.pencil", "Poles"),
        ("interpolation", 0, "_numerics.approximation.rational", "interpolated"),
    ],
)
def test_a_forced_method_does_the_work(family, number, owner, name, monkeypatch):
    owner, calls = resolve_name(f"photonstats.{owner}"), []
    method = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(name) or method(*arguments))
    assert not differential.run(number, family).failed
    assert calls


def test_a_small_error_is_seen_in_spite_of_a_warning(monkeypatch):
    right = ps.steady_state

    def wrong(emitter, laser, *rest, **options):
        warnings.warn("A bath ignores the laser.", ps.ValidityWarning, stacklevel=1)
        return right(emitter, ps.Laser(laser.rabi * (1 + 1e-8), laser.detuning), *rest, **options)

    monkeypatch.setattr(ps, "steady_state", wrong)
    outcomes = [differential.run(number * len(FAMILIES[CONSTANT])) for number in range(1, 5)]
    failed = sum(outcome.failed for outcome in outcomes)
    assert failed >= 2
    assert differential.report(outcomes).count("FAILED") == failed


@pytest.mark.parametrize(
    ("family", "number", "error"),
    [
        (CONSTANT, 12, ps.NonUniqueSteadyStateError("There is more than one stationary state.")),
        (CONSTANT, 12, ValueError("The count rate is zero.")),
        ("square train", 9, ps.NonUniqueSteadyStateError("Under this pulse train it remembers.")),
    ],
)
def test_a_false_refusal_is_seen(family, number, error, monkeypatch):
    monkeypatch.setattr(ps, "steady_state", Mock(side_effect=error))
    assert differential.run(number, family).failed


def test_exact_stationary_rates_are_the_closed_forms():
    equation = Equation(ATOM)
    intensity, second = equation.stationary(equation.generator(2, 3), 2)[1]
    denominator = mp.mpf(1 + 4 * 3**2 + 2 * 2**2)
    assert abs(intensity - 2**2 / denominator) < 1e-80
    assert abs(second / intensity + 2 * 2**2 * (3 - 4 * 3**2) / denominator**2) < 1e-80


@pytest.mark.parametrize("secular", [False, True])
def test_exact_bath_obeys_detailed_balance(secular):
    flip = np.array([[0.3, 1j, 0], [-1j, 0, 0], [0, 0, 0]]) * (np.ones((3, 3)) if secular else 1 - np.eye(3))
    model = ATOM._replace(ground=[0.0, 2.0], dipole=np.ones((1, 2)), counted=np.ones((1, 2), bool))
    equation = Equation(model._replace(baths=[Bath(flip, 0.1, 3, 4.0, secular)]))
    state = equation.stationary(equation.generator(0, 0))[0].reshape(3, 3)
    assert abs(state[1, 1] / state[0, 0] - mp.exp(-0.5)) < 1e-80


def test_exact_series_is_mpmaths_exponential_of_the_block_matrix():
    equation = Equation(ATOM)
    generator, counter, start = equation.generator(2, 3), equation.counter, np.eye(1, 4)[0]
    blocks = np.kron(np.eye(3, dtype=int), generator) + np.kron(np.eye(3, k=-1, dtype=int), counter)
    expected = mp.expm(mp.matrix(blocks.tolist()) * 5)[:, 0]
    found = evolved(generator, counter, start, 40.0, [3], order=2).ravel()
    assert mp.norm(mp.matrix(found.tolist()) - expected) < 1e-45


def test_exact_filter_narrows_a_lorentzian_line():
    """A pumped atom emits one line, of the width gamma + pump = 4."""
    equation = Equation(ATOM, Filter(center=0, width=2, quanta=2))
    state, (intensity,) = equation.stationary(equation.generator(0, 0, pump=3), 1)
    assert abs(intensity - mp.mpf(3) / 4 * 2 / (2 + 4)) < 1e-80
    g2 = equation.trace @ equation.counter @ equation.counter @ state / intensity**2
    assert abs(g2 - mp.mpf(2 * 4) / (4 + 3 * 2)) < 1e-80


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (Pulse([1, 3]), lambda: 2),
        (Pulse([0, 0.25], period=2), lambda: 2.5),
        (Pulse.sampled([0, 1, 4], [0, 1j, 0]), lambda: 2),
        (Pulse.gaussian(1, 9), lambda: mp.sqrt(2 * mp.pi) * mp.erf(9 / mp.sqrt(2))),
    ],
)
def test_exact_pulses_obey_the_area_theorem(pulse, area):
    driven = Driven(Equation(ATOM._replace(gamma=0)), pulse, rabi=1, detuning=0, pump=0, order=0, s=1)
    assert abs(driven.evolved(np.eye(1, 4)[0], [20])[0, 0, 3] - mp.sin(area() / 2) ** 2) < 1e-14


def test_cases_span_the_promised_range():
    cases = [Case(number) for number in range(100)]
    assert {case.emitter.size for case in cases} == {2, 3, 4, 5}
    assert {bath.secular for case in cases for bath in case.emitter.baths} == {False, True}
    assert {case.emitter.emission for case in cases} == {"secular", "collective"}
    spreads = np.log10([case.rabi / case.emitter.gamma for case in cases])
    assert spreads.min() < -13 < 13 < spreads.max()
