"""The shipped and the documented model files, against the same calls in Python and against closed forms."""

import io
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import photonstats as ps
from photonstats.cli._catalog import QUESTIONS
from photonstats.units import GHz, K, MHz, meV, per_cm

MANUAL = (Path(__file__).parents[2] / "docs" / "model-files.md").read_text(encoding="utf-8")
ATOM = ps.models.two_level(gamma=1)
GLASS = {
    "gamma": 4e7,
    "asymmetry": 0.006 * K,
    "tunneling": 0.008 * K,
    "coupling": 1.0019e9,
    "phonon_coupling": 3.9e8 / K**3,
    "kT": 1.7 * K,
}
MODE = {"gamma": 1e8, "huang_rhys": 0.1, "relaxation": 1e10, "levels": 6, "secular_bath": True}


def vibronic():
    molecule = ps.models.vibronic(frequency=200 * per_cm, kT=10 * K, **MODE)
    detuning = ps.resonance_grid(molecule, ps.Laser(3e9), -50 * per_cm, 250 * per_cm)
    return ps.steady_state(molecule, ps.Laser(3e9, detuning))


def combine():
    mode = ps.models.vibronic(frequency=25 * meV, kT=4 * K, **MODE)
    blinking = ps.models.triplet(gamma=1e8, crossing=1e4, recovery=2e3)
    return ps.emission_lines(ps.models.combine(parts=[mode, blinking]), ps.Laser(5e7))


def waiting_time():
    bath = ps.Bath.ohmic([[0, 1, 0], [1, 0, 0], [0, 0, 0]], strength=0.002, kT=0.05 * K)
    decay = np.sqrt(1e7) * np.eye(3, k=2)
    emitter = ps.Emitter([0, 2 * GHz], [0], [[0.8, 0.6]], 1e8, baths=[bath], jumps=[decay])
    return ps.waiting_time(emitter, ps.Laser(2e8), np.linspace(0, 3e-7, 151))


def master_equation():
    empty, left, right = np.eye(3)
    dots = ps.MasterEquation(
        0.6 * (np.outer(left, right) + np.outer(right, left)),
        [np.sqrt(0.5) * np.outer(left, empty)],
        [np.sqrt(0.5) * np.outer(empty, right)],
    )
    return ps.generating_function(dots, np.linspace(0, 20, 41), [0, 0.5, 0.6 + 0.8j, 1], initial=empty)


def ramsey():
    down, up, excited = np.eye(3)
    spin = ps.MasterEquation(
        np.zeros((3, 3)),
        counted=[np.sqrt(8e7) * np.outer(down, excited)],
        drive={"microwave": np.outer(up, down), "light": np.outer(excited, down)},
        excitation={"microwave": np.diag(up), "light": np.diag(excited)},
    )
    sequence = ps.pulses.square(1e-8) + 1j * ps.pulses.square(1e-8, 1e-6)
    lasers = {
        "microwave": ps.Laser(25 * MHz, np.linspace(-2, 2, 81) * MHz, sequence),
        "light": ps.Laser(10 * MHz, envelope=ps.pulses.square(1e-6, 1.1e-6)),
    }
    return ps.moments(
        spin, lasers, 2e-6, ps.Detector(efficiency=0.02, gate=(1.1e-6, 1.4e-6)), initial="ground"
    )


