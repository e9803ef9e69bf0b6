"""Importing, and stationary work, load neither the JIT nor any optional library."""

import json
from graphlib import TopologicalSorter

import grimp
from trust.processes import output_of

SCRIPT = """
import json, sys
import numpy as np

def report():
    print(json.dumps(sorted({name.partition(".")[0] for name in sys.modules})))

import photonstats as ps
report()

glass = ps.models.tls(gamma=1, asymmetry=3, tunneling=4, coupling=2, phonon_coupling=1e-3, kT=2)
laser, half = ps.Laser(1), ps.Detector(efficiency=0.5)
repr(ps.steady_state(glass, ps.Laser(1, ps.resonance_grid(glass, laser, -9, 9)), order=6))
ps.steady_state(glass, laser, ps.Detector(filter=ps.Filter(np.linspace(-1, 1, 50), 1)))
ps.steady_state(ps.MasterEquation([[0, 1], [1, 0]], counted=[[[0, 1], [0, 0]]]))
ps.covariance(glass, laser, [half, half])
ps.emission_spectrum(glass, laser, [0, 1])
for question in ps.emission_lines, ps.density_matrix, ps.liouvillian:
    question(glass, laser)
ps.scan(lambda rabi: ps.steady_state(glass, ps.Laser(rabi)).intensity, rabi=[1, 2])
report()

ps.moments(glass, laser, 1)
report()
"""
HEAVY = {"numba", "llvmlite", "pint", "matplotlib", "xarray", "pandas", "dask", "distributed", "qutip"}


def test_only_time_resolved_work_loads_numba_and_nothing_loads_the_rest():
    loaded = [HEAVY.intersection(json.loads(line)) for line in output_of("-c", SCRIPT).splitlines()]
    assert loaded == [set(), set(), {"numba", "llvmlite"}]


def test_no_files_import_each_other_in_a_circle():
    """Imports within functions and for type checking count too. A circle raises an error that lists it."""
    graph = grimp.build_graph("photonstats", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("photonstats._arrays") < order.index("photonstats")
