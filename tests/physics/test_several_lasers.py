"""Lists of lasers, named drives, beats and sums of envelopes."""

import pickle
from dataclasses import replace

import driven
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import jv
from sequenced import Beam, Sequenced, commutator, dissipator, gaussian, lasers_of, sampled, square

import photonstats as ps
from photonstats.physics.chains import chained

LOWER = np.array([[0.0, 1], [0, 0]])
EXCITED, ATOM = LOWER.T @ LOWER, ps.models.two_level(gamma=1, dephasing=0.1)
PLAIN_ATOM = ps.MasterEquation(0 * LOWER, [], [LOWER], drive=LOWER.T, excitation=EXCITED)
MODULATED = replace(PLAIN_ATOM, drive={"laser": LOWER.T, "stark": EXCITED}, excitation={"laser": EXCITED})
ENVELOPES = [None, ps.pulses.square(2, 0.5), ps.pulses.gaussian(0.4, 3, chirp=2)]


def flip(target, source):
    return np.outer(np.eye(3)[target], np.eye(3)[source])


LADDER = ps.MasterEquation(
    np.zeros((3, 3)),
    [0.3 * flip(1, 2)],
    [flip(0, 1)],
    drive={"probe": flip(1, 0), "control": flip(2, 1)},
    excitation={"probe": np.diag([0, 1, 1]), "control": np.diag([0, 0, 1])},
)


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_two_equal_lasers_are_one_of_twice_the_rabi_frequency(envelope):
    half, whole = (ps.Laser(rabi, [-1, 0.5], envelope) for rabi in (1.5, 3))
    two, one = (ps.moments(ATOM, lasers, [1, 4, 30], order=3).cumulants for lasers in ([half, half], whole))
    assert_allclose(two, one, rtol=1e-9)
    if envelope is None:
        assert_allclose(ps.steady_state(ATOM, [half, half]).cumulants, ps.steady_state(ATOM, whole).cumulants)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_a_list_changes_no_count(seed):
    random = np.random.default_rng(seed)
    constant = [ps.Laser(random.uniform(1, 3), detuning) for detuning in 0.3 + random.permutation([-2, 0, 4])]
    pulsed = [replace(laser, envelope=each) for laser, each in zip(constant, ENVELOPES, strict=True)]
    assert_allclose(*(ps.steady_state(ATOM, constant[::way]).cumulants for way in (1, -1)), rtol=1e-10)
    for lasers in constant, pulsed:
        assert_allclose(*(ps.moments(ATOM, lasers[::way], [2, 7]).cumulants for way in (1, -1)), rtol=1e-9)


def test_weak_light_on_a_modulated_level_gives_bessel_sidebands():
    depth, frequency, rabi, detunings = 9.0, 4.0, 1e-6, np.linspace(-15, 15, 31)
    lasers = {"laser": ps.Laser(rabi, detunings), "stark": ps.Laser(depth, frequency)}
    order = np.arange(-30, 31)[:, None]
    lines = jv(order, depth / frequency) ** 2 * rabi**2 / (1 + 4 * (detunings - order * frequency) ** 2)
    assert_allclose(ps.steady_state(MODULATED, lasers).intensity, lines.sum(axis=0), rtol=1e-10)


def test_a_sweep_through_zero_beat_adds_the_fields_there():
    detunings = np.linspace(-0.3, 0.7, 11)
    assert 0 < abs(detunings[3]) < 1e-16
    found = ps.steady_state(PLAIN_ATOM, [ps.Laser(1), ps.Laser(0.5, detunings)]).cumulants
    assert_allclose(found[3], ps.steady_state(PLAIN_ATOM, ps.Laser(1.5)).cumulants)
    plain = Sequenced(PLAIN_ATOM, [Beam(1), Beam(0.5, 0.7)], [ps.Detector()])
    assert_allclose(found[-1], plain.periodic(2 * np.pi / 0.7)[1:], rtol=1e-9)


def test_both_lasers_of_a_ladder_are_swept():
    probes, controls = np.array([-1.0, 0, 2]), np.array([0.5, 3])
    found = ps.steady_state(
        LADDER, {"control": ps.Laser(controls, 0.4), "probe": ps.Laser(0.5, probes[:, None])}
    )
    for place in np.ndindex(3, 2):
        hamiltonian = [[0, -0.25, 0], [-0.25, 0, -controls[place[1]] / 2], [0, -controls[place[1]] / 2, -0.4]]
        fixed = ps.MasterEquation(
            hamiltonian - probes[place[0]] * np.diag([0, 1, 1]), LADDER.jumps, LADDER.counted
        )
        assert_allclose(found.cumulants[place], ps.steady_state(fixed).cumulants, rtol=1e-12)


