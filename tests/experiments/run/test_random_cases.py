import shutil

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.spec.conversion import from_data, load_experiment
from rtoloop.experiments.studies.sweeps import verdict
from tests import toys

EXPERIMENT = """
duration = "30 min"
plant = { name = "toys.py:Lag", parameters = { tau = 2.0 } }
model.error = 0.2
disturbances = [{ draw = true, every = "10 min" }]
strategies.hold = {}
strategies.rto = { rto = "hybrid-rto", control = "direct" }
"""
HOLD = {"duration": "5 min", "strategies": {"hold": {}}}


@pytest.fixture
def file(tmp_path):
    shutil.copy(toys.__file__, tmp_path)
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    return tmp_path / "e.toml"


def test_the_case_is_recorded_shared_by_the_strategies_and_saved(file, tmp_path):
    result = rl.run(file)
    drawn = result.summary["drawn"]
    assert [step["time"] for step in drawn["disturbances"]] == [0, 10, 20]
    for _, series in result.series.groupby("strategy"):
        seen = series.set_index("time").d[[5, 15, 25]]
        assert list(seen) == [step["values"]["d"] for step in drawn["disturbances"]]
    assert "the layers' model is exact" not in result.summary["idealisations"]
    result.save(tmp_path / "saved")
    again = rl.run(tmp_path / "saved").summary
    assert (again["drawn"], again["strategies"]) == (drawn, result.summary["strategies"])


def test_the_model_is_wrong_about_the_true_value_and_the_plant_is_left_alone(file):
    scenario = Scenario(load_experiment(file))
    assert scenario.plant.guess["tau"] == 2.0
    assert scenario.model.guess["tau"] == scenario.drawn_parameters["tau"] != 2.0
    assert 1.6 <= scenario.model.guess["tau"] <= 2.4


@pytest.mark.study
def test_a_sweep_tells_the_spread_and_the_worst_case(file, tmp_path):
    sweep = rl.sweep(file, seeds=3, jobs=1, out=tmp_path / "out")
    runs = sweep.runs[sweep.runs.strategy == "rto"].set_index("seed")
    mean = sweep.summary["means"][1]
    assert runs["model:tau"].nunique() == 3
    assert mean["spread"] == pytest.approx(np.std(runs.loss, ddof=1))
    assert (mean["worst"], mean["worst_seed"]) == (runs.loss.max(), runs.loss.idxmax())
    worst = rl.run(file, {"seed": mean["worst_seed"]}).summary["strategies"]["rto"]
    assert worst["loss"] == mean["worst"]
    assert verdict.named_tables(sweep.summary)["spread"][2][1][-1] == "0 of 3 runs"
    assert "worst case" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model.error": 5}, "such as 0.05"),
        ({"model.error": True}, "such as 0.05"),
        ({"model.error": {"tao": 0.1}}, "tau"),
        ({"disturbances.0.draw": False}, "give true, or a list"),
        ({"disturbances.0.draw": ["u"]}, "u is an input"),
        ({"disturbances.0.draw": ["e"]}, "unknown name"),
        ({"disturbances.0.width": 0}, "width"),
        ({"disturbances.0.every": "1 us"}, "events"),
    ],
)
def test_a_mistake_is_named(file, settings, cause):
    with pytest.raises(rl.InputError, match=cause):
        rl.run(file, settings)


def test_an_error_that_changes_nothing_is_pointed_out():
    with pytest.warns(UserWarning, match="changes nothing"):
        rl.compare(toys.Hill(), model_error=0.1, **HOLD)


def test_a_plant_keeps_its_own_option_called_error():
    class Skewed(toys.Lag):
        error: float = 0.0

    experiment = from_data({"plant": {"name": Skewed}, "model": {"error": 3.0}} | HOLD)
    assert (experiment.model.error, experiment.model_error) == (3.0, None)
