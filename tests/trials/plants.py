"""Small plants of many kinds, declared as a user would declare them: with no tuning.

Their equations are the textbook ones for each kind. Their numbers are made up.
"""

import casadi as ca

import rtoloop as rl

POSITIVE = (0, float("inf"))


class Chemostat(rl.Plant):
    """Monod growth. The most biomass comes at a dilution rate not far below wash-out."""

    time_unit = "h"

    def declare(self, m):
        cells = m.state("cells", 4.5, "g/L", range=POSITIVE)
        sugar = m.state("sugar", 1.0, "g/L", range=POSITIVE)
        dilution = m.input("dilution", 0.25, "1/h", min=0.05, max=0.7)
        feed = m.disturbance("feed", 10.0, "g/L", span=(8.5, 11.5))
        fastest = m.disturbance("fastest", 0.5, "1/h", span=(0.46, 0.54))
        growth = fastest * sugar / (m.parameter("affinity", 0.8) + sugar)
        m.derivative(cells, (growth - dilution) * cells)
        m.derivative(sugar, dilution * (feed - sugar) - growth * cells / m.parameter("gain", 0.5))
        m.measure(cells, sugar, noise=0.02)
        m.profit(dilution * cells)


class FourTanks(rl.Plant):
    """Two pumps feed four tanks, mostly through the upper ones: a right-half-plane zero."""

    time_unit = "min"

    def declare(self, m):
        levels = [
            m.state(f"h{i + 1}", guess, "cm", range=POSITIVE)
            for i, guess in enumerate((12, 12, 5, 5))
        ]
        pumps = [m.input(f"pump{i}", 3.0, "V", min=0.5, max=6) for i in (1, 2)]
        rain = [m.disturbance(f"rain{i}", 0.5, "V", span=(0.2, 0.8)) for i in (1, 2)]
        outflows = [m.parameter(f"hole{i + 1}", 1.0) * ca.sqrt(h) for i, h in enumerate(levels)]
        inflows = [
            0.35 * pumps[0] + outflows[2],
            0.35 * pumps[1] + outflows[3],
            0.65 * pumps[1] + rain[0],
            0.65 * pumps[0] + rain[1],
        ]
        for level, inflow, outflow in zip(levels, inflows, outflows, strict=True):
            m.derivative(level, 6 * (inflow - outflow))
        m.measure(levels[0], levels[1], noise=0.05)
        m.limit(levels[0], max=14)
        m.limit(levels[1], max=16)
        power = pumps[0] ** 2 + pumps[1] ** 2
        m.profit(10 + 2 * outflows[0] + 1.5 * outflows[1] - 0.2 * power)


class Furnace(rl.Plant):
    """A fired heater whose brickwork takes days to warm, while its outlet answers in minutes."""

    time_unit = "min"

    def declare(self, m):
        outlet = m.state("outlet", 340.0, "°C", scale=3)
        flame = m.state("flame", 900.0, "°C", scale=20)
        bricks = m.state("bricks", 850.0, "°C", scale=20)
        oxygen = m.state("oxygen", 3.0, "%", scale=0.5)
        fuel = m.input("fuel", 1.0, "t/h", min=0.3, max=1.6)
        air = m.input("air", 17.0, "t/h", min=8, max=30)
        crude = m.input("crude", 100.0, "t/h", min=50, max=150)
        inlet = m.disturbance("inlet", 220.0, "°C", span=(210, 230))
        demand = m.disturbance("air_demand", 14.5, span=(14, 15))
        radiated = m.parameter("emissivity", 6.0) * (((flame + 273) / 1e3) ** 4 - 0.2)
        stored = 0.002 * (flame - bricks)
        stack = 2.5e-4 * air * (flame - 20)
        m.derivative(flame, 200 * (m.parameter("heat", 14.0) * fuel - radiated - stack - stored))
        m.derivative(bricks, 0.15 * (stored - 1e-4 * bricks))
        m.derivative(outlet, 4 * (radiated - 8e-4 * crude * (outlet - inlet)))
        m.derivative(oxygen, 21 * (1 - demand * fuel / air) - oxygen)
        m.measure(outlet, flame, noise=0.3)
        m.measure(oxygen, noise=0.03)
        m.limit(outlet, min=340)
        m.limit(flame, max=920)
        m.limit(oxygen, min=2)
        m.profit(0.1 * crude - 5 * fuel)


