"""Interpolation and quadrature of functions of one variable."""
