"""The three strategies in closed loop on the BTX columns."""

import itertools

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.conversion import load_experiment
from tests.toys import standard_strategies

PURITIES = ["Xb", "Xt", "Xx"]


def after_a_step(benzene, toluene, strategies, duration):
    step = rl.Step("8 min", z_benzene=benzene, z_toluene=toluene)
    return rl.compare(rl.plants.BTX(), strategies, disturbances=[step], duration=duration)


def without_rto(*names):
    return {
        name: layers
        for name, layers in standard_strategies(trigger="once").items()
        if name in names
    }


def test_the_papers_run_keeps_toluene_on_spec():
    result = rl.run("btx-paper")
    assert result.series.Xt.min() > 0.945
    assert not result.table.failures.any()
    # An independent calculation has 0.225 $ of the cash loss going into the columns.
    assert list(result.table.inventory_loss) == pytest.approx([-0.225] * 3, abs=0.01)


def test_the_three_day_scenario_visits_all_four_active_sets():
    feeds = [
        {"z_toluene": 0.2} | getattr(change, change.key)
        for change in load_experiment("btx").disturbances
    ]
    assert len({rl.optimize(rl.plants.BTX(), **feed).active for feed in feeds}) == 4


@pytest.mark.study
@pytest.mark.parametrize("benzene", [0.355, 0.375, 0.395, 0.415])
@pytest.mark.parametrize("toluene", [0.155, 0.175, 0.195, 0.215])
def test_soc_settles_near_the_optimum_with_no_rto(benzene, toluene):
    result = after_a_step(benzene, toluene, without_rto("rto-soc", "rto-soc-release"), "15 h")
    zone, release = result.summary["strategies"].values()
    print("settled", zone["final_loss_rate"], release["final_loss_rate"])
    assert zone["final_loss_rate"] < 0.0009
    assert release["final_loss_rate"] < 0.00015
    assert (
        min(outcome["final"][name] for outcome in (zone, release) for name in PURITIES)
        > 0.95 - 1e-4
    )
    if (benzene, toluene) == (0.355, 0.155):
        assert release["final"]["VB1"] < 3.95 < zone["final"]["VB1"]


@pytest.mark.study
@pytest.mark.parametrize("toluene", [0.166, 0.170, 0.174, 0.178])
def test_no_chatter_around_the_border_where_vb1_is_released(toluene):
    series = after_a_step(0.365, toluene, without_rto("rto-soc-release"), "15 h").series
    at_limit = series.VB1[series.time > 120] > 4.008 - 1e-5  # A ten-thousandth of its scale.
    assert len(list(itertools.groupby(at_limit))) <= 3
    assert np.ptp(series.VB1.tail(120)) < 1e-4


@pytest.mark.study
@pytest.mark.parametrize("feed", [(0.36, 0.20), (0.355, 0.155), (0.415, 0.155)])
def test_after_an_rto_run_at_steady_state_all_settle_on_the_optimum(feed):
    best = rl.optimize(rl.plants.BTX(), z_benzene=feed[0], z_toluene=feed[1])
    for outcome in (
        after_a_step(*feed, standard_strategies(every="12 h"), "23 h")
        .summary["strategies"]
        .values()
    ):
        assert outcome["final_profit_rate"] == pytest.approx(best.profit, abs=2e-5)
        assert outcome["final"]["VB1"] == pytest.approx(best["VB1"], abs=2e-3)


@pytest.mark.study
def test_an_infeasible_feed_is_ridden_through_and_named():
    with pytest.warns(UserWarning, match="Xb:min"):
        result = after_a_step(0.445, 0.245, standard_strategies(every="2 h"), "150 min")
    assert set(
        result.events.query("kind == 'conflict' and text.str.contains('Xb:min')").strategy
    ) == set(result.table.index)
    assert list(result.series.groupby("strategy").time.max()) == [150] * 3
    last_hour = result.series.query("time > 90").groupby("strategy").LT1
    assert (last_hour.max() - last_hour.min()).max() < 0.01


@pytest.mark.study
def test_a_dead_rto_channel_and_lost_measurements():
    faults = [{"source": "rto", "outages": [["5 h", "20 h"]]}, {"source": "sensors", "loss": 1 / 3}]
    result = rl.run("btx", {"channels": faults})
    print(result.table, 0.95 - result.series[PURITIES].min())
    assert result.series[PURITIES].min().min() > 0.945
    assert not result.table.failures.any()
    assert set(result.events.query("kind == 'lost'").source) == {"rto", "sensors"}


@pytest.mark.study
def test_a_biased_thermometer_is_found_in_closed_loop():
    fault = {"T1_26": {"bias": 3.0, "since": "1 h"}}
    options = {
        "duration": "20 h",
        "noise": True,
        "sensors": fault,
        "disturbances": [rl.Step("8 min", z_benzene=0.38)],
    }
    result = rl.compare(
        rl.plants.BTX(), standard_strategies(every="8 h", trigger="steady"), **options
    )
    best = rl.optimize(rl.plants.BTX(), z_benzene=0.38)
    assert (
        result.events.query("kind == 'gross-error'")
        .text.str.contains("T1_26")
        .groupby(result.events.strategy)
        .all()
        .sum()
        == 3
    )
    for _, series in result.series.groupby("strategy"):
        assert series["setpoint:LT1"].iloc[-1] == pytest.approx(best["LT1"], abs=0.003)
        assert series.loss_rate.tail(300).mean() < 2e-4


@pytest.mark.study
def test_releasing_limits_halves_the_loss():
    means = rl.sweep("btx", seeds=3, jobs=1).runs.groupby("strategy").loss.mean()
    print(means)
    assert means["rto-soc-release"] <= min(means["rto-only"], means["rto-soc"]) / 2
