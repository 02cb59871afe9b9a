"""The design of self-optimizing variables for a plant, a black box, samples or a file of matrices."""
