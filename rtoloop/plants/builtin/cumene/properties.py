"""The five components, with constant properties of about the handbook's size. All are ours."""

import casadi as ca

COMPONENTS = "propylene", "propane", "benzene", "cumene", "DIPB"
PROPYLENE, PROPANE, BENZENE, CUMENE, DIPB = range(len(COMPONENTS))

T_FRESH, T_VAPORISER = 25.0, 210.0
GAS_HEAT_CAPACITY = ca.DM([0.11, 0.13, 0.16, 0.27, 0.38]) / 1000
LIQUID_HEAT_CAPACITY = ca.DM([0.11, 0.12, 0.16, 0.25, 0.34]) / 1000
"""In GJ/(kmol K)."""
HEAT_TO_VAPORISE = ca.DM([29, 32, 51, 80, 108]) / 1000
"""In GJ/kmol, from the liquid at T_FRESH to the vapour at T_VAPORISER."""
LATENT_HEAT = ca.DM([14, 14, 30, 37.5, 43]) / 1000
"""In GJ/kmol, in the column where each boils."""
