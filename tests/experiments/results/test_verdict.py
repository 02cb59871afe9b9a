import pytest

from rtoloop.experiments.results import verdict


def summary(known=True, **strategies):
    usual = {
        "off_spec_loss": 0.0,
        "status": "done",
        "time": 600.0,
        "profit": 100.0,
        "unscored_time": 0.0,
        "failures": 0,
        "first_events": [],
    }
    return {
        "duration": 600.0,
        "plant": {
            "name": "p",
            "time_unit": "min",
            "profit_unit": "$",
            "optimum_known": known,
            "stand_in": "",
        },
        "idealisations": [],
        "layers": dict.fromkeys(strategies, ()),
        "strategies": {name: usual | outcome for name, outcome in strategies.items() if outcome},
    }


@pytest.mark.parametrize(
    ("losses", "sentence"),
    [
        ((2.0, 1.0, 3.0), "b has the least loss, 1 $, against 2 $ for a and 3 $ for c."),
        ((1.005, 1.0, 3.0), "a and b tie for the least loss, 1 $, against 3 $ for c."),
        ((3e-9, 1e-6, 2e-7), "a, b and c tie for the least loss, 3e-09 $."),
        ((0.5,), "a has a loss of 0.5 $."),
    ],
)
def test_the_conclusion_ranks_by_loss_and_calls_a_tie_a_tie(losses, sentence):
    assert (
        verdict.conclusion(summary(**{n: {"loss": x} for n, x in zip("abc", losses, strict=False)}))
        == sentence
    )


def test_a_black_box_is_ranked_by_profit():
    ranked = summary(False, a={"profit": 1000.1}, b={"profit": 1000.2})
    assert (
        verdict.conclusion(ranked) == "b has the most profit, 1,000.2 $, against 1,000.1 $ for a."
    )
    assert "compare profit alone" in verdict.caveats(ranked)[0]


def test_a_strategy_that_stopped_early_cannot_win():
    stopped = summary(
        a={"loss": 5.0}, b={"loss": 0.1, "status": "interrupted", "time": 30.0}, c=None
    )
    assert verdict.conclusion(stopped) == "a has a loss of 5 $."
    assert [text[:26] for text in verdict.alarms(stopped)] == [
        "b was interrupted at 0.5 h",
        "c did not run: the experim",
    ]


def test_without_any_optimum_a_loss_of_zero_is_no_tie():
    unscored = {"loss": 0.0, "unscored_time": 600.0}
    infeasible = summary(a=unscored | {"profit": 1.0}, b=unscored | {"profit": 2.0})
    assert verdict.conclusion(infeasible).startswith("b has the most profit")
    assert verdict.alarms(infeasible) == [
        "For 10 h the plant had no optimum, and no loss is counted for it."
    ]
