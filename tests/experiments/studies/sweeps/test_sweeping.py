import json
import shutil
import signal
import time
from pathlib import Path

import psutil
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.files import locate_experiment, read_data
from rtoloop.experiments.studies.sweeps.plan import make_plan

BY, MISHAP = "strategies.*.control.by", "strategies.nervous.control.mishap"


def test_a_sweep_matches_the_closed_form_and_single_runs_and_can_gain_seeds(study, cli, tmp_path):
    command = ["sweep", study, "--vary", f"{BY}=0.1,0.3", "--jobs", 2, "--out", "out"]
    summary = cli(*command, "--seeds", 2, "--json").json
    assert [(run["settings"][BY], run["seed"], run["strategy"]) for run in summary["runs"]] == [
        (by, seed, name) for by in (0.1, 0.3) for seed in (5, 6) for name in ("still", "nervous")
    ]
    assert [x["mean"] for x in summary["means"] if x["strategy"] == "still"] == pytest.approx(
        [0.1, 0.9], rel=1e-6
    )
    assert summary["effects"][0]["mean"] == pytest.approx(0.8, rel=1e-6)
    alone = rl.run(study, {BY: 0.3, "seed": 6}).table.loss
    assert [run["loss"] for run in summary["runs"][-2:]] == list(alone)
    assert summary["runs"][-1]["loss"] != summary["runs"][-3]["loss"]

    more = cli(*command, "--seeds", 3)
    assert (
        more.status == 0
        and "8 are done" in more.stderr
        and "nervous \N{MINUS SIGN} still" in more.stdout
    )
    assert (
        len((tmp_path / "out/runs.jsonl").read_text().splitlines())
        == len(rl.Sweep("out").runs)
        == 12
    )
    assert list(rl.Sweep("out").differences.seeds) == [3, 3]

    (tmp_path / "out/report.html").unlink()
    assert cli("report", "out").status == 0
    assert "Paired differences" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    for change, complaint in [
        (["--seeds", 2], "with 3 seeds"),
        (["--set", "noise=2"], "in its experiment"),
    ]:
        refused = cli(*command, *change)
        assert refused.status == 2 and complaint in refused.stderr
    (study.parent.parent / "code/lags.py").write_text("TAU = 6.0")
    assert "lags.py" in cli(*command, "--seeds", 3).stderr


def test_a_run_that_raises_or_crashes_loses_no_other(study):
    with pytest.warns(UserWarning, match="2 of 6 runs failed"):
        result = rl.sweep(study, {MISHAP: ["raise", "crash", "none"]}, jobs=1)
    assert list(result.runs.status) == ["done", "failed", "done", "failed", "done", "done"]
    assert "ZeroDivisionError: a slip (plant.py, line" in result.runs.error[1]
    assert "exit status 7" in result.runs.error[3]
    assert list(result.differences.seeds) == [0, 0, 1]


@pytest.mark.study
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_leaves_no_process_and_resumes(
    study, cli, spawn, gate, reached, tmp_path, stop
):
    command = [
        "sweep",
        study,
        "--vary",
        f"{MISHAP}=none,{gate}",
        "--jobs",
        1,
        "--out",
        "out",
        "--json",
    ]
    first = spawn(*command)
    child = psutil.Process(reached(first.poll)[0])
    assert "another sweep is running" in cli(*command).stderr
    first.send_signal(stop)
    first.communicate()  # It returns when the child too has let go of the pipes.
    assert first.returncode == (130 if stop == signal.SIGINT else -stop)
    time.sleep(0.2)
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
    assert cli("report", "out").status == 0
    assert "1 of 4 runs have yet to be made" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )

    with (tmp_path / "out/runs.jsonl").open("a") as lines:
        lines.write('{"case": 1, "seed": 5, "strat')
    gate.touch()
    resumed = cli(*command)
    losses = [run["loss"] for run in resumed.json["runs"]]
    assert "3 are done" in resumed.stderr and losses[:2] == losses[2:]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--vary", "noise"], "KEY=VALUE"),
        (["--vary", "noise="], "empty value"),
        (["--vary", "noise=1,1"], "twice"),
        (["--vary", "noise=1", "--vary", "noise=2"], "varied twice"),
        (["--vary", "noize=1,2"], "did you mean 'noise'"),
        (["--vary", "duration=1 h,2 hx"], "with duration = 2 hx"),
        (["--vary", "plant.parameters.e=1,2"], "unknown"),
        (["--vary", "seed=1,2"], "--seeds"),
        (["--seeds", "0"], "seeds"),
        (["--seeds", "60000"], "the limit is 100,000"),
        (["--jobs", "0"], "from 1 to"),
        (["--set", 'sweep.files=["*.none"]'], "matches no file"),
        (["--out", "mine"], "not empty"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(study, cli, tmp_path, options, complaint):
    outcome = cli("sweep", study, *options)
    assert outcome.status == 2 and complaint in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("text", "complaint"), [("{", "damaged"), (json.dumps({"format_version": 99}), "upgrade")]
)
def test_a_folder_that_cannot_be_read_is_refused(tmp_path, text, complaint):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(rl.InputError, match=complaint):
        rl.Sweep(tmp_path)


