"""Warnings about measured data, which point at the user's own line."""

import sys
from pathlib import Path

from .._runtime import withholding

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str) -> None:
    """Give a `UserWarning` from the first caller outside the library, unless warnings are withheld."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    withholding.warn(message, stacklevel=level)
