"""Hold BLAS to few threads while the library's own threads, or other processes, need the cores.

The OpenBLAS of NumPy's and SciPy's wheels has one count for the whole process. MKL and OpenMP builds have
one for each thread, so every thread that computes must hold its own. Apple's Accelerate has none to set.
"""

import os
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController


class _Libraries(NamedTuple):
    by_process: list[Any]
    by_thread: list[Any]


@cache
def _libraries() -> _Libraries:
    found = _Libraries([], [])
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        by_thread = library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
        if library.num_threads:
            (found.by_thread if by_thread else found.by_process).append(library)
    return found


def _set(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 on, one thread controls OpenBLAS and the limits of the others are ignored.
    # Here any worker may be the last one out, so the control is taken for this one call and then given up.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=False)


def set_threads(counts: Sequence[int]) -> None:
    """Set the count of each library for good."""
    for library, count in zip(_libraries().by_process + _libraries().by_thread, counts, strict=True):
        _set(library, count)


class _ProcessLimit:
    """The lowest limit of any caller applies, and the last caller out restores the counts."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limits: list[int] = []
        self._allowed: list[int] = []
        self._applied: list[int] = []

    def allowed(self) -> list[int]:
        """The counts as the user left them."""
        with self._lock:
            return self._allowed if self._limits else [each.num_threads for each in _libraries().by_process]

    def add(self, limit: int) -> None:
        with self._lock:
            if not self._limits:
                self._allowed = self._applied = [each.num_threads for each in _libraries().by_process]
            self._limits.append(limit)
            self._apply()

    def remove(self, limit: int) -> None:
        with self._lock:
            if limit in self._limits:
                self._limits.remove(limit)
            self._apply()

    def forget_callers(self) -> None:
        """The callers of a parent process do not exist in its child."""
        self._lock = threading.Lock()
        if self._limits or self._applied != self._allowed:
            self._limits, self._applied = [], []
            self._apply()

    def _apply(self) -> None:
        counts = [min([allowed, *self._limits]) for allowed in self._allowed]
        if counts != self._applied:
            for library, count in zip(_libraries().by_process, counts, strict=True):
                _set(library, count)
            self._applied = counts


_process = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.forget_callers)


def allowed_threads() -> list[int]:
    """How many threads each BLAS that can be seen may use, apart from the library's own limits."""
    return _process.allowed() + [library.num_threads for library in _libraries().by_thread]


class held_to:
    """A context in which BLAS uses at most `limit` threads, for this thread or for the whole process."""

    def __init__(self, limit: int) -> None:
        self._limit = limit

    def __enter__(self) -> None:
        self._lowered = [
            (each, count) for each in _libraries().by_thread if (count := each.num_threads) > self._limit
        ]
        for library, _ in self._lowered:
            _set(library, self._limit)
        _process.add(self._limit)

    def __exit__(self, *_: object) -> None:
        _process.remove(self._limit)
        for library, count in self._lowered:
            _set(library, count)
