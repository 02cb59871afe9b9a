import numpy as np
import pytest
from pytest import approx

import rtoloop as rl
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Static, Tank


class Wish(rl.Layer):
    """One setpoint, and another from `until` minutes on."""

    stage = "optimise"
    writes = (rl.Setpoints,)
    first: dict[str, float]
    then: dict[str, float] = {}
    until: float = 1e9

    def step(self, inbox):
        return rl.Setpoints(self.first if inbox.now < self.until * 60e6 else self.then)


def series(plant, wish, dmc, duration="2 h", **options):
    return rl.compare(
        plant, {"only": [wish, dmc]}, duration=duration, strict=True, **options
    ).series


def test_the_first_move_is_that_of_the_closed_form():
    steps = 1 - np.exp(-np.arange(1, 21) / 5)
    G = np.c_[steps, np.r_[0, steps[:-1]]]
    move = np.linalg.solve(G.T @ G + 4 * np.eye(2), G.T @ np.full(20, 0.5))[0]
    dmc = rl.DMC(tracked=["x"], coefficients=20, moves=2, move_weight=2)
    assert series(Lag(), Wish(first={"x": 1.5}), dmc, "5 min").u[0] == approx(1 + move)


def test_it_is_offset_free_with_a_wrong_model_a_disturbance_and_missing_readings():
    options = {
        "model": Lag(),
        "disturbances": [rl.Step("30 min", d=0.7)],
        "sensors": {"x": {"missing": 0.3}},
    }
    end = series(
        Lag(parameters={"tau": 8}), Wish(first={"x": 1.5}), rl.DMC(), "3 h", **options
    ).iloc[-1]
    assert (end.x, end.u) == approx((1.5, 0.8), abs=1e-4)


def test_saturation_winds_nothing_up():
    plant = Lag(parameters={"u:max": 1.2})
    run = series(
        plant, Wish(first={"x": 2.5}, then={"x": 1.0}, until=60), rl.DMC(tracked=["x"])
    ).set_index("time")
    assert run.u.max() == approx(1.2)
    assert run.u[60] < 1.15
    assert run.x.iloc[-1] == approx(1.0, abs=1e-3)


@pytest.mark.parametrize(("plant", "wish"), [(Hill, {"a": 0.2, "b": 1.4}), (Static, {"y": 2.5})])
def test_it_tracks_several_variables_and_static_plants(plant, wish):
    end = series(
        plant(),
        Wish(first=wish, every="1 min"),
        rl.DMC(every="1 min"),
        "3 h",
        measure_every="1 min",
    ).iloc[-1]
    assert dict(end[list(wish)]) == approx(wish, abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        (Tank, {}, "do not settle"),
        (Runaway, {}, "do not settle"),
        (Hill, {"tracked": ["total"]}, "unknown measured variable"),
        (Hill, {"tracked": ["b"], "inputs": ["u"]}, "can move nothing"),
        (Lag, {"every": "100 ms"}, "lengthen `every`"),
    ],
)
def test_refusals_give_the_reason(plant, options, reason):
    with pytest.raises(rl.InputError, match=reason):
        series(plant(), rl.SteadyStateRTO(), rl.DMC(**options), "1 min")


def test_it_states_the_defaults_that_it_chose_and_no_others():
    layer = rl.DMC(every="2 min", tracked=["x"])
    layer.start(model_of(Lag()))
    assert layer.chosen_defaults() == {"coefficients": 10}  # Four time constants of 5 min.
