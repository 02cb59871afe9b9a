"""Ethane, propane and n-butane as ideal mixtures. The thesis prints no data, so all are ours.

They have about the handbook's size. Ethane's are extrapolated beyond its critical point.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Expression

ETHANE, PROPANE, BUTANE = range(3)

_ZERO_CELSIUS = 273.15  # K
_MOLAR_MASS = ca.DM([30.07, 44.10, 58.12])
_T_REFERENCE = 70.0
"""About the middle of the column."""
_VAPOUR_PRESSURE = ca.DM([82.0, 24.8, 8.1])
"""At the reference. Propane's is calibrated, 4 % below the handbook's, to put T_head near that of
table 5.6. With the handbook's, the optimum would leave 0.012 bar of the pressure drop unused."""
_VAPOUR_PRESSURE_SLOPE = ca.DM([1810.0, 2270.0, 2700.0])  # K
_LATENT_HEAT = ca.DM([6000.0, 11300.0, 17800.0])  # kJ/kmol, at the reference.
_LIQUID_HEAT_CAPACITY = ca.DM([100.0, 135.0, 165.0])  # kJ/(kmol K)
_VAPOUR_HEAT_CAPACITY = ca.DM([55.0, 75.0, 75.0])


def mixture(ethane: Expression, propane: Expression) -> Expression:
    """The three mole fractions."""
    return ca.vertcat(ethane, propane, 1 - ethane - propane)


def molar_mass(x: Expression) -> Expression:
    return ca.dot(x, _MOLAR_MASS)


def liquid_enthalpy(x: Expression, T: Expression) -> Expression:
    return ca.dot(x, _LIQUID_HEAT_CAPACITY) * (T - _T_REFERENCE)


def vapour_enthalpy(y: Expression, T: Expression) -> Expression:
    return ca.dot(y, _LATENT_HEAT) + ca.dot(y, _VAPOUR_HEAT_CAPACITY) * (T - _T_REFERENCE)


def vapour_pressures(T: Expression) -> Expression:
    """ln P_sat is straight in 1/T."""
    coldness = 1 / (T + _ZERO_CELSIUS) - 1 / (_T_REFERENCE + _ZERO_CELSIUS)
    return _VAPOUR_PRESSURE * ca.exp(-_VAPOUR_PRESSURE_SLOPE * coldness)


def bubble_point(x: Expression, P: Expression) -> tuple[Expression, Expression]:
    """The temperature and the vapour, by Raoult's law:  P y = x P_sat(T).

    The logarithm of the total pressure is nearly straight in 1/T too. So one Newton step from the
    reference finds T to 0.3 K, and saves an algebraic variable on each tray.
    """
    at_reference = x * _VAPOUR_PRESSURE
    total = ca.sum1(at_reference)
    slope = ca.dot(at_reference, _VAPOUR_PRESSURE_SLOPE) / total
    T = 1 / (1 / (_T_REFERENCE + _ZERO_CELSIUS) + ca.log(total / P) / slope) - _ZERO_CELSIUS
    partial = x * vapour_pressures(T)
    return T, partial / ca.sum1(partial)
