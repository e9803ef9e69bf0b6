"""Every question treats a dead time, afterpulsing, jitter and delay exactly, or warns of their size."""

import re
import warnings

import numpy as np
import pytest
from laboratory import assert_close

import photonstats as ps

ATOM, LASER = ps.models.two_level(gamma=1), ps.Laser(2)
PULSE = ps.Laser(np.pi / 0.3, envelope=ps.pulses.square(0.3))
TRAIN = ps.Laser(np.pi / 0.3, envelope=ps.pulses.train(ps.pulses.square(0.3), 12))
COLOUR = ps.Filter(0, 3)


def detector(**settings):
    return ps.Detector(efficiency=0.5, **settings)


# The manual's table: each call, and the properties that it leaves out.
CALLS = {
    "steady_state": (lambda **own: ps.steady_state(ATOM, LASER, detector(**own)), ""),
    "steady_state, train": (lambda **own: ps.steady_state(ATOM, TRAIN, detector(**own)), "dead_time"),
    "filter": (lambda **own: ps.steady_state(ATOM, LASER, detector(filter=COLOUR, **own)), "dead_time"),
    "moments": (lambda **own: ps.moments(ATOM, LASER, 2, detector(**own)), "jitter"),
    "from a start": (
        lambda **own: ps.moments(ATOM, LASER, 2, detector(**own), initial="ground"),
        "jitter delay",
    ),
    "pulse": (lambda **own: ps.distribution(ATOM, PULSE, 2, detector(**own)), "dead_time jitter delay"),
    "gate": (
        lambda **own: ps.moments(ATOM, LASER, 2, detector(gate=(0.5, 1), **own)),
        "dead_time jitter delay",
    ),
    "generating": (lambda **own: ps.generating_function(ATOM, LASER, 2, 0.5, detector(**own)), "jitter"),
    "waiting_time": (lambda **own: ps.waiting_time(ATOM, LASER, 2, detector(**own)), "jitter"),
    "covariance": (lambda **own: ps.covariance(ATOM, LASER, [detector(**own), detector()]), "dead_time"),
    "covariance in time": (
        lambda **own: ps.covariance(ATOM, LASER, [detector(**own), detector()], times=2),
        "dead_time jitter delay",
    ),
    "g2": (lambda **own: ps.g2(ATOM, LASER, 2, detector(**own)), ""),
    "g2 of two": (lambda **own: ps.g2(ATOM, LASER, 2, [detector(), detector(**own)]), "dead_time"),
    "decay_curve": (lambda **own: ps.decay_curve(ATOM, TRAIN, 2, detector(**own)), "dead_time"),
    "source_quality": (lambda **own: ps.source_quality(ATOM, PULSE, detector(**own)), "dead_time"),
    "noise_spectrum": (lambda **own: ps.noise_spectrum(ATOM, LASER, 2, detector(**own)), "dead_time"),
    "large_deviations": (lambda **own: ps.large_deviations(ATOM, LASER, 2, detector(**own)), "dead_time"),
}


def warned(call):
    """The estimated size of each property that is left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert len(caught) <= 1
    assert all(each.category is ps.ValidityWarning and each.filename == __file__ for each in caught)
    found = re.findall(
        r"detector's (\w+) is left out\D*?(\d[\de.-]*\d|own size)", str(caught and caught[0].message)
    )
    return {name: 1.0 if size == "own size" else float(size) for name, size in found}


@pytest.mark.parametrize("name", CALLS)
def test_the_table(name):
    call, left_out = CALLS[name]
    found = warned(lambda: call(dead_time=0.5, afterpulsing=[(0.002, 3)], jitter=0.1, delay=0.1))
    assert list(found) == left_out.replace("dead_time", "dead_time afterpulsing").split()
    assert found.get("afterpulsing", 0.002) == 0.002
    assert not warned(lambda: call(dead_time=1e-12, afterpulsing=[(1e-12, 3)], jitter=1e-12, delay=1e-12))


@pytest.mark.parametrize("emitter", [ATOM, ps.models.triplet(gamma=1, crossing=1e-3, recovery=1e-5)])
@pytest.mark.parametrize("dead_time", [0.01, 1])
def test_the_estimate_is_near_the_true_loss(emitter, dead_time):
    real = detector(dead_time=dead_time)
    ideal, exact = (ps.steady_state(emitter, LASER, each).intensity for each in (detector(), real))
    estimate = warned(lambda: ps.covariance(emitter, LASER, [real, real]))["dead_time"]
    assert 0.3 < estimate / (1 - exact / ideal) < 3


@pytest.mark.parametrize("laser", [PULSE, TRAIN])
def test_under_pulses_the_estimate_is_near_the_share_of_second_photons(laser):
    listed = ps.distribution(ATOM, PULSE, 30, detector()).probabilities
    estimate = warned(lambda: ps.moments(ATOM, laser, 30, detector(dead_time=5)))["dead_time"]
    assert 0.5 < estimate / (listed[2] / listed[1]) < 3


def test_what_is_left_out_leaves_the_ideal_result():
    with pytest.warns(ps.ValidityWarning, match="dead_time is left out"):
        found = ps.steady_state(ATOM, TRAIN, detector(dead_time=20))
    assert_close(found.cumulants, ps.steady_state(ATOM, TRAIN, detector()).cumulants, 0)


def test_jitter_is_not_overlooked_in_dark_counts_nor_overrated_for_its_mean():
    dark = ps.Detector(efficiency=0, background=1, dead_time=1, jitter=0.1)
    assert "jitter" in warned(lambda: ps.moments(ATOM, ps.Laser(0), 2, dark))
    late = detector(jitter=([50, 50.001, 50.002], [0, 1, 0]))
    assert warned(lambda: ps.waiting_time(ATOM, LASER, 2, late))["jitter"] < 0.01


def test_several_stationary_states_get_a_bound():
    frozen, real = (
        ps.models.spectral_jumps(gamma=1, shifts=[0, 1], rates=np.zeros((2, 2))),
        detector(dead_time=0.1),
    )
    sizes = warned(lambda: ps.covariance(frozen, LASER, [real, real], times=1, initial="ground"))
    assert sizes == {"dead_time": 0.05}


@pytest.mark.parametrize("jitter", [0.3, ([0.29, 0.3, 0.31], [0, 1, 0])], ids=["spread", "mean"])
def test_jitter_at_the_edges_of_a_gate_is_not_underrated(jitter):
    """The gate sees a decay, so moving the counts by 0.3 lifetimes changes their number by 5 to 35%."""
    atom, gated = ps.models.two_level(gamma=1), ps.Detector(gate=(1, 2), jitter=jitter)
    train = ps.Laser(pump=100, envelope=ps.pulses.train(ps.pulses.square(0.01), 1000))
    for call in lambda: ps.moments(atom, train, 1000, gated), lambda: ps.steady_state(atom, train, gated):
        with pytest.warns(ps.ValidityWarning, match=r"jitter is left out.*(about 0\.[3-9]|its own size)"):
            call()
