"""Signs that a model or the arithmetic is outside its range."""
