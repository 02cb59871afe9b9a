"""Modifier adaptation: one modified problem, and forms that differ in how they learn gradients.

Equation and algorithm numbers are those of Rodríguez Blanco's thesis (University of Valladolid).
"""
