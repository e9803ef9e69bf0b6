"""From an emitter and its detectors to one generator object. Knows nothing of solving."""

from .._runtime.builds import prefer_fast_kernels

prefer_fast_kernels(__path__)
