import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Vector
from rtoloop.plants.analysis.sensed import Sensed
from tests.plants.sketches import sketched_model


def two_lags(m, hidden_in_profit=False):
    x, u = m.state(["x[0]", "x[1]"], [1.0, 1.0]), m.input("u", 1.0)
    m.derivative(x, u - x)
    flow = m.output("flow", 2 * x)
    m.measure(flow[0], x[1])
    m.limit(flow[0], max=5)
    return flow[0] * x[0 if hidden_in_profit else 1] - m.price("p", 0.5) * u


def test_profit_and_limits_come_from_the_readings_alone():
    model = sketched_model(two_lags)
    reading = Measurement(Vector.of({"flow_0": 7.0, "x[1]": 3.0}), Vector.of({"u": 2.0}))
    profit, excess = Sensed(model, ("flow_0:max",))(reading, model.guess.values)
    assert [profit, *excess] == approx([20, 2])


def test_a_profit_that_needs_an_unmeasured_state_is_refused():
    model = sketched_model(lambda m: two_lags(m, hidden_in_profit=True))
    with pytest.raises(rl.InputError, match=r"depends on x\[0\], which no sensor shows"):
        Sensed(model, ())
