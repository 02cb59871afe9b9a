import casadi as ca
import pytest

import rtoloop as rl


class Bend(rl.Plant):
    """The best input is exp(d), where the tangent at the start has 1 + d."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-20, max=20, scale=1.0)
        d = m.disturbance("d", 0.0, span=(-0.5, 0.5))
        m.derivative(x, (u + d - x) / 3)
        m.measure(x, noise=0.001)
        m.profit(-((u - ca.exp(d)) ** 2))


@pytest.mark.parametrize("d", [0.2, -0.4, 3.0])
def test_the_settled_input_follows_the_bend_by_less_than_half_of_the_tangent(d):
    layers = [rl.SteadyStateRTO(trigger="once"), rl.SensitivityMPC()]
    result = rl.compare(Bend(), {"a": layers}, disturbances=[rl.Step("2 min", d=d)], duration="3 h")
    second_order = d**2 / 2 / (1 + abs(d))
    assert result.series.u.iloc[-1] == pytest.approx(1 + d + second_order, abs=2e-3)
