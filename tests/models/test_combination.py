"""Several environments at once, against Kronecker products written out."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag

import photonstats as ps
from photonstats.models import combine

MODE = ps.models.vibronic(
    gamma=1, frequency=100, huang_rhys=0.4, relaxation=5, kT=30, levels=3, secular_bath=True
)
GLASS = ps.models.tls(gamma=1, asymmetry=3, tunneling=8, coupling=2, phonon_coupling=1e-3, kT=30)
TRIPLET = ps.models.triplet(gamma=1, crossing=4, recovery=9)


def test_a_mode_and_a_two_level_system():
    both = combine(parts=[MODE, GLASS])
    np.testing.assert_array_equal(both.ground, np.add.outer(MODE.ground, GLASS.ground).ravel())
    np.testing.assert_array_equal(both.excited, np.add.outer(MODE.excited, GLASS.excited).ravel())
    np.testing.assert_array_equal(both.dipole, np.kron(MODE.dipole, GLASS.dipole))
    flips = GLASS.baths[0].operator
    np.testing.assert_array_equal(both.baths[0].operator, np.kron(MODE.baths[0].operator, np.eye(2)))
    np.testing.assert_array_equal(
        both.baths[1].operator,
        block_diag(np.kron(np.eye(3), flips[:2, :2]), np.kron(np.eye(3), flips[2:, 2:])),
    )
    assert [bath.secular for bath in both.baths] == [True, False]
    assert [bath.spectrum for bath in both.baths] == [MODE.baths[0].spectrum, GLASS.baths[0].spectrum]
    assert [part["model"] for part in both._origin[1]["parts"]] == ["vibronic", "tls"]


def test_a_dark_level_carries_the_ground_environment():
    both = combine(parts=[TRIPLET, GLASS])
    np.testing.assert_array_equal(both.dark, GLASS.ground)
    crossing, recovery = np.zeros((2, 6, 6))
    crossing[4:, 2:4], recovery[:2, 4:] = 2 * GLASS.dipole.T, 3 * np.eye(2)
    np.testing.assert_array_equal([jump.toarray() for jump in both.jumps], [crossing, recovery])
    flips = GLASS.baths[0].operator
    np.testing.assert_array_equal(both.baths[0].operator, block_diag(flips, flips[:2, :2]))


def test_quenching_and_pumping_follow_complex_overlaps():
    overlaps = np.array([[0.6, 0.8j], [0.8, -0.6j]])
    chromophore = ps.Emitter([0], [0], [[1]], 1, jumps=[[[0, 2], [0, 0]], [[0, 0], [3, 0]]])
    both = combine(parts=[ps.Emitter([0, 1], [0, 2], overlaps, 1), chromophore])
    quenching, pumping = (jump.toarray() for jump in both.jumps)
    np.testing.assert_array_equal(quenching, np.kron([[0, 2], [0, 0]], overlaps.conj().T))
    np.testing.assert_array_equal(pumping, np.kron([[0, 0], [3, 0]], overlaps))
    assert both._origin is None


def test_grouping_does_not_matter():
    flat = combine(parts=[GLASS, MODE, TRIPLET])
    nested = combine(parts=[combine(parts=[GLASS, MODE]), combine(parts=[TRIPLET])])
    np.testing.assert_allclose(flat.energies, nested.energies)
    np.testing.assert_allclose(flat._truncation, nested._truncation)
    for one, other in zip(flat.jumps, nested.jumps, strict=True):
        np.testing.assert_allclose(one.toarray(), other.toarray())


def test_two_dark_levels_give_every_combination():
    assert combine(parts=[dataclasses.replace(TRIPLET, dark=[5]), TRIPLET]).dark.tolist() == [0, 5, 5]


def test_truncation_is_carried():
    edge, leak = combine(parts=[MODE, MODE])._truncation
    assert edge.tolist() == [0, 0, 1, 0, 0, 1, 1, 1, 1] * 2
    np.testing.assert_allclose(
        leak, [*np.zeros(9), *(1 - (np.kron(MODE.dipole, MODE.dipole) ** 2).sum(axis=1))]
    )
    assert combine(parts=[GLASS, GLASS])._truncation is None


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ([], ValueError, "parts must hold"),
        (GLASS, TypeError, "parts must be a list"),
        ([GLASS, None], TypeError, r"parts\[1\] must be of type Emitter"),
        ([GLASS, ps.models.two_level(gamma=2)], ValueError, r"parts\[1\].gamma must be 1.0"),
        ([GLASS, dataclasses.replace(GLASS, emission="collective")], ValueError, r"parts\[1\].emission"),
        ([GLASS] * 30, ps.TooLargeError, "2,147,483,648"),
    ],
)
def test_refusals(parts, error, message):
    with pytest.raises(error, match=message):
        combine(parts=parts)
