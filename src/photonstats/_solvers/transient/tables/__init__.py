"""Tables of the propagator U(t, s), as dense matrices."""

from ...._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
