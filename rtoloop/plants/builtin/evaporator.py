"""The forced-circulation evaporator of Newell and Lee (1989).

The economics, limits and measurement errors are those of Kariwala, Cao and Janardhanan (2008), as used by
Alves (2020), section 4.2. Flows are in kg/min, but the cost is per hour, so the time unit is the hour.
"""

import math

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.plant import Plant

_MINUTES = 60.0
_POSITIVE = (0.0, math.inf)
_FLOWS = {
    "F1": 9.4689978,
    "F2": 1.3336617,
    "F3": 24.721059,
    "F5": 8.1353361,
    "F100": 9.4341938,
    "F200": 217.73931,
}
"""At the nominal optimum. A flow meter's error is 2 % of this."""
_PRESSURE = 51.41174
_CANDIDATES = ["P2", "T2", "T3", "F2", "F100", "T201", "F3", "F5", "F200", "F1"]


class Evaporator(Plant):
    """Forced-circulation evaporator, 3 states (Newell and Lee 1989)."""

    name = "evaporator"
    time_unit = "h"
    sample_time = "1 min"
    estimator = "extended-kalman-filter"  # X2 = F1 X1 / F2 is far from linear over the usual range.
    tuning = {"soc-design": {"measurements": _CANDIDATES, "method": "exact-local"}}

    level_control: bool = True
    """Whether a proportional loop holds the level L2 with the product flow F2. If not, F2 is an input."""

    def declare(self, m: Declaration) -> None:
        L2 = m.state("L2", 1.0, "m", scale=0.1)
        X2 = m.state("X2", 35.5, "%", scale=1.0, range=(0, 100))
        P2 = m.state("P2", _PRESSURE, "kPa", scale=5.0, range=_POSITIVE)
        F1 = m.input("F1", _FLOWS["F1"], "kg/min", min=8.5, max=20, scale=0.5, range=_POSITIVE)
        F3 = m.input("F3", _FLOWS["F3"], "kg/min", min=0, max=100, scale=3.0, range=_POSITIVE)
        P100 = m.input("P100", 400.0, "kPa", max=400, scale=20.0, range=_POSITIVE)
        F200 = m.input(
            "F200", _FLOWS["F200"], "kg/min", min=0, max=400, scale=20.0, range=_POSITIVE
        )
        X1 = m.disturbance("X1", 5.0, "%", span=(4.75, 5.25), range=(0, 100))
        T1 = m.disturbance("T1", 40.0, "°C", span=(32, 48))
        T200 = m.disturbance("T200", 25.0, "°C", span=(20, 30))
        if self.level_control:
            gain = m.parameter("level_gain", 2.0, "kg/(min m)", range=_POSITIVE)
            F2 = m.output("F2", ca.fmax(_FLOWS["F2"] + gain * (L2 - 1), 0), "kg/min")
        else:
            F2 = m.input("F2", _FLOWS["F2"], "kg/min", range=_POSITIVE)

        T2 = m.output("T2", 0.5616 * P2 + 0.3126 * X2 + 48.43, "°C", scale=3.0)
        T3 = m.output("T3", 0.507 * P2 + 55, "°C", scale=3.0)
        T100 = m.output("T100", 0.1538 * P100 + 90, "°C", scale=3.0)
        Q100 = m.output("Q100", 0.16 * (F1 + F3) * (T100 - T2), "kW")
        F100 = m.output("F100", Q100 / 36.6, "kg/min")
        F4 = m.output("F4", (Q100 - 0.07 * F1 * (T2 - T1)) / 38.5, "kg/min")
        warming = 13.68 * (T3 - T200) / (0.14 * F200 + 6.84)
        T201 = m.output("T201", T200 + warming, "°C", scale=3.0)
        F5 = m.output("F5", m.output("Q200", 0.07 * F200 * warming, "kW") / 38.5, "kg/min")

        m.derivative(L2, _MINUTES * (F1 - F4 - F2) / 20)
        m.derivative(X2, _MINUTES * (F1 * X1 - F2 * X2) / 20)
        m.derivative(P2, _MINUTES * (F4 - F5) / 4)
        m.limit(X2, min=35.5)
        m.limit(P2, min=40, max=80)

        m.measure(P2, noise=0.025 * _PRESSURE)
        m.measure(T2, T3, T201, noise=1.0)
        for name, flow in {
            "F1": F1,
            "F2": F2,
            "F3": F3,
            "F5": F5,
            "F100": F100,
            "F200": F200,
        }.items():
            m.measure(flow, noise=0.02 * _FLOWS[name])
        m.measure(X2, noise=0.1)
        m.measure(L2, noise=0.01)

        prices = {"product": 4800.0, "steam": 600.0, "water": 0.6, "pumping": 1.009, "feed": 0.2}
        price = ca.vertcat(
            *(m.price(f"price_{name}", value, "$/h per kg/min") for name, value in prices.items())
        )
        m.profit(ca.dot(price, ca.vertcat(F2, -F100, -F200, -F2 - F3, -F1)), "$")
