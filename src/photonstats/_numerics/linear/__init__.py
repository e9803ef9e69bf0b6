"""Linear algebra: factorisations, iterations and refinement."""

from ..._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
