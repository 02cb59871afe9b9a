"""A measured disturbance that steps at the first sample is no error in the model."""

import pytest

import rtoloop as rl
from rtoloop.hierarchy.named import Vector
from rtoloop.layers.estimation.early_step import first_sample
from rtoloop.plants.analysis.models import model_of


class Heater(rl.Plant):
    """x = k u + feed + load / 100 at steady state, and the optimum is x = 3."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 3.0), m.input("u", 2.0, min=0, max=5)
        feed = m.disturbance("feed", 1.0, span=(0.7, 1.3))
        load = m.disturbance("load", 0.0, span=(-1, 1))
        m.derivative(x, (m.parameter("k", 1.0) * u + feed + load / 100 - x) / 5)
        m.measure(x, feed, m.output("excess", x - 2 * feed), noise=1e-3)
        m.profit(-((x - 3) ** 2))


def earlier(x, feed, k=1.0):
    readings = Vector.of({"x": x, "feed": feed, "excess": x - 2 * feed})
    found = first_sample(readings, model_of(Heater(parameters={"k": k})).guess)
    return list(found.readings.array)


def test_the_step_is_taken_out_of_every_reading_that_it_reaches_at_once():
    assert earlier(x=3.0, feed=1.3) == pytest.approx([3, 1, 1], abs=1e-3)


def test_that_holds_for_a_model_that_is_a_little_wrong():
    """Its error in x is 0.04, and no more than that may pass for a step."""
    assert earlier(x=3.0, feed=1.3, k=1.02) == pytest.approx([3, 1, 1], abs=0.04)


def test_a_plant_that_is_steady_at_another_feed_keeps_its_readings():
    assert earlier(x=3.3, feed=1.3) == pytest.approx([3.3, 1.3, 0.7])


def test_neither_the_rto_nor_the_filter_blames_a_parameter_or_a_sensor():
    layers = [rl.SteadyStateRTO(every="1 h"), rl.TrackingMPC()]
    step = rl.Step("0 s", feed=1.3)
    result = rl.compare(Heater(), {"a": layers}, duration="90 min", disturbances=[step])
    last = result.series.iloc[-1]
    assert not {"calibrated", "gross-error", "misfit"} & set(result.events.kind)
    assert [last["setpoint:k"], last["estimate:k"]] == pytest.approx([1, 1])
    assert list(result.series["setpoint:u"]) == pytest.approx([1.7] * 91, abs=1e-3)
    assert list(result.series["estimate:x"]) == pytest.approx(list(result.series.x), abs=0.02)
