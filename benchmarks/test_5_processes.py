"""Start-up, and how time and memory grow. Each is measured in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

TEMPLATE = """
import json, re, time, warnings
warnings.simplefilter("ignore")
{prepare}
start = time.perf_counter()
{work}
seconds = time.perf_counter() - start
print(json.dumps([seconds, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])]))
"""
LIBRARY = "import numpy as np, photonstats as ps"
MOMENTS = "ps.moments(ps.models.two_level(gamma=1), ps.Laser(1), [1, 10])"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")


@pytest.fixture
def measure(report):
    def run(job, prepare, work, *, goal="", repeats=3, **environment):
        command = [sys.executable, "-c", TEMPLATE.format(prepare=prepare, work=work)]
        for _ in range(repeats):
            output = subprocess.check_output(command, cwd=Path(__file__).parent, env=os.environ | environment)
            seconds, peak = json.loads(output)
            report(job, seconds, goal=goal, note=f"{peak / 1e6:,.0f} MB")

    return run


def test_start_up(measure, tmp_path):
    measure("import", "", "import photonstats", goal="1 s")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    measure("first moments ever", LIBRARY, MOMENTS, goal="20 s", repeats=1, **cache)
    measure("first moments of a later process", LIBRARY, MOMENTS, goal="2 s", **cache)


FIGURE_7 = f"{LIBRARY}; from jobs import Case; case = Case('fig7'); line = case.parameters['frequency']"


@pytest.mark.parametrize("levels", [20, 40, 100, 200, 400])
def test_levels(measure, levels):
    work = f"ps.steady_state(case.emitter(levels={levels // 2}), ps.Laser(case.rabi, line))"
    measure(f"growth: one detuning, {levels} levels", FIGURE_7, work, goal="1 GB" * (levels == 200))


@pytest.mark.parametrize(
    ("points", "order", "levels"),
    [
        *((points, 2, 20) for points in (100, 10_000, 1_000_000)),
        *((10_000, order, 20) for order in (4, 16)),
        *((10_000, 2, levels) for levels in (40, 60)),
    ],
)
def test_sweeps(measure, points, order, levels):
    prepare = f"{FIGURE_7}; laser = ps.Laser(case.rabi, case.vibronic_sweep({points}))"
    work = f"ps.steady_state(case.emitter(levels={levels // 2}), laser, order={order})"
    job = f"growth: {points:,} detunings, order {order}, {levels} levels"
    measure(job, prepare, work, goal="500 MB" * (points == 1_000_000), repeats=2)


@pytest.mark.parametrize("levels", [10, 20, 40])
def test_levels_in_time(measure, levels):
    times = "np.geomspace(1e-10, 1e-5, 200)"
    work = f"ps.moments(case.emitter(levels={levels // 2}), ps.Laser(case.rabi, line), {times})"
    measure(f"growth: moments at 200 times, {levels} levels", f"{FIGURE_7}; {MOMENTS}", work, repeats=1)
