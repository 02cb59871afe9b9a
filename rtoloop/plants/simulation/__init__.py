"""Integration of a model in time: the compiled integrator, and SUNDIALS."""
