"""The one or two detectors of a coincidence measurement, and the order in which they count."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Integers
from .._checks import described, refusal
from .._solvers.transient.correlations.coincidences import Side
from .._solvers.transient.correlations.response import Bins, InstrumentResponse
from ..physics import Detector


def one_or_two(detector: Detector | Sequence[Detector] | None) -> list[Detector | None]:
    """The user's `detector` argument as a list."""
    if not isinstance(detector, tuple | list):
        return [detector]  # type: ignore[list-item]
    if len(detector) != 2:
        raise ValueError(
            refusal("detector", "be one Detector or two", described(detector), "pass (first, second)")
        )
    return list(detector)


def sides_of(bins: Bins, response: InstrumentResponse, detectors: int) -> tuple[list[Side], Integers]:
    """The positive and negative true delays that the bins see, and the bin to which each of those adds."""
    earliest, latest = response.arguments(bins)
    # A sharp delay of zero is the limit from above.
    (forward,), (backward,) = (latest >= 0).nonzero(), (earliest < 0).nonzero()

    def seen(places: Integers, signs: Floats | int) -> Bins:
        return Bins(signs * bins.centres[places], bins.widths[places])

    places = np.append(forward, backward)
    if detectors == 1:
        # With one detector, both signs of the delay share one propagation.
        return [Side(0, 0, seen(places, np.repeat([1, -1], [len(forward), len(backward)])), response)], places
    sides = Side(0, 1, seen(forward, 1), response), Side(1, 0, seen(backward, -1), response.mirrored())
    return [side for side in sides if len(side.bins.centres)], places
