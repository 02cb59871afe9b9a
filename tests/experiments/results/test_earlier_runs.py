"""Folders that were saved without a ranking get one from what they hold."""

import json
from pathlib import Path

import pytest

import rtoloop as rl
from rtoloop.experiments.results.earlier_runs import reason_from_totals
from tests.experiments.ovens import bake

NEWER_KEYS = {"unranked", "oscillations", "holding_loss", "warnings"}
NEWER_KEYS |= {"off_spec_charge", "excused_time"}


def test_a_folder_of_format_1_is_ranked():
    summary = rl.load(Path(__file__).parents[2] / "released/0.1.0/run").summary
    assert sorted(summary["ranking"]) == ["rto-only", "rto-soc"]
    assert [outcome["unranked"] for outcome in summary["strategies"].values()] == [None, None]


@pytest.mark.parametrize(
    ("prices", "ranking"), [({}, ["sound"]), ({"T:max": 50.0}, ["sound", "hot"])]
)
def test_its_series_show_who_broke_a_limit(tmp_path, cli, prices, ranking):
    strategies = {"hot": {60: 370}, "sound": {}}
    bake(strategies=strategies, off_spec_prices=prices).save("run", report=False)
    summary = json.loads((file := tmp_path / "run/summary.json").read_text())
    del summary["ranking"], summary["defaults"]
    for outcome in summary["strategies"].values():
        for key in NEWER_KEYS:
            del outcome[key]
    file.write_text(json.dumps(summary))

    assert rl.load("run").summary["ranking"] == ranking
    assert cli("report", "run").status == 0
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert ("hot is not ranked" in page) == (not prices)


@pytest.mark.parametrize(
    ("totals", "priced", "ranked"),
    [
        ({}, [], True),
        ({"loss": -50.0}, [], False),
        ({"off_spec_loss": 200.0}, [], False),
        ({"loss": -50.0}, ["T:max"], True),
        ({"loss": -50.0, "worst_violation": {"T:max": 0.0}}, [], True),
        ({"unscored_time": 6.0}, [], False),
    ],
)
def test_a_sweeps_totals_show_a_violation_that_paid(totals, priced, ranked):
    usual = {"loss": 1.0, "off_spec_loss": 1.0, "optimal_profit": 1000.0}
    usual |= {"time": 10.0, "unscored_time": 0.0, "worst_violation": {"T:max": 2.0}}
    assert (reason_from_totals(usual | totals, priced) is None) == ranked
