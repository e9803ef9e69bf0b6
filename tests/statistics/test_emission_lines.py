import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import complex_normal, detunings, emitters, rabis, random_emitter

import photonstats as ps


def assert_lines(emitter, rabi, detuning, lines, every=1):
    """`lines` lists the transitions of each line. One in `every` points of a sweep is compared."""
    result = ps.emission_lines(emitter, ps.Laser(rabi, detuning))
    frequencies = [emitter.excited[m] - emitter.ground[n] for (m, n), *_ in lines]
    assert_allclose(result.frequency, frequencies, atol=1e-13)
    assert (
        result.intensity.shape == result.mandel_q.shape == (*np.broadcast(rabi, detuning).shape, len(lines))
    )
    rabi, detuning = (values.ravel()[::every] for values in np.broadcast_arrays(rabi, detuning))
    for index, transitions in enumerate(lines):
        first, second = plain.stationary_rates(emitter, rabi, detuning, 2, transitions).T
        assert_allclose(result.intensity[..., index].ravel()[::every], first, rtol=1e-9)
        assert_allclose(result.mandel_q[..., index].ravel()[::every], second / first, rtol=1e-9)


def separate_lines(emitter):
    pairs = sorted(
        np.ndindex(emitter.dipole.shape), key=lambda p: emitter.excited[p[0]] - emitter.ground[p[1]]
    )
    return [[pair] for pair in pairs]


@given(emitters(emission=st.just("secular"), largest=2), rabis, detunings)
def test_agrees_with_a_plain_solve_for_each_line(emitter, rabi, detuning):
    assert_lines(emitter, rabi, detuning, separate_lines(emitter))


@pytest.mark.parametrize(
    ("rabi", "detuning", "every"),
    [
        (1, np.linspace(-4, 4, 30), 1),
        (1, np.linspace(-4, 4, 3000), 97),
        (np.linspace(0.1, 4, 1000), 0.5, 41),
        ([[1], [2], [3]], np.linspace(-4, 4, 50), 7),
        (1, [], 1),
    ],
    ids=["poles", "panels", "drive", "grid", "empty"],
)
def test_sweeps(rabi, detuning, every):
    emitter = random_emitter(7, dark=1)
    assert_lines(emitter, rabi, detuning, separate_lines(emitter), every)


@pytest.mark.parametrize("emission", ["secular", "collective"])
def test_degenerate_transitions_are_one_line_in_spite_of_rounding(emission):
    ladder = 100.1 * np.arange(1, 4)
    assert len(set(np.subtract.outer(ladder, ladder).ravel())) > 5
    dipole = complex_normal(np.random.default_rng(0), 3, 3)
    emitter = ps.Emitter(ladder, ladder, dipole, 1, emission=emission)
    lines = [[(m, m - quanta) for m in range(3) if 0 <= m - quanta < 3] for quanta in range(-2, 3)]
    assert_lines(emitter, 1, 0.5, lines)


def test_forbidden_transitions_are_left_out():
    emitter = ps.Emitter([0, 3], [0, 1], [[1, 0], [0.6, 0.8]], 1)
    assert_lines(emitter, 1, 0.5, [[(1, 1)], [(0, 0)], [(1, 0)]])


def test_lines_are_dark_with_the_laser_off():
    result = ps.emission_lines(random_emitter(0), ps.Laser(0))
    assert_array_equal([result.intensity, result.mandel_q], np.zeros((2, 4)))


def test_overlapping_lines_of_one_dipole_operator_get_a_warning():
    with pytest.warns(ps.ValidityWarning, match="counted apart"):
        ps.emission_lines(random_emitter(0, emission="collective"), ps.Laser(1))
