"""What a fit's `setup` returns for one data set: the emitter, the laser and the detectors."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..._checks import described, refusal
from ...measured import Measurement
from ...physics import Detector, Emitter, MasterEquation
from ..record.detectors import by_channel, listed


class Arrangement(NamedTuple):
    """The `laser` and the `detectors` are in any form that the questions take."""

    emitter: Emitter | MasterEquation
    laser: Any = None
    detectors: Any = None

    def all_detectors(self) -> list[Detector]:
        return listed(
            list(self.detectors.values()) if isinstance(self.detectors, Mapping) else self.detectors
        )

    def with_each_detector(self, change: Callable[[Detector], Detector]) -> "Arrangement":
        """The same arrangement with every detector changed. They keep their channels."""
        detectors = [change(each) for each in self.all_detectors()]
        if isinstance(self.detectors, Mapping):
            return self._replace(detectors=dict(zip(self.detectors, detectors, strict=True)))
        return self._replace(detectors=detectors[0] if isinstance(self.detectors, Detector) else detectors)

    def detectors_of(self, seen: Measurement) -> list[Detector]:
        """The detectors of the curve's channels. A lone detector stands for each of them."""
        given = self.detectors
        if seen.channels is None or given is None or isinstance(given, Detector):
            return self.all_detectors()
        found = by_channel(given, sorted(set(seen.channels)))
        return [found[channel] for channel in dict.fromkeys(seen.channels)]


class Unfittable(ValueError):
    """A mistake in `setup` that no other values of the parameters can mend."""


def one_for_each(returned: Any, data_sets: int) -> list[Arrangement]:
    """The checked value of `setup`. A single arrangement serves all data sets."""
    several = isinstance(returned, list | tuple) and not _is_arrangement(returned)
    items = list(returned) if several else [returned] * data_sets
    if not all(map(_is_arrangement, items)):
        requirement = "return (emitter, laser, detectors)"
        remedy = "for a list of data sets, return a list of them"
        raise TypeError(refusal("setup", requirement, described(returned), remedy))
    if len(items) != data_sets:
        requirement = f"return a model for each of the {data_sets} data sets"
        raise TypeError(refusal("setup", requirement, described(returned), "list them in the same order"))
    return [Arrangement(*each) if isinstance(each, tuple | list) else Arrangement(each) for each in items]


def _is_arrangement(returned: Any) -> bool:
    listing = isinstance(returned, tuple | list) and 1 <= len(returned) <= len(Arrangement._fields)
    return isinstance(returned[0] if listing else returned, Emitter | MasterEquation)
