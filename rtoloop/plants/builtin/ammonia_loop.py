"""An ammonia synthesis loop: equilibrium reactor, flash, purge and recycle.

From Graciano, Jäschke, Le Roux and Biegler (2015), section 4 and appendix B. The source is steady-state only, and
gives no units for flows or money. Components are H2, N2 and NH3.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration
from rtoloop.plants.modelling.plant import Plant

_GAS_CONSTANT, _EQUILIBRIUM = 8.314, 6.36e-5
_STOICHIOMETRY, _HEAT_CAPACITIES = (-3, -1, 2), (28.82, 29.13, 35.06)
_POSITIVE = (0.0, float("inf"))


class AmmoniaLoop(Plant):
    """Ammonia synthesis loop with flash and recycle (Graciano et al. 2015)."""

    name = "ammonia-loop"
    time_unit = "h"
    sample_time = "2 min"
    stand_in = "the source gives neither the feed nor any dynamics; the feed, the recycle lag and the sensor noise are ours"
    estimator = "extended-kalman-filter"
    tuning = {"tracking-mpc": {"tracked": ["P_reac", "T_flash", "S6"]}}

    def declare(self, m: Declaration) -> None:
        pressure = m.input(
            "P_reac", 359.656, "bar", min=100, max=1000, scale=10, max_rate=300, range=(20, 2000)
        )
        temperature = m.input(
            "T_flash", 267.434, "K", min=266, max=288, scale=1, max_rate=30, range=(200, 320)
        )
        split = m.input("sf", 0.68462, min=0.4, max=0.8, scale=0.02, max_rate=0.6, range=(0, 0.99))
        feed = m.disturbance("feed", 5.1, "kmol/h", span=(4.1, 6.1), range=(0.01, float("inf")))
        hydrogen = m.disturbance("z_H2", 0.80, span=(0.78, 0.82), range=(0.01, 0.99))
        lag = m.parameter("recycle_lag", 0.2, "h", range=(1e-6, float("inf")))

        guesses = {"H2": 2.8, "N2": 0.08, "NH3": 0.03}
        recycle = [
            m.state(f"S6_{name}", guess, "kmol/h", range=_POSITIVE)
            for name, guess in guesses.items()
        ]
        inlet = feed * ca.vertcat(hydrogen, 1 - hydrogen, 0) + ca.vertcat(*recycle)

        # The unknown is the share of nitrogen that is left, which keeps its flow positive.
        left = m.algebraic("N2_left", 0.1, scale=0.01, range=(1e-12, 1))
        outlet = inlet + (1 - left) * inlet[1] * ca.DM(_STOICHIOMETRY)
        x = outlet / ca.sum1(outlet)
        m.equation(x[2] ** 2 - _EQUILIBRIUM * pressure**2 * x[0] ** 3 * x[1])

        vapour_pressure = 10 ** (4.4854 - 926.132 / (temperature - 32.98))
        k = (
            ca.vertcat(210688 - 656 * temperature, 110816 - 342 * temperature, vapour_pressure)
            / pressure
        )
        share = m.algebraic("vapour_share", 0.7, scale=0.1, range=(0, 1))
        m.equation(ca.sum1(x * (k - 1) / (1 + share * (k - 1))))
        vapour = outlet * share * k / (1 + share * (k - 1))
        for i, flow in enumerate(recycle):
            m.derivative(flow, (split * vapour[i] - flow) / lag)

        total = m.output("S6", sum(recycle), "kmol/h", scale=0.1)
        m.limit(total, max=3.5)
        m.measure(m.output("S2_H2", inlet[0], "kmol/h", scale=0.2), total, noise=0.01)
        m.measure(m.output("S2_N2", inlet[1], "kmol/h", scale=0.05), noise=0.002)

        product = m.output("S4_NH3", outlet[2] - vapour[2], "kmol/h")
        feed_work = feed * _GAS_CONSTANT * 298.15 * ca.log(pressure / 50)
        recycle_work = total * _GAS_CONSTANT * temperature * ca.log(pressure / (pressure - 15))
        # The source's (288 - T)(288 / Tc - 1), multiplied out so that it is defined at 288 K.
        cooling = ca.dot(outlet, ca.DM(_HEAT_CAPACITIES)) * (
            288 * ca.log(288 / temperature) - (288 - temperature)
        )
        m.profit(
            m.price("price_NH3", 1e4, "$/kmol") * product
            - 0.5 * feed_work
            - 10 * recycle_work
            - 1.3 * cooling,
            "$",
        )
