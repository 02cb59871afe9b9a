"""What follows from a model: steady states, the optimum, sensitivities, linearisation, reduction."""
