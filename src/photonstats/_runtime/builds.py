"""The choice among the builds of the Cython kernels, made once when the package is imported.

A module with fast kernels is compiled several times: plainly, and for each wider instruction set into a
folder beside it. Every compiler can do that, whereas copies within one module need GCC or clang, and glibc.
"""

import os
from collections.abc import MutableSequence
from functools import cache

from .processor import instruction_sets

VARIABLE = "PHOTONSTATS_KERNELS"


@cache
def chosen_build() -> str:
    """The widest that the processor can run, unless the environment names another."""
    possible, named = instruction_sets(), os.environ.get(VARIABLE, "").strip()
    if named and named not in possible:
        raise ImportError(
            f"{VARIABLE} must be one of {', '.join(possible)} on this processor, but is {named!r}; "
            "correct or unset it."
        )
    return named or possible[-1]


def prefer_fast_kernels(package_path: MutableSequence[str]) -> None:
    """Let a package look for its modules in the folder of the chosen build first."""
    if os.path.isdir(folder := os.path.join(package_path[0], f"_{chosen_build()}")):
        package_path.insert(0, folder)
