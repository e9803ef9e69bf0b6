"""How often a bath scatters a driven state, by the golden rule for a Hamiltonian that depends on time.

Let U(t) be the evolution without the bath, and psi the state at the start. To second order in the bath's
operator A, and with all of the bath's memory, the state is left with the probability

    P = integral dw S(w) / (2 pi) | integral dt exp(i w t) g(t) (1 - |psi><psi|) U^dagger A U psi |^2.

The smooth window g turns the coupling on and off. Under a periodic drive this is the golden rule between
Floquet states. Doubles and a fixed step give about two digits, so it serves for estimates only.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Complexes, Floats

Spectrum = Callable[[Floats], Floats]


class Scattering:
    """The evolution from level 0 under `hamiltonians`, which are given in the middle of equal time steps."""

    def __init__(self, hamiltonians: Complexes, step: float) -> None:
        count, levels, _ = hamiltonians.shape
        energies, vectors = np.linalg.eigh(hamiltonians)
        halves = (vectors * np.exp(-0.5j * step * energies)[:, None]) @ vectors.conj().swapaxes(1, 2)
        self._evolution, so_far = np.empty(halves.shape, complex), np.eye(levels)
        for index, half in enumerate(halves):
            self._evolution[index] = half @ so_far
            so_far = half @ self._evolution[index]
        self.states = self._evolution[:, :, 0]
        self.window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
        # Transforms are padded to twice the length, so that the window's two ends do not meet.
        self._frequencies = 2 * np.pi * np.fft.fftfreq(2 * count) / step

    def mean(self, values: Floats) -> float:
        """The mean over time of one value a step, with the window's weight."""
        return float(np.average(values, weights=self.window**2))

    def rate(self, operator: Complexes, spectrum: Spectrum) -> float:
        """P over the effective length of the window."""
        amplitudes = np.einsum("tji,tj->ti", self._evolution[:, :, 1:].conj(), self.states @ operator.T)
        transform = np.fft.ifft(
            self.window[:, None] * amplitudes, len(self._frequencies), axis=0, norm="ortho"
        )
        return float(spectrum(self._frequencies) @ (abs(transform) ** 2).sum(axis=1) / (self.window**2).sum())

    def redfield_rate(self, operator: Complexes, weighted: Complexes) -> float:
        """The same rate by Redfield's equation, where `weighted` holds its operator 2 B at each step."""
        plain, filtered = self.states @ operator.T, np.einsum("tij,tj->ti", weighted, self.states)
        mean_a, mean_b = ((self.states.conj() * each).sum(axis=1) for each in (plain, filtered))
        return self.mean(((plain.conj() * filtered).sum(axis=1) - mean_a * mean_b).real)

    def blurred(self, spectrum: Spectrum) -> Spectrum:
        """The spectrum as the window sees it. With it, a constant Hamiltonian makes both rates equal."""
        kernel = abs(np.fft.fft(self.window, len(self._frequencies))) ** 2
        values = spectrum(self._frequencies)
        blurred = np.fft.ifft(np.fft.fft(values) * np.fft.fft(kernel / kernel.sum())).real
        grid, change = np.fft.fftshift(self._frequencies), np.fft.fftshift(blurred - values)
        # Towards the ends of the grid the transform wraps around, and the spectrum is left as it is.
        inner = slice(len(grid) // 8, -len(grid) // 8)
        return lambda frequencies: (
            spectrum(frequencies) + np.interp(frequencies, grid[inner], change[inner], 0, 0)
        )
