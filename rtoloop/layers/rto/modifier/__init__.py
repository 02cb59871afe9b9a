"""Modifier adaptation: one modified problem, and forms that differ in how they learn the gradients."""
