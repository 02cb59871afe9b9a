"""The reduced model of section 5.1.3, which has two sections in place of the trays.

    T_head, T_bottom = quadratics in (S, R)         v = Q / latent heat of the bottoms
    d = v - reflux,   b = f - d                     d x_D = f z - b x_B
    (v + b) x_s = v K x_B + b x_B                   dP = 37 (v / c)²

The stripping section's liquid x_s holds no ethane, and boils at T_bottom. Eq. 5.40 puts the
boilup in equilibrium with x_s, which would make the bottoms' propane negative. Here it is in
equilibrium with x_B. Eq. 5.41 gives only a liquid that nothing else uses, and is left out.
"""

import casadi as ca

from rtoloop.plants.builtin.depropanizer.column import P_HEAD, TRAYS, Operation, Products
from rtoloop.plants.builtin.depropanizer.properties import (
    BUTANE,
    PROPANE,
    liquid_enthalpy,
    mixture,
    molar_mass,
    vapour_enthalpy,
    vapour_pressures,
)
from rtoloop.plants.modelling.declaration import Declaration, Expression

QUADRATICS = {
    "head": (52.409, -21.357, -0.465, 62.12, -18.534, 1.207),
    "bottom": (58.511, 146.441, -25.852, -118.231, 43.179, -4.526),
}
"""The coefficients of `terms`. They are fitted to 82 steady states of our trays, at the nominal
feed: the first Halton points over the inputs' ranges that keep the temperatures' limits."""
_LAG = 1.5
"""In hours. The thesis's model is static. This lag tells a layer that the column settles in 6 h."""


def terms(S: Expression, R: Expression) -> list[Expression]:
    """In t/h from the middle of each range."""
    s, r = (S - 5000) / 1000, (R - 8500) / 1000
    return [1, s, r, s**2, s * r, r**2]


def declare_sections(m: Declaration, given: Operation) -> Products:
    T_head = _temperature(m, "head", 51.0, given)
    T_bottom = _temperature(m, "bottom", 100.0, given)
    v = m.algebraic("boilup", 480.0, "kmol/h", scale=10.0)
    d = m.algebraic("distillate", 260.0, "kmol/h", scale=5.0)
    dP = TRAYS * (v / given.c) ** 2

    K = vapour_pressures(T_bottom) / (P_HEAD + dP)
    x_s = (1 - K[BUTANE]) / (K[PROPANE] - K[BUTANE])
    b = given.f - d
    x_B = mixture(0, (v + b) * x_s / (v * K[PROPANE] + b))
    x_D = (given.f * given.z - b * x_B) / d
    m.equation(v * (vapour_enthalpy(x_B, T_bottom) - liquid_enthalpy(x_B, T_bottom)) - given.Q)
    m.equation(v - d - given.R / molar_mass(x_D))
    return Products(d * molar_mass(x_D), b * molar_mass(x_B), x_D, x_B, T_head, T_bottom, dP)


def _temperature(m: Declaration, end: str, guess: float, given: Operation) -> Expression:
    """With the offset of eqs. 5.81 and 5.82."""
    fitted = ca.dot(ca.DM(QUADRATICS[end]), ca.vertcat(*terms(given.S, given.R)))
    offset = m.parameter(f"c_{end}", 0.0, "K", scale=1.0)
    T = m.state(f"T_{end}_fitted", guess, "°C", scale=1.0)
    m.derivative(T, (fitted + offset - T) / _LAG)
    return T
