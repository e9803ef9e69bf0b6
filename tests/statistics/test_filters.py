"""Counting behind Lorentzian filters, against published values, real cavities and the limits of width."""

import dataclasses

import laboratory
import numpy as np
import plain
import pytest
import strategies
from hypothesis import given
from laboratory import Cavities, assert_close, covariance_from, paper_model, quadrature

import photonstats as ps

ATOM, LASER = ps.models.two_level(gamma=1), ps.Laser(2.5, 0.7)
COLLECTIVE_ATOM = dataclasses.replace(ATOM, emission="collective")
LAMBDA = strategies.random_emitter(6, 2, 1, bath=None, emission="collective")


def behind(center, width, efficiency=1.0):
    return ps.Detector(filter=ps.Filter(center, width), efficiency=efficiency)


# Faint enough for real cavities to hold hardly more than the two photons that are counted.
PAIR = [behind(-2, 3, 0.01), behind(2.5, 2, 0.02)]


def test_the_filtered_mollow_triplet_of_ngaha():
    """The values are from Ngaha's multi-mode-filter tables: the centre and a sideband, for each width."""
    expected = [
        [1.27764439481592, 0.246755238590555],
        [1.02259714003717, 0.503071620618443],
        [0.26271075538418, 0.204812529948847],
    ]
    detector = behind([0, 5 * np.pi], [[2], [10], [40]])
    assert_close(ps.g2(ATOM, ps.Laser(5 * np.pi), 0, detector).values, expected)


@pytest.mark.parametrize("emitter", [COLLECTIVE_ATOM, LAMBDA])
def test_one_filter_matches_a_real_cavity(emitter):
    detector = behind(-1.2, 3, 0.8)
    cavity = Cavities(emitter, LASER, [detector], 9)
    generator, (counted,) = cavity.generator, cavity.counters
    expected = plain.factorial_cumulant_rates(generator, counted, 5)
    assert_close(ps.steady_state(emitter, LASER, detector, order=5).factorial_cumulants, expected)
    assert_close(
        ps.g2(emitter, LASER, [0, -0.4, 2], detector).values,
        laboratory.g2(generator, counted, counted, [0, 0.4, 2]),
    )
    expected = cavity.factorial_cumulants(counted, plain.stationary_state(generator), 2)
    assert_close(ps.moments(emitter, LASER, 2, detector).factorial_cumulants, expected)


@pytest.mark.parametrize(
    ("envelope", "corners", "tolerance"),
    [
        (None, [], 1e-9),
        (ps.pulses.gaussian(0.3, 1.5), [1.5], 1e-8),
        (ps.pulses.train(ps.pulses.square(0.5), 1.5), [0.5, 1.5, 2, 3, 3.5], 1e-9),
    ],
)
def test_a_filter_starts_empty_from_a_given_state(envelope, corners, tolerance):
    laser, detector, state = ps.Laser(2.5, 0.7, envelope), behind(1, 3), strategies.random_state(0, 3)
    cavity = Cavities(LAMBDA, laser, [detector], 7)
    expected = cavity.factorial_cumulants(cavity.counters[0], np.kron(cavity.empty, state), 4, corners)
    assert_close(
        ps.moments(LAMBDA, laser, 4, detector, initial=state).factorial_cumulants, expected, tolerance
    )


def test_two_filters_match_two_real_cavities():
    cavities = Cavities(COLLECTIVE_ATOM, LASER, PAIR, 5)
    generator, (red, blue) = cavities.generator, cavities.counters
    expected = [*laboratory.g2(generator, blue, red, [1]), *laboratory.g2(generator, red, blue, [0, 1])]
    assert_close(ps.g2(ATOM, LASER, [-1, 0, 1], PAIR).values, expected)
    expected = covariance_from(
        lambda counted: plain.factorial_cumulant_rates(generator, counted), [red, blue]
    )
    assert_close(ps.covariance(ATOM, LASER, PAIR).values, expected)
    state = np.kron(cavities.empty, np.diag([1, 0]))
    expected = covariance_from(lambda counted: cavities.factorial_cumulants(counted, state, 3), [red, blue])
    assert_close(ps.covariance(ATOM, LASER, PAIR, times=3, initial="ground").values, expected)


