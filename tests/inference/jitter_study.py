"""How far the likelihood with jitter is from plain quadrature, on random two-level experiments.

Usage: python tests/inference/jitter_study.py [FIRST_SEED [EXPERIMENTS]]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from plain_records import Atom, counter, liouvillian

import photonstats as ps
from photonstats._runtime.withholding import withholding

TICK = 1e-10
PAIRS = 3


def experiment(random, measured):
    """The jitter is from a hundredth of the lifetime to three lifetimes. Half of the drives are trains."""
    sigma, strength = 10 ** random.uniform(-2, 0.5), 10 ** random.uniform(-0.5, 0.5)
    widths = sigma * np.array([1, random.uniform(0.5, 1)])
    jitters = [(width * np.array([-2, -0.5, 1, 5]), [0, *random.uniform(1, 3, 2), 0]) for width in widths]
    detectors = [
        ps.Detector(efficiency=random.uniform(0.01, 0.5), background=1e-3, jitter=jitter, delay=sigma / 3)
        for jitter in (jitters if measured else widths)
    ]
    jumps, name, period = list(map(counter, detectors)), random.choice(["rabi", "pump"]), 5 + 40 * sigma
    if random.random() < 0.5:
        drive = {name: strength}
        return sigma, period, detectors, ps.Laser(**drive), Atom([(1.0, liouvillian(**drive), jumps)])
    length = 10 ** random.uniform(-3, -0.5)
    drive = {name: 3 * strength / length}
    laser = ps.Laser(**drive, envelope=ps.pulses.train(ps.pulses.square(length), period))
    pieces = [(length, liouvillian(**drive), jumps), (period - length, liouvillian(), jumps)]
    return sigma, period, detectors, laser, Atom(pieces)


def error_per_count(seed, measured):
    """For three lone counts and three close pairs; and whether the library warned."""
    random = np.random.default_rng(seed)
    sigma, period, detectors, laser, atom = experiment(random, measured)
    pulses = np.append(np.arange(1, 2 * PAIRS + 1), np.arange(1, PAIRS + 1))
    times = (
        pulses * period
        + random.exponential(min(1, 3 * sigma), len(pulses))
        + random.normal(0, sigma, len(pulses))
    )
    channels = random.integers(0, 2, len(pulses))
    tags = ps.TimeTags((times / TICK).astype(int), channels, tick=TICK, duration=(2 * PAIRS + 1) * period)
    with withholding() as doubts:
        found = ps.log_likelihood(ps.models.two_level(gamma=1), laser, tags, detectors)
    return abs(found - atom.log_likelihood(tags, detectors, order=20)) / len(tags), bool(doubts)


def main(first=0, count=100):
    for measured in False, True:
        errors, warned = np.transpose(
            [error_per_count(seed, measured) for seed in range(first, first + count)]
        )
        kind, worst = "measured" if measured else "Gaussian", first + errors.argmax()
        print(f"{kind}: median {np.median(errors):.0e}, worst {errors.max():.0e} (seed {worst})", end=", ")
        print(f"{warned.sum():.0f} warnings")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
