"""Python takes the names and tables of an experiment file."""

import pytest

import rtoloop as rl
from rtoloop.experiments.spec.catalog import built_in_experiments
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.files import read_data
from tests.toys import Lag


@pytest.mark.parametrize("name", built_in_experiments())
def test_a_file_is_the_same_experiment_as_its_tables_in_python(name):
    from_file = rl.load_experiment(name)
    from_tables = rl.Experiment(**read_data(built_in_experiments()[name]))
    overridden = rl.load_experiment(from_tables, {"seed": from_file.seed})
    assert to_data(from_tables) == to_data(from_file) == to_data(overridden)


def test_tables_and_objects_mix():
    experiment = rl.Experiment(
        plant=rl.plants.WilliamsOtto(reactions=2, parameters={"F_A": 2.0}),
        model={"parameters": {"k1": 0.9}, "error": 0.05},
        disturbances=({"at": "1 h", "set": {"F_A": 1.9}}, rl.Step("2 h", F_A=2.1)),
        strategies={"a": [rl.HybridRTO(model={"reactions": 3}), {"use": "direct"}], "b": []},
        duration="3 h",
    )
    assert experiment.model == rl.plants.WilliamsOtto(reactions=2, parameters={"k1": 0.9})
    assert experiment.model_error == 0.05
    assert [type(each) for each in experiment.disturbances] == [rl.Step, rl.Step]
    assert list(experiment.strategies["a"]) == ["hybrid-rto", "direct"]
    assert experiment.strategies["a"]["hybrid-rto"].model == rl.plants.WilliamsOtto(reactions=3)
    assert len(repr(experiment)) < 600


def lag_experiment():
    """Its RTO takes the price `goal` as announced, but d as 1 where it is 0."""
    return rl.Experiment(
        plant=Lag(),
        model={"parameters": {"d": 1.0}},
        start="model-optimum",
        strategies={"hold": []},
        duration="10 min",
    )


def test_an_experiment_is_run_as_it_is_or_with_settings():
    experiment = lag_experiment()  # u = 1/2 in place of 1 loses 2 (u - 1)^2 a minute.
    assert rl.run(experiment).table.loss["hold"] == pytest.approx(5)
    further_off = rl.run(experiment, {"model.parameters.d": 2.0})
    assert further_off.table.loss["hold"] == pytest.approx(20)
    assert experiment.model.parameters == {"d": 1.0}
    experiment.duration = "soon"
    with pytest.raises(rl.InputError, match=r"duration: .* is not a time"):
        rl.run(experiment)


def test_an_experiment_is_swept():
    swept = rl.sweep(lag_experiment(), {"model.parameters.d": [2.0]}, jobs=1)
    assert list(swept.runs.loss) == pytest.approx([20])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plant": "bxt"}, "plant: unknown plant 'bxt'"),
        ({"model": Lag}, r"model: pass an instance: Lag\(\)"),
        ({"model": {"parameter": {}}}, "did you mean 'parameters'"),
        ({"strategies": {"a": [rl.Direct]}}, r"strategies.a.0: pass an instance: Direct\(\)"),
        ({"disturbances": rl.Step("1 min", d=1)}, "put it in a list"),
    ],
)
def test_faults_are_named_by_their_keys(keys, message):
    with pytest.raises(rl.InputError, match=message):
        rl.Experiment(**{"plant": Lag(), "strategies": {"a": []}, "duration": "1 h"} | keys)
