import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.layers.control.pi.simc import first_order, step_response
from rtoloop.layers.rto.schedule import SetpointSchedule
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel


class Series(rl.Plant):
    """u -> a -> b -> c, each a lag of gain one, and each slower than the last."""

    time_unit = "min"
    sample_time = "10 s"

    def declare(self, m):
        before = m.input("u", 1.0, min=0, max=2, scale=0.1) + m.disturbance("d", 0.0, span=(-1, 1))
        for name, lag in (("a", 1), ("b", 4), ("c", 12)):
            x = m.state(name, 1.0, scale=0.1)
            m.derivative(x, (before - x) / lag)
            m.measure(before := x)
        m.profit(-((before - 1) ** 2))


class Crossed(rl.Plant):
    """Each input acts mostly on the other's namesake."""

    def declare(self, m):
        u1, u2 = m.input("u1", 1.0, min=0, max=2), m.input("u2", 1.0, min=0, max=2)
        y1, y2 = m.state("y1", 1.2), m.state("y2", 1.2)
        m.derivative(y1, 0.2 * u1 + u2 - y1)
        m.derivative(y2, u1 + 0.2 * u2 - y2)
        m.measure(y1, y2)
        m.profit(-((u1 - 1) ** 2) - (u2 - 1) ** 2)


def run(plant, layers, duration="2 h", *disturbances, **options):
    result = rl.compare(
        plant, {"s": layers}, duration=duration, disturbances=disturbances, strict=True, **options
    )
    return result.series.set_index("time")


def controllers(plant, **options):
    layer = rl.PI(**options).tuned(plant.tuning)
    layer.start(model_of(plant))
    chosen = layer.chosen_defaults()["loops"]
    return {name: tuple(loop.values()) for name, loop in chosen.items()}


def schedule(**points):
    return SetpointSchedule(
        points=[{"at": f"{at[1:]} min", "set": values} for at, values in points.items()]
    )


def test_simc_for_a_lag_and_an_integrator():
    # Kc = tau / (k (tau_c + theta)) and tau_I = min(tau, 4 (tau_c + theta)).
    # Here theta is half a sample.
    lag = controllers(Lag(), every="1 min", loops={"x": {"by": "u", "closed_loop_time": "2 min"}})
    assert lag["x"][1:] == approx((5 / 2.5, 5 / 2.5 / 5), rel=1e-3)
    level = controllers(
        Tank(), every="1 min", loops={"level": {"by": "out", "closed_loop_time": "4.5 min"}}
    )
    assert level["level"][1:] == approx((-10 / 5, -10 / 5 / 20), rel=1e-3)


def test_two_lags_are_read_much_as_the_half_rule_reads_them():
    A, B = np.array([[-1, 0], [0.1, -0.1]]), np.array([[2.0], [0]])
    times, response = step_response(A, B, np.array([[0, 1.0]]), np.zeros((1, 1)), 100)
    fit = first_order(times, response[:, 0, 0])
    assert (fit.k, fit.tau + fit.theta) == approx((2, 11), rel=0.01)
    assert 0.5 <= fit.theta <= 1.1


def test_the_reactors_loops_get_the_gains_of_straus_table_7_2():
    loops = controllers(rl.plants.AmmoniaReactor(), every="1 s")
    assert [gain for _, gain, _ in loops.values()] == [0, 0, 0]
    assert [1e4 * integral for *_, integral in loops.values()] == approx(
        [-2.1, -2.7, -4.2], abs=0.05
    )


def test_pairing_follows_the_relative_gains():
    assert {name: by for name, (by, *_) in controllers(Crossed(), every="100 ms").items()} == {
        "y1": "u2",
        "y2": "u1",
    }


def test_a_setpoint_step_is_followed_at_the_closed_loop_time():
    loops = {"x": {"by": "u", "setpoint": 2.0, "closed_loop_time": "5 min"}}
    x = run(Lag(), [rl.PI(every="5 s", loops=loops)], "20 min")["x"]
    assert x.values == approx(2 - np.exp(-x.index.values / 5), abs=0.01)


@pytest.mark.parametrize("plant", [Lag(), Hill(), Tank(), Runaway(), Vessel(), Static()], ids=repr)
def test_with_no_options_it_reaches_the_rtos_optimum(plant):
    model = model_of(plant)
    name, settling = model.disturbances[0], model.settling_time // 1000
    step = rl.Step("0 s", **{name: model.guess[name] + model.scale[name] / 2})
    series = run(plant, [rl.HybridRTO(every=f"{settling} ms"), rl.PI()], f"{5 * settling} ms", step)
    best = rl.optimize(plant, **step.set)
    assert (
        abs(series[list(model.inputs)].iloc[-1] - best.u) < 0.02 * model.scale.take(model.inputs)
    ).all()


