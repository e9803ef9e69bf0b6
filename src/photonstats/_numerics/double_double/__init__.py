"""Numbers that are the sum of two doubles, and their sparse matrices and power series."""

from ..._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
