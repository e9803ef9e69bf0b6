"""What a model file can say, and what it is told when it says it wrongly."""

import copy
import itertools
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import photonstats as ps
from photonstats.cli._call import Call
from photonstats.cli._catalog import FAMILIES, QUESTIONS, parameters_of
from photonstats.cli._mistakes import Mistake
from photonstats.cli._reader import _Reader, read_model
from photonstats.units import K

LONG_RANGE = "{ from = 0, to = 1, points = 1e5 }"
MAKERS = {name: maker for family in (*FAMILIES, QUESTIONS) for name, maker in family.makers.items()}


@pytest.mark.parametrize("name", MAKERS)
def test_every_argument_has_a_reading(name):
    """A new numeric argument fails here, with a KeyError, until cli/_dimensions.py says what it measures."""
    for parameter in parameters_of(MAKERS[name]).values():
        with pytest.raises(Mistake, match=r"^key: "):
            _Reader(Path())._value("key", "?", parameter, Call("", MAKERS[name], {}))


def test_every_model_pulse_and_question_is_reached():
    functions = {name for name in ps.__all__ if name.islower() and callable(getattr(ps, name))}
    takes_data = {"fit", "hidden_states", "load", "log_likelihood", "read_curve", "read_tags"}
    assert QUESTIONS.makers.keys() == functions - {"scan", "quiet"} - takes_data
    assert MAKERS.keys() >= {*ps.models.__all__, *ps.pulses.__all__, "from_hamiltonians", "ohmic"}


def test_each_swept_value_has_its_own_axis(run, atom):
    detector = "filter = { center = [-1, 0, 2], width = [1, 3] }"
    table = run(atom(laser="detuning = [0, 1]\nrabi = [1, 2]", detector=detector)).table
    points = list(itertools.product([1, 2], [1, 3], [0, 1], [-1, 0, 2]))
    assert (
        list(zip(*(table[name] for name in ("rabi", "width", "detuning", "center")), strict=True)) == points
    )
    rabi, width, detuning, center = np.transpose(points)
    expected = ps.steady_state(
        ps.models.two_level(gamma=1), ps.Laser(rabi, detuning), ps.Detector(filter=ps.Filter(center, width))
    )
    assert_allclose(table["intensity"], expected.intensity, rtol=1e-9)


def test_two_filters_give_the_two_photon_spectrum(run, atom):
    detectors = "[[detector]]\nfilter = { center = [-1, 1], width = 2 }\n" * 2
    table = run(atom(compute='quantity = "g2"\ndelays = 0') + detectors).table
    assert (table["center_0"].tolist(), table["center_1"].tolist()) == ([-1, -1, 1, 1], [-1, 1, -1, 1])
    assert_allclose(table["values"], table["values"][::-1], rtol=1e-9)


def test_detunings_without_points_resolve_a_narrow_line_at_every_drive(run, atom):
    table = run(atom(laser="rabi = [0.1, 1]\ndetuning = { from = -1e6, to = 3e6 }")).table
    for rabi in (0.1, 1):
        peak = table["intensity"][table["rabi"] == rabi].max()
        assert peak == pytest.approx(rabi**2 / (1 + 2 * rabi**2), rel=1e-3)


def test_ranges_join_and_may_be_logarithmic_below_zero(run, atom):
    delays = '[{ from = -100, to = -1, points = 3, spacing = "log" }, 0, { from = 3, to = 1, points = 3e0 }]'
    table = run(atom(compute=f'quantity = "g2"\ndelays = {delays}')).table
    assert_allclose(table["delay"], [-100, -10, -1, 0, 3, 2, 1], rtol=1e-15)


@pytest.mark.parametrize(
    ("initial", "excited"),
    [('"ground"', 0), ('"thermal"', 0), ('[0.6, "0.8j"]', 0.64), ('[[0.7, "0.1j"], ["-0.1j", 0.3]]', 0.3)],
)
def test_initial_state_decays(run, atom, initial, excited):
    table = run(atom(laser="rabi = 0", compute=f'quantity = "moments"\ntimes = 2\ninitial = {initial}')).table
    assert table["mean"] == pytest.approx([excited * (1 - math.exp(-2))], rel=1e-9)


