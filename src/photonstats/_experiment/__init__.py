"""From physics to a solver's problem. The questions and `inference` both stand on it."""
