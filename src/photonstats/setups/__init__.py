"""Ready-made setups for `fit`, which guess their own starts from the data."""

from ._antibunching import antibunching
from ._lifetimes import lifetimes
from ._switching import switching

__all__ = ["antibunching", "lifetimes", "switching"]