def test_a_filtered_and_an_unfiltered_detector():
    pair = [behind(2, 3, 0.5), ps.Detector(efficiency=0.5)]
    cavity = Cavities(COLLECTIVE_ATOM, LASER, pair[:1], 8)
    generator, (passed,) = cavity.generator, cavity.counters
    direct = 0.5 * plain.gain_of([np.kron(np.eye(9), plain.lowering(ATOM))], 18)
    expected = [
        *laboratory.g2(generator, direct, passed, [1]),
        *laboratory.g2(generator, passed, direct, [0, 1]),
    ]
    assert_close(ps.g2(ATOM, LASER, [-1, 0, 1], pair).values, expected)
    expected = covariance_from(
        lambda counted: plain.factorial_cumulant_rates(generator, counted), [passed, direct]
    )
    assert_close(ps.covariance(ATOM, LASER, pair).values, expected)


@pytest.mark.parametrize("envelope", [None, ps.pulses.train(ps.pulses.square(0.5), 2)])
def test_long_windows_grow_at_the_long_time_rates(envelope):
    laser, detector = ps.Laser(2.5, 0.7, envelope), behind(1, 2)
    rates = ps.steady_state(ATOM, laser, detector, order=3).cumulants
    early, late, last = ps.moments(ATOM, laser, [100, 200, 1e13], detector, order=3).cumulants
    assert_close([(late - early) / 100, last / 1e13], [rates, rates])
    early, late = ps.covariance(ATOM, laser, PAIR, times=[100, 200]).values
    assert_close((late - early) / 100, ps.covariance(ATOM, laser, PAIR).values)


def test_the_filtered_light_of_a_smooth_train():
    laser, detector = ps.Laser(2.5, 0.7, ps.pulses.train(ps.pulses.gaussian(0.4, 1), 2)), behind(1, 3)
    cavity = Cavities(LAMBDA, laser, [detector], 7)
    expected = laboratory.periodic_rates(cavity.fixed, cavity.field, cavity.counters[0], laser.envelope, 33)
    assert_close(ps.steady_state(LAMBDA, laser, detector).factorial_cumulants, expected, 1e-8)


@given(strategies.emitters(lindblad=True, largest=2), strategies.lasers)
def test_a_very_wide_filter_counts_all_of_the_collective_emission(emitter, laser):
    collective = dataclasses.replace(emitter, emission="collective")
    expected = plain.stationary_rates(collective, laser.rabi, laser.detuning, order=3)
    assert_close(ps.steady_state(emitter, laser, behind(0, 1e14), order=3).factorial_cumulants, expected)


def test_a_very_wide_filter_leaves_time_resolved_counts_alone():
    wide, times = behind(0, 1e13), [0.5, 3]
    assert_close(ps.g2(ATOM, LASER, times, wide).values, ps.g2(ATOM, LASER, times).values)
    assert_close(ps.moments(ATOM, LASER, times, wide).cumulants, ps.moments(ATOM, LASER, times).cumulants)


def test_a_filter_between_line_width_and_spacing_gives_the_emission_lines():
    # The wings cost line width / filter width, and the neighbours add (filter width / spacing)^2.
    spacing, width = 1e18, 1e12
    relaxation = np.zeros((3, 3))
    relaxation[0, 1] = 0.5
    emitter = ps.Emitter([0, spacing], [0], [[0.8, 0.6]], 1, jumps=[relaxation])
    lines = ps.emission_lines(emitter, LASER)
    filtered = ps.steady_state(emitter, LASER, behind(lines.frequency, width))
    assert_close(filtered.intensity, lines.intensity)
    assert_close(filtered.mandel_q, lines.mandel_q)


@given(strategies.seeds, strategies.lasers)
def test_the_filtered_intensity_is_the_spectrum_folded_with_the_filter(seed, laser):
    emitter, centers, width = strategies.random_emitter(seed), np.array([[-2], [0.3], [4]]), 1.5
    angles, weights = quadrature(np.linspace(-np.pi / 2, np.pi / 2, 200))
    frequencies = laser.detuning + np.tan(angles)
    spectrum = ps.emission_spectrum(emitter, laser, frequencies)
    light = np.append(weights * spectrum.density / np.cos(angles) ** 2, spectrum.elastic)
    transmission = 1 / (1 + 4 * (np.append(frequencies, laser.detuning) - centers) ** 2 / width**2)
    assert_close(
        ps.steady_state(emitter, laser, behind(centers[:, 0], width)).intensity, transmission @ light
    )


def test_a_very_narrow_filter_makes_inelastic_light_thermal():
    width = 1e-11
    delays = np.array([0, 1, 3]) / width
    assert_close(ps.g2(ATOM, ps.Laser(5), delays, behind(5, width)).values, 1 + np.exp(-width * delays))


