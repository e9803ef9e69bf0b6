"""The single-photon purity of a two-level source against the length of its pi pulse. It writes purity.png.

A long pulse can excite the emitter again after it has emitted. The pulsed g2(0) = <n (n - 1)> / <n>^2
measures that, and the purity is 1 - g2(0). Times are in lifetimes.
"""

import matplotlib.pyplot as plt
import numpy as np

import photonstats as ps

SOURCE = ps.models.two_level(gamma=1)
AFTERGLOW = 40


def pi_pulse(shape, width):
    """A laser whose field has this full width at half maximum, and the time at which its pulse is over."""
    if shape == "square":
        return ps.Laser(np.pi / width, envelope=ps.pulses.square(width)), width
    sigma = width / np.sqrt(8 * np.log(2))
    return ps.Laser(np.sqrt(np.pi / 2) / sigma, envelope=ps.pulses.gaussian(sigma, 8 * sigma)), 16 * sigma


def quality(shape, width):
    laser, end = pi_pulse(shape, width)
    mean, pairs = ps.moments(SOURCE, laser, end + AFTERGLOW).factorial_moments
    counts = ps.distribution(SOURCE, laser, end + AFTERGLOW, max_count=1)
    return {"g2": pairs / mean**2, "one photon": counts.probabilities[1]}


if __name__ == "__main__":
    shapes, widths = ["square", "Gaussian"], np.geomspace(1e-3, 3, 22)
    found = ps.scan(quality, shape=shapes, width=widths)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    left.loglog(widths, found["g2"].T, label=shapes)
    left.set(xlabel="pulse length (lifetimes)", ylabel="g2(0) = 1 - purity")
    left.legend()
    right.semilogx(widths, found["one photon"].T)
    right.set(xlabel="pulse length (lifetimes)", ylabel="probability of exactly one photon")
    figure.savefig("purity.png", dpi=110)
    print(f"g2(0) per unit length of a short square pulse: {found['g2'][0, 0] / widths[0]:.3f}")
