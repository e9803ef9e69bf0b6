"""Pairs of doubles as exact fractions, for the tests of the kernels."""

from fractions import Fraction

import numpy as np

_as_fractions = np.frompyfunc(Fraction, 1, 1)


def exact(doubles):
    return _as_fractions(doubles)


def value_of(pairs):
    """High word plus low word. The words lie along the first axis."""
    return exact(pairs).sum(axis=0)


def random_pairs(random, *shape):
    """Of order 1, with all 32 digits in use."""
    high = random.normal(size=shape)
    return np.stack([high, high * random.uniform(-1, 1, shape) * 2.0**-54])


def distance(pairs, expected):
    return float(abs(value_of(pairs) - expected).max())
