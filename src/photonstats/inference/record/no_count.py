"""These names are in `detectors`."""

from .detectors import changed, listed

__all__ = ["changed", "listed"]
