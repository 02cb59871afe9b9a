import math

import pytest

import rtoloop as rl
from rtoloop.experiments.run.scenario import Scenario
from tests.toys import Hill, Lag, Vessel, standard_strategies


def outcome(plant, layers, **options):
    return rl.compare(plant, {"a": layers}, **options).summary["strategies"]["a"]


def test_the_three_parts_match_the_closed_form():
    # With u held at 1 after d steps to 1, x = 2 - exp(-t/5). The optimum is u = 0.5 and x = 1.5,
    # with P* = 0.5, and the costate is 2 tau (x* - 2) = -5.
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


class Heater(rl.Plant):
    """x follows u + d with a time constant of 4 h. Profit is 3 x - u^2 / 2, and 0 <= x <= 2.

    For d > -1 the optimum is x = 2 and u = 2 - d, with P* = 6 - u^2 / 2. With the Lagrangian
    -profit + costate (u + d - x) / 4 + multiplier (x - 2), the costate is -4 u and the
    multiplier is 3 - u.
    """

    time_unit = "h"

    def declare(self, m):
        x, u = m.state("x", 2.0, scale=1.0), m.input("u", 2.0, min=-10, max=10)
        m.derivative(x, (u + m.disturbance("d", 0.0, span=(-1, 1)) - x) / 4)
        m.measure(x)
        m.limit(x, min=0, max=2)
        m.profit(3 * x - u**2 / 2)


def held_heater(d, x_start, time, price=None):
    """The totals after `time` with u held at 2, and the rates then, for an x that stays above 2."""
    best_u, x_final = 2 - d, 2 + d
    price = 3 - best_u if price is None else price
    x = x_final + (x_start - x_final) * math.exp(-time / 4)
    area = x_final * time - 4 * (x - x_start)
    totals = {
        "profit": 3 * area - 2 * time,
        "optimal_profit": (6 - best_u**2 / 2) * time,
        "inventory_loss": -4 * best_u * (x - x_start),
        "off_spec_loss": price * (area - 2 * time),
    }
    totals["cash_loss"] = totals["optimal_profit"] - totals["profit"]
    # At the multiplier the three parts cancel but for the curvature of the profit in u.
    overcharge = price - (3 - best_u)
    totals["loss"] = d**2 / 2 * time + overcharge * (area - 2 * time)
    rates = {
        "profit_rate": 3 * x - 2,
        "optimal_profit_rate": 6 - best_u**2 / 2,
        "loss_rate": d**2 / 2 + overcharge * (x - 2),
    }
    return totals, rates, x


@pytest.mark.parametrize("price", [None, 7.0])
def test_every_total_and_rate_matches_the_closed_form_through_two_steps(price):
    steps = [rl.Step(d=0.5), rl.Step("3 h", d=0.2)]
    prices = {} if price is None else {"x:max": price}
    options = {"duration": "8 h", "log_every": "1 h", "off_spec_prices": prices}
    result = rl.compare(Heater(), {"a": []}, disturbances=steps, **options)
    series, found = result.series.set_index("time"), result.summary["strategies"]["a"]

    totals, rates, _ = held_heater(0.5, 2.0, 2, price)
    assert dict(series.loc[2, [*totals, *rates]]) == pytest.approx(totals | rates, abs=1e-5)
    first, _, x = held_heater(0.5, 2.0, 3, price)
    second, rates, _ = held_heater(0.2, x, 5, price)
    for key in first:
        assert found[key] == pytest.approx(first[key] + second[key], abs=1e-5)
    for key, rate in rates.items():
        assert found[f"final_{key}"] == pytest.approx(rate, abs=1e-5)


def test_staying_inside_a_limit_earns_no_refund():
    # With d = -0.5, x falls to 1.5. The multiplier is 0.5, so the loss rate is 0.125 + 0.25.
    found = outcome(Heater(), [], duration="100 h", disturbances=[rl.Step(d=-0.5)])
    assert found["off_spec_loss"] == pytest.approx(0, abs=1e-6)
    assert found["final_loss_rate"] == pytest.approx(0.375, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*no optimum")
def test_time_with_no_optimum_adds_profit_but_no_loss():
    # With d = 13, even u = -10 leaves x above its limit.
    steps = [rl.Step(d=0.5), rl.Step("3 h", d=13), rl.Step("4 h", d=14)]
    result = rl.compare(Heater(), {"a": []}, duration="6 h", log_every="1 h", disturbances=steps)
    found = result.summary["strategies"]["a"]
    before, _, x = held_heater(0.5, 2.0, 3)
    second, _, x = held_heater(13, x, 1)
    third, _, _ = held_heater(14, x, 2)
    assert found["profit"] == pytest.approx(before["profit"] + second["profit"] + third["profit"])
    assert found["unscored_time"] == 3
    for key in ("cash_loss", "inventory_loss", "off_spec_loss", "loss"):
        assert found[key] == pytest.approx(before[key], abs=1e-5)
    assert found["optimal_profit"] - found["profit"] == pytest.approx(before["cash_loss"], abs=1e-5)
    assert found["final_loss_rate"] is None and found["final_optimal_profit_rate"] is None
    assert found["final_profit_rate"] == pytest.approx(3 * found["final"]["x"] - 2)


def test_runs_share_their_optima_only_if_their_history_and_prices_are_the_same():
    def benchmarks(**keys):
        usual = {"plant": Lag(), "duration": "1 h", "disturbances": [rl.Step("5 min", d=0.5)]}
        return Scenario(rl.Experiment(strategies={"hold": []}, **usual | keys)).benchmarks

    assert benchmarks() is benchmarks(seed=2)
    assert benchmarks() is not benchmarks(disturbances=[rl.Step("5 min", d=0.4)])
    assert benchmarks() is not benchmarks(off_spec_prices={"u:max": 1.0})
