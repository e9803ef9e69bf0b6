"""Run Python in a process of its own."""

import os
import subprocess
import sys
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
