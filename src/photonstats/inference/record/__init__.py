"""Records of photons from a model, and their likelihood."""
