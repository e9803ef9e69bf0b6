"""The questions: one module each, with its result type."""
