"""Models fitted to samples: regressors, where to sample, and the plants that fits make."""
