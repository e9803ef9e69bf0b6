"""Two-time correlations by brute force: the fundamental matrix from SciPy, and Gauss's rule between kinks.

U(s, t) = F(s) F(t)^-1 loses digits to decay, so the stretch must be only a few lifetimes long.
"""

import itertools

import numpy as np
import plain
from laboratory import quadrature
from scipy import linalg
from scipy.integrate import solve_ivp


def generator_at(emitter, laser):
    """envelope -> L."""
    dark, raising = plain.liouvillian(emitter, 0, laser.detuning), plain.lowering(emitter).conj().T
    real, imaginary = (
        plain.commutator(-laser.rabi / 2 * (each + each.conj().T)).toarray()
        for each in (raising, 1j * raising)
    )
    steps = [plain.lowering(emitter, [pair]).conj().T for pair in np.ndindex(emitter.dipole.shape)]
    pump = laser.pump * plain.lindblad(steps, emitter.size).toarray()
    return lambda f: dark + f.real * real + f.imag * imaginary + abs(f) ** 2 * pump


class Stretch:
    """From 0 to `length`, under an `envelope` that is smooth between the `corners`."""

    def __init__(self, emitter, laser, length, corners=(), envelope=None):
        self.generator, envelope = generator_at(emitter, laser), envelope or laser.envelope
        self.length, self.edges = length, np.unique([0, *corners, length])
        self.map, self._parts = np.eye(emitter.size**2, dtype=complex), []
        shape = self.map.shape
        for begin, end in itertools.pairwise(self.edges):

            def slope(t, x, begin=begin, end=end):
                inside = min(max(t, begin + 1e-13), end - 1e-13)
                return (self.generator(envelope(inside)) @ x.reshape(shape)).ravel()

            found = solve_ivp(
                slope, (begin, end), self.map.ravel(), "DOP853", dense_output=True, rtol=1e-13, atol=1e-15
            )
            self._parts.append(found.sol)
            self.map = found.y[:, -1].reshape(shape)

    def fundamental(self, times):
        found = np.empty((len(times), self.map.size), complex)
        places = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self._parts) - 1)
        for place in np.unique(places):
            found[places == place] = self._parts[place](times[places == place]).T
        return found.reshape(-1, *self.map.shape)

    def nodes(self, kinks=(), end=None):
        edges = np.unique([*self.edges, *kinks, *np.linspace(0, self.length, 9), end or 0])
        return quadrature(edges[edges <= (end or self.length)])

    def jumped(self, jump, state, times):
        """F(t)^-1 J rho(t)."""
        maps = self.fundamental(times)
        return np.linalg.solve(maps, jump @ maps @ state[:, None])[:, :, 0]


class Train(Stretch):
    def __init__(self, emitter, laser, corners=()):
        period = laser.envelope.period
        super().__init__(emitter, laser, period, corners, lambda t: laser.envelope(t + 8 * period))
        self.state = plain.stacked(plain.stationary_state(self.map - np.eye(len(self.map))))
        self.trace = plain.trace_row(self.map)

    def rate(self, counted, times):
        return (self.fundamental(np.asarray(times) % self.length) @ self.state @ (self.trace @ counted)).real

    def mean(self, counted):
        times, weights = self.nodes()
        return weights @ self.rate(counted, times) / self.length

    def correlation(self, first, second, delay):
        """tr(second U(t + delay, t) first rho(t)), averaged over t."""
        times, weights = self.nodes((self.edges - delay) % self.length)
        periods, phases = np.divmod(times + delay, self.length)
        states = self.jumped(first, self.state, times)
        for count in np.unique(periods):
            states[periods == count] @= np.linalg.matrix_power(self.map, int(count)).T
        return weights @ (self.trace @ second @ self.fundamental(phases) * states).sum(axis=1) / self.length

    def g2(self, first, second, delays):
        pairs = [
            self.correlation(*((first, second), (second, first))[int(each < 0)], abs(each)) for each in delays
        ]
        return np.real(pairs) / self.mean(first) / self.mean(second)


