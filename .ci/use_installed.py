"""Use an installed photonstats, away from its source, and compare with closed forms."""

import importlib.util
import io
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import scipy

import photonstats as ps

package = Path(ps.__file__).parent
assert package.is_relative_to(sys.prefix)
assert (package / "py.typed").exists()
assert importlib.util.find_spec("Cython") is None
if "--read-only" in sys.argv:
    assert not os.access(package / "_solvers", os.W_OK, effective_ids=True)
    assert not os.access(Path.home(), os.W_OK, effective_ids=True)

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

command = Path(sys.executable).with_name("photonstats")
Path("model.toml").write_bytes(subprocess.check_output([command, "example", "tls"]))
table = np.genfromtxt(io.BytesIO(subprocess.check_output([command, "run", "model.toml"])), delimiter=",")
assert (table[1:, 1] > 0).all()

print(f"Works with NumPy {np.__version__}, SciPy {scipy.__version__} and numba {numba.__version__}.")
