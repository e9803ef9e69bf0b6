"""Are fits unbiased, and do their errors cover the truth 68% of the time?

    python tests/inference/coverage_study.py [--records 100] [--seed 2000] [MODEL ...]

Each record is fitted twice from a wrong start: photon by photon, and through its g2 or its decay curve. The
first three models are drawn by `simulate`. The others are drawn in plain NumPy, behind detectors with jitter,
a dead time and afterpulses, or with a response that was counted. A pull is a fit's distance from the truth,
in its own errors.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import photonstats as ps

sys.path.insert(0, str(Path(__file__).parents[1]))
from inference import made_up
from inference.made_up import NS

EFFICIENCY, PERIOD, COVERAGE = 0.05, 50e-9, 0.6827


def detectors(efficiency, **timing):
    """With stray light, which is detected as the emitter's is."""
    return [ps.Detector(efficiency=efficiency, background=1e5 * efficiency, **timing)] * 2


def triplet(gamma, rabi, crossing, recovery, efficiency=EFFICIENCY):
    emitter = ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery)
    return emitter, ps.Laser(rabi), detectors(efficiency)


def spectral_jumps(gamma, shift, hopping, efficiency=EFFICIENCY):
    emitter = ps.models.spectral_jumps(gamma=gamma, shifts=[0, shift], rates=[[0, hopping], [hopping, 0]])
    return emitter, ps.Laser(1e8), detectors(efficiency)


def pulsed(gamma, crossing, recovery, efficiency=EFFICIENCY):
    laser = ps.Laser(pump=1e9, envelope=ps.pulses.train(ps.pulses.square(1e-9), PERIOD))
    return ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery), laser, detectors(efficiency)


def both_signs(positive):
    return np.concatenate([-positive[::-1], [0], positive])


class Study(NamedTuple):
    """`draw` takes a seed, and gives a setup and a record. A `curve` of the record sees only `in_curve`."""

    draw: Callable
    truth: dict
    curve: Callable | None = None
    in_curve: tuple = ()
    spread: float = 3.0


def simulated(setup, truth, duration, edges):
    """The efficiency is free for photons and cancels in g2, so neither gains from knowing the count rate."""

    def draw(seed):
        emitter, laser, counters = setup(**truth)
        return setup, ps.simulate(emitter, laser, duration, counters, seed=seed)

    return Study(draw, truth | {"efficiency": EFFICIENCY}, lambda tags: tags.g2(edges), tuple(truth))


def pulsed_diode(seed):
    """20,000 photons, with a jitter of a quarter of their lifetime."""
    random = np.random.default_rng(seed)
    times = made_up.with_dark_counts(random, made_up.flashes(random, 20_000, 0.4, 0.4 * NS), 2000, 0.4)
    times = made_up.blurred(
        random, made_up.counted(random, times, 80 * NS, 0.02, 50 * NS), 0.1 * NS, 0.6 * NS
    )

    def setup(afterpulses, trap, **others):
        return made_up.pulsed_model(**others, dead_time=80 * NS, afterpulsing=[(afterpulses, trap)])

    return setup, made_up.tagged([times], 0.4, made_up.PERIOD)


def steady_diodes(seed):
    """40,000 photons of a pumped emitter, with a jitter of a third of its antibunching time."""
    random = np.random.default_rng(seed)
    times = made_up.thinned(random, made_up.cycles(random, 0.004, 5e8, 1e8), 0.12)
    channels = [made_up.with_dark_counts(random, each, 5e4, 0.004) for each in made_up.split(random, times)]
    channels = [made_up.counted(random, each, 22 * NS, 0.04, 8 * NS) for each in channels]

    def setup(gamma, efficiency, afterpulses, trap):
        timing = {"dead_time": 22 * NS, "jitter": 0.5 * NS, "afterpulsing": [(afterpulses, trap)]}
        diode = ps.Detector(efficiency=efficiency, background=5e4, **timing)
        return ps.models.two_level(gamma=gamma), ps.Laser(pump=1e8), [diode, diode]

    return setup, made_up.tagged([made_up.blurred(random, each, 0.5 * NS) for each in channels], 0.004)


def counted_response(seed):
    """20,000 photons, and only 2,000 in a response with a tail."""
    random, edges = np.random.default_rng(seed), np.linspace(0, made_up.PERIOD, 501)

    def errors(count):
        return random.normal(2 * NS, 0.06 * NS, count) + random.exponential(0.2 * NS, count) * (
            random.random(count) < 0.25
        )

    times = made_up.with_dark_counts(random, made_up.flashes(random, 20_000, 0.4, 0.3 * NS), 5000, 0.4)
    counts = np.histogram(errors(2000), edges)[0]
    response = ps.Measurement("decay_curve", edges[1:] - edges[1] / 2, counts=counts)
    tags = made_up.tagged([times + errors(len(times)) + 0.05 * NS], 0.4, made_up.PERIOD)
    return partial(made_up.pulsed_model, jitter=response), tags