IN_PYTHON = {
    "ramsey": ramsey,
    "two_colours": lambda: ps.steady_state(ATOM, [ps.Laser(6), ps.Laser(0.5, np.linspace(0.5, 10, 39))]),
    "combine": combine,
    "master_equation": master_equation,
    "vibronic": vibronic,
    "waiting_time": waiting_time,
    "covariance": lambda: ps.covariance(
        ps.models.spectral_jumps(gamma=1, shifts=[-5, 5], rates=[[0, 0.01], [0.01, 0]]),
        ps.Laser(1, np.linspace(-10, 10, 101)),
        [ps.Detector(transitions=[(0, 0)]), ps.Detector(window=(0, np.inf), efficiency=0.5)],
    ),
    "biexciton": lambda: ps.g2(
        ps.models.biexciton(gamma=1e9, binding=3 * meV, splitting=0.005 * meV),
        ps.Laser(0.05 * meV, -1.5 * meV),
        np.linspace(-5e-9, 5e-9, 201),
        [ps.Detector(transitions=[0]), ps.Detector(transitions=[2])],
    ),
    "cavity": lambda: ps.steady_state(
        ps.models.cavity(coupling=20 * MHz, kappa=4 * MHz, gamma=6 * MHz, levels=5),
        ps.Laser(0.5 * MHz, np.linspace(-40, 40, 321) * MHz),
        ps.Detector(transitions=[0]),
    ),
    "decay_curve": lambda: ps.decay_curve(
        ps.models.two_level(gamma=4e8),
        ps.Laser(pump=1e10, envelope=ps.pulses.train(ps.pulses.square(5e-11), 2.5e-8)),
        np.linspace(0, 1.2e-8, 121),
        ps.Detector(
            efficiency=0.01, background=300, delay=2e-9, jitter=([-2e-10, 0, 2e-10, 1e-9], [0, 10, 2, 0])
        ),
        bin_width=1e-10,
    ),
    "g1": lambda: ps.g1(ps.models.two_level(gamma=1, dephasing=0.1), ps.Laser(5, 1), np.linspace(0, 8, 161)),
    "histogram": lambda: ps.g2(
        ps.models.triplet(gamma=1e9, crossing=5e7, recovery=2e7),
        ps.Laser(5 * GHz, envelope=ps.pulses.train(ps.pulses.square(1e-10), 12.5e-9)),
        np.linspace(-5e-8, 5e-8, 401),
        [ps.Detector(efficiency=0.05, jitter=1.5e-10)] * 2,
        bin_width=2.5e-10,
    ),
    "filter": lambda: ps.steady_state(
        ATOM, ps.Laser(10), ps.Detector(filter=ps.Filter(np.linspace(-20, 20, 161), 2))
    ),
    "mollow": lambda: ps.emission_spectrum(ATOM, ps.Laser(10), np.linspace(-20, 20, 401)),
    "pulse": lambda: ps.distribution(
        ps.models.two_level(gamma=1e9),
        ps.Laser(62.666e9, envelope=ps.pulses.gaussian(20e-12, 160e-12)),
        30e-9,
        max_count=3,
    ),
    "sidebands": lambda: ps.g2(
        ATOM,
        ps.Laser(8, 6),
        np.linspace(-6, 6, 121),
        [ps.Detector(filter=ps.Filter(center, 4)) for center in (16, -4)],
    ),
    "spectral_jumps": lambda: ps.distribution(
        ps.models.spectral_jumps(gamma=1, shifts=[0, 2], rates=[[0, 0.001], [0.002, 0]]),
        ps.Laser(1),
        200,
        max_count=120,
    ),
    "stochastic_tls": lambda: ps.moments(
        ps.models.stochastic_tls(**GLASS), ps.Laser(2e7, 3e8), np.geomspace(1e-9, 1e-2, 71)
    ),
    "tls": lambda: ps.steady_state(ps.models.tls(**GLASS), ps.Laser(4e6, np.linspace(-3e9, 3e9, 2001))),
    "train": lambda: ps.steady_state(
        ps.models.two_level(gamma=1e9),
        ps.Laser(np.linspace(0.5, 20, 40) * GHz, envelope=ps.pulses.train(ps.pulses.square(1e-10), 12.5e-9)),
    ),
    "triplet": lambda: ps.g2(
        ps.models.triplet(gamma=2.5e8, crossing=1e5, recovery=1e4),
        ps.Laser(1e8),
        [0, *np.geomspace(1e-10, 1e-3, 141)],
        ps.Detector(efficiency=0.02, background=500),
    ),
}
TESTED_ONE_BY_ONE = {
    "afterpulsing",
    "extinction",
    "kinetic",
    "two_time",
    "two_level",
    "scan",
    "pump",
    "chirp",
    "dead_time",
    "fit",
    "large_deviations",
    "noise_spectrum",
    "simulate",
    "source_quality",
    "dimer",
    "quantum_dot",
    "density_matrix",
    "liouvillian",
    "resonance_grid",
}


