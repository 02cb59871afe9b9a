"""What `pi` holds, by what and how hard, when it is told nothing."""

import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.layers.control.pi.open_loop import OpenLoop
from rtoloop.layers.control.pi.pairing import input_travel, pair
from rtoloop.layers.control.pi.selection import Selector
from rtoloop.layers.rto.schedule import SetpointSchedule
from rtoloop.plants.analysis.linear import linearise
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Tank

pytestmark = pytest.mark.filterwarnings("ignore:.*has no loop")
LEVEL = {"value": 50, "target": 50, "scale": 1}
VALVE = {"min": -10, "max": 10}


def integrator(gain, **more):
    return {"gain": gain, "den": [1, 0], **more}


def linear_tank(valve, measured=True):
    return rl.LinearPlant(
        time_unit="min",
        inputs={"valve": VALVE},
        disturbances={"draw": {"scale": 1}},
        outputs={"level": LEVEL | {"measured": measured}, "flow": {"scale": 1}},
        transfer={
            "level": {"valve": valve, "draw": integrator(-0.1)},
            "flow": {"valve": {"gain": 3, "den": [2, 1]}},
        },
    )


class Mass(rl.Plant):
    """The inventory is a mass, and the sensor shows the height that it fills."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        mass, valve = m.state("mass", 5000.0), m.input("valve", 0.0, **VALVE)
        m.derivative(mass, 10 * (valve - m.disturbance("draw", 0.0, scale=1)))
        m.measure(level := m.output("level", mass / 100, scale=1))
        m.profit(-((level - 50) ** 2))


class TwoHeaters(rl.Plant):
    """T is to stay at its limit. The cheap heater is near its maximum, and follows the load."""

    time_unit = "min"

    def declare(self, m):
        T = m.state("T", 2.0, scale=0.1)
        cheap = m.input("cheap", 1.0, min=0, max=1.1, scale=0.1)
        dear = m.input("dear", 1.0, min=0, max=5, scale=0.1)
        load = m.disturbance("load", 0.0, span=(-0.6, 0.6))
        m.derivative(T, (2 * cheap + dear - load - 1 - T) / 5)
        m.measure(T, dear)
        m.limit(T, min=2)
        m.profit(-2 * cheap**2 - dear**2)


class NoisyLag(rl.Plant):
    time_unit = "min"
    noise: float

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, scale=1.0)
        m.derivative(x, (u - x) / 50)
        m.measure(x, noise=self.noise)
        m.profit(-((x - 1) ** 2))


def run(plant, *layers, duration="3 h", **step):
    steps = [rl.Step("5 min", **step)] if step else []
    return rl.compare(plant, {"s": layers}, duration=duration, disturbances=steps, strict=True)


def texts(result, kind):
    return list(result.events.text[result.events.kind == kind])


def loops(plant, **options):
    layer = rl.PI(**options)
    layer.start(model_of(plant))
    return layer.chosen_defaults()["loops"]


@pytest.mark.parametrize(
    "plant",
    [
        linear_tank(integrator(0.1)),
        linear_tank(integrator(0.1, dead_time=2)),
        linear_tank({"gain": 0.1, "den": [3, 1, 0]}),
        Mass(),
    ],
    ids=["integrator", "dead time", "lag", "mass"],
)
def test_a_level_is_held_through_the_sensor_that_shows_it(plant):
    result = run(plant, rl.PI(), duration="4 h", draw=0.5)
    end = result.series.iloc[-1]
    assert (end.level, end.valve) == approx((50, 0.5), abs=1e-3)
    assert not texts(result, "warning")


def test_each_of_two_levels_gets_its_own_valve():
    plant = rl.LinearPlant(
        time_unit="min",
        inputs={"between": VALVE, "drain": VALVE},
        outputs={"upper": LEVEL, "lower": LEVEL},
        transfer={
            "upper": {"between": integrator(-0.1)},
            "lower": {"between": integrator(0.1), "drain": integrator(-0.1)},
        },
    )
    pairs = {name: loop["by"] for name, loop in loops(plant, every="6 s").items()}
    assert pairs == {"upper": "between", "lower": "drain"}


def test_a_level_with_no_sensor_is_named():
    result = run(linear_tank(integrator(0.1), measured=False), rl.PI(), duration="1 min")
    [warning] = texts(result, "warning")
    assert "level has no loop: it integrates, and no sensor shows it" in warning


def test_a_level_that_the_given_loops_leave_out_is_named():
    result = run(Tank(), rl.PI(loops={"heat": "steam"}), duration="5 min")
    assert texts(result, "warning") == [
        "level has no loop: it integrates, and `loops` leaves it out"
    ]


def test_a_level_of_another_layer_is_not():
    layers = rl.PI(inputs=["steam"]), rl.PI(inputs=["out"])
    assert not texts(run(Tank(), *layers, duration="5 min"), "warning")


def test_an_active_limit_with_no_sensor_is_named_and_so_is_an_inactive_one():
    at_limit = run(Hill(parameters={"d": 0.4}), rl.PI(), duration="1 min")
    assert texts(at_limit, "warning") == ["total has no loop: no sensor shows it"]
    inside = run(Hill(), rl.PI(), duration="1 min")
    assert texts(inside, "no loop") == ["this layer has no loop that keeps the limits of total"]


def test_a_setpoint_that_no_loop_works_towards_is_named():
    wish = SetpointSchedule(points=[{"at": "0 s", "set": {"a": 0.2, "b": 1.4}}])
    result = run(Hill(), wish, rl.PI(loops={"a": "u"}), duration="5 min")
    assert "this layer has no loop for the setpoint of b" in texts(result, "no loop")


def test_an_unstable_plant_gets_a_loop_even_if_its_input_is_best_held(monkeypatch):
    monkeypatch.setattr("rtoloop.layers.control.pi.selection.largest_gains", lambda *_: ("u",))
    selector = Selector(linearise(rl.optimize(Runaway())), ("u",))
    assert selector.default_held() == (("x",), {})


def test_the_default_period_resolves_an_unstable_mode():
    plant = rl.LinearPlant(
        time_unit="min",
        inputs=["u"],
        outputs={"y": {"target": 0}},
        A=[[1, 0], [1, -0.01]],
        B=[[1], [0]],
        C=[[1, 0]],
    )
    assert rl.PI().default_period(model_of(plant)) == 5_000_000  # Under a tenth of a minute.


def test_travel_is_what_the_optimum_leaves_over_the_disturbances_span():
    # Both heaters are best at 1 + load / 3.
    assert dict(input_travel(rl.optimize(TwoHeaters()))) == approx({"cheap": -1, "dear": 8})


def test_a_limit_is_not_left_to_an_input_that_saturates():
    system = OpenLoop.of(linearise(rl.optimize(TwoHeaters())))
    assert pair(system, ("T",), ("cheap", "dear"))["T"].by == "dear"
    result = run(TwoHeaters(), rl.SteadyStateRTO(trigger="once"), rl.PI(), load=0.6)
    assert result.series["T"].iloc[-1] == approx(2, abs=1e-4)


@pytest.mark.parametrize(
    ("noise", "gain"),
    [(0.001, 50 / 10.5), (0.25, 1), (10, 50 / 100.5)],
    ids=["tight", "a quarter of a scale", "ten times as slow"],
)
def test_a_noisy_sensor_lowers_the_default_gain(noise, gain):
    chosen = loops(NoisyLag(noise=noise), every="1 min", loops={"x": "u"})
    assert chosen["x"]["gain"] == approx(gain, rel=1e-2)


def test_given_gains_are_no_chosen_default():
    layer = rl.PI(every="1 min", loops={"x": {"by": "u", "gain": 1}})
    layer.start(model_of(Lag()))
    assert layer.chosen_defaults() == {}


def test_the_evaporator_stays_near_its_purity_limit_under_noise():
    result = rl.compare(
        rl.plants.Evaporator(),
        {"s": [rl.SteadyStateRTO(trigger="once"), rl.PI()]},
        duration="6 h",
        noise=True,
        seed=1,
        disturbances=[rl.Step("1 h", X1=4.75, T200=30)],
    )
    assert result.summary["strategies"]["s"]["worst_violation"]["X2:min"] < 1.5
