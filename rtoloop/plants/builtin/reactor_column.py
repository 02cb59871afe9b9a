"""A reactor and a distillation column whose distillate returns to the reactor.

From Tosukhowong (2006), section 5.1. Components 1, 2 and 3 react as 1 -> 2 -> 3, and 2 is the
product. R is the reactor, D the reflux drum, B the reboiler and T a tray. Trays count from the top.
"""

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant
from rtoloop.plants.modelling.variables import FRACTION, NON_NEGATIVE

_TRAYS, _FEED_TRAY = 15, 4
_VOLATILITY = 4.0, 2.0
HOLDUPS = {"MR": 110.0, "MD": 173.0, "MB": 181.0}
_LEVEL_LOOPS = {"MR": "F", "MD": "D", "MB": "V"}
"""The flow that holds each level."""
_NOMINAL_FLOWS = {"F": 1880.0, "D": 1780.0, "V": 2070.0, "L": 290.0, "F0": 100.0, "B": 100.0}
_FLOW_LIMITS = {"F": (1000.0, 2400.0), "D": (1000.0, 2400.0), "V": (1200.0, 2600.0)}
_NOMINAL_PURITY = 0.886
_PURITY_WEIGHT, _PRODUCTION_WEIGHT = 6000, 10000
"""Of the squared relative errors in eq. 55."""
_HOURS_PER_STEP = 4
"""Eq. 55 charges its cost once in each step."""
_HOLDUP_SCALE, _REFLUX_SCALE, _RECYCLE_SCALE = 10.0, 30.0, 100.0


class ReactorColumn(Plant):
    """Reactor and 15-tray column with recycle, whose inventory integrates (Tosukhowong 2006).

    The total inventory integrates F0 - B. So `steady` needs F0 = B and holds `MR` at 110, whereas
    `optimize` is free to choose `MR`. The parameters are `k2`, `MT` and `level_gain`. The inputs'
    rate limits, of one scale an hour, are ours.

    Profit is minus `tracking_cost`, the tracking terms of eq. 55 divided by its step of 4 h. It
    also charges `regularisation` times the squared scaled distances of the level setpoints, L and D
    from nominal.

    The four grades (`x2Bsp`, `Bsp`) are (0.886, 100), (0.85, 115), (0.905, 85) and (0.82, 125), and
    layers are told when the grade changes. A grade can be made at two reactor holdups, and
    `optimize` finds a local optimum.
    """

    name = "reactor-column"
    time_unit = "h"
    sample_time = "1 h"
    single_optimum = True
    stand_in = (
        "the source gives no level-loop gains, sensors or prices; "
        "ours are used, and profit is a tracking cost"
    )
    tuning = {
        "tracking-mpc": {"tracked": ["x2B", "B"]},
        "tracking-nmpc": {"penalties": {"x2B": 6000 / 0.886**2, "B": 1.0}, "move_penalty": 0.002},
        "zone-mpc": {"input_weight": 0.3},
    }

    def declare(self, m: Declaration) -> None:
        F0 = _input(m, "F0", _NOMINAL_FLOWS["F0"], 60, 140, scale=10.0)
        setpoints = {
            name: _input(m, f"{name}sp", M, M - 60, M + 60, _HOLDUP_SCALE)
            for name, M in HOLDUPS.items()
        }
        L = _input(m, "L", _NOMINAL_FLOWS["L"], 60, 350, _REFLUX_SCALE)
        B = _input(m, "B", _NOMINAL_FLOWS["B"], 60, 140, scale=10.0)
        k1 = m.disturbance("k1", 1.0, "1/h", span=(0.95, 1.05), range=NON_NEGATIVE)
        x30 = m.disturbance("x30", 0.0, span=(0.0, 0.02), range=FRACTION)

        holdups, flows = _level_loops(m, setpoints)
        F, D, V = flows["F"], flows["D"], flows["V"]
        m.derivative(holdups["MR"], F0 + D - F)
        m.derivative(holdups["MD"], V - L - D)
        m.derivative(holdups["MB"], L + F - V - B)
        m.measure(*holdups.values())

        holdups["MT"] = m.parameter("MT", 175.0, range=NON_NEGATIVE)
        feed = ca.vertcat(1 - x30, 0)
        x = declare_fractions(m, flows | {"F0": F0, "L": L}, holdups, feed, k1)
        x3B = m.output("x3B", 1 - x["x1B"] - x["x2B"], scale=0.01)
        m.limit(x3B, min=0, max=0.25)

        tracking_cost = _tracking_cost(m, x["x2B"], B)
        deviations = [(setpoints[name] - M) / _HOLDUP_SCALE for name, M in HOLDUPS.items()]
        deviations.append((L - _NOMINAL_FLOWS["L"]) / _REFLUX_SCALE)
        deviations.append((D - _NOMINAL_FLOWS["D"]) / _RECYCLE_SCALE)
        regularisation = m.price("regularisation", 1e-4, "1/h", range=NON_NEGATIVE)
        m.profit(-tracking_cost - regularisation * ca.sumsqr(ca.vertcat(*deviations)))


