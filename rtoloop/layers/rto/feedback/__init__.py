"""Optimising by feedback: layers that climb the profit's gradient, and solve no optimisation."""
