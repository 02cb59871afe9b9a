"""Small plants, most with closed-form answers, for tests in every folder."""

import casadi as ca

import rtoloop as rl


class Lag(rl.Plant):
    """x follows u + d.

    Profit is 1 - (x - 2)^2 - u^2. It is best at u = 1 - d/2, where it is 1 - (2 - d)^2 / 2.
    """

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x = m.state("x", 1.0, scale=1.0)
        u = m.input("u", 1.0, min=-5, max=5)
        d = m.disturbance("d", 0.0, span=(-1, 1), range=(-10, 10))
        m.derivative(x, (u + d - x) / m.parameter("tau", 5.0))
        m.measure(x, noise=0.01)
        m.limit(x, max=3.0)
        m.profit(1 - (x - m.price("goal", 2.0)) ** 2 - u**2, "$")


class Hill(rl.Plant):
    """Two lags, a quadratic profit and a limit on their sum that binds for d > 0."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        a, b = m.state("a", 1.0, scale=1.0), m.state("b", 1.0, scale=1.0)
        u, v = m.input("u", 1.0, min=-5, max=5), m.input("v", 1.0, min=-5, max=5)
        d = m.disturbance("d", -0.5, span=(-1.5, 0.5))
        m.derivative(a, (u + d - a) / 4)
        m.derivative(b, (v - b) / 8)
        m.measure(a, b, noise=0.01)
        m.limit(m.output("total", a + b, scale=1.0), max=2.0)
        m.profit(-((u - 1) ** 2) - (v - 1) ** 2)


class Tank(rl.Plant):
    """A blending tank whose level integrates. The best steam use is half the throughput."""

    time_unit = "min"

    def declare(self, m):
        level, heat = m.state("level", 2.0, "m"), m.state("heat", 0.5)
        out, steam = m.input("out", 1.0, min=0, max=3), m.input("steam", 0.5, min=0, max=2)
        feed = m.disturbance("feed", 1.0, span=(0.8, 1.2))
        m.derivative(level, (feed - out) / 10)
        m.derivative(heat, (steam - feed * heat) / (5 * level))
        m.measure(level, heat)
        m.limit(level, min=1, max=3)
        m.profit(out * (1 + heat - heat**2))


class Runaway(rl.Plant):
    """Open-loop unstable. At steady state x = -(u + d), and the optimum is u = -(1 + d) / 2."""

    time_unit = "min"

    def declare(self, m):
        x, u = m.state("x", 0.5, scale=1.0), m.input("u", -0.5, min=-10, max=10)
        d = m.disturbance("d", 0.0, span=(-0.5, 0.5))
        m.derivative(x, (x + u + d) / 10)
        m.measure(x)
        m.profit(-((x - 1) ** 2) - u**2)


class Vessel(rl.Plant):
    """A badly scaled DAE with a poor algebraic guess: flow^2 = 1e-12 pressure."""

    def declare(self, m):
        pressure = m.state("pressure", 1e6, "Pa", range=(0, 1e9))
        flow = m.algebraic("flow", 5e-2, "kg/s", scale=1e-4, range=(0, 1))
        supply = m.input("supply", 1e-3, "kg/s", min=5e-4, max=2e-3)
        leak = m.disturbance("leak", 0.0, "kg/s", span=(-1e-4, 1e-4))
        m.derivative(pressure, 1e8 * (supply - leak - flow))
        m.equation(flow**2 - 1e-12 * pressure)
        m.measure(pressure)
        m.profit(2.4e3 * flow - 1e-6 * pressure)


class Static(rl.Plant):
    """No states at all: y = exp(u) + d. Profit 2 u - y is best at u = ln 2."""

    def declare(self, m):
        y, u = m.algebraic("y", 2.0), m.input("u", 0.5, min=-1, max=2)
        m.equation(y - ca.exp(u) - m.disturbance("d", 0.0, span=(-0.5, 0.5)))
        m.measure(y)
        m.profit(2 * u - y)


STEP_CASES = [
    (Hill, {"d": 0.4}, "3 h"),
    (Tank, {"feed": 1.2}, "5 h"),
    (Runaway, {"d": 0.4}, "4 h"),
    (Vessel, {"leak": 1e-4}, "5 min"),
    (Static, {"d": 0.3}, "10 s"),
]
"""A plant of each kind, a step in its disturbance, and how long the optimum then takes to reach."""


def standard_strategies(**rto):
    """The three strategies of the BTX experiments."""
    controllers = {
        "rto-only": rl.TrackingMPC(),
        "rto-soc": rl.ZoneMPC(),
        "rto-soc-release": rl.SensitivityMPC(),
    }
    return {
        name: [rl.SteadyStateRTO(**rto), controller] for name, controller in controllers.items()
    }
