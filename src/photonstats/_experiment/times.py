"""The times or delays of a question."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array

# The times, their order and the distinct ones take about this much memory for each.
_BYTES_PER_TIME = 64


class Times:
    """Times as the user gave them, and the ascending, distinct ones that are computed."""

    def __init__(self, name: str, times: ArrayLike, *, minimum: float | None = 0.0) -> None:
        self.given = real_array(name, times, minimum=minimum, working_bytes=_BYTES_PER_TIME)
        self.distinct, self.places = self.given.ravel(), np.arange(self.given.size)
        if self.given.size > 1 and not (self.distinct[1:] > self.distinct[:-1]).all():
            self.distinct, self.places = np.unique(self.distinct, return_inverse=True)
        self.shape, self.size = self.given.shape, self.given.size