@pytest.mark.parametrize("name", IN_PYTHON)
def test_example_equals_python(run, example, name):
    text = io.StringIO()
    IN_PYTHON[name]().save(text)
    outcome = run(example(name))
    found, expected = outcome.table, outcome._replace(out=text.getvalue()).table
    assert list(found) == list(expected)
    for column, values in expected.items():
        assert_allclose(found[column], values, rtol=1e-9, atol=1e-14 * abs(values).max(), err_msg=column)


def test_two_level_map_has_the_closed_form(run, example):
    table = run(example("two_level")).table
    gamma = 6 * MHz
    rabi, detuning = np.repeat(np.arange(1, 25) / 2, 121) * MHz, np.tile(np.arange(-60, 61) / 2, 24) * MHz
    denominator = gamma**2 + 4 * detuning**2 + 2 * rabi**2
    assert_allclose(table["rabi"], rabi, rtol=1e-14)
    assert_allclose(table["detuning"], detuning, atol=1e-14 * detuning.max())
    assert_allclose(table["intensity"], gamma * rabi**2 / denominator, rtol=1e-9)
    mandel_q = -2 * rabi**2 * (3 * gamma**2 - 4 * detuning**2) / denominator**2
    assert_allclose(table["mandel_q"], mandel_q, rtol=1e-9)
    assert "cumulants_3" in table


def test_scan_has_the_closed_form(run, example):
    table = run(example("scan"), "--units", "MHz,/us").table
    dephasing, detuning = table["dephasing (1/us)"], 2 * np.pi * table["detuning (MHz)"]
    assert dephasing.tolist() == np.repeat([0, 20, 100], 201).tolist()
    # The coherence decays at gamma / 2 + dephasing.
    width = 20 + dephasing
    absorption = 30**2 / 2 * width / (width**2 + detuning**2)
    assert_allclose(table["intensity (1/us)"], 40 * absorption / (40 + 2 * absorption), rtol=1e-9)


def test_pump_saturates_as_the_rate_equations_do(run, example):
    table = run(example("pump")).table
    pump = np.geomspace(1e5, 1e10, 51)
    excited = 1 / (1 + (8e7 + 1e7) / pump + 1e7 / 4e6)
    assert_allclose([table["pump"], table["intensity"]], [pump, 0.005 * 8e7 * excited + 200], rtol=1e-9)


def test_a_kinetic_scheme_saturates_as_its_rate_equations_do(run, example):
    table = run(example("kinetic")).table
    excited = 1 / (1 + (2.5e8 + 1e6) / table["pump"] + 1e6 / 2e5)
    assert_allclose(table["intensity"], 2.5e8 * excited, rtol=1e-9)


def test_the_transmitted_light_lacks_the_photons_that_are_scattered_aside(run, example):
    table = run(example("extinction")).table
    excited = 1e7**2 / (1e8**2 + 4 * table["detuning"] ** 2 + 2 * 1e7**2)
    assert_allclose(table["intensity"], 1e7**2 / (4 * 25e6) - 75e6 * excited, rtol=1e-9)


def test_a_map_of_coincidences_is_drawn_saved_and_has_the_closed_form(run, example):
    assert run(example("two_time"), "-o", "map.nc", "--plot", "map.png", "--units", "ns,/ns") == (0, "", "")
    assert ps.load("map.nc").to_xarray()["values"].dims == ("time_1", "time_2")
    table = run(example("two_time"), "--units", "ns,/ns").table
    first, second = table["time_1 (ns)"], table["time_2 (ns)"]
    rabi = 2 * np.pi * 1.5
    turn = np.sqrt(rabi**2 - 1 / 16)

    def excited(t):
        """Torrey's solution from the ground state, to which each count resets the emitter."""
        ringing = np.exp(-0.75 * t) * (np.cos(turn * t) + 0.75 / turn * np.sin(turn * t))
        return rabi**2 / (1 + 2 * rabi**2) * (1 - ringing)

    lit = (first <= second) & (second <= 2)
    expected = excited(first) * excited(second - first)
    assert_allclose(table["values (1/ns^2)"][lit], expected[lit], rtol=1e-8, atol=1e-12)


