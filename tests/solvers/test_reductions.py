"""Each subspace of the two-time solvers against all the coordinates, and at sizes that only it reaches."""

from functools import partial

import numpy as np
import pytest
from laboratory import assert_close, quadrature

import photonstats as ps
from photonstats._solvers.transient.correlations import reduction
from photonstats._solvers.transient.methods.propagator import Precision

pytestmark = pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")

PULSE = ps.pulses.gaussian(0.1, 0.9)
WAYS = {
    "whole": lambda problem, read, _: [
        lambda run: read(reduction._whole(problem, Precision.DOUBLE_DOUBLE, run))
    ],
    "bands": lambda problem, read, _: reduction._in_bands(problem, read),
    "snapshots": lambda problem, read, _: reduction._projections(problem, read, np.inf),
    "sweep": lambda problem, read, sweeps: sweeps,
}
DIODE = ps.Detector(jitter=0.03)
QUESTIONS = {
    "overlap": lambda emitter, once, train: ps.source_quality(emitter, once).indistinguishability,
    "spectrum": lambda emitter, once, train: (
        ps.emission_spectrum(emitter, once, [-1500, -3, 0, 2, 1501]).density
    ),
    "field map": lambda emitter, once, train: ps.two_time(emitter, once, [0.8, 0.9, 0.95, 2]).values,
    "count map": lambda emitter, once, train: ps.two_time(emitter, once, [0.8, 0.9, 0.95, 2], order=2).values,
    "g1": lambda emitter, once, train: ps.g1(emitter, train, [0, 0.05, 0.7, 2.1]).values,
    "g2": lambda emitter, once, train: ps.g2(emitter, train, [0.05, 0.7, 2.1]).values,
    "binned g2": lambda emitter, once, train: ps.g2(emitter, train, [0, 2], bin_width=0.4).values,
    "blurred g2": lambda emitter, once, train: ps.g2(emitter, train, [0, 0.1], DIODE).values,
    "comb": lambda emitter, once, train: ps.emission_spectrum(emitter, train, [-1500, -3, 0, 2]).density,
}


def answer(way, question, emitter, rabi, monkeypatch):
    def choices(problem, read, sweeps, normalised):
        return (partial(reduction._both, problem, attempt) for attempt in WAYS[way](problem, read, sweeps))

    monkeypatch.setattr(reduction, "_choices", choices)
    return QUESTIONS[question](
        emitter, ps.Laser(rabi, 0.5, PULSE), ps.Laser(rabi, 0.5, ps.pulses.train(PULSE, 2))
    )


def with_sideband(gap):
    bath = ps.Bath.flat([[0, 1, 0], [1, 0, 0], [0, 0, 0]], 3, gap / 3)
    return ps.Emitter([0, gap], [0], [[0.8, 0.6]], 4, baths=[bath], emission="collective")


@pytest.mark.parametrize("question", [name for name in QUESTIONS if name != "blurred g2"])
def test_bands_agree_with_all_the_coordinates(question, monkeypatch):
    # The interference of two bands in the overlap is a short series in the inverse of their distance.
    molecule = with_sideband(6000 if question == "overlap" else 1500)
    found, expected = (answer(way, question, molecule, 12, monkeypatch) for way in ("bands", "whole"))
    assert_close(found, expected, 1e-8, floor=1e-2)


def test_jitter_blurs_the_ringing_of_a_band(monkeypatch):
    molecule, sigma = with_sideband(1500), DIODE.jitter * np.sqrt(2)
    found = answer("bands", "blurred g2", molecule, 12, monkeypatch)
    delays, weights = quadrature(np.linspace(-0.3, 0.4, 71))
    sharp = ps.g2(molecule, ps.Laser(12, 0.5, ps.pulses.train(PULSE, 2)), delays).values
    kernel = np.exp(-((np.subtract.outer([0, 0.1], delays) / sigma) ** 2) / 2) / sigma / np.sqrt(2 * np.pi)
    assert_close(found, kernel @ (weights * sharp), 1e-8)


@pytest.mark.parametrize(
    ("way", "question"),
    [("sweep", name) for name in list(QUESTIONS)[:4]]
    + [("snapshots", name) for name in ("overlap", "g2", "comb")],
)
def test_the_states_that_occur_agree_with_all_the_coordinates(way, question, monkeypatch):
    cavity = ps.models.cavity(coupling=3, kappa=8, gamma=6, levels=3)
    found, expected = (answer(each, question, cavity, 6, monkeypatch) for each in (way, "whole"))
    assert_close(found, expected, 1e-8, floor=1e-2)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_very_distant_level_changes_nothing(question):
    near, far = ps.models.two_level(gamma=1), ps.Emitter([0], [0, 1e13], [[1], [0.7]], 1)
    lasers = ps.Laser(12, 0.5, PULSE), ps.Laser(12, 0.5, ps.pulses.train(PULSE, 2))
    assert_close(QUESTIONS[question](far, *lasers), QUESTIONS[question](near, *lasers), 1e-8, floor=1e-2)


def test_distant_levels_that_ring_are_refused():
    far = ps.Emitter([0], [0, 1e7], [[1], [0.7]], 1)
    with pytest.raises(ps.ConvergenceError, match="ring too fast"):
        ps.g1(far, ps.Laser(12, envelope=ps.pulses.train(ps.pulses.sampled([0, 1], [1, 0]), 5)), 1)


def test_an_empty_cavity_of_thirty_four_levels_gives_coherent_light():
    lowering = np.diag(np.sqrt(np.arange(1, 34)), 1)
    cavity = ps.MasterEquation(
        0 * lowering, counted=[lowering], drive=lowering.T, excitation=lowering.T @ lowering
    )
    source = ps.source_quality(cavity, ps.Laser(3, 0.3, ps.pulses.gaussian(0.3, 2.7)))
    assert_close(
        [source.g2, source.indistinguishability, source.brightness], [1, 1, -np.expm1(-source.mean)], 1e-8
    )


@pytest.mark.parametrize(("detuning", "sigma"), [(1, 0.01), (5, 0.3)], ids=["on a line", "far from all"])
def test_a_molecule_s_central_peak_is_that_of_its_counts(detuning, sigma):
    molecule = ps.models.vibronic(gamma=1, frequency=4e5, huang_rhys=1, relaxation=0.5, kT=1e4, levels=3)
    pulse = ps.pulses.gaussian(sigma, 9 * sigma)
    mean, pairs = ps.moments(molecule, ps.Laser(200, 4e5 * detuning, pulse), 80).factorial_moments
    train = ps.Laser(200, 4e5 * detuning, ps.pulses.train(pulse, 80))
    assert_close(ps.g2(molecule, train, [0, 80], bin_width=80).values, [pairs / mean**2, 1], 1e-8)
