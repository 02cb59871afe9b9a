"""What follows from a model: steady states, optima, sensitivities and linear models."""
