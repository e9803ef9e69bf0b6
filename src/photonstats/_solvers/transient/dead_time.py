"""The old name of `detected.detected_rates`."""

from typing import cast

from ..._arrays import Floats
from ...physics.detector_states import DetectorStates
from .detected import behind, detected_rates
from .tilted_generator import TiltedGenerator


def dead_time_rates(tilted: TiltedGenerator, order: int, weights: tuple[float, ...]) -> Floats:
    return detected_rates(behind(tilted, cast(DetectorStates, tilted.dead_time)), order, weights)
