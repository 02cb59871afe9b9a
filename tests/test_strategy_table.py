import pytest

from benchmarks import strategies
from rtoloop.experiments.spec.catalog import built_in


def test_every_optimiser_and_controller_has_a_row():
    used = {use for layers in strategies.STRATEGIES.values() for use in layers}
    layers = {
        name for name, cls in built_in("layer").items() if cls.stage in ("optimise", "control")
    }
    # These need setpoints, upset the plant on purpose, or need a trained table.
    assert layers - used == {"setpoint-schedule", "test-signal", "adp"}


@pytest.mark.parametrize(
    ("losses", "unranked", "start"),
    [
        ([1.0, 1.1, 0.9], None, "pays"),
        ([3.0, 3.1, 2.9], None, "does not pay"),
        ([1.0, 3.0, 2.0], None, "makes no clear difference"),
        ([1.0, 1.1, 0.9], "it is outside a limit", "cannot be judged"),
    ],
)
def test_it_says_whether_a_strategy_pays(losses, unranked, start):
    runs = []
    for seed, loss in enumerate(losses):
        runs.append({"strategy": "new", "seed": seed, "loss": loss, "unranked": unranked})
        runs.append({"strategy": "old", "seed": seed, "loss": 2.0, "unranked": None})
    assert strategies.verdict({"runs": runs}, "new", "old").startswith(start)


def test_a_cell_is_a_share_of_the_cost_and_marks_a_run_that_is_not_ranked():
    run = {"strategy": "a", "status": "done", "optimal_profit": -400.0, "unranked": None}
    runs = [run | {"loss": 1.0}, run | {"loss": 2.0}]
    assert strategies.cell({"runs": runs}, "a") == "0.38"
    assert strategies.cell({"runs": [*runs, run | {"status": "failed"}]}, "a") == "0.38\\*"
    assert strategies.cell({"runs": runs}, "b") == "refused"
