"""Running an experiment: its scenario, strategies, simulation, accounts and records."""
