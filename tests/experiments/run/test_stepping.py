import pytest

import rtoloop as rl
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.run.stepping import Outside, SteppedRun
from rtoloop.experiments.spec.experiment import Experiment
from tests.toys import Lag, Runaway

SCENARIO = {
    "duration": "30 min",
    "noise": True,
    "disturbances": [rl.Step(at="5 min", set={"d": 1})],
}


def proportional(inbox):
    return rl.Move({"u": 1 + 2 * (1 - inbox[rl.Measurement].values["x"])})


class Inside(rl.Layer):
    reads, writes = (rl.Measurement,), (rl.Move,)

    def step(self, inbox):
        return proportional(inbox)


class Party(Outside):
    reads, writes = (rl.Measurement,), (rl.Move,)


def stepped(plant, party, **options):
    experiment = Experiment(plant=plant, strategies={"p": [party]}, **SCENARIO | options)
    return SteppedRun(*prepare(experiment))


@pytest.mark.parametrize("clock", [{}, {"every": "150 s", "offset": "20 s", "delay": "40 s"}])
def test_an_outside_party_gets_every_digit_of_the_same_layer_inside(clock):
    inside = rl.compare(Lag(), {"p": [Inside(**clock)]}, **SCENARIO)
    run = stepped(Lag(), Party(**clock))
    while (inbox := run.next_turn()) is not None:
        run.send(proportional(inbox))
    assert run.result().series.equals(inside.series)
    assert run.outcome["loss"] == inside.table.loss["p"]


def test_a_run_that_is_stopped_keeps_what_was_computed():
    run = stepped(Lag(), Party())
    for _ in range(4):
        run.next_turn()
    assert run.totals()["profit"] == pytest.approx(-3)  # -1 a minute, at the optimum
    outcome = run.result().summary["strategies"]["p"]
    assert (outcome["status"], outcome["time"]) == ("interrupted", 3)
    assert run.next_turn() is None


def test_a_plant_that_runs_away_ends_the_run():
    run = stepped(Runaway(), Party(every="100 h"), duration="1000 h")
    while run.next_turn() is not None:
        pass
    assert run.outcome["status"] == "failed"


def test_an_outside_layer_without_its_party_is_refused():
    with pytest.raises(rl.InputError, match="none is here"):
        rl.compare(Lag(), {"p": [Party()]}, **SCENARIO)
