"""The numba kernels of piecewise Chebyshev series, which have the shape (cells, components, terms)."""

import numpy as np

from ..._arrays import Floats
from ..._runtime.jit import kernel
from ..double_double.power_series import fma

# Most series have this many terms. Clenshaw's recurrence for them is unrolled, and stays in registers.
_UNROLLED = 24
# The vector units take this many nodes at a time.
_LANES = 8
# Times that fall in one cell are evaluated in groups of this many, which stay in the cache.
_BATCH = 256


@kernel
def _clenshaw(series: Floats, cell: int, x: Floats, count: int, out: Floats) -> None:
    """One cell's components at the first `count` of x, which lie in [-1, 1]. Later ones may be written."""
    terms = series.shape[2]
    for component in range(series.shape[1]):
        if terms == _UNROLLED:
            for node in range((count + _LANES - 1) // _LANES * _LANES):
                twice, last, before = 2 * x[node], 0.0, 0.0
                for term in range(_UNROLLED - 1, 0, -1):
                    last, before = fma(twice, last, series[cell, component, term] - before), last
                out[component, node] = fma(x[node], last, series[cell, component, 0] - before)
        else:
            for node in range(count):
                twice, last, before = 2 * x[node], 0.0, 0.0
                for term in range(terms - 1, 0, -1):
                    last, before = fma(twice, last, series[cell, component, term] - before), last
                out[component, node] = fma(x[node], last, series[cell, component, 0] - before)


@kernel
def evaluate(edges: Floats, series: Floats, times: Floats) -> Floats:
    """With the shape (times, components), and zero outside the edges."""
    out, values = np.zeros((len(times), series.shape[1])), np.empty((series.shape[1], _BATCH))
    x, first = np.zeros(_BATCH), 0
    while first < len(times):
        cell, count = min(max(np.searchsorted(edges, times[first], "right"), 1), len(series)) - 1, 0
        low, high = edges[cell], edges[cell + 1]
        while count < _BATCH and first + count < len(times) and low <= times[first + count] <= high:
            count += 1
        for node in range(count):
            x[node] = 2 * (times[first + node] - low) / (high - low) - 1
        _clenshaw(series, cell, x, count, values)
        for component in range(len(values)):
            for node in range(count):
                out[first + node, component] = values[component, node]
        first += max(count, 1)
    return out


@kernel
def convolve(
    f_edges: Floats,
    f: Floats,
    g_edges: Floats,
    g: Floats,
    times: Floats,
    stretches: Floats,
    nodes: Floats,
    weights: Floats,
) -> Floats:
    """The integral of f_i(t - u) g_j(u / stretch) / stretch over u, with the shape (times, i j).

    Gauss's rule on (0, 1) is applied wherever both are polynomials.
    """
    out, count = np.zeros((len(times), f.shape[1] * g.shape[1])), len(nodes)
    f_values, g_values = np.empty((f.shape[1], count + _LANES)), np.empty((g.shape[1], count + _LANES))
    f_x, g_x = np.zeros(count + _LANES), np.zeros(count + _LANES)
    sums = np.zeros((f.shape[1], g.shape[1], count))
    for point, time in enumerate(times):
        stretch = stretches[point]
        f_cell = min(np.searchsorted(f_edges, time - stretch * g_edges[0], "right"), len(f)) - 1
        g_cell = max(np.searchsorted(g_edges, (time - f_edges[-1]) / stretch) - 2, 0)
        while f_cell >= 0 and g_cell < len(g):
            f_low, f_high = f_edges[f_cell], f_edges[f_cell + 1]
            g_low, g_high = stretch * g_edges[g_cell], stretch * g_edges[g_cell + 1]
            # The argument that is nearer to zero is rounded less, so it measures the common interval.
            if max(-f_low, f_high) < max(-g_low, g_high):
                f_start = min(f_high, time - g_low)
                g_start, length = time - f_start, f_start - max(f_low, time - g_high)
                f_ends = f_low >= time - g_high
            else:
                g_start = max(g_low, time - f_high)
                f_start, length = time - g_start, min(g_high, time - f_low) - g_start
                f_ends = time - f_low <= g_high
            if length > 0:
                f_scale, g_scale = 2 / (f_high - f_low), 2 / (g_high - g_low)
                for node in range(count):
                    step = length * nodes[node]
                    f_x[node] = min(max((f_start - f_low - step) * f_scale - 1, -1.0), 1.0)
                    g_x[node] = min(max((g_start - g_low + step) * g_scale - 1, -1.0), 1.0)
                _clenshaw(f, f_cell, f_x, count, f_values)
                _clenshaw(g, g_cell, g_x, count, g_values)
                share = length / stretch
                for i in range(len(f_values)):
                    for j in range(len(g_values)):
                        for node in range(count):
                            sums[i, j, node] += f_values[i, node] * (share * g_values[j, node])
            f_cell -= f_ends
            g_cell += not f_ends
        for i in range(len(f_values)):
            for j in range(len(g_values)):
                total = 0.0
                for node in range(count):
                    total += weights[node] * sums[i, j, node]
                    sums[i, j, node] = 0.0
                out[point, i * len(g_values) + j] = total
    return out
