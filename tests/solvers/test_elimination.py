"""Gaussian elimination in pairs of doubles, against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from fractional import distance, exact, random_pairs, value_of

from photonstats._numerics.linear.elimination import eliminate, substitute


def as_pairs(fractions):
    high = fractions.astype(float)
    return np.stack([high, (fractions - exact(high)).astype(float)])


def factorised(matrix, stops, floor=0.0):
    """The factors, both permutations, and the number of pivots found."""
    factors, done = matrix.copy(), 0
    rows, columns = np.arange(stops[-1], dtype=np.intc), np.arange(stops[-1], dtype=np.intc)
    for stop in stops:
        done = eliminate(factors, rows, columns, done, stop, floor)
    return factors, rows, columns, done


def solved(matrix, right_side, stops):
    factors, rows, columns, _ = factorised(matrix, stops)
    x = np.ascontiguousarray(right_side[:, rows])
    substitute(factors, x)
    return x[:, columns.argsort()]


@pytest.mark.parametrize("stops", [[1], [2], [19], [3, 4, 19]], ids=str)
def test_a_random_system_in_one_go_or_in_parts(stops):
    random, size = np.random.default_rng(0), stops[-1]
    matrix, x = random_pairs(random, size, size), value_of(random_pairs(random, size))
    assert distance(solved(matrix, as_pairs(value_of(matrix) @ x), stops), x) < 1e-28


def test_a_hilbert_matrix_that_is_singular_in_doubles():
    hilbert = np.array([[Fraction(1, 1 + i + j) for i in range(14)] for j in range(14)])
    assert distance(solved(as_pairs(hilbert), as_pairs(hilbert.sum(axis=1)), [14]), 1) < 1e-12


def test_zeros_on_the_diagonal():
    matrix, x = exact(np.eye(5)[[1, 2, 3, 4, 0]] * [1, 2, 4, 8, 16]), exact(np.arange(5.0))
    assert distance(solved(as_pairs(matrix), as_pairs(matrix @ x), [5]), x) == 0


@pytest.mark.parametrize(("nudge", "rank"), [(0, 4), (Fraction(1, 10**22), 5)])
def test_a_singular_matrix_is_told_from_a_nearly_singular_one(nudge, rank):
    random = np.random.default_rng(0)
    matrix = value_of(random_pairs(random, 6, 4)) @ value_of(random_pairs(random, 4, 6))
    matrix[0, 0] += nudge
    assert factorised(as_pairs(matrix), [6], floor=1e-26)[3] == rank
