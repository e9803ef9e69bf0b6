import _thread
import multiprocessing
import pickle
import signal
import threading
from collections import namedtuple
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas
import pint
import pytest
from numpy.testing import assert_array_equal
from output.scan_functions import awkward, crash, inverse, weighted
from output.synthetic import steady
from scipy import sparse

from photonstats import TooLargeError
from photonstats._scan import batches as _batches
from photonstats._scan.scan import ScanError, scan


def processes(workers=2):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module", params=["here", "threads", "processes"])
def executor(request):
    if request.param == "here":
        yield None
    else:
        with ThreadPoolExecutor(3) if request.param == "threads" else processes() as pool:
            yield pool


def test_ten_thousand_points_come_back_in_order(executor):
    values = scan(weighted, a=range(100), b=np.arange(100), executor=executor)
    assert_array_equal(values, np.add.outer(1000 * np.arange(100), np.arange(100)))


def test_an_empty_axis_gives_an_empty_array(executor):
    assert scan(weighted, a=[1, 2], b=[], executor=executor).shape == (2, 0)


def test_single_values_are_held_fixed():
    values = scan(
        lambda x, text, table, y: x * len(text) + table[0] + y,
        x=iter([1, 2]),
        text="abc",
        table={0: 10},
        y=np.array(5),
    )
    assert_array_equal(values, [18, 21])
    assert isinstance(scan(weighted, a=1, b=2), np.integer)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix, pandas.DataFrame])
def test_a_sparse_matrix_or_a_data_frame_is_one_value(kind):
    table = kind(np.eye(3))
    assert scan(lambda x, given: given is table, x=[1, 2], given=table).tolist() == [True, True]


def test_arrays_add_their_own_axes_and_keep_the_widest_type():
    assert_array_equal(scan(lambda x: [x, 2 * x], x=[1, 0.5j]), [[1, 2], [0.5j, 1j]])
    assert_array_equal(scan(lambda a: np.trace(a), a=np.arange(8).reshape(2, 2, 2)), [3, 11])


def test_tuples_and_dictionaries_stack_entry_by_entry():
    pair = namedtuple("pair", "left right")
    stacked = scan(lambda x: {"pair": pair(x, np.full(3, x)), "plain": (-x,)}, x=[1, 2])
    assert_array_equal(stacked["pair"].left, [1, 2])
    assert_array_equal(stacked["pair"].right, [[1, 1, 1], [2, 2, 2]])
    assert_array_equal(stacked["plain"][0], [-1, -2])


@pytest.mark.parametrize(
    "things",
    [
        [steady(1), steady(2)],
        [np.zeros(1), np.zeros(2)],
        ["a", 1],
        [None, 1.0],
        [(1,), (1, 2)],
        [{"a": 1}, {}],
        [[np.ma.array([1.0, 2.0], mask=[False, True])]] * 2,
        [[pint.Quantity(np.ones(2), "s")]] * 2,
        [[(pint.Quantity(1.0, "s"),)]] * 2,
        [2**63 + 1, 1],
        [namedtuple("first", "x y")(1, 2), namedtuple("second", "y x")(2, 1)],
    ],
)
def test_other_values_are_kept_as_they_are(things):
    stacked = scan(lambda index: things[index], index=[0, 1])
    assert stacked.shape == (2,)
    assert stacked[0] is things[0]
    assert stacked[1] is things[1]


def test_a_failure_names_its_point_and_keeps_the_finished_ones(executor):
    with pytest.raises(ScanError, match=r"failed at x=0 \(ZeroDivisionError") as caught:
        scan(inverse, x=range(-2000, 2000), executor=executor)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.point == {"x": 0}
    assert error.finished[0]
    assert error.results[2000] is None
    assert_array_equal(error.results[error.finished], 1 / np.arange(-2000, 2000)[error.finished])


def test_finished_arrays_stay_whole():
    with pytest.raises(ScanError) as caught:
        scan(lambda a, b: np.full(2, a / b), a=[6], b=[3, 2, 0])
    assert_array_equal(caught.value.finished, [[True, True, False]])
    assert_array_equal(caught.value.results[0, 1], [3, 3])


def test_an_error_that_cannot_be_unpickled_is_still_reported(executor):
    with pytest.raises(ScanError, match=r"failed at x=3 .*AwkwardError: this and that"):
        scan(awkward, x=range(5), executor=executor)


def test_a_broken_pool_keeps_the_finished_points():
    with processes(1) as pool, pytest.raises(ScanError, match="at or after x=3") as caught:
        scan(crash, x=range(6), executor=pool)
    assert isinstance(caught.value.__cause__, BrokenExecutor)
    assert caught.value.results.tolist() == [0, 1, 2, None, None, None]


def test_a_closed_executor_is_reported():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(ScanError, match="after shutdown"):
        scan(inverse, x=[1], executor=pool)


def test_ctrl_c_stays_an_interrupt_and_carries_the_finished_points():
    def interrupted(x):
        if x == 2:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt) as caught:
        scan(interrupted, x=range(4))
    assert caught.value.__cause__.results.tolist() == [0, 1, None, None]


class Manual(Executor):
    """Runs its first `quota` tasks at once, and leaves the rest pending."""

    def __init__(self, quota):
        self.quota, self.futures = quota, []

    def submit(self, function, *arguments):
        self.futures.append(future := Future())
        if len(self.futures) <= self.quota:
            future.set_result(function(*arguments))
        return future


def test_outstanding_tasks_are_bounded_and_ctrl_c_cancels_them(monkeypatch, request):
    # A shell starts background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    monkeypatch.setattr(_batches, "_LARGEST_BATCH", 1)
    pool = Manual(quota=3)

    def interrupt_when_full():
        while len(pool.futures) < 3 + 512:
            threading.Event().wait(0.01)
        _thread.interrupt_main()

    threading.Thread(target=interrupt_when_full, daemon=True).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        scan(inverse, x=range(1, 5000), executor=pool)
    assert caught.value.__cause__.finished.sum() == 3
    assert len(pool.futures) == 3 + 512
    assert all(future.cancelled() for future in pool.futures[3:-1])


def test_quick_points_share_a_task_and_slow_ones_are_handed_back(monkeypatch):
    clock, calls = [0.0], []
    monkeypatch.setattr(_batches, "perf_counter", lambda: clock[0])

    def slow_at_the_end(x):
        calls.append(x)
        clock[0] += x >= 90
        return x

    pool = Manual(quota=100)
    assert_array_equal(scan(slow_at_the_end, x=range(100), executor=pool), np.arange(100))
    assert calls == list(range(100))
    # One trial point, then 1 to 90 together, then one task for each of the other slow points.
    assert len(pool.futures) == 1 + 1 + 9


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"function": 3}, TypeError, "function must be callable"),
        ({"executor": 4}, TypeError, "executor must be"),
        ({"executor": ThreadPoolExecutor}, TypeError, "executor must be"),
        ({"x": {1, 2}}, TypeError, "x must have an order"),
        ({"x": range(10**12)}, TooLargeError, "1,000,000,000,000"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        scan(**{"function": inverse, "x": [1]} | arguments)