def test_two_detuned_pulses_invert_an_emitter():
    beams = [Beam(11.83, -12.154, gaussian(2.4, 30)), Beam(7.953, -29.114, gaussian(3.04, 29.27))]
    slow = replace(PLAIN_ATOM, counted=[0.03 * LOWER])
    found = ps.density_matrix(slow, lasers_of(beams), 45)
    assert_allclose(
        found.ravel(order="F"), Sequenced(slow, beams).evolved(np.eye(4)[0], [45], 0)[0, 0], atol=1e-8
    )
    assert found[1, 1].real > 0.95


def test_ramsey_fringes_with_a_gated_readout():
    turn, light, decay, detunings = flip(1, 0), flip(2, 0), 4 * flip(0, 2), np.linspace(-5, 5, 21)
    spin = ps.MasterEquation(
        0 * turn,
        [0.6 * flip(1, 2)],
        [decay],
        drive={"microwave": turn, "light": light},
        excitation={"microwave": flip(1, 1), "light": flip(2, 2)},
    )
    pair = ps.pulses.square(0.25) - 1j * ps.pulses.square(0.25, 1.75)
    lasers = {
        "microwave": ps.Laser(2 * np.pi, detunings, pair),
        "light": ps.Laser(9, 0, ps.pulses.square(2, 2)),
    }
    found = ps.moments(spin, lasers, [2.5, 6], ps.Detector(gate=(2, 3)), initial="ground")
    for place, detuning in enumerate(detunings):
        free, state = (
            commutator(-detuning * flip(1, 1)) + dissipator(decay) + dissipator(0.6 * flip(1, 2)),
            np.eye(9)[0],
        )
        for field, span in (np.pi, 0.25), (0, 1.5), (-1j * np.pi, 0.25):
            state = expm((free - commutator(field * turn + np.conj(field) * turn.T)) * span) @ state
        lit = free - commutator(4.5 * (light + light.T))
        block = np.kron(np.eye(3), lit) + np.kron(np.eye(3, k=-1), np.kron(decay, decay))
        series = np.array([expm(block * span)[:, :9] @ state for span in (0.5, 1)])
        _, mean, half = (series.reshape(2, 3, 9).real @ np.eye(3).ravel()).T
        assert_allclose(
            [found.mean[place], found.variance[place]], [mean, 2 * half + mean - mean**2], rtol=1e-10
        )
    assert found.rate[:, 0].all()
    assert not found.rate[:, 1].any()


@pytest.mark.parametrize("initial", [None, "ground", [0.6, 0.8j]])
@pytest.mark.parametrize("envelope", [None, ps.pulses.square(1) + 2j * ps.pulses.square(1, 3)])
def test_a_sweep_in_time_equals_its_points_one_by_one(envelope, initial):
    rabis, times, detector = (
        np.array([0.3, 2, 40, 1e-3]),
        [0, 0.5, 3.5, 1e7],
        ps.Detector(local_oscillator=0.2j),
    )
    laser = ps.Laser(rabis, [[0.0], [1]], envelope)
    counts = ps.moments(ATOM, laser, times, detector, order=3, initial=initial)
    states = ps.density_matrix(ATOM, laser, times, initial=initial)
    for place in np.ndindex(2, 4):
        one = ps.Laser(rabis[place[1]], place[0], envelope)
        alone = ps.moments(ATOM, one, times, detector, order=3, initial=initial)
        assert_allclose(counts.factorial_cumulants[place], alone.factorial_cumulants, rtol=1e-12)
        assert_allclose(counts.rate[place], alone.rate, rtol=1e-9, atol=1e-25)
        assert_allclose(states[place], ps.density_matrix(ATOM, one, times, initial=initial), atol=1e-15)


def test_by_default_constant_lasers_have_been_on_and_pulsed_ones_off():
    pulse = ps.Laser(3, 1, ps.pulses.square(1, 2))
    for constant in [ps.Laser(1)], [ps.Laser(1), ps.Laser(2, 5)]:
        before = ps.density_matrix(ATOM, [*constant, pulse], [0, 1.5])
        assert_allclose(before, ps.density_matrix(ATOM, constant, [0, 1.5]), atol=1e-10)
    assert_allclose(ps.density_matrix(ATOM, [*constant, pulse], 0, initial="thermal"), np.diag([1, 0]))


