"""Work on several cores, without fighting BLAS for them, and stop promptly on Ctrl-C.

Threads are started for one call and end with it, so nothing is left to break in a forked child.
"""

import atexit
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from .blas import held_to
from .cores import cores
from .progress import progress

Item = TypeVar("Item")
Value = TypeVar("Value")

# Starting threads is not worth it below this many floating-point operations: a few milliseconds.
_WORTH_THREADS = 5e7
# One call into compiled code cannot be interrupted, so work that may hold one for long gets a thread.
_WORTH_INTERRUPTING = 5e9
# On less work than this BLAS starts no threads anyway.
_UNTHREADED_BLAS = 2e6
_POLL_SECONDS = 0.1

_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)
# The cores that each worker uses. An interrupted call does not wait for its own, which may be deep in LAPACK.
_unfinished: dict[threading.Event, int] = {}


class _StoppedError(Exception):
    """Unwinds a worker whose caller has gone."""


def checkpoint() -> None:
    """End this worker if its call was interrupted or has failed. Long loops call it."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise _StoppedError


def each(function: Callable[[Item], object], items: Iterable[Item], *, count: int, operations: float) -> None:
    """Call `function` on `count` items, which take about `operations` in all. The first error is raised."""
    if operations <= _UNTHREADED_BLAS:
        _in_turn(function, items)
    elif _stop.get() is not None or operations < (_WORTH_THREADS if count > 1 else _WORTH_INTERRUPTING):
        # BLAS's own threads gain little on work this small, and lose much if the cores are busy.
        with held_to(1):
            _in_turn(function, items)
    else:
        # Calls from the threads of a user's pool share the cores. A lone item leaves its share to BLAS.
        share = max(1, cores() - sum(_unfinished.copy().values()))
        workers = min(share, count)
        _in_threads(function, iter(items), workers, share if count == 1 else 1)


def _in_turn(function: Callable[[Item], object], items: Iterable[Item]) -> None:
    stop = _stop.get()
    for item in items:
        if stop is not None and stop.is_set():
            raise _StoppedError
        function(item)


def each_with_progress(function: Callable[[int], None], count: int, operations: float) -> None:
    """Call `function` on 0 .. count - 1, at `operations` each. A lone call keeps the cores and the bar."""
    if count == 1:
        function(0)
        return
    with progress(count, "sweeping") as advance:

        def step(index: int) -> None:
            function(index)
            advance()

        each(step, range(count), count=count, operations=operations * count)


def interruptibly(function: Callable[[], Value], *, operations: float) -> Value:
    """Call `function` so that Ctrl-C does not wait for it."""
    if operations <= _UNTHREADED_BLAS:
        return function()
    values: list[Value] = []
    each(lambda _: values.append(function()), [None], count=1, operations=operations)
    return values[0]


def _in_threads(
    function: Callable[[Item], object], items: Iterator[Item], workers: int, blas_threads: int
) -> None:
    stop, lock = threading.Event(), threading.Lock()
    errors: list[BaseException] = []
    floating_point = np.geterr()

    def work(done: threading.Event) -> None:
        _unfinished[done] = blas_threads
        _stop.set(stop)
        np.seterr(**floating_point)
        try:
            # Each worker holds BLAS itself, so it stays held for one that Ctrl-C has left running.
            with held_to(blas_threads):
                while not stop.is_set():
                    with lock:
                        taken = list(islice(items, 1))
                    if not taken:
                        break
                    function(*taken)
        except BaseException as error:
            errors.append(error)
            stop.set()
        finally:
            _unfinished.pop(done, None)
            done.set()

    # Events, because a `join` that is interrupted takes its thread for finished.
    ends = [threading.Event() for _ in range(workers)]
    try:
        for done in ends:
            threading.Thread(target=contextvars.copy_context().run, args=(work, done), daemon=True).start()
        _wait_for(ends)
    finally:
        stop.set()
    if errors:
        raise errors[0]


def _wait_for(ends: Iterable[threading.Event]) -> None:
    for done in ends:
        while not done.wait(_POLL_SECONDS):
            pass


@atexit.register
def _outlast_workers() -> None:
    """OpenBLAS hangs if it is unloaded under a running call. A script that dies of Ctrl-C unloads nothing."""
    if hasattr(sys, "ps1") or not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        _wait_for(_unfinished.copy())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unfinished.clear)
