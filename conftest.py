"""Settings shared by the tests and the docstring examples."""

import numpy as np
import pytest
from hypothesis import settings

import photonstats as ps

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(np=np, ps=ps)
