"""Baths and their spectra."""

import math

import mpmath
import numpy as np
import pytest
import qutip

import photonstats as ps

FLIP = [[0, 1], [1, 0]]


@pytest.mark.parametrize("unit", [1e-24, 1, 1e15])
@pytest.mark.parametrize("exponent", [0, 0.5, 1, 3])
def test_power_law_follows_its_formula(unit, exponent):
    frequencies = np.array([-300, -2, -1e-12, 1e-12, 2, 300]) * unit
    bath = ps.Bath.power_law(FLIP, 0.7, exponent, 1.5 * unit, cutoff=40 * unit)
    with mpmath.workdps(40):
        expected = [
            float(0.7 * abs(w) ** exponent * (1 / mpmath.expm1(abs(w) / (1.5 * unit)) + (w > 0)))
            * math.exp(-abs(w) / (40 * unit))
            for w in map(mpmath.mpf, frequencies)
        ]
    np.testing.assert_allclose(bath._rates(frequencies), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("bath", "expected"),
    [
        (ps.Bath.ohmic(FLIP, 2, kT=3), [0, 6, 2e6]),
        (ps.Bath.ohmic(FLIP, 2, kT=0), [0, 0, 2e6]),
        (ps.Bath.ohmic(FLIP, 2, kT=1e-305), [0, 2e-305, 2e6]),
        (ps.Bath.power_law(FLIP, 2, 3, kT=3), [0, 0, 2e18]),
        (ps.Bath.power_law(FLIP, 0, 0.5, kT=3), [0, 0, 0]),
        (ps.Bath.flat(FLIP, 2), [2, 2, 2]),
        (ps.Bath.flat(FLIP, 2, kT=0), [0, 2, 2]),
        (ps.Bath.flat(FLIP, 2, kT=1e6, cutoff=1e6), [2 / math.e**2, 2, 2 / math.e]),
    ],
)
def test_limits_come_without_warnings(bath, expected):
    with np.errstate(all="raise"):
        rates = bath._rates(np.array([-1e6, 0, 1e6]))
    np.testing.assert_allclose(rates, expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        (lambda w: np.exp(w), [1, math.e, 1, 1 / math.e]),
        (math.exp, [1, math.e, 1, 1 / math.e]),
        (lambda w: w if w > 0 else 0, [0, 1, 0, 0]),
        (lambda w: np.max(np.abs(w)), [0, 1, 0, 1]),
        (lambda w: np.where(w == 0, 5, 1 / w**2), [5, 1, 5, 1]),
        (lambda w: 3, [3, 3, 3, 3]),
    ],
)
@pytest.mark.parametrize("count", [0, 1, 4])
def test_any_callable_is_a_spectrum(spectrum, expected, count):
    rates = ps.Bath(FLIP, spectrum)._rates(np.array([0.0, 1, 0, -1])[:count])
    np.testing.assert_allclose(rates, expected[:count], rtol=1e-15)


def test_the_convention_is_that_of_qutip():
    environment = qutip.OhmicEnvironment(T=0.8, alpha=0.3, wc=5, s=1)
    frequencies = np.array([-2, -0.5, 0.5, 2])
    ours = ps.Bath.ohmic(FLIP, 2 * 0.3, 0.8, cutoff=5)._rates(frequencies)
    np.testing.assert_allclose(ours, ps.Bath(FLIP, environment.power_spectrum)._rates(frequencies))


@pytest.mark.parametrize("spectrum", [lambda w: w, lambda w: np.sqrt(w), lambda w: 1 / (w + 1)])
def test_a_spectrum_that_is_no_rate_is_refused(spectrum):
    with pytest.raises(ValueError, match=r"spectrum must be finite and at least 0, but got S\(-1\)"):
        ps.Bath(FLIP, spectrum)._rates(np.array([1.0, -1.0]))


@pytest.mark.parametrize("value", [1j, None, "1", [1, 2, 3]])
def test_a_spectrum_must_return_a_real_number(value):
    with pytest.raises(TypeError, match="spectrum must return one real number"):
        ps.Bath(FLIP, lambda w: value)._rates(np.array([1.0]))


@pytest.mark.parametrize("unit", [1e-24, 1e15])
def test_the_operator_is_hermitian_up_to_rounding(unit):
    operator = ps.Bath.flat(unit * np.array([[1, 1j], [-1j + 1e-15, 0]]), 1).operator
    np.testing.assert_array_equal(operator, operator.conj().T)
    with pytest.raises(ValueError, match="operator must be Hermitian"):
        ps.Bath.flat(unit * np.array([[1, 1j], [-1j + 1e-9, 0]]), 1)


@pytest.mark.parametrize(
    ("make", "error", "name"),
    [
        (lambda: ps.Bath(FLIP, 1.0), TypeError, "spectrum"),
        (lambda: ps.Bath(FLIP, abs, secular="no"), TypeError, "secular"),
        (lambda: ps.Bath([[0, 1]], abs), ValueError, "operator"),
        (lambda: ps.Bath.flat(FLIP, -1), ValueError, "rate"),
        (lambda: ps.Bath.ohmic(FLIP, 1, -1), ValueError, "kT"),
        (lambda: ps.Bath.ohmic(FLIP, 1, 1, cutoff=0), ValueError, "cutoff"),
        (lambda: ps.Bath.power_law(FLIP, 1, -1, 1), ValueError, "exponent"),
    ],
)
def test_bad_arguments_are_named(make, error, name):
    with pytest.raises(error, match=f"^{name} must"):
        make()
