"""Plants whose optimum is flat, lies at a vertex, or means shutting down."""

import rtoloop as rl


class Indifferent(rl.Plant):
    """The best u is 1 - d / 2. The profit does not depend on v, which moves z if `wired`."""

    time_unit = "min"
    sample_time = "1 min"
    wired: bool = True

    def declare(self, m):
        x, z = m.state("x", 1.0, scale=1.0), m.state("z", 1.0, scale=1.0)
        u, v = m.input("u", 1.0, min=-5, max=5), m.input("v", 1.0, min=0, max=3)
        m.derivative(x, (u + m.disturbance("d", 0.0, span=(-1, 1)) - x) / 5)
        m.derivative(z, ((v if self.wired else 1) - z) / 3)
        m.measure(x, z)
        m.profit(1 - (x - 2) ** 2 - u**2)


class Mixer(rl.Plant):
    """A linear program: rich and lean feed into a tank, whose product must hold 50 % at least.

    At the nominal price all the lean feed is used, with just enough of the rich. The profit is
    then 2 + (10 - price) (0.5 - lean_grade) / 0.4. Shutting down is best once that is negative.
    """

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        grade = m.state("grade", 0.55, scale=0.02)
        rich = m.input("rich", 0.8, min=0, max=2, scale=0.1)
        lean = m.input("lean", 0.8, min=0, max=1, scale=0.1)
        lean_grade = m.disturbance("lean_grade", 0.2, span=(0.15, 0.25))
        m.derivative(grade, (rich * (0.9 - grade) + lean * (lean_grade - grade)) / 10)
        m.measure(grade)
        m.limit(grade, min=0.5)
        m.profit((10 - m.price("price", 11.0)) * rich + 2 * lean)


class Swap(rl.Plant):
    """Two feeds share a limit. The better one fills it first, and d decides which that is."""

    time_unit = "min"

    def declare(self, m):
        total = m.state("total", 1.0, scale=0.2)
        u, v = (m.input(name, 0.5, min=0, max=1, scale=0.1) for name in ("u", "v"))
        d = m.disturbance("d", 0.3, span=(-1.5, 1))
        m.derivative(total, (u + v - total) / 5)
        m.measure(total, d)
        m.limit(total, max=1.5)
        m.profit((1 + d) * u + v)
