"""Does a fit object to a wrong model, and let the right one pass?

    python tests/inference/wrong_model_study.py [--records 20] [--seed 15000] [FLAW ...]

Each record is drawn in plain NumPy with one flaw, at several strengths. A model that lacks the flaw is fitted
to its photons, and to its decay curve or its g2. A fit objects if its p-value is below 0.001, or if it notes
a shared dead time. Its bias is its main parameter's distance from the truth, in its own errors. It is fooled
if that exceeds 4 and it does not object. The right model is one with the flaw, or else the record has none.
Where a fit is fooled, the right model is fitted too. Its gain in deviance shows how well the data can tell.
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
from inference.made_up import NS, PERIOD

# Pulsed records: 30,000 photons of one lifetime, behind a detector whose timing is known.
COUNT, SECONDS, LIFETIME, DARK = 30_000, 1.0, 3 * NS, 600.0
DELAY = 2 * NS
# Records under a constant pump: about as many photons, behind a beam splitter.
DURATION, GAMMA, PUMP, RECOVERY, EFFICIENCY, STRAY = 0.02, 1e8, 2e7, 1e6, 0.05, 1e4
DEAD_TIME, TRAP = 22 * NS, 30 * NS
DELAYS = np.geomspace(NS, 1e-5, 40)
FOOLED = 4


def pulsed_record(random, lifetimes=LIFETIME, shares=None, brightness=lambda time: 1):
    times = made_up.flashes(random, COUNT, SECONDS, lifetimes, shares)
    times = made_up.thinned(random, times, brightness(times / SECONDS))
    times = made_up.with_dark_counts(random, times, DARK, SECONDS) + DELAY
    return made_up.tagged([times], SECONDS, PERIOD)


def steady_record(random, crossing=0.0, afterpulses=0.0, shared=0.0, brightness=lambda time: 1):
    times = made_up.cycles(random, DURATION, GAMMA, PUMP, crossing, RECOVERY)
    times = made_up.thinned(random, times, 2 * EFFICIENCY * brightness(times / DURATION))
    channels = [
        made_up.with_dark_counts(random, each, STRAY, DURATION) for each in made_up.split(random, times)
    ]
    channels = [made_up.counted(random, each, DEAD_TIME, afterpulses, TRAP) for each in channels]
    return made_up.tagged(made_up.behind_router(channels, shared) if shared else channels, DURATION)


def steady_model(gamma, efficiency=EFFICIENCY, crossing=0.0, recovery=RECOVERY, afterpulses=None):
    traps = [] if afterpulses is None else [(afterpulses, TRAP)]
    diode = ps.Detector(efficiency=efficiency, background=STRAY, dead_time=DEAD_TIME, afterpulsing=traps)
    return (
        ps.models.triplet(gamma=gamma, crossing=crossing, recovery=recovery),
        ps.Laser(pump=PUMP),
        [diode] * 2,
    )


class Bench(NamedTuple):
    """A model with its start, the truth of its main parameter, and the curve that is fitted."""

    setup: Callable
    start: dict
    main: str
    truth: float
    curve: Callable


PULSED = Bench(
    partial(made_up.pulsed_model, delay=DELAY - 1e-12),
    {"lifetime": 2 * NS, "efficiency": 0.3, "background": 1000},
    "lifetime",
    LIFETIME,
    # No edge lies at the pulse, where the model's lead of one tick would move counts into an empty bin.
    lambda tags: tags.decay_curve(np.linspace(0, PERIOD, 121)),
)
STEADY = Bench(
    steady_model,
    {"gamma": 7e7, "efficiency": 0.04},
    "gamma",
    GAMMA,
    lambda tags: tags.g2(np.r_[-DELAYS[::-1], 0, DELAYS]),
)


class Flaw(NamedTuple):
    """`record` takes a generator and a strength. `mended` starts the parameters that the right model adds."""

    bench: Bench
    record: Callable
    strengths: dict
    mended: dict | None = None


def fading(loss):
    return lambda time: 1 - loss * time


FLAWS = {
    "lifetime": Flaw(
        PULSED,
        lambda random, both: pulsed_record(random, [LIFETIME, both[0]], [1 - both[1], both[1]]),
        {
            "15% at 0.4 ns": (0.4 * NS, 0.15),
            "3% at 0.4 ns": (0.4 * NS, 0.03),
            "20% at 1.5 ns": (1.5 * NS, 0.2),
            "20% at 2.4 ns": (2.4 * NS, 0.2),
        },
        {"second": 0.6 * NS, "share": 0.1},
    ),
    "shelf": Flaw(
        STEADY,
        lambda random, crossing: steady_record(random, crossing=crossing),
        {"dark 25% of the time": 2e6, "dark 8%": 5e5, "dark 2%": 1.2e5},
        {"crossing": 1e6, "recovery": 2e6},
    ),
    "drift": Flaw(
        STEADY,
        lambda random, loss: steady_record(random, brightness=fading(loss)),
        {"brightness falls 30%": 0.3, "falls 10%": 0.1, "falls 3%": 0.03},
    ),
    "lifetime_drift": Flaw(
        PULSED,
        lambda random, change: pulsed_record(
            random, lambda time: LIFETIME * (1 + change * (time / SECONDS - 0.5))
        ),
        {"lifetime grows 30%": 0.3, "grows 10%": 0.1},
    ),
    "bleaching": Flaw(
        STEADY,
        lambda random, share: steady_record(random, brightness=lambda time: time <= 1 - share),
        {"dark for the last 30%": 0.3, "for the last 1%": 0.01},
    ),
    "afterpulses": Flaw(
        STEADY,
        lambda random, probability: steady_record(random, afterpulses=probability),
        {"3%": 0.03, "1%": 0.01, "0.3%": 0.003},
        {"afterpulses": 0.02},
    ),
    "shared_dead_time": Flaw(
        STEADY,
        lambda random, gap: steady_record(random, shared=gap),
        {"80 ns": 80 * NS, "10 ns": 10 * NS, "3 ns": 3 * NS},
    ),
}


def outcomes(flaw, strength, seeds, mended=None):
    """For each record, for its photons and its curve: whether the fit objects, its bias, and the gain."""
    found = []
    for seed in seeds:
        tags = flaw.record(np.random.default_rng(seed), strength)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found.append([outcome(flaw, strength, data, mended) for data in (tags, flaw.bench.curve(tags))])
    return np.array(found)


def outcome(flaw, strength, data, mended):
    bench = flaw.bench
    # The efficiency cancels in g2, and afterpulses show only within one channel.
    in_g2 = bench is STEADY and isinstance(data, ps.Measurement)
    unseen = {"efficiency": EFFICIENCY, "afterpulses": strength} if in_g2 else {}

    def fitted(start):
        fixed = {name: value for name, value in unseen.items() if name in start}
        return ps.fit(bench.setup, data, start, fixed=fixed)

    best, gain = fitted(bench.start | (mended or {})), np.nan
    bias = (best.values[bench.main] - bench.truth) / best.errors[bench.main]
    if flaw.mended and abs(bias) > FOOLED and not objects(best):
        right = fitted(bench.start | flaw.mended)
        gain = max(best.aic - right.aic + 2 * (len(right.values) - len(best.values)), 0)
    return objects(best), bias, gain


def objects(fit):
    return fit.p_value < 1e-3 or any("share a dead time" in note for note in fit.notes)


def row(name, label, found):
    cells = []
    for objected, bias, gain in found.transpose(1, 2, 0):
        fooled = ((abs(bias) > FOOLED) & (objected == 0)).sum()
        told = "" if np.isnan(gain).all() else f" (gain up to {np.nanmax(gain):.0f})"
        cells.append(f"{objected.sum():.0f} | {np.median(bias):+.1f} | {fooled}{told}")
    print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("flaws", nargs="*", metavar="FLAW", help=f"among {', '.join(FLAWS)}; by default all")
    parser.add_argument("--records", type=int, default=20)
    parser.add_argument("--seed", type=int, default=15000, help="that of the first record")
    options = parser.parse_args()
    if unknown := set(options.flaws) - set(FLAWS):
        parser.error(f"unknown flaw {unknown.pop()}")
    print(f"Of {options.records} records in each row:\n")
    print("| flaw | strength | photons: object | bias | fooled | curve: object | bias | fooled |")
    print("| --- " * 8 + "|")
    for name in options.flaws or FLAWS:
        flaw, first = FLAWS[name], options.seed + 1000 * list(FLAWS).index(name)
        seeds = range(first, first + options.records)
        for label, strength in flaw.strengths.items():
            row(name, label, outcomes(flaw, strength, seeds))
        strongest = next(iter(flaw.strengths.values()))
        row(name, "right model", outcomes(flaw, strongest if flaw.mended else 0.0, seeds, flaw.mended))


if __name__ == "__main__":
    main()
