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


FIT = """
def setup(gamma, rabi, crossing, recovery):
    molecule = ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery)
    return molecule, ps.Laser(rabi), [ps.Detector(efficiency=0.03, dead_time=22e-9)] * 2

molecule, laser, diodes = setup(8e7, 2e8, 2e6, 1e6)
tags = ps.simulate(molecule, laser, 0.05, diodes, seed=1)
repr(ps.fit(setup, tags, {"gamma": 5e7, "rabi": 3e8, "crossing": 5e6, "recovery": 5e5}))
"""
PULSED = """
atom, pulse = ps.models.two_level(gamma=1), ps.pulses.gaussian(0.1, 0.9)
train = ps.Laser(12.5, envelope=ps.pulses.train(pulse, 12))
ps.source_quality(atom, ps.Laser(12.5, envelope=pulse))
ps.decay_curve(atom, train, np.linspace(0, 12, 100), ps.Detector(jitter=0.05))
ps.g2(atom, train, np.linspace(-20, 20, 100))
"""


@pytest.mark.parametrize(
    ("job", "work"), [("simulate and fit 1e5 photons", FIT), ("pulsed questions", PULSED)]
)
def test_a_first_program(measure, tmp_path, job, work):
    """With the import, as its user waits for it."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    measure(f"{job}, first run ever", "", f"{LIBRARY}\n{work}", repeats=1, **cache)
    measure(f"{job}, a later run", "", f"{LIBRARY}\n{work}", **cache)


FIGURE_7 = f"{LIBRARY}; from jobs import Case; case = Case('fig7'); line = case.parameters['frequency']"


# Each job's preparation, its work on `molecule`, and the numbers of levels.
GROWTH = {
    "one detuning": ("", "ps.steady_state(molecule, ps.Laser(case.rabi, line))", (20, 40, 60, 100, 200, 400)),
    "10,000 detunings": (
        "laser = ps.Laser(case.rabi, case.vibronic_sweep(10_000))",
        "ps.steady_state(molecule, laser)",
        (20, 30, 40, 50, 60, 100, 200),
    ),
    "resonance_grid": (
        "",
        "ps.resonance_grid(molecule, ps.Laser(case.rabi), -1.5 * line, 6.5 * line)",
        (20, 40, 60, 200),
    ),
    "moments at 200 times": (
        "ps.moments(case.emitter(levels=8), ps.Laser(case.rabi), 1e-6)",
        "ps.moments(molecule, ps.Laser(case.rabi, line), np.geomspace(1e-10, 0.1, 200))",
        (10, 20, 30, 40, 60, 100, 200),
    ),
}
MEMORY = {
    ("one detuning", 200): "1 GB",
    ("moments at 200 times", 60): "1 GB",
    ("moments at 200 times", 200): "2 GB",
}


@pytest.mark.parametrize(("job", "levels"), [(job, levels) for job in GROWTH for levels in GROWTH[job][2]])
def test_levels(measure, job, levels):
    prepare, work, _ = GROWTH[job]
    work = f"molecule = case.emitter(levels={levels // 2}); {work}"
    measure(
        f"growth: {job}, {levels} levels",
        f"{FIGURE_7}\n{prepare}",
        work,
        goal=MEMORY.get((job, levels), ""),
        repeats=1,
    )


@pytest.mark.parametrize("levels", [8, 16, 24, 30, 48, 96, 192])
def test_levels_of_a_cavity(measure, levels):
    prepare = (
        "import sys; sys.path.append('../tests')\nfrom problems_in_time import jaynes_cummings as problem"
    )
    measure(
        f"growth: moments of an atom in a cavity, {levels} levels",
        f"{prepare}; problem(12)[0](); ours = problem({levels // 2})[0]",
        "ours()",
        repeats=1,
    )


@pytest.mark.parametrize(("points", "order"), [(1_000_000, 2), (10_000, 16)])
def test_long_sweeps(measure, points, order):
    prepare = f"{FIGURE_7}; laser = ps.Laser(case.rabi, case.vibronic_sweep({points}))"
    work = f"ps.steady_state(case.emitter(), laser, order={order})"
    measure(
        f"{points:,} detunings, order {order}, 20 levels",
        prepare,
        work,
        goal="500 MB" * (order == 2),
        repeats=1,
    )
