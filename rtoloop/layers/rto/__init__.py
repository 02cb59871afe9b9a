"""Real-time optimisers."""
