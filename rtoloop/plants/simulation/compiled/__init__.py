"""The compiled integrator: one C library for all models, and tables that drive it for each."""
