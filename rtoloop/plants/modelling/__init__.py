"""Declaring a plant, and the model in vector form that comes from it."""
