"""Estimators, optimisers, controllers and SOC design. A layer here is found by its `name`."""
