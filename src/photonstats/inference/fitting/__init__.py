"""The search for the best parameters, their errors, and the verdict on the model."""
