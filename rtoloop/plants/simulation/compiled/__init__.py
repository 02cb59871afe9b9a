"""The compiled integrator: one C library for all models, and for each model the tables that drive it."""
