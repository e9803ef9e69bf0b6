"""How the numba kernels are compiled."""

from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])

_NOTICE = "photonstats: numba is compiling the kernels for this kind of call. That takes some seconds, {}."
_KEPT = "once: the result is kept on disk"
_NOT_KEPT = "in each process, since no cache folder is writable: set NUMBA_CACHE_DIR to one"

# numba has no public name for this option, so tests/test_builds.py watches for it to go.
WITHOUT_REFERENCE_COUNTS = {"_nrt": False}

# By kernel, what is to be said when it is compiled.
_notices: dict[object, str] = {}
# One call compiles many kernels in a row, and one notice serves until there is a pause this long.
_PAUSE_SECONDS = 30


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, and cache on disk if any folder is writable."""
    njit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        compiled, duration = njit(cache=True)(function), _KEPT
    except RuntimeError:
        compiled, duration = njit()(function), _NOT_KEPT
    _notices[compiled] = _NOTICE.format(duration)
    return cast(Function, compiled)


def borrowing(function: Function) -> Function:
    """A kernel that makes no array. It then counts no references, which can cost more than a small step."""
    return kernel(function, **WITHOUT_REFERENCE_COUNTS)


def inlined(function: Function) -> Function:
    """A borrowing kernel that becomes part of its callers."""
    return kernel(function, forceinline=True, **WITHOUT_REFERENCE_COUNTS)


class _Announcer(event.Listener):  # type: ignore[misc]
    """numba calls it for a function that it finds in no cache, be it ours or the user's."""

    busy_until = -inf

    def on_start(self, compilation: Any) -> None:
        if notice := _notices.get(compilation.data["dispatcher"]):
            if monotonic() > self.busy_until:
                announce(notice)
            self.busy_until = inf

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _notices:
            self.busy_until = monotonic() + _PAUSE_SECONDS


_announcer = _Announcer()
event.register("numba:compile", _announcer)
