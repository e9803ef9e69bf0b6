"""Warnings where several lasers, or a laser's own frame, take a model outside its range."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import jv

import photonstats as ps
from photonstats._solvers.transient.bath_scattering import Scattering

# In picoseconds: a dot at 4 K, and a detuning of 5 meV.
DOT = ps.models.quantum_dot(gamma=0.001, coupling=0.027, cutoff=2.2, kT=0.524)
FAR = 7.6
LOWER, EXCITED = np.eye(2, k=1), np.diag([0.0, 1])
TIMES = np.linspace(0, 54, 2001)


def pulse(area, detuning=0.0, sigma=3.0, **options):
    return ps.Laser(area * np.sqrt(np.pi / 2) / sigma, detuning, ps.pulses.gaussian(sigma, 27, **options))


def sampled(area, modulation):
    plain = pulse(area)
    return replace(plain, envelope=ps.pulses.sampled(TIMES, plain.envelope(TIMES) * modulation))


def message(emitter, laser):
    """What a call warns of. The approximations are judged before anything is propagated."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ps.density_matrix(emitter, laser, 0, initial="ground")
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "laser",
    [[pulse(8, -FAR), pulse(8, FAR)], sampled(16, np.cos(FAR * TIMES))],
    ids=["two lasers", "samples"],
)
def test_two_colours_that_beat_within_the_memory_of_phonons(laser):
    """The instantaneous theory leaves the dot 7% excited, and the golden rule of Floquet states 0.01%."""
    assert 0.05 <= float(re.search(r"misplaces about (\S+)", message(DOT, laser))[1]) <= 0.1


@pytest.mark.parametrize(
    "laser",
    [sampled(3, np.exp(1j * np.sin(5 * TIMES))), [ps.Laser(1, -FAR), ps.Laser(1, FAR)]],
    ids=["a modulated phase", "constant lasers"],
)
def test_other_fast_beats(laser):
    assert "beats within the memory" in message(DOT, laser)
    assert not message(replace(DOT, baths=[ps.Bath.flat(EXCITED, 0.1, dressed=True)]), laser)


def test_a_fast_stark_modulation():
    drives = {"drive": {"light": LOWER.T, "stark": EXCITED}, "excitation": {"light": EXCITED}}
    dot = ps.MasterEquation(0 * LOWER, [], [0.03 * LOWER], baths=DOT.baths, **drives)
    assert "beats within" in message(dot, {"light": ps.Laser(1), "stark": ps.Laser(6, 4)})
    assert not message(dot, {"light": ps.Laser(1), "stark": ps.Laser(0.5, 0.01)})


ORDINARY = {
    "a strong pulse": pulse(8, 1),
    "a pulse shorter than the memory": pulse(1, sigma=0.1),
    "a chirp": pulse(8, 0.3, chirp=1.0),
    "a square pulse": ps.Laser(1, 0, ps.pulses.square(5)),
    "a noisy measured pulse": sampled(3, 1 + 0.01 * np.random.default_rng(0).normal(size=len(TIMES))),
    "an echo sequence": ps.Laser(1.25, 0, sum(ps.pulses.gaussian(1, 9 + 6 * k) for k in range(3))),
    "a train": ps.Laser(1.25, 0, ps.pulses.train(ps.pulses.gaussian(1, 9), 100)),
    "two pulses of nearly one colour": [pulse(1), pulse(1, 0.05)],
    "a slow beat": [ps.Laser(1, -0.01), ps.Laser(1, 0.01)],
    "a faint probe": [ps.Laser(1), ps.Laser(1e-3, 1)],
}


@pytest.mark.parametrize("laser", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_pulses_and_slow_beats_are_silent(laser):
    assert not message(DOT, laser)


def test_scattering_is_the_golden_rule_between_floquet_states():
    """A modulated splitting gives the line at 1 sidebands, whose weights are Bessel functions."""
    step, depth, frequency = 0.02, 3.0, 2.5
    splitting = 1 + depth * np.cos(frequency * step * np.arange(8000))
    scattering = Scattering(-splitting[:, None, None] * EXCITED, step)
    orders, spectrum = np.arange(-9, 10), DOT.baths[0].spectrum
    expected = jv(orders, depth / frequency) ** 2 @ spectrum(1 + orders * frequency)
    assert scattering.rate(LOWER + LOWER.T, spectrum) == pytest.approx(expected, rel=3e-3)


def atom(*jumps, basis=None):
    basis = np.eye(2) if basis is None else basis
    lower, number, *jumps = (basis @ each @ basis.conj().T for each in (LOWER, EXCITED, *jumps))
    return ps.MasterEquation(0 * LOWER, jumps, [0.1 * lower], drive=lower.T.conj(), excitation=number)


@pytest.mark.parametrize("basis", [None, np.array([[0.6, 0.8j], [0.8j, 0.6]])], ids=["plain", "rotated"])
def test_a_squeezed_reservoir_under_a_detuned_laser(basis):
    squeezed = atom(1.25**0.5 * LOWER + 0.5 * LOWER.T, basis=basis)
    text = message(squeezed, ps.Laser(1, [0, 50]))
    # The cross terms have the size 2 u v, beside the rates u^2 + v^2 and that of the counted jump.
    assert f"about {1.25**0.5 / 1.51:.0%} of the damping at detuning 50" in text
    assert "locked to the laser" in text
    assert not message(squeezed, ps.Laser(1))
    assert not message(squeezed, ps.Laser(1, 1e-3))
    assert not message(atom(LOWER, 0.5 * LOWER.T, EXCITED, basis=basis), ps.Laser(1, 50))
    assert not message(atom(LOWER + 1e-3 * LOWER.T, basis=basis), ps.Laser(1, 50))


def test_two_equal_lasers_are_judged_as_one_of_twice_the_field():
    undressed = replace(DOT, baths=[replace(DOT.baths[0], dressed=False)])
    overlapping = ps.Emitter([0], [-0.1, 0.1], [[1], [1]], 1)
    for emitter, rabi, detuning in (undressed, 0.004, 0.3), (overlapping, 0.5, 0.5):
        one, two = (
            re.findall(r"about (\d+)%", message(emitter, laser))
            for laser in (ps.Laser(2 * rabi, detuning), [ps.Laser(rabi, detuning)] * 2)
        )
        assert one == two != []


def test_each_laser_of_a_list_is_judged_at_its_own_colour():
    undressed = replace(DOT, baths=[replace(DOT.baths[0], dressed=False)])
    assert not message(undressed, ps.Laser(1e-4))
    assert "A bath ignores the laser" in message(undressed, [ps.Laser(1e-4), ps.Laser(0.3, 1)])
