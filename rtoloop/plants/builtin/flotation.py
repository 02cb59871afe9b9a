"""A stand-in for the flotation column in section 4.4.3 of Rodríguez Blanco's thesis (Valladolid).

As in the thesis's rig, a column of air and water runs under three loops, and steady-state
metallurgy is computed from its present flows and levels. J is a flow per area of the column, in
cm/s. Symbols and equation numbers are the thesis's.
"""

import math
from typing import Literal, NamedTuple

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import NON_NEGATIVE

_HEIGHT = 327.0  # cm
_AREA = math.pi * 9.2**2 / 4  # cm²
_LITRES_PER_MINUTE = _AREA * 60 / 1000  # At 1 cm/s
_BIAS = 0.8 / _LITRES_PER_MINUTE  # cm/s
_PARTICLE_SIZE = 0.04  # mm
_SECONDS_PER_HOUR = 3600.0

# The rest is ours.
_SOLIDS = 0.3  # kg per litre of feed
_MINERAL_GRADE = 34.6  # % of copper in chalcopyrite
_SCAVENGER_LOSS = 0.2
"""The share of the tails' copper that the scavenger does not win back."""
_LEVEL_GAIN, _LEVEL_INTEGRAL_TIME = 0.055, 80.0  # 1/s, s
_AIR_GAIN, _AIR_INTEGRAL_TIME = 8.0, 20.0  # cm/s, s
_WASH_LAG = 20.0  # s
_AIR_PRICE = 6.818
"""Calibrated, to put the plant's optimal hold-up where table 4.3 has it."""
_FROZEN_AIR = 1.513
"""J_g in the frozen rate constants. Calibrated in the same way, for the model's optimum."""


class _Column(NamedTuple):
    """What the metallurgy depends on."""

    H_f: Expression
    J_g: Expression
    J_w: Expression
    residence_time: Expression


class Flotation(Plant):
    """A laboratory flotation column that concentrates copper ore (Rodríguez Blanco).

    The column's size, the loops' pairing, the recoveries of both zones, the limits, and the forms
    of the rate constants and of the objective are the thesis's. The balances of air and water, the
    hold-up law, the loops' tuning, the feed of chalcopyrite and gangue, the parameters, the prices
    and the sensors are ours. The bias is tails less feed, where eq. 4.40 has concentrate less feed,
    and stays at 0.8 L/min. We read the particle size of eq. 4.45 in millimetres.

    `price_air` is calibrated to the plant's optimal hold-up, and the air velocity in the frozen
    rate constants to the model's. The settling time is calibrated too.

    The other prices are `price_copper`, `price_smelting` and `price_regrind`. The parameters are
    `A1`, `A2`, `N`, `bubble_speed` and `water_carried`. Both disturbances are measured, so
    `steady-state-rto` calibrates all five parameters by default.
    """

    name = "flotation"
    sample_time = "4 s"
    single_optimum = True
    stand_in = (
        "the source prints only the recoveries and limits; the hydraulics, loops, feed, rate "
        "constants, prices and sensors are ours, with two constants calibrated to its optima"
    )
    # Both disturbances are measured, so only the parameters can absorb an error of the model.
    tuning = {"steady-state-rto": {"calibrate": ["bubble_speed", "water_carried", "A1", "A2", "N"]}}

    kinetics: Literal["air-dependent", "frozen"] = "air-dependent"
    """"frozen" gives the structurally wrong model, whose rate constants ignore the air."""

    def declare(self, m: Declaration) -> None:
        feed = m.disturbance("feed", 4.0, "L/min", span=(3.5, 4.5), range=(0.1, math.inf))
        x_F = m.disturbance("x_F", 15.0, "%", span=(13.5, 16.5), range=(0.1, _MINERAL_GRADE))
        m.measure(feed, noise=0.02)
        m.measure(x_F, noise=0.05)
        column = _hydraulics(m, feed / _LITRES_PER_MINUTE)

        air = column.J_g if self.kinetics == "air-dependent" else _FROZEN_AIR
        D = _PARTICLE_SIZE
        A1 = m.parameter("A1", 0.02, "1/s", range=NON_NEGATIVE)
        A2 = m.parameter("A2", 0.0002, "1/s", range=NON_NEGATIVE)
        N = m.parameter("N", 0.3, range=(0.01, math.inf))
        k_mineral = A1 * air**0.75 * (0.5 + 1.5 * D + 1.1 * D**2)
        k_gangue = A2 * air**0.75 * (2.5 + 5 * D + 6 * D**2)
        R_mineral = _recovery(k_mineral, N, column)
        R_gangue = _recovery(k_gangue, N, column)

        mineral = x_F / _MINERAL_GRADE
        floated = mineral * R_mineral + (1 - mineral) * R_gangue
        R = m.algebraic("R", 86.3, "%", scale=2.0, range=(0, 100))
        L = m.algebraic("L", 29.6, "%", scale=0.5, range=(0, 100))
        m.equation(R - 100 * R_mineral)
        m.equation(L - x_F * R_mineral / floated)
        m.limit(R, min=70, max=100)
        m.limit(L, min=25, max=35)
        m.measure(R, noise=0.1)
        m.measure(L, noise=0.05)

        solids = _SOLIDS * feed * 60
        m.output("tails", solids * (1 - floated), "kg/h")
        m.output("x_T", x_F * (1 - R_mineral) / (1 - floated), "%")
        _economics(m, solids * x_F / 100, R, L, column.J_g)


