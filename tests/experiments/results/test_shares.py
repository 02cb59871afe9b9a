import pytest

import rtoloop as rl
from rtoloop.experiments.results import shares, verdict
from tests.toys import Lag


def outcome(loss, optimal_profit):
    return {"loss": loss, "optimal_profit": optimal_profit}


@pytest.mark.parametrize(
    ("loss", "optimal_profit", "percent"),
    [
        (2.0, 400.0, 0.5),
        (2.0, -400.0, 0.5),
        (-2.0, 400.0, -0.5),
        (6.0, 2.0, 300),
        (2.0, 0.0, None),
        (2.0, 1e-5, None),
        (1e-17, -1e-16, None),
        (None, None, None),
    ],
)
def test_a_share_has_the_sign_of_the_loss_and_needs_a_profit(loss, optimal_profit, percent):
    assert shares.share([outcome(loss, optimal_profit)]) == percent


def test_several_runs_are_pooled():
    assert shares.share([outcome(1.0, 100.0), outcome(5.0, 200.0)]) == 2
    assert shares.share([]) is None


@pytest.mark.parametrize(
    ("goal", "heading", "words"),
    [(1.0, "profit", "the optimal profit, 5 $."), (2.0, "cost", "the least cost, 10 $.")],
)
def test_the_table_sets_the_loss_against_the_profit_or_the_cost(goal, heading, words):
    """The optimal profit is 1 - goal^2 / 2 a minute."""
    plant = Lag(parameters={"goal": goal})
    summary = rl.compare(
        plant, {"hold": []}, duration="10 min", disturbances=[rl.Step("1 min", tau=4.0)]
    ).summary
    summary["strategies"]["hold"]["loss"] = 0.5
    header, [row] = verdict.table(summary, ["hold"])
    assert row[header.index(f"loss, % of {heading}")] == 100 * 0.5 / abs(10 - 5 * goal**2)
    assert shares.explanation(summary).endswith(words)