def test_swept_density_matrix(run, atom):
    table = run(
        atom(laser="rabi = [1, 2]\ndetuning = [0, 1, 3]", compute='quantity = "density_matrix"')
    ).table
    excited = (table["row"] == 1) & (table["column"] == 1)
    rabi, detuning = table["rabi"][excited], table["detuning"][excited]
    assert len(rabi) == 6
    assert_allclose(table["values_real"][excited], rabi**2 / (1 + 4 * detuning**2 + 2 * rabi**2), rtol=1e-9)


def test_hamiltonians_and_baths_with_units_inside_a_combination(run, atom):
    emitter = """model = "combine"
        [[emitter.parts]]
        model = "from_hamiltonians"
        ground = [[0, "2j mK"], ["-2j mK", "5 mK"]]
        excited = [[0, "1 mK"], ["1 mK", "9 mK"]]
        gamma = "40 /us"
        emission = "collective"
        [[emitter.parts.baths]]
        spectrum = "power_law"
        operator = [[1, 0], [0, -1]]
        strength = "1e9 /s/K^2"
        exponent = 2
        kT = "1 K"
        cutoff = "3 K"
        secular = true
        [[emitter.parts.baths]]
        spectrum = "flat"
        operator = [[0, 1], [1, 0]]
        rate = "1 /us"
    """
    table = run(atom(emitter=emitter, laser='rabi = "30 /us"')).table
    baths = [
        ps.Bath.power_law([[1, 0], [0, -1]], 1e9 / K**2, 2, K, cutoff=3 * K, secular=True),
        ps.Bath.flat([[0, 1], [1, 0]], 1e6),
    ]
    ground, excited = 1e-3 * K * np.array([[[0, 2j], [-2j, 5]], [[0, 1], [1, 9]]])
    molecule = ps.Emitter.from_hamiltonians(ground, excited, 4e7, baths=baths, emission="collective")
    assert table["mandel_q"] == pytest.approx([ps.steady_state(molecule, ps.Laser(3e7)).mandel_q], rel=1e-9)


def test_detector_options_and_zero_or_infinity_among_units(run, atom):
    detector = 'window = [-inf, "1 GHz"]\ntransitions = [[0, 0]]\nefficiency = 0.5\nbackground = "2 /us"'
    emitter = 'model = "two_level"\ngamma = "6 /us"\ndephasing = 0'
    table = run(atom(emitter=emitter, laser='rabi = "6 /us"', detector=detector)).table
    assert table["intensity"] == pytest.approx([0.5 * 6e6 / 3 + 2e6], rel=1e-9)


def test_background_in_hertz_gains_two_pi_and_says_so(run, atom):
    emitter = 'model = "two_level"\ngamma = "6 /us"'
    outcome = run(atom(emitter=emitter, laser="rabi = 0", detector='background = "100 Hz"'))
    assert outcome.err.startswith("photonstats: warning: detector.background: Hz units gain 2 pi")
    assert outcome._replace(err="").table["intensity"] == pytest.approx([200 * math.pi], rel=1e-9)


def test_a_repetition_rate_is_in_cycles(run, atom):
    def train(repetition):
        pulse = 'shape = "sampled", times = [0, "1 ps"], values = ["1j", "1j"]'
        laser = f'rabi = "500 GHz"\nenvelope = {{ shape = "train", {repetition}, pulse = {{ {pulse} }} }}'
        return run(atom(emitter='model = "two_level"\ngamma = "2 /ns"', laser=laser))

    # Each pi pulse gives one photon.
    assert train('frequency = "80 MHz"').table["intensity"] == pytest.approx([8e7], rel=1e-3)
    assert "may or may not carry 2 pi" in train('frequency = "80 /us"').refusal


