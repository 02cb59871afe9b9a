"""A user's project, and the results, sweep and design that 0.1.0 saved, stay usable."""

import json
import shutil
from pathlib import Path

import pytest

import rtoloop as rl
from rtoloop.experiments.studies.sweeps import header

RELEASED = Path(__file__).parent / "0.1.0"
SWEEP = ["sweep", "project", "--vary", "strategies.own.control.gain=0.4,0.8", "--jobs", 1]


@pytest.fixture(autouse=True)
def folders(tmp_path):
    for name in ("project", "own-run", "sweep", "design"):
        shutil.copytree(RELEASED / name, tmp_path / name)
    for name in ("experiment.toml", "summary.json"):
        file = tmp_path / "own-run" / name
        text = file.read_text(encoding="utf-8")
        file.write_text(text.replace("/PROJECT", (tmp_path / "project").as_posix()), "utf-8")


def saved(name):
    return json.loads((RELEASED / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("folder", ["project", "own-run"])
def test_the_project_and_its_result_run_with_the_same_numbers(cli, folder):
    """The user's layer holds no default that could improve, so its numbers must stay."""
    before = saved("own-run/summary.json")["strategies"]
    now = cli("run", folder, "--json").json["strategies"]
    assert [outcome["status"] for outcome in now.values()] == ["done", "done"]
    for key in ("profit", "optimal_profit", "loss"):
        assert now["own"][key] == pytest.approx(before["own"][key], rel=1e-4)


def test_the_result_opens_and_reports_without_the_project(cli):
    shutil.rmtree("project")
    result = rl.load("own-run")
    for name, outcome in saved("own-run/summary.json")["strategies"].items():
        assert result.table.loss[name] == outcome["loss"]
        assert result.series.query("strategy == @name").loss.iloc[-1] == outcome["loss"]
    assert cli("report", "own-run", "--csv").status == 0
    assert "rto has the least loss" in Path("own-run/report.html").read_text(encoding="utf-8")


def test_the_sweep_opens_and_reports(cli):
    before, sweep = saved("sweep/summary.json"), rl.Sweep("sweep")
    assert list(sweep.runs.loss) == [run["loss"] for run in before["runs"]]
    for name in ("means", "differences", "effects"):
        for key in ("mean", "low", "high"):
            expected = [row[key] for row in before[name]]
            assert list(getattr(sweep, name)[key]) == pytest.approx(expected)
    assert cli("report", "sweep").status == 0
    assert "Paired differences" in Path("sweep/report.html").read_text(encoding="utf-8")


def test_the_sweep_resumes_but_not_with_another_file(cli, monkeypatch):
    monkeypatch.setattr(header, "versions", lambda: saved("sweep/sweep.json")["versions"])
    resumed = cli(*SWEEP, "--seeds", 3, "--out", "sweep", "--json")
    assert "12 runs into sweep, where 8 are done" in resumed.stderr
    losses = [run["loss"] for run in resumed.json["runs"] if run["seed"] < 5]
    assert losses == [run["loss"] for run in saved("sweep/summary.json")["runs"]]

    table = Path("project/data/feed.csv")
    table.write_text(table.read_text().replace("1.1", "1.2"))
    assert "differs in data/feed.csv" in cli(*SWEEP, "--seeds", 3, "--out", "sweep").stderr


def test_the_design_follows_again_from_its_matrices(cli):
    before = saved("design/design.json")["candidates"]
    now = cli("soc", "design/problem.npz", "--size", 3, "--best", 2, "--json").json["candidates"]
    assert [x["measurements"] for x in now] == [x["measurements"] for x in before]
    assert [x["worst_loss"] for x in now] == pytest.approx([x["worst_loss"] for x in before])