def indistinguishability(emitter, laser, length, corners, state):
    """For a pulse that ends at `length`. The rest is a sum over the eigenvectors of the dark generator."""
    pulse, field, identity = (
        Stretch(emitter, laser, length, corners),
        plain.lowering(emitter),
        np.eye(emitter.size),
    )
    jump, state = plain.sandwich(field, identity).toarray(), plain.stacked(state)
    row = plain.trace_row(jump) @ plain.sandwich(field.conj().T, identity).toarray()
    times, weights = pulse.nodes()
    maps, half = pulse.fundamental(times), 0
    for time, weight, arriving in zip(times, weights, row @ maps, strict=True):
        earlier, shares = pulse.nodes(end=time)
        half += weight * shares @ abs(pulse.jumped(jump, state, earlier) @ arriving) ** 2
    rates, modes = linalg.eig(pulse.generator(0j))
    # Modes that never decay give no light, so any value will do for them.
    rates, duals = np.where(rates.real > -1e-9, -1, rates), np.linalg.inv(modes)
    integrals = -1 / np.add.outer(rates, rates.conj())
    later, sources = row @ modes, modes * (duals @ pulse.map @ state)
    within = (duals @ pulse.map @ pulse.jumped(jump, state, times).T).T
    after = duals @ jump @ sources
    gramian = within.T @ (weights[:, None] * within.conj()) + after @ integrals @ after.conj().T
    half += later @ (gramian * integrals) @ later.conj()
    mean = row @ jump @ (weights @ (maps @ state) - sources @ (1 / rates))
    return (2 * half / mean**2).real


def correlation_map(emitter, laser, times, state, first, second, corners=()):
    """tr(second U(t_i, t_j) first rho(t_j)) for j <= i, where the `times` ascend."""
    stretch = Stretch(emitter, laser, times[-1], corners, laser.envelope or (lambda _: 1 + 0j))
    rows = plain.trace_row(first) @ second @ stretch.fundamental(times)
    return np.tril(rows @ stretch.jumped(first, plain.stacked(state), times).T)


def field_superoperators(emitter):
    """The products with c and with its adjoint from the left."""
    field, identity = plain.lowering(emitter), np.eye(emitter.size)
    return [plain.sandwich(each, identity).toarray() for each in (field, field.conj().T)]


def spectrum_after_pulse(emitter, laser, length, corners, state, frequencies):
    """For a pulse that ends at `length`, by one differential equation for each frequency and a resolvent."""
    generator, (lowering, raising) = generator_at(emitter, laser), field_superoperators(emitter)
    row, shifts, size = (
        plain.trace_row(lowering) @ raising,
        1j * (frequencies - laser.detuning),
        emitter.size**2,
    )
    y = np.zeros((size + 1, 1 + len(shifts)), complex)
    y[:size, 0] = plain.stacked(state)
    for begin, end in itertools.pairwise([0, *corners, length]):

        def slope(t, flat, begin=begin, end=end):
            x = flat.reshape(size + 1, -1)[:size]
            change = generator(laser.envelope(min(max(t, begin + 1e-13), end - 1e-13))) @ x
            change[:, 1:] += lowering @ x[:, :1] - shifts * x[:, 1:]
            return np.vstack([change, row @ x]).ravel()

        y = (
            solve_ivp(slope, (begin, end), y.ravel(), "DOP853", rtol=1e-12, atol=1e-15)
            .y[:, -1]
            .reshape(y.shape)
        )
    dark = generator(0j)
    rest = plain.stacked(plain.stationary_state(dark))
    decaying = np.outer(rest, plain.trace_row(dark)) - dark
    sources = y[:size, 1:].T + lowering @ np.linalg.solve(decaying, y[:size, 0] - rest)
    later = [
        row @ np.linalg.solve(shift * np.eye(size) + decaying, x)
        for shift, x in zip(shifts, sources, strict=True)
    ]
    return (y[size, 1:] + later).real / np.pi