def test_a_driven_master_equation_takes_a_laser_and_a_bath(run, atom):
    emitter = """model = "MasterEquation"
        hamiltonian = [[0, 0], [0, 0]]
        counted = [[[0, 1], [0, 0]]]
        drive = [[0, 0], [1, 0]]
        excitation = [[0, 0], [0, 1]]
        baths = [{ spectrum = "flat", operator = [[0, 0], [0, 1]], rate = 3, dressed = true }]
    """
    # The bath adds half its rate to the decay of the coherence, which is then 2.
    assert run(atom(emitter=emitter)).table["intensity"] == pytest.approx([0.25 / 1.5], rel=1e-9)


def sweep(text):
    return {"laser": f"rabi = 1\ndetuning = {text}"}


def power_law(text):
    emitter = 'model = "Emitter"\nground = [0]\nexcited = [0]\ndipole = [[1]]\ngamma = "1 /s"'
    bath = 'spectrum = "power_law"\noperator = [[0, 0], [0, 1]]\nkT = "1 K"'
    return {"emitter": f"{emitter}\n[[emitter.baths]]\n{bath}\n{text}"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"emitter": 'model = "two-level"'}, "emitter: unknown model 'two-level'; did you mean 'two_level'?"),
        ({"emitter": 'model = "TLS"'}, "did you mean 'tls'?"),
        ({"emitter": 'model = "two_level"\ngama = 1'}, "emitter: unknown key 'gama'; did you mean 'gamma'?"),
        ({"emitter": 'model = "two_level"'}, "emitter: gamma is missing"),
        ({"emitter": "gamma = 1"}, "emitter: model is missing"),
        ({"emitter": 'model = "Emitter"\n_truncation = 1'}, "unknown key '_truncation'"),
        ({"emitter": 'model = "two_level"\ngamma = -1'}, "emitter: gamma must be"),
        ({"emitter": 'model = "two_level"\ngamma = nan'}, "emitter: gamma must be finite"),
        ({"emitter": 'model = "two_level"\ngamma = [[1, 2]]'}, "emitter.gamma: must be one value, or a flat"),
        (
            {"emitter": 'model = "two_level"\ngamma = "1,5 MHz"'},
            "emitter.gamma: cannot read '1,5 MHz': a decimal",
        ),
        ({"emitter": 'model = "two_level"\ngamma = "4 /us"'}, "laser.rabi = 1 has no unit but emitter.gamma"),
        ({"emitter": 'model = "combine"\nparts = [{ model = "tsl" }]'}, "emitter.parts[0]: unknown model"),
        ({"[detector]": "efficiency = 0.5"}, "detector: must be one table, headed [detector]"),
        (
            {
                "compute": 'quantity = "covariance"\ndetectors = ['
                + "{ filter = { center = [1], width = 1 } }," * 70
                + "]"
            },
            "at most 16 values may be swept",
        ),
        ({"emitter": None}, "emitter is missing"),
        ({"laser": None}, "laser is missing"),
        ({"lazer": "rabi = 1"}, "did you mean 'laser'?"),
        ({"laser": "rabi = true"}, "laser.rabi: must be a rate"),
        ({"laser": "rabi = [[1], [2]]"}, "laser.rabi: must be a flat list"),
        (sweep("[[{ from = 0, to = 1, points = 2 }]]"), "laser.detuning: must be a flat list"),
        (sweep("[2, [{ from = 0, to = 1, points = 2 }]]"), "laser.detuning: must be a flat list"),
        (power_law('strength = "1 /s/K^2"'), "emitter.baths[0]: exponent is missing"),
        (power_law('strength = "1 /s/K^2"\nexponent = "2j"'), "emitter.baths[0].exponent: must be real"),
        ({"laser": 'rabi = 1\nenvelope = "square"'}, "laser.envelope: must be one table"),
        ({"laser": 'rabi = 1\nenvelope.shape = "gauss"'}, "did you mean 'gaussian'?"),
        ({"compute": 'quantity = "steadystate"'}, "did you mean 'steady_state'?"),
        ({"compute": 'quantity = "scan"'}, "unknown quantity"),
        ({"compute": 'quantity = "moments"\ntime = 1'}, "did you mean 'times'?"),
        ({"compute": 'quantity = "moments"\ntimes = 1\ninitial = "termal"'}, "did you mean 'thermal'?"),
        ({"compute": 'quantity = "steady_state"\norder = 2.5'}, "compute.order: must be a whole number"),
        ({"compute": 'quantity = "steady_state"\norder = 1000'}, "must be at most"),
        ({"compute": 'quantity = "steady_state"\nlaser.rabi = 2'}, "laser: is given twice"),
        (
            {"compute": 'quantity = "emission_lines"', "detector": ""},
            "detector: emission_lines takes no such",
        ),
        ({"compute": 'quantity = "covariance"', "detector": ""}, "only emitter, laser, detectors"),
        ({"compute": 'quantity = "g2"\ndelays = { from = 0, to = 1 }'}, "compute.delays: points is missing"),
        (sweep("{ from = 0, too = 1 }"), "did you mean 'to'?"),
        (sweep("{ from = 0, points = 3 }"), "needs both from and to"),
        (sweep("{ from = 1, to = 0 }"), "from must be below to"),
        (sweep("{ from = 0, to = inf, points = 3 }"), "detuning must be finite"),
        (sweep("{ from = 0, to = 1, points = 1 }"), "laser.detuning.points: must be at least 2"),
        (sweep('{ from = 0, to = 1, points = 3, spacing = "log" }'), "may not be 0"),
        (sweep('{ from = -3, to = "3 GHz", points = 3 }'), "laser.detuning.to = '3 GHz' has one"),
        (sweep("{ from = 0, to = 1, points = 1e12 }"), "at most 10,000,000 points"),
        (
            sweep("[{ from = 0, to = 1, points = 2 }, { from = 0, to = 1, points = 9999999 }]"),
            "have 10000001",
        ),
        (
            {"laser": f"rabi = {LONG_RANGE}\ndetuning = {LONG_RANGE}"},
            "at most",
        ),
        ({"compute": 'quantity = "covariance"\ndetectors = [' + "{}," * 200 + "]"}, "at most 200 objects"),
        (
            {"emitter": 'model = "spectral_jumps"\ngamma = 1\nshifts = [0, 1]\nrates = [[0, 0], [0, 0]]'},
            "more than one stationary state",
        ),
    ],
)
def test_mistake_is_named(run, atom, changes, message):
    assert message in run(atom(**changes)).refusal


