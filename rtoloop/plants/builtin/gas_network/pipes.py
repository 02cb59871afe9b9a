"""The gas, and its isothermal flow through a pipe (the thesis's eqs. 6.25, 6.28 and 6.29).

Pressures are in bar and flows in Nm³/s. A pipe that carries Q from P_in to P_out obeys

    P_in² - P_out² - s (P_in² + P_out²) / 2 = r Q |Q|

where s is the weight of the gas column, and r the resistance, which goes with Z / efficiency².
"""

import math
from dataclasses import dataclass

import casadi as ca

from rtoloop.plants.modelling.declaration import Expression

TEMPERATURE = 282.15  # K
_MOLAR_MASS = 0.01998  # kg/mol, from the composition in table 6.3
_GAS_CONSTANT = 8.31446  # J/(mol K)
_GRAVITY = 9.80665  # m/s²
_PASCALS_PER_BAR = 1e5
_MOLES_PER_NM3 = 44.615  # At 0 °C and 1.01325 bar
_DENSITY = _MOLES_PER_NM3 * _MOLAR_MASS  # kg/Nm³
_VISCOSITY = 1.3e-5  # Pa s
_ROUGHNESS = 4.6e-5  # m
_LAMINAR = 1.0
"""In bar². Below this drop the flow is linear in it, so that it has a slope when it reverses."""


def flow_work(Z: Expression) -> Expression:
    """Z R T, in J/Nm³."""
    return Z * _MOLES_PER_NM3 * _GAS_CONSTANT * TEMPERATURE


@dataclass(frozen=True)
class Pipe:
    """A row of table 6.1, in metres."""

    length: float
    bore: float
    rise: float

    @property
    def area(self) -> float:
        return math.pi * self.bore**2 / 4

    def capacity(self, Z: Expression) -> Expression:
        """The gas that it stores, in Nm³ per bar."""
        return self.area * self.length * _PASCALS_PER_BAR / flow_work(Z)

    def column(self, Z: Expression) -> Expression:
        """s = 2 g rise M / (Z R T)."""
        return 2 * _GRAVITY * self.rise * _DENSITY / flow_work(Z)

    def resistance(self, design_flow: float, efficiency: Expression, Z: Expression) -> Expression:
        """r = f (length / bore) Z R T density / (efficiency area)², in bar² per (Nm³/s)²."""
        friction = self._darcy_factor(design_flow) * self.length / self.bore
        in_pascals = friction * flow_work(Z) * _DENSITY / (efficiency * self.area) ** 2
        return in_pascals / _PASCALS_PER_BAR**2

    def _darcy_factor(self, flow: float) -> float:
        """f, which is four times the Fanning factor of Chen's equation."""
        reynolds = _DENSITY * flow * self.bore / (self.area * _VISCOSITY)
        roughness = _ROUGHNESS / self.bore
        inner = math.log10(roughness**1.1098 / 2.8257 + (7.149 / reynolds) ** 0.8981)
        return (2 * math.log10(roughness / 3.7065 - 5.0452 / reynolds * inner)) ** -2


def driving_drop(P_in: Expression, P_out: Expression, s: Expression) -> Expression:
    """What is left of P_in² - P_out² to overcome friction."""
    return P_in**2 - P_out**2 - s * (P_in**2 + P_out**2) / 2


def flow(drop: Expression, r: Expression) -> Expression:
    """Q from  drop = r Q |Q|."""
    return drop / ca.sqrt(r * ca.sqrt(drop**2 + _LAMINAR**2))


def end_pressure(P_in: float, Q: float, s: float, r: float) -> float:
    """P_out for a forward flow."""
    return math.sqrt((P_in**2 * (1 - s / 2) - r * Q**2) / (1 + s / 2))
