import math

import pytest

import rtoloop as rl
from rtoloop.plants.analysis.sensitivity import sensitivities
from tests.toys import Hill, Lag, Runaway, Static, Tank, Vessel


@pytest.mark.parametrize(
    ("plant", "values", "name", "expected"),
    [
        (Lag, {"d": 0.6}, "u", 0.7),
        (Tank, {"feed": 1.2}, "steam", 0.6),
        (Runaway, {"d": 0.4}, "u", -0.7),
        (Vessel, {}, "flow", 1.2e-3),
        (Static, {}, "u", math.log(2)),
    ],
)
def test_optimum_matches_the_closed_form(plant, values, name, expected):
    assert rl.optimize(plant(), **values)[name] == pytest.approx(expected, rel=1e-6)


def test_multiplier_is_the_profit_gained_by_relief():
    # On the limit u = v = 1 - d/2, so the profit is -d^2/2, and a unit of relief is worth d.
    best = rl.optimize(Hill(), d=0.4)
    assert best.active == ("total:max",)
    assert best.multipliers["total:max"] == pytest.approx(0.4)
    assert sensitivities(best).optimal_sensitivity["v", "d"] == pytest.approx(-0.5)


def test_sensitivity_on_a_border_lies_between_its_two_sides():
    assert -0.5 <= sensitivities(rl.optimize(Hill(), d=0.0)).optimal_sensitivity["v", "d"] <= 1e-9


def test_a_given_input_is_held():
    best = rl.optimize(Hill(), d=0.4, u=1.0)
    assert [best["u"], best["v"]] == pytest.approx([1.0, 0.6], abs=1e-6)


def test_only_the_limits_that_conflict_are_named():
    with pytest.raises(rl.SolveError, match="infeasible") as error:
        rl.optimize(Lag(), d=9.0)
    assert set(error.value.limits) == {"x:max", "u:min"}


def test_an_unbounded_profit_is_an_error():
    class Endless(rl.Plant):
        def declare(self, m):
            m.profit(m.input("u", 1.0))

    with pytest.raises(rl.SolveError, match="limits"):
        rl.optimize(Endless())


def test_an_unbalanced_integrator_has_no_steady_state():
    with pytest.raises(rl.SolveError, match=r"level integrates, and drifts by 0\.02"):
        rl.steady(Tank(), feed=1.2)
