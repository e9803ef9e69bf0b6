"""The kernels for power series, against exact fractions and SciPy's exponential."""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from fractional import distance, exact, random_pairs, value_of
from numpy.testing import assert_allclose
from scipy import linalg

from photonstats._numerics.double_double.power_series import series_exp, series_log
from photonstats._numerics.double_double.sparse_matrix import widened
from photonstats._solvers.transient.methods.squaring_kernels import square_and_apply, taylor

BLOCKS, SIZE = 3, 4


def block_matrix(series):
    """Multiplication by a series of matrices, cut after its last block."""
    return sum(np.kron(np.eye(len(series), k=-power, dtype=int), block) for power, block in enumerate(series))


def test_logarithm_and_exponential_of_known_series():
    one_plus_z = widened(np.array([1.0, 1, *np.zeros(19)])[:, None])
    logarithm = [[0], *([Fraction((-1) ** (k + 1), k)] for k in range(1, 21))]
    assert distance(series_log(one_plus_z), logarithm) < 1e-31
    z = widened(np.eye(21)[:, 1:2])
    for sign in 1, -1:
        assert (
            distance(series_exp(z, float(sign)), [[Fraction(sign**k, factorial(k))] for k in range(21)])
            < 1e-31
        )


def test_logarithm_and_exponential_of_a_random_series():
    log = random_pairs(np.random.default_rng(0), 7, 1)
    log[:, 0] = 0
    shift = block_matrix(value_of(log)[:, :, None])
    expected = sum(np.linalg.matrix_power(shift, k) * Fraction(1, factorial(k)) for k in range(7))[:, :1]
    series = series_exp(log, 1.0)
    assert distance(series, expected) < 1e-30
    assert distance(series_log(series), value_of(log)) < 1e-30


@pytest.mark.parametrize(("extended", "tolerance"), [(True, 1e-30), (False, 1e-14)])
@pytest.mark.parametrize("density", [0.1, 1])
def test_taylor_polynomial(density, extended, tolerance):
    random, fractions = np.random.default_rng(0), np.array([1, 0.3, 0])
    a = random_pairs(random, BLOCKS, SIZE, SIZE) * (random.random((BLOCKS, SIZE, SIZE)) < density) / 4
    x = random_pairs(random, BLOCKS, SIZE, 3)
    matrix, term, expected = block_matrix(value_of(a)), value_of(x).reshape(-1, 3), 0
    for power in range(1, 6):
        term = matrix @ term * exact(fractions) / power
        expected = expected + term
    found = taylor(a, x, fractions, 5, (SIZE, False, extended))
    assert distance(found.reshape(2, -1, 3), expected) < tolerance


@pytest.mark.parametrize("extended", [True, False])
def test_two_blocks_as_a_complex_matrix(extended):
    random = np.random.default_rng(0)
    a, x = random.normal(size=(2, SIZE, SIZE)) / 4, random.normal(size=(2, SIZE, 1))
    real, imaginary = x + taylor(widened(a), widened(x), np.ones(1), 25, (SIZE, True, extended))[0]
    assert_allclose(real + 1j * imaginary, linalg.expm(a[0] + 1j * a[1]) @ (x[0] + 1j * x[1]), rtol=1e-13)


def raised(change, x, counts, stops, extended):
    """(1 + change)^count on each column of x, with no centring."""
    blocks, size, columns = x.shape[1:]
    state = change.copy(), np.ones(size), np.zeros((2, blocks, 1)), x.copy(), np.zeros((2, blocks, columns))
    for begin, end in zip([0, *stops], stops, strict=False):
        square_and_apply(*state, np.array(counts, float), begin, end, np.zeros(0), (size, False, extended))
    return state[3]


@pytest.mark.parametrize(("extended", "tolerance"), [(True, 1e-29), (False, 1e-13)])
@pytest.mark.parametrize("stops", [[4], [1, 3, 4]], ids=str)
def test_one_sequence_of_squarings_gives_every_power(stops, extended, tolerance):
    random, counts = np.random.default_rng(0), [0, 1, 6, 13]
    change, x = random_pairs(random, BLOCKS, SIZE, SIZE) / 16, random_pairs(random, BLOCKS, SIZE, 4)
    change[:, 0] -= widened(np.diag([0.5, 0, 0, 0]))
    step = np.eye(BLOCKS * SIZE, dtype=int) + block_matrix(value_of(change))
    expected = value_of(x).reshape(-1, 4)
    for power in range(max(counts)):
        expected = np.where(power < np.array(counts), step @ expected, expected)
    assert distance(raised(change, x, counts, stops, extended).reshape(2, -1, 4), expected) < tolerance


@pytest.mark.parametrize("extended", [True, False])
def test_neither_a_slow_change_nor_a_deep_decay_is_rounded_away(extended):
    change = widened(np.diag([-(2.0**-200), -(2.0**-192)])[None])
    found = raised(change, widened(np.ones((1, 2, 1))), [2.0**200], [201], extended)
    assert_allclose(found[0].ravel(), np.exp([-1, -256]), rtol=1e-12)
