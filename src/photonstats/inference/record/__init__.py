"""Records of photons from a model, and their likelihood."""

from ..._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
