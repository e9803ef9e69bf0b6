"""Double-double arithmetic, factorisations, interpolation and power series. Knows no physics."""

from .double_double.kernels import rounding_errors


def _require_exact_rounding() -> None:
    """Kernels whose compiler reordered or fused operations would lose digits, and nothing would tell."""
    step = 2.0**-52
    if rounding_errors(1 + step, 1 - step / 2) != (step / 2, step / 2 - step**2 / 2, 0):
        raise ImportError(
            "photonstats was built with arithmetic that does not round as written, so its results would be "
            "wrong. Install it again without fast-math or contraction among the compiler's flags."
        )


_require_exact_rounding()
