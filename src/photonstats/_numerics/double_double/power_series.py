"""Power series with double-double coefficients, and that arithmetic, for numba kernels.

A double-double is the unevaluated sum of a high and a low double (Dekker, Numer. Math. 18, 224, 1971).
A series is cut after a few powers of z, its blocks. Arrays have the shape (2, blocks, ...).

numba's cache does not see a change in this file from the kernels that use it, so `make` clears the cache.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..._arrays import DoubleDoubles, Floats
from ..._runtime.jit import borrowing, kernel

DoubleDouble = tuple[float, float]

# A series of moments is centred, its logarithm taken out, once the top factorial moment is this share of a
# Poisson stream's. Earlier, an antibunched stream's moments could not be recovered from its cumulants.
_NEARLY_POISSON = 1 / 64
# ... or at this many counts per order, for a stream too regular ever to pass that test.
_MANY_COUNTS = 4.0


def _fused_multiply_add(_context: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


fma: Callable[[float, float, float], float] = intrinsic(_fused_multiply_add)


@kernel
def exact_sum(a: float, b: float) -> DoubleDouble:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@kernel
def multiply(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    product = a[0] * b[0]
    return product, fma(a[0], b[1], fma(a[1], b[0], fma(a[0], b[0], -product)))


@kernel
def add(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    total, error = exact_sum(a[0], b[0])
    return exact_sum(total, error + (a[1] + b[1]))


@kernel
def divide(a: DoubleDouble, divisor: float) -> DoubleDouble:
    quotient = a[0] / divisor
    return exact_sum(quotient, (fma(-quotient, divisor, a[0]) + a[1]) / divisor)


@borrowing
def add_row(high: Floats, low: Floats, x_high: Floats, x_low: Floats, factor: DoubleDouble) -> None:
    for column in range(len(high)):
        term = multiply(factor, (x_high[column], x_low[column]))
        high[column], low[column] = add((high[column], low[column]), term)


@kernel
def series_log(series: DoubleDoubles) -> DoubleDoubles:
    """The logarithm of each column of (2, blocks, columns), whose first block is taken to be 1."""
    log = np.zeros(series.shape)
    for column in range(series.shape[2]):
        for k in range(1, series.shape[1]):
            lower = _convolution(log, series, k, column)
            value = add((series[0, k, column], series[1, k, column]), (-lower[0], -lower[1]))
            log[0, k, column], log[1, k, column] = value
    return log


@kernel
def series_exp(log: DoubleDoubles, sign: float) -> DoubleDoubles:
    """exp(sign log), for a logarithm whose first block is 0."""
    series = np.zeros(log.shape)
    for column in range(log.shape[2]):
        series[0, 0, column] = 1.0
        for k in range(1, log.shape[1]):
            value = _convolution(log, series, k, column)
            series[0, k, column], series[1, k, column] = sign * value[0], sign * value[1]
    return series


@kernel
def _convolution(log: DoubleDoubles, series: DoubleDoubles, k: int, column: int) -> DoubleDouble:
    """sum_j (j / k) log_j series_(k-j), the recurrence that links a series with its logarithm."""
    total = 0.0, 0.0
    for j in range(1, k + 1):
        weighted = multiply((log[0, j, column], log[1, j, column]), (float(j), 0.0))
        total = add(total, multiply(weighted, (series[0, k - j, column], series[1, k - j, column])))
    return divide(total, float(k))


@kernel
def needs_centring(mean: float, top: float, blocks: int) -> bool:
    """Whether cumulants would cancel in a series with this first and this last coefficient."""
    poisson = 1.0
    for k in range(1, blocks):
        poisson *= abs(mean) / k
    return abs(mean) > _MANY_COUNTS * blocks or abs(top) > _NEARLY_POISSON * poisson


@kernel
def divide_series(x: DoubleDoubles, log: DoubleDoubles) -> None:
    """Divide each column of x, (2, blocks, rows, columns), by the exponential of its own `log`, in place."""
    inverse = series_exp(log, -1.0)
    for k in range(x.shape[1] - 1, 0, -1):
        for j in range(k):
            for row in range(x.shape[2]):
                for column in range(x.shape[3]):
                    factor = inverse[0, k - j, column], inverse[1, k - j, column]
                    term = multiply(factor, (x[0, j, row, column], x[1, j, row, column]))
                    total = add((x[0, k, row, column], x[1, k, row, column]), term)
                    x[0, k, row, column], x[1, k, row, column] = total
