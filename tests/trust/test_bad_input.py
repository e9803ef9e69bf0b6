"""Every question refuses bad input by name, before any kernel runs."""

import sys

import numpy as np
import pytest
from trust.calls import CALLS, TIMES, arguments, taking

import photonstats as ps

ARRAYS = (*TIMES, "frequencies", "s", "bias")
EQUATION = ps.MasterEquation([[0, 1], [1, 0]], counted=[[[0, 1], [0, 0]]])
PULSE = ps.pulses.square(1)


def named(name):
    return [call for call in CALLS if call.function.__name__ in name.split()]


def assert_refused(error, name, call, /, **given):
    entered = set()
    sys.setprofile(lambda frame, *_: entered.add(frame.f_globals.get("__name__")))
    try:
        with pytest.raises(error, match=rf"\b{name}\b.* must .*, but .*|\b{name}\b.* must .*[;:] ") as caught:
            call(**given)
    finally:
        sys.setprofile(None)
    assert type(caught.value) is error
    assert call.function.__module__ in entered
    assert not any(str(module).startswith("photonstats._assembly.superoperator") for module in entered)


@pytest.mark.parametrize(("call", "name"), arguments(*ARRAYS, "low", "high", "bin_width"), ids=str)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 10**400], ids=["nan", "inf", "-inf", "1e400"])
def test_numbers_that_are_not_finite(call, name, bad):
    assert_refused(ValueError, name, call, **{name: [1, bad] if name in ARRAYS else bad})


@pytest.mark.parametrize(
    ("call", "name"), arguments(*ARRAYS, "low", "high", "bin_width", "order", "max_count"), ids=str
)
@pytest.mark.parametrize("bad", ["1", True, {1: 2}, [1, None], len], ids=repr)
def test_things_that_are_not_numbers(call, name, bad):
    assert_refused(TypeError, name, call, **{name: bad})


@pytest.mark.parametrize(("call", "name"), arguments(*TIMES, "frequencies", "low", "high"), ids=str)
def test_complex_numbers(call, name):
    assert_refused(TypeError, name, call, **{name: 1 + 1j})


@pytest.mark.parametrize(("call", "name"), arguments(*ARRAYS), ids=str)
@pytest.mark.parametrize("bad", [[[1], [1, 2]], np.ma.array([1, 2], mask=[0, 1])], ids=["ragged", "masked"])
def test_arrays_with_gaps(call, name, bad):
    assert_refused(ValueError, name, call, **{name: bad})


@pytest.mark.parametrize(
    ("call", "name"),
    [
        each
        for each in arguments(*TIMES, "bin_width")
        if each[0] not in named("g1 g2 decay_curve") or each[1] == "bin_width"
    ],
    ids=str,
)
def test_negative_times(call, name):
    assert_refused(ValueError, name, call, **{name: [1, -1e-300]})


@pytest.mark.parametrize(("call", "name"), arguments("order", "max_count"), ids=str)
@pytest.mark.parametrize(("bad", "error"), [(-1, ValueError), (2.5, TypeError), ([2], TypeError)], ids=str)
def test_counts_that_are_not_whole(call, name, bad, error):
    assert_refused(error, name, call, **{name: bad})


@pytest.mark.parametrize("call", taking("order"), ids=str)
def test_order_zero(call):
    assert_refused(ValueError, "order", call, order=0)


@pytest.mark.parametrize("high", [-2, -3])
def test_an_empty_range(high):
    assert_refused(ValueError, "high", *named("resonance_grid"), low=-2, high=high)


@pytest.mark.parametrize(("call", "name"), arguments("emitter", "laser", "detector", "detectors"), ids=str)
@pytest.mark.parametrize("bad", [1.0, "tls", np.eye(2), ps.Filter(0, 1), ps.Laser], ids=repr)
def test_objects_of_the_wrong_type(call, name, bad):
    assert_refused(TypeError, name, call, **{name: bad})


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_an_emitter_without_a_laser(call):
    assert_refused(TypeError, "laser", call, laser=None)


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_a_master_equation_with_a_laser(call):
    if call in named("emission_lines resonance_grid"):
        assert_refused(TypeError, "emitter", call, emitter=EQUATION)
    else:
        assert_refused(ValueError, "laser", call, emitter=EQUATION)


