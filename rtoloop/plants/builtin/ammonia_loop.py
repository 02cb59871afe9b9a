"""An ammonia synthesis loop: equilibrium reactor, flash, purge and recycle.

From Graciano, Jäschke, Le Roux and Biegler (2015), section 4 and appendix B, as are all constants.
The source is steady-state only, and gives no units for flows or money. Vectors hold H2, N2 and NH3.
"""

import math

import casadi as ca

from rtoloop.plants.builtin.ammonia_chemistry import flash, henry_constants, vapour_pressure
from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_GAS_CONSTANT = 8.314  # J/(mol K)
_EQUILIBRIUM_CONSTANT = 6.36e-5  # 1/bar²
_STOICHIOMETRY = -3, -1, 2
_HEAT_CAPACITIES = 28.82, 29.13, 35.06  # J/(mol K)
_FEED_TEMPERATURE = 298.15  # K
_COOLING_WATER_TEMPERATURE = 288  # K
_FEED_PRESSURE = 50  # bar
_LOOP_PRESSURE_DROP = 15  # bar
_FEED_WORK_PRICE, _RECYCLE_WORK_PRICE, _COOLING_WORK_PRICE = 0.5, 10, 1.3
_RECYCLE_GUESSES = {"H2": 2.8, "N2": 0.08, "NH3": 0.03}


class AmmoniaLoop(Plant):
    """Ammonia synthesis loop with flash and recycle (Graciano et al. 2015).

    The recycle `S6` is at most 3.5. It is measured, and so are the reactor's inlet flows `S2_H2`
    and `S2_N2`. The only dynamics are a first-order lag on the recycle, the parameter
    `recycle_lag`. The units are ours.
    """

    name = "ammonia-loop"
    time_unit = "h"
    sample_time = "2 min"
    single_optimum = True
    stand_in = (
        "the source gives neither the feed nor any dynamics; "
        "the feed, the recycle lag and the sensor noise are ours"
    )
    tuning = {"tracking-mpc": {"tracked": ["P_reac", "T_flash", "S6"]}}

    def declare(self, m: Declaration) -> None:
        P = m.input(
            "P_reac", 359.656, "bar", min=100, max=1000, scale=10, max_rate=300, range=(20, 2000)
        )
        T = m.input(
            "T_flash", 267.434, "K", min=266, max=288, scale=1, max_rate=30, range=(200, 320)
        )
        split = m.input("sf", 0.68462, min=0.4, max=0.8, scale=0.02, max_rate=0.6, range=(0, 0.99))
        feed = m.disturbance("feed", 5.1, "kmol/h", span=(4.1, 6.1), range=(0.01, math.inf))
        z_H2 = m.disturbance("z_H2", 0.80, span=(0.78, 0.82), range=(0.01, 0.99))
        lag = m.parameter("recycle_lag", 0.2, "h", range=(1e-6, math.inf))
        recycle = [
            m.state(f"S6_{component}", guess, "kmol/h", range=NON_NEGATIVE)
            for component, guess in _RECYCLE_GUESSES.items()
        ]

        inlet = feed * ca.vertcat(z_H2, 1 - z_H2, 0) + ca.vertcat(*recycle)
        outlet = _reactor(m, inlet, P)
        K = ca.vertcat(*henry_constants(T), vapour_pressure(T)) / P
        vapour = flash(m, outlet, K, guess=0.7)
        for i, flow in enumerate(recycle):
            m.derivative(flow, (split * vapour[i] - flow) / lag)

        S6 = m.output("S6", sum(recycle), "kmol/h", scale=0.1)
        S2_H2 = m.output("S2_H2", inlet[0], "kmol/h", scale=0.2)
        S2_N2 = m.output("S2_N2", inlet[1], "kmol/h", scale=0.05)
        m.limit(S6, max=3.5)
        m.measure(S2_H2, S6, noise=0.01)
        m.measure(S2_N2, noise=0.002)

        product = m.output("S4_NH3", outlet[2] - vapour[2], "kmol/h")
        feed_work = _compression_work(feed, _FEED_TEMPERATURE, P / _FEED_PRESSURE)
        recycle_work = _compression_work(S6, T, P / (P - _LOOP_PRESSURE_DROP))
        profit = (
            m.price("price_NH3", 1e4, "$/kmol") * product
            - _FEED_WORK_PRICE * feed_work
            - _RECYCLE_WORK_PRICE * recycle_work
            - _COOLING_WORK_PRICE * _cooling_work(outlet, T)
        )
        m.profit(profit, "$")


def _reactor(m: Declaration, inlet: Expression, P: Expression) -> Expression:
    """The outlet flows at equilibrium:  x_NH3² = K P² x_H2³ x_N2.

    The unknown is the share of nitrogen that is left, which keeps its flow positive.
    """
    nitrogen_left = m.algebraic("N2_left", 0.1, scale=0.01, range=(1e-12, 1))
    extent = (1 - nitrogen_left) * inlet[1]
    outlet = inlet + extent * ca.DM(_STOICHIOMETRY)
    x_H2, x_N2, x_NH3 = ca.vertsplit(outlet / ca.sum1(outlet))
    m.equation(x_NH3**2 - _EQUILIBRIUM_CONSTANT * P**2 * x_H2**3 * x_N2)
    return outlet


def _compression_work(flow: Expression, T: Expression, pressure_ratio: Expression) -> Expression:
    """Isothermal."""
    return flow * _GAS_CONSTANT * T * ca.log(pressure_ratio)


def _cooling_work(flows: Expression, T: Expression) -> Expression:
    """The source's Cp (T0 - T) (T0 / Tc - 1), multiplied out so that it is defined at T = T0."""
    T0 = _COOLING_WATER_TEMPERATURE
    Cp = ca.dot(flows, ca.DM(_HEAT_CAPACITIES))
    return Cp * (T0 * ca.log(T0 / T) - (T0 - T))
