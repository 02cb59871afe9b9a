"""Plants that a test states in a few lines."""

import rtoloop as rl
from rtoloop.plants.analysis.models import new_model


def sketch(declare):
    """The plant that `declare(m)` states. It returns the profit."""

    class Sketch(rl.Plant):
        time_unit = "min"

        def declare(self, m):
            m.profit(declare(m))

    return Sketch()


def sketched_model(declare):
    return new_model(sketch(declare))


def lag(m, name, target, guess=1.0):
    """A measured state that follows `target`."""
    x = m.state(name, guess, scale=0.1)
    m.derivative(x, (target - x) / 3)
    m.measure(x, noise=0.001)
    return x
