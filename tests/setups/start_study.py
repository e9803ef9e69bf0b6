"""How often each ready-made setup finds a random truth from its own start, and whether its errors are true.

    python tests/setups/start_study.py [KIND ...] [--truths 100] [--first 1000] [--verbose]

The data are drawn with NumPy alone. A fit has found the truth if it converged, has p > 1e-4, and every
parameter is within four errors of the truth.
"""

import argparse
import re
import sys
import time
import warnings
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import photonstats as ps

sys.path.insert(0, str(Path(__file__).parents[1]))
from measured.light import ns, switching, tags_of


def between(random, low, high, size=None):
    """Evenly on a logarithmic scale."""
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def named(name, values):
    return {f"{name}_{number}": value for number, value in enumerate(values, 1)}


def lifetimes(random):
    """One to three lifetimes: a histogram with or without its period or a measured response, or time tags."""
    count, form = random.integers(1, 4), random.choice(["histogram", "no period", "response", "tags"])
    times = between(random, 0.1, 3) * ns * np.cumprod(np.append(1, random.uniform(3, 6, count - 1)))
    shares = (1 + 2 * count * random.dirichlet(np.ones(count))) / (3 * count)
    period, jitter = times[-1] * between(random, 4, 20), times[0] * between(random, 0.05, 0.5)
    delay, photons = period * random.uniform(0.05, 0.3), int(between(random, 1e4, 1e5) * 4 ** (count - 1))
    dark, tail = photons * between(random, 0.003, 0.3), 2 * jitter * (form == "response")

    def blurred(size):
        return random.normal(delay, jitter, size) + (random.random(size) < 0.3) * random.exponential(
            tail, size
        )

    arrivals = blurred(photons) + random.exponential(random.choice(times, photons, p=shares))
    arrivals = np.append(arrivals, random.uniform(0, period, random.poisson(dark))) % period
    truth, response = named("lifetime", times) | (named("share", shares) if count > 1 else {}), None
    if form == "tags":
        # The emitter blinks, and is seen by two detectors with different cables.
        lit = np.flatnonzero(random.random(2000) < 0.5)
        pulses = random.choice(lit, len(arrivals)) * 10**5 + random.integers(0, 10**5, len(arrivals))
        channels = random.integers(0, 2, len(arrivals))
        data = tags_of((pulses + 0.1 * channels) * period + arrivals, channels, period=period)
    else:
        edges = np.linspace(0, period, int(np.clip(period / jitter * between(random, 1, 4), 200, 4096)))
        options = {"period": None if form == "no period" else period}
        data = ps.Measurement(
            "decay_curve", edges[1:] - edges[1] / 2, counts=np.histogram(arrivals, edges)[0], **options
        )
        if form == "response":
            counts = np.histogram(
                blurred(int(between(random, 2e4, 1e6))) - random.uniform(-1, 1) * edges[1], edges
            )[0]
            response = ps.Measurement(
                "decay_curve", data.axis, counts=counts + random.poisson(1, len(counts))
            )
    return ps.setups.lifetimes(count, response=response), data, truth


def antibunching(random):
    """Up to two shoulders, with or without jitter, as raw counts or normalised."""
    shelves, zero = random.integers(0, 3), random.uniform(0.05, 0.7)
    times = between(random, 0.5, 20) * ns * np.cumprod(np.append(1, random.uniform(5, 12, shelves)))
    heights, step = between(random, 0.3, 2, shelves), times[0] / between(random, 4, 20)
    half = int(min(times[-1] * between(random, 5, 15) / step, 4000))
    delay, jitter = (
        step * half * random.uniform(-0.3, 0.3),
        random.choice([0, random.uniform(0.1, 0.4)]) * times[0],
    )
    fine = (np.arange(-16 * half, 16 * half) + 0.5) * step / 16
    shape = 1 + np.append(zero - 1 - heights.sum(), heights) @ np.exp(-abs(fine - delay) / times[:, None])
    shape = gaussian_filter1d(shape, 16 * jitter / step, truncate=6) if jitter else shape
    level, delays = between(random, 100, 5000), fine.reshape(-1, 16).mean(axis=1)
    counts = random.poisson(level * shape.reshape(-1, 16).mean(axis=1))
    data = ps.Measurement("g2", delays, counts=counts, exposure=random.choice([None, level]))
    truth = {"g2_zero": zero, "dip_time": times[0], "delay": delay}
    truth |= named("shoulder_time", times[1:]) | named("shoulder_height", heights)
    return ps.setups.antibunching(shelves), data, truth


