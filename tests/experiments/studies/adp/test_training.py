"""Training from runs, and the trained layer in closed loop."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.studies.adp.runs import recorded_runs
from rtoloop.plants.analysis.models import model_of
from tests.toys import Hill, Lag, Runaway, Vessel

STEPS = [rl.Step("0 min", d=0.8), rl.Step("30 min", d=-0.6)]
SCHEDULE = [{"set": {"x": 2.0}}, {"at": "30 min", "set": {"x": 0.5}}]
TRACKING = {"penalties": {"x": 1.0}, "move_penalty": 0.1}


def on_lag(strategies, disturbances=STEPS, **options):
    return rl.compare(Lag(), strategies, duration="1 h", disturbances=disturbances, **options)


def following(controller, points=SCHEDULE):
    return [rl.SetpointSchedule(points=points), controller]


@pytest.fixture(scope="module")
def runs():
    """Of controllers with and without an estimator, on different clocks."""
    strategies = {
        f"nmpc-{number}": following(rl.TrackingNMPC(every="2 min", move_penalty=penalty))
        for number, penalty in enumerate([0.02, 3.0])
    }
    return on_lag(strategies | {"held": [], "direct": [rl.HybridRTO(every="1 min"), rl.Direct()]})


@pytest.fixture(scope="module")
def economic(runs):
    return rl.train(runs, move_penalty=0, points=60)


@pytest.fixture(scope="module")
def tracking(runs):
    return rl.train(runs, strategies=["nmpc-0", "nmpc-1"], **TRACKING)


def test_it_learns_the_economics_from_controllers_that_know_none(economic):
    assert economic.summary["options"]["every"] == "2 min"
    assert (economic.summary["samples"], economic.summary["points"]) == (120, 60)
    assert economic.summary["converged"]
    strategies = {
        "adp": [rl.ADP(table=economic)],
        "direct": [rl.HybridRTO(every="2 min"), rl.Direct()],
    }
    result = on_lag(strategies, [rl.Step("0 min", d=-0.9)], strict=True)
    assert result.summary["ranking"] == ["adp", "direct"]
    assert result.summary["strategies"]["adp"]["final"]["u"] == pytest.approx(1.45, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*far from all points")
@pytest.mark.parametrize("parameters", [{}, {"tau": 7.0}])
def test_it_reaches_a_setpoint_that_no_run_had(tracking, parameters):
    layers = following(rl.ADP(table=tracking), [{"set": {"x": 1.6}}])
    result = on_lag({"adp": layers}, STEPS[:1], model=Lag(parameters=parameters), strict=True)
    assert result.summary["strategies"]["adp"]["final"]["x"] == pytest.approx(1.6, abs=0.02)


def test_it_keeps_a_limit_that_the_runs_did_not_have(tracking):
    layers = following(rl.ADP(table=tracking), SCHEDULE[:1])
    limits = rl.Step("0 min", **{"x:max": 1.8, "u:max": 1.5})
    series = on_lag({"adp": layers}, [STEPS[0], limits], strict=True).series
    assert series.x.max() == pytest.approx(1.8, abs=0.005)
    assert series.u.max() <= 1.5


@pytest.mark.study
def test_far_from_its_table_it_says_so_and_holds_an_unstable_plant():
    def run(layers, d):
        steps = [rl.Step("0 min", d=d), rl.Step("30 min", d=-d)]
        plant = Runaway(optimum_starts=0)
        return rl.compare(plant, {"one": layers}, duration="70 min", disturbances=steps)

    training = rl.train(run([rl.EconomicNMPC(every="2 min")], 0.05))
    with pytest.warns(UserWarning, match="far from all points of the table"):
        result = run([rl.ADP(table=training)], 0.5)
    assert result.summary["strategies"]["one"]["final"]["x"] == pytest.approx(0.75, abs=0.05)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:.*far from all points")
@pytest.mark.parametrize(
    ("plant", "every", "duration"),
    [(Hill, "2 min", 120), (Vessel, "6 s", 6)],
)
def test_it_beats_held_inputs_on_other_kinds_of_plant(plant, every, duration):
    draws = [{"draw": True, "every": f"{duration / 6:g} min"}]
    case = {"duration": f"{duration} min", "disturbances": draws}
    teacher = {"nmpc": [rl.EconomicNMPC(every=every)]}
    training = rl.train(rl.compare(plant(), teacher, seed=1, **case))
    strategies = {"adp": [rl.ADP(table=training)], "held": []}
    table = rl.compare(plant(), strategies, seed=2, strict=True, **case).table
    assert table.loss["adp"] < table.loss["held"]
    assert table["rank"]["adp"] == 1


class Chain(rl.Plant):
    """Too many states for all to be logged."""

    time_unit = "min"
    sample_time = "1 min"

    def declare(self, m):
        upstream = m.input("u", 1.0, min=0, max=3)
        for number in range(51):
            x = m.state(f"x{number}", 1.0)
            m.derivative(x, (upstream - x) / 2)
            upstream = x
        m.measure(x)
        m.profit(-((x - 1) ** 2))


def test_states_that_are_not_logged_come_from_the_model():
    layers = following(rl.Direct(), [{"set": {"u": 1.0}}, {"at": "2 min", "set": {"u": 2.0}}])
    result = rl.compare(Chain(), {"step": layers}, duration="8 min", start="declared")
    assert "x0" not in result.series
    [run] = recorded_runs(result, ["step"])
    samples = list(run.samples(model_of(Chain()), 120_000_000, ()))
    assert [sample.point["x0"] for sample in samples] == pytest.approx(2 - np.exp([0, 0, -1, -2]))
    assert [sample.point["u"] for sample in samples] == [1, 1, 2, 2]


def test_from_the_command_line_to_a_result_that_runs_again_without_the_table(cli, runs):
    runs.save("runs", report=False)
    options = ["--strategies", "nmpc-0", "--set", "penalties.x=1", "--set", "walk.d=0.01"]
    summary = cli("train", "runs", *options, "--out", "study/table", "--json").json
    assert summary["strategies"] == ["nmpc-0"]
    assert summary["options"]["walk"] == {"d": 0.01}
    with np.load("study/table/table.npz", allow_pickle=False) as saved:
        assert {saved[name].dtype.kind for name in saved} == {"f", "U"}

    Path("study/adp.toml").write_text(
        'duration = "10 min"\nplant = "tests.toys:Lag"\n[strategies.adp]\n'
        'goal = { use = "setpoint-schedule", points = [{ set = { x = 2 } }] }\n'
        'control = { use = "adp", table = "table" }\n'
    )
    first = cli("run", "study/adp.toml", "--out", "first", "--json").json
    shutil.rmtree("study")
    again = cli("run", "first/experiment.toml", "--json").json
    assert again["strategies"]["adp"]["loss"] == first["strategies"]["adp"]["loss"]
    assert cli("train", "runs", "--out", "first").status == 2


def test_a_training_shows_and_plots_itself(economic, tmp_path):
    assert "from optimum:x" in repr(economic)
    economic.plot(tmp_path / "training.svg")
    assert "<svg" in (tmp_path / "training.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strategies": "nmpc-7"}, "unknown strategy"),
        ({"penalties": {"y": 1}}, "unknown variable"),
        (TRACKING, "'held' had no setpoint for x"),
        ({"walk": {"x": 1}}, "unknown disturbance"),
        ({"inputs": ["v"]}, "unknown input"),
        ({"discount": 1.5}, "discount"),
        ({"every": "10 s"}, "logged less often"),
        ({"every": "2 h"}, "too few"),
        ({"model": Hill()}, "no input v"),
    ],
)
def test_bad_options_are_refused_with_the_cause(runs, options, cause):
    with pytest.raises(rl.InputError, match=cause):
        rl.train(runs, **options)


def test_runs_that_teach_nothing_are_refused(runs):
    with pytest.raises(rl.InputError, match="hardly moves"):
        rl.train(on_lag({"held": []}, []))
    with pytest.raises(rl.InputError, match="runs of one plant"):
        rl.train([runs, rl.compare(Hill(), {"held": []}, duration="5 min")])
    with pytest.raises(rl.InputError, match="nothing to learn"):
        rl.train([])
    with pytest.raises(rl.InputError, match="give a result folder"):
        rl.train("results/none")


def test_a_table_that_does_not_fit_is_refused(economic, tracking):
    with pytest.raises(rl.InputError, match='trained for every = "2 min"'):
        rl.ADP(table=economic, every="1 min")
    with pytest.raises(rl.InputError, match="trained for inputs"):
        rl.compare(Hill(), {"adp": [rl.ADP(table=economic, inputs=["v"])]}, duration="5 min")
    with pytest.raises(rl.InputError, match="train it again"):
        rl.compare(Hill(), {"adp": [rl.ADP(table=economic)]}, duration="5 min")
    with pytest.raises(rl.InputError, match="Setpoints"):
        on_lag({"adp": [rl.ADP(table=tracking)]})


def test_a_missing_damaged_or_newer_table_is_refused(economic, tmp_path):
    file = tmp_path / "table.npz"
    with pytest.raises(rl.InputError, match="there is no table"):
        rl.ADP(table=file)
    with np.load(Path(economic)) as saved:
        arrays = dict(saved)
    for change, cause in [
        ({"J": arrays["J"][1:]}, "damaged"),
        ({"J": arrays["J"].astype(object)}, "damaged"),
        ({"header": json.dumps({"format_version": 99})}, "newer rtoloop"),
    ]:
        np.savez(file, **arrays | change)
        with pytest.raises(rl.InputError, match=cause):
            rl.ADP(table=file)
    file.write_bytes(Path(economic).read_bytes()[:500])
    with pytest.raises(rl.InputError, match="damaged"):
        rl.ADP(table=file)
