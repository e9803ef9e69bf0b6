"""Pulse trains, over a few periods, over a billion and in the long-time limit."""

import laboratory
import numpy as np
import plain
import pytest
import strategies
from laboratory import assert_close, paper_model, pulsed_series, traces, train_rates
from scipy import sparse

import photonstats as ps
from photonstats._solvers.transient import floquet

ATOM, EMITTER, PERIOD, SMOOTH = ps.models.two_level(gamma=1), strategies.random_emitter(1), 2.0, 1e-8
# Each pulse, with the phases at which an integration must stop and look.
PULSES = {
    "square": (ps.pulses.square(0.5, start=0.25), [0.25, 0.75]),
    "late square": (ps.pulses.square(1, start=3.5), [0.5, 1.5]),
    "gaussian": (ps.pulses.gaussian(0.1, 1), [1]),
    "overlapping gaussians": (ps.pulses.gaussian(0.6, 1), [1]),
    "overlapping samples": (ps.pulses.sampled([0.5, 1, 3.25], [0, 1, -0.5]), [0.5, 1, 1.25]),
}
every_pulse = pytest.mark.parametrize(("pulse", "phases"), PULSES.values(), ids=PULSES)


def lit_by(pulse, period=PERIOD, rabi=4, detuning=0.6):
    return ps.Laser(rabi, detuning, ps.pulses.train(pulse, period))


def one_period(emitter, laser, phases):
    """The Taylor coefficients 0 to 2 about s = 1 of the map over one period, long after the train began."""
    size = emitter.size**2
    parts = laboratory.hierarchy(*laboratory.driven(emitter, laser), plain.sparse_counting(emitter), 1, 3)
    parts = [sparse.kron(part, sparse.eye_array(size), format="csr") for part in parts]
    found = laboratory.integrated(
        *parts, lambda t: laser.envelope(t + 8 * PERIOD), np.eye(3 * size, size).ravel(), [PERIOD], phases
    )
    return found.reshape(3, size, size)


def long_time(maps):
    """The periodic state, and two factorial cumulants per period, from the leading eigenvalue's series."""
    change, trace = maps[0] - np.eye(len(maps[0])), plain.trace_row(maps[0])
    state = plain.stacked(plain.stationary_state(change))
    first = trace @ maps[1] @ state
    response = np.linalg.solve(change + np.outer(state, trace), first * state - maps[1] @ state)
    second = trace @ (maps[2] @ state + maps[1] @ response)
    return plain.unstacked(state), np.real([first, 2 * second - first**2])


@every_pulse
def test_a_few_periods_match_a_plain_integration(pulse, phases):
    laser, times, s = lit_by(pulse), [9.1, 4, 1.1, 6.6], -0.4 + 0.5j
    corners, state = np.add.outer(PERIOD * np.arange(5), phases).ravel(), strategies.random_state(0, 4)
    series = pulsed_series(EMITTER, laser, state, times, corners, terms=3)
    counts = ps.moments(EMITTER, laser, times, initial=state)
    assert_close(counts.factorial_moments, traces(series)[:, 1:].real * [1, 2], SMOOTH, floor=1e-12)
    assert_close(ps.density_matrix(EMITTER, laser, times, initial=state), series[:, 0], SMOOTH, floor=0.01)
    expected = traces(pulsed_series(EMITTER, laser, state, times[:1], corners, s=0, terms=4))[0].real
    assert_close(
        ps.distribution(EMITTER, laser, times[0], max_count=3, initial=state).probabilities, expected, SMOOTH
    )
    expected = traces(pulsed_series(EMITTER, laser, state, times, corners, s=s))[:, 0]
    assert_close(ps.generating_function(EMITTER, laser, times, s, initial=state).values, expected, SMOOTH)


@every_pulse
def test_the_long_time_limit_matches_a_plain_period_map(pulse, phases):
    laser = lit_by(pulse)
    state, per_period = long_time(one_period(EMITTER, laser, phases))
    assert_close(ps.steady_state(EMITTER, laser).factorial_cumulants, per_period / PERIOD, SMOOTH)
    assert_close(ps.density_matrix(EMITTER, laser), state, SMOOTH, floor=0.01)
    assert_close(
        ps.density_matrix(EMITTER, laser, [0, 1e9 * PERIOD], initial="steady"),
        [state] * 2,
        SMOOTH,
        floor=0.01,
    )
    early, late = ps.moments(EMITTER, laser, np.array([1e9, 2e9]) * PERIOD).factorial_cumulants
    assert_close(late - early, 1e9 * per_period, SMOOTH)


