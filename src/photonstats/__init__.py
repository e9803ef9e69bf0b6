"""Photon counting statistics of single molecules and few-level quantum emitters."""

from . import models, pulses, units
from ._errors import ConvergenceError, NonUniqueSteadyStateError, TooLargeError, ValidityWarning
from ._version import __version__
from .physics import Bath, Detector, Emitter, Filter, Laser, MasterEquation

__all__ = [
    "Bath",
    "ConvergenceError",
    "Detector",
    "Emitter",
    "Filter",
    "Laser",
    "MasterEquation",
    "NonUniqueSteadyStateError",
    "TooLargeError",
    "ValidityWarning",
    "__version__",
    "models",
    "pulses",
    "units",
]
