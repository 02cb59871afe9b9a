import gc
import pickle
import types

import numpy as np
import pytest

import rtoloop as rl
from rtoloop.experiments.spec.conversion import load_experiment
from rtoloop.plants.process.process import Process, Snapshot
from tests.toys import Hill, Lag, standard_strategies


class Hold(rl.Layer):
    writes = (rl.Move,)
    level: float = 1.0

    def step(self, inbox):
        return rl.Move({"u": self.level})


def test_the_time_axis_is_right_when_periods_differ():
    strategy = [Hold(level=2, every="7 min", offset="2.5 min", delay="10 s")]
    series = rl.compare(Lag(), {"a": strategy}, duration="10 min", log_every="3 min").series
    assert list(series.time) == [0, 3, 6, 9, 10]
    assert list(series.x) == pytest.approx(
        2 - np.exp(-np.maximum(series.time - 2 - 2 / 3, 0) / 5), abs=1e-5
    )


def test_one_seed_gives_one_result():
    def series(seed):
        return rl.compare(
            Hill(),
            standard_strategies(),
            duration="40 min",
            seed=seed,
            noise=True,
            disturbances=[rl.RandomWalk(every="3 min", d=0.1)],
            channels=[{"source": "sensors", "loss": 0.2, "jitter": "20 s"}],
        ).series

    assert series(1).equals(series(1))
    assert not series(1).equals(series(2))


def test_strategies_on_different_clocks_meet_the_same_noise():
    seen = {}

    class Spy(Hold):
        reads = (rl.Measurement,)

        def step(self, inbox):
            seen.setdefault(inbox.now, []).append(inbox[rl.Measurement].values["x"])

    rl.compare(
        Lag(), {"a": [Spy(every="40 s")], "b": [Spy(every="100 s")]}, duration="20 min", noise=True
    )
    pairs = np.array([values for values in seen.values() if len(values) == 2])
    assert len(pairs) == 6
    assert pairs[:, 0] == pytest.approx(pairs[:, 1], abs=1e-9)
    assert pairs.std() > 1e-3


def reachable(root):
    """Every object that attributes and containers lead to."""
    seen, stack = {}, [root]
    while stack:
        item = stack.pop()
        if id(item) not in seen and not isinstance(
            item, type | types.ModuleType | types.FunctionType
        ):
            seen[id(item)] = item
            stack += gc.get_referents(item)
    return seen.values()


class Still:
    def step(self, values, seconds):
        return {"x": 1.0}


@pytest.mark.parametrize("plant", [Lag(), Still()], ids=["declared", "black box"])
def test_a_layer_cannot_see_an_unmeasured_disturbance(plant):
    secret, leaks = 0.731234567, []

    class Snoop(Hold):
        reads = (rl.Measurement, rl.Conditions)

        def start(self, model):
            self.kept = model

        def step(self, inbox):
            for item in reachable((self, inbox)):
                numbers = isinstance(item, float) or (
                    isinstance(item, np.ndarray) and item.dtype == float
                )
                if isinstance(item, Process | Snapshot) or (numbers and np.any(item == secret)):
                    leaks.append(item)

    result = rl.compare(
        plant,
        {"a": [Snoop(offset="2 min")]},
        duration="3 min",
        model=Lag(),
        disturbances=[rl.Step(d=secret)],
    )
    assert result.summary["strategies"]["a"]["final"]["d"] == secret
    assert leaks == []


def test_prices_and_limits_change_during_a_run():
    changes = [rl.Step("1 min", goal=4.0), rl.Step("100 min", set={"x:max": 1.5})]
    result = rl.compare(
        Lag(), standard_strategies(every="50 min"), duration="140 min", disturbances=changes
    )
    for _, series in result.series.set_index("time").groupby("strategy"):
        assert series.x[99] == pytest.approx(2.0, abs=1e-3)
        assert series.x[140] == pytest.approx(1.5, abs=1e-3)


def test_the_model_may_differ_from_the_plant():
    model = Lag(parameters={"d": 1.0})
    strategy = [rl.SteadyStateRTO(estimator={"estimate": []}), rl.Direct()]
    result = rl.compare(Lag(), {"a": strategy}, model=model, duration="5 min")
    assert result.summary["strategies"]["a"]["final"]["u"] == pytest.approx(0.5)
    assert "the layers' model is exact" not in result.summary["idealisations"]


def test_a_failed_integration_stops_its_strategy_and_keeps_the_others():
    class Explosive(rl.Plant):
        def declare(self, m):
            x, u = m.state("x", -1.0), m.input("u", -1.0, min=-1, max=9)
            m.derivative(x, x**2 + u)
            m.profit(-u)

    with pytest.raises(rl.SolveError, match="integration of Explosive failed") as error:
        rl.compare(Explosive(), {"wild": [Hold(level=9)], "calm": []}, duration="10 s")
    outcomes = error.value.result.summary["strategies"]
    assert [(o["status"], o["failures"]) for o in outcomes.values()] == [("failed", 1), ("done", 0)]


def test_experiments_pickle_and_layers_stay_unchanged():
    experiment = load_experiment("btx-paper")
    assert pickle.loads(pickle.dumps(experiment)) == experiment
    controller = rl.ZoneMPC()
    rl.compare(Lag(), {"a": [rl.SteadyStateRTO(), controller]}, duration="3 min")
    assert vars(controller) == vars(rl.ZoneMPC())
