"""Every build of the kernels that this processor can run gives the reference values."""

import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import photonstats as ps
from photonstats._runtime import builds, jit
from photonstats._runtime.processor import instruction_sets

PACKAGE = Path(ps.__file__).parent
SCRIPT = """
import sys
import test_reference
from photonstats._numerics.linear import block_lu

for case in test_reference.CASES:
    if case["group"] in ("steady", "colour"):
        test_reference.test_reference_case(case)
print(block_lu.__file__)
"""


def run(build, script):
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {builds.VARIABLE: build, "PYTHONPATH": paths}
    return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("build", [each for each in instruction_sets() if each != builds.chosen_build()])
def test_a_forced_build_gives_the_reference_values(build):
    done = run(build, SCRIPT)
    assert done.returncode == 0, done.stderr
    folder = Path(done.stdout.strip()).parent.name
    assert folder == ("linear" if build == "plain" else f"_{build}")


def test_every_fast_module_comes_from_the_chosen_build():
    if not list(PACKAGE.rglob("_avx2")):
        pytest.skip("only x86-64 has several builds")
    fast = [file for file in PACKAGE.rglob("*.pyx") if b"cdef dispatched" in file.read_bytes()]
    for file in fast:
        module = importlib.import_module(".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts))
        folder = "" if builds.chosen_build() == "plain" else f"_{builds.chosen_build()}"
        assert Path(module.__file__).parent == file.parent / folder


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads /proc/cpuinfo")
def test_the_instruction_sets_are_those_that_linux_reports():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    avx2 = {"avx2", "fma"} <= flags
    avx512 = avx2 and {"avx512f", "avx512cd", "avx512dq", "avx512bw", "avx512vl"} <= flags
    assert instruction_sets() == ("plain", "avx2", "avx512")[: 1 + avx2 + avx512]


def test_an_unknown_build_is_refused():
    assert "PHOTONSTATS_KERNELS must be one of plain" in run("sse9", "import photonstats").stderr


def test_numba_still_has_the_private_option_that_borrowing_kernels_use():
    def total(values):
        return values[0] + values[1]

    def allocate(count):
        return np.zeros(count)

    try:
        assert numba.njit(**jit.WITHOUT_REFERENCE_COUNTS)(total)(np.array([1.0, 2.0])) == 3
    except KeyError:
        pytest.fail("numba no longer takes `_nrt`; empty WITHOUT_REFERENCE_COUNTS in _runtime/jit.py.")
    assert len(numba.njit(allocate)(2)) == 2
    with pytest.raises(numba.NumbaError):
        numba.njit(**jit.WITHOUT_REFERENCE_COUNTS)(allocate)(2)
