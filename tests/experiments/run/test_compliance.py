"""The rule on limits. The oven's scale is 1 K, its noise 0.05 K and its time constant 2 min."""

import math

import pytest

import rtoloop as rl
from tests.experiments.ovens import Oven, OvenBox, OvenInOtherUnits, Script, bake, outcome

INACTIVE = {"ideal": 345.0}
QUIET_STEPS = [rl.Step(f"{hour} h", draught=0.001 * hour) for hour in (2, 4, 6, 8)]
"""They cut the run into stretches of two hours, and hardly move the oven."""

SCRIPTS = {
    "on the limit": ({}, True),
    "a tenth of a scale out": ({0: 350.1}, True),
    "a third of a scale out": ({0: 350.33}, False),
    "a transient of three scales": ({120: 353, 125: 350}, True),
    "out for a sixth of a stretch": ({130: 350.4, 150: 350}, True),
    "out for half of a stretch": ({130: 350.4, 190: 350}, False),
    "out for the first half of a stretch": ({120: 350.4, 180: 350}, False),
    "out for the last fifth of a stretch": ({214: 350.6, 240: 350}, False),
    "a brief excursion of four scales": ({150: 360, 151: 340, 152: 350}, True),
    "a brief excursion of eight scales": ({150: 390, 151: 320, 152: 350}, False),
    "an excursion of thirty scales after a step": ({122: 450, 123: 280, 124: 350}, False),
}


@pytest.fixture(scope="module")
def scripted():
    strategies = {name: script for name, (script, _) in SCRIPTS.items()}
    return lambda plant=None, **options: (
        bake(plant, strategies=strategies, disturbances=QUIET_STEPS, **options).summary
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"log_every": "97 min"},
        {"plant": OvenInOtherUnits()},
        {"plant": OvenBox(), "model": Oven()},
    ],
    ids=["plain", "sparse log", "other units", "black box"],
)
def test_what_is_ranked_depends_on_neither_units_nor_log_nor_equations(scripted, options):
    summary = scripted(**options)
    assert set(summary["ranking"]) == {name for name, (_, ranked) in SCRIPTS.items() if ranked}
    for name, found in summary["strategies"].items():
        assert (found["unranked"] is None) == (name in summary["ranking"])


def test_the_reason_names_the_limit_the_amount_and_the_time():
    # T = 352 - 2 exp(-t / 2) from 300 min on, whose mean over the 300 min is 351.987.
    assert outcome({300: 352})["unranked"] == (
        "it is outside the limit T:max by 1.99 K on average, for 5 h between 5 h and 10 h"
    )


def test_a_limit_that_is_inactive_at_the_optimum_counts():
    found = outcome({0: 351}, Oven(parameters=INACTIVE))
    assert found["off_spec_loss"] == pytest.approx(0, abs=1e-6)
    assert "T:max" in found["unranked"]


def test_the_limit_of_an_input_counts():
    assert "heat:min" in outcome({0: 199})["unranked"]


@pytest.mark.parametrize("price", [0.0, 5.0])
def test_a_price_from_the_user_puts_a_violation_into_the_ranking(price):
    strategies = {"sound": {}, "hot": {0: 353}}
    summary = bake(strategies=strategies, off_spec_prices={"T:max": price}).summary
    assert summary["ranking"] == (["sound", "hot"] if price else ["hot", "sound"])


def test_a_black_box_pays_the_users_price():
    # At 353 K the oven earns 5.1 $/min more than at 350 K, and pays 3 K times 5 $/(K min).
    result = bake(
        OvenBox(),
        model=Oven(),
        strategies={"hot": {0: 353}, "sound": {}},
        off_spec_prices={"T:max": 5.0},
    )
    assert result.summary["ranking"] == ["sound", "hot"]
    hot = result.summary["strategies"]["hot"]
    assert hot["off_spec_charge"] == pytest.approx(15 * (600 - 2), rel=1e-3)
    assert "sound has the most profit after off-spec charges, 54,000 $" in repr(result)


@pytest.mark.parametrize(
    ("plant", "ranked"),
    [
        (Oven(scale=35), False),
        (Oven(scale=35, noise=0.5), True),
        (Oven(scale=35, parameters=INACTIVE), True),
    ],
    ids=["it pays", "it is within the noise", "it earns nothing"],
)
def test_a_steady_violation_that_is_small_beside_the_scale(plant, ranked):
    assert (outcome({0: 351.5}, plant)["unranked"] is None) == ranked


