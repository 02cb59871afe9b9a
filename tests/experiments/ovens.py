"""An oven whose temperature a test can put wherever it likes, to see what the verdict says."""

import math

import rtoloop as rl


class Oven(rl.Plant):
    """T follows heat + draught. Profit is 100 - (T - ideal)^2 / 10, and T must stay below 350.

    With the ideal at 360 the limit is active, with a multiplier of 2 and a profit of 90.
    """

    time_unit = "min"
    sample_time = "1 min"

    scale: float = 1.0
    noise: float = 0.05
    lag: float = 2.0
    """In minutes."""

    def declare(self, m):
        T = m.state("T", 350.0, "K", scale=self.scale)
        heat = m.input("heat", 350.0, "K", min=200, max=500, scale=1.0)
        draught = m.disturbance("draught", 0.0, "K", span=(-3, 3))
        m.derivative(T, (m.parameter("gain", 1.0) * heat + draught - T) / self.lag)
        m.measure(T, noise=self.noise)
        m.limit(T, max=350)
        m.profit(100 - (T - m.price("ideal", 360.0)) ** 2 / 10, "$")


class OvenInOtherUnits(rl.Plant):
    """The default oven, in seconds, cents and thousandths of a degree Celsius."""

    sample_time = "1 min"

    def declare(self, m):
        T = m.state("T", 76_850.0, scale=1000.0)
        heat = m.input("heat", 350.0, min=200, max=500, scale=1.0)
        kelvin = T / 1000 + 273.15
        m.derivative(T, 1000 * (heat + m.disturbance("draught", 0.0, span=(-3, 3)) - kelvin) / 120)
        m.measure(T, noise=50.0)
        m.limit(T, max=76_850)
        m.profit(100 / 60 * (100 - (kelvin - 360) ** 2 / 10))


class OvenBox:
    """The default oven as a black box."""

    T = 350.0

    def step(self, values, seconds):
        self.T += (values["heat"] + values["draught"] - self.T) * -math.expm1(-seconds / 120)
        return {"T": self.T}


class Script(rl.Layer):
    """Sets the heat to each value from its minute on, and swings it up and down by `swing`."""

    writes = (rl.Move,)
    heat: dict[int, float] = {}
    swing: float = 0.0

    def step(self, inbox):
        minute = inbox.now // 60_000_000
        started = [start for start in self.heat if start <= minute]
        level = self.heat[max(started)] if started else 350.0
        return rl.Move({"heat": level + self.swing * (-1) ** minute})


def bake(plant=None, duration="10 h", strategies=None, **options):
    """A run of these strategies, each given by its layers or by the `heat` of a script."""
    layers = {
        name: [Script(heat=script)] if isinstance(script, dict) else script
        for name, script in strategies.items()
    }
    return rl.compare(plant or Oven(), layers, duration=duration, **options)


def outcome(script, plant=None, duration="10 h", **options):
    return bake(plant, duration, {"a": script}, **options).summary["strategies"]["a"]
