import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares

import rtoloop as rl
from rtoloop.experiments.run.strategy import assemble
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.named import Vector
from rtoloop.layers.rto.dynamic.slow_model import suggested_period
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel


def started(layer, plant):
    return assemble({"rto": layer, "control": rl.Direct()}, model_of(plant)).layers["rto"]


def first_run(layer, plant, **values):
    """The messages of one run, from an exact estimate."""
    model, inbox = model_of(plant), rl.Inbox()
    point = model.point(values)
    inbox.put(rl.Estimate(point.values, Vector(model.states, point.residual), Vector((), ())))
    return started(layer, plant).step(inbox)


def outcome(plant, layers, duration, **step):
    result = rl.compare(
        plant, {"s": layers}, duration=duration, disturbances=[rl.Step("0 s", **step)], strict=True
    )
    return result.summary["strategies"]["s"]


def lag_path(inputs, period):
    x, path = 1.0, []
    for u in inputs:
        path.append(x := u + (x - u) * np.exp(-period / 5))
    return np.array(path)


def test_multi_scale_plan_is_the_least_squares_solution():
    layer = rl.DynamicRTO(every="2 min", horizon="8 min", targets={"x": 2.0}, move_weight=0.5)
    setpoints = first_run(layer, Lag(), x=1.0, u=1.0)[0]

    def residuals(u):
        return np.r_[lag_path([u[0], u[1], u[1], u[1]], 2) - 2, 0.5 * np.diff(u, prepend=1)]

    first, second = least_squares(residuals, [1.0, 1.0]).x
    points = [setpoints.at(ticks(f"{minutes} min")) for minutes in (0, 2, 4, 6)]
    assert [point["u"] for point in points] == approx([first, second, second, second], rel=1e-4)
    assert [point["x"] for point in points] == approx(
        lag_path([first, second, second, second], 2), rel=1e-4
    )


def test_single_point_hits_the_target_at_the_horizons_end():
    layer = rl.DynamicRTO(
        scheme="single-point", horizon="5 min", targets={"x": "goal"}, move_weight=1e-3
    )
    setpoints = first_run(layer, Lag(), x=1.0, u=1.0, goal=2.5)[0]
    assert setpoints.values["u"] == approx(1 + 1.5 / (1 - np.exp(-1)), rel=1e-4)
    assert not setpoints.trajectory


def test_plan_keeps_limits_at_every_point_and_moves_within_their_bounds():
    layer = rl.DynamicRTO(
        every="1 min", moves=4, targets={"x": 9.0}, max_move={"u": 2.5}, back_off={"x:max": 0.1}
    )
    setpoints = first_run(layer, Lag(), x=1.0, u=1.0)[0]
    points = [setpoints.values, *(point for _, point in setpoints.trajectory)]
    assert points[0]["u"] == approx(3.5)
    assert max(point["u"] for point in points) <= 5 + 1e-9
    assert max(point["x"] for point in points) == approx(2.9, abs=1e-6)


def test_the_optimum_is_left_alone():
    best = rl.optimize(Hill(), d=0.5)
    setpoints, active, _ = first_run(rl.DynamicRTO(), Hill(), **best.values)
    assert setpoints.values.take(["u", "v"]) == approx([0.75, 0.75], abs=1e-6)
    assert active.limits == ("total:max",)


@pytest.mark.parametrize(
    ("plant", "duration", "step", "expected"),
    [
        (Lag(), "40 min", {"d": 1}, {"u": 0.5}),
        (Tank(), "80 min", {"feed": 1.2}, {"out": 1.2, "steam": 0.6}),
        (Runaway(), "80 min", {"d": 0.5}, {"u": -0.75, "x": 0.25}),
        (Vessel(), "160 s", {"leak": 1e-4}, {"supply": 1.3e-3}),
        (Static(), "1 s", {"d": 0.5}, {"u": np.log(2)}),
    ],
)
def test_defaults_reach_the_optimum_of_any_kind_of_plant(plant, duration, step, expected):
    final = outcome(plant, [rl.DynamicRTO(), rl.Direct()], duration, **step)["final"]
    assert {name: final[name] for name in expected} == approx(expected, rel=2e-3)