def test_a_very_narrow_filter_makes_elastic_light_coherent():
    detector = behind(0, 1e-11)
    assert_close(ps.g2(ATOM, ps.Laser(1), [0, 1e11], detector).values, [1, 1])
    assert_close(ps.steady_state(ATOM, ps.Laser(1), detector).intensity, 1 / 9)


def test_swept_centres_match_a_real_cavity_at_each():
    centers, detunings = np.linspace(-6, 6, 241), np.array([0.7, -1])
    result = ps.steady_state(LAMBDA, ps.Laser(2.5, detunings[:, None]), behind(centers, 3), order=3)
    assert result.intensity.shape == (2, 241)
    for row, column in [(0, 0), (0, 133), (1, 77)]:
        cavity = Cavities(LAMBDA, ps.Laser(2.5, detunings[row]), [behind(centers[column], 3)], 8)
        expected = plain.factorial_cumulant_rates(cavity.generator, cavity.counters[0], 3)
        assert_close(result.factorial_cumulants[row, column], expected)


def test_the_two_photon_spectrum_is_a_sweep_over_both_centres():
    centers = np.array([-2, 0, 2.5])
    swept = [behind(centers[:, None], 3, 0.01), behind(centers, 2, 0.02)]
    values, covariances = ps.g2(ATOM, LASER, 0, swept).values, ps.covariance(ATOM, LASER, swept).values
    assert (values.shape, covariances.shape) == ((3, 3), (3, 3, 2, 2))
    assert_close(values[0, 2], ps.g2(ATOM, LASER, 0, PAIR).values)
    assert_close(covariances[0, 2], ps.covariance(ATOM, LASER, PAIR).values)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_a_spectrometer_on_the_vibronic_molecule():
    molecule, laser = paper_model("fig9-solid"), ps.Laser(1e9)
    wide = ps.steady_state(molecule, laser, behind(0, 1e26))
    expected = plain.stationary_rates(dataclasses.replace(molecule, emission="collective"), 1e9)
    assert_close(wide.factorial_cumulants, expected)


def test_filters_share_photons_only_where_their_widths_overlap():
    apart = ps.covariance(ATOM, LASER, [behind(-1, 2), behind(1, 2)]).values
    halved = ps.covariance(ATOM, LASER, [behind(-1, 2, 0.5), behind(1, 2, 0.5)]).values
    assert_close(apart[0, 1], 4 * halved[0, 1])
    for other in (behind(0.9, 2), behind([5, 0.9], 2), ps.Detector(efficiency=0.1)):
        with pytest.raises(ValueError, match="sum to at most 1"):
            ps.covariance(ATOM, LASER, [behind(-1, 2), other])


def test_filters_that_only_touch_do_not_overlap_by_rounding():
    channels = [behind(0.1 * channel, 0.1) for channel in range(5, 9)]
    variances = [ps.steady_state(ATOM, LASER, channel).cumulants[1] for channel in channels]
    assert_close(ps.covariance(ATOM, LASER, channels).values.diagonal(), variances)


@pytest.mark.parametrize(
    ("question", "arguments"),
    [(ps.distribution, [1]), (ps.generating_function, [1, 0.5]), (ps.waiting_time, [1])],
)
def test_questions_that_take_no_filter_say_so(question, arguments):
    with pytest.raises(ValueError, match=f"filter must be None for {question.__name__}"):
        question(ATOM, LASER, *arguments, behind(0, 1))


def test_sweeps_that_do_not_broadcast_are_refused():
    with pytest.raises(ValueError, match="broadcast"):
        ps.steady_state(ATOM, ps.Laser([1, 2]), behind([0, 1, 2], 1))


def test_a_dark_field_behind_the_filter_changes_no_g2():
    ground, excited, idle = np.eye(3)
    drive, detector = np.outer(ground, excited) / 2, ps.Detector(filter=ps.Filter(0, 1))
    counted = [np.outer(ground, excited), np.outer(ground, idle)]
    found = ps.g2(ps.MasterEquation(drive + drive.T, counted=counted), [0, 1], detector)
    alone = ps.g2(ps.models.two_level(gamma=1), ps.Laser(1), [0, 1], detector)
    assert found.values == pytest.approx(alone.values, rel=1e-9)


def test_background_alone_behind_a_filter_is_uncorrelated():
    detector = ps.Detector(filter=ps.Filter(0, 1), background=0.1)
    assert ps.g2(ps.models.two_level(gamma=1), ps.Laser(0), 0, detector).values == pytest.approx(1, rel=1e-9)
