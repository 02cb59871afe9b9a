"""The eight components, A to H, and the streams that carry them."""

from dataclasses import dataclass

import casadi as ca

from rtoloop.plants.modelling.declaration import Expression

COMPONENTS = "ABCDEFGH"
A, B, C, D, E, F, G, H = range(8)
GASES, CONDENSABLES = slice(A, D), slice(D, 8)
ZERO_CELSIUS = 273.15
MOLAR_MASS = ca.DM([2, 25.4, 28, 32, 46, 48, 62, 76])

_ANTOINE = (
    ca.DM([15.92, 16.35, 16.35, 16.43, 17.21]),
    ca.DM([-1444, -2114, -2114, -2748, -3318]),
    ca.DM([259, 265.5, 265.5, 232.9, 249.6]),
)
"""Of D to H."""

# The coefficients of 1, T and T^2, for each component.
_DENSITY = (  # lb/ft³
    ca.DM([1, 1, 1, 23.3, 33.9, 32.8, 49.9, 50.5]),
    ca.DM([0, 0, 0, -0.07, -0.0957, -0.0995, -0.0191, -0.0541]),
    ca.DM([0, 0, 0, -2e-4, -1.52e-4, -2.33e-4, -4.25e-4, -1.5e-4]),
)
_LIQUID_HEAT_CAPACITY = (  # Btu/(lb °F)
    ca.DM([1, 1, 1, 0.96, 0.573, 0.652, 0.515, 0.471]),
    ca.DM([0, 0, 0, 8.7e-3, 2.41e-3, 2.18e-3, 5.65e-4, 8.7e-4]),
    ca.DM([0, 0, 0, 4.81e-5, 1.82e-5, 1.94e-5, 3.82e-6, 2.62e-6]),
)
_VAPOUR_HEAT_CAPACITY = (  # Btu/(lb °F)
    ca.DM([3.411, 0.3799, 0.2491, 0.3567, 0.3463, 0.393, 0.17, 0.15]),
    ca.DM([7.18e-4, 1.08e-3, 1.36e-5, 8.51e-4, 8.96e-4, 1.02e-3, 0, 0]),
    ca.DM([6e-7, -3.98e-7, -3.93e-8, -3.12e-7, -3.27e-7, -3.12e-7, 0, 0]),
)
_LATENT_HEAT = ca.DM([1, 1, 1, 86.7, 160, 160, 225, 209])  # Btu/lb, at 0 °C
_MBTU_PER_BTU = 1e-6
FAHRENHEIT_PER_KELVIN = 1.8


@dataclass(frozen=True)
class Stream:
    n: Expression
    """The flow of each component, in lbmol/h."""
    enthalpy: Expression
    """In MBtu/h."""

    @staticmethod
    def of_vapour(n: Expression, T: Expression) -> "Stream":
        return Stream(n, ca.dot(n, vapour_enthalpies(T)))

    @staticmethod
    def of_liquid(n: Expression, T: Expression) -> "Stream":
        return Stream(n, ca.dot(n, liquid_enthalpies(T)))

    @property
    def flow(self) -> Expression:
        return ca.sum1(self.n)


def molar_mass(fractions: Expression) -> Expression:
    return ca.dot(fractions, MOLAR_MASS)


def vapour_pressures(T: Expression) -> Expression:
    """Of D to H, in mmHg."""
    a, b, c = _ANTOINE
    return ca.exp(a + b / (T + c))


def liquid_volume(amounts: Expression, T: Expression) -> Expression:
    """In ft³, of so many lbmol of each component."""
    rho0, rho1, rho2 = _DENSITY
    return ca.dot(amounts, MOLAR_MASS / (rho0 + T * (rho1 + T * rho2)))


def liquid_enthalpies(T: Expression) -> Expression:
    """Of each component, in MBtu/lbmol, above the liquid at 0 °C."""
    return _sensible_heat(_LIQUID_HEAT_CAPACITY, T)


def vapour_enthalpies(T: Expression) -> Expression:
    """Of each component, in MBtu/lbmol, above the liquid at 0 °C."""
    return _MBTU_PER_BTU * MOLAR_MASS * _LATENT_HEAT + _sensible_heat(_VAPOUR_HEAT_CAPACITY, T)


def _sensible_heat(heat_capacity: tuple[ca.DM, ca.DM, ca.DM], T: Expression) -> Expression:
    per_mole = _MBTU_PER_BTU * FAHRENHEIT_PER_KELVIN * MOLAR_MASS
    c0, c1, c2 = (per_mole * coefficient for coefficient in heat_capacity)
    return T * (c0 + T * (c1 / 2 + T * c2 / 3))
