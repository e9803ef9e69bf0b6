"""A progress bar for calls that turn out to be long, and notices of other waits."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, Token
from time import monotonic
from typing import Any

_DELAY_SECONDS = 2.0

# Why no further bar may open: "quiet", "nested" inside a call that reports its progress, or "" if one may.
_silence: ContextVar[str] = ContextVar("silence", default="")
# Guards every bar. A forked child gets a new one, by which it also knows its parent's bars from its own.
_lock = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Show no progress bars, and no notice of compiling, inside a ``with`` block.

    A bar otherwise appears on standard error once a call has run for two seconds, on a terminal or in
    a notebook only. The block applies to the thread that enters it; the environment variable
    ``PHOTONSTATS_PROGRESS=0`` silences a whole program.

    Examples
    --------
    >>> with ps.quiet():
    ...     ps.scan(lambda x: 2 * x, x=[1, 2])
    array([2, 4])
    """
    token = _silence.set("quiet")
    try:
        yield
    finally:
        _silence.reset(token)


class progress:
    """A context that yields a thread-safe `advance(n=1)`. Only the outermost one can show a bar.

    It is a class because every call enters it, and a generator would cost several times as much.
    """

    _token: Token[str] | None = None
    _lock: object = None
    _bar: Any = None
    _done = 0

    def __init__(self, total: int, description: str) -> None:
        self._total, self._description = total, description

    def __enter__(self) -> Callable[..., None]:
        if _silence.get():
            return _ignore
        self._token = _silence.set("nested")
        if self._total < 2:
            return _ignore
        self._lock, self._due = _lock, monotonic() + _DELAY_SECONDS
        return self._advance

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if self._token is not None:
            _silence.reset(self._token)
        if self._lock is _lock:
            with _lock:
                self._lock = None
                if self._bar is not None:
                    self._bar.close()

    def _advance(self, n: int = 1) -> None:
        with _lock:
            if self._lock is not _lock:
                return
            self._done += n
            if self._bar is not None:
                self._bar.update(n)
            elif self._done < self._total and monotonic() >= self._due:
                if _someone_is_watching():
                    self._bar = _open_bar(self._done, self._total, self._description)
                else:
                    self._lock = None


def announce(notice: str) -> None:
    """Say why a call is slow, where a bar would be shown."""
    if _silence.get() != "quiet" and _someone_is_watching():
        with suppress(OSError):
            # The carriage return writes over a bar, which then draws itself again below.
            print(f"\r{notice}", file=sys.stderr, flush=True)


def _ignore(n: int = 1) -> None:
    pass


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _someone_is_watching() -> bool:
    stream = sys.stderr
    if os.environ.get("PHOTONSTATS_PROGRESS") == "0" or stream is None or getattr(stream, "closed", False):
        return False
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


def _open_bar(done: int, total: int, description: str) -> Any:
    from tqdm import tqdm

    # tqdm's own monitor thread and process-wide lock would outlive the call, and break in a forked child.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar(initial=done, total=total, desc=description, leave=False, miniters=0, dynamic_ncols=True)
