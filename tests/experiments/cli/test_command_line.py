import json
import signal
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pytest

import rtoloop as rl

TOYS = Path(__file__).parents[2] / "toys.py"
EXPERIMENT = f"""
duration = "30 min"
plant = {{ name = '{TOYS}:Lag' }}
disturbances = [{{ at = "2 min", set = {{ d = 0.5 }} }}]

[strategies.a]
rto = {{ use = "hybrid-rto", every = "10 min" }}
control = {{ use = "zone-mpc" }}
"""
LAYERS = """
import pathlib, time
import rtoloop as rl

class Slow(rl.Layer):
    writes = (rl.Move,)
    def step(self, inbox):
        print("chatter")
        if inbox.now >= 180e6:
            pathlib.Path("under-way").touch()
            time.sleep(0.2)

class Broken(rl.Layer):
    writes = (rl.Move,)
    def step(self, inbox):
        return rl.Move({"u": 1 / (120e6 - inbox.now)})
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    (tmp_path / "layers.py").write_text(LAYERS)


def test_a_result_folder_loads_back_and_runs_again(cli):
    printed = cli("run", "e.toml", "--out", "out", "--json").json["strategies"]["a"]
    result = rl.load("out")
    assert result.summary["strategies"]["a"] == printed
    assert result.series.loss.iloc[-1] == printed["loss"] == result.table.loss["a"]
    assert list(result.messages.query("type == 'ActiveSet'").time) == [0, 10, 20]
    assert cli("run", "out/experiment.toml", "--json").json["strategies"]["a"] == printed
    files = filter(Path.is_file, Path("out").rglob("*"))
    assert not any(file.read_bytes().startswith(b"\x80") for file in files), "a pickle"


def test_nothing_is_overwritten(cli):
    folders = {cli("run", "e.toml", "--json").json["folder"] for _ in range(2)}
    assert len(folders) == 2
    outcome = cli("run", "e.toml", "--out", folders.pop())
    assert outcome.status == 2
    assert "not empty" in outcome.stderr


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("duraton=1 h", "did you mean 'duration'"),
        ("duration=10 parsec", "unknown time unit"),
        ("duration=10", "a number and a unit"),
        ("plant.name=btxx", "did you mean 'btx'"),
        ("plant.name=absent.py:X", "there is no file"),
        ("strategies.a.rto.every=-1 min", "strategies.a.rto.every: '-1 min' is negative"),
        ("strategies.a.rto.every=0 s", "longer than zero"),
        ("strategies.a.control.use=zone_mpc", "did you mean 'zone-mpc'"),
        ("strategies.a.control.horizn=1 h", "did you mean 'horizon'"),
        ("strategies.a.contrl.every=1 h", "did you mean 'control'"),
        ("strategies.a.control.move_weight=nan", "finite"),
        ("strategies.a.rto.use=direct", "which no layer writes"),
        ("disturbances.0.set.d=nan", "finite"),
        ("disturbances.0.set.d=11", "outside its physical range"),
        ("disturbances.0.set.taw=1", "did you mean 'tau'"),
        ("disturbances.0.set.u=1", "is an input"),
        ("disturbances.3.at=1 h", "not an index"),
        ("sensors.y.bias=1", "unknown sensor"),
        ("channels=[{source='rt0'}]", "matches no channel"),
        ("strategies.a.control.every=1 us", "the limit is 10,000,000"),
        ("disturbances.0.set={'u:max'=-6}", "cross"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, setting, cause):
    outcome = cli("run", "e.toml", "--set", setting, "--json")
    assert outcome.status == 2
    assert cause in json.loads(outcome.stdout)["error"]
    assert cause in outcome.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("z_benzen=0.3", "did you mean 'z_benzene'"),
        ("z_benzene=0.9", "add up to 1"),
        ("F=nan", "range"),
        ("F=x", "number"),
    ],
)
def test_bad_values_for_a_plant(cli, setting, cause):
    outcome = cli("steady", "btx", "--set", setting)
    assert outcome.status == 2
    assert cause in outcome.stderr


def test_failures_are_counted_and_printed_and_strict_stops(cli):
    hopeless = "run", "e.toml", "--set", "disturbances.0.set.d=9.5"
    outcome = cli(*hopeless, "--json")
    assert outcome.json["strategies"]["a"]["failures"] == 2
    assert (
        "rto at 10 min: failure (first of 2): infeasible: the limits u:min, x:max conflict"
        in outcome.stderr
    )
    assert cli(*hopeless, "--strict", "--out", "stopped").status == 1
    assert rl.load("stopped").summary["strategies"]["a"]["time"] == 10


def test_a_users_error_shows_its_traceback_and_loses_nothing(cli):
    with pytest.raises(ZeroDivisionError):
        cli("run", "e.toml", "--set", "strategies.a.control.use=layers.py:Broken", "--out", "out")
    assert list(rl.load("out").series.time) == [0, 1, 2]


def test_a_users_prints_do_not_spoil_the_json(cli):
    outcome = cli(
        "run",
        "e.toml",
        "--set",
        "strategies.a.control.use=layers.py:Slow",
        "--set",
        "duration=2 min",
        "--json",
    )
    assert outcome.json["strategies"]["a"]["status"] == "done"
    assert "chatter" in outcome.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT to another process")
def test_ctrl_c_keeps_what_was_computed(spawn, tmp_path):
    process = spawn(
        "run", "e.toml", "--set", "strategies.a.control.use=layers.py:Slow", "--out", "out"
    )
    while process.poll() is None and not (tmp_path / "under-way").exists():
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    result = rl.load(tmp_path / "out")
    assert result.summary["strategies"]["a"]["status"] == "interrupted"
    assert 3 <= result.series.time.max() < 30


def test_list_names_experiments_plants_and_layers(cli):
    listed = cli("list").stdout
    assert all(name in listed for name in ("btx-paper", "ammonia-loop", "zone-mpc", "Stand-in"))


def test_a_layer_that_never_sends_is_reported(cli):
    assert (
        "control at 30 min: silent"
        in cli("run", "e.toml", "--set", "strategies.a.control.offset=3 h").stderr
    )


def test_a_run_that_is_mostly_without_an_optimum_is_not_ranked(cli):
    printed = cli("run", "e.toml", "--set", "disturbances.0.set.d=9.5").stdout
    assert "no strategy is ranked" in printed
    assert "For 28 min the plant had no optimum" in printed


def test_a_lead_that_comes_from_breaking_a_limit_is_flagged(cli):
    settings = (
        "disturbances.0.set={'x:max'=-1}",
        "strategies.hold={}",
        "off_spec_prices={'x:max'=2}",
    )
    printed = cli(
        "run", "e.toml", *(word for setting in settings for word in ("--set", setting))
    ).stdout
    assert "But hold breaks limits far more" in printed


@pytest.mark.parametrize(
    ("source", "cause"),
    [("class P(", "line 2"), ("class P(rl.Plant):\n    time_units = 'h'", "time_units")],
)
def test_a_slip_in_a_users_file_is_named(cli, source, cause):
    Path("p.py").write_text(f"import rtoloop as rl\n{source}")
    outcome = cli("steady", "p.py:P")
    assert outcome.status == 2
    assert cause in outcome.stderr


def test_the_version_is_that_of_the_installed_package(cli):
    outcome = cli("--version")
    assert (outcome.status, outcome.stdout) == (0, f"rtoloop {version('rtoloop')}\n")
