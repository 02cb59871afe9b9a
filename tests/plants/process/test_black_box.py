import inspect
import math
import threading
from pathlib import Path

import pytest
from pytest import approx

import rtoloop as rl
from tests.toys import Lag, standard_strategies


class ExactLag:
    x = 1.0

    def step(self, values, seconds):
        rate = 1 / (60 * values["tau"])
        self.x += (values["u"] + values["d"] - self.x) * (1 - math.exp(-seconds * rate))
        return {"x": self.x}


class Locked(ExactLag):
    def close(self):
        raise PermissionError("access is denied")


class TakesParameters(ExactLag):
    def __init__(self, parameters):
        self.x = parameters["x"]


def hold(box, model=None, **options):
    options = {"duration": "10 min", "start": {"u": 2.0}} | options
    return rl.compare(box, {"a": []}, model=model or Lag(), **options).summary["strategies"]["a"]


def write_experiment(box, keys=""):
    Path("e.toml").write_text(
        f"duration = '10 min'\nstart = {{ u = 2 }}\nmodel = '{inspect.getfile(Lag)}:Lag'\n"
        f"[plant]\nname = '{__file__}:{box.__name__}'\n{keys}\n[strategies.a]"
    )


def test_an_object_with_a_step_method_matches_the_declared_plant():
    options = {"duration": "60 min", "disturbances": [rl.Step("3 min", d=0.6)]}
    declared = rl.compare(Lag(), standard_strategies(), **options).summary["strategies"]
    summary = rl.compare(ExactLag(), standard_strategies(), model=Lag(), **options).summary
    assert not summary["plant"]["optimum_known"]
    for name, outcome in summary["strategies"].items():
        assert outcome["loss"] is None
        assert outcome["profit"] == approx(declared[name]["profit"], abs=0.02)
        assert outcome["final"]["x"] == approx(declared[name]["final"]["x"], abs=1e-5)


def test_the_models_parameters_do_not_reach_it_but_the_models_limits_hold():
    model = Lag(parameters={"tau": 50, "d": 0.5, "goal": 9, "x:max": 1.5})
    with pytest.warns(UserWarning, match="set goal, but layers are told the plant's prices"):
        outcome = hold(ExactLag(), model)
    assert outcome["final"]["x"] == approx(2 - math.exp(-2))
    assert outcome["final"]["goal"] == 2
    assert outcome["worst_violation"]["x:max"] == approx(0.5 - math.exp(-2))


@pytest.mark.parametrize(
    ("box", "keys", "x"),
    [
        (ExactLag, "parameters = { tau = 10 }", 2 - math.exp(-1)),
        (TakesParameters, "parameters = { x = 3 }", 2 + math.exp(-2)),
    ],
)
def test_the_plants_parameters_reach_it_also_from_a_saved_result(cli, box, keys, x):
    write_experiment(box, keys)
    for arguments in (["e.toml", "--out", "first"], ["first/experiment.toml"]):
        assert cli("run", *arguments, "--json").json["strategies"]["a"]["final"]["x"] == approx(x)


def test_a_key_that_its_constructor_lacks_is_named(cli):
    write_experiment(ExactLag, "volume = 3")
    outcome = cli("run", "e.toml")
    assert outcome.status == 2
    assert "unknown argument of ExactLag: 'volume'" in outcome.stderr


def test_a_close_that_raises_leaves_the_result_with_a_warning(cli):
    with pytest.warns(UserWarning, match="could not be closed.*access is denied"):
        outcome = hold(Locked())
    assert (outcome["status"], outcome["final"]["x"]) == ("done", approx(2 - math.exp(-2)))
    write_experiment(Locked)
    printed = cli("run", "e.toml")
    assert (printed.status, "access is denied" in printed.stderr) == (0, True)


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def step(self, values, seconds):
        return self.answer


@pytest.mark.parametrize(
    ("box", "options", "cause"),
    [
        (Answering([1.0]), {}, "must return a dict"),
        (Answering({"x": None}), {}, "each one number"),
        (Answering({}), {}, 'must report "profit"'),
        (Answering({"profit": 1}), {"sensors": {"x": {"bias": 1}}}, "does not report it"),
        (Answering(threading.Lock()), {}, "in its first step"),
        (ExactLag(), {"start": {"x": 0.2}}, "starts from its own state"),
    ],
)
def test_what_a_black_box_cannot_do_is_named(box, options, cause):
    with pytest.raises(rl.InputError, match=cause):
        hold(box, **options)


def test_a_black_box_needs_a_model():
    with pytest.raises(rl.InputError, match="needs a declared plant as its `model`"):
        rl.compare(ExactLag(), {"a": []}, duration="1 min")
