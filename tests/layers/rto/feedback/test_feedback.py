import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.layers.rto.feedback.limits import limited_step
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel

INLETS = ["T_in1", "T_in2", "T_in3"]


class Bowl(rl.Plant):
    """The metered profit peaks at (peak, 1). Only the plant knows `peak`."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        u, v = (
            m.input("u", 1.0, min=0, max=2, scale=1.0),
            m.input("v", 1.0, min=0, max=3, scale=1.0),
        )
        a, b = m.state("a", 1.0, scale=1.0), m.state("b", 1.0, scale=1.0)
        m.derivative(a, 2 * (u - a))
        m.derivative(b, 2 * (v - b))
        meter = m.output("meter", -((a - m.parameter("peak", 1.0)) ** 2) - (b - 1) ** 2, scale=1.0)
        total = m.output("total", a + b, scale=1.0)
        m.measure(a, b, meter, total)
        m.limit(total, max=5)
        m.profit(m.price("price", 1.0) * meter)


def run(plant, layers, duration, **changes):
    steps = [rl.Step("0 s", set=changes)] if changes else []
    return rl.compare(
        plant, {"s": layers}, duration=duration, disturbances=steps, strict=True
    ).series


def late_mean(series, *names):
    return series[list(names)].tail(150).mean().values


def test_a_limited_step_is_the_nearest_in_the_gains_metric():
    step = limited_step(
        np.array([0.4, 0.4]), np.diag([1.0, 3.0]), np.ones((1, 2)), np.array([0.4]), 1.0
    )
    assert step == approx([0.3, 0.1])


@pytest.mark.parametrize(
    "control", [rl.Direct(), rl.PI(), rl.TrackingMPC()], ids=lambda layer: layer.name
)
def test_feedback_rto_ends_at_the_constrained_optimum(control):
    end = run(Hill(), [rl.FeedbackRTO(), control], "3 h", d=0.6).iloc[-1]
    assert [end["u"], end["v"], end["total"]] == approx([0.7, 0.7, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "options", "changes", "duration", "best"),
    [
        (Lag(), {}, {"d": -1, "u:max": 1.2}, "2 h", 1.2),
        (Lag(), {"back_off": {"x:max": 0.5}}, {"goal": 8}, "2 h", 2.5),
        (Lag(), {"ignore": ["x:max"]}, {"goal": 8}, "2 h", 4),
        (Lag(), {"adjust": ["x"], "gain": 0.1, "integral_gain": 0.03}, {"d": 1}, "2 h", 0.5),
        (Runaway(), {"adjust": ["x"]}, {"d": 0.4}, "6 h", -0.7),
        (Vessel(), {}, {"leak": 1e-4}, "2 min", 1.3e-3),
        (Static(), {}, {"d": 0.3}, "5 s", np.log(2)),
    ],
)
def test_feedback_rto_over_pi(plant, options, changes, duration, best):
    series = run(plant, [rl.FeedbackRTO(**options), rl.PI()], duration, **changes)
    assert series["supply" if "leak" in changes else "u"].iloc[-1] == approx(best, rel=2e-3)


@pytest.mark.parametrize(
    "control", [rl.Direct(), rl.PI(loops={"a": "u", "b": "v"})], ids=lambda layer: layer.name
)
def test_extremum_seeking_finds_a_peak_that_the_model_does_not_know(control):
    series = run(Bowl(), [rl.ExtremumSeeking(), control], "20 h", peak=1.6)
    assert late_mean(series, "u", "v") == approx([1.6, 1], abs=0.02)


@pytest.mark.parametrize(
    "control", [rl.Direct(), rl.PI(loops={"a": "u", "b": "v"})], ids=lambda layer: layer.name
)
def test_extremum_seeking_keeps_an_inputs_limit(control):
    series = run(Bowl(), [rl.ExtremumSeeking(), control], "20 h", peak=3)
    assert series["u"].max() <= 2
    assert late_mean(series, "u", "v") == approx([1.9, 1], abs=0.03)


def test_extremum_seeking_keeps_a_measured_limit_with_room_for_the_dither():
    series = run(
        Bowl(), [rl.ExtremumSeeking(), rl.Direct()], "25 h", peak=1.8, **{"total:max": 2.4}
    )
    assert series["total"].max() < 2.41
    assert late_mean(series, "u", "v") == approx([1.5, 0.7], abs=0.03)


def test_extremum_seeking_moves_soc_targets_through_noise_and_gaps():
    design = rl.SocDesign(measurements=["a", "b"], H=[[1, 0.5], [0, 1]])
    layers = [
        rl.SteadyStateRTO(trigger="once"),
        design,
        rl.ExtremumSeeking(soc=True),
        rl.PI(soc=True),
    ]
    options = {
        "disturbances": [rl.Step("1 min", peak=1.6)],
        "noise": True,
        "sensors": {"meter": {"missing": 0.2}},
    }
    series = rl.compare(Bowl(), {"s": layers}, duration="20 h", strict=True, **options).series
    assert late_mean(series, "u", "v") == approx([1.6, 1], abs=0.04)


@pytest.mark.parametrize(
    ("plant", "layer", "message"),
    [
        (Tank(), rl.FeedbackRTO(), "level integrates"),
        (Runaway(), rl.ExtremumSeeking(), "is unstable"),
        (Vessel(), rl.ExtremumSeeking(), "depends on flow, which no sensor shows"),
        (Lag(), rl.FeedbackRTO(adjust=["u", "x"]), "independently"),
        (Lag(), rl.FeedbackRTO(gain=1), "needs an integral_gain"),
        (Hill(), rl.FeedbackRTO(integral_gain={"u": 1}), "one for each of u, v"),
        (Hill(), rl.ExtremumSeeking(periods=["1 h", "1 h"]), "2 different times"),
        (Hill(), rl.ExtremumSeeking(every="2 h"), "too seldom"),
    ],
)
def test_refusals(plant, layer, message):
    with pytest.raises(rl.InputError, match=message):
        run(plant, [layer, rl.Direct()], "1 h")


def test_a_limit_that_no_sensor_shows_must_be_ignored_by_name():
    class Blind(Lag):
        def declare(self, m):
            super().declare(m)
            wear = m.state("wear", 0.0, scale=1.0)
            m.derivative(wear, -wear)
            m.limit(wear, max=1)

    with pytest.raises(rl.InputError, match="no sensor shows wear:max"):
        run(Blind(), [rl.ExtremumSeeking(), rl.Direct()], "1 h")
    dithered = run(Blind(), [rl.ExtremumSeeking(ignore=["wear:max"]), rl.Direct()], "1 h")["u"]
    assert dithered.max() == approx(1.1, abs=1e-3)


def test_layers_of_one_second_fifteen_seconds_and_hours_share_the_reactor():
    layers = {
        "rto": rl.SteadyStateRTO(every="2 h"),
        "design": rl.SocDesign(),
        "seeking": rl.ExtremumSeeking(soc=True, every="15 s"),
        "outer": rl.PI(soc=True, cascade=True),
        "inner": rl.PI(every="1 s"),
    }
    result = rl.compare(rl.plants.AmmoniaReactor(), {"s": layers}, duration="10 min", strict=True)
    sent = result.messages.query("type in ('Setpoints', 'SocTargets', 'Move')")[
        "source"
    ].value_counts()
    assert sent[["rto", "design", "seeking", "outer", "inner"]].tolist() == [1, 1, 40, 120, 600]
    assert abs(result.series["extent"] - 18.1797).max() < 0.1


@pytest.mark.study
@pytest.mark.parametrize("control", [rl.Direct(), rl.PI()], ids=lambda layer: layer.name)
def test_both_follow_a_feed_change_on_williams_otto(control):
    plant = rl.plants.WilliamsOtto(case="unconstrained")
    best = rl.optimize(plant, F_A=1.6)
    assert run(plant, [rl.FeedbackRTO(), control], "3 h", F_A=1.6)[["F_B", "T_R"]].values[
        -1
    ] == approx(best.u, rel=1e-3)
    seeking = (
        run(plant, [rl.ExtremumSeeking(), control], "60 h", F_A=1.6)["loss_rate"].tail(300).mean()
    )
    assert seeking < 0.1 * run(plant, [], "3 h", F_A=1.6)["loss_rate"].iloc[-1]


def test_the_setpoints_are_a_steady_state_while_the_plant_is_on_the_move():
    """x = u^2 at steady state, which no linearisation on the way there predicts."""

    class Square(rl.Plant):
        time_unit = "min"
        sample_time = "1 min"

        def declare(self, m):
            x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=0, max=3, scale=0.5)
            m.derivative(x, (u**2 - x) / 10)
            m.measure(x, noise=1e-3)
            m.profit(-((x - 4) ** 2))

    layers = [rl.FeedbackRTO(), rl.TrackingMPC(tracked=["x"])]
    series = rl.compare(Square(), {"a": layers}, duration="15 min", start="declared").series
    assert np.ptp(series["setpoint:u"]) > 0.1
    assert list(series["setpoint:x"]) == pytest.approx(list(series["setpoint:u"] ** 2), abs=1e-4)
