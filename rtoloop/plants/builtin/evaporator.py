"""The forced-circulation evaporator of Newell and Lee (1989).

The economics, limits and measurement errors are those of Kariwala, Cao and Janardhanan (2008), as
used by Alves (2020), section 4.2. Flows are in kg/min, but the cost is per hour, so the time unit
is the hour. Symbols and coefficients are the source's.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_MINUTES_PER_HOUR = 60.0
_STEAM_LATENT_HEAT, _LIQUOR_LATENT_HEAT = 36.6, 38.5  # kW per kg/min
_HEAT_CAPACITY = 0.07  # kW/K per kg/min, of liquor and of water
_CONDENSER_UA = 6.84  # kW/K
_SEPARATOR_MASS = 20  # kg per m of level
_EVAPORATOR_MASS = 20  # kg
_VAPOUR_CAPACITY = 4  # kg/kPa
_PRICES = {"product": 4800.0, "steam": 600.0, "water": 0.6, "pumping": 1.009, "feed": 0.2}
_FLOWS = {
    "F1": 9.4689978,
    "F2": 1.3336617,
    "F3": 24.721059,
    "F5": 8.1353361,
    "F100": 9.4341938,
    "F200": 217.73931,
}
"""At the nominal optimum. A flow meter's error is 2 % of this."""
_PRESSURE = 51.41174  # kPa, at the nominal optimum
_CANDIDATES = ["P2", "T2", "T3", "F2", "F100", "T201", "F3", "F5", "F200", "F1"]


class Evaporator(Plant):
    """Forced-circulation evaporator, 3 states (Newell and Lee 1989).

    Flows are in kg/min, but time is in hours, so that profit is in $/h. At the optimum, `X2:min`
    and `P100:max` are active. The parameter `level_gain` and the noise of the `X2` and `L2` sensors
    are ours, and change no steady-state result. The other sensors' errors are 2.5 % of `P2`, 1 °C,
    and 2 % of each flow.
    """

    name = "evaporator"
    time_unit = "h"
    sample_time = "1 min"
    single_optimum = True
    tuning = {"soc-design": {"measurements": _CANDIDATES, "method": "exact-local"}}

    level_control: bool = True
    """Whether a proportional loop holds the level L2 with the product flow F2. If not, F2 is an
    input."""

    def declare(self, m: Declaration) -> None:
        L2 = m.state("L2", 1.0, "m", scale=0.1)
        X2 = m.state("X2", 35.5, "%", scale=1.0, range=(0, 100))
        P2 = m.state("P2", _PRESSURE, "kPa", scale=5.0, range=NON_NEGATIVE)
        F1 = m.input("F1", _FLOWS["F1"], "kg/min", min=8.5, max=20, scale=0.5, range=NON_NEGATIVE)
        F3 = m.input("F3", _FLOWS["F3"], "kg/min", min=0, max=100, scale=3.0, range=NON_NEGATIVE)
        P100 = m.input("P100", 400.0, "kPa", max=400, scale=20.0, range=NON_NEGATIVE)
        F200 = m.input(
            "F200", _FLOWS["F200"], "kg/min", min=0, max=400, scale=20.0, range=NON_NEGATIVE
        )
        X1 = m.disturbance("X1", 5.0, "%", span=(4.75, 5.25), range=(0, 100))
        T1 = m.disturbance("T1", 40.0, "°C", span=(32, 48))
        T200 = m.disturbance("T200", 25.0, "°C", span=(20, 30))
        if self.level_control:
            gain = m.parameter("level_gain", 2.0, "kg/(min m)", range=NON_NEGATIVE)
            F2 = m.output("F2", ca.fmax(_FLOWS["F2"] + gain * (L2 - 1), 0), "kg/min")
        else:
            F2 = m.input("F2", _FLOWS["F2"], "kg/min", range=NON_NEGATIVE)

        # The evaporator and its steam jacket
        T2 = m.output("T2", 0.5616 * P2 + 0.3126 * X2 + 48.43, "°C", scale=3.0)
        T3 = m.output("T3", 0.507 * P2 + 55, "°C", scale=3.0)
        T100 = m.output("T100", 0.1538 * P100 + 90, "°C", scale=3.0)
        Q100 = m.output("Q100", 0.16 * (F1 + F3) * (T100 - T2), "kW")
        F100 = m.output("F100", Q100 / _STEAM_LATENT_HEAT, "kg/min")
        feed_heating = _HEAT_CAPACITY * F1 * (T2 - T1)
        F4 = m.output("F4", (Q100 - feed_heating) / _LIQUOR_LATENT_HEAT, "kg/min")

        # The condenser: Q200 = UA (T3 - (T200 + T201) / 2) = Cp F200 (T201 - T200)
        warming = 2 * _CONDENSER_UA * (T3 - T200) / (2 * _HEAT_CAPACITY * F200 + _CONDENSER_UA)
        T201 = m.output("T201", T200 + warming, "°C", scale=3.0)
        Q200 = m.output("Q200", _HEAT_CAPACITY * F200 * warming, "kW")
        F5 = m.output("F5", Q200 / _LIQUOR_LATENT_HEAT, "kg/min")

        m.derivative(L2, _MINUTES_PER_HOUR * (F1 - F4 - F2) / _SEPARATOR_MASS)
        m.derivative(X2, _MINUTES_PER_HOUR * (F1 * X1 - F2 * X2) / _EVAPORATOR_MASS)
        m.derivative(P2, _MINUTES_PER_HOUR * (F4 - F5) / _VAPOUR_CAPACITY)
        m.limit(X2, min=35.5)
        m.limit(P2, min=40, max=80)

        m.measure(P2, noise=0.025 * _PRESSURE)
        m.measure(T2, T3, T201, noise=1.0)
        metered = {"F1": F1, "F2": F2, "F3": F3, "F5": F5, "F100": F100, "F200": F200}
        for name, flow in metered.items():
            m.measure(flow, noise=0.02 * _FLOWS[name])
        m.measure(X2, noise=0.1)
        m.measure(L2, noise=0.01)

        unit = "$/h per kg/min"
        prices = [m.price(f"price_{name}", value, unit) for name, value in _PRICES.items()]
        amounts = [F2, -F100, -F200, -F2 - F3, -F1]
        m.profit(ca.dot(ca.vertcat(*prices), ca.vertcat(*amounts)), "$")
