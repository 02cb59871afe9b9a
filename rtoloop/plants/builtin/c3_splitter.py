"""A stand-in for the propene/propane splitter of Alves (2020), section 4.1, whose model is not published.

Molar flows are constant and levels are held perfectly. The volatility and the heat of vaporisation are
calibrated to the simulator results that the source prints.
"""

import math

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_STAGES, _FEED_STAGE = 146, 108
"""Counted from the total condenser; the last is the reboiler."""
_TRAY_HOLDUP, _DRUM_HOLDUP = 4.0, 150.0
_THERMOMETERS = 10, 11, 12, 120, 125, 130, 133, 134, 135, 136
_FLOW, _FRACTION = (0.0, math.inf), (0.0, 1.0)


class C3Splitter(Plant):
    """Propene/propane splitter, 146 states (the depropanizer of Alves 2020)."""

    name = "c3-splitter"
    time_unit = "h"
    sample_time = "5 min"
    stand_in = "the source prints no model; volatility and duty are calibrated to it, holdups and temperatures are ours"
    tuning = {
        "soc-design": {"measurements": ["L_F", "V_F", "xB", "D_F", "L_D"], "method": "exact-local"}
    }

    def declare(self, m: Declaration) -> None:
        L_D = m.input("L_D", 13.644, max=50, scale=0.3, range=_FLOW)
        D_F = m.input("D_F", 0.6411, max=0.9, scale=0.005, range=_FRACTION)
        propene = m.disturbance("propene", 273.0, "kmol/h", span=(245.7, 300.3), range=_FLOW)
        propane = m.disturbance("propane", 147.0, "kmol/h", span=(132.3, 161.7), range=_FLOW)
        vapour = m.disturbance("vapour_fraction", 0.0, span=(0, 0.1), scale=0.1, range=_FRACTION)
        m.require(propene + propane > 0, "the column needs a feed")

        F = m.output("F", propene + propane, "kmol/h")
        D = m.output("D", D_F * F, "kmol/h")
        B, L = m.output("B", F - D, "kmol/h"), m.output("L", L_D * D, "kmol/h")
        V = m.output("V", L + D - vapour * F, "kmol/h")
        QR = m.output("QR", 0.014597 * V, "GJ/h")

        x = [
            m.state(f"x_{n}", _profile(n), "mol/mol", scale=0.05, range=_FRACTION)
            for n in range(1, _STAGES + 1)
        ]
        net_up = [_upward(x, n, L, V, F, vapour) for n in range(1, _STAGES)]
        entering, leaving = [*net_up, -B * x[-1]], [D * x[0], *net_up]
        for n, state in enumerate(x, 1):
            gained = entering[n - 1] - leaving[n - 1] + (propene if n == _FEED_STAGE else 0)
            m.derivative(state, gained / (_TRAY_HOLDUP if 1 < n < _STAGES else _DRUM_HOLDUP))

        xD, xB = (
            m.output("xD", x[0], "mol/mol", scale=0.001),
            m.output("xB", x[-1], "mol/mol", scale=0.01),
        )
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
            m.measure(m.output(f"T{n}", _bubble_point(x[n - 1], n), "°C", scale=1.0), noise=1.0)

        top, bottom = (
            m.price("price_distillate", 20.0, "$/kmol"),
            m.price("price_bottoms", 10.0, "$/kmol"),
        )
        m.profit(top * D + (bottom - 20 * xB) * B - m.price("price_heat", 70.0, "$/GJ") * QR, "$")


def _upward(
    x: list[Expression], n: int, L: Expression, V: Expression, F: Expression, vapour: Expression
) -> Expression:
    """The net flow of propene from stage n + 1 up to stage n."""
    below, volatility = x[n], 1.22997 - 0.12693 * x[n]
    y = volatility * below / (1 + (volatility - 1) * below)
    if n < _FEED_STAGE:
        return (V + vapour * F) * y - L * x[n - 1]
    return V * y - (L + (1 - vapour) * F) * x[n - 1]


def _profile(n: int) -> float:
    """A rough steady profile, to start from."""
    top, feed, bottom = (math.log(x / (1 - x)) for x in (0.995, 0.62, 0.035))
    end, length = (top, 1 - _FEED_STAGE) if n < _FEED_STAGE else (bottom, _STAGES - _FEED_STAGE)
    return 1 / (1 + math.exp(-feed - (end - feed) * (n - _FEED_STAGE) / length))


def _bubble_point(x: Expression, n: int) -> Expression:
    """Linear between the pure boiling points, at a pressure that rises from 9.7 to 10.7 atm."""
    bar = 1.01325 * (9.7 + (n - 1) / (_STAGES - 1))
    return 26.9 - 7.6 * x + 38 * ca.log(bar / 10)
