"""A quick run of the differential test, and checks that its exact side deserves the name."""

import numpy as np
import pytest
from mpmath import mp
from trust import differential
from trust.exact import Bath, Equation, Model, evolved
from trust.questions import QUESTIONS, Case

import photonstats as ps

ROUNDS = 5
ATOM = Model(ground=[0.0], excited=[0.0], dipole=np.ones((1, 1)), gamma=1.0, counted=np.ones((1, 1), bool))


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workprec(300):
        yield


@pytest.mark.parametrize("turn", range(len(QUESTIONS)), ids=[each.__name__ for each in QUESTIONS])
def test_random_emitters_agree_with_mpmath(turn):
    outcomes = [differential.run(number) for number in range(turn, ROUNDS * len(QUESTIONS), len(QUESTIONS))]
    assert [each for each in outcomes if not each.error <= differential.TOLERANCE] == []
    assert sum(bool(each.refusal) for each in outcomes) <= 1


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(278, id="a nearly dark state, fed by any rounding of gamma times an overlap"),
        pytest.param(590, id="a Q of 1e-20 in a short sweep"),
        pytest.param(614, id="a faint line beside a non-secular bath"),
        pytest.param(1261, id="a collective decay beside a pump that is 1e13 times slower"),
        pytest.param(1668, id="an exactly dark state"),
        pytest.param(1681, id="a non-secular bath that is 1e12 times faster than the splittings"),
        pytest.param(1971, id="a strongly driven lambda system in a finite window"),
        pytest.param(2505, id="a second moment that is zero, beside another stationary state"),
        pytest.param(3563, id="the far tail of a waiting time"),
        pytest.param(708, id="a third cumulant that cancels"),
    ],
)
def test_hard_cases_are_right_or_refused(number):
    outcome = differential.run(number)
    assert outcome.error <= differential.TOLERANCE


def test_a_small_error_is_seen_and_reported(monkeypatch):
    right = ps.steady_state
    monkeypatch.setattr(
        ps,
        "steady_state",
        lambda emitter, laser, *rest, **options: right(
            emitter, ps.Laser(laser.rabi * (1 + 1e-8), laser.detuning), *rest, **options
        ),
    )
    outcomes = [differential.run(number * len(QUESTIONS)) for number in range(1, 5)]
    silent = sum(outcome.silently_wrong for outcome in outcomes)
    assert silent >= 2
    assert f"{silent} silent" in differential.report(outcomes)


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


def test_cases_span_the_promised_range():
    cases = [Case(number) for number in range(100)]
    assert {case.emitter.size for case in cases} == {2, 3, 4, 5}
    assert {bath.secular for case in cases for bath in case.emitter.baths} == {False, True}
    assert {case.emitter.emission for case in cases} == {"secular", "collective"}
    spreads = np.log10([case.rabi / case.emitter.gamma for case in cases])
    assert spreads.min() < -13 < 13 < spreads.max()
