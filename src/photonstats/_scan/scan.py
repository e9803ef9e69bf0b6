"""A function over a grid of parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np

from .._arrays import Flags
from .._output.wording import shown
from .._results.scan_axes import swept_axes
from .._results.stacking import objects, stack
from .._runtime.limits import MAX_POINTS, require_at_most
from .._runtime.progress import progress
from .batches import Evaluation, Point


class ScanError(RuntimeError):
    """A `scan` stopped early. The error that stopped it is the ``__cause__``.

    Attributes
    ----------
    point : dict or None
        The arguments of the point that failed. None after Ctrl-C.
    finished : ndarray of bool, with the grid's shape
        Which points finished.
    results : ndarray of object, with the grid's shape
        What the function returned at each finished point, and None elsewhere.

    Examples
    --------
    >>> try:
    ...     ps.scan(lambda x: 1 / x, x=[2, 1, 0, -1])
    ... except ps.ScanError as error:
    ...     print(error.point, error.results[error.finished])
    {'x': 0} [0.5 1.0]
    """

    point: dict[str, Any] | None
    finished: Flags
    results: np.ndarray[Any, np.dtype[np.object_]]


class _Client(Protocol):
    def get_executor(self) -> Executor: ...


def scan(function: Callable[..., Any], *, executor: Executor | _Client | None = None, **axes: Any) -> Any:
    """Call ``function(**point)`` at every point of a grid, and stack what it returns.

    Use it for the parameters of a model. Sweeps of the laser, of a filter or of time are far quicker
    as arrays passed to the question itself.

    Parameters
    ----------
    function : callable
        Takes one keyword argument for each of `axes`. A process pool must be able to pickle it.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the points run; it is left open. By default they run here, one after another.
    **axes : sequence
        The values of each argument. The grid has one dimension for each, in the order given. An array
        is scanned along its first axis. A number, a string, a dictionary, a data frame, a sparse matrix or
        another single object is passed to every point and adds no dimension.

    Returns
    -------
    ndarray, tuple or dict
        Numbers and arrays give an array of shape ``grid + value.shape``. Tuples and dictionaries are
        stacked entry by entry. Anything else, such as results or arrays of differing shapes, gives an
        object array of the grid's shape. `Dataset` names the axes of any of these.

    Raises
    ------
    ScanError
        If a point or the executor fails. It names the point and holds the finished ones.
    KeyboardInterrupt
        On Ctrl-C. Its ``__cause__`` is a `ScanError` that holds the finished points.

    Examples
    --------
    >>> def intensity(gamma, rabi):
    ...     return ps.steady_state(ps.models.two_level(gamma=gamma), ps.Laser(rabi)).intensity
    >>> ps.scan(intensity, gamma=[1, 2], rabi=[1, 2, 4]).round(3)
    array([[0.333, 0.444, 0.485],
           [0.333, 0.667, 0.889]])
    """
    if not callable(function):
        raise TypeError(
            f"function must be callable, but got {type(function).__name__}; pass the function, not its value."
        )
    pool, grid = _executor(executor), _Grid(axes)
    evaluation = Evaluation(function, grid.point, grid.size)
    try:
        with progress(grid.size, "scan") as advance:
            if pool is None:
                evaluation.here(advance)
            else:
                evaluation.on(pool, advance)
    except KeyboardInterrupt as interrupt:
        # It stays a KeyboardInterrupt, so that no `except Exception` swallows it.
        raise interrupt from _stopped("was interrupted", None, evaluation, grid)
    if evaluation.failures:
        failure = min(evaluation.failures, key=lambda failure: (failure.from_executor, failure.number))
        point = grid.point(failure.number)
        where = "lost its executor's answer at or after" if failure.from_executor else "failed at"
        arguments = ", ".join(f"{name}={_shown(value)}" for name, value in point.items())
        reason = f"{where} {arguments} ({type(failure.error).__name__}: {failure.error})"
        raise _stopped(reason, point, evaluation, grid) from failure.error
    return stack([evaluation.values[number] for number in range(grid.size)], grid.shape)


class _Grid:
    """The points, numbered with the last axis running fastest."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self._arguments = dict(axes)
        self._swept = swept_axes(axes)
        self.shape = tuple(map(len, self._swept.values()))
        self.size = math.prod(self.shape)
        require_at_most("The number of points in a scan", self.size, MAX_POINTS, "use shorter axes")

    def point(self, number: int) -> Point:
        point = self._arguments.copy()
        for name, values in reversed(self._swept.items()):
            number, index = divmod(number, len(values))
            point[name] = values[index]
        return point


def _executor(executor: Any) -> Executor | None:
    # A Dask client has `submit` too, but its futures are of another kind.
    pool: Executor | None = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if pool is not None and (isinstance(pool, type) or not hasattr(pool, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, but got {_shown(executor)}; "
            "pass one such as ProcessPoolExecutor(), or leave it out."
        )
    return pool


def _shown(value: object) -> str:
    return shown(value.item() if isinstance(value, np.generic) else value)


def _stopped(reason: str, point: Point | None, evaluation: Evaluation, grid: _Grid) -> ScanError:
    error = ScanError(
        f"scan {reason}. {len(evaluation.values):,} of {grid.size:,} points had finished; "
        "they are in this error's `results`, where its `finished` is true."
    )
    error.point = point
    error.results = np.full(grid.shape, None)
    error.finished = np.zeros(grid.shape, bool)
    np.put(error.results, list(evaluation.values), objects(list(evaluation.values.values()), (-1,)))
    np.put(error.finished, list(evaluation.values), True)
    return error
