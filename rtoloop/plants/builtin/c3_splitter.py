"""A stand-in for the propene/propane splitter of Alves (2020), section 4.1.

The source's model is not published. Here molar flows are constant and levels are held perfectly.
The volatility and the heat of vaporisation are calibrated to the simulator results that it prints.
"""

import math

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_STAGES, _FEED_STAGE = 146, 108
"""Counted from the total condenser; the last is the reboiler."""
_TRAY_HOLDUP, _DRUM_HOLDUP = 4.0, 150.0  # kmol
_THERMOMETERS = 10, 11, 12, 120, 125, 130, 133, 134, 135, 136
_HEAT_OF_VAPORISATION = 0.014597  # GJ/kmol
_VOLATILITY_IN_PROPANE, _VOLATILITY_SLOPE = 1.22997, 0.12693
"""The relative volatility falls in a straight line with the fraction of propene."""
_LOST_PROPENE_PRICE = 20  # $/kmol
_TOP_PRESSURE = 9.7  # atm. It rises by 1 atm to the bottom.
_BAR_PER_ATM = 1.01325


class C3Splitter(Plant):
    """Propene/propane splitter, 146 states (the depropanizer of Alves 2020).

    Molar flows are constant, and the levels are held perfectly. The volatility and the duty are
    calibrated to tables 2 and 3, and no loss was fitted. At the optimum, `xD:min` is active and
    `QR:max` is not. The default candidates for SOC are `xB`, `L_F`, `V_F`, `L_D` and `D_F`. The
    temperatures `T10` to `T12`, `T120`, `T125`, `T130` and `T133` to `T136` are measured too.
    """

    name = "c3-splitter"
    time_unit = "h"
    sample_time = "5 min"
    single_optimum = True
    stand_in = (
        "the source prints no model; "
        "volatility and duty are calibrated to it, holdups and temperatures are ours"
    )
    tuning = {
        "soc-design": {"measurements": ["L_F", "V_F", "xB", "D_F", "L_D"], "method": "exact-local"}
    }

    def declare(self, m: Declaration) -> None:
        L_D = m.input("L_D", 13.644, max=50, scale=0.3, range=NON_NEGATIVE)
        D_F = m.input("D_F", 0.6411, max=0.9, scale=0.005, range=FRACTION)
        propene = m.disturbance("propene", 273.0, "kmol/h", span=(245.7, 300.3), range=NON_NEGATIVE)
        propane = m.disturbance("propane", 147.0, "kmol/h", span=(132.3, 161.7), range=NON_NEGATIVE)
        vapour = m.disturbance("vapour_fraction", 0.0, span=(0, 0.1), scale=0.1, range=FRACTION)
        m.require(propene + propane > 0, "the column needs a feed")

        F = m.output("F", propene + propane, "kmol/h")
        D = m.output("D", D_F * F, "kmol/h")
        B = m.output("B", F - D, "kmol/h")
        L = m.output("L", L_D * D, "kmol/h")
        V = m.output("V", L + D - vapour * F, "kmol/h")
        QR = m.output("QR", _HEAT_OF_VAPORISATION * V, "GJ/h")

        x = [
            m.state(f"x_{n}", _guess(n), "mol/mol", scale=0.05, range=FRACTION)
            for n in range(1, _STAGES + 1)
        ]
        upward = [_upward(x, n, L, V, F, vapour) for n in range(1, _STAGES)]
        from_below = [*upward, -B * x[-1]]
        to_above = [D * x[0], *upward]
        for n, state in enumerate(x, 1):
            fed = propene if n == _FEED_STAGE else 0
            holdup = _TRAY_HOLDUP if 1 < n < _STAGES else _DRUM_HOLDUP
            m.derivative(state, (from_below[n - 1] - to_above[n - 1] + fed) / holdup)

        xD = m.output("xD", x[0], "mol/mol", scale=0.001)
        xB = m.output("xB", x[-1], "mol/mol", scale=0.01)
        m.limit(xD, min=0.995)
        m.limit(QR, max=80)
        m.measure(xD, noise=5e-5)
        m.measure(xB, noise=4.402e-5)
        m.measure(m.output("L_F", L / F, scale=0.2), noise=0.0086427)
        m.measure(m.output("V_F", V / F, scale=0.2), noise=0.009358)
        m.measure(D_F, noise=6.372e-5)
        m.measure(L_D, noise=0.0135632)
        m.measure(F, noise=0.42)
        for n in _THERMOMETERS:
            temperature = m.output(f"T{n}", _bubble_point(x[n - 1], n), "°C", scale=1.0)
            m.measure(temperature, noise=1.0)

        distillate_price = m.price("price_distillate", 20.0, "$/kmol")
        bottoms_price = m.price("price_bottoms", 10.0, "$/kmol") - _LOST_PROPENE_PRICE * xB
        heat_price = m.price("price_heat", 70.0, "$/GJ")
        m.profit(distillate_price * D + bottoms_price * B - heat_price * QR, "$")


def _upward(
    x: list[Expression], n: int, L: Expression, V: Expression, F: Expression, vapour: Expression
) -> Expression:
    """The net flow of propene from stage n + 1 up to stage n."""
    above, below = x[n - 1], x[n]
    alpha = _VOLATILITY_IN_PROPANE - _VOLATILITY_SLOPE * below
    y = alpha * below / (1 + (alpha - 1) * below)
    if n < _FEED_STAGE:
        return (V + vapour * F) * y - L * above
    return V * y - (L + (1 - vapour) * F) * above


def _guess(n: int) -> float:
    """A rough steady profile: ln(x / (1 - x)) runs straight from the feed to each end."""
    top, feed, bottom = [math.log(x / (1 - x)) for x in (0.995, 0.62, 0.035)]
    end, end_stage = (top, 1) if n < _FEED_STAGE else (bottom, _STAGES)
    log_ratio = feed + (end - feed) * (n - _FEED_STAGE) / (end_stage - _FEED_STAGE)
    return 1 / (1 + math.exp(-log_ratio))


def _bubble_point(x: Expression, n: int) -> Expression:
    """In °C. At 10 bar it runs straight from propane's 26.9 °C to propene's, 7.6 K lower."""
    bar = _BAR_PER_ATM * (_TOP_PRESSURE + (n - 1) / (_STAGES - 1))
    return 26.9 - 7.6 * x + 38 * ca.log(bar / 10)
