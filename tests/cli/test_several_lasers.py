"""Model files with several lasers, sums of envelopes and the response of a detector in a file of its own."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import photonstats as ps

ATOM = '[emitter]\nmodel = "two_level"\ngamma = 1\n'
STEADY = '[compute]\nquantity = "steady_state"\n'
NAMED = """[emitter]
model = "MasterEquation"
hamiltonian = [[0, 0], [0, 0]]
counted = [[[0, 1], [0, 0]]]
drive.envelope = [[0, 0], [1, 0]]
excitation.envelope = [[0, 0], [0, 1]]
"""


def excited(rabi):
    return rabi**2 / (1 + 2 * rabi**2)


@pytest.mark.parametrize(
    ("emitter", "table", "suffix"), [(ATOM, "laser", ""), (NAMED, "laser.envelope", "_envelope")]
)
def test_each_laser_of_a_list_is_swept_on_its_own_axis(run, emitter, table, suffix):
    lasers = f"{emitter}[[{table}]]\nrabi = [1, 2]\n[[{table}]]\nrabi = [0.1, 0.2, 0.3]\n"
    found = run(lasers + STEADY).table
    first, second = found[f"rabi{suffix}_0"], found[f"rabi{suffix}_1"]
    assert (first.tolist(), second.tolist()) == ([1, 1, 1, 2, 2, 2], [0.1, 0.2, 0.3] * 2)
    assert_allclose(found["intensity"], excited(first + second), rtol=1e-9)
    matrix = run(lasers + STEADY.replace("steady_state", "density_matrix")).table
    upper = (matrix["row"] == 1) & (matrix["column"] == 1)
    total = matrix[f"rabi{suffix}_0"] + matrix[f"rabi{suffix}_1"]
    assert_allclose(matrix["values_real"][upper], excited(total[upper]), rtol=1e-9)


def test_the_factor_of_an_envelope_can_be_scanned(run):
    pulse = '{ shape = "square", duration = 1e-9 }'
    second = pulse.replace(" }", ', start = 1e-9, factor = [1, -1, "1j"] }')
    laser = f"[laser]\nrabi = {np.pi / 2 * 1e9}\nenvelope = [{pulse}, {second}]\n"
    found = run(f'{ATOM}{laser}[compute]\nquantity = "moments"\ntimes = 50\n').table
    # Two quarter turns about the same axis, opposite axes and perpendicular axes.
    assert_allclose(found["mean"], [1, 0, 0.5], atol=1e-8)


def test_a_response_is_read_from_beside_the_model_file(command, example):
    Path("run").mkdir()
    counts = np.rint(1e4 * np.exp(-0.5 * ((np.arange(60) - 20) / 3) ** 2))
    np.savetxt("run/irf.txt", np.c_[counts * 0, counts])
    text = example("decay_curve")
    samples = text[text.index('times = ["-0.2') : text.index("# In place")]
    Path("run/model.toml").write_text(
        text.replace(samples, 'file = "irf.txt"\ncolumn = 1\nbin_width = "50 ps"\n')
    )
    found = command("run", "run/model.toml").table
    response = ps.read_curve("run/irf.txt", "decay_curve", column=1, bin_width=50e-12)
    expected = ps.decay_curve(
        ps.models.two_level(gamma=4e8),
        ps.Laser(pump=1e10, envelope=ps.pulses.train(ps.pulses.square(5e-11), 2.5e-8)),
        found["time"],
        ps.Detector(efficiency=0.01, background=300, delay=2e-9, jitter=response),
        bin_width=1e-10,
    )
    assert_allclose(found["values"], expected.values, rtol=1e-9)
    Path("run/irf.txt").unlink()
    assert "detector.jitter.file: run" in command("run", "run/model.toml").refusal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{NAMED}[laser]\nrabi = 1\n", "needs the tables [laser.envelope] and no other"),
        (
            f"{ATOM}[[laser]]\nrabi = 1\n[[laser]]\ndetuning = {{ from = 1, to = 2 }}\n",
            "only a single laser's",
        ),
        (f"{ATOM}[laser]\nrabi = 1\n[detector]\nafterpulsing = [0.1, 2]\n", "[probability, lifetime] pairs"),
        (f'{ATOM}[laser]\nrabi = 1\n[detector]\nlocal_oscillator = "1 ns"\n', "square root of a time"),
        (f'{ATOM}[laser]\nrabi = 1\n[detector]\njitter.file = "irf.txt"\n', "has no unit but"),
        ('[detector]\njitter.file = "C:\\Users\\irf.txt"\n', "write a path with /"),
        (f"{ATOM}[laser]\nrabi = 1\n[detector]\njitter.file = 3\n", "must be the name of a file"),
    ],
    ids=range(7),
)
def test_mistakes(run, text, message):
    assert message in run(text + STEADY).refusal
