import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from strategies import detunings, emitters, rabis, random_emitter, random_state, seeds, times

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


def defective_atom(time, s):
    """At rabi = gamma / 2 from the ground state, every third event of a Poisson stream is a count."""
    roots = np.multiply.outer(np.asarray(s, complex) ** (1 / 3), np.exp(2j * np.pi * np.arange(3) / 3))
    return ((1 + 1 / roots + 1 / roots**2) * np.exp(np.multiply.outer(time, roots - 1) / 2)).mean(axis=-1)


@given(emitters(), rabis, detunings, times, st.complex_numbers(max_magnitude=2), seeds)
def test_agrees_with_the_matrix_exponential(emitter, rabi, detuning, time, s, seed):
    state = random_state(seed, emitter.size)
    found = ps.generating_function(emitter, ps.Laser(rabi, detuning), time, s, initial=state).values
    generator = plain.liouvillian(emitter, rabi, detuning)
    expected = plain.generating_function(generator, plain.counting(emitter), state, time, s)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("s", [0.2, -1, 30, 1j, -4 + 3j, np.exp(0.01j)])
def test_closed_form_from_tiny_to_huge_values(s):
    time = np.array([0, 0.5, 20, 500])
    found = ps.generating_function(ATOM, ps.Laser(0.5), time, s, initial="ground").values
    assert_allclose(found, defective_atom(time, s), rtol=1e-9)


def test_close_to_one_in_a_long_window():
    found = ps.generating_function(ATOM, ps.Laser(1), 3e14, [1 + 1e-14j, 1 - 2.0**-47]).values
    assert_allclose(found, np.exp(1e14 * np.array([1e-14j, -(2.0**-47)])), rtol=1e-9)


def test_detector():
    emitter, detector = random_emitter(4), ps.Detector(transitions=[(1, 0)], efficiency=0.6)
    generator, counted = plain.liouvillian(emitter, 2, 1), plain.counting(emitter, [(1, 0)], 0.6)
    expected = plain.generating_function(generator, counted, plain.stationary_state(generator), 7, 0.5j)
    assert_allclose(
        ps.generating_function(emitter, ps.Laser(2, 1), 7, 0.5j, detector).values, expected, rtol=1e-9
    )


@pytest.mark.parametrize("s", [2, [], [0.5, 2], [0.5 + 0j], [[1j, 2], [3, -1j]]], ids=str)
@pytest.mark.parametrize("time", [1.0, [3, 1, 3]], ids=str)
@pytest.mark.parametrize("rabi", [0.5, [0.5, -0.5]], ids=str)
def test_shapes_and_types(rabi, time, s):
    values = ps.generating_function(ATOM, ps.Laser(rabi), time, s, initial="ground").values
    assert np.shape(values) == np.shape(rabi) + np.shape(time) + np.shape(s)
    assert np.iscomplexobj(values) == np.iscomplexobj(s)
    assert_allclose(values, np.broadcast_to(defective_atom(time, s), np.shape(values)), rtol=1e-9)


def test_overflow_is_an_error():
    with pytest.raises(ps.ConvergenceError, match="overflows"):
        ps.generating_function(ATOM, ps.Laser(1), 1e5, 2)
