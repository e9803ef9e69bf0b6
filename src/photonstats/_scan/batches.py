"""Run a function at many points, here or on an executor, and keep whatever finishes.

A task costs an executor up to milliseconds, so quick points travel in batches. A batch hands back the
points that it has not reached in time, so a stretch of slow points never holds up one worker.
"""

import os
import pickle
import sys
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from itertools import chain, islice
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, NamedTuple

from .._runtime.progress import quiet

# A batch stops after this long. That is far above the cost of a task, yet short enough to share work evenly.
_BATCH_SECONDS = 0.25
# Beyond this many points, a larger batch saves nothing and its message only grows.
_LARGEST_BATCH = 1000
# At most this many batches wait in the executor, so that a huge grid is not all submitted at once.
_MOST_OUTSTANDING = 512
# Results are awaited in steps of this length, since Ctrl-C cannot interrupt an endless wait on Windows.
_POLL_SECONDS = 0.2

Point = dict[str, Any]


class Failure(NamedTuple):
    """An `error` at the point `number`. If the executor itself failed, that is the first point it lost."""

    number: int
    error: BaseException
    from_executor: bool = False


class _Batch:
    """Points for one task. It is no list or tuple, since Dask would search those for tasks of its own."""

    def __init__(self, function: Callable[..., Any], points: list[Point]) -> None:
        self.function, self.points = function, points
        # Dask runs equal tasks only once, which would be wrong for a function that draws random numbers.
        self.token = os.urandom(16)


class _Outcome:
    """The values of a batch's first points, and the error that stopped it, if one did."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.error: Exception | None = None
        self.seconds = 0.0

    def __getstate__(self) -> dict[str, Any]:
        # Dask would wait for ever for an answer that it cannot pickle, so each value is tried here first.
        # On a Dask worker cloudpickle is loaded, and is what will be used.
        dumps = sys.modules.get("cloudpickle", pickle).dumps
        for index, value in enumerate(self.values):
            try:
                dumps(value)
            except Exception as error:
                return vars(self) | {"values": self.values[:index], "error": _portable(error)}
        return vars(self) | {"error": None if self.error is None else _portable(self.error)}


def _portable(error: Exception) -> Exception:
    """A copy with its traceback as text. An error that cannot be unpickled would break a process pool."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy


def _scan_batch(batch: _Batch) -> _Outcome:
    outcome, start = _Outcome(), perf_counter()
    with quiet():
        for point in batch.points:
            try:
                outcome.values.append(batch.function(**point))
            except Exception as error:
                outcome.error = error
            outcome.seconds = perf_counter() - start
            if outcome.error is not None or outcome.seconds > _BATCH_SECONDS:
                break
    return outcome


class Evaluation:
    """Fills `values` by point number. It starts no more points once there is an entry in `failures`."""

    def __init__(self, function: Callable[..., Any], point: Callable[[int], Point], total: int) -> None:
        self.values: dict[int, Any] = {}
        self.failures: list[Failure] = []
        self._function, self._point, self._total = function, point, total
        self._fresh = iter(range(total))
        self._handed_back: deque[int] = deque()
        self._outstanding: dict[Future[_Outcome], list[int]] = {}
        self._arrivals: SimpleQueue[Future[_Outcome]] = SimpleQueue()
        self._batch_size = 1

    def here(self, advance: Callable[[int], None]) -> None:
        for number in self._fresh:
            try:
                self.values[number] = self._function(**self._point(number))
            except Exception as error:
                self.failures.append(Failure(number, error))
                return
            advance(1)

    def on(self, executor: Executor, advance: Callable[[int], None]) -> None:
        try:
            while len(self.values) < self._total and not self.failures:
                # Results are collected first, since they set the size of the next batch or end the scan.
                if not self._arrivals.empty() or not self._submit(executor):
                    advance(self._await_batch())
            self._cancel()
            while self._outstanding and not self._is_broken():
                advance(self._await_batch())
        finally:
            # After Ctrl-C nothing is waited for, but what has already finished is kept.
            self._cancel()
            for future in [future for future in self._outstanding if future.done()]:
                self._collect(future)

    def _submit(self, executor: Executor) -> bool:
        """Whether there was room for another batch, and points to put in it."""
        if len(self._outstanding) >= _MOST_OUTSTANDING:
            return False
        again = (self._handed_back.popleft() for _ in range(len(self._handed_back)))
        numbers = list(islice(chain(again, self._fresh), self._batch_size))
        if not numbers:
            return False
        try:
            future = executor.submit(_scan_batch, _Batch(self._function, list(map(self._point, numbers))))
        except Exception as error:
            self.failures.append(Failure(numbers[0], error, from_executor=True))
        else:
            self._outstanding[future] = numbers
            future.add_done_callback(self._arrivals.put)
        return True

    def _await_batch(self) -> int:
        """Wait a short time for a batch, and return the number of points that have finished meanwhile."""
        before = len(self.values)
        with suppress(Empty):
            self._collect(self._arrivals.get(timeout=_POLL_SECONDS))
        return len(self.values) - before

    def _collect(self, future: Future[_Outcome]) -> None:
        if (numbers := self._outstanding.pop(future, None)) is None:
            return
        if (error := CancelledError() if future.cancelled() else future.exception()) is not None:
            self.failures.append(Failure(numbers[0], error, from_executor=True))
            return
        outcome = future.result()
        done = len(outcome.values)
        self.values.update(zip(numbers, outcome.values, strict=False))
        if outcome.error is not None:
            self.failures.append(Failure(numbers[done], outcome.error))
            return
        self._handed_back.extend(numbers[done:])
        # Aim at half the allowed time, so that most batches finish.
        fitting = done * _BATCH_SECONDS / 2 / outcome.seconds if outcome.seconds else _LARGEST_BATCH
        self._batch_size = max(1, int(min(fitting, _LARGEST_BATCH)))

    def _is_broken(self) -> bool:
        return any(isinstance(failure.error, BrokenExecutor) for failure in self.failures)

    def _cancel(self) -> None:
        # A broken pool marks its own futures as failed, and before Python 3.12 it crashes on a cancelled one.
        if self._is_broken():
            return
        # The newest are cancelled first. Otherwise the workers would start each just before it is cancelled.
        for future in reversed(list(self._outstanding)):
            if not future.done() and future.cancel():
                del self._outstanding[future]
