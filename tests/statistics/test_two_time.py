"""The maps of two times, the spectra under pulses, and the colour of a photon."""

from itertools import pairwise

import numpy as np
import plain
import pytest
import strategies
import two_times
from laboratory import assert_close, quadrature
from matplotlib.figure import Figure

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("ignore:A bath ignores|Transitions near|Secular emission")

ATOM = ps.models.two_level(gamma=1, dephasing=0.1)
# Each with its end and its kinks.
PULSES = {
    "square": (ps.pulses.square(0.8, 0.3), 1.1, [0.3]),
    "chirped": (ps.pulses.gaussian(0.15, 0.3, chirp=10), 1.65, []),
    "sampled": (ps.pulses.sampled([0, 0.4, 1], [0.5, 1j, 0]), 1, [0.4]),
}
ENVELOPES = {
    "constant": (None, []),
    "train": (
        ps.pulses.train(ps.pulses.square(0.2, 0.1), 0.7),
        np.add.outer(0.7 * np.arange(5), [0.1, 0.3]).ravel(),
    ),
    "smooth train": (ps.pulses.train(ps.pulses.gaussian(0.1, 0.2), 0.45), []),
} | {name: (pulse, [*corners, end]) for name, (pulse, end, corners) in PULSES.items()}
TIMES = np.array([0, 0.05, 0.3, 0.31, 0.9, 1.1, 2.95, 3.2])


def flip(size, target, source):
    return np.outer(np.eye(size)[target], np.eye(size)[source])


