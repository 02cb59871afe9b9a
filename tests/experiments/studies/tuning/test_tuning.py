import json
import tomllib

import pytest

import rtoloop as rl
from rtoloop.experiments.studies.tuning.plan import make_tuning_plan
from rtoloop.experiments.studies.tuning.tuning import carry_out

CODE = '''
import rtoloop as rl


class Slope(rl.Plant):
    """Best at u = 1. Holding any other u loses (u - 1)^2 a minute, whatever d is."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        x, u = m.state("x", 1.0, scale=1.0), m.input("u", 1.0, min=-5, max=5)
        m.derivative(x, u + m.disturbance("d", 0.0, span=(-1, 1)) - x)
        m.measure(x)
        m.profit(3 - (u - 1) ** 2, "$")


class Hold(rl.Layer):
    writes = (rl.Move,)
    u: float = 3.0
    stops_below: float = -5.0

    def step(self, inbox):
        if self.u < self.stops_below and inbox.now:
            raise ZeroDivisionError("a slip")
        return rl.Move({"u": self.u})
'''
EXPERIMENT = """
duration = "4 min"
plant = "code.py:Slope"
disturbances = [{ draw = true, every = "2 min" }]
strategies.far.hold = "code.py:Hold"
strategies.best.hold = { use = "code.py:Hold", u = 1.0 }
strategies.frail.hold = { use = "code.py:Hold", stops_below = 2.0 }
sweep.seeds = 5

[tune]
training_cases = 1
scoring_cases = 2
ranges.strategies."*".hold.u = [-1, 4]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "own.py").write_text(CODE)
    (tmp_path / "e.toml").write_text(EXPERIMENT.replace("code.py", "own.py"))
    return tmp_path / "e.toml"


def runs_in(folder):
    return [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]


def test_the_command_tunes_scores_on_other_cases_and_writes_an_experiment(file, cli, tmp_path):
    summary = cli("tune", file, "--budget", 12, "--jobs", 1, "--out", "out", "--json").json
    far, best, frail = summary["strategies"].values()
    assert [len(result["trials"]) for result in (far, best, frail)] == [13] * 3

    u = far["options"]["hold"]["u"]
    assert u == pytest.approx(1, abs=0.4)
    assert (far["default_loss"], far["tuned_loss"]) == pytest.approx((16, 4 * (u - 1) ** 2))
    assert best["options"] == {} and best["tuned_loss"] == best["default_loss"]
    assert frail["options"]["hold"]["u"] >= 2 and frail["tuned_unranked"] == 0
    assert any("a slip" in (trial["error"] or "") for trial in frail["trials"])

    assert set(summary["training_seeds"]).isdisjoint(summary["scoring_seeds"])
    scored = [run for run in runs_in(tmp_path / "out") if run["seed"] in summary["scoring_seeds"]]
    assert len({run["case"] for run in scored if run["strategy"] == "far"}) == 2

    (tmp_path / "own.py").unlink()
    assert rl.run("out").summary["strategies"]["far"]["loss"] == pytest.approx(far["tuned_loss"])
    written = tomllib.loads((tmp_path / "out/experiment.toml").read_text())
    assert written["sweep"] == {"seeds": 5}
    assert cli("report", "out").stdout.strip().endswith("report.html")


@pytest.mark.study
def test_a_stopped_tuning_resumes_with_a_larger_budget_as_if_it_had_run_through(file, tmp_path):
    def interrupt(name, share):
        if share > 0.3:
            raise KeyboardInterrupt

    out = tmp_path / "out"
    stopped, stop = carry_out(make_tuning_plan(file, 7), out, 1, None, print, interrupt)
    assert isinstance(stop, KeyboardInterrupt) and stopped.settings == {}
    assert "stopped before its end" in repr(stopped)

    resumed = rl.tune(file, 9, jobs=1, out=out)
    assert resumed.summary == rl.tune(file, 9, jobs=2).summary
    done = [run for run in runs_in(out) if run["status"] == "done"]
    assert len({(run["case"], run["seed"], run["strategy"]) for run in done}) == len(done)
    with pytest.raises(rl.InputError, match="holds another tuning"):
        rl.tune(file, 9, duration="5 min", out=out)


@pytest.mark.study
def test_a_notebooks_layer_is_tuned_on_a_cluster(file, tmp_path):
    pytest.importorskip("distributed")
    from benchmarks.loopback import dask_cluster

    class Offset(rl.Layer):
        writes = (rl.Move,)
        by: int = 3

        def step(self, inbox):
            return rl.Move({"u": 1 + self.by})

    strategies, ranges = {"a": [Offset()]}, {"strategies.a.Offset.by": (0, 2)}
    with dask_cluster(workers=1) as (address, _):
        tuned = rl.tune(file, 8, ranges, strategies=strategies, scheduler=address)
    assert tuned.settings == {"strategies.a.Offset.by": 0}
    assert list(tuned.scores.loc["a"][:2]) == pytest.approx([36, 0], abs=1e-6)
    assert set(tuned.trials["Offset.by"].dropna()) <= {0, 1, 2}
    tuned.plot(tmp_path / "search.png")
    tuned.save(tmp_path / "saved")
    assert "Tuned options" in (tmp_path / "saved/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--budget", 0], "budget"),
        (["--budget", 10**6], "the limit is"),
        (["--range", "duration=1 h,2 h"], "strategies.NAME.LABEL.OPTION"),
        (["--range", "strategies.fra.hold.u=0,1"], "did you mean"),
        (["--range", "strategies.*.hold.gain=0,1"], "unknown option"),
        (["--range", "strategies.far.hold.u=1,0"], "lower end first"),
        (["--range", "strategies.far.hold.u=0,1,2"], "choices"),
        (["--range", "strategies.far.hold.u=1 h,2 h"], "valid number"),
        (["--range", "strategies.far.hold.u=false"], "no strategy has anything to tune"),
    ],
)
def test_bad_input_is_refused_before_any_run(file, cli, tmp_path, arguments, cause):
    outcome = cli("tune", file, *arguments)
    assert outcome.status == 2 and cause in outcome.stderr
    assert not (tmp_path / "results").exists()
