"""The paper's emission lines against the true spectrum. It writes colour_slow.png and colour_fast.png."""

import matplotlib.pyplot as plt
import numpy as np

import photonstats as ps
from photonstats.units import K

GIGA = 1e9


def molecule(phonon_coupling):
    return ps.models.tls(
        gamma=4e7,
        asymmetry=0.006 * K,
        tunneling=0.008 * K,
        coupling=1.0019e9,
        phonon_coupling=phonon_coupling / K**3,
        kT=1.7 * K,
    )


def compare(emitter, laser, width, title, path):
    # Raman lines lie a ground splitting from the laser, and can be far narrower than an even grid.
    raman = laser.detuning + np.ptp(emitter.ground) * np.array([[-1], [0], [1]])
    frequencies = np.union1d(np.linspace(-2.5e9, 2.5e9, 2001), raman + np.linspace(-1e6, 1e6, 201))
    lines = ps.emission_lines(emitter, laser)
    spectrum = ps.emission_spectrum(emitter, laser, frequencies)
    filtered = ps.steady_state(emitter, laser, ps.Detector(filter=ps.Filter(frequencies, width)))

    figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(8, 7), layout="constrained")
    top.semilogy(frequencies / GIGA, spectrum.density, label="inelastic light")
    top.axvline(laser.detuning / GIGA, color="C2", ls="--", label=f"elastic line, {spectrum.elastic:,.0f} /s")
    top.set(ylabel="spectrum (1/s per rad/s)", title=title)
    top.legend(loc="upper right")
    for panel, field, label in (middle, "intensity", "count rate (1/s)"), (bottom, "mandel_q", "Mandel Q"):
        panel.axhline(0, color="0.8", lw=0.8)
        panel.vlines(lines.frequency / GIGA, 0, getattr(lines, field), "C1", lw=4, label="by transition")
        panel.plot(
            frequencies / GIGA, getattr(filtered, field), label=f"filter, {width / GIGA:g}e9 rad/s wide"
        )
        panel.set(ylabel=label)
    middle.legend(loc="upper right")
    bottom.set(xlabel="emitted frequency (1e9 rad/s)")
    figure.savefig(path, dpi=100)
    print(f"{path}: {lines.intensity.sum():.4g} photons a second")


if __name__ == "__main__":
    title = "Slow flips (Fig. 5, laser on the a-c line): the sticks are right"
    compare(molecule(3.9e8), ps.Laser(4e6, -5.011e8), 2e8, title, "colour_slow.png")
    title = "Fast flips (Fig. 4, strong drive): the sticks miss the brightest light"
    compare(molecule(3.9e12), ps.Laser(4e7, 0), 2e8, title, "colour_fast.png")