def test_a_dressed_bath_under_a_beat_follows_the_total_field():
    """In the frame halfway between two equal tones their field is real, and the order of the list is lost."""
    system = replace(PLAIN_ATOM, baths=[ps.Bath(EXCITED, lambda w: 0.3 / (1 + np.exp(-w)), secular=False)])
    lasers = [ps.Laser(1, 0.2), ps.Laser(1, 0.8)]
    expected = driven.Equation(system).mean(lambda t: (2 * np.cos(0.3 * t), 0.5), [0, 4])
    for way in 1, -1:
        assert ps.moments(system, lasers[::way], 4, initial="ground").mean == pytest.approx(
            expected, rel=1e-8
        )


def test_the_state_under_a_beat_is_its_average_by_either_method():
    # A flat bath is plain dephasing, but as a dressed bath it is followed in time.
    beams = [Beam(2, -1), Beam(1, 2)]
    jump, bath = (
        replace(PLAIN_ATOM, jumps=[0.5 * EXCITED]),
        replace(PLAIN_ATOM, baths=[ps.Bath.flat(EXCITED, 0.25, secular=False)]),
    )
    plain = Sequenced(jump, beams)
    states = plain.evolved(plain.periodic(2 * np.pi / 3)[0], np.arange(32) * np.pi / 48, 0)
    for system in jump, bath:
        found = ps.density_matrix(system, lasers_of(beams))
        assert_allclose(found.ravel(order="F"), states.mean(axis=0)[0], atol=1e-10)
    assert_allclose(*(ps.steady_state(each, lasers_of(beams)).cumulants for each in (jump, bath)), rtol=1e-9)


def test_with_no_common_period_only_finite_times_are_answered():
    beams = [Beam(1), Beam(1, 1), Beam(1, 2**0.5)]
    with pytest.raises(ValueError, match=r"common period.*beats at the angular frequencies 1, 1\.414"):
        ps.steady_state(PLAIN_ATOM, lasers_of(beams))
    trains = [Beam(2, 0, square(0.5, 0).repeated(period)) for period in (1.0, 2**0.5)]
    with pytest.raises(ValueError, match=r"common period.*trains with the periods 1, 1\.414"):
        ps.steady_state(PLAIN_ATOM, lasers_of(trains))
    for each in beams, trains:
        expected = Sequenced(PLAIN_ATOM, each, [ps.Detector()]).moments(np.eye(4)[0], [5.2])
        found = ps.moments(PLAIN_ATOM, lasers_of(each), [5.2], initial="ground")
        assert_allclose([found.mean, found.variance, found.rate], expected, rtol=1e-9)


def test_trains_in_a_whole_ratio_have_a_long_time_limit():
    beams = [Beam(9, 0, square(0.05, 0.02).repeated(period)) for period in (0.2, 0.3)]
    expected = Sequenced(PLAIN_ATOM, beams, [ps.Detector()]).periodic(0.6)[1:]
    added = ps.Laser(9, 0, beams[0].pulse.envelope + beams[1].pulse.envelope)
    assert added.envelope.period == pytest.approx(0.6)
    for lasers in lasers_of(beams), added:
        assert_allclose(ps.steady_state(PLAIN_ATOM, lasers).cumulants, expected, rtol=1e-9)


def test_a_phase_that_jumps_while_its_laser_is_on_is_reported():
    pulses, constant = ps.Laser(3, 0, ps.pulses.train(ps.pulses.square(1, 0.5), 4)), ps.Laser(1, 1)
    with pytest.warns(ps.ValidityWarning, match="jumps by 2 of its full strength"):
        ps.steady_state(ATOM, [pulses, constant])
    ps.steady_state(ATOM, [constant, pulses])


def test_a_drive_with_no_frame_gives_the_same_counts():
    unframed, laser = replace(PLAIN_ATOM, excitation=None), ps.Laser(2, [0, 1.5])
    assert_allclose(ps.steady_state(unframed, laser).cumulants, ps.steady_state(PLAIN_ATOM, laser).cumulants)


