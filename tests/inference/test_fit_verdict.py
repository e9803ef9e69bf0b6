"""The verdict on fits photon by photon, and what such fits can treat, on records drawn in plain NumPy."""

from functools import partial

import numpy as np
import pytest
from inference import made_up, wrong_model_study
from inference.made_up import NS, PERIOD, pulsed_model
from scipy import optimize

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNT, SECONDS = 5000, 0.125
EFFICIENCY = made_up.efficiency_for(COUNT, SECONDS)


def pull(best, name, truth):
    return (best.values[name] - truth) / best.errors[name]


def pulsed(lifetimes, shares=None, jitter=0.0, delay=2 * NS):
    random = np.random.default_rng(0)
    times = made_up.flashes(random, COUNT, SECONDS, lifetimes, shares)
    times = made_up.blurred(random, made_up.with_dark_counts(random, times, 1600, SECONDS), jitter, delay)
    return made_up.tagged([times], SECONDS, PERIOD)


def lamp(rate, share=0.5, **options):
    """Poisson light in two channels."""
    return (
        ps.models.kinetic(rates=[[0]], counted=[[rate]]),
        None,
        [ps.Detector(efficiency=each, **options) for each in (share, 1 - share)],
    )


def poisson(random):
    return made_up.with_dark_counts(random, [], 1e5, 0.2)


def complaint(setup, tags, start):
    """The sentence on the part that misfits most."""
    with pytest.warns(UserWarning, match="fits badly") as caught:
        best = ps.fit(setup, tags, start)
    assert len(caught) == 1
    assert best.p_value < 1e-6
    return next(note for note in best.notes if "fits badly" in note).split(". ")[1]


KNOWN = {"efficiency": EFFICIENCY, "background": 1600, "delay": 2 * NS - 1e-12}


def test_a_missing_lifetime_shows_in_the_times_after_the_sync():
    tags = pulsed([0.5 * NS, 2.5 * NS], [0.3, 0.7])
    assert complaint(partial(pulsed_model, **KNOWN), tags, {"lifetime": 2 * NS}).startswith(
        "The times after the sync misfit: channel 0"
    )


def test_a_drifting_lifetime_is_named():
    tags = pulsed(lambda time: NS * (0.7 + 0.6 * time / SECONDS))
    assert "disagree about lifetime" in complaint(partial(pulsed_model, **KNOWN), tags, {"lifetime": 2 * NS})


def test_a_dark_spell_is_found_and_dated():
    random = np.random.default_rng(1)
    times = poisson(random)
    tags = made_up.tagged(
        made_up.split(random, made_up.thinned(random, times, np.where(abs(times - 0.15) < 0.002, 0.3, 1))),
        0.2,
    )
    words = complaint(lamp, tags, {"rate": 5e4}).split()
    assert " ".join(words).startswith(
        "The count rate drifts or blinks in a way that the model does not: it is too low"
    )
    start, _, stop = words[words.index("between") + 1 :][:3]
    assert 0.14 < float(start) < float(stop) < 0.16


@pytest.mark.parametrize(
    ("share", "said"),
    [
        (lambda times: 0.53, "a share of the counts"),
        (lambda times: 0.5 + 0.1 * np.sin(2e3 * times), "into the record"),
    ],
    ids=["constant", "slowly changing"],
)
def test_a_wrong_share_of_the_channels_is_named(share, said):
    random = np.random.default_rng(2)
    times = poisson(random)
    found = complaint(lamp, made_up.tagged(made_up.split(random, times, share(times)), 0.2), {"rate": 5e4})
    assert found.startswith("The channels misfit")
    assert said in found


def test_bleaching_that_leaves_no_count_at_all_is_noticed():
    random = np.random.default_rng(8)
    tags = made_up.tagged(made_up.split(random, poisson(random)), 0.201)
    assert complaint(lamp, tags, {"rate": 5e4}).startswith("The record falls silent after 0.2 s")


def test_channels_that_take_turns_are_named():
    times, random = poisson(np.random.default_rng(3)), np.random.default_rng(3)
    second = np.cumsum(random.random(len(times)) < 0.54) % 2 == 1
    assert "after channel" in complaint(
        lamp, made_up.tagged([times[~second], times[second]], 0.2), {"rate": 5e4}
    )