def test_afterpulses_turn_the_sign_of_q(run, example):
    table = run(example("afterpulsing")).table
    assert table["afterpulsing_0_0"].tolist() == [0, 0.01, 0.03]
    assert table["mandel_q"][0] < 0 < table["mandel_q"][1] < table["mandel_q"][2]


def test_a_chirped_pulse_inverts_whatever_its_area(run, example):
    table = run(example("chirp")).table
    chirps, mean = table["chirp"].reshape(2, -1)[:, 0], table["mean"].reshape(2, -1)
    assert_allclose(chirps, [0, 0.15 * meV / 1e-12], rtol=1e-14)
    # Without the chirp the population follows the area, apart from decay during the pulse: 4 sigma gamma.
    area = table["rabi"].reshape(2, -1)[0] * 5e-12 * np.sqrt(2 * np.pi)
    assert_allclose(mean[0], np.sin(area / 2) ** 2, atol=0.02)
    assert_allclose(mean[1, len(area) // 2 :], 1, atol=0.02)


def test_the_dimer_s_bright_exciton_is_a_two_level_atom(run, example):
    table = run(example("dimer")).table
    gamma, rabi, detuning = 2, np.sqrt(2), table["detuning"] - 5
    assert_allclose(
        table["intensity"], gamma * rabi**2 / (gamma**2 + 2 * rabi**2 + 4 * detuning**2), rtol=1e-9
    )


def test_a_short_pulse_gives_the_source_s_limits(run, example):
    table = run(example("source_quality")).table
    # Corrections are of the order of gamma times the pulse's length, which is 0.002.
    assert_allclose(table["indistinguishability"], 1e9 / (1e9 + 2 * table["dephasing"]), atol=0.002)
    assert_allclose([table["brightness"], table["g2"]], [[1] * 11, [0] * 11], atol=0.002)


def test_dead_time_makes_faint_light_look_regular(run, example):
    table = run(example("dead_time")).table
    # So small a share of a pumped emitter's light is Poissonian, to within that share.
    rate = 1e-3 * 1e10 * table["pump"] / (1e10 + table["pump"])
    blind = 1 + rate * table["dead_time"]
    assert set(table["dead_time"]) == {0, 22e-9}
    assert_allclose(table["intensity"], rate / blind, rtol=1e-3)
    assert_allclose(table["mandel_q"], blind**-2 - 1, atol=1e-3)


def test_noise_spectrum_of_a_pumped_emitter_has_a_lorentzian_dip(run, example):
    table = run(example("noise_spectrum")).table
    width, intensity = 1.5e8, 1e8 / 3
    expected = intensity * (1 - 2 * intensity * width / (width**2 + table["frequency"] ** 2))
    assert_allclose(table["values"], expected, rtol=1e-9)


def test_large_deviations_have_the_closed_form(run, example):
    table = run(example("large_deviations")).table
    assert_allclose(table["growth"], np.expm1(table["bias"] / 3) / 2, rtol=1e-9, atol=1e-15)


def test_simulated_photons_are_saved_drawn_and_fitted(run, command, example):
    text = example("simulate").replace('"0.1 s"', '"4 ms"')
    assert (
        run(text, "-o", "photons.h5", "--plot", "page.png") == run(text, "-o", "photons.csv") == (0, "", "")
    )
    saved, printed = ps.read_tags("photons.h5"), ps.read_tags("photons.csv")
    assert (saved.ticks.tolist(), saved.channels.tolist()) == (
        printed.ticks.tolist(),
        printed.channels.tolist(),
    )
    assert (printed.tick, set(saved.photons)) == (1e-12, {0, 1})
    assert Path("page.png").stat().st_size > 10_000
    assert len(run(example("fit")).table["values"]) == 201
    assert command("fit", "model.toml", "photons.h5", "-o", "fit.npz").status == 0
    best = ps.load("fit.npz")
    for name, truth in {"gamma": 8e7, "crossing": 5e6, "recovery": 2e6}.items():
        assert abs(best.values[name] - truth) < 4 * best.errors[name] < truth


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", ["-o", "photons.npz"], "one of .h5, .hdf5, .csv"),
        ("", "", ["--units", "ns"], "their own unit"),
        ('"80 /us"', '["80 /us"]', [], "cannot scan gamma"),
    ],
)
def test_what_simulate_cannot_give_is_refused(run, example, old, new, options, message):
    assert message in run(example("simulate").replace(old, new), *options).refusal