@pytest.mark.parametrize("shape", ENVELOPES)
def test_both_maps_match_a_plain_integration(shape):
    envelope, corners = ENVELOPES[shape]
    emitter = strategies.random_emitter(len(shape), 2, 1, bath=None, emission="collective")
    laser, state = ps.Laser(7, 0.8, envelope, pump=0.5), strategies.random_state(1, 3)
    lower = two_times.correlation_map(
        emitter, laser, TIMES, state, *two_times.field_superoperators(emitter), corners
    )
    lower *= np.exp(0.8j * np.subtract.outer(TIMES, TIMES))
    found = ps.two_time(emitter, laser, TIMES, initial=state).values
    assert_close(found, lower + np.tril(lower, -1).conj().T, floor=1e-2)
    pair = ps.Detector(transitions=[(0, 0)], efficiency=0.4), ps.Detector(background=0.1)
    a, b = 0.4 * plain.counting(emitter, [(0, 0)]), plain.counting(emitter) + 0.1 * np.eye(9)
    upper, lower = (
        two_times.correlation_map(emitter, laser, TIMES, state, *each, corners).real
        for each in ((a, b), (b, a))
    )
    found = ps.two_time(emitter, laser, TIMES, pair, order=2, initial=state).values
    assert_close(found, upper.T + np.tril(lower, -1), floor=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_the_field_s_map_is_positive_with_the_count_rate_on_its_diagonal(seed):
    random = np.random.default_rng(seed)
    emitter = strategies.random_emitter(seed, 2, 2, bath="secular", emission="collective")
    laser = ps.Laser(random.uniform(1, 9), random.normal(), list(ENVELOPES.values())[seed + 1][0])
    times, detector = (
        random.uniform(0, 4, 30),
        ps.Detector(efficiency=0.3, filter=ps.Filter(1, 3) if seed % 2 else None),
    )
    found = ps.two_time(emitter, laser, times, detector, initial="ground").values
    assert np.linalg.eigvalsh(found).min() > -1e-12 * abs(found).max()
    assert_close(found, found.conj().T)
    assert_close(
        found.diagonal(), ps.moments(emitter, laser, times, detector, initial="ground").rate, floor=1e-4
    )


@pytest.mark.parametrize("passband", [None, ps.Filter(0.7, 3)], ids=["all", "filtered"])
def test_the_maps_integrate_to_the_figures_of_the_source(passband):
    # The maps have a kink on the diagonal, so Romberg's rule is applied in the delay.
    laser, detector = (
        ps.Laser(5, 0.4, ps.pulses.gaussian(0.25, 2.25)),
        ps.Detector(efficiency=0.8, filter=passband),
    )
    source, step = ps.source_quality(ATOM, laser, detector), 1 / 32
    times = 0.5 + step * np.arange(800)
    first, second = (ps.two_time(ATOM, laser, times, detector, order=order).values for order in (1, 2))

    def integral(values):
        by_delay = np.array([values.trace(k) for k in range(len(values))])
        rules = [2**k * (by_delay[:: 2**k].sum() - by_delay[0] / 2) for k in range(4)]
        for power in 4, 16, 64:
            rules = [(power * fine - coarse) / (power - 1) for fine, coarse in pairwise(rules)]
        return 2 * step**2 * rules[0]

    mean = step * first.trace().real
    expected = [source.mean, source.g2, source.indistinguishability]
    assert_close([mean, integral(second) / mean**2, integral(abs(first) ** 2) / mean**2], expected, 1e-6)


def test_a_constant_laser_gives_g1_and_g2_along_every_diagonal():
    laser, times = ps.Laser(2, [0.5, -1]), np.array([[3, 0], [1e6, 1e6 + 0.5]])
    delays, rate = (
        np.subtract.outer(times, times),
        ps.steady_state(ATOM, laser).intensity[:, None, None, None, None],
    )
    assert_close(ps.two_time(ATOM, laser, times).values, rate * ps.g1(ATOM, laser, delays).values)
    assert_close(
        ps.two_time(ATOM, laser, times, order=2).values,
        rate**2 * ps.g2(ATOM, laser, delays).values,
        floor=1e-3,
    )


def test_a_late_period_of_a_train_is_like_any_other():
    laser, phases = (
        ps.Laser(9, 0.5, ps.pulses.train(ps.pulses.gaussian(0.125, 1), 2)),
        np.array([0.75, 1, 1.5, 3]),
    )
    early, late = (ps.two_time(ATOM, laser, start + phases, order=2).values for start in (80, 2e9))
    assert_close(late, early, floor=1e-3)


def test_a_gate_and_a_local_oscillator_enter_the_coincidences():
    laser, times = ps.Laser(3, 0.2, ps.pulses.gaussian(0.3, 1)), np.array([0.5, 0.9, 1.3, 2])
    plainly = ps.two_time(ATOM, laser, times, order=2).values
    gated = ps.two_time(ATOM, laser, times, ps.Detector(gate=(0.8, 1.5)), order=2).values
    assert_close(gated, plainly * np.outer([0, 1, 1, 0], [0, 1, 1, 0]), floor=1e-3)
    # An emitter that the laser does not reach leaves the oscillator's own Poisson light.
    idle = ps.MasterEquation(
        np.zeros((3, 3)), [flip(3, 0, 1)], [flip(3, 0, 2)], drive=flip(3, 1, 0), excitation=np.diag([0, 1, 1])
    )
    rate = abs(0.5j * 3 * laser.envelope(times)) ** 2
    assert_close(
        ps.two_time(idle, laser, times, ps.Detector(local_oscillator=0.5j), order=2).values,
        np.outer(rate, rate),
    )
    with pytest.raises(ValueError, match=r"detector\.gate must be None"):
        ps.two_time(ATOM, laser, times, ps.Detector(gate=(0.8, 1.5)))


def test_bad_maps_are_refused_and_empty_ones_are_empty():
    with pytest.raises(ValueError, match="order must be 1 or 2"):
        ps.two_time(ATOM, ps.Laser(1), [0, 1], order=3)
    with pytest.raises(ValueError, match="times"):
        ps.two_time(ATOM, ps.Laser(1), [-1, 1])
    with pytest.raises(TypeError, match="detector"):
        ps.two_time(ATOM, ps.Laser(1), [0, 1], (ps.Detector(), ps.Detector()))
    with pytest.raises(ps.TooLargeError):
        ps.two_time(ATOM, ps.Laser(1), np.arange(1e6))
    assert ps.two_time(ATOM, ps.Laser([1, 2]), []).values.shape == (2, 0, 0)
    assert not ps.two_time(ATOM, ps.Laser(0), [0, 1], order=2, initial=[0, 1]).values.any()
    with pytest.warns(ps.ValidityWarning, match="background is left out"):
        assert_close(ps.two_time(ATOM, ps.Laser(0), 0, ps.Detector(background=5), initial=[0, 1]).values, 1)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: ps.two_time(ATOM, ps.Laser(2), [0, 1, 2], initial="ground"),
        lambda: ps.two_time(ATOM, ps.Laser(2), [0, 1, 2], order=2),
        lambda: ps.emission_spectrum(ATOM, ps.Laser(2, envelope=ps.pulses.square(1)), [0, 1, 2]),
    ],
)
def test_results_plot_and_come_back_from_a_file(ask, tmp_path):
    result = ask()
    assert result.plot(Figure().subplots()).has_data()
    result.save(tmp_path / "result.npz")
    assert ps.load(tmp_path / "result.npz").to_xarray().identical(result.to_xarray())