def _input(
    m: Declaration, name: str, value: float, low: float, high: float, scale: float
) -> Expression:
    """Each input may move by one scale in an hour."""
    return m.input(name, value, min=low, max=high, scale=scale, max_rate=scale, range=NON_NEGATIVE)


def _level_loops(
    m: Declaration, setpoints: dict[str, Expression]
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The holdups, and the flows that hold them by proportional control."""
    gain = m.parameter("level_gain", 20.0, "1/h", range=NON_NEGATIVE)
    holdups, flows = {}, {}
    for name, flow in _LEVEL_LOOPS.items():
        holdups[name] = m.state(
            name, HOLDUPS[name], scale=_HOLDUP_SCALE, range=NON_NEGATIVE, inventory=name == "MR"
        )
        demand = _NOMINAL_FLOWS[flow] + gain * (holdups[name] - setpoints[name])
        flows[flow] = m.output(flow, ca.fmax(demand, 0), scale=_RECYCLE_SCALE)
        low, high = _FLOW_LIMITS[flow]
        m.limit(flows[flow], min=low, max=high)
    return holdups, flows


def _tracking_cost(m: Declaration, x2B: Expression, B: Expression) -> Expression:
    """Eq. 55, per hour."""
    x2B_target = m.price("x2Bsp", _NOMINAL_PURITY, range=FRACTION)
    B_target = m.price("Bsp", _NOMINAL_FLOWS["B"])
    purity_error = (x2B_target - x2B) / _NOMINAL_PURITY
    production_error = (B_target - B) / _NOMINAL_FLOWS["B"]
    cost = _PURITY_WEIGHT * purity_error**2 + _PRODUCTION_WEIGHT * production_error**2
    return m.output("tracking_cost", cost / _HOURS_PER_STEP, "1/h", scale=1.0)


def declare_fractions(
    m: Declaration,
    flows: dict[str, Expression],
    holdups: dict[str, Expression],
    feed: Expression,
    k1: Expression,
) -> dict[str, Expression]:
    """The 36 fractions of components 1 and 2 (eqs. 53, 54), by name.

    Those of the reactor, the reflux drum and the reboiler are measured.
    """
    states: dict[str, Expression] = {}

    def fractions(place: str, guesses: tuple[float, float], scale: float) -> Expression:
        for component, guess in enumerate(guesses, 1):
            name = f"x{component}{place}"
            states[name] = m.state(name, guess, scale=scale, range=FRACTION)
        return ca.vertcat(states[f"x1{place}"], states[f"x2{place}"])

    xR = fractions("R", (0.8996, 0.0939), scale=0.01)
    xD = fractions("D", (0.9496, 0.0494), scale=0.01)
    trays = [fractions(f"_{n}", _tray_guess(n), scale=0.1) for n in range(1, _TRAYS + 1)]
    xB = fractions("B", (0.0104, 0.8863), scale=0.01)
    for place in "RDB":
        m.measure(states[f"x1{place}"], states[f"x2{place}"], noise=0.0005)

    F0, F, D, L, V = flows["F0"], flows["F"], flows["D"], flows["L"], flows["V"]
    x = [xD, *trays, xB]
    alpha = ca.DM(_VOLATILITY)
    y = [alpha * xn / (1 + ca.dot(alpha - 1, xn)) for xn in x]
    k2 = m.parameter("k2", 1.0, "1/h", range=NON_NEGATIVE)
    reaction = ca.vertcat(-k1 * xR[0], k1 * xR[0] - k2 * xR[1])

    reactor = (F0 * (feed - xR) + D * (xD - xR)) / holdups["MR"] + reaction
    drum = V * (y[1] - xD) / holdups["MD"]
    reboiler = ((L + F) * (x[_TRAYS] - xB) - V * (y[-1] - xB)) / holdups["MB"]
    on_trays = []
    for n in range(1, _TRAYS + 1):
        liquid = L if n <= _FEED_TRAY else L + F
        fed = F * (xR - x[n]) if n == _FEED_TRAY else 0
        gained = V * (y[n + 1] - y[n]) + liquid * (x[n - 1] - x[n]) + fed
        on_trays.append(gained / holdups["MT"])
    rates = ca.vertcat(reactor, drum, *on_trays, reboiler)
    for row, state in enumerate(states.values()):
        m.derivative(state, rates[row])
    return states


def _tray_guess(n: int) -> tuple[float, float]:
    """A rough steady profile: level down to tray 7, and then straight to the bottom."""
    x1 = 0.9 - 0.88 * (max(n - 7, 0) / 8)
    return x1, 0.98 - x1
