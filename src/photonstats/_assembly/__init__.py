"""From an emitter and its detectors to one generator object. Knows nothing of solving."""
