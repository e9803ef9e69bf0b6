"""Use an installed photonstats, away from its source, and compare with closed forms."""

import importlib.util
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import scipy

import photonstats as ps
from photonstats._runtime.blas import allowed_threads

package = Path(ps.__file__).parent
assert package.is_relative_to(sys.prefix)
assert (package / "py.typed").exists()
assert importlib.util.find_spec("Cython") is None
if "--read-only" in sys.argv:
    assert not os.access(package / "_solvers", os.W_OK, effective_ids=True)
    assert not os.access(Path.home(), os.W_OK, effective_ids=True)
if "--no-compiler" in sys.argv:
    assert not any(map(shutil.which, ["cc", "gcc", "clang", "as", "ld"]))
# An old threadpoolctl does not see the BLAS of new wheels. Apple's own cannot be seen by any.
assert allowed_threads() or sys.platform == "darwin"

atom, detuning = ps.models.two_level(gamma=1), np.linspace(-5, 5, 1001)
spectrum, denominator = ps.steady_state(atom, ps.Laser(1, detuning)), 3 + 4 * detuning**2
np.testing.assert_allclose(spectrum.intensity, 1 / denominator, rtol=1e-9)
np.testing.assert_allclose(spectrum.mandel_q, (8 * detuning**2 - 6) / denominator**2, rtol=1e-9)

window = ps.moments(atom, ps.Laser(1), 1e9, initial="ground")
np.testing.assert_allclose([window.mean, window.mandel_q], [333333333, -2 / 3 + 1 / 9e9], rtol=1e-12)

# Smooth pulses have a kernel of their own. Without decay, one of area 2 excites sin^2(1) of the atoms.
pulse = ps.Laser(2 / np.sqrt(2 * np.pi), envelope=ps.pulses.gaussian(1, 10))
state = ps.density_matrix(ps.models.two_level(gamma=1e-12), pulse, 20, initial="ground")
np.testing.assert_allclose(state[1, 1], np.sin(1) ** 2, rtol=1e-8)

# A mode that the transition does not displace is a spectator. This size takes the sparse solver.
molecule = ps.models.vibronic(gamma=1, frequency=100, huang_rhys=0, relaxation=1, kT=0, levels=30)
np.testing.assert_allclose(ps.steady_state(molecule, ps.Laser(1)).mandel_q, -2 / 3, rtol=1e-9)


def setup(gamma):
    return ps.models.two_level(gamma=gamma), ps.Laser(2e8), ps.Detector(efficiency=0.1, dead_time=2e-9)


# From a model to photons, through a text file, and back to the model.
emitter, laser, diode = setup(1e8)
np.savetxt("tags.txt", ps.simulate(emitter, laser, 0.005, diode, seed=1).ticks, "%d")
best = ps.fit(setup, ps.read_tags("tags.txt", unit="ps"), {"gamma": 5e7})
assert abs(best.values["gamma"] - 1e8) < 5 * best.errors["gamma"] < 1e7

Path("decay.csv").write_text("time (ns),counts\n0.5,90\n1.5,33\n2.5,12\n", encoding="utf-8")
decay = ps.read_curve("decay.csv", "decay_curve")
np.testing.assert_allclose([decay.axis, decay.counts], [[0.5e-9, 1.5e-9, 2.5e-9], [90, 33, 12]])

command = shutil.which("photonstats", path=Path(sys.executable).parent)
Path("model.toml").write_bytes(subprocess.check_output([command, "example", "tls"]))
table = np.genfromtxt(io.BytesIO(subprocess.check_output([command, "run", "model.toml"])), delimiter=",")
assert (table[1:, 1] > 0).all()

print(f"Works with NumPy {np.__version__}, SciPy {scipy.__version__} and numba {numba.__version__}.")
