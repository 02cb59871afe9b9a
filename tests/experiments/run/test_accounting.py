import math

import pytest

import rtoloop as rl
from tests.toys import Hill, Lag, Vessel, standard_strategies


def outcome(plant, layers, **options):
    return rl.compare(plant, {"a": layers}, **options).summary["strategies"]["a"]


def test_the_three_parts_match_the_closed_form():
    # With u held at 1 after d steps to 1, x = 2 - exp(-t/5). The optimum is u = 0.5 and x = 1.5, with P* = 0.5,
    # and the costate is 2 tau (x* - 2) = -5.
    found = outcome(Lag(), [], duration="23 min", disturbances=[rl.Step("3 min", d=1)])
    profit, rise = -2.5 * (1 - math.exp(-8)), 1 - math.exp(-4)
    assert found["profit"] == pytest.approx(-3 + profit, abs=1e-5)
    assert found["optimal_profit"] == pytest.approx(-3 + 10)
    assert found["cash_loss"] == pytest.approx(10 - profit, abs=1e-5)
    assert found["inventory_loss"] == pytest.approx(-5 * rise, abs=1e-5)
    assert found["loss"] == pytest.approx(10 - profit - 5 * rise, abs=1e-5)
    assert found["final_loss_rate"] == pytest.approx((rise - 0.5) ** 2 + 0.25, abs=1e-5)


@pytest.mark.parametrize(("prices", "price"), [({}, 0.4), ({"total:max": 3.0}, 3.0)])
def test_a_violation_is_named_and_charged(prices, price):
    # The total is 2 + 0.4 - 0.9 exp(-t/4), which passes its limit at t = 4 ln(9/4).
    found = outcome(
        Hill(), [], duration="100 min", disturbances=[rl.Step(d=0.4)], off_spec_prices=prices
    )
    assert found["worst_violation"]["total:max"] == pytest.approx(0.4, abs=1e-6)
    assert found["off_spec_loss"] == pytest.approx(
        price * (0.4 * (100 - 4 * math.log(9 / 4)) - 1.6), rel=1e-4
    )


def test_a_stretch_with_no_feasible_point_is_left_out_and_says_so():
    steps = [rl.Step("2 min", d=9), rl.Step("5 min", d=0)]
    with pytest.warns(UserWarning, match="u:min, x:max conflict"):
        assert outcome(Lag(), [], duration="10 min", disturbances=steps)["unscored_time"] == 3


def test_scores_do_not_depend_on_the_logging_rate():
    layers = standard_strategies(every="20 min")["rto-soc"]
    options = {"duration": "61 min", "noise": True, "disturbances": [rl.Step("90 s", d=0.3)]}
    dense, sparse = (
        outcome(Hill(), layers, log_every=every, **options) for every in ("7 s", "13 min")
    )
    assert dense == sparse


def test_scores_do_not_depend_on_the_step_size():
    options = {"duration": "60 s", "disturbances": [rl.Step("0.3 s", leak=1e-4)]}
    fine, coarse = (
        outcome(Vessel(), [], measure_every=every, **options) for every in ("0.7 s", "1 min")
    )
    assert fine["profit"] == pytest.approx(coarse["profit"], rel=1e-6)
    assert fine["loss"] == pytest.approx(coarse["loss"], rel=1e-3)
