"""The ready-made emitters, against their definitions."""

import inspect
import math

import mpmath
import numpy as np
import pytest

import photonstats as ps
from photonstats.models import (
    biexciton,
    cavity,
    quantum_dot,
    spectral_jumps,
    stochastic_tls,
    tls,
    triplet,
    two_level,
    vibronic,
)
from photonstats.units import K

GLASS = {"gamma": 1, "asymmetry": 3, "tunneling": 8, "coupling": 2, "phonon_coupling": 1e-3, "kT": 20}
MODE = {"gamma": 1, "frequency": 10, "huang_rhys": 0.5, "relaxation": 0.3, "kT": 7, "levels": 3}
EXAMPLES = {
    two_level: {"gamma": 1, "dephasing": 2},
    triplet: {"gamma": 1, "crossing": 4, "recovery": 9, "dephasing": 8},
    spectral_jumps: {"gamma": 1, "shifts": [0, 5], "rates": [[-4, 4], [9, -9]]},
    tls: GLASS | {"signed_overlaps": False, "emission": "collective"},
    stochastic_tls: GLASS,
    vibronic: MODE | {"signed_overlaps": False, "emission": "collective", "secular_bath": True},
    quantum_dot: {"gamma": 1, "coupling": 0.1, "cutoff": 2, "kT": 3, "dephasing": 4},
    biexciton: {
        "gamma": 1,
        "binding": 50,
        "splitting": 2,
        "biexciton_gamma": 3,
        "polarization": 0.4,
        "dephasing": 0.5,
        "phonon_coupling": 0.1,
        "cutoff": 2,
        "kT": 3,
    },
    cavity: {
        "coupling": 5,
        "kappa": 2,
        "gamma": 1,
        "offset": 3,
        "dephasing": 4,
        "levels": 3,
        "driven": "emitter",
    },
}
SIGNED = {"asymmetry", "tunneling", "coupling", "binding", "splitting", "polarization", "offset"}
ARGUMENTS = [(model, name) for model, arguments in EXAMPLES.items() for name in arguments]


def rates(emitter):
    """[i, k] is the rate from level k to level i, by baths and jumps."""
    gaps = emitter.energies - emitter.energies[:, None]
    thermal = sum(abs(bath.operator) ** 2 * bath.spectrum(gaps) for bath in emitter.baths)
    return thermal + sum(abs(jump.toarray()) ** 2 for jump in emitter.jumps)


def test_the_listed_names_are_the_models():
    assert set(ps.models.__all__) == {"combine", "kinetic", *(model.__name__ for model in EXAMPLES)}


@pytest.mark.parametrize("model", EXAMPLES)
def test_every_argument_is_a_recorded_keyword(model):
    parameters = inspect.signature(model).parameters
    kinds = {parameter.kind for parameter in parameters.values()}
    assert model is quantum_dot or kinds == {inspect.Parameter.KEYWORD_ONLY}
    assert set(parameters) == set(EXAMPLES[model])
    assert model(**EXAMPLES[model])._origin == (model.__name__, EXAMPLES[model])


@pytest.mark.parametrize(("model", "name"), ARGUMENTS)
def test_bad_arguments_are_named(model, name):
    with pytest.raises(TypeError, match=f"^{name} must"):
        model(**EXAMPLES[model] | {name: {} if name == "biexciton_gamma" else None})
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        model(**EXAMPLES[model] | {name: np.nan})
    if name not in SIGNED or model is quantum_dot:
        with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
            model(**EXAMPLES[model] | {name: -1})


def test_electronic_models():
    assert two_level(gamma=1).jumps == ()
    assert rates(two_level(**EXAMPLES[two_level])).tolist() == [[0, 0], [0, 4]]
    blinking = triplet(**EXAMPLES[triplet])
    assert len(blinking.jumps) == 3
    assert rates(blinking).tolist() == [[0, 0, 9], [0, 16, 0], [0, 4, 0]]


def test_a_hop_moves_both_manifolds_together():
    emitter = spectral_jumps(**EXAMPLES[spectral_jumps])
    assert emitter.energies.tolist() == [0, 0, 0, 5]
    expected = [np.kron(np.eye(2), [[0, 0], [2, 0]]), np.kron(np.eye(2), [[0, 3], [0, 0]])]
    np.testing.assert_array_equal([jump.toarray() for jump in emitter.jumps], expected)
    with pytest.raises(ValueError, match=r"rates must be at least 0, but got -1.0 at index \[1, 0\]"):
        spectral_jumps(gamma=1, shifts=[0, 1], rates=[[0, 1], [-1, 0]])


