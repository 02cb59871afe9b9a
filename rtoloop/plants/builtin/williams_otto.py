"""The Williams-Otto reactor, as in chapter 3 of Rodríguez Blanco's thesis on modifier adaptation (Valladolid).

The thesis's table 3.3 and its profit are misprinted; docs/validation.md lists the corrections.
"""

from typing import Literal

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_POSITIVE = 0.0, float("inf")
_FRACTIONS = {"A": 0.085, "B": 0.397, "C": 0.015, "E": 0.289, "G": 0.105, "P": 0.109}
_PRICES = {"P": 1143.38, "E": 25.92, "A": 76.23, "B": 114.34}
_ALTERNATIVE_PRICES = {"P": 1043.38, "E": 20.92, "A": 79.23, "B": 118.34}


class WilliamsOtto(Plant):
    """The Williams-Otto reactor, the usual test of RTO with a wrong model (Rodríguez Blanco's thesis)."""

    name = "williams-otto"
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
        least = 4.0 if alternative else 3.0
        F_B = m.input("F_B", 5.0, "kg/s", min=least, max=least + 3, range=_POSITIVE)
        T_R = m.input("T_R", 89.5, "°C", min=70, max=100, range=(0, 200))
        F_A = m.disturbance("F_A", 1.8275, "kg/s", span=(1.4, 2.1), range=_POSITIVE)
        V = m.parameter("V", 2105.2 if alternative else 2105.0, "kg", range=(1, float("inf")))
        X = {
            name: m.state(f"X_{name}", guess, "kg/kg", scale=0.01, range=(0, 1))
            for name, guess in _FRACTIONS.items()
            if name != "C" or self.reactions == 3
        }

        formed = self._formed(m, X, T_R + 273.15)
        fed, F = {"A": F_A, "B": F_B}, F_A + F_B
        for name, fraction in X.items():
            m.derivative(fraction, (fed.get(name, 0) - F * fraction) / V + formed[name])

        m.measure(*(X[name] for name in "ABEGP"), noise=0.0005)
        m.measure(F_A, noise=0.005)
        if self.case != "unconstrained":
            m.limit(X["A"], max=0.12 if alternative else 0.085)
            m.limit(X["G"], max=0.08 if alternative else 0.105)

        prices = _ALTERNATIVE_PRICES if alternative else _PRICES
        price = {name: m.price(f"price_{name}", value, "$/kg") for name, value in prices.items()}
        m.profit(
            F * (price["P"] * X["P"] + price["E"] * X["E"]) - price["A"] * F_A - price["B"] * F_B,
            "$",
        )

    def _formed(
        self, m: Declaration, X: dict[str, Expression], kelvin: Expression
    ) -> dict[str, Expression]:
        """The net mass of each component that the reactions form, per kg of hold-up and per second."""

        def constant(number: int, factor: float, activation: float) -> Expression:
            k = m.parameter(f"k{number}", factor, "1/s", range=_POSITIVE)
            return k * ca.exp(
                -m.parameter(f"E{number}", activation, "K", scale=30.0, range=_POSITIVE) / kelvin
            )

        if self.reactions == 2:  # A + 2B -> P + E and A + B + P -> G
            q1 = constant(1, 1.655e8, 8077.6) * X["A"] * X["B"] ** 2
            q2 = constant(2, 2.611e13, 12438.5) * X["A"] * X["B"] * X["P"]
            return {"A": -q1 - q2, "B": -2 * q1 - q2, "E": 2 * q1, "G": 3 * q2, "P": q1 - q2}
        # A + B -> C, B + C -> P + E and C + P -> G
        r1 = constant(1, 1.6599e6, 6666.7) * X["A"] * X["B"]
        r2 = (
            constant(2, 7.2177e8 if self.kinetics == "thesis" else 7.2117e8, 8333.3)
            * X["B"]
            * X["C"]
        )
        r3 = constant(3, 2.6745e12, 11111.0) * X["C"] * X["P"]
        return {
            "A": -r1,
            "B": -r1 - r2,
            "C": 2 * r1 - 2 * r2 - r3,
            "E": 2 * r2,
            "G": 1.5 * r3,
            "P": r2 - 0.5 * r3,
        }
