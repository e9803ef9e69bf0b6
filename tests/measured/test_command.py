"""``photonstats tags``."""

import re

import numpy as np
import pytest
from matplotlib.image import imread
from measured.instruments import HYDRAHARP_T3, ptu, records
from measured.light import PERIOD, blinded, detected, laser, ns, single_photons, split, tags_of

import photonstats as ps
from photonstats.cli import main


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_single_photon_source(write, tmp_path, capsys):
    random = np.random.default_rng(0)
    pulses = np.flatnonzero(random.random(50_000) < 0.1)
    channels, micro = random.integers(0, 2, len(pulses)), random.geometric(0.01, len(pulses))
    write(ptu(HYDRAHARP_T3, records(HYDRAHARP_T3, pulses, channels, micro), 1e-7, 32e-12), "$x^.ptu")
    assert main(["tags", "$x^.ptu", "--plot", "page.png", "-o", "run.npz"]) == 0
    printed = capsys.readouterr().out
    assert f"channel 1  {channels.sum():,} photons" in printed
    assert "g2(0) of channels 0 and 1: 0.000 +- 0.008" in printed
    names = ["trace-0", "trace-1", "g2", "g2_long", "decay_curve-0", "decay_curve-1", "mandel_q"]
    assert printed.splitlines()[-7:] == [f"run-{name}.npz" for name in names]
    assert ps.load("run-decay_curve-1.npz").counts.sum() == channels.sum()
    assert ps.load("run-mandel_q.npz").values[0] == pytest.approx(-0.1, abs=0.005)
    assert imread(tmp_path / "page.png")[..., :3].std() > 0.05


def test_the_delay_and_the_detectors_are_reported(capsys):
    random = np.random.default_rng(2)
    times, channels = single_photons(random, chance=0.05), random.integers(0, 2, 400_000)
    parts = [detected(random, times[channels[: len(times)] == each], 0.03 * each) for each in (0, 1)]
    times, channels = np.r_[parts[0], parts[1] + 30 * ns], np.repeat([0, 1], [*map(len, parts)])
    tags_of(times, channels, period=PERIOD).save("run.h5")
    assert main(["tags", "run.h5", "--window", "3ns"]) == 0
    printed = capsys.readouterr()
    assert float(re.search(r"central peak: (\S+) ns", printed.out)[1]) == pytest.approx(30, abs=0.03)
    assert float(re.search(r"channels 0 and 1: (\S+)", printed.out)[1]) < 0.03
    assert float(re.search(r"channel 1: dead time (\S+) ns", printed.out)[1]) == pytest.approx(87, abs=0.5)
    assert not printed.err


def test_a_warning_is_given_once(capsys):
    random = np.random.default_rng(3)
    split(random, blinded(laser(random, chance=0.03), 87 * ns), period=PERIOD).save("run.h5")
    assert main(["tags", "run.h5", "-o", "run.npz"]) == 0
    assert capsys.readouterr().err.count("share a dead time") == 1


def test_a_histogram_is_named_as_one(write, capsys):
    write("time (ns),counts\n" + "".join(f"{k / 10},{999 // (1 + abs(k - 20))}\n" for k in range(100)))
    assert main(["tags", "run.dat"]) == 2
    assert "histogram and no time tags; use photonstats fit with --curve." in capsys.readouterr().err


@pytest.mark.parametrize("size", [2, 5, 3000])
def test_columns_without_pulses(write, size):
    ticks = np.cumsum(np.random.default_rng(1).geometric(0.01, size))
    write("".join(f"4 {tick}\n" for tick in ticks))
    assert (
        main(["tags", "run.dat", "--unit", "ns", "--column", "1", "0", "--span", "50 ns", "-o", "run.csv"])
        == 0
    )
    delays = ticks - ticks[:, None]
    assert ps.read_curve("run-g2.csv", "g2").counts.sum() == ((delays >= -50) & (delays < 50)).sum() - size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run.dat"], 'pass --unit "ns"'),
        (["absent.ptu"], "absent.ptu: No such file"),
        (["run.dat", "--unit", "ns", "--channels", "0", "3"], "channel 3 has no photons"),
        (["run.dat", "--span", "3 MHz"], "--span: its unit has the wrong dimension"),
        (["run.dat", "-o", "run.xls"], "must end in one of"),
    ],
)
def test_mistakes(write, capsys, arguments, message):
    write("1\n2\n")
    assert main(["tags", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_cable_beyond_the_search_and_a_delay_in_nanoseconds_are_not_passed_over(capsys):
    random = np.random.default_rng(5)
    tags = split(random, single_photons(random), 120 * PERIOD, period=PERIOD)
    tags.save("long.h5")
    assert main(["tags", "long.h5"]) == 0
    assert "no peak stands out" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="give it in seconds"):
        tags.g2_zero(delay=0.002)
    with pytest.warns(UserWarning, match="no place for the gate"):
        tags.gate(0, 5 * ns).save("gated.h5")
