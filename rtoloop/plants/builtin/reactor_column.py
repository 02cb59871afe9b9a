"""A reactor and a distillation column whose distillate returns to the reactor.

From Tosukhowong (2006), section 5.1. Components 1, 2 and 3 react as 1 -> 2 -> 3, and 2 is the product.
"""

import math

import casadi as ca

from rtoloop.plants.modelling.declaration import Declaration, Expression
from rtoloop.plants.modelling.plant import Plant

_TRAYS, _FEED_TRAY = 15, 4
_VOLATILITY = 4.0, 2.0
HOLDUPS = {"MR": 110.0, "MD": 173.0, "MB": 181.0}
_FLOWS = {
    "F": (1880.0, 1000.0, 2400.0),
    "D": (1780.0, 1000.0, 2400.0),
    "V": (2070.0, 1200.0, 2600.0),
}
"""Nominal, least and most."""
_POSITIVE, _FRACTION = (0.0, math.inf), (0.0, 1.0)


class ReactorColumn(Plant):
    """A reactor and a 15-tray column with recycle, whose inventory integrates (Tosukhowong 2006)."""

    name = "reactor-column"
    time_unit = "h"
    sample_time = "1 h"
    stand_in = "the source gives no level-loop gains, sensors or prices; ours are used, and profit is a tracking cost"
    estimator = "extended-kalman-filter"
    # The fractions answer far from linearly, so the linear MPCs keep their inputs near the steady target.
    tuning = {
        "mpc": {"horizon": "48 h", "input_weight": 10.0},
        "tracking-mpc": {"tracked": ["x2B", "B"]},
        "tracking-nmpc": {"penalties": {"x2B": 6000 / 0.886**2, "B": 1.0}, "move_penalty": 0.002},
        "zone-mpc": {"horizon": "400 h", "input_weight": 3.0},
    }

    def declare(self, m: Declaration) -> None:
        F0 = m.input("F0", 100.0, min=60, max=140, scale=10.0, max_rate=10.0, range=_POSITIVE)
        setpoints = {
            name: m.input(
                f"{name}sp", M, min=M - 60, max=M + 60, scale=10.0, max_rate=10.0, range=_POSITIVE
            )
            for name, M in HOLDUPS.items()
        }
        L = m.input("L", 290.0, min=60, max=350, scale=30.0, max_rate=30.0, range=_POSITIVE)
        B = m.input("B", 100.0, min=60, max=140, scale=10.0, max_rate=10.0, range=_POSITIVE)
        k1 = m.disturbance("k1", 1.0, "1/h", span=(0.95, 1.05), range=_POSITIVE)
        x30 = m.disturbance("x30", 0.0, span=(0.0, 0.02), range=_FRACTION)
        gain = m.parameter("level_gain", 20.0, "1/h", range=_POSITIVE)

        holdups, flows = {}, {}
        for (name, nominal), (flow, (value, low, high)) in zip(
            HOLDUPS.items(), _FLOWS.items(), strict=True
        ):
            holdups[name] = m.state(
                name, nominal, scale=10.0, range=_POSITIVE, inventory=name == "MR"
            )
            demand = value + gain * (holdups[name] - setpoints[name])
            flows[flow] = m.output(flow, ca.fmax(demand, 0), scale=100.0)
            m.limit(flows[flow], min=low, max=high)
        F, D, V = flows.values()
        for holdup, gained in zip(
            holdups.values(), (F0 + D - F, V - L - D, L + F - V - B), strict=True
        ):
            m.derivative(holdup, gained)
        m.measure(*holdups.values())

        holdups["MT"] = m.parameter("MT", 175.0, range=_POSITIVE)
        x = declare_fractions(m, flows | {"F0": F0, "L": L}, holdups, ca.vertcat(1 - x30, 0), k1)
        m.limit(m.output("x3B", 1 - x["x1B"] - x["x2B"], scale=0.01), min=0, max=0.25)

        # Eq. 55 charges this once in each step of 4 h.
        purity, rate = m.price("x2Bsp", 0.886, range=_FRACTION), m.price("Bsp", 100.0)
        error = 6000 * ((purity - x["x2B"]) / 0.886) ** 2 + 10000 * ((rate - B) / 100) ** 2
        tracking = m.output("tracking_cost", error / 4, "1/h", scale=1.0)
        strayed = [(setpoints[name] - M) / 10 for name, M in HOLDUPS.items()]
        strayed += [(L - 290) / 30, (D - 1780) / 100]
        m.profit(
            -tracking
            - m.price("regularisation", 1e-4, "1/h", range=_POSITIVE)
            * ca.sumsqr(ca.vertcat(*strayed))
        )


def declare_fractions(
    m: Declaration,
    flows: dict[str, Expression],
    holdups: dict[str, Expression],
    feed: Expression,
    k1: Expression,
) -> dict[str, Expression]:
    """The 36 fractions of components 1 and 2 (eqs. 53, 54), with sensors on the reactor's, top's and bottom's."""
    states: dict[str, Expression] = {}

    def place(suffix: str, *guesses: float) -> Expression:
        for component, guess in enumerate(guesses, 1):
            name = f"x{component}{suffix}"
            states[name] = m.state(
                name, guess, scale=0.1 if "_" in suffix else 0.01, range=_FRACTION
            )
        return ca.vertcat(states[f"x1{suffix}"], states[f"x2{suffix}"])

    xR, xD = place("R", 0.8996, 0.0939), place("D", 0.9496, 0.0494)
    shares = [0.9 - 0.88 * (max(n - 7, 0) / 8) for n in range(1, _TRAYS + 1)]
    trays = [place(f"_{n}", share, 0.98 - share) for n, share in enumerate(shares, 1)]
    xB = place("B", 0.0104, 0.8863)

    F0, F, D, L, V = (flows[name] for name in ("F0", "F", "D", "L", "V"))
    x = [xD, *trays, xB]
    volatility = ca.DM(_VOLATILITY)
    y = [volatility * xn / (1 + ca.dot(volatility - 1, xn)) for xn in x]
    reaction = ca.vertcat(
        -k1 * xR[0], k1 * xR[0] - m.parameter("k2", 1.0, "1/h", range=_POSITIVE) * xR[1]
    )
    rates = [
        (F0 * (feed - xR) + D * (xD - xR)) / holdups["MR"] + reaction,
        V * (y[1] - xD) / holdups["MD"],
    ]
    for n in range(1, _TRAYS + 1):
        liquid, fed = L if n <= _FEED_TRAY else L + F, F * (xR - x[n]) if n == _FEED_TRAY else 0
        rates.append((V * (y[n + 1] - y[n]) + liquid * (x[n - 1] - x[n]) + fed) / holdups["MT"])
    rates.append(((L + F) * (x[_TRAYS] - xB) - V * (y[-1] - xB)) / holdups["MB"])
    for state, rate in zip(states.values(), ca.vertsplit(ca.vertcat(*rates)), strict=True):
        m.derivative(state, rate)
    m.measure(*(state for name, state in states.items() if "_" not in name), noise=0.0005)
    return states
