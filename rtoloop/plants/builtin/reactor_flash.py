"""A reactor, a storage tank and a flash drum whose vapour returns to the reactor.

From Tosukhowong (2006), section 3.3.2. Components 1, 2 and 3 react as 1 -> 2 -> 3, and 2 is the
product. R is the reactor, M the tank, B the flash drum's liquid and D its vapour.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

# Table 3 rounds these to three figures, which is too few: the recycle amplifies the error.
_RATE_CONSTANT = 1 / 60
_FEED = 100 / 60
_RECYCLE = 1780 / 60
_LEVEL = 20.0
_AREAS = {"R": 5.0, "M": 10.0, "B": 5.0}
_VOLATILITY = 90.0
_MINUTES_PER_MOVE = 6
_LARGEST_SETPOINT_MOVES = {"R": 0.3, "M": 0.3, "B": 0.04}
_LARGEST_RECYCLE_MOVE = 0.5
_EFFLUENT = (0.8861, 0, 1), (0.1082, 0, 0.15), (0.0058, 0, 0.02)
_BOTTOMS = (0.1139, 0, 0.15), (0.7779, 0.75, 1), (0.1082, 0, 0.15)
"""Each component's nominal, least and greatest fraction."""


class ReactorFlash(Plant):
    """Reactor, tank and flash drum with a large recycle: two time scales (Tosukhowong 2006).

    The level loops are inside the plant, and their flows stop at zero. Their form and the drum's
    vapour equilibrium are not printed. We inferred them, and tables 3 and 7 confirm them. The
    parameters are `k1` and `k2`. The disturbance `F0_bias` adds to the feed, and is not measured.

    Profit is minus `tracking_cost`, which is (`Bsp` - B)². It also charges `regularisation` times
    the squared distances of the level setpoints and D from nominal, which makes the optimum unique.
    Layers are told when `Bsp` changes.
    """

    name = "reactor-flash"
    time_unit = "min"
    sample_time = "6 min"
    single_optimum = True
    stand_in = (
        "the source gives no feed limits, sensor noise or prices; "
        "ours are used, and profit is a tracking cost"
    )
    tuning = {"steady-state-rto": {"every": "10 h"}, "mpc": {"horizon": "4 h"}}

    def declare(self, m: Declaration) -> None:
        F0 = m.input("F0", _FEED, min=0.67, max=3, scale=0.1, range=NON_NEGATIVE)
        setpoints = {
            vessel: _slow_input(m, f"H{vessel}sp", _LEVEL, 10, 30, largest_move)
            for vessel, largest_move in _LARGEST_SETPOINT_MOVES.items()
        }
        D = _slow_input(m, "D", _RECYCLE, 8, 45, _LARGEST_RECYCLE_MOVE)
        F0_bias = m.disturbance("F0_bias", 0.0, span=(-0.2, 0.2))
        feed = ca.fmax(F0 + F0_bias, 0)
        k1 = m.parameter("k1", _RATE_CONSTANT, "1/min", range=NON_NEGATIVE)
        k2 = m.parameter("k2", _RATE_CONSTANT, "1/min", range=NON_NEGATIVE)

        H = {v: m.state(f"H{v}", _LEVEL, scale=1.0, range=NON_NEGATIVE) for v in _AREAS}
        fractions = {vessel: _fractions(m, vessel) for vessel in _AREAS}
        xR = ca.vertcat(*fractions["R"])
        xM = ca.vertcat(*fractions["M"])
        xB = ca.vertcat(*fractions["B"])

        error = {vessel: H[vessel] - setpoints[vessel] for vessel in _AREAS}
        FR = _level_loop(m, "FR", _FEED + _RECYCLE + 10 * error["R"], 8, 47, scale=1.0)
        FM = _level_loop(m, "FM", _FEED + _RECYCLE + 10 * error["M"], 8, 47, scale=1.0)
        B = _level_loop(m, "B", _FEED + 5 * error["B"], 0.67, 3, scale=0.1)
        x1D = m.output("x1D", _VOLATILITY * xB[0] / (_VOLATILITY * xB[0] + xB[1]), scale=0.01)
        m.measure(x1D, noise=0.0005)
        xD = ca.vertcat(x1D, 1 - x1D, 0)

        # In each vessel:  area dH/dt = filling,  area H dx/dt = mixing
        x0 = ca.DM([1, 0, 0])
        reaction = ca.vertcat(-k1 * xR[0], k1 * xR[0] - k2 * xR[1], k2 * xR[1])
        filling = {"R": feed + D - FR, "M": FR - FM, "B": FM - B - D}
        mixing = {
            "R": feed * (x0 - xR) + D * (xD - xR) + _AREAS["R"] * H["R"] * reaction,
            "M": FR * (xR - xM),
            "B": FM * (xM - xB) - D * (xD - xB),
        }
        for vessel, area in _AREAS.items():
            m.derivative(H[vessel], filling[vessel] / area)
            for i, state in enumerate(fractions[vessel]):
                m.derivative(state, mixing[vessel][i] / (area * H[vessel]))

        B_target = m.price("Bsp", _FEED, range=NON_NEGATIVE)
        tracking_cost = m.output("tracking_cost", (B_target - B) ** 2, scale=0.01)
        deviations = [setpoint - _LEVEL for setpoint in setpoints.values()]
        deviations.append(D - _RECYCLE)
        regularisation = m.price("regularisation", 1e-6, range=NON_NEGATIVE)
        m.profit(-tracking_cost - regularisation * ca.sumsqr(ca.vertcat(*deviations)))


def _slow_input(
    m: Declaration, name: str, value: float, low: float, high: float, largest_move: float
) -> Expression:
    rate = largest_move / _MINUTES_PER_MOVE
    return m.input(name, value, min=low, max=high, scale=1.0, max_rate=rate, range=NON_NEGATIVE)


def _fractions(m: Declaration, vessel: str) -> list[Expression]:
    """A vessel's three fractions, each limited and measured."""
    components = _BOTTOMS if vessel == "B" else _EFFLUENT
    states = []
    for number, (guess, low, high) in enumerate(components, 1):
        state = m.state(f"x{number}{vessel}", guess, scale=0.01, range=FRACTION)
        m.limit(state, min=low, max=high)
        m.measure(state, noise=0.0005)
        states.append(state)
    return states


def _level_loop(
    m: Declaration, name: str, demand: Expression, low: float, high: float, scale: float
) -> Expression:
    """The flow that a proportional level controller demands. It stops at zero."""
    flow = m.output(name, ca.fmax(demand, 0), scale=scale)
    m.limit(flow, min=low, max=high)
    m.measure(flow)
    return flow
