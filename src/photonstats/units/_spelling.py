"""The former name of `spelling`."""

from .spelling import *  # noqa: F403
