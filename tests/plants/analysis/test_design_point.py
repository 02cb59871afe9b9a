"""Layers start on a wrong model in which the limits conflict."""

import pytest

import rtoloop as rl
from rtoloop.plants.analysis.design_point import design_optimum
from rtoloop.plants.analysis.models import model_of


class Heater(rl.Plant):
    """x = gain u must reach 1, with u at most 1.05. The optimum is u = 1 / gain."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=0, max=1.05, scale=1.0)
        m.derivative(x, (m.parameter("gain", 1.0) * u + m.disturbance("d", 0.0) - x) / 3)
        m.measure(x, noise=0.01)
        m.limit(x, min=1.0)
        m.profit(-(u**2))


WEAK = Heater(parameters={"gain": 0.9})


def test_a_limit_that_cannot_be_met_moves_to_the_nominal_state():
    assert design_optimum(model_of(WEAK))["x"] == pytest.approx(0.9, abs=2e-3)
    assert design_optimum(model_of(Heater()))["x"] == pytest.approx(1.0, abs=1e-6)


@pytest.mark.parametrize(
    "layers",
    [
        [rl.EconomicNMPC()],
        [rl.HybridRTO(every="5 min"), rl.TrackingMPC(economic_weights=True)],
        [rl.FeedbackRTO(), rl.TrackingMPC()],
    ],
)
def test_feedback_finds_the_plants_own_optimum(layers):
    result = rl.compare(Heater(), {"a": layers}, model=WEAK, duration="2 h")
    assert result.series.u.iloc[-1] == pytest.approx(1.0, abs=0.01)
