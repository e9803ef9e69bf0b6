import contextvars
import importlib.util
import io
import math
import os
import subprocess
import sys
import threading

import pytest

from photonstats._runtime import jit
from photonstats._runtime import progress as _progress
from photonstats._runtime.progress import progress, quiet
from photonstats._scan.scan import scan


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def shown(monkeypatch):
    """Runs a job in which every look at the clock takes `pace` seconds, and returns what it printed."""
    monkeypatch.delenv("PHOTONSTATS_PROGRESS", raising=False)

    def run(job, stream=Terminal, pace=3):
        monkeypatch.setattr(_progress, "monotonic", iter(range(0, 10**9, pace)).__next__)
        monkeypatch.setattr(sys, "stderr", stream())
        job()
        return sys.stderr.getvalue()

    return run


def one_step():
    with progress(10, "working") as advance:
        advance(4)


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_long_call_shows_a_bar(shown, stream):
    text = shown(one_step, stream)
    assert "working" in text
    assert "4/10" in text


def test_a_short_call_and_a_log_file_show_none(shown):
    assert shown(one_step, pace=1) == ""
    assert shown(one_step, io.StringIO) == ""


def test_quiet_silences_only_its_block(shown):
    with quiet():
        assert shown(one_step) == ""
    assert shown(one_step) != ""


def test_the_environment_silences(shown, monkeypatch):
    monkeypatch.setenv("PHOTONSTATS_PROGRESS", "0")
    assert shown(one_step) == ""


def test_only_the_outermost_call_shows(shown):
    def in_a_thread(x):
        thread = threading.Thread(target=contextvars.copy_context().run, args=(one_step,))
        thread.start()
        thread.join()

    text = shown(lambda: scan(in_a_thread, x=range(3)))
    assert "scan" in text
    assert "working" not in text


def test_steps_from_several_threads_add_up_and_leave_no_thread(shown):
    before, reporter = set(threading.enumerate()), progress(10**6, "working")

    def job():
        with reporter as advance:
            threads = [threading.Thread(target=lambda: [advance() for _ in range(500)]) for _ in range(4)]
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()

    shown(job)
    assert reporter._bar.n == 2000
    assert set(threading.enumerate()) <= before


def test_compiling_is_announced_once_and_a_cached_kernel_is_not(shown, tmp_path):
    (source := tmp_path / "tiny_kernels.py").write_text(
        "from photonstats._runtime.jit import kernel\n@kernel\ndef one(x): return x\n"
    )

    def use(*arguments):
        jit._announcer.busy_until = -math.inf
        specification = importlib.util.spec_from_file_location("tiny_kernels", source)
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(
                sys.modules, "tiny_kernels", module := importlib.util.module_from_spec(specification)
            )
            specification.loader.exec_module(module)
            with progress(1, "working"):
                assert [module.one(each) for each in arguments] == list(arguments)

    assert shown(lambda: use(1, 2.0)).count("numba is compiling") == 1
    assert shown(lambda: use(1)) == ""
    with quiet():
        assert shown(lambda: use(1j)) == ""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_never_waits_for_its_parent_and_nothing_optional_is_imported():
    program = """
import os, signal, sys, threading
from photonstats._runtime.progress import _lock, progress
import photonstats.statistics.steady_state
with progress(2, "working") as advance:
    holder = threading.Thread(target=_lock.acquire)
    holder.start()
    holder.join()
    if os.fork() == 0:
        signal.alarm(30)
        advance()
        os._exit(0)
    print(os.wait()[1], {"tqdm", "matplotlib", "xarray"} & set(sys.modules), flush=True)
    os._exit(0)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0 set()\n"