@pytest.mark.parametrize("unit", [1e-24, 1, 1e15])
@pytest.mark.parametrize(
    ("asymmetry", "tunneling", "coupling"),
    [
        (2.8, 3e-4, 0.00765),
        (-2.8, 3e-4, 1e-12),
        (0.006, 0.008, 0.00765),
        (1, 1e-9, 2),
        (1, -1e-9, -2),
        (1, 3, 1),
    ],
)
def test_tunneling_models_match_a_long_diagonalisation(asymmetry, tunneling, coupling, unit):
    given = {"asymmetry": asymmetry * unit, "tunneling": tunneling * unit, "coupling": coupling * unit}
    quantum, stochastic = tls(**GLASS | given), stochastic_tls(**GLASS | given)
    with mpmath.workdps(60):
        a, j, p = map(mpmath.mpf, given.values())
        (ground, lower), (excited, upper) = (
            mpmath.eigsy(mpmath.matrix([[bias, j], [j, -bias]]) / 2) for bias in (a - p, a + p)
        )
        sigma_z = mpmath.diag([1, -1])
        overlaps = np.array((upper.T * lower).tolist(), float)
        flips = [float((basis.T * sigma_z * basis)[0, 1]) for basis in (lower, upper)]
        shift = float(excited[1] - ground[1])
    operator = quantum.baths[0].operator
    np.testing.assert_allclose(quantum.energies, np.array([*ground, *excited], float), rtol=1e-15)
    np.testing.assert_allclose(abs(quantum.dipole), abs(overlaps), rtol=2e-15)
    np.testing.assert_allclose(abs(operator), np.kron(np.diag(np.abs(flips)), [[0, 1], [1, 0]]), rtol=1e-15)
    np.testing.assert_allclose(stochastic.excited, [-shift, shift], rtol=1e-15)
    # Products around closed loops of levels do not depend on the signs of the eigenvectors.
    for ours, theirs in [
        (quantum.dipole.prod(), overlaps.prod()),
        (
            quantum.dipole.diagonal().prod() * operator[0, 1] * operator[2, 3],
            np.prod([*overlaps.diagonal(), *flips]),
        ),
        (quantum.dipole[0, 0] * quantum.dipole[0, 1] * operator[0, 1], overlaps[0].prod() * flips[0]),
    ]:
        assert np.sign(ours) == np.sign(theirs)


def test_tunneling_rates():
    emitter = tls(**GLASS)
    for (low, high), splitting in [((0, 1), math.hypot(1, 8)), ((2, 3), math.hypot(5, 8))]:
        upward = 1e-3 * splitting * 64 / math.expm1(splitting / 20)
        assert rates(emitter)[high, low] == pytest.approx(upward, rel=1e-14)
        assert rates(emitter)[low, high] == pytest.approx(upward + 1e-3 * splitting * 64, rel=1e-14)


def test_the_stochastic_rate_of_the_papers_second_figure():
    emitter = stochastic_tls(
        gamma=1e8,
        asymmetry=2.8 * K,
        tunneling=3e-4 * K,
        coupling=1e9,
        phonon_coupling=3.9e8 / K**3,
        kT=1.7 * K,
    )
    assert rates(emitter)[1, 0] == pytest.approx(23.45, abs=0.005)
    assert rates(emitter)[0, 1] / rates(emitter)[1, 0] == pytest.approx(math.exp(2.8 / 1.7))


@pytest.mark.parametrize(
    ("asymmetry", "coupling", "lines"), [(3, 1, 1), (1, 3, 3), (2, 2, 2), (2, -2, 2), (0, 0, 0), (-2, 2, 2)]
)
def test_without_tunneling_there_are_two_lines_and_no_flips(asymmetry, coupling, lines):
    given = GLASS | {"asymmetry": asymmetry, "coupling": coupling, "tunneling": 0, "kT": 0}
    emitter = tls(**given)
    upper, lower = np.nonzero(emitter.dipole)
    assert sorted(emitter.excited[upper] - emitter.ground[lower]) == [-lines, lines]
    assert abs(emitter.dipole[upper, lower]).tolist() == [1, 1]
    assert not rates(emitter).any()
    assert stochastic_tls(**given).jumps == ()


@pytest.mark.parametrize(("kT", "occupation"), [(7, 1 / math.expm1(10 / 7)), (0, 0), (1e-3, 0)])
def test_vibronic_ladders_and_rates(kT, occupation):
    emitter = vibronic(**MODE | {"kT": kT})
    assert emitter.energies.tolist() == [0, 10, 20, 0, 10, 20]
    ladder = 0.6 * ((occupation + 1) * np.diag([1, 2], 1) + occupation * np.diag([1, 2], -1))
    np.testing.assert_allclose(rates(emitter), np.kron(np.eye(2), ladder), rtol=1e-14)


@pytest.mark.parametrize(("model", "arguments"), [(tls, GLASS), (vibronic, MODE)])
def test_options(model, arguments):
    default, changed = model(**arguments), model(**EXAMPLES[model])
    assert default.dipole.min() < 0
    np.testing.assert_array_equal(changed.dipole, abs(default.dipole))
    assert (default.emission, changed.emission) == ("secular", "collective")
    assert (default.baths[0].secular, changed.baths[0].secular) == (False, model is vibronic)


def test_vibronic_records_what_its_basis_loses():
    edge, leak = vibronic(**MODE)._truncation
    assert edge.tolist() == [0, 0, 1, 0, 0, 1]
    np.testing.assert_allclose(leak[:4], [0, 0, 0, 1 - math.exp(-0.5) * (1 + 0.5 + 0.125)])


def test_vibronic_sizes():
    assert vibronic(**MODE | {"levels": 1}).dipole.tolist() == [[math.exp(-0.25)]]
    assert vibronic(**MODE | {"levels": 256}).size == 512
    with pytest.raises(ps.TooLargeError, match="levels must be at most 256"):
        vibronic(**MODE | {"levels": 10**9})
