"""A reactor, a storage tank and a flash drum whose vapour returns to the reactor.

From Tosukhowong (2006), section 3.3.2. Components 1, 2 and 3 react as 1 -> 2 -> 3, and 2 is the product.
"""

import math

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

# Table 3 rounds these to three figures, which is too few: the recycle amplifies the error.
_RATE_CONSTANT, _FEED, _RECYCLE = 1 / 60, 100 / 60, 1780 / 60
_LEVEL, _AREAS, _VOLATILITY = 20.0, (5.0, 10.0, 5.0), 90.0
_EFFLUENT = (0.8861, 0, 1), (0.1082, 0, 0.15), (0.0058, 0, 0.02)
_BOTTOMS = (0.1139, 0, 0.15), (0.7779, 0.75, 1), (0.1082, 0, 0.15)
"""Each component's nominal, least and greatest fraction."""
_POSITIVE, _FRACTION = (0.0, math.inf), (0.0, 1.0)


class ReactorFlash(Plant):
    """A reactor, a tank and a flash drum with a large recycle: two units, two time scales (Tosukhowong 2006)."""

    name = "reactor-flash"
    time_unit = "min"
    sample_time = "6 min"
    stand_in = "the source gives no feed limits, sensor noise or prices; ours are used, and profit is a tracking cost"
    estimator = "extended-kalman-filter"
    tuning = {"steady-state-rto": {"every": "10 h"}, "mpc": {"horizon": "4 h"}}

    def declare(self, m: Declaration) -> None:
        F0 = m.input("F0", _FEED, min=0.67, max=3, scale=0.1, range=_POSITIVE)
        setpoints = [
            m.input(
                f"H{vessel}sp",
                _LEVEL,
                min=10,
                max=30,
                scale=1.0,
                max_rate=move / 6,
                range=_POSITIVE,
            )
            for vessel, move in (("R", 0.3), ("M", 0.3), ("B", 0.04))
        ]
        D = m.input("D", _RECYCLE, min=8, max=45, scale=1.0, max_rate=0.5 / 6, range=_POSITIVE)
        feed = ca.fmax(F0 + m.disturbance("F0_bias", 0.0, span=(-0.2, 0.2)), 0)
        k1, k2 = (
            m.parameter(name, _RATE_CONSTANT, "1/min", range=_POSITIVE) for name in ("k1", "k2")
        )

        levels = HR, HM, HB = [
            m.state(f"H{vessel}", _LEVEL, scale=1.0, range=_POSITIVE) for vessel in "RMB"
        ]
        fractions = [_fractions(m, vessel) for vessel in "RMB"]
        xR, xM, xB = (ca.vertcat(*states) for states in fractions)
        FR = _level_loop(m, "FR", _FEED + _RECYCLE + 10 * (HR - setpoints[0]), 8, 47, scale=1.0)
        FM = _level_loop(m, "FM", _FEED + _RECYCLE + 10 * (HM - setpoints[1]), 8, 47, scale=1.0)
        B = _level_loop(m, "B", _FEED + 5 * (HB - setpoints[2]), 0.67, 3, scale=0.1)
        x1D = m.output("x1D", _VOLATILITY * xB[0] / (_VOLATILITY * xB[0] + xB[1]), scale=0.01)
        m.measure(x1D, noise=0.0005)
        xD = ca.vertcat(x1D, 1 - x1D, 0)

        reaction = ca.vertcat(-k1 * xR[0], k1 * xR[0] - k2 * xR[1], k2 * xR[1])
        balances = [
            (
                feed + D - FR,
                feed * (ca.DM([1, 0, 0]) - xR) + D * (xD - xR) + _AREAS[0] * HR * reaction,
            ),
            (FR - FM, FR * (xR - xM)),
            (FM - B - D, FM * (xM - xB) - D * (xD - xB)),
        ]
        for level, states, area, (filling, mixing) in zip(
            levels, fractions, _AREAS, balances, strict=True
        ):
            m.derivative(level, filling / area)
            for i, state in enumerate(states):
                m.derivative(state, mixing[i] / (area * level))

        tracking = m.output(
            "tracking_cost", (m.price("Bsp", _FEED, range=_POSITIVE) - B) ** 2, scale=0.01
        )
        strayed = ca.vertcat(*(setpoint - _LEVEL for setpoint in setpoints), D - _RECYCLE)
        m.profit(-tracking - m.price("regularisation", 1e-6, range=_POSITIVE) * ca.sumsqr(strayed))


def _fractions(m: Declaration, vessel: str) -> list[Expression]:
    states = []
    for component, (guess, low, high) in enumerate(_BOTTOMS if vessel == "B" else _EFFLUENT, 1):
        states.append(m.state(f"x{component}{vessel}", guess, scale=0.01, range=_FRACTION))
        m.limit(states[-1], min=low, max=high)
    m.measure(*states, noise=0.0005)
    return states


def _level_loop(
    m: Declaration, name: str, demand: Expression, low: float, high: float, scale: float
) -> Expression:
    flow = m.output(name, ca.fmax(demand, 0), scale=scale)
    m.limit(flow, min=low, max=high)
    m.measure(flow)
    return flow
