"""Linear algebra: factorisations, iterations and refinement."""
