"""Pulses, correlations and filters by textbook methods, to check the library against."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import plain
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, gmres, splu

import photonstats as ps


def assert_close(actual, expected, tolerance=1e-9, *, floor=0.0):
    """Each element to `tolerance` of itself, plus the share `floor` of the largest."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(
        actual, expected, rtol=tolerance, atol=tolerance * floor * np.max(abs(np.array(expected)))
    )


def paper_model(name, **changes):
    """The emitter of the reference case `name`."""
    cases = json.loads((Path(__file__).parent / "data" / "cases.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    return getattr(ps.models, case["model"])(**case["parameters"] | changes)


def quadrature(edges, nodes=24):
    """Gauss-Legendre points and weights on the panels between `edges`."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def integrated(fixed, field, envelope, start, times, corners=()):
    """x at each of `times`, for dx/dt = (fixed + envelope(t) field) x, smooth between the `corners`."""
    if fixed.shape[0] <= 64 and sparse.issparse(fixed):
        fixed, field = fixed.toarray(), field.toarray()
    x, found = np.asarray(start, complex), {}
    edges = np.unique([0, *times, *(corner for corner in corners if 0 < corner < max(times))])
    found[0] = x
    for begin, end in itertools.pairwise(edges):
        inside = np.nextafter(begin, end), np.nextafter(end, begin)

        def slope(t, x, inside=inside):
            return fixed @ x + envelope(min(max(t, inside[0]), inside[1])) * (field @ x)

        solution = solve_ivp(slope, (begin, end), x, "DOP853", [end], rtol=1e-12, atol=1e-16)
        assert solution.success
        x = found[end] = solution.y[:, 0]
    return np.array([found[time] for time in times])


def driven(emitter, laser):
    """L with the laser's amplitude at zero, and what its full amplitude adds."""
    coupling = plain.hamiltonian(emitter, laser.rabi) - plain.hamiltonian(emitter)
    return plain.sparse_liouvillian(emitter, 0, laser.detuning), plain.commutator(coupling)


def hierarchy(fixed, field, counted, s, terms):
    """The same two parts for the Taylor coefficients of the counting state about `s`."""
    each = partial(sparse.kron, sparse.eye_array(terms), format="csr")
    lower = sparse.kron(sparse.eye_array(terms, k=-1), counted, format="csr")
    return each(fixed + (s - 1) * counted) + lower, each(field)


def pulsed_series(emitter, laser, state, times, corners=(), *, s=1, terms=1, counted=None):
    """Taylor coefficients about `s` of the counting state, with shape (times, terms, levels, levels)."""
    counted = plain.sparse_counting(emitter) if counted is None else counted
    fixed, field = hierarchy(*driven(emitter, laser), counted, s, terms)
    start = np.kron(np.eye(terms)[0], plain.stacked(state))
    found = integrated(fixed, field, laser.envelope, start, times, corners)
    return found.reshape(len(times), terms, emitter.size, emitter.size).swapaxes(2, 3)


def train_rates(emitter, laser, points):
    return periodic_rates(*driven(emitter, laser), plain.sparse_counting(emitter), laser.envelope, points)


def periodic_rates(fixed, field, counted, train, points):
    """Two long-time factorial cumulant rates under a smooth train, from Fourier series on `points` times.

    Nothing is stepped, so level gaps may be as large as they like.
    """
    period, trace = train.period, plain.trace_row(fixed)
    drive = train(period * (100 + np.arange(points) / points))
    mean = (fixed + drive.mean() * field).tocsr()
    harmonics = 2j * np.pi * np.fft.fftfreq(points, period / points)
    # In the constant harmonic the trace takes the place of the first equation, which is redundant.
    matrices = [sparse.vstack([sparse.csr_array(trace[None]), -mean[1:]])]
    matrices += [harmonic * sparse.eye_array(len(trace)) - mean for harmonic in harmonics[1:]]
    factors = [splu(matrix.tocsc()) for matrix in matrices]

    def under_mean_drive(source, total):
        spectrum = np.fft.fft(source, axis=0)
        spectrum[0, 0] = total * points
        return np.fft.ifft(
            [lu.solve(part) for lu, part in zip(factors, spectrum, strict=True)], axis=0
        ).ravel()

    def scattered(x):
        return x - under_mean_drive((drive - drive.mean())[:, None] * (x.reshape(points, -1) @ field.T), 0)

    def periodic(source, total):
        operator = LinearOperator(2 * [source.size], scattered, dtype=complex)
        x = np.zeros(source.shape, complex)
        # The second pass gives the small elements their own relative accuracy.
        for tolerance in (1e-10, 1e-6):
            slope = np.fft.ifft(harmonics[:, None] * np.fft.fft(x, axis=0), axis=0)
            residual = source + x @ fixed.T + drive[:, None] * (x @ field.T) - slope
            right = under_mean_drive(residual, total - (x @ trace).mean())
            correction, failed = gmres(operator, right, rtol=tolerance, restart=200, maxiter=2)
            assert not failed
            x += correction.reshape(x.shape)
        return x

    state = periodic(np.zeros((points, len(trace))), 1)
    rate = (state @ counted.T @ trace).mean()
    response = periodic(state @ counted.T - rate * state, 0)
    return np.real([rate, 2 * (response @ counted.T @ trace).mean()])


def traces(series):
    return np.trace(series, axis1=-2, axis2=-1)


def rate_after(generator, first, second, delays, *, between=None):
    """tr(second exp(between t) first rho) / tr(first rho), where `between` defaults to the generator."""
    trace = plain.trace_row(generator)
    jumped = first @ plain.stacked(plain.stationary_state(generator))
    between = generator if between is None else between
    states = integrated(between, 0 * between, lambda _: 0, jumped / (trace @ jumped), delays)
    return (trace @ (second @ states.T)).real


def g2(generator, first, second, delays):
    (rate,) = plain.factorial_cumulant_rates(generator, second, 1)
    return rate_after(generator, first, second, delays) / rate


def covariance_from(cumulants, counters):
    """The covariance matrix, where `cumulants(J)` gives the first two factorial cumulants of J's counts."""
    own = [cumulants(counted) for counted in counters]
    values = np.diag([mean + second for mean, second in own])
    for a, b in itertools.combinations(range(len(counters)), 2):
        values[a, b] = values[b, a] = (cumulants(counters[a] + counters[b])[1] - own[a][1] - own[b][1]) / 2
    return values


class Cavities:
    """Filters as real two-sided cavities, in cascade behind an emitter with collective emission.

    A beam splitter gives each detector's cavity its efficiency's share of the light, and the light that
    leaves by the far mirror is counted. Together the cavities hold at most `photons`.
    """

    def __init__(self, emitter, laser, detectors, photons):
        assert emitter.emission == "collective"
        assert not emitter.baths
        states = [
            s for s in itertools.product(range(photons + 1), repeat=len(detectors)) if sum(s) <= photons
        ]
        self.empty, size = np.diag(np.eye(len(states))[0]), len(states) * emitter.size
        lifted = partial(np.kron, np.eye(len(states)))
        radiated = np.sqrt(emitter.gamma) * lifted(plain.lowering(emitter))
        hamiltonian = lifted(plain.hamiltonian(emitter, 0, laser.detuning))
        jumps = [lifted(jump.toarray()) for jump in emitter.jumps]
        jumps.append(np.sqrt(1 - sum(detector.efficiency for detector in detectors)) * radiated)
        self.counters = []
        for unit, detector in zip(np.eye(len(detectors)), detectors, strict=True):
            ladder = [[np.sqrt(unit @ n) * np.array_equal(m + unit, n) for n in states] for m in states]
            mode = np.kron(ladder, np.eye(emitter.size))
            mirror, incident = (
                np.sqrt(detector.filter.width / 2) * mode,
                np.sqrt(detector.efficiency) * radiated,
            )
            feeding = 0.5j * incident.conj().T @ mirror
            hamiltonian += (
                (detector.filter.center - laser.detuning) * mode.T @ mode + feeding + feeding.conj().T
            )
            jumps += [incident + mirror, mirror]
            self.counters.append(plain.gain_of([mirror], size))
        self.fixed = plain.commutator(hamiltonian) + plain.lindblad(jumps, size)
        self.field = plain.commutator(
            lifted(plain.hamiltonian(emitter, laser.rabi) - plain.hamiltonian(emitter))
        )
        self.generator, self._envelope = self.fixed + self.field, laser.envelope or (lambda _: 1)

    def factorial_cumulants(self, counted, state, time, corners=()):
        """Of orders 1 and 2. `state` is that of the cavities and the emitter together."""
        start = np.kron([1, 0, 0], plain.stacked(state))
        found = integrated(
            *hierarchy(self.fixed, self.field, counted, 1, 3), self._envelope, start, [time], corners
        )
        return plain.cumulants_of((found.reshape(3, -1) @ plain.trace_row(counted)).real[1:] * [1, 2])