@pytest.mark.parametrize("controller", [rl.TrackingMPC, rl.ZoneMPC, rl.SensitivityMPC])
def test_it_feeds_every_mpc_with_either_objective(controller):
    final = outcome(Hill(), [rl.DynamicRTO(), controller()], "64 min", d=0.5)["final"]
    assert (final["u"], final["v"]) == approx((0.75, 0.75), abs=5e-3)
    final = outcome(
        Hill(), [rl.DynamicRTO(targets={"a": 0.2, "b": 1.5}), controller()], "64 min", d=0.5
    )["final"]
    assert (final["a"], final["b"]) == approx((0.2, 1.5), abs=5e-3)


def test_tracking_has_no_offset_under_a_wrong_model():
    plant = rl.LinearPlant(
        inputs=["u"], outputs=["y"], transfer={"y": {"u": {"gain": 1.4, "lags": [6]}}}
    )
    model = rl.LinearPlant(inputs=["u"], outputs=["y"], transfer={"y": {"u": {"lags": [5]}}})
    layers = [
        rl.DynamicRTO(targets={"y": 2.0}, move_weight=1.0),
        rl.ExtendedKalmanFilter(bias_rate=1),
        rl.Direct(),
    ]
    assert rl.compare(plant, {"s": layers}, model=model, duration="90 s").series["y"].iloc[
        -1
    ] == approx(2, abs=1e-3)


def test_inputs_of_others_are_held():
    final = outcome(Hill(), [rl.DynamicRTO(inputs=["u"]), rl.Direct()], "64 min", d=0.5)["final"]
    assert (final["u"], final["v"]) == approx((0.5, 1.0), abs=1e-3)


def test_an_infeasible_problem_is_reported_with_its_limits():
    with pytest.raises(rl.SolveError, match=r"x:max, u:min conflict|u:min, x:max conflict"):
        outcome(Lag(), [rl.DynamicRTO(), rl.Direct()], "20 min", d=9)


@pytest.mark.parametrize("reduction", ["truncation", "residualisation"])
def test_a_reduced_model_plans_like_the_full_one(reduction):
    plant = rl.plants.LinearColumn()
    present = {"target_x2B": 0.87, "dx1R": 0.002}
    full, small, tiny = (
        first_run(rl.DynamicRTO(**options), plant, **present)[0].values.take(["F0", "L", "V"])
        - [100, 290, 2070]
        for options in (
            {"reduction": "none"},
            {"reduction": reduction},
            {"reduction": reduction, "order": 1},
        )
    )
    assert np.linalg.norm(small - full) < min(
        0.01 * np.linalg.norm(full), np.linalg.norm(tiny - full)
    )


@pytest.mark.parametrize(
    ("plant", "period"),
    [(rl.plants.ReactorFlash(), "1 h"), (rl.plants.LinearColumn(), "1 d"), (Runaway(), "2 min")],
)
def test_suggested_period(plant, period):
    """The first is the thesis's own choice, in the gap from 6.4 to 60 min.

    The second's gap is from 3 to 72 h.
    """
    assert format_time(suggested_period(model_of(plant))) == period


@pytest.mark.parametrize(
    ("plant", "options", "text"),
    [
        (Lag(), {"targets": {"z": 1}}, "unknown variable 'z'"),
        (Lag(), {"targets": {"x": "gaol"}}, "did you mean 'goal'"),
        (Lag(), {"weights": {"x": 1}}, "unknown target 'x'"),
        (Lag(), {"move_weight": {"x": 1}}, "unknown input 'x'"),
        (Lag(), {"scheme": "single-point", "moves": 3}, "a single point has one move"),
        (Runaway(), {"every": "2 h"}, "runs away within 6 h"),
        (Hill(), {"order": 1, "reduction": "none"}, "leave out one of them"),
    ],
)
def test_bad_options_are_refused(plant, options, text):
    with pytest.raises(rl.InputError, match=re.escape(text)):
        started(rl.DynamicRTO(**options), plant)
