"""Stationary solves and propagation in time, on generators. Knows nothing of molecules."""