def test_quantum_dot(run, example):
    table = run(example("quantum_dot")).table
    dot = ps.models.quantum_dot(gamma=1e9, coupling=0.027e-24, cutoff=2.2e12, kT=4.2 * K)
    expected = ps.steady_state(dot, ps.Laser(0.2 * meV, np.array([-3, 0, 3]) * meV)).intensity
    assert_allclose(table["intensity"][[0, 30, 60]], expected, rtol=1e-9)


def test_density_matrix(run, example):
    table = run(example("density_matrix")).table
    laser = ps.Laser(2e9, envelope=ps.pulses.sampled([0, 1e-9, 3e-9], [0, 1, 0]))
    times = np.linspace(0, 5e-9, 11)
    expected = ps.density_matrix(ps.models.two_level(gamma=1e8), laser, times, initial="ground")
    assert list(table) == ["time", "row", "column", "values_real", "values_imag"]
    assert table["time"].tolist() == np.repeat(times, 4).tolist()
    assert (table["row"].tolist(), table["column"].tolist()) == ([0, 0, 1, 1] * 11, [0, 1] * 22)
    assert_allclose(table["values_real"] + 1j * table["values_imag"], expected.ravel(), atol=1e-12)


def test_liouvillian_has_the_lindblad_form(run, example):
    table = run(example("liouvillian")).table
    found = np.zeros((4, 4), complex)
    found[table["row"].astype(int), table["column"].astype(int)] = (
        table["values_real"] + 1j * table["values_imag"]
    )
    one, lower = np.eye(2), np.eye(2, k=1)
    effective = np.array([[0, -1], [-1, -0.5 - 0.5j]])
    expected = -1j * np.kron(one, effective) + 1j * np.kron(effective.conj(), one) + np.kron(lower, lower)
    assert_allclose(found, expected, atol=1e-14)


def test_resonance_grid_has_points_on_both_lines(run, example):
    (detuning,) = run(example("resonance_grid")).table.values()
    assert_allclose(detuning[[0, -1]], [-100 * GHz, 100 * GHz], rtol=1e-14)
    for line in (-30 * GHz, 45 * GHz):
        assert np.count_nonzero(abs(detuning - line) < 10 * MHz) > 20


def test_examples_are_all_tested_and_show_every_model_and_question(command, example):
    listing = dict(line.split(maxsplit=1) for line in command("example").out.splitlines())
    assert listing.keys() == IN_PYTHON.keys() | TESTED_ONE_BY_ONE
    documents = {name: tomllib.loads(example(name)) for name in listing}
    assert [documents[model]["emitter"]["model"] for model in ps.models.__all__] == ps.models.__all__
    assert {each["compute"]["quantity"] for each in documents.values()} == QUESTIONS.makers.keys()
    for name, title in listing.items():
        assert example(name).startswith(f"# {title}\n")
        # Any console, and any shell's redirection, then keeps it intact.
        assert example(name).isascii()


def test_the_manuals_files_run(run):
    tables = [run(text).table for text in re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)]
    assert [len(table["intensity"]) for table in tables] == [101, 62, 11, 18]


def test_the_manual_names_every_question():
    assert [name for name in QUESTIONS.makers if f"`{name}`" not in MANUAL] == []
