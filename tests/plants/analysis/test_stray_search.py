import casadi as ca
import pytest

import rtoloop as rl


class HeatedTank(rl.Plant):
    """Outflow sells up to 1.3, and heat pays up to the table's knot at 800.

    A level below zero is a steady state too, with no feed and no sales.
    """

    time_unit = "min"

    def declare(self, m):
        level = m.state("level", 1.0)
        T = m.state("T", 350.0, scale=5)
        outflow = m.algebraic("outflow", 1.0)
        feed = m.input("feed", 1.0, min=0, max=3)
        heat = m.input("heat", 500.0, min=0, max=2000)
        d = m.disturbance("d", 1.0, span=(0.8, 1.2))
        m.equation(outflow - ca.sqrt(ca.fmax(level, 0)))
        m.derivative(level, (d * feed - outflow) / 2)
        m.derivative(T, (300 + m.lookup(heat, [0, 400, 800, 2000], [0, 45, 70, 75]) - T) / 3)
        m.limit(T, max=380)
        m.profit(3 * ca.fmin(outflow, 1.3) - feed + 0.05 * T - 0.002 * heat)


@pytest.mark.parametrize("d", [1.0, 1.2])
def test_a_search_that_strays_behind_a_guard_does_not_end_there(d):
    best = rl.optimize(HeatedTank(), d=d)
    assert [best["feed"], best["heat"]] == pytest.approx([1.3 / d, 800], rel=1e-6)
