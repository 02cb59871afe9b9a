"""The design of self-optimizing variables, from a plant, a black box, samples or matrices."""