@pytest.mark.parametrize(
    "hindrance",
    [
        {"disturbances": [rl.Step("0 s", **{"u:max": 1.2}), rl.Step("60 min", **{"u:max": 5})]},
        {"actuators": {"u": {"stuck": [["0 s", "60 min"]]}}},
    ],
    ids=["limit", "stuck"],
)
def test_an_hour_of_saturation_leaves_no_windup(hindrance):
    layers = [rl.PI(loops={"x": {"by": "u", "setpoint": 2.0}})]
    series = rl.compare(Lag(), {"s": layers}, duration="100 min", **hindrance).series.set_index(
        "time"
    )
    assert series["u"].loc[:59].max() <= 1.2 + 1e-12
    assert series["x"].max() < 2.02 and series["x"].iloc[-1] == approx(2, abs=1e-3)


def test_a_loop_on_a_limit_takes_over_and_hands_back():
    steps = rl.Step("0 s", d=2.5), rl.Step("60 min", d=0)
    series = run(Lag(), [rl.PI(loops={"x:max": "u"})], "2 h", *steps)
    assert series.loc[59, ["x", "u"]].values == approx([3, 0.5], abs=1e-3)
    assert series["u"].iloc[-1] == approx(1)


@pytest.mark.parametrize(
    ("select", "bound", "held"), [("min", 1.2, 1.2), ("min", 1.8, 1.5), ("max", 1.8, 1.8)]
)
def test_selectors(select, bound, held):
    loops = {
        "a": {"by": "u", "setpoint": bound, "select": select},
        "b": {"by": "u", "setpoint": 1.5},
    }
    assert run(Series(), [rl.PI(loops=loops)], "1 h")["b"].iloc[-1] == approx(held, abs=1e-3)


def test_a_cascade_of_three_rejects_an_inner_disturbance_better_than_one_loop():
    top = rl.PI(cascade=True, loops={"c": "b"}, inner={"a": "u", "b": "a"}, every="1 min")
    cascade = [top, rl.PI(cascade=True, loops={"b": "a"}, every="30 s"), rl.PI(loops={"a": "u"})]
    deep, single = (
        run(Series(), x, "3 h", rl.Step("1 min", d=0.5))["c"]
        for x in (cascade, [rl.PI(loops={"c": "u"})])
    )
    assert abs(deep - 1).max() < abs(single - 1).max() / 5
    assert deep.iloc[-1] == approx(1, abs=1e-4)


def test_the_outer_loop_does_not_wind_up_over_a_saturated_inner_one():
    layers = [
        schedule(t0={"b": 3}, t90={"b": 1}),
        rl.PI(cascade=True, loops={"b": "a"}),
        rl.PI(loops={"a": "u"}),
    ]
    series = run(Series(), layers)
    assert series["setpoint:a"].max() == approx(2.2, abs=1e-3)
    assert series.loc[110, "b"] == approx(1, abs=0.02)


@pytest.mark.parametrize("cascade", [False, True])
def test_soc_variables_lead_to_the_new_optimum_without_the_rto(cascade):
    layers = [
        rl.SteadyStateRTO(trigger="once"),
        rl.PI(soc=True, cascade=cascade),
        *[rl.PI()] * cascade,
    ]
    assert run(Lag(), layers, "2 h", rl.Step("5 min", d=1))["u"].iloc[-1] == approx(0.5, abs=1e-4)


def test_a_slow_and_patchy_sensor_slows_the_loop_and_no_more():
    sensors = {"x": {"every": "10 min", "missing": 0.3}}
    series = run(
        Lag(),
        [rl.PI(loops={"x": {"by": "u", "setpoint": 2, "closed_loop_time": "8 min"}})],
        "8 h",
        sensors=sensors,
    )
    assert series["x"].max() < 2.05 and series["x"].iloc[-1] == approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (Lag(), {"loops": {"y": "u"}}, "unknown sensor 'y'"),
        (Lag(), {"loops": {"x": "v"}}, "unknown input 'v'"),
        (Lag(), {"loops": {"x:min": "u"}}, "unknown limit"),
        (Lag(), {"loops": {"x": {"by": "u", "gain": 1, "integral_gain": -1}}}, "one sign"),
        (Hill(), {"loops": {"total:max": "v"}}, "unknown sensor 'total'"),
        (Hill(), {"loops": {"a": "v"}}, "v has no lasting effect on a"),
        (Hill(), {"loops": {"a": "u", "b": "u"}}, "two loops move u"),
        (Runaway(), {"every": "30 min"}, "no stable tuning"),
    ],
)
def test_refusals(plant, options, message):
    with pytest.raises(rl.InputError, match=message):
        run(plant, [rl.PI(**options)])


def test_a_biased_meter_on_the_input_leaves_no_offset():
    class Metered(Lag):
        def declare(self, m):
            super().declare(m)
            m.measure("u", noise=0.01)

    loops = {"x": {"by": "u", "setpoint": 2.0}}
    series = run(Metered(), [rl.PI(loops=loops)], sensors={"u": {"bias": 0.1}})
    assert series.x.iloc[-1] == approx(2, abs=1e-4)
