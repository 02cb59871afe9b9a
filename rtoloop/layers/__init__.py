"""Estimators, optimisers, controllers and SOC design. Each `Layer` here that has a `name` is found by it."""
