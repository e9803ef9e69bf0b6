"""Tables of the propagator U(t, s) between counts, for kernels that cross millions of gaps."""
