"""The ``photonstats`` command. docs/model-files.md describes it and the files that it reads."""

from ._command import main

__all__ = ["main"]