@pytest.mark.parametrize("shape", PULSES)
def test_the_spectrum_after_a_pulse_matches_a_plain_integration(shape):
    pulse, end, corners = PULSES[shape]
    emitter = strategies.random_emitter(3, 2, 1, bath="secular", emission="collective")
    laser, state, frequencies = (
        ps.Laser(7, 0.8, pulse, pump=0.5),
        strategies.random_state(1, 3),
        np.array([-60, -4, 0, 0.8, 3]),
    )
    expected = two_times.spectrum_after_pulse(emitter, laser, end, corners, state, frequencies)
    found = ps.emission_spectrum(emitter, laser, frequencies, initial=state)
    assert_close(found.density, expected, floor=1e-3)
    assert found.elastic == 0


def whole_axis(scale):
    """A rule for a function with Lorentzian wings."""
    angles, weights = quadrature(np.linspace(-np.pi / 2, np.pi / 2, 41))
    return scale * np.tan(angles), scale * weights / np.cos(angles) ** 2


@pytest.mark.parametrize("seed", range(2))
def test_the_area_of_a_pulsed_spectrum_is_the_mean_count(seed):
    random, (frequencies, weights) = np.random.default_rng(seed), whole_axis(6)
    dot = ps.models.biexciton(
        gamma=1, binding=random.uniform(2, 6), splitting=0.5, polarization=0.4, dephasing=0.2
    )
    rabi, detuning, pulse = random.uniform(3, 12), random.normal(), ps.pulses.gaussian(0.2, 1.8)
    once, train = ps.Laser(rabi, detuning, pulse), ps.Laser(rabi, detuning, ps.pulses.train(pulse, 2.5))
    assert_close(
        weights @ ps.emission_spectrum(dot, once, frequencies).density,
        ps.source_quality(dot, once).mean,
        1e-8,
    )
    spectrum = ps.emission_spectrum(dot, train, frequencies)
    assert_close(weights @ spectrum.density + spectrum.elastic, ps.steady_state(dot, train).intensity, 1e-8)


def test_pulses_that_touch_give_the_stationary_spectrum():
    triplet, frequencies = (
        ps.models.triplet(gamma=1, crossing=1e-4, recovery=1e-6),
        [-3, 0.5, 0.500001, 2, 50],
    )
    expected = ps.emission_spectrum(triplet, ps.Laser(2, 0.5), frequencies)
    found = ps.emission_spectrum(
        triplet, ps.Laser(2, 0.5, ps.pulses.train(ps.pulses.square(1.5), 1.5)), frequencies
    )
    assert_close([*found.density, found.elastic], [*expected.density, expected.elastic], 1e-8)


def test_the_spectrum_under_a_beat_is_the_transform_of_g1_without_its_comb():
    lasers, period = [ps.Laser(2, -1), ps.Laser(1.5, 2)], 2 * np.pi / 3
    delays, weights = quadrature(np.linspace(0, 25 * period, 51))
    frequencies, intensity = np.array([-4, -1, 0.3, 2]), ps.steady_state(ATOM, lasers).intensity
    # After many beats only the comb is left, and it repeats in the first laser's frame.
    now, later = intensity * ps.g1(ATOM, lasers, [delays, delays + 40 * period]).values
    inelastic = now - later * np.exp(40j * period)
    spectrum = ps.emission_spectrum(ATOM, lasers, frequencies)
    assert_close(
        spectrum.density, (np.exp(-1j * np.outer(frequencies, delays)) @ (weights * inelastic)).real / np.pi
    )
    assert_close(spectrum.elastic, intensity * abs(ps.g1(ATOM, lasers, 40 * period).values))


