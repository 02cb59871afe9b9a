"""The Williams-Otto reactor.

From chapter 3 of Rodríguez Blanco's thesis on modifier adaptation (Valladolid). Its table 3.3 and
its profit are misprinted; docs/validation.md lists the corrections.
"""

import math
from typing import Literal

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_ZERO_CELSIUS = 273.15  # K
_GUESSES = {"A": 0.085, "B": 0.397, "C": 0.015, "E": 0.289, "G": 0.105, "P": 0.109}
_PRICES = {"P": 1143.38, "E": 25.92, "A": 76.23, "B": 114.34}
_ALTERNATIVE_PRICES = {"P": 1043.38, "E": 20.92, "A": 79.23, "B": 118.34}


class WilliamsOtto(Plant):
    """The Williams-Otto reactor, the usual test of RTO with a wrong model (Rodríguez Blanco).

    The parameters are `k1` to `k3`, `E1` to `E3` and the hold-up `V`. The wrong model has the
    plant's hold-up, so that filters and MPCs can use it. The sensors are ours: each minute they
    read `F_A`, with a noise of 0.005 kg/s, and all fractions but `X_C`, with a noise of 0.0005.
    """

    name = "williams-otto"
    single_optimum = True
    sample_time = "1 min"
    tuning = {"rto": {"every": "1 h"}, "modifier-adaptation": {"uncertain": ["k1", "k2"]}}

    case: Literal["constrained", "unconstrained", "alternative"] = "constrained"
    """"constrained" limits X_A to 0.085 and X_G to 0.105. "unconstrained" bounds only the inputs.
    "alternative" has lower margins, F_B from 4 to 7, and the limits 0.12 and 0.08."""
    kinetics: Literal["thesis", "literature"] = "thesis"
    """The factor k2 is 7.2177e8 in the thesis, and 7.2117e8 in the standard benchmark."""
    reactions: Literal[3, 2] = 3
    """Two gives the structurally wrong model, which knows nothing of the intermediate C."""

    def declare(self, m: Declaration) -> None:
        alternative = self.case == "alternative"
        F_B_min, F_B_max = (4.0, 7.0) if alternative else (3.0, 6.0)
        F_B = m.input("F_B", 5.0, "kg/s", min=F_B_min, max=F_B_max, range=NON_NEGATIVE)
        T_R = m.input("T_R", 89.5, "°C", min=70, max=100, range=(0, 200))
        F_A = m.disturbance("F_A", 1.8275, "kg/s", span=(1.4, 2.1), range=NON_NEGATIVE)
        V = m.parameter("V", 2105.2 if alternative else 2105.0, "kg", range=(1, math.inf))
        components = "ABCEGP" if self.reactions == 3 else "ABEGP"
        X = {
            name: m.state(f"X_{name}", _GUESSES[name], "kg/kg", scale=0.01, range=FRACTION)
            for name in components
        }

        T = T_R + _ZERO_CELSIUS
        if self.reactions == 3:
            k2_factor = 7.2177e8 if self.kinetics == "thesis" else 7.2117e8
            formed = _three_reactions(m, X, T, k2_factor)
        else:
            formed = _two_reactions(m, X, T)
        fed = {"A": F_A, "B": F_B}
        F = F_A + F_B
        for name, fraction in X.items():
            m.derivative(fraction, (fed.get(name, 0) - F * fraction) / V + formed[name])

        for name in "ABEGP":
            m.measure(X[name], noise=0.0005)
        m.measure(F_A, noise=0.005)
        if self.case != "unconstrained":
            m.limit(X["A"], max=0.12 if alternative else 0.085)
            m.limit(X["G"], max=0.08 if alternative else 0.105)

        prices = _ALTERNATIVE_PRICES if alternative else _PRICES
        price = {name: m.price(f"price_{name}", value, "$/kg") for name, value in prices.items()}
        sales = F * (price["P"] * X["P"] + price["E"] * X["E"])
        m.profit(sales - price["A"] * F_A - price["B"] * F_B, "$")


def _three_reactions(
    m: Declaration, X: dict[str, Expression], T: Expression, k2_factor: float
) -> dict[str, Expression]:
    """The net mass formed of each component, per kg of hold-up and per second."""
    r1 = _arrhenius(m, 1, 1.6599e6, 6666.7, T) * X["A"] * X["B"]  # A + B -> C
    r2 = _arrhenius(m, 2, k2_factor, 8333.3, T) * X["B"] * X["C"]  # B + C -> P + E
    r3 = _arrhenius(m, 3, 2.6745e12, 11111.0, T) * X["C"] * X["P"]  # C + P -> G
    return {
        "A": -r1,
        "B": -r1 - r2,
        "C": 2 * r1 - 2 * r2 - r3,
        "E": 2 * r2,
        "G": 1.5 * r3,
        "P": r2 - 0.5 * r3,
    }


def _two_reactions(
    m: Declaration, X: dict[str, Expression], T: Expression
) -> dict[str, Expression]:
    """The same for the structurally wrong model."""
    r1 = _arrhenius(m, 1, 1.655e8, 8077.6, T) * X["A"] * X["B"] ** 2  # A + 2 B -> P + E
    r2 = _arrhenius(m, 2, 2.611e13, 12438.5, T) * X["A"] * X["B"] * X["P"]  # A + B + P -> G
    return {"A": -r1 - r2, "B": -2 * r1 - r2, "E": 2 * r1, "G": 3 * r2, "P": r1 - r2}


def _arrhenius(
    m: Declaration, reaction: int, factor: float, activation: float, T: Expression
) -> Expression:
    """The rate constant k exp(-E / T), with k and E as parameters, and T in kelvin."""
    k = m.parameter(f"k{reaction}", factor, "1/s", range=NON_NEGATIVE)
    E = m.parameter(f"E{reaction}", activation, "K", scale=30.0, range=NON_NEGATIVE)
    return k * ca.exp(-E / T)
