from kinetics import rate

import rtoloop as rl


class Reactor(rl.Plant):
    """A stirred tank whose product sells, and whose feed costs more the more is drawn."""

    time_unit = "min"
    sample_time = "1 min"
    volume: float = 4.0

    def declare(self, m):
        a = m.state("a", 0.5, "mol/L", range=(0, 5))
        flow = m.input("flow", 1.0, "L/min", min=0.2, max=3)
        a_in = m.disturbance("a_in", 1.0, "mol/L", span=(0.8, 1.2))
        k = m.parameter("k", 0.5)

        m.derivative(a, flow * (a_in - a) / self.volume - rate(k, a))
        m.measure(a, noise=0.005)
        m.limit(a, max=0.9)
        m.profit(m.price("price", 2.0) * self.volume * rate(k, a) - 0.25 * flow**2, "$")