def test_format(run, atom):
    assert run("format = 1\n" + atom()).table["intensity"] == pytest.approx([1 / 3], rel=1e-9)
    # The version is the cause, whatever else a later format may hold.
    assert "reads format 1, not 2; install a later" in run("format = 2\n" + atom(novelty="")).refusal
    assert "format: must be a whole number" in run("format = true\n" + atom()).refusal


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.mark.parametrize("name", ["waiting_time", "train", "covariance", "sidebands", "scan"])
def test_a_value_of_any_type_anywhere_is_read_or_is_a_mistake(example, name):
    document, messages = tomllib.loads(example(name)), []
    for parent, key in places(document):
        original = parent[key]
        for wrong in (True, "x", -1, 10**400, [], [[]], {}, [{}], [copy.deepcopy(original)]):
            parent[key] = wrong
            try:
                model = read_model(document)
                model.at(**{name: each.values[0] for name, each in model.scanned.items()}).made_arguments()
            except Mistake as mistake:
                messages.append(str(mistake))
        parent[key] = original
    assert len(messages) > 100
    assert max(map(len, messages)) < 600


def test_a_triplet_rate_in_hertz_warns_too(run, atom):
    emitter = 'model = "triplet"\ngamma = "6 MHz"\ncrossing = "2 kHz"\nrecovery = "1 /ms"'
    (line,) = run(atom(emitter=emitter, laser='rabi = "1 MHz"')).err.splitlines()
    assert line.startswith("photonstats: warning: emitter.crossing: Hz units gain 2 pi")