def test_the_file_gives_defaults_and_arguments_replace_them(study):
    study.write_text(
        study.read_text()
        + f"[sweep]\nseeds = 3\nvary.{BY.replace('*', 'still')} = [1, 2]\nvary.noise = [1, 2]"
    )
    assert make_plan(study).size == 24
    assert make_plan(study, {"noise": range(3)}, seeds=1).size == 6
    assert list(rl.run(study).table.index) == ["still", "nervous"]


def test_only_the_files_that_the_experiment_needs_travel(study):
    names = [file.name for file in make_plan(study).files.paths]
    assert names == ["best.txt", "lags.py", "plant.py"]
    assert len(make_plan(study, settings={"sweep.files": ["../code/*.txt"]}).files.paths) == 4


def test_a_moved_sweep_goes_on_from_its_own_folder_and_shows_no_local_path(study, cli, tmp_path):
    tables = [study.with_name("low.csv"), study.with_name("high.csv")]
    for table, d in zip(tables, (0.1, 0.9), strict=True):
        table.write_text(f"time,d\n2025-01-01 00:00,{d}\n2025-01-01 00:10,{d}\n")
    settings = {"disturbances": [{"replay": "low.csv", "columns": {"d": "d"}}], "noise": False}
    vary = {"disturbances.0.replay": ["low.csv", tables[1]]}
    first = rl.sweep(study, vary, settings=settings, jobs=1, out="mine/out").runs
    assert list(first["disturbances.0.replay"].unique()) == ["low.csv", str(tables[1])]
    moved = (tmp_path / "mine/out").rename(tmp_path / "moved")
    shutil.rmtree(tmp_path / "mine")
    assert rl.Sweep(moved).runs["disturbances.0.replay"].iloc[-1] == "files/study/high.csv"

    more = cli("sweep", moved, "--seeds", 2, "--jobs", 1, "--out", moved, "--json")
    assert "where 4 are done" in more.stderr
    assert [run["loss"] for run in more.json["runs"] if run["seed"] == 6] == list(first.loss)
    assert len(make_plan(moved).seeds) == 2
    for file in filter(Path.is_file, moved.rglob("*")):
        assert tmp_path.name.encode() not in file.read_bytes(), file


def test_the_built_in_study_is_the_btx_experiment():
    study, plain = (read_data(locate_experiment(name)) for name in ("btx-rto-period", "btx"))
    assert {key for key in study | plain if study.get(key) != plain.get(key)} == {
        "description",
        "sweep",
    }


@pytest.mark.study
def test_a_rare_rto_costs_tracking_more_than_self_optimizing_control():
    period = "strategies.*.rto.every"
    result = rl.sweep(
        "btx-rto-period", {period: ["2 h", "72 h"]}, 1, settings={"duration": "12 h"}, jobs=1
    )
    extra = result.effects.set_index("strategy")["mean"]
    assert extra["rto-only"] > max(extra["rto-soc"], extra["rto-soc-release"], 0)