def test_noise_around_an_active_limit_is_no_breach():
    class Feedback(rl.Layer):
        reads, writes = (rl.Measurement,), (rl.Move,)

        def step(self, inbox):
            return rl.Move({"heat": 350 + (350 - inbox[rl.Measurement].values["T"])})

    found = outcome([Feedback()], noise=10)
    assert found["worst_violation"]["T:max"] > 0.5
    assert found["unranked"] is None


@pytest.mark.parametrize(("minute", "ranked"), [(300, True), (500, False)])
def test_a_limit_that_drops_by_thirty_scales_must_be_followed_in_good_time(minute, ranked):
    found = outcome({minute: 320}, disturbances=[rl.Step("5 h", set={"T:max": 320})])
    assert found["worst_violation"]["T:max"] >= 30 * math.exp(-1 / 2) - 1e-6  # A sample later.
    assert (found["unranked"] is None) == ranked


def test_a_step_just_before_the_end_leaves_no_time_to_judge():
    assert outcome({}, disturbances=[rl.Step("596 min", draught=3)])["unranked"] is None


def test_a_slow_plant_gets_time_to_recover():
    # With the heat at its least, T takes 60 ln(200 / 150) = 17 min to fall from 400 K to 350 K.
    steps = [rl.Step("0 h", set={"T:max": 400}), rl.Step("5 h", set={"T:max": 350})]
    script = {0: 400, 300: 200, 317: 349}
    found = outcome(script, Oven(lag=60), "340 min", disturbances=steps)
    assert found["worst_violation"]["T:max"] > 45
    assert found["unranked"] is None


def test_a_disturbance_that_never_rests_hides_no_violation():
    walk = rl.RandomWalk(every="1 min", draught=0.001)
    strategies = {"sound": {}, "hot": {0: 351}, "hot after the step": {480: 351, 540: 350}}
    disturbances = [walk, rl.Step("8 h", ideal=361)]
    assert bake(strategies=strategies, disturbances=disturbances).summary["ranking"] == ["sound"]


@pytest.mark.filterwarnings("ignore:.*no optimum")
@pytest.mark.parametrize("options", [{}, {"plant": OvenBox(), "model": Oven()}])
def test_time_in_which_no_point_meets_the_limits_is_no_fault(options):
    # With the least heat of 200 K, a draught of 170 K leaves the oven 20 K too hot.
    steps = [rl.Step("2 h", draught=170), rl.Step("5 h", draught=0)]
    strategies = {"best": {120: 200, 300: 350}, "careless after it": {120: 200, 300: 352}}
    summary = bake(strategies=strategies, disturbances=steps, **options).summary
    assert summary["ranking"] == ["best"]
    assert summary["strategies"]["best"]["excused_time"] == pytest.approx(180)


@pytest.mark.filterwarnings("ignore:.*no optimum")
@pytest.mark.parametrize("start", ["0 h", "2 h"])
def test_nobody_wins_a_run_that_is_mostly_infeasible(start):
    result = bake(strategies={"a": {}, "b": {120: 200}}, disturbances=[rl.Step(start, draught=170)])
    assert result.summary["ranking"] == []
    assert "the plant had no optimum, so no strategy is ranked" in repr(result)


def test_a_strategy_that_halts_is_not_ranked():
    class Breaks(Script):
        def step(self, inbox):
            raise ZeroDivisionError("a slip")

    with pytest.raises(ZeroDivisionError) as stop:
        bake(strategies={"sound": {}, "broken": [Breaks()]})
    summary = stop.value.result.summary
    assert summary["ranking"] == ["sound"]
    assert summary["strategies"]["broken"]["unranked"] == "it failed at 0 h (a slip)"


def test_holding_the_evaporator_off_its_specification_does_not_win():
    step = rl.Step("30 min", X1=4.8, T1=34, T200=29)
    result = rl.compare(rl.plants.Evaporator(), {"hold": []}, duration="6 h", disturbances=[step])
    assert result.table.loss["hold"] < 0
    assert result.summary["ranking"] == [] and "X2:min" in result.table.unranked["hold"]


def test_btx_may_sit_a_tenth_of_a_scale_from_a_purity():
    relaxed = rl.optimize(rl.plants.BTX(), **{"Xt:min": 0.949})
    inputs = {name: relaxed[name] for name in relaxed.model.inputs}
    summary = rl.compare(rl.plants.BTX(), {"a": []}, duration="2 h", start=inputs).summary
    assert summary["strategies"]["a"]["worst_violation"]["Xt:min"] == pytest.approx(1e-3, rel=0.01)
    assert summary["ranking"] == ["a"]
