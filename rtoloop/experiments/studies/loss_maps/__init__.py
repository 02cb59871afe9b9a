"""The steady loss of control structures over a grid of disturbances, with no new RTO run."""
