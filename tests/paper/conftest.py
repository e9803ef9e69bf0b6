import functools

import pytest

from photonstats.paper._data import COMPUTE


@pytest.fixture(scope="session")
def figure():
    """The curves of a figure, by its number, computed once."""
    compute = dict(COMPUTE)
    return functools.cache(lambda number: compute[number]())