@pytest.mark.parametrize("pulse", [ps.pulses.square(0.1), ps.pulses.gaussian(0.04, 0.5)])
@pytest.mark.parametrize("periods", [3, 1e9, 1e15])
def test_pulses_far_apart_are_independent(pulse, periods):
    alone = pulsed_series(ATOM, ps.Laser(30, 0, pulse), np.diag([1, 0]), [64], [0.1, 0.5, 1], terms=5)
    expected = plain.ordinary_from_factorial(plain.cumulants_of(traces(alone)[0, 1:].real * [1, 2, 6, 24]))
    laser = lit_by(pulse, 64, 30, 0)
    assert_close(ps.moments(ATOM, laser, 64 * periods, order=4).cumulants, periods * expected, SMOOTH)
    assert_close(ps.steady_state(ATOM, laser, order=4).cumulants, expected / 64, SMOOTH)


def test_the_pulse_is_found_again_after_a_billion_periods():
    pulse, phases = ps.pulses.gaussian(2**-10, 2**-6), 2**-6 + np.array([-(2**-10), 0, 2**-9, 1])
    expected = pulsed_series(ATOM, ps.Laser(1200, 0, pulse), np.diag([1, 0]), phases)[:, 0, 1, 1].real
    assert_close(ps.moments(ATOM, lit_by(pulse, 64, 1200, 0), 64e9 + phases).rate, expected, SMOOTH)


@pytest.mark.parametrize("pulse", [ps.pulses.square(0.1), ps.pulses.gaussian(0.04, 0.5)])
def test_the_distribution_of_many_independent_pulses_is_a_convolution(pulse):
    alone = pulsed_series(ATOM, ps.Laser(30, 0, pulse), np.diag([1, 0]), [64], [0.1, 0.5, 1], s=0, terms=9)
    expected = np.polynomial.polynomial.polypow(traces(alone)[0].real, 400)
    listed = ps.distribution(ATOM, lit_by(pulse, 64, 30, 0), 64 * 400).probabilities
    assert_close(listed, expected[: len(listed)], SMOOTH, floor=0.1)


@pytest.mark.parametrize(
    "pulse", [ps.pulses.square(PERIOD), ps.pulses.sampled([0, PERIOD, 2 * PERIOD], [0, 1, 0])]
)
def test_pulses_that_join_up_are_a_constant_laser(pulse):
    expected = plain.stationary_rates(EMITTER, 4, 0.6, order=4)
    assert_close(ps.steady_state(EMITTER, lit_by(pulse), order=4).factorial_cumulants, expected)


def test_a_very_fast_train_acts_through_its_mean_field():
    pulse, period = ps.pulses.gaussian(1e-8, 1e-7), 2e-7
    laser = lit_by(pulse, period, period / (1e-8 * np.sqrt(2 * np.pi)), 0)
    assert_close(ps.steady_state(ATOM, laser, order=3).cumulants, [1 / 3, 1 / 9, -1 / 27], SMOOTH)


@pytest.mark.parametrize("pulse", [ps.pulses.square(0.5), ps.pulses.gaussian(0.1, 1)])
def test_blinking_far_slower_than_the_train(pulse):
    hops, laser = 1e-12, lit_by(pulse, detuning=0)
    blinking = ps.models.spectral_jumps(gamma=1, shifts=[0, 5], rates=[[0, hops], [hops, 0]])
    bright, dim = (
        long_time(one_period(ATOM, lit_by(pulse, detuning=d), [0.5, 1]))[1][0] / PERIOD for d in (0, -5)
    )
    expected = [(bright + dim) / 2, (bright - dim) ** 2 / (4 * hops)]
    assert_close(ps.steady_state(blinking, laser).cumulants, expected, SMOOTH)


@pytest.mark.parametrize("pulse", [ps.pulses.square(0.5), ps.pulses.gaussian(0.1, 1)])
def test_a_train_that_never_forgets_has_no_long_time_state(pulse):
    frozen = ps.models.spectral_jumps(gamma=1, shifts=[0, 5], rates=np.zeros((2, 2)))
    with pytest.raises(ps.NonUniqueSteadyStateError, match="initial"):
        ps.steady_state(frozen, lit_by(pulse))
    followed = ps.moments(frozen, lit_by(pulse), 1e9, initial="ground")
    assert_close(followed.cumulants, ps.moments(ATOM, lit_by(pulse), 1e9).cumulants, SMOOTH)


def test_many_times_share_their_periods():
    laser, times = lit_by(PULSES["gaussian"][0]), np.linspace(0, 3 * PERIOD, 61)[::-1]
    expected = traces(pulsed_series(ATOM, laser, np.diag([0, 1]), times, terms=2))[:, 1].real
    assert_close(ps.moments(ATOM, laser, times, initial=[0, 1]).mean, expected, SMOOTH)


def test_a_slow_train_of_bright_pulses_follows_the_stationary_rates():
    laser = lit_by(ps.pulses.sampled([0, 1e12, 2e12], [0.5, 1, 0.5]), 2e12)
    drives, weights = laboratory.quadrature([0.5, 1])
    expected = 2 * weights @ plain.stationary_rates(ATOM, 4 * drives, 0.6, order=4)
    assert_close(ps.steady_state(ATOM, laser, order=4).factorial_cumulants, expected, SMOOTH)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
