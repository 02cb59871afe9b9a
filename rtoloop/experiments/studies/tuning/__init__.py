"""Tune each strategy with the same budget on training cases, and score it on others."""