def _hydraulics(m: Declaration, J_f: Expression) -> _Column:
    """Balances of water and air over the collection zone, whose height is h = 327 cm - H_f:

        d(h (1 - eps_G))/dt = J_f + J_b - J_t
        d(h eps_G)/dt = J_g - bubble_speed eps_G (1 - eps_G)

    The bias J_b is the wash water J_w, less the water that the bubbles carry to the concentrate.
    The loops' proportional action is on the measurement.
    """
    H_f_sp = m.input("H_f_sp", 80.0, "cm", min=80, max=120, range=(10, 300))
    eps_G_sp = m.input("eps_G_sp", 0.113, min=0.07, max=0.15, range=(0.02, 0.4))
    H_f = m.state("H_f", 80.0, "cm", scale=4.0, range=(0, _HEIGHT))
    eps_G = m.state("eps_G", 0.113, scale=0.008, range=(0, 0.5))
    J_t = m.state("J_t", 1.2, "cm/s", scale=0.1, range=NON_NEGATIVE)
    J_g = m.state("J_g", 2.0, "cm/s", scale=0.15, range=NON_NEGATIVE)
    J_w = m.state("J_w", 0.3, "cm/s", scale=0.02, range=NON_NEGATIVE)
    bubble_speed = m.parameter("bubble_speed", 20.0, "cm/s", range=(1, math.inf))
    water_carried = m.parameter("water_carried", 0.05, range=(0, 1))

    J_c = m.output("J_c", water_carried * J_g, "cm/s")
    J_b = m.output("J_b", J_w - J_c, "cm/s", scale=0.02)
    h = _HEIGHT - H_f
    water_rate = J_f + J_b - J_t
    air_rate = J_g - bubble_speed * eps_G * (1 - eps_G)
    H_f_rate = -water_rate - air_rate
    eps_G_rate = (air_rate + eps_G * H_f_rate) / h
    m.derivative(H_f, H_f_rate)
    m.derivative(eps_G, eps_G_rate)

    m.derivative(J_t, _LEVEL_GAIN * ((H_f_sp - H_f) / _LEVEL_INTEGRAL_TIME - H_f_rate))
    m.derivative(J_g, _AIR_GAIN * ((eps_G_sp - eps_G) / _AIR_INTEGRAL_TIME - eps_G_rate))
    m.derivative(J_w, (_BIAS - J_b) / _WASH_LAG)

    m.limit(J_g, min=1, max=3.5)
    m.limit(J_w, min=0.04, max=0.40)
    m.limit(J_b, min=0, max=0.28)
    m.measure(H_f, noise=0.3)
    m.measure(eps_G, noise=0.0005)
    m.measure(J_g, J_t, noise=0.01)
    m.measure(J_w, J_b, noise=0.002)
    return _Column(H_f, J_g, J_w, residence_time=h * (1 - eps_G) / (J_f + J_b))


def _recovery(k: Expression, N: Expression, column: _Column) -> Expression:
    """Of a species with the rate constant k, at the dispersion number N (eqs. 4.42 to 4.44).

    The collection zone floats the share R_C. The froth keeps R_F of that, and drops the rest back.
    """
    a = ca.sqrt(1 + 4 * k * column.residence_time * N)
    mixing = (1 + a) ** 2 - (1 - a) ** 2 * ca.exp(-a / N)
    R_C = 1 - 4 * a * ca.exp((1 - a) / (2 * N)) / mixing
    R_F = 0.95 * ca.exp(-0.0144 * column.H_f * (1 + 3 * column.J_w) / column.J_g**3)
    return R_C * R_F / (1 - R_C + R_C * R_F)


def _economics(
    m: Declaration, copper_fed: Expression, R: Expression, L: Expression, J_g: Expression
) -> None:
    """Income, less the costs of energy, of the scavenger's losses and of regrinding (eq. 4.46)."""
    price_copper = m.price("price_copper", 6.0, "$/kg")
    price_smelting = m.price("price_smelting", 0.25, "$/kg")
    price_regrind = m.price("price_regrind", 0.05, "$/kg")
    price_air = m.price("price_air", _AIR_PRICE, "$/h per cm/s")

    concentrate = m.output("concentrate", copper_fed * R / L, "kg/h")
    income = concentrate * (price_copper * L / 100 - price_smelting)
    losses = price_copper * _SCAVENGER_LOSS * copper_fed * (1 - R / 100)
    hourly = income - price_air * J_g - losses - price_regrind * concentrate
    m.profit(hourly / _SECONDS_PER_HOUR, "$")
