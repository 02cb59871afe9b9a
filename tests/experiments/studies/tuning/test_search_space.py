import pytest

import rtoloop as rl
from rtoloop.experiments.run.running import prepare
from rtoloop.experiments.spec.catalog import named
from rtoloop.experiments.spec.conversion import from_data
from rtoloop.experiments.spec.files import overridden
from rtoloop.experiments.studies.tuning.dimensions import Interval
from rtoloop.experiments.studies.tuning.plan import make_tuning_plan
from rtoloop.experiments.studies.tuning.scores import Score
from rtoloop.experiments.studies.tuning.search import Search
from rtoloop.experiments.studies.tuning.usual import FACTORS
from tests.toys import Hill, Lag

STRATEGIES = {
    "tracking": [rl.HybridRTO(), rl.TrackingMPC(weights={"a": 2.0, "b": 4.0})],
    "zone": [rl.HybridRTO(), rl.ZoneMPC()],
    "pi": [rl.SteadyStateRTO(), rl.PI(loops={"a": {"by": "u", "closed_loop_time": "9 min"}})],
    "on-loops": [rl.HybridRTO(), rl.TrackingMPC(), rl.PI(loops={"a": "u"}, regulatory=True)],
    "dmc": [rl.SteadyStateRTO(), rl.DMC()],
    "feedback": [rl.FeedbackRTO(), rl.Direct()],
}


def plan_for(plant, strategies, ranges=None, **options):
    settings = {"strategies": strategies, "duration": "1 h", **options}
    return make_tuning_plan(plant, 3, ranges, settings)


def score(*losses, unranked=None):
    run = {"status": "done", "profit": 1.0, "time": 1, "unscored_time": 0, "unranked": unranked}
    return Score({seed: run | {"loss": loss} for seed, loss in enumerate(losses)})


def built(plan, candidate):
    data = overridden(plan.experiment.data, candidate.settings)
    name = candidate.options.name
    return prepare(from_data(data), only=name)[1][name].specs


def test_weights_the_filter_and_the_tracked_variables_are_searched():
    space = plan_for(Hill(), {"a": STRATEGIES["tracking"]}).spaces["a"]
    dimensions = {dimension.place[1]: dimension for dimension in space.dimensions}
    assert {"move_weight", "anchor", "tracked", "drift_time", "bias_rate"} <= dimensions.keys()
    assert ["u", "v"] in [sorted(names) for names in dimensions["tracked"].others]
    changes = space.options.changes(dimensions["weights"].values(3))
    assert changes == {"tracking-mpc": {"weights": {"a": 6, "b": 12}}}


@pytest.mark.parametrize("name", STRATEGIES)
def test_a_candidate_can_be_built_and_has_the_options_that_were_proposed(name):
    plan = plan_for(Hill(), {name: STRATEGIES[name]})
    search = Search(plan.spaces[name], seed=0)
    search.learn(search.propose(), score(1.0))
    candidate = search.propose()
    layers = built(plan, candidate)
    assert candidate.changes
    for label, options in candidate.changes.items():
        assert layers[label].model_dump(exclude_none=True, include=set(options)) == options


def test_each_built_in_range_belongs_to_an_option_that_exists():
    classes = [base for cls in named("layer").values() for base in cls.__mro__]
    by_name = {vars(cls).get("name"): cls for cls in classes}
    for name, factors in FACTORS.items():
        assert {key.split(".")[0] for key in factors} <= by_name[name].model_fields.keys()


def test_a_range_within_a_table_keeps_its_other_entries_and_replaces_the_built_in_one():
    ranges = {"strategies.*.*.weights.a": [1, 5], "strategies.a.tracking-mpc.moves": [2, 6]}
    plan = plan_for(
        Hill(), {"a": STRATEGIES["tracking"]}, ranges | {"strategies.*.*.anchor": False}
    )
    space = plan.spaces["a"]
    by_place = {dimension.place[1:]: dimension for dimension in space.dimensions}
    assert ("weights",) not in by_place and ("anchor",) not in by_place
    assert (by_place["weights", "a"].whole, by_place["moves",].whole) == (False, True)
    changes = space.options.changes(by_place["weights", "a"].values(1.23456))
    assert changes == {"tracking-mpc": {"weights": {"a": 1.23, "b": 4.0}}}


@pytest.mark.parametrize(
    ("low", "high", "number", "value"),
    [(350, 351, 350.1234, 350.12), (1.234, 9, 1.2341, 1.234), ("1 h", "1 d", 9e9, "2.5 h")],
)
def test_a_value_is_rounded_within_its_range(low, high, number, value):
    assert Interval(("a",), None, low, high, whole=False).values(number) == {("a",): value}


def test_a_fixed_history_scores_and_is_not_trained_on():
    steps = [rl.Step("5 min", d=0.5), rl.Step("9 min", goal=1), rl.Sine(period="1 h", d=0.1)]
    plan = plan_for(Lag(), {"a": STRATEGIES["feedback"]}, disturbances=steps)
    assert plan.training.data["disturbances"] == [
        {"at": "9 min", "set": {"goal": 1}},
        {"at": "5 min", "draw": ["d"]},
        {"at": "0 s", "draw": ["d"], "every": "10 min"},
    ]
    assert from_data(plan.scoring.data).disturbances == steps


def test_the_keywords_of_a_users_constructor_are_options_even_at_their_defaults():
    class Mine(rl.Layer):
        writes = (rl.Move,)

        def __init__(self, level=0.5, window=3):
            self.level, self.window = level, window

        def step(self, inbox):
            return rl.Move({"u": self.level})

    ranges = {"strategies.*.*.level": [0, 2], "strategies.*.*.window": [1, 9]}
    level, window = plan_for(Lag(), {"a": [Mine()]}, ranges).spaces["a"].dimensions
    assert (level.default(), level.whole, window.default(), window.whole) == (0.5, False, 3, True)


def test_a_choice_that_the_plant_rules_out_takes_no_budget():
    """One sensor is too few for the null-space method, with one input and one disturbance."""
    layers = [rl.HybridRTO(), rl.ZoneMPC(measurements=["x"])]
    dimensions = plan_for(Lag(), {"a": layers}).spaces["a"].dimensions
    methods = [value for each in dimensions if each.place[1] == "method" for value in each.others]
    assert "null-space" not in methods


def test_without_an_optimum_the_profit_is_maximised():
    run = {"status": "done", "loss": None, "time": 1, "unscored_time": 1, "unranked": None}
    richer, poorer = Score({0: run | {"profit": 101.0}}), Score({0: run | {"profit": 100.9}})
    assert richer.beats(poorer) and (richer.loss, richer.profit) == (None, 101.0)


def test_an_unranked_run_counts_before_any_loss_and_a_tie_keeps_the_defaults():
    cheat = score(0.1, 0.1, unranked="it is outside a limit")
    assert score(5, 5).beats(cheat) and not cheat.beats(score(5, 5))
    assert score(4.9, 4.9).beats(score(5, 5)) and not score(4.99, 4.99).beats(score(5, 5))
