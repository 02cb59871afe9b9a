"""What format 1 wrote stays readable.

The folder beside this file is never regenerated: a new format gets its own.
"""

import tomllib
from pathlib import Path

import pytest

import rtoloop as rl
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.conversion import load_experiment, to_data

FOLDER = Path(__file__).parent / "0.1.0/run"
STRATEGIES = ["rto-only", "rto-soc"]


def leaves(data, path=()):
    if not isinstance(data, dict | list):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {
        place: leaf for key, item in items for place, leaf in leaves(item, (*path, key)).items()
    }


def test_its_summary_and_tables_load_and_agree():
    result = rl.load(FOLDER)
    assert result.summary["format_version"] == 1 and list(result.table.index) == STRATEGIES
    assert {*result.summary["plant"]["variables"], "estimate:F_A", "setpoint:T_R"} <= set(
        result.series
    )
    for name, outcome in result.summary["strategies"].items():
        series = result.series[result.series["strategy"] == name]
        assert list(series["time"]) == [1200 * i for i in range(10)]
        assert [series[key].iloc[-1] for key in ("profit", "loss")] == [
            outcome["profit"],
            outcome["loss"],
        ]
        assert (
            dict(result.events[result.events["strategy"] == name]["kind"].value_counts())
            == outcome["events"]
        )
    assert list(result.messages) == [
        "strategy",
        "time",
        "made",
        "source",
        "type",
        "revision",
        "detail",
    ]
    assert {"Measurement", "Estimate", "Setpoints", "ActiveSet", "SocTargets", "Move"} <= set(
        result.messages["type"]
    )


def test_its_experiment_keeps_every_key_and_is_ready_to_run():
    saved, experiment = (
        tomllib.loads((FOLDER / "experiment.toml").read_text("utf-8")),
        load_experiment(FOLDER),
    )
    assert leaves(saved).items() <= leaves(to_data(experiment)).items()
    assert list(prepare(experiment)[1]) == STRATEGIES


@pytest.mark.filterwarnings("error")
def test_its_report_draws(tmp_path):
    rl.load(FOLDER).save(tmp_path / "copy")
    assert "rto-only and rto-soc tie for the least loss, 597 $" in (
        tmp_path / "copy/report.html"
    ).read_text("utf-8")
