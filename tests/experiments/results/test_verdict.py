import pytest

import rtoloop as rl
from rtoloop.experiments.results import verdict
from rtoloop.experiments.results.ranking import rank
from tests.experiments import ovens
from tests.experiments.ovens import bake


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
    unranked = {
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
    return rank(unranked)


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


def test_a_strategy_outside_its_limits_cannot_win():
    found = summary(a={"loss": 5.0}, b={"loss": -9.0, "unranked": "it is hot"}, c={"loss": 2.0})
    assert found["ranking"] == ["c", "a"]
    assert verdict.conclusion(found) == "c has the least loss, 2 $, against 5 $ for a."
    assert verdict.alarms(found) == ["b is not ranked: it is hot."]
    assert "Not ranked: b." in verdict.caption(found)


def test_if_all_are_outside_their_limits_none_wins():
    found = summary(a={"loss": 5.0, "unranked": "it is hot"})
    assert verdict.conclusion(found).endswith("within the limits, so none is ranked.")


def test_every_display_lists_an_unranked_strategy_apart(tmp_path):
    result = bake(strategies={"hot": {0: 351}, "cool": {0: 349}})
    assert result.table.loss["hot"] < result.table.loss["cool"]
    assert result.table["rank"].fillna(0).to_dict() == {"hot": 0, "cool": 1}
    assert result.table.unranked["cool"] is None and "T:max" in result.table.unranked["hot"]
    assert "holding the inputs" in result.table.warnings["cool"]
    result.save(tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    for shown in (repr(result), result._repr_html_(), page):
        assert "cool has a loss of" in shown
        assert "hot is not ranked: it is outside the limit T:max by 0.99" in shown
        assert "cool loses more than holding the inputs" in shown
    for shown in (result._repr_html_(), page):
        tables = [part.partition("</table>")[0] for part in shown.split("<tbody>")[1:3]]
        assert [("cool" in table, "hot" in table) for table in tables] == [
            (True, False),
            (False, True),
        ]
    assert rl.load(tmp_path / "run").summary["ranking"] == ["cool"]


def test_the_terminal_lists_an_unranked_strategy_apart(cli, tmp_path):
    (tmp_path / "e.toml").write_text(
        f"""
        duration = "2 h"
        plant = "{ovens.__file__}:Oven"
        strategies.hot.script = {{ use = "{ovens.__file__}:Script", heat = {{ 0 = 351 }} }}
        strategies.sound = {{}}
        """.replace("\\", "/")
    )
    outcome = cli("run", "e.toml")
    ranked, _, apart = outcome.stdout.partition("Not ranked")
    assert outcome.status == 0
    assert "sound" in ranked and "hot" not in ranked
    assert "hot is not ranked: it is outside the limit T:max" in apart
