"""Input in any reasonable form gives the answer that plain doubles give, and is left as it was."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from trust.calls import CALLS, SWEEPING, TIMES, arguments, assert_same, computed, taking

import photonstats as ps

ARRAYS = (*TIMES, "frequencies", "s", "bias")


def read_only(values):
    return np.broadcast_to(np.array(values, float), np.shape(values))


FORMS = {
    "list": lambda values: np.array(values).tolist(),
    "int8": lambda values: np.array(values, np.int8),
    "uint64": lambda values: np.array(values, np.uint64),
    "float32": lambda values: np.array(values, np.float32),
    "big-endian": lambda values: np.array(values, ">f8"),
    "read-only": read_only,
    "strided": lambda values: np.array(values, float)[::-1].repeat(2, axis=0)[::-2],
    "fortran": lambda values: np.asfortranarray(values, float),
    "object": lambda values: np.array(values, object),
}


@pytest.mark.parametrize(("call", "name"), arguments(*ARRAYS), ids=str)
def test_forms_of_an_axis(call, name):
    values = [[1, 2], [4, 3]]
    expected = call(**{name: np.array(values, float)})
    for form in FORMS.values():
        given = form(values)
        assert_same(call(**{name: given}), expected)
        assert_array_equal(given, values)


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_forms_of_an_emitter_and_a_laser(call):
    def answer(form):
        bath = ps.Bath.ohmic(form([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), 1, kT=2, secular=True)
        jump = form([[0, 0, 1], [0, 0, 0], [0, 0, 0]])
        emitter = ps.Emitter(form([0, 100]), form([1]), form([[12, 1]]), 3, baths=[bath], jumps=[jump])
        return call(emitter=emitter, laser=ps.Laser(form([1]), form([100])))

    expected = answer(lambda values: np.array(values, float))
    for form in FORMS.values():
        assert_same(answer(form), expected)


@pytest.mark.parametrize("call", taking("initial"), ids=str)
def test_forms_of_a_state(call):
    expected = call(initial="ground")
    for form in *FORMS.values(), sparse.csr_array:
        assert_same(call(initial=form([[1, 0], [0, 0]])), expected)
        assert_same(call(initial=form([[1], [0]])), expected)
    assert_same(call(initial=[1j, 0]), expected)


@pytest.mark.parametrize(("call", "name"), arguments(*ARRAYS), ids=str)
def test_unsorted_and_repeated_values(call, name):
    values = [3, 0, 1, 3, 0.5]
    together = computed(call(**{name: values}))
    if call.function is ps.two_time:
        # A single time gives the map's diagonal.
        together["values"] = together["values"].diagonal()
    for place, value in enumerate(values):
        for field, alone in computed(call(**{name: value})).items():
            if field != "elastic":
                found = together[field].take(place, axis=-1 if name == "s" else 0)
                found = found[: len(alone)] if field == "probabilities" else found
                assert_allclose(found, alone, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("call", SWEEPING, ids=str)
def test_a_sweep_is_its_points(call):
    rabi, detuning = np.array([[2], [-1]]), np.array([1, -3, 1])
    options = {"max_count": 5} if "max_count" in call.takes else {}
    together = computed(call(laser=ps.Laser(rabi, detuning), **options))
    for row, column in np.ndindex(2, 3):
        for field, alone in computed(call(laser=ps.Laser(rabi[row, 0], detuning[column]), **options)).items():
            assert_allclose(together[field][row, column], alone, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("call", SWEEPING, ids=str)
@pytest.mark.parametrize("shape", [(0,), (3, 0)], ids=str)
@pytest.mark.parametrize("emitter", ["two_level", "tls"])
def test_empty_sweeps(call, shape, emitter):
    glass = {"asymmetry": 1, "tunneling": 1, "coupling": 1, "phonon_coupling": 0.01, "kT": 1}
    emitter = getattr(ps.models, emitter)(gamma=1, **glass if emitter == "tls" else {})
    given = {"emitter": emitter} | ({"max_count": 5} if "max_count" in call.takes else {})
    single = computed(call(**given))
    for laser in ps.Laser(1, np.zeros(shape)), ps.Laser(np.zeros(shape)):
        for field, values in computed(call(laser=laser, **given)).items():
            assert values.shape == shape + single[field].shape


@pytest.mark.parametrize(("call", "name"), arguments(*ARRAYS), ids=str)
def test_empty_axes(call, name):
    for field, values in computed(call(**{name: []})).items():
        assert values.size == (field == "elastic")


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_zero_temperature_is_the_limit_of_cold(call):
    def glass(kT):
        return ps.models.tls(gamma=1, asymmetry=3, tunneling=4, coupling=2, phonon_coupling=1e-3, kT=kT)

    assert_same(call(emitter=glass(0)), call(emitter=glass(1e-2)))


def test_where_nothing_is_counted_q_is_zero():
    atom = ps.models.two_level(gamma=1)
    for laser, detector in (ps.Laser(0), None), (ps.Laser(1), ps.Detector(efficiency=0)):
        assert ps.steady_state(atom, laser, detector).mandel_q == 0
        assert ps.moments(atom, laser, 5, detector).mandel_q == 0
        assert_array_equal(ps.distribution(atom, laser, 5, detector, max_count=1).probabilities, [1, 0])
    assert ps.moments(atom, ps.Laser(1), 0).mandel_q == 0
    assert_array_equal(ps.emission_lines(atom, ps.Laser(0)).mandel_q, [0])