def test_afterpulses_show_in_the_waits_and_can_be_fitted():
    random = np.random.default_rng(4)
    channels = [
        made_up.counted(random, each, 50 * NS, 0.02, 100 * NS)
        for each in made_up.split(random, poisson(random))
    ]
    tags = made_up.tagged(channels, 0.2)
    with pytest.warns(UserWarning, match="short ones are too common"):
        ps.fit(partial(lamp, dead_time=50 * NS), tags, {"rate": 5e4})
    best = ps.fit(
        lambda rate, chance, trap: lamp(rate, dead_time=50 * NS, afterpulsing=[(chance, trap)]),
        tags,
        {"rate": 5e4, "chance": 0.01, "trap": 200 * NS},
    )
    waits = np.concatenate([np.diff(each) for each in channels]) - 50 * NS

    def cost(logarithms):
        """Once a detector is awake, its wait is exponential, and quicker if the trap is full."""
        rate, chance, trap = np.exp(logarithms)
        slow, fast = rate / 2, rate / 2 + 1 / trap
        return -np.log(
            (1 - chance) * slow * np.exp(-slow * waits) + chance * fast * np.exp(-fast * waits)
        ).sum()

    plain = np.exp(optimize.minimize(cost, np.log([1e5, 0.02, 100 * NS]), method="Nelder-Mead").x)
    assert max(abs(pull(best, *each)) for each in zip(best.values, plain, strict=True)) < 0.1


def test_a_shared_dead_time_is_noted():
    random = np.random.default_rng(5)
    tags = made_up.tagged(made_up.behind_router(made_up.split(random, poisson(random)), 200 * NS), 0.2)
    with pytest.warns(UserWarning, match="share a dead time of 2.*e-07 s"):
        ps.fit(partial(lamp, dead_time=200 * NS), tags, {"rate": 5e4})


def test_jitter_and_delay_are_found():
    start = {"lifetime": 0.3 * NS, "jitter": 0.08 * NS, "delay": 2.1 * NS}
    best = ps.fit(
        pulsed_model,
        pulsed(0.2 * NS, jitter=0.05 * NS),
        start,
        fixed={"efficiency": EFFICIENCY, "background": 1600},
    )
    assert (
        max(
            abs(pull(best, *each))
            for each in [("lifetime", 0.2 * NS), ("jitter", 0.05 * NS), ("delay", 2 * NS)]
        )
        < 3
    )
    assert best.plot().get_yscale() == "log"


def test_the_delay_of_a_sharp_pulse_is_scanned_to_its_first_count():
    tags = pulsed(0.2 * NS)
    with pytest.warns(UserWarning, match="not smooth in delay"):
        best = ps.fit(
            lambda delay: pulsed_model(0.2 * NS, **KNOWN | {"delay": delay}), tags, {"delay": 2.1 * NS}
        )
    assert best.values["delay"] == pytest.approx(2 * NS, abs=2e-12)
    assert not best.converged


def test_a_gated_record():
    best = ps.fit(partial(pulsed_model, **KNOWN), pulsed(2 * NS).gate(3 * NS, 9 * NS), {"lifetime": NS})
    assert abs(pull(best, "lifetime", 2 * NS)) < 3


def test_the_gaps_of_a_selection_are_no_darkness():
    random = np.random.default_rng(6)
    tags = made_up.tagged(made_up.split(random, poisson(random)), 0.2).select([[0.01, 0.04], [0.1, 0.15]])
    assert ps.fit(lamp, tags, {"rate": 5e4}).values["rate"] == pytest.approx(len(tags) / 0.08, rel=3e-4)


def test_blinking_that_the_model_knows_passes_and_gives_the_hidden_states():
    random = np.random.default_rng(7)
    state, times = made_up.telegraph(random, 0.2, [0.01, 0.01]), poisson(random)
    tags = made_up.tagged([made_up.thinned(random, times, np.where(state(times), 1, 0.2))], 0.2)

    def setup(bright):
        return ps.models.kinetic(rates=[[0, 100], [100, 0]], counted=np.diag([2e4, bright]))

    best, asked = ps.fit(setup, tags, {"bright": 5e4}), np.linspace(0.001, 0.199, 200)
    assert np.mean(best.hidden_states(asked).probabilities.argmax(axis=1) == state(asked)) > 0.97
    with pytest.raises(ValueError, match="data_set must be the place of a record"):
        ps.fit(setup, [tags, tags], {"bright": 1e5}).hidden_states(asked)
    with pytest.raises(ValueError, match="needs a fit to time tags"):
        ps.fit(lamp, ps.Measurement("decay_curve", [1], [5], 0.1), {"rate": 1}).hidden_states(asked)


def test_the_study_of_wrong_models_runs():
    flaw = wrong_model_study.FLAWS["afterpulses"]
    ((photons, curve),) = wrong_model_study.outcomes(flaw, 0.03, [0])
    # Afterpulses do not correlate one channel with the other, so only the photons object.
    assert (photons[0], curve[0]) == (True, False)


def test_a_faint_second_lifetime_is_noticed_photon_by_photon():
    """It shortens the lifetime by six errors, and the right model would gain about 40 in deviance."""
    tags = wrong_model_study.pulsed_record(np.random.default_rng(0), [3 * NS, 0.4 * NS], [0.97, 0.03])
    bench = wrong_model_study.PULSED
    start = {"lifetime": 2.8 * NS, "efficiency": 0.37, "background": 1000}
    with pytest.warns(UserWarning, match="channel 0 departs from the model as if that lacked a lifetime"):
        assert ps.fit(bench.setup, tags, start).p_value < 1e-3
