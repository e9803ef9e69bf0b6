"""The tables of propagators between counts refuse what their perturbed run does not confirm."""

import pytest

import photonstats as ps
from photonstats._solvers.transient.methods.propagator import Run

SMOOTH = ps.Laser(3, envelope=ps.pulses.train(ps.pulses.gaussian(0.3, 2), 6))


@pytest.mark.parametrize(
    ("laser", "tick"), [(SMOOTH, 1.0), (ps.Laser(3), 1e17)], ids=["smooth pulse", "very long wait"]
)
def test_a_generator_with_too_few_digits_is_refused(laser, tick, monkeypatch):
    def likelihood():
        tags, faint = ps.TimeTags([3], tick=tick, duration=12 * tick), ps.Detector(efficiency=1e-18)
        return ps.log_likelihood(ps.models.two_level(gamma=1), laser, tags, faint, initial="ground")

    assert likelihood() < 0
    monkeypatch.setattr(Run, "perturb", lambda run, values, _: values * (1 + 1e-7 * run.perturbed))
    with pytest.raises(ps.ConvergenceError, match="evolution between counts"):
        likelihood()


def test_a_wait_of_very_many_lifetimes_keeps_its_digits():
    """So faint a detector sees Poisson light, at its share of the stationary rate."""
    tags, faint = ps.TimeTags([], tick=1e17, duration=1.2e18), ps.Detector(efficiency=1e-18)
    found = ps.log_likelihood(ps.models.two_level(gamma=1), ps.Laser(1), tags, faint)
    assert found == pytest.approx(-1.2 / 3, rel=1e-10)