class Tube(rl.Plant):
    """A to B to C in twelve stirred cells, which act like a dead time. Only the end is seen."""

    time_unit = "min"

    def declare(self, m):
        flow = m.input("flow", 1.0, "m3/min", min=0.3, max=3)
        heat = m.input("heat", 350.0, "K", min=320, max=380, scale=3)
        activity = m.disturbance("activity", 1.0, span=(0.8, 1.2))
        a, b = m.disturbance("feed", 1.0, "kmol/m3", span=(0.9, 1.1)), 0
        warmth = 1 / 350 - 1 / heat
        first = activity * m.parameter("k1", 0.2) * ca.exp(5000 * warmth)
        second = activity * m.parameter("k2", 0.04) * ca.exp(9000 * warmth)
        for cell in range(12):
            a_in, b_in = a, b
            a, b = m.state(f"a{cell}", 0.4), m.state(f"b{cell}", 0.4)
            m.derivative(a, flow * (a_in - a) - first * a)
            m.derivative(b, flow * (b_in - b) + first * a - second * b)
        m.measure(a, b, noise=0.002)
        m.limit(a, max=0.15)
        m.profit(flow * (10 * b - 4.5))


class Surge(rl.Plant):
    """A level that integrates, in a reactor whose conversion it sets. The stirrer is idle."""

    time_unit = "min"

    def declare(self, m):
        level = m.state("level", 2.0, "m", range=POSITIVE)
        left = m.state("left", 0.3, range=(0, 1))
        warmth = m.state("warmth", 1.0)
        out = m.input("out", 1.0, "m3/min", min=0, max=2.5)
        steam = m.input("steam", 1.0, min=0, max=3)
        m.input("stirrer", 50.0, "%", min=20, max=100)
        feed = m.disturbance("feed", 1.0, "m3/min", span=(0.8, 1.2))
        rate = m.parameter("rate", 0.12) * ca.exp(0.8 * (warmth - 1))
        m.derivative(level, (feed - out) / 10)
        m.derivative(left, feed * (1 - left) / (10 * level) - rate * left)
        m.derivative(warmth, (m.parameter("duty", 1.0) * steam - feed * warmth) / (10 * level))
        m.measure(level, left, warmth, noise=0.004)
        m.limit(level, min=1, max=2.5)
        m.profit(10 * out * (1 - left) - 1.2 * steam)


class Compressors(rl.Plant):
    """Two machines hold one header, in seconds. Each must stay clear of surge."""

    time_unit = "s"

    def declare(self, m):
        pressure = m.state("pressure", 6.0, "bar", scale=0.1)
        users = m.disturbance("users", 4.0, span=(3.5, 4.5))
        supplied = power = 0
        for n, efficiency in ((1, 0.8), (2, 0.7)):
            speed = m.input(f"speed{n}", 1.0, min=0.7, max=1.3, scale=0.02)
            flow = m.state(f"flow{n}", 5.0, "kg/s")
            head = m.parameter(f"head{n}", 7.5) * speed**2 - 0.06 * flow**2
            m.derivative(flow, 2 * (head - pressure))
            m.measure(flow, noise=0.02)
            m.limit(flow, min=3.5)
            supplied += flow
            power += flow * ca.log(pressure) / (efficiency - 0.01 * (flow - 4.5) ** 2)
        m.derivative(pressure, (supplied - users * ca.sqrt(pressure)) / 8)
        m.measure(pressure, noise=0.005)
        m.limit(pressure, min=6)
        m.profit(-power)