@pytest.mark.parametrize("call", taking("initial"), ids=str)
@pytest.mark.parametrize(
    "bad",
    [
        pytest.param("excited", id="an unknown name"),
        pytest.param(0, id="a level's number"),
        pytest.param([1, 0, 0], id="too many levels"),
        pytest.param([1, 1], id="not normalised"),
        pytest.param([0, 0], id="zero"),
        pytest.param([1, np.nan], id="nan"),
        pytest.param([1e300, 1e300], id="a norm that overflows"),
        pytest.param(np.eye(2), id="trace 2"),
        pytest.param([[0.5, 0.5], [0, 0.5]], id="not Hermitian"),
        pytest.param([[0.5, 0.6], [0.6, 0.5]], id="not positive"),
        pytest.param(np.diag([1.1, -0.1]), id="a negative population"),
    ],
)
def test_what_is_no_state(call, bad):
    assert_refused(ValueError, "initial", call, initial=bad)


@pytest.mark.parametrize("call", named("covariance density_matrix"), ids=str)
def test_an_unknown_initial_state_without_times(call):
    assert_refused(ValueError, "initial", call, times=None, initial="cold")


@pytest.mark.parametrize("call", taking("detector", "detectors"), ids=str)
@pytest.mark.parametrize("transition", [(1, 0), (0, 1), 0, (2**70, 0)], ids=str)
def test_an_unknown_transition(call, transition):
    assert_refused(ValueError, "transitions", call, **call.detecting(ps.Detector(transitions=[transition])))


@pytest.mark.parametrize("call", taking("detector", "detectors"), ids=str)
@pytest.mark.parametrize(
    ("name", "bad"), [("transitions", [1]), ("transitions", [(0, 0)]), ("window", (0, 1))], ids=str
)
def test_an_unknown_jump_of_a_master_equation(call, name, bad):
    detecting = call.detecting(ps.Detector(**{name: bad}))
    assert_refused(ValueError, name, call, emitter=EQUATION, laser=None, **detecting)


@pytest.mark.parametrize("call", named("steady_state moments g2 covariance"), ids=str)
def test_sweeps_that_do_not_broadcast(call):
    detecting = call.detecting(ps.Detector(filter=ps.Filter([0, 1, 2], 1)))
    assert_refused(ValueError, "laser", call, laser=ps.Laser([1, 2]), **detecting)


@pytest.mark.parametrize("call", named("distribution generating_function waiting_time"), ids=str)
def test_a_filter_where_none_can_be(call):
    assert_refused(ValueError, "filter", call, detector=ps.Detector(filter=ps.Filter(0, 1)))


@pytest.mark.parametrize(
    "call",
    [
        call
        for call in CALLS
        if "initial" not in call.takes and call.function not in {ps.source_quality, ps.emission_spectrum}
    ],
    ids=str,
)
def test_one_pulse_in_a_stationary_question(call):
    assert_refused(ValueError, "envelope", call, laser=ps.Laser(1, envelope=PULSE))


@pytest.mark.parametrize("call", named("source_quality waiting_time liouvillian resonance_grid"), ids=str)
def test_a_train_where_the_laser_must_be_constant(call):
    assert_refused(ValueError, "envelope", call, laser=ps.Laser(1, envelope=ps.pulses.train(PULSE, 5)))


def test_a_sweep_for_one_matrix():
    assert_refused(ValueError, "laser", *named("liouvillian"), laser=ps.Laser([1, 2]))


@pytest.mark.parametrize("call", taking("detectors"), ids=str)
@pytest.mark.parametrize("bad", [[], [ps.Detector(efficiency=0.6)] * 2], ids=["none", "too efficient"])
def test_impossible_sets_of_detectors(call, bad):
    assert_refused(ValueError, "detectors", call, detectors=bad)


@pytest.mark.parametrize("call", named("g2 waiting_time source_quality"), ids=str)
@pytest.mark.parametrize("given", [{"laser": ps.Laser([1, 0])}, {"detector": ps.Detector(efficiency=0)}])
def test_correlations_of_no_counts(call, given):
    with pytest.raises(ValueError, match="count rate is zero"):
        call(**given)


@pytest.mark.parametrize(
    "surroundings",
    [
        {"jumps": [[[0, 1], [1, 0]]]},
        {"jumps": [[[1, 1], [0, 0]]]},
        {"baths": [ps.Bath.flat([[0, 1], [1, 0]], 1)]},
    ],
    ids=["raises and lowers", "keeps and lowers", "bath across the gap"],
)
def test_operators_that_rotate_with_the_laser_never_reach_a_question(surroundings):
    (name,) = surroundings
    with pytest.raises(ValueError, match=rf"{name}\[0\]"):
        ps.Emitter([0], [0], [[1]], 1, **surroundings)
