"""Line widths and Q of many molecules in a glass, computed on a Dask cluster.

    python examples/glass.py [MOLECULES] [--scheduler ADDRESS]

Each molecule sees its three nearest tunnelling systems, drawn from the standard tunnelling model:
asymmetries uniform, tunnelling elements uniform in their logarithm. It writes glass.png.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from distributed import Client

import photonstats as ps
from photonstats.units import K, MHz

GAMMA, RABI, TEMPERATURE = 1e8, 2e7, 1.7 * K
ELASTIC_COUPLING = 3.75e11  # nm^3 / s
DENSITY = 1e-3  # tunnelling systems per nm^3
NEIGHBOURS = 3


def molecule(seed):
    random = np.random.default_rng(seed)
    # Between randomly placed neighbours, the enclosed volume grows by exponentially distributed steps.
    volumes = random.exponential(1 / DENSITY, NEIGHBOURS).cumsum()
    radii = np.maximum((3 * volumes / (4 * np.pi)) ** (1 / 3), 1)
    parts = [
        ps.models.stochastic_tls(
            gamma=GAMMA,
            asymmetry=random.uniform(0, 10) * K,
            tunneling=10 ** random.uniform(-4, 0.5) * K,
            coupling=random.uniform(-1, 1) * ELASTIC_COUPLING / (2 * radius**3),
            phonon_coupling=3.9e8 / K**3,
            kT=TEMPERATURE,
        )
        for radius in radii
    ]
    return ps.models.combine(parts=parts)


def line(seed):
    """The full width between the outermost half-maximum points, and Q at the peak."""
    emitter = molecule(seed)
    reach = abs(emitter.excited - emitter.ground).max() + 10 * GAMMA
    detuning = ps.resonance_grid(emitter, ps.Laser(RABI), -reach, reach)
    spectrum = ps.steady_state(emitter, ps.Laser(RABI, detuning))
    excess = spectrum.intensity - spectrum.intensity.max() / 2
    (before,) = np.nonzero(np.diff(excess > 0))
    crossings = detuning[before] - excess[before] * np.diff(detuning)[before] / np.diff(excess)[before]
    return {"width": np.ptp(crossings), "mandel_q": spectrum.mandel_q[excess.argmax()]}


def draw(lines):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    widths = lines["width"] / MHz
    left.hist(widths, np.geomspace(0.9 * widths.min(), 1.1 * widths.max(), 60), log=True)
    left.set(xscale="log", xlabel="line width (MHz)", ylabel="molecules")
    right.scatter(widths, lines["mandel_q"], s=3, alpha=0.4, linewidths=0)
    right.set_yscale("symlog", linthresh=0.1)
    right.set(xscale="log", xlabel="line width (MHz)", ylabel="Mandel Q at the peak")
    figure.suptitle(f"{len(widths):,} molecules in a glass at 1.7 K")
    figure.savefig("glass.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecules", nargs="?", type=int, default=10_000)
    parser.add_argument(
        "--scheduler", help="the address of a Dask scheduler; by default, this machine's cores"
    )
    options = parser.parse_args()
    local = {} if options.scheduler else {"threads_per_worker": 1, "dashboard_address": None}
    with Client(options.scheduler, **local) as client:
        lines = ps.scan(line, seed=range(options.molecules), executor=client)
    draw(lines)
    print(f"median width: {np.median(lines['width']) / MHz:.1f} MHz")
    print(f"bunched (Q > 0): {np.mean(lines['mandel_q'] > 0):.0%}")