LOGARITHMIC = both_signs(np.geomspace(2e-9, 1e-5, 60))
PEAKS = both_signs(np.append(np.arange(1, 63) * PERIOD / 25, (np.arange(3, 60) + 0.5) * PERIOD))
FLASHES = {"efficiency": made_up.efficiency_for(20_000, 0.4)}
STUDIES = {
    "triplet": simulated(
        triplet, {"gamma": 8e7, "rabi": 1.5e8, "crossing": 2e6, "recovery": 1e6}, 0.02, LOGARITHMIC
    ),
    "spectral_jumps": simulated(
        spectral_jumps, {"gamma": 1e8, "shift": 2e8, "hopping": 1e6}, 0.02, LOGARITHMIC
    ),
    "pulsed": simulated(pulsed, {"gamma": 2e8, "crossing": 2e7, "recovery": 2e6}, 0.03, PEAKS),
    "pulsed_diode": Study(
        pulsed_diode,
        {
            "lifetime": 0.4 * NS,
            "jitter": 0.1 * NS,
            "delay": 0.6 * NS,
            "background": 2000,
            "afterpulses": 0.02,
            "trap": 50 * NS,
        }
        | FLASHES,
        spread=1.5,
    ),
    "steady_diodes": Study(
        steady_diodes, {"gamma": 5e8, "efficiency": 0.06, "afterpulses": 0.04, "trap": 8 * NS}, spread=1.5
    ),
    "counted_response": Study(
        counted_response,
        {"lifetime": 0.3 * NS, "delay": 0.05 * NS, "background": 5000} | FLASHES,
        lambda tags: tags.decay_curve(np.linspace(0, made_up.PERIOD, 501)),
        ("lifetime", "delay", "background", "efficiency"),
        spread=1.5,
    ),
}


def run(study, seeds):
    """The fits to the photons, and those to the curve."""
    photons, curves = [], []
    for seed in seeds:
        (setup, tags), random = study.draw(seed), np.random.default_rng([seed, 1])
        start = {name: value * study.spread ** random.uniform(-1, 1) for name, value in study.truth.items()}
        # What a fit has to say is in its notes, and is counted below.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            photons.append(ps.fit(setup, tags, start))
            if study.curve:
                curves.append(
                    ps.fit(setup, study.curve(tags), {name: start[name] for name in study.in_curve})
                )
    return photons, curves


def pulls(fits, name, truth):
    return np.array([(each.values[name] - truth) / each.errors[name] for each in fits])


def cells(fits, name, truth):
    if not fits or name not in fits[0].values:
        return " | | "
    error, found = np.median([each.errors[name] for each in fits]) / truth, pulls(fits, name, truth)
    return f"{error:.1%} | {found.mean():+.2f} | {np.mean(abs(found) < 1):.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "models", nargs="*", metavar="MODEL", help=f"among {', '.join(STUDIES)}; by default all"
    )
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2000, help="that of the first record")
    options = parser.parse_args()
    if unknown := set(options.models) - set(STUDIES):
        parser.error(f"unknown model {unknown.pop()}")
    count = options.records
    scatter = (COVERAGE * (1 - COVERAGE) / count) ** 0.5
    print(f"Chance alone moves a mean pull by {count**-0.5:.2f}, and a coverage by {scatter:.1%}.")
    for name in options.models or STUDIES:
        both = run(STUDIES[name], range(options.seed, options.seed + count))
        print(f"\n{name}: {count} records")
        for method, fits in zip(("photons", "curve"), both, strict=True):
            noted, chances = sum(bool(each.notes) for each in fits), np.array([each.p_value for each in fits])
            print(
                f"{method}: {noted} with a note",
                *(f"{sum(chances < p)} with p < {p}" for p in (1e-3, 0.05)),
                sep=", ",
            )
        print("\n| parameter | photons: error | mean pull | covered | curve: error | mean pull | covered |")
        print("| --- " * 7 + "|")
        for parameter, truth in STUDIES[name].truth.items():
            print(
                f"| {parameter} | {' | '.join(cells(fits, parameter, truth) for fits in both)} |", flush=True
            )


if __name__ == "__main__":
    main()
