import numpy as np
import pytest

import rtoloop as rl
from rtoloop.layers.predictive.gains import SteadyGains
from rtoloop.layers.predictive.prediction import Grid, Prediction
from rtoloop.plants.analysis.linear import linearise
from tests.toys import STEP_CASES, Hill, Lag, Runaway, standard_strategies


def outcomes(plant, strategies, duration, *disturbances, **options):
    return rl.compare(
        plant, strategies, duration=duration, disturbances=list(disturbances), **options
    ).summary["strategies"]


def test_predictions_are_the_step_response():
    grid = Grid.of(horizon=37, moves=3, last_move=6)
    response = Prediction(SteadyGains(linearise(rl.steady(Lag())), ("u",), ("x",)), 1.0).over(
        grid, ("x",)
    )
    assert grid.points[-1] == 37, "limits are kept up to the horizon's last step"
    assert response.free[:, 0, 0] == pytest.approx(5 * (1 - np.exp(-grid.points / 5)))
    lags = np.maximum(grid.points[:, None] - grid.moves, 0)
    assert response.forced[:, 0] == pytest.approx(1 - np.exp(-lags / 5))


@pytest.mark.parametrize(("plant", "change", "duration"), STEP_CASES)
def test_all_three_strategies_reach_the_optimum_untuned(plant, change, duration):
    for outcome in outcomes(
        plant(), standard_strategies(), duration, rl.Step("1 s", **change)
    ).values():
        assert outcome["failures"] == 0
        assert outcome["final_loss_rate"] == pytest.approx(0, abs=1e-4)


def test_soc_catches_a_limit_without_the_rto_where_tracking_cannot():
    strategies = standard_strategies(trigger="once")
    strategies["rto-only"][1] = rl.TrackingMPC(tracked=["a", "b"])
    found = outcomes(Hill(), strategies, "4 h", rl.Step(d=0.4))
    # Tracking keeps a = 0.5 and b = 1, so u = 0.1; the optimum is u = v = 0.8.
    assert found["rto-only"]["final_loss_rate"] == pytest.approx(0.81 - 0.08, abs=1e-4)
    for name in ("rto-soc", "rto-soc-release"):
        assert [found[name]["final"][u] for u in "uv"] == pytest.approx([0.8, 0.8], abs=1e-4)


def test_only_the_sensitivity_mpc_releases_a_limit():
    found = outcomes(
        Hill(parameters={"d": 0.4}),
        standard_strategies(trigger="once"),
        "4 h",
        rl.Step("1 min", d=-0.6),
    )
    assert found["rto-soc"]["final"]["total"] == pytest.approx(2.0, abs=1e-4)
    assert found["rto-soc-release"]["final"]["total"] == pytest.approx(1.4, abs=1e-4)


def test_control_is_offset_free_with_a_wrong_model():
    strategy = [
        rl.SteadyStateRTO(trigger="once"),
        rl.TrackingMPC(tracked=["x"]),
        rl.KalmanFilter(estimate=[]),
    ]
    found = outcomes(
        Lag(), {"a": strategy}, "5 h", rl.Step("1 min", d=0.7), model=Lag(parameters={"tau": 8})
    )
    assert found["a"]["final"]["x"] == pytest.approx(1.0, abs=1e-4)


def test_input_and_move_bounds_are_hard():
    strategy = [
        rl.SteadyStateRTO(trigger="once"),
        rl.TrackingMPC(tracked=["x"], max_move={"u": 0.05}),
    ]
    plant = Lag(parameters={"u:min": 0.2})
    u = rl.compare(
        plant, {"a": strategy}, duration="1 h", disturbances=[rl.Step("1 min", d=2.0)]
    ).series.u
    assert u.min() == pytest.approx(0.2, abs=1e-12)
    assert u.diff().abs().max() == pytest.approx(0.05, abs=1e-12)


def test_a_new_revision_causes_no_bump():
    series = rl.compare(Hill(), standard_strategies(every="10 min"), duration="40 min").series
    assert series[["u", "v"]].to_numpy() == pytest.approx(1.0, abs=1e-7)


def test_zones_and_back_off_are_kept():
    strategies = {
        "zone": [rl.SteadyStateRTO(), rl.ZoneMPC(zones={"b:max": 0.5})],
        **standard_strategies(back_off={"total:max": 0.1}),
    }
    found = outcomes(Hill(parameters={"d": 0.4}), strategies, "3 h")
    assert found.pop("zone")["final"]["b"] == pytest.approx(0.5, abs=1e-4)
    assert [outcome["final"]["total"] for outcome in found.values()] == pytest.approx(
        [1.9] * 3, abs=1e-4
    )


def test_a_zone_that_cannot_be_kept_is_named():
    with pytest.warns(UserWarning, match="no optimum"):
        found = outcomes(
            Lag(), {"a": [rl.SteadyStateRTO(trigger="once"), rl.ZoneMPC()]}, "1 h", rl.Step(d=9)
        )["a"]
    assert any(
        event["kind"] == "conflict" and "x:max" in event["text"] for event in found["first_events"]
    )
    assert found["final"]["u"] == pytest.approx(-5)


def test_an_unstable_plant_is_refused_a_slow_controller():
    with pytest.raises(rl.InputError, match="runs away within one period"):
        outcomes(Runaway(), {"a": [rl.SteadyStateRTO(), rl.TrackingMPC(every="30 min")]}, "1 h")


@pytest.mark.parametrize(
    "fault", [{"delay": "4 min"}, {"loss": 0.5, "jitter": "3 min"}, {"outages": [("3 min", "1 h")]}]
)
def test_control_rides_through_late_and_lost_measurements(fault):
    channels = [{"source": "sensors", **fault}]
    for outcome in outcomes(
        Hill(), standard_strategies(), "3 h", rl.Step("1 min", d=0.4), channels=channels
    ).values():
        assert outcome["final_loss_rate"] == pytest.approx(0, abs=1e-3)
        assert outcome["worst_violation"]["total:max"] < 0.2
