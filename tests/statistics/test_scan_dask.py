import os
import threading
import uuid

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from photonstats._scan.scan import ScanError, scan

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    # The scheduler serves HTTP even without a dashboard; keep that on loopback and off a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**settings, scheduler_kwargs=scheduler) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_client_runs_ten_thousand_points(client):
    values = scan(lambda a, b: a - b, a=range(100), b=range(100), executor=client)
    assert_array_equal(values, np.subtract.outer(np.arange(100), np.arange(100)))


def test_equal_points_are_each_run_and_tuples_stay_data(client):
    values = scan(lambda task: (len(task), uuid.uuid4().hex), task=[(abs, -1)] * 5, executor=client)
    assert_array_equal(values[0], [2] * 5)
    assert len(set(values[1])) == 5


def test_a_failing_point_is_named(client):
    with pytest.raises(ScanError, match="failed at x=0") as caught:
        scan(lambda x: 1 / x, x=range(-20, 20), executor=client.get_executor())
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.finished.any()


def test_a_worker_that_dies_mid_run_loses_nothing(client, tmp_path):
    record = tmp_path / "stopped"

    def square(x):
        if x == 100 and not record.exists():
            record.write_text(str(os.getpid()))
            os._exit(1)
        threading.Event().wait(0.002)
        return x * x, os.getpid()

    squares, workers = scan(square, x=range(200), executor=client.get_executor())
    assert_array_equal(squares, np.arange(200) ** 2)
    assert workers[100] != int(record.read_text())


def test_a_value_that_cannot_be_sent_back_is_named(client):
    with pytest.raises(ScanError, match="failed at x=2") as caught:
        scan(lambda x: threading.Lock() if x == 2 else lambda: x, x=range(3), executor=client)
    assert isinstance(caught.value.__cause__, TypeError)
