import casadi as ca
import numpy as np
import pytest

import rtoloop as rl
from rtoloop.plants.analysis.optimal_path import optimal_path


class Throughput(rl.Plant):
    """With x = u (1 + d) <= b, the optimum has u = b / (1 + d), v = exp(d) and m = 1 / (1 + d)."""

    highest_v: float = 5.0

    def declare(self, m):
        x = m.state("x", 1.0, scale=1.0)
        u, v = m.input("u", 1.0, min=0, max=5), m.input("v", 1.0, min=-5, max=self.highest_v)
        d = m.disturbance("d", 0.0, span=(-0.2, 0.2))
        m.derivative(x, u * (1 + d) - x)
        m.measure(x)
        m.limit(x, max=3.0)
        m.profit(u - (v - ca.exp(d)) ** 2)


def test_the_path_has_the_derivatives_of_the_closed_form():
    path = optimal_path(rl.optimize(Throughput()), ("d",))
    assert (path.slopes.rows, path.slopes.columns) == (("u", "v", "x:max"), ("d", "x:max"))
    assert path.slopes.array == pytest.approx(np.array([[-3, 1], [1, 0], [-1, 0]]), abs=1e-6)
    expected = np.array([[6, -1, -1, 0], [1, 0, 0, 0], [2, 0, 0, 0]])
    assert path.curvatures.array == pytest.approx(expected, abs=0.01)


def test_a_path_with_a_corner_just_ahead_has_no_curvature():
    path = optimal_path(rl.optimize(Throughput(highest_v=1.00005)), ("d",))
    assert not path.curvatures.take(path.curvatures.rows, ["d, d", "d, x:max", "x:max, d"]).any()
