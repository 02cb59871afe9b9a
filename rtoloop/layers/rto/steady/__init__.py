"""The classic RTO cycle: detect a steady state, reconcile the readings, fit, and optimise."""