def test_envelopes_add_and_scale():
    first, second, times = ps.pulses.square(1), ps.pulses.gaussian(0.1, 1), np.linspace(0, 2, 9)
    total = sum([first / 2, np.float64(3) * second, -first]) - second * 1j
    assert_allclose(total(times), (3 - 1j) * second(times) - first(times) / 2)
    assert_allclose(ps.pulses.train(total, 4)(times + 8), total(times), atol=1e-14)
    assert (first + second)(times).dtype == float
    assert pickle.loads(pickle.dumps(total)) == total
    assert repr(first + 2 * second) == f"{first} + 2.0 * {second}"


def test_named_drives_survive_a_pickle_and_stay_read_only():
    copy = pickle.loads(pickle.dumps(LADDER))
    assert repr(copy) == "MasterEquation(3 levels, jumps=1, counted=1, drives=['probe', 'control'])"
    assert not copy.drive["control"].flags.writeable


ONE, PULSE = ps.Laser(1), ps.pulses.square(1)
UNRELATED = [ONE, ps.Laser(1, 1), ps.Laser(1, 2**0.5)]
BOTH = {"probe": ONE, "control": ONE}


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ps.steady_state(LADDER, ONE), TypeError, "dict with an entry for each drive"),
        (lambda: ps.steady_state(LADDER, {"probe": ONE}), ValueError, "entry for each drive"),
        (lambda: ps.steady_state(LADDER, BOTH | {"probe": []}), TypeError, r"laser\['probe'\] must"),
        (lambda: ps.steady_state(ATOM, {"probe": ONE}), TypeError, "be a Laser or a list"),
        (lambda: ps.steady_state(ATOM, [ONE, 2]), TypeError, r"laser\[1\] must"),
        (lambda: ps.steady_state(ATOM, [ps.Laser([1, 2]), ps.Laser([1, 2, 3])]), ValueError, "broadcast"),
        (lambda: ps.steady_state(ATOM, [ONE, ps.Laser(1, 0, PULSE)]), ValueError, "single pulse"),
        (lambda: ps.liouvillian(ATOM, [ONE, ps.Laser(1, 1)]), ValueError, "no beat or modulation"),
        (lambda: replace(LADDER, excitation={"pump": np.eye(3)}), ValueError, "only names of drives"),
        (
            lambda: replace(LADDER, excitation={"probe": np.diag([0, 1, 0])}),
            ValueError,
            "must keep excitation",
        ),
        (lambda: replace(LADDER, drive={1: np.eye(3)}, excitation=None), ValueError, "which are text"),
        (
            lambda: ps.moments(ATOM, UNRELATED, 1e12, initial="ground"),
            ps.TooLargeError,
            "steps through a beat",
        ),
        (lambda: PULSE + 1, TypeError, "must be an envelope"),
        (lambda: PULSE * PULSE, TypeError, "must be one number"),
        (lambda: np.ones(2) * PULSE, TypeError, "must be one number"),
        (lambda: ps.pulses.train(PULSE, 2) + ps.pulses.train(PULSE, np.pi), ValueError, "common period"),
    ],
)
def test_what_cannot_be_meant_is_refused_by_name(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("beside", [None, Beam(1, 2.5), Beam(2, -1, gaussian(0.2, 2))])
def test_a_pulse_of_many_samples_is_stepped_through_as_a_whole(beside):
    # An oscilloscope's rounding leaves constant stretches between the slopes.
    times = np.sort(np.random.default_rng(1).uniform(0.2, 3.8, 40))
    beams = [Beam(5, 0.5, sampled(times, np.round(3 * np.sin(times)) / 3)), *filter(None, [beside])]
    assert len(chained(beams[0].pulse.envelope._schedule()).opening) < 10
    detector = ps.Detector(gate=(1, 3), local_oscillator=0.1)
    found = ps.moments(PLAIN_ATOM, lasers_of(beams), [1.7, 5], detector, initial="ground")
    expected = Sequenced(PLAIN_ATOM, beams, [detector]).moments(np.eye(4)[0], [1.7, 5])
    assert_allclose([found.mean, found.variance, found.rate], expected, rtol=1e-9)
    if beside is None:
        beams = [beams[0]._replace(pulse=beams[0].pulse.repeated(4))]
        expected = Sequenced(PLAIN_ATOM, beams, [ps.Detector()]).periodic(4)[1:]
        assert_allclose(ps.steady_state(PLAIN_ATOM, lasers_of(beams)).cumulants, expected, rtol=1e-9)