@pytest.mark.parametrize("quanta", [0.5, 0, 1.25])
def test_with_the_laser_off_its_detuning_changes_no_colour(quanta):
    def answers(detuning):
        counted, number = [flip(3, 0, 1), 2 * flip(3, 1, 2)], np.diag([0, quanta, 1])
        ladder = ps.MasterEquation(np.diag([0, 7, 3]), [], counted, drive=flip(3, 2, 0), excitation=number)
        constant, pulse = (ps.Laser(0, detuning, each, pump=0.3) for each in (None, ps.pulses.square(1)))
        passband, colours = ps.Detector(filter=ps.Filter(7, 1)), [-4, 0, 7]
        return np.concatenate(
            [
                *(ps.emission_spectrum(ladder, each, colours).density for each in (constant, pulse)),
                ps.g1(ladder, constant, [0.3, 1]).values,
                ps.two_time(ladder, pulse, [0.5, 1.2]).values.ravel(),
                ps.steady_state(ladder, constant, passband).cumulants,
                [ps.moments(ladder, pulse, 3, passband).mean],
            ]
        )

    still = answers(0)
    assert min(still[[0, 2]].real) > 3 * still[1].real
    assert_close(answers(8), still)


def test_a_filter_acts_as_a_cavity_behind_the_source():
    # A symmetric cavity in cascade, whose far mirror leads to the detector. Four photons in it are enough.
    width, centre, laser = 1.5, 0.4, ps.Laser(np.pi / 0.1, 0.2, ps.pulses.square(0.1))
    atom, cavity = np.kron(flip(2, 0, 1), np.eye(5)), np.kron(np.eye(2), np.diag(np.sqrt([1, 2, 3, 4]), 1))
    mirror = np.sqrt(width / 2) * cavity
    cascade = ps.MasterEquation(
        centre * cavity.T @ cavity + 0.5j * (atom.T @ mirror - mirror.T @ atom),
        [atom + mirror, np.sqrt(0.2) * atom.T @ atom],
        [mirror],
        drive=atom.T,
        excitation=atom.T @ atom + cavity.T @ cavity,
    )
    found, expected = (
        ps.source_quality(ATOM, laser, ps.Detector(filter=ps.Filter(centre, width))),
        ps.source_quality(cascade, laser),
    )
    for name in "mean", "brightness", "g2", "indistinguishability":
        assert_close(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("seed", range(2))
def test_a_source_with_a_bath_is_the_same_in_any_basis(seed):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(3, 3)) + 1j * random.normal(size=(3, 3)))[0]

    def figures(basis):
        def turned(operator):
            return basis @ operator @ basis.conj().T

        source = ps.MasterEquation(
            turned(np.diag([0, 0, 4])),
            counted=[turned(flip(3, 0, 1))],
            drive=turned(flip(3, 2, 0)),
            excitation=turned(np.diag([0, 1, 1])),
            baths=[ps.Bath.flat(turned(flip(3, 1, 2) + flip(3, 2, 1)), 2, 1, secular=True)],
        )
        found = ps.source_quality(source, ps.Laser(np.pi, 4, ps.pulses.square(1)))
        return [found.mean, found.brightness, found.g2, found.indistinguishability]

    assert_close(figures(turn), figures(np.eye(3)))


@pytest.mark.parametrize("unit", [1e-290, 1e290])
def test_any_unit_gives_the_same_numbers(unit):
    def answers(u):
        atom, pulse = ps.models.two_level(gamma=u), ps.pulses.gaussian(0.1 / u, 0.9 / u)
        once, train = (ps.Laser(12 * u, 0.5 * u, each) for each in (pulse, ps.pulses.train(pulse, 3 / u)))
        return [
            ps.emission_spectrum(atom, once, u).density * u,
            ps.emission_spectrum(atom, train, u).density,
            ps.two_time(atom, once, [1 / u, 2 / u]).values[0, 1] / u,
            ps.g2(atom, train, 0, bin_width=3 / u).values,
        ]

    assert_close(answers(unit), answers(1.0))


def test_a_train_too_weak_for_its_inelastic_light_warns():
    atom, envelope = ps.models.two_level(gamma=1), ps.pulses.train(ps.pulses.gaussian(0.1, 0.9), 3)
    with pytest.warns(ps.ValidityWarning, match="of this light is elastic"):
        ps.emission_spectrum(atom, ps.Laser(1e-5, envelope=envelope), 0)
