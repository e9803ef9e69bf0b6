"""The bins of a histogram."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array, refusal
from .._solvers.transient.correlations.response import Bins
from .times import Times


def checked_bins(centres: Times, bin_width: ArrayLike, delay: float) -> Bins:
    """Flat, and moved back by the `delay` that the detectors add."""
    widths = real_array("bin_width", bin_width, minimum=0)
    try:
        widths = np.broadcast_to(widths, centres.shape)
    except ValueError:
        requirement, got = f"broadcast to the shape {centres.shape}", f"shape {widths.shape}"
        raise ValueError(
            refusal("bin_width", requirement, got, "pass one width, or one for each bin")
        ) from None
    return Bins(centres.given.ravel() - delay, widths.flatten())
