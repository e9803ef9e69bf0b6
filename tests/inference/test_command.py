"""``photonstats fit``."""

from pathlib import Path

import numpy as np
import pytest
from measured.light import switching, tags_of

import photonstats as ps
from photonstats.cli import main
from photonstats.cli._ready_made import held_values

MODEL = """
[emitter]
model = "two_level"
gamma = { fit = "40 /us" }

[laser]
pump = "50 /us"

[detector]
efficiency = 0.1
"""


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    delays = np.arange(-100, 101) / 2
    counts = np.rint(1e6 * -np.expm1(-0.15 * abs(delays)))
    np.savetxt("g2.dat", np.transpose([delays, counts]), "%.10g", header="delay (ns)\tcounts", delimiter="\t")

    def run(*arguments, model=MODEL):
        Path("model.toml").write_text(model)
        return main(["fit", "model.toml", *arguments]), *capsys.readouterr()

    return run


def test_tags_give_a_table_a_file_and_a_picture(command):
    detector = ps.Detector(efficiency=0.1)
    ps.simulate(ps.models.two_level(gamma=1e8), ps.Laser(pump=5e7), 2e-3, detector, seed=1).save("run.h5")
    status, out, err = command("run.h5", "-o", "fit.npz", "--plot", "fit.png", "--intervals")
    best = ps.load("fit.npz")
    assert (status, err) == (0, "")
    assert abs(best.values["gamma"] - 1e8) < 3.5 * best.errors["gamma"] < 2e7
    assert out.splitlines()[1] == repr(best).splitlines()[1] + " /s"
    low, high = (float(word) for word in out.splitlines()[2].split()[4:7:2])
    assert (high - low) / 2 == pytest.approx(best.errors["gamma"], rel=0.1)
    assert Path("fit.png").stat().st_size


def test_a_curve_as_text_and_as_a_saved_measurement(command):
    assert command("g2.dat", "--curve", "g2", "-o", "fit.npz")[0] == 0
    assert ps.load("fit.npz").values["gamma"] == pytest.approx(1e8, rel=0.01)
    ps.read_curve("g2.dat", "g2").save("g2.npz")
    assert command("g2.npz") == command("g2.dat", "--curve", "g2")


def test_notes_are_printed_once(command):
    _, out, err = command("g2.dat", "--curve", "g2", model=MODEL.replace('"50 /us"', '{ fit = "50 /us" }'))
    assert "combination of gamma and pump" in out
    assert err == ""


def test_lifetimes_need_no_model_file(command, capsys):
    random, edges = np.random.default_rng(0), np.linspace(0, 40, 401)
    decay = random.normal(3, 0.2, 50_000) + random.exponential(random.choice([0.7, 4], 50_000))
    for name, times in ("decay.txt", decay), ("irf.txt", random.normal(3, 0.2, 50_000)):
        counts = np.histogram(times, edges)[0] + random.poisson(3, 400)
        np.savetxt(name, np.transpose([edges[1:] - 0.05, counts]), "%.10g")
    arguments = "decay.txt --unit ns --components 2 --response irf.txt --fix lifetime_2=4ns --cut 1ns 30ns"
    assert main(["fit", "lifetimes", *arguments.split(), "-o", "fit.npz", "--intervals"]) == 0
    best, printed = ps.load("fit.npz"), capsys.readouterr()
    assert abs(best.values["lifetime_1"] - 0.7e-9) < 4 * best.errors["lifetime_1"] < 1e-10
    assert (best.fixed, len(best.data[0].axis), printed.err) == ({"lifetime_2": pytest.approx(4e-9)}, 290, "")
    assert "68% interval of share_1" in printed.out


def test_the_other_ready_made_setups(command):
    assert main(["fit", "antibunching", "g2.dat", "-o", "fit.npz"]) == 0
    assert ps.load("fit.npz").values["dip_time"] == pytest.approx(1e-9 / 0.15, rel=0.03)
    random = np.random.default_rng(1)
    tags_of(switching(random, [[0, 50], [50, 0]], [500, 5000], 2)[0]).save("run.h5")
    assert main(["fit", "switching", "run.h5", "-o", "fit.npz"]) == 0
    assert ps.load("fit.npz").values["brightness_2"] == pytest.approx(5000, rel=0.06)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("antibunching g2.dat --states 2", "--states: it is for photonstats fit switching"),
        ("antibunching g2.dat --fix dip_time=3MHz", "wrong dimension"),
        ("antibunching g2.dat --fix dip_tim=3", "dip_time"),
        ("lifetimes g2.dat --components 0", "components must be at least 1"),
        ("switching g2.dat --curve g2", "fits time tags"),
        ("model.toml g2.dat --fix gamma=3", "--fix: in a model file"),
    ],
)
def test_mistakes_with_ready_made_setups(command, capsys, arguments, message):
    assert main(["fit", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "model", "message"),
    [
        (["g2.dat", "--curve", "g2"], MODEL.replace('{ fit = "40 /us" }', '"40 /us"'), "no value is free"),
        (["g2.dat", "--curve", "g2"], MODEL.replace("0.1", "2"), "efficiency must be at most 1"),
        (["g2.dat"], MODEL, "--curve"),
        (["g2.dat", "--curve", "g2", "--channels", "1"], MODEL, "it is for time tags"),
        (["g2.dat", "--window", "1us"], MODEL, "it needs --curve"),
        (["g2.dat", "--curve", "g2", "-o", "fit.txt"], MODEL, "picks the format"),
        (["missing.ptu"], MODEL, "missing.ptu"),
    ],
    ids=range(7),
)
def test_mistakes(command, arguments, model, message):
    status, out, err = command(*arguments, model=model)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_held_count_rate_in_hertz_has_no_two_pi():
    assert held_values(["background=200Hz", "jitter=2ns"]) == pytest.approx(
        {"background": 200, "jitter": 2e-9}, abs=0
    )
