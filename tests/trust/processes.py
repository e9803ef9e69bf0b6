"""Run Python in a process of its own, and end work that would never finish."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

PATIENCE = 300
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's fork, signals and memory caps")


def start(*arguments):
    """With two BLAS threads, whose buffers on a large machine would otherwise fill a memory cap."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "2"}
    return subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True, env=environment)


def output_of(*arguments):
    with start(*arguments) as process:
        try:
            output, _ = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert process.returncode == 0
    return output


@contextmanager
def cpu_limit(seconds):
    """Turn a hang into a TimeoutError."""
    deadline, done = time.process_time() + seconds, threading.Event()

    def watch():
        while not done.wait(0.1):
            if time.process_time() > deadline:
                done.set()
                _thread.interrupt_main()

    # A shell starts background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        if done.is_set():
            raise TimeoutError(f"Still running after {seconds} s of CPU time.") from None
        raise
    finally:
        done.set()
        signal.signal(signal.SIGINT, handler)
