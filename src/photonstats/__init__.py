"""Photon counting statistics of single molecules and few-level quantum emitters."""

from ._errors import ConvergenceError, NonUniqueSteadyStateError, TooLargeError, ValidityWarning
from ._version import __version__

__all__ = ["ConvergenceError", "NonUniqueSteadyStateError", "TooLargeError", "ValidityWarning", "__version__"]
