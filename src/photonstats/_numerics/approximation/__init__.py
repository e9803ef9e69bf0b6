"""Interpolation and quadrature of functions of one variable."""

from ..._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
