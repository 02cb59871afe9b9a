"""Linear models from plant tests. Inside this package, time is counted in samples."""
