"""The manual's table of which question takes several lasers, a beat, a gate or a local oscillator is true."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

import photonstats as ps

ATOM, PULSE = ps.models.two_level(gamma=1), ps.pulses.square(1, 0.5)
CONSTANT, SINGLE, TRAIN = (ps.Laser(2, 0, envelope) for envelope in (None, PULSE, ps.pulses.train(PULSE, 4)))
# How each question is asked with a laser and a detector, and the laser that suits it.
CALLS = {
    "moments": (lambda laser, d: ps.moments(ATOM, laser, 2, d), CONSTANT),
    "distribution": (lambda laser, d: ps.distribution(ATOM, laser, 2, d, max_count=1), CONSTANT),
    "generating_function": (lambda laser, d: ps.generating_function(ATOM, laser, 2, 0.5, d), CONSTANT),
    "decay_curve": (lambda laser, d: ps.decay_curve(ATOM, laser, 1.2, d), TRAIN),
    "steady_state": (lambda laser, d: ps.steady_state(ATOM, laser, d), TRAIN),
    "covariance": (lambda laser, d: ps.covariance(ATOM, laser, [d]), TRAIN),
    "simulate": (lambda laser, d: ps.simulate(ATOM, laser, 12, d, seed=1), TRAIN),
    "g2": (lambda laser, d: ps.g2(ATOM, laser, 0.3, d), TRAIN),
    "two_time": (lambda laser, d: ps.two_time(ATOM, laser, [1, 2], d, order=2), SINGLE),
    "source_quality": (lambda laser, d: ps.source_quality(ATOM, laser, d), SINGLE),
    "noise_spectrum": (lambda laser, d: ps.noise_spectrum(ATOM, laser, 1, d), CONSTANT),
    "large_deviations": (lambda laser, d: ps.large_deviations(ATOM, laser, 0.1, d), CONSTANT),
    "waiting_time": (lambda laser, d: ps.waiting_time(ATOM, laser, 1, d), CONSTANT),
    "density_matrix": (lambda laser, _: ps.density_matrix(ATOM, laser), CONSTANT),
    "g1": (lambda laser, _: ps.g1(ATOM, laser, 1), CONSTANT),
    "emission_spectrum": (lambda laser, _: ps.emission_spectrum(ATOM, laser, 1), CONSTANT),
    "emission_lines": (lambda laser, _: ps.emission_lines(ATOM, laser), CONSTANT),
    "liouvillian": (lambda laser, _: ps.liouvillian(ATOM, laser), CONSTANT),
    "resonance_grid": (lambda laser, _: ps.resonance_grid(ATOM, laser, -1, 1), CONSTANT),
}
PLAIN, OSCILLATOR = ps.Detector(), ps.Detector(local_oscillator=0.1)
# The columns: the argument that a refusal names, and the laser and the detector made from a suitable laser.
COLUMNS = [
    ("laser", lambda laser: ([laser, laser], PLAIN)),
    ("laser", lambda laser: ([laser, replace(laser, detuning=3)], PLAIN)),
    ("gate", lambda laser: (laser, ps.Detector(gate=(0.7, 3)))),
    ("local_oscillator", lambda laser: (laser if laser is SINGLE else CONSTANT, OSCILLATOR)),
    (
        "local_oscillator",
        lambda laser: (replace(laser, rabi=[1, 2]) if laser is CONSTANT else laser, OSCILLATOR),
    ),
]


def rows():
    page = (Path(__file__).parents[2] / "docs/lasers.md").read_text(encoding="utf-8")
    for line in page.partition("## Which question takes which")[2].splitlines():
        if line.startswith("| `"):
            names, *cells = (cell.strip() for cell in line.strip("|").split("|"))
            yield from ((name, cells) for name in re.findall(r"`(\w+)`", names) if name in CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_question_answers_or_refuses_as_the_table_says(name):
    (ask, laser), cells = CALLS[name], dict(rows())[name]
    for cell, (argument, arguments) in zip(cells, COLUMNS, strict=True):
        if cell == "no":
            with pytest.raises((ValueError, TypeError), match=f"{argument} must"):
                ask(*arguments(laser))
        elif cell.isascii():
            assert ask(*arguments(laser)) is not None
