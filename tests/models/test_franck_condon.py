"""Overlaps of displaced oscillators, against their finite sum in long arithmetic."""

import math

import mpmath
import numpy as np
import pytest

from photonstats.models._franck_condon import franck_condon


def exact(m, n, huang_rhys):
    """<m| exp(-S/2) exp(x a^+) exp(-x a) |n>, with x^2 = S."""
    with mpmath.workdps(250):
        x, factorial = mpmath.sqrt(huang_rhys), math.factorial
        terms = (
            x ** (m - j) * (-x) ** (n - j) / (factorial(j) * factorial(m - j) * factorial(n - j))
            for j in range(min(m, n) + 1)
        )
        return float(mpmath.exp(-x * x / 2) * mpmath.sqrt(factorial(m) * factorial(n)) * mpmath.fsum(terms))


@pytest.mark.parametrize("levels", [100, 256])
@pytest.mark.parametrize("huang_rhys", [1e-10, 0.03, 1.9702, 20, 300, 1000])
def test_elements_large_and_small(levels, huang_rhys):
    overlaps = franck_condon(levels, huang_rhys)
    chosen = [0, 1, 7, levels // 3, levels // 2, levels - 3, levels - 1]
    for m in chosen:
        for n in chosen:
            expected = exact(m, n, huang_rhys)
            # Near a node an element is only as good as the oscillation that it is part of.
            oscillating = (
                abs(math.sqrt(m) - math.sqrt(n)) < math.sqrt(huang_rhys) < math.sqrt(m) + math.sqrt(n)
            )
            assert overlaps[m, n] == pytest.approx(expected, rel=3e-14, abs=2e-15 if oscillating else 1e-270)


def test_rows_that_fit_the_basis_are_orthonormal():
    rows = franck_condon(256, 20)[:80]
    np.testing.assert_allclose(rows @ rows.T, np.eye(80), rtol=0, atol=1e-14)


def test_no_displacement_gives_the_identity():
    np.testing.assert_array_equal(franck_condon(256, 0.0), np.eye(256))