def _hopping(random, count):
    brightness = between(random, 300, 3e4) * np.cumprod(np.append(1, random.uniform(2.5, 6, count - 1)))
    # The brightest state gives 10 to 100 photons in a stay, and there are 600 switches or more.
    pace = brightness[-1] / between(random, 10, 100)
    rates = pace / (count - 1) * between(random, 0.3, 3, (count, count)) * (1 - np.eye(count))
    truth = named("brightness", brightness)
    truth |= {f"rate_{i + 1}_to_{j + 1}": rates[i, j] for i, j in permutations(range(count), 2)}
    duration = 600 * (count - 1) ** 2 / pace
    return *switching(random, rates, brightness, duration), duration, truth


def states(random):
    """Two or three states under a constant laser, in one channel or two."""
    count = random.integers(2, 4)
    times, _, duration, truth = _hopping(random, count)
    channels = random.integers(0, random.integers(1, 3), len(times))
    return ps.setups.switching(count), tags_of(times, channels, duration=duration), truth


def pulsed_states(random):
    """Two states with a lifetime each, behind jitter and over a background."""
    times, visited, duration, truth = _hopping(random, 2)
    period = between(random, 12, 100) * ns
    decays = period * between(random, 0.02, 0.2, 2)
    pulses, first = np.unique(np.floor(times / period), return_index=True)
    delays = random.normal(
        period * random.uniform(0.05, 0.3), decays.min() * between(random, 0.03, 0.3), len(first)
    )
    dark = random.uniform(0, duration, random.poisson(0.1 * truth["brightness_1"] * duration))
    times = np.append(pulses * period + delays + random.exponential(decays[visited[first]]), dark)
    tags = tags_of(times[times < duration], duration=duration, period=period)
    return ps.setups.switching(2), tags, truth | named("lifetime", decays)


KINDS = {each.__name__: each for each in (lifetimes, antibunching, states, pulsed_states)}


def trial(kind, seed):
    """Whether the truth was found, each parameter's distance from it in errors, and the fit."""
    setup, data, truth = KINDS[kind](np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        best = ps.fit(setup, data)
    pulls = {name: (best.values[name] - value) / best.errors[name] for name, value in truth.items()}
    return best.converged and best.p_value > 1e-4 and max(map(abs, pulls.values())) < 4, pulls, best


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--truths", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--verbose", action="store_true", help="print the fits that missed")
    options = parser.parse_args()
    for kind in options.kinds:
        found, pulls, seconds = 0, {}, []
        for seed in range(options.first, options.first + options.truths):
            start = time.process_time()
            good, distances, best = trial(kind, seed)
            found, seconds = found + good, [*seconds, time.process_time() - start]
            for name, pull in distances.items():
                pulls.setdefault(re.sub(r"_\d.*", "", name), []).append(pull)
            if options.verbose and not good:
                print(
                    f"seed {seed}:",
                    {name: round(float(pull), 1) for name, pull in distances.items()},
                    best,
                    flush=True,
                )
        times = f"in a median of {np.median(seconds):.2f} s, at worst {max(seconds):.1f} s"
        print(f"{kind}: {found} of {options.truths} found, {times}")
        for name, each in pulls.items():
            print(f"  {name}: {np.mean(np.abs(each) < 1):.0%} of {len(each)} within one error", flush=True)


if __name__ == "__main__":
    main()
