"""Where released pickles look for classes that have since moved to another module."""

import sys
from importlib import import_module

# A pickle names each class by its module. On the left is that name in a release, and on the right today's.
_MODULES = {
    "inference._result": "inference.fitting.result",
    "inference.fit": "inference.fitting.fit",
    "inference.log_likelihood": "inference.record.log_likelihood",
    "inference.simulate": "inference.record.simulate",
    "statistics._loading": "_results.loading",
    "statistics._result": "_results.result",
    "statistics.dataset": "_results.dataset",
    "statistics.scan": "_scan.scan",
}


def keep_released_modules() -> None:
    """Let each old name be imported, as the module that has taken its place."""
    for old, new in _MODULES.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
