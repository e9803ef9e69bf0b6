"""The stationary spectrum, against closed forms, its sum rule and a plain resolvent."""

import dataclasses

import numpy as np
import plain
import pytest
import strategies
from hypothesis import given
from laboratory import assert_close, paper_model, quadrature

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


def plain_spectrum(emitter, laser, frequencies):
    """The density and the elastic weight, by the regression theorem with one solve a frequency."""
    generator = plain.liouvillian(
        dataclasses.replace(emitter, emission="collective"), laser.rabi, laser.detuning
    )
    state, field = plain.stationary_state(generator), np.sqrt(emitter.gamma) * plain.lowering(emitter)
    mean = (field @ state).trace()
    source = plain.stacked(field @ state - mean * state)
    generator -= emitter.gamma * np.outer(plain.stacked(state), plain.trace_row(generator))
    shifts = 1j * (np.asarray(frequencies) - laser.detuning)
    responses = [np.linalg.solve(shift * np.eye(len(source)) - generator, source) for shift in shifts]
    return np.real(responses @ plain.stacked(field).conj()) / np.pi, abs(mean) ** 2


@pytest.mark.parametrize(("rabi", "detuning"), [(1e-4, 0), (0.25, 0), (1, 0), (3, -2), (1e4, 0), (1, 1e4)])
def test_the_mollow_spectrum_has_its_closed_form(rabi, detuning):
    offsets = np.append(np.hypot(rabi, detuning) * np.linspace(-2, 2, 201), [0.4, -3, 1e6])
    saturation, x = 0.25 + detuning**2 + rabi**2 / 2, offsets**2
    denominator = (saturation - 2 * x) ** 2 + x * (1.25 + detuning**2 + rabi**2 - x) ** 2
    excited = rabi**2 / 4 / saturation
    result = ps.emission_spectrum(ATOM, ps.Laser(rabi, detuning), detuning + offsets)
    assert_close(result.density, excited * rabi**2 * (1 + rabi**2 / 2 + x) / (2 * np.pi * denominator))
    assert_close(result.elastic, excited * (0.25 + detuning**2) / saturation)


def test_the_inelastic_weight_of_a_weak_drive_does_not_cancel():
    angles, weights = quadrature(np.linspace(-np.pi / 2, np.pi / 2, 5))
    density = ps.emission_spectrum(ATOM, ps.Laser(1e-4), np.tan(angles)).density
    assert_close(weights @ (density / np.cos(angles) ** 2), 1.99999992e-16)


@given(strategies.emitters(), strategies.lasers)
def test_random_emitters_match_a_plain_resolvent(emitter, laser):
    frequencies = [-4, -0.3, laser.detuning, 1.1, 6]
    result, (density, elastic) = (
        ps.emission_spectrum(emitter, laser, frequencies),
        plain_spectrum(emitter, laser, frequencies),
    )
    assert_close(result.density, density)
    assert_close(result.elastic, elastic)


@given(strategies.emitters(lindblad=True, largest=2), strategies.lasers)
def test_elastic_and_inelastic_light_add_up_to_the_count_rate(emitter, laser):
    collective = dataclasses.replace(emitter, emission="collective")
    # Panels close in on every pole, since a slow mode makes a narrow line.
    poles = np.linalg.eigvals(plain.liouvillian(collective, laser.rabi, laser.detuning))
    poles = poles[abs(poles) > 1e-9]
    edges = poles.imag[:, None] + poles.real[:, None] * np.outer([-1, 1], 4.0 ** np.arange(8)).ravel()
    angles, weights = quadrature(np.unique(np.arctan([-np.inf, *edges.ravel(), np.inf])), 20)
    result = ps.emission_spectrum(emitter, laser, laser.detuning + np.tan(angles))
    total = result.elastic + weights @ (result.density / np.cos(angles) ** 2)
    assert_close(total, ps.steady_state(collective, laser).intensity)


@pytest.mark.parametrize("hops", [1e-9, 0.3, 5, 1e4])
def test_a_hopping_line_narrows_as_kubo_and_anderson_found(hops):
    pump, shift = 0.2, 5
    pumped = ps.Emitter([0], [0], [[1]], 1, jumps=[np.sqrt(pump) * np.array([[0, 0], [1, 0]])])
    hopping = ps.models.spectral_jumps(gamma=1, shifts=[-shift, shift], rates=[[0, hops], [hops, 0]])
    frequencies = np.linspace(-8, 8, 33)
    z = 1j * frequencies + (1 + pump) / 2
    expected = pump / (1 + pump) / np.pi * ((z + 2 * hops) / (z * (z + 2 * hops) + shift**2)).real
    result = ps.emission_spectrum(ps.models.combine(parts=[hopping, pumped]), ps.Laser(0), frequencies)
    assert_close(result.density, expected)
    assert result.elastic == 0


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_the_lines_of_the_vibronic_molecule():
    molecule, laser = paper_model("fig9-solid"), ps.Laser(1e9)
    lines = np.array([0, 0, -1, -2]) * molecule.ground[1] + [2e8, -3e9, 0, 1e12]
    result = ps.emission_spectrum(molecule, laser, np.append(lines, np.linspace(-2e14, 1e13, 500)))
    density, elastic = plain_spectrum(molecule, laser, lines)
    assert_close(result.density[:4], density)
    assert_close(result.elastic, elastic)


def test_the_shape_is_the_sweeps_then_that_of_the_frequencies():
    frequencies = np.array([[1, -2, 1], [0, 4, 3]])
    result = ps.emission_spectrum(ATOM, ps.Laser([0, 2], 0.5), frequencies)
    density, elastic = plain_spectrum(ATOM, ps.Laser(2, 0.5), frequencies.ravel())
    assert_close(result.density, [np.zeros((2, 3)), density.reshape(2, 3)])
    assert_close(result.elastic, [0, elastic])
    assert ps.emission_spectrum(ATOM, ps.Laser(1), []).density.shape == (0,)


def test_refusals_name_the_cause():
    with pytest.raises(ValueError, match="goes on shining"):
        ps.emission_spectrum(ATOM, [ps.Laser(1), ps.Laser(1, envelope=ps.pulses.square(1))], 0)
    with pytest.raises(ValueError, match="frequencies"):
        ps.emission_spectrum(ATOM, ps.Laser(1), [0, np.inf])