@pytest.mark.parametrize(
    ("name", "rabi", "quanta"), [("fig7", 3e8, 1), ("fig8", 1e5, 0), ("fig9-solid", 3e9, 0)]
)
def test_a_molecule_under_an_80_megahertz_train(name, rabi, quanta):
    molecule = paper_model(name, levels=5)
    # Each period starts at a pulse's peak.
    laser = lit_by(ps.pulses.gaussian(1e-9, 0), 12.5e-9, rabi, quanta * molecule.ground[1])
    assert_close(
        ps.steady_state(molecule, laser).factorial_cumulants, train_rates(molecule, laser, 65), SMOOTH
    )


def test_a_large_emitter_from_a_given_state():
    emitter, state = strategies.random_emitter(3, 5, 4), strategies.random_state(1, 9)
    laser, time, s = lit_by(ps.pulses.sampled([0.25, 0.75], [1, 0.3])), 1.25 * PERIOD, 0.2 + 0.7j
    series = pulsed_series(emitter, laser, state, [time], [0.25, 0.75, 2.25], terms=3)[0]
    counts = ps.moments(emitter, laser, time, initial=state)
    assert_close(counts.factorial_moments, traces(series)[1:].real * [1, 2], SMOOTH)
    assert_close(ps.density_matrix(emitter, laser, time, initial=state), series[0], SMOOTH, floor=0.01)
    expected = traces(pulsed_series(emitter, laser, state, [time], [0.25, 0.75, 2.25], s=s))[0, 0]
    assert_close(ps.generating_function(emitter, laser, time, s, initial=state).values, expected, SMOOTH)


def test_a_conserved_coherence_of_a_large_emitter_is_noticed():
    # These flips even out all populations, but keep the real part of the spin's coherence.
    flip = np.array([[0, 1], [1, 0]])
    spin = ps.Emitter([0, 0], [0, 0], np.eye(2), 1, jumps=[np.kron(np.eye(2), flip)], emission="collective")
    other = strategies.random_emitter(0, 3, 2, bath=None, emission="collective")
    emitter, laser = ps.models.combine(parts=[spin, other]), lit_by(ps.pulses.sampled([0, 0.5], [1, 0]))
    for options in {}, {"times": 1, "initial": "steady"}:
        with pytest.raises(ps.NonUniqueSteadyStateError):
            ps.density_matrix(emitter, laser, **options)
    # No count can tell its two stationary states apart.
    plus = np.kron(np.full((2, 2), 0.5), np.diag([1, 0, 0]))
    late = ps.moments(
        emitter, laser, laser.envelope.period * np.array([999, 1000]), initial=np.pad(plus, (0, 4))
    )
    counted = ps.steady_state(emitter, laser, order=1).intensity * laser.envelope.period
    assert counted == pytest.approx(np.diff(late.mean)[0], rel=1e-7)


@pytest.mark.parametrize("emitter", [ATOM, strategies.random_emitter(3, 5, 4, jumps=False)])
def test_a_train_with_no_field_counts_nothing(emitter):
    result = ps.steady_state(emitter, lit_by(ps.pulses.gaussian(0.1, 1), rabi=0))
    assert (result.intensity, result.mandel_q) == (0, 0)


def test_a_shelf_that_holds_nearly_all_the_population():
    """A slope too small to matter makes the pulse a smooth one, while the square is exact."""
    shelved = ps.models.triplet(gamma=1, crossing=0.05, recovery=1e-13)
    square, sloping = (
        ps.steady_state(shelved, lit_by(pulse, 6)).cumulants
        for pulse in (ps.pulses.square(0.5), ps.pulses.sampled([0, 0.5], [1, 1 + 1e-15]))
    )
    assert_close(sloping, square, SMOOTH)


@pytest.mark.parametrize("hopping", [1.0, 1e-7])
def test_populations_may_share_a_subspace_unless_one_relaxes_slowly(hopping, monkeypatch):
    """Only an emitter of many levels takes that way by itself."""
    hops = [hopping**0.5 * np.kron(np.eye(2), each) for each in (np.eye(2, k=1), np.eye(2, k=-1))]
    jumping = ps.Emitter([0, 0], [-1, 2], np.eye(2), 1, jumps=hops)
    emitter = ps.models.combine(parts=[jumping, strategies.random_emitter(0, 3, 3, bath=None)])
    laser = lit_by(ps.pulses.sampled([0, 0.5], [1, 0]))
    separate, grow = [], floquet.FloquetMap._grow
    expected = ps.steady_state(emitter, laser).cumulants
    monkeypatch.setattr(floquet, "_ALWAYS_SEPARATE", 0)
    monkeypatch.setattr(
        floquet.FloquetMap, "_grow", lambda *given: separate.append(given[-1]) or grow(*given)
    )
    assert_close(ps.steady_state(emitter, laser).cumulants, expected, SMOOTH)
    assert set(separate) == ({1} if hopping == 1 else {1, emitter.size})
